"""Where a design's effects lie in the vectors of `guided`, and the arrays that say so.

A matrix `a_b` has a row for each a and a column for each b. docs/sampler.md has the notation.

    leader   the group that stands for people: crews, or else records
    units    the sets of rows that share a cell and a leader
    levels   the modes, activities, cells and crews in cells, which nest
    slopes   the shared coefficients, and then the task types' own
    within   what varies inside a unit: the slopes, and then the `CROSSED` groups' effects
    places   indices into a vector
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


def selection_matrix(
    indices: np.ndarray, size: int, weights: np.ndarray | float = 1.0
) -> sparse.csr_array:
    """The matrix M with (M v)[r] = weights[r] × v[indices[r]], or 0 where the index is -1."""
    rows = np.flatnonzero(indices >= 0)
    values = np.broadcast_to(weights, indices.shape)[rows].astype(float)
    return sparse.csr_array((values, (rows, indices[rows])), shape=(len(indices), size))


def _consecutive_indices(sizes: dict[str, int]) -> dict[str, np.ndarray]:
    """Each name's indices in a vector that holds blocks of these sizes, one after the other."""
    ends = np.cumsum(list(sizes.values()))
    return {
        name: np.arange(end - size, end)
        for (name, size), end in zip(sizes.items(), ends, strict=True)
    }


def count(blocks: dict[str, np.ndarray]) -> int:
    """The length of a vector with these blocks of indices."""
    return sum(map(len, blocks.values()))


def _take_or(values: np.ndarray, codes: np.ndarray, otherwise: np.ndarray | int = -1) -> np.ndarray:
    """`values[codes]`, with `otherwise` where a code is -1."""
    return np.where(codes >= 0, np.append(values, -1)[codes], otherwise)


def _averages(name: str, of_set: np.ndarray) -> Arrays:
    """Two matrices: from a group's effects to each set's average, and from that back to them."""
    of_set = np.unique(of_set, return_inverse=True)[1]
    sizes = np.bincount(of_set)
    return {
        f"{name}_set": selection_matrix(of_set, len(sizes)),
        f"{name}_average": selection_matrix(of_set, len(sizes), 1 / sizes[of_set]).T,
    }


def steps_with_records(arrays: Arrays) -> Arrays:
    """Puts each array of the steps in front of that of the records."""
    joins = {
        np.concatenate: ("precision", "weighted"),
        sparse.vstack: ("sd", "given", "cell_means"),
        sparse.block_diag: ("set", "average", "cells"),
    }
    merged = dict(arrays)
    for join, parts in joins.items():
        for part in (part for part in parts if f"step_{part}" in arrays):
            merged[f"record_{part}"] = join([merged.pop(f"step_{part}"), merged[f"record_{part}"]])
    return merged


