"""Where a design's effects lie in the vectors of `guided`, and the arrays that say so.

A matrix `a_b` has a row for each a and a column for each b. docs/sampler.md has the notation.

    leader   the group that stands for people: crews, or else records
    units    the sets of rows that share a cell and a leader
    levels   the modes, activities, cells and crews in cells, which nest
    slopes   the shared coefficients, and then the task types' own
    within   what varies inside a unit: the slopes, and then the `CROSSED` groups' effects
    pooled   the rows that lack a crew, record or scenario where others have one
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hurex.stats.bayes.design import Design
from hurex.stats.bayes.graph.row_plan import row_plan
from hurex.stats.bayes.guides import Units

Arrays = dict[str, np.ndarray | sparse.csr_array]
CROSSED = ("scenario", "scenario_cell", "step", "record")
"""The groups beside the crews, in the order in which they are placed."""
IN_GRAPH = ("scenario", "scenario_cell", "record")
"""Steps go in front of the records, in their vector. Each further vector is slow to compile."""
NONE = np.zeros(0, int)


def picks(places: np.ndarray, size: int, weights: np.ndarray | float = 1.0) -> sparse.csr_array:
    """Row r takes the entry at `places[r]`, or none for -1."""
    rows = np.flatnonzero(places >= 0)
    values = np.broadcast_to(weights, places.shape)[rows].astype(float)
    return sparse.csr_array((values, (rows, places[rows])), shape=(len(places), size))


def _numbered(sizes: dict[str, int]) -> dict[str, np.ndarray]:
    """Consecutive places for each name."""
    ends = np.cumsum(list(sizes.values()))
    return {
        name: np.arange(end - size, end)
        for (name, size), end in zip(sizes.items(), ends, strict=True)
    }


def count(numbered: dict[str, np.ndarray]) -> int:
    return sum(map(len, numbered.values()))


def _at(values: np.ndarray, codes: np.ndarray, otherwise: np.ndarray | int = -1) -> np.ndarray:
    """`values[codes]`, with `otherwise` where a code is -1."""
    return np.where(codes >= 0, np.append(values, -1)[codes], otherwise)


def _averages(name: str, of_set: np.ndarray) -> Arrays:
    """From a group's effects to each set's average, and back."""
    of_set = np.unique(of_set, return_inverse=True)[1]
    sizes = np.bincount(of_set)
    return {
        f"{name}_set": picks(of_set, len(sizes)),
        f"{name}_average": picks(of_set, len(sizes), 1 / sizes[of_set]).T,
    }


def steps_with_records(arrays: Arrays) -> Arrays:
    """Puts each array of the steps in front of that of the records."""
    joins = {
        np.concatenate: ("precision", "weighted"),
        sparse.vstack: ("sd", "given", "cell_means"),
        sparse.block_diag: ("set", "average", "cells"),
    }
    found = dict(arrays)
    for join, parts in joins.items():
        for part in (part for part in parts if f"step_{part}" in arrays):
            found[f"record_{part}"] = join([found.pop(f"step_{part}"), found[f"record_{part}"]])
    return found


class Layout:
    def __init__(self, design: Design) -> None:
        self.design, self.units, x = design, Units.of(design), design.covariates
        self.coords = {name: each for name, each in design.coords().items() if name != "row"}
        self.size = {name: len(values) for name, values in self.coords.items()}
        self.student = bool(x and x.prior_mean is None)
        self.levels = self._places("mode", "activity", "cell", "crew_cell")
        self.slopes = self._places("coefficient", "task_coefficient")
        self.crossed = {name: self.size[name] if name in design.crossed else 0 for name in CROSSED}
        self.within = _numbered({"slopes": count(self.slopes)} | self.crossed)
        self.spreads = _numbered(
            {"task": 1, "activity": int(bool(design.activities))}
            | {name: int(name in design.groups) for name in ("crew", "crew_cell", *CROSSED)}
            | {"effect": int(self.student), "misfit": int(bool(x) and not self.student)}
            | {"effect_task": self.size["coefficient"] if "task_coefficient" in self.size else 0}
        )
        self.factors = len(design.cells) if design.personal else 0
        self.pooled = design.unnamed_rows()
        self.unit_cell = design.cell[self.units.first_row]
        self.column_slope = self._column_slope()
        self.fixed = (
            self._crews() | self._crossed() | self._levels() | self._slopes() | self._rows()
        )

    def _places(self, *dims: str) -> dict[str, np.ndarray]:
        return _numbered({name: self.size.get(name, 0) for name in dims})

    def _of_units(self, group: str | None) -> np.ndarray:
        if group not in self.design.groups:
            return np.full(len(self.unit_cell), -1)
        return np.asarray(self.design.groups[group][self.units.first_row])

    def _spread(self, name: str | None, size: int) -> np.ndarray:
        """The place of one spread, `size` times; -1 if the design has no such spread."""
        if name is None or not len(self.spreads[name]):
            return np.full(size, -1)
        return np.full(size, self.spreads[name][0])

    def _spread_picks(self, *places: np.ndarray) -> sparse.csr_array:
        return picks(np.concatenate(places), count(self.spreads))

    def _factor_picks(self, cells: np.ndarray) -> sparse.csr_array:
        return picks(cells if self.factors else np.full(len(cells), -1), self.factors)

    def _column_slope(self) -> sparse.csr_array:
        """A row for each cell and each column of the design matrix."""
        if not (x := self.design.covariates):
            return picks(NONE, 0)
        places = _at(self.slopes["task_coefficient"], x.deviation, x.coefficient)
        return picks(places.ravel(), count(self.slopes))

    def _crews(self) -> Arrays:
        """Each unit's leader, cell factor and spread."""
        design, units = self.design, len(self.unit_cell)
        leaders = self.size[design.leader] if design.leader else 0
        unit_leader = picks(self._of_units(design.leader), leaders)
        observed = np.isin(np.arange(self.factors), design.cell)
        in_pair = self._of_units("crew_cell") >= 0
        return {
            "factor_share": observed / max(observed.sum(), 1),
            "leader_sd": self._spread_picks(self._spread(design.leader, leaders)),
            **_averages("leader", np.zeros(leaders, int)),
            "unit_leader": unit_leader,
            "leader_units": unit_leader.T,
            "unit_factor": self._factor_picks(self.unit_cell),
            "unit_sd": self._spread_picks(np.where(in_pair, self._spread("crew_cell", units), -1)),
        }

    def _crossed(self) -> Arrays:
        arrays: Arrays = {}
        for name, size in self.crossed.items():
            of_set = np.zeros(size, int)
            if name in ("scenario_cell", "step") and size:
                named = self.design.groups[name] >= 0
                of_set[self.design.groups[name][named]] = self.design.cell[named]
            arrays[f"{name}_sd"] = self._spread_picks(self._spread(name, size))
            arrays |= _averages(name, of_set)
        return steps_with_records(arrays)

    def members(self, name: str) -> sparse.csr_array:
        """Rows by a crossed group's effects."""
        size, nothing = self.crossed[name], np.full(len(self.design.n), -1)
        return picks(self.design.groups[name] if size else nothing, size)

    def _levels(self) -> Arrays:
        """The tree: each level's parent, spread and cell factor, and each unit's leaf."""
        design, at, size = self.design, self.levels, count(self.levels)
        parent, scaled_by = np.arange(size), np.full(size, -1)
        activity = design.cell_activity if design.activities else np.full(len(design.cells), -1)
        parent[at["activity"][activity[activity >= 0]]] = design.cell_mode[activity >= 0]
        parent[at["cell"]] = _at(at["activity"], activity, design.cell_mode)
        pair = self._of_units("crew_cell")
        nodes, cells = at["crew_cell"][pair[pair >= 0]], self.unit_cell[pair >= 0]
        parent[nodes], scaled_by[nodes] = at["cell"][cells], cells
        unit_level = picks(_at(at["crew_cell"], pair, at["cell"][self.unit_cell]), size)
        names = {"mode": None, "activity": "activity", "cell": "task", "crew_cell": "crew_cell"}
        spreads = [self._spread(name, len(at[level])) for level, name in names.items()]
        return {
            "level_parent": parent,
            "level_sd": self._spread_picks(*spreads),
            "level_factor": self._factor_picks(scaled_by),
            "unit_level": unit_level,
            "level_units": unit_level.T,
        }

    def _slopes(self) -> Arrays:
        x, shared = self.design.covariates, self.slopes["coefficient"]
        owner = x.coefficient[x.differs] if x else NONE
        name = "effect" if self.student else "misfit"
        spreads = self._spread(name, len(shared)), self.spreads["effect_task"][owner]
        places, weights = np.arange(count(self.slopes)), np.ones(count(self.slopes))
        if x and not self.student:
            weights[shared] = x.boldness
        heavy = self.free()["student__"]
        return {
            "slope_parent": np.concatenate([shared, owner]),
            "slope_sd": picks(np.concatenate(spreads), count(self.spreads), weights),
            "student_slope": picks(places[:heavy], len(places)),
            "normal_slope": picks(places[heavy:], len(places)),
        }

    def by_cell(self, cells: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        """The slopes' weights in rows of the design matrix, each of which belongs to a cell."""
        row, column = np.nonzero(columns)
        places = cells[row] * columns.shape[1] + column
        shape = len(cells), self.column_slope.shape[0]
        return sparse.csr_array((columns[row, column], (row, places)), shape) @ self.column_slope

    def _terms(self) -> list[tuple[np.ndarray, sparse.csr_array]]:
        """For each part of the log odds: the rows' places in it, and its entries."""
        design, units = self.design, len(self.unit_cell)
        width = units + count(self.within)
        terms = [(self.units.of_row, picks(np.arange(units), width))]
        # A scenario in a cell settles its scenario, so those two are one part.
        others = [[name] for name in design.crossed if name not in design.of_scenarios]
        for names in filter(None, (design.of_scenarios, *others)):
            codes = np.column_stack([design.groups[name] for name in names])
            seen, places = np.unique(codes, axis=0, return_inverse=True)
            entries = [
                picks(_at(units + self.within[name], own), width)
                for name, own in zip(names, seen.T, strict=True)
            ]
            terms.append((places.ravel(), sum(entries[1:], entries[0])))
        if x := design.covariates:
            shift = picks(units + self.within["slopes"], width)
            offsets = self.by_cell(np.arange(len(design.cells)), -x.offset)
            terms.append((design.cell, offsets @ shift))
            for block in x.index:
                seen, places = np.unique(design.cell * len(x.table) + block, return_inverse=True)
                cells, patterns = np.divmod(seen, len(x.table))
                terms.append((places, self.by_cell(cells, x.table[patterns]) @ shift))
        return terms

    def _rows(self) -> Arrays:
        """For the likelihood. `places` is (parts, rows): the `effects` that add up to a row."""
        design, pooled = self.design, self.pooled
        codes, entries = zip(*self._terms(), strict=True)
        starts = np.cumsum([0, *(each.shape[0] for each in entries)])
        places, size = np.array(codes) + starts[:-1, None], int(starts[-1])
        named = np.setdiff1d(np.arange(len(design.n)), pooled)
        plan = row_plan(places[:, named], design.errors[named], design.n[named], size)
        nothing = self._spread_picks(np.full(len(pooled), -1))
        unseen = {"pooled_personal": nothing, "pooled_other": nothing}
        for name, of_rows in design.groups.items():
            kind = "pooled_personal" if name in design.personal else "pooled_other"
            lacking = np.where(of_rows[pooled] < 0, self._spread(name, len(pooled)), -1)
            unseen[kind] = unseen[kind] + self._spread_picks(lacking)
        return {
            "effects": sparse.vstack(entries),
            **plan._asdict(),
            **unseen,
            "pooled_factor": self._factor_picks(design.cell[pooled]),
            "pooled_effects": sum(picks(each, size) for each in places[:, pooled]),
            "pooled_errors": design.errors[pooled],
            "pooled_rest": (design.n - design.errors)[pooled],
        }

    def free(self) -> dict[str, int]:
        """The length of each vector that is sampled."""
        student = len(self.slopes["coefficient"]) if self.student else 0
        return {
            "sd__": count(self.spreads),
            "z_factor": self.factors,
            "student__": student,
            "slope__": count(self.slopes) - student,
            "scenario__": self.crossed["scenario"],
            "scenario_cell__": self.crossed["scenario_cell"],
            "record__": self.crossed["step"] + self.crossed["record"],
            "leader__": self.size[self.design.leader] if self.design.leader else 0,
            "level__": count(self.levels),
        }