class Layout:
    """The position of each of a design's effects in the graph's vectors.

    `fixed` has the graph's data that depends on the design alone, and not on priors or guides.
    """

    def __init__(self, design: Design) -> None:
        self.design, self.units, x = design, Units.from_design(design), design.covariates
        self.coords = {name: each for name, each in design.coords().items() if name != "row"}
        self.size = {name: len(values) for name, values in self.coords.items()}
        self.student = bool(x and x.prior_mean is None)
        self.levels = self._indices_of_dims("mode", "activity", "cell", "crew_cell")
        self.slopes = self._indices_of_dims("coefficient", "task_coefficient")
        self.crossed = {
            name: self.size[name] if name in design.crossed_groups else 0 for name in CROSSED
        }
        self.within = _consecutive_indices({"slopes": count(self.slopes)} | self.crossed)
        self.spreads = _consecutive_indices(
            {"task": 1, "activity": int(bool(design.activities))}
            | {name: int(name in design.groups) for name in ("crew", "crew_cell", *CROSSED)}
            | {"effect": int(self.student), "misfit": int(bool(x) and not self.student)}
            | {"effect_task": self.size["coefficient"] if "task_coefficient" in self.size else 0}
        )
        self.factors = len(design.cells) if design.crew_groups else 0
        self.pooled = design.unnamed_rows()
        self.unit_cell = design.cell[self.units.first_row]
        self.column_slope = self._column_slope()
        self.fixed = (
            self._crew_arrays()
            | self._crossed_arrays()
            | self._tree_arrays()
            | self._slope_arrays()
            | self._likelihood_arrays()
        )

    def _indices_of_dims(self, *dims: str) -> dict[str, np.ndarray]:
        """Each dimension's indices in a vector that holds them all, one after the other."""
        return _consecutive_indices({name: self.size.get(name, 0) for name in dims})

    def _unit_codes(self, group: str | None) -> np.ndarray:
        """Each unit's number in a group, such as its crew, or -1."""
        if group not in self.design.groups:
            return np.full(len(self.unit_cell), -1)
        return np.asarray(self.design.groups[group][self.units.first_row])

    def _spread_index(self, name: str | None, size: int) -> np.ndarray:
        """The index of one spread, `size` times; -1 if the design has no such spread."""
        if name is None or not len(self.spreads[name]):
            return np.full(size, -1)
        return np.full(size, self.spreads[name][0])

    def _select_spreads(self, *indices: np.ndarray) -> sparse.csr_array:
        """The matrix that takes these entries from the vector of all spreads."""
        return selection_matrix(np.concatenate(indices), count(self.spreads))

    def _select_factors(self, cells: np.ndarray) -> sparse.csr_array:
        """The matrix that takes these cells' log factors, or zeros if the design has none."""
        return selection_matrix(cells if self.factors else np.full(len(cells), -1), self.factors)

    def _column_slope(self) -> sparse.csr_array:
        """The matrix that takes the slope for each cell and each column of the design matrix."""
        if not (x := self.design.covariates):
            return selection_matrix(NONE, 0)
        indices = _take_or(self.slopes["task_coefficient"], x.deviation, x.coefficient)
        return selection_matrix(indices.ravel(), count(self.slopes))

    def _crew_arrays(self) -> Arrays:
        """Each unit's leader, cell factor and spread."""
        design, units = self.design, len(self.unit_cell)
        leaders = self.size[design.leader] if design.leader else 0
        unit_leader = selection_matrix(self._unit_codes(design.leader), leaders)
        observed = np.isin(np.arange(self.factors), design.cell)
        in_pair = self._unit_codes("crew_cell") >= 0
        return {
            "factor_share": observed / max(observed.sum(), 1),
            "leader_sd": self._select_spreads(self._spread_index(design.leader, leaders)),
            **_averages("leader", np.zeros(leaders, int)),
            "unit_leader": unit_leader,
            "leader_units": unit_leader.T,
            "unit_factor": self._select_factors(self.unit_cell),
            "unit_sd": self._select_spreads(
                np.where(in_pair, self._spread_index("crew_cell", units), -1)
            ),
        }

    def _crossed_arrays(self) -> Arrays:
        """The spreads of scenarios, steps and records, and the sets whose means cells absorb."""
        arrays: Arrays = {}
        for name, size in self.crossed.items():
            of_set = np.zeros(size, int)
            if name in ("scenario_cell", "step") and size:
                named = self.design.groups[name] >= 0
                of_set[self.design.groups[name][named]] = self.design.cell[named]
            arrays[f"{name}_sd"] = self._select_spreads(self._spread_index(name, size))
            arrays |= _averages(name, of_set)
        return steps_with_records(arrays)

    def members(self, name: str) -> sparse.csr_array:
        """The 0/1 matrix, rows by a crossed group's effects, of which effect each row has."""
        size, nothing = self.crossed[name], np.full(len(self.design.n), -1)
        return selection_matrix(self.design.groups[name] if size else nothing, size)

    def _tree_arrays(self) -> Arrays:
        """The tree: each level's parent, spread and cell factor, and each unit's leaf."""
        design, index_of, size = self.design, self.levels, count(self.levels)
        parent, scaled_by = np.arange(size), np.full(size, -1)
        activity = design.cell_activity if design.activities else np.full(len(design.cells), -1)
        parent[index_of["activity"][activity[activity >= 0]]] = design.cell_mode[activity >= 0]
        parent[index_of["cell"]] = _take_or(index_of["activity"], activity, design.cell_mode)
        pair = self._unit_codes("crew_cell")
        nodes, cells = index_of["crew_cell"][pair[pair >= 0]], self.unit_cell[pair >= 0]
        parent[nodes], scaled_by[nodes] = index_of["cell"][cells], cells
        unit_level = selection_matrix(
            _take_or(index_of["crew_cell"], pair, index_of["cell"][self.unit_cell]), size
        )
        names = {"mode": None, "activity": "activity", "cell": "task", "crew_cell": "crew_cell"}
        spreads = [self._spread_index(name, len(index_of[level])) for level, name in names.items()]
        return {
            "level_parent": parent,
            "level_sd": self._select_spreads(*spreads),
            "level_factor": self._select_factors(scaled_by),
            "unit_level": unit_level,
            "level_units": unit_level.T,
        }

    def _slope_arrays(self) -> Arrays:
        """Each slope's parent and spread, and whether its prior is Student's t or normal."""
        x, shared = self.design.covariates, self.slopes["coefficient"]
        owner = x.coefficient[x.differs] if x else NONE
        name = "effect" if self.student else "misfit"
        spreads = self._spread_index(name, len(shared)), self.spreads["effect_task"][owner]
        indices, weights = np.arange(count(self.slopes)), np.ones(count(self.slopes))
        if x and not self.student:
            weights[shared] = x.misfit_scale
        heavy = self.free()["student__"]
        return {
            "slope_parent": np.concatenate([shared, owner]),
            "slope_sd": selection_matrix(np.concatenate(spreads), count(self.spreads), weights),
            "student_slope": selection_matrix(indices[:heavy], len(indices)),
            "normal_slope": selection_matrix(indices[heavy:], len(indices)),
        }

    def by_cell(self, cells: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        """The slopes' weights in rows of the design matrix, each of which belongs to a cell."""
        row, column = np.nonzero(columns)
        places = cells[row] * columns.shape[1] + column
        shape = len(cells), self.column_slope.shape[0]
        return sparse.csr_array((columns[row, column], (row, places)), shape) @ self.column_slope

    def _terms(self) -> list[tuple[np.ndarray, sparse.csr_array]]:
        """The additive terms of the log odds, each as a pair.

        The first part is each row's index among the term's distinct values. The second is the
        matrix that gives those values from the units' log odds and the `within` effects.
        """
        design, units = self.design, len(self.unit_cell)
        width = units + count(self.within)
        terms = [(self.units.of_row, selection_matrix(np.arange(units), width))]
        # A scenario in a cell settles its scenario, so those two are one part.
        others = [[name] for name in design.crossed_groups if name not in design.scenario_groups]
        for names in filter(None, (design.scenario_groups, *others)):
            codes = np.column_stack([design.groups[name] for name in names])
            distinct, places = np.unique(codes, axis=0, return_inverse=True)
            entries = [
                selection_matrix(_take_or(units + self.within[name], group_codes), width)
                for name, group_codes in zip(names, distinct.T, strict=True)
            ]
            terms.append((places.ravel(), sum(entries[1:], entries[0])))
        if x := design.covariates:
            shift = selection_matrix(units + self.within["slopes"], width)
            offsets = self.by_cell(np.arange(len(design.cells)), -x.offset)
            terms.append((design.cell, offsets @ shift))
            for block in x.index:
                distinct, places = np.unique(
                    design.cell * len(x.table) + block, return_inverse=True
                )
                cells, patterns = np.divmod(distinct, len(x.table))
                terms.append((places, self.by_cell(cells, x.table[patterns]) @ shift))
        return terms

    def _likelihood_arrays(self) -> Arrays:
        """The likelihood's data. `places` is (terms, rows): the `effects` that add up to a row."""
        design, pooled = self.design, self.pooled
        codes, entries = zip(*self._terms(), strict=True)
        starts = np.cumsum([0, *(each.shape[0] for each in entries)])
        places, size = np.array(codes) + starts[:-1, None], int(starts[-1])
        named = np.setdiff1d(np.arange(len(design.n)), pooled)
        plan = row_plan(places[:, named], design.errors[named], design.n[named], size)
        nothing = self._select_spreads(np.full(len(pooled), -1))
        unseen = {"pooled_personal": nothing, "pooled_other": nothing}
        for name, of_rows in design.groups.items():
            kind = "pooled_personal" if name in design.crew_groups else "pooled_other"
            lacking = np.where(of_rows[pooled] < 0, self._spread_index(name, len(pooled)), -1)
            unseen[kind] = unseen[kind] + self._select_spreads(lacking)
        return {
            "effects": sparse.vstack(entries),
            **plan._asdict(),
            **unseen,
            "pooled_factor": self._select_factors(design.cell[pooled]),
            "pooled_effects": sum(selection_matrix(each, size) for each in places[:, pooled]),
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
