"""A design as the arrays that `guided` takes.

A matrix `a_b` has a row for each a and a column for each b. `levels` are the modes, activities,
cells and crews in cells; `slopes` the shared coefficients and the task types' own; `within` the
slopes and then the `CROSSED` groups' effects.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hurex.stats.bayes.design import Design, Draws
from hurex.stats.bayes.graph.row_plan import row_plan
from hurex.stats.bayes.guides import Units, guides
from hurex.stats.bayes.priors import Priors

Arrays = dict[str, np.ndarray | sparse.csr_array]
CROSSED = ("scenario", "scenario_cell", "record")
"""The groups beside the crews, in the order in which they are placed."""
_UNIT = 0.25
"""A spread is sampled in logs below this share of its likely value."""
_LEAST_INFORMATION = 0.2
"""In expected errors."""
_NONE = np.zeros(0, int)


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


def _count(numbered: dict[str, np.ndarray]) -> int:
    return sum(map(len, numbered.values()))


def _at(values: np.ndarray, codes: np.ndarray, otherwise: np.ndarray | int = -1) -> np.ndarray:
    return np.where(codes >= 0, np.append(values, -1)[codes], otherwise)


def _notable(information: sparse.csr_array) -> sparse.csr_array:
    """Without the entries that would hardly move a guide. Where errors are rare, that is most."""
    return sparse.csr_array(information * (abs(information) >= _LEAST_INFORMATION))


def _averages(name: str, of_set: np.ndarray) -> Arrays:
    """From a group's effects to each set's average, and back."""
    of_set = np.unique(of_set, return_inverse=True)[1]
    sizes = np.bincount(of_set)
    return {
        f"{name}_set": picks(of_set, len(sizes)),
        f"{name}_average": picks(of_set, len(sizes), 1 / sizes[of_set]).T,
    }


class Layout:
    def __init__(self, design: Design) -> None:
        self.design, self.units, x = design, Units.of(design), design.covariates
        self.coords = {name: each for name, each in design.coords().items() if name != "row"}
        self.size = {name: len(values) for name, values in self.coords.items()}
        self.student = bool(x and x.prior_mean is None)
        self.levels = self._places("mode", "activity", "cell", "crew_cell")
        self.slopes = self._places("coefficient", "task_coefficient")
        self.crossed = {name: self.size[name] if name in design.crossed else 0 for name in CROSSED}
        self.within = _numbered({"slopes": _count(self.slopes)} | self.crossed)
        self.spreads = _numbered(
            {"task": 1, "activity": int(bool(design.activities))}
            | {name: int(name in design.groups) for name in ("crew", "crew_cell", *CROSSED)}
            | {"effect": int(self.student)}
            | {"effect_task": self.size["coefficient"] if "task_coefficient" in self.size else 0}
        )
        self.factors = len(design.cells) if design.personal else 0
        self.pooled = design.unnamed_rows()
        self.unit_cell = design.cell[self.units.first_row]
        self.column_slope = self._column_slope()
        self._fixed = (
            self._crews() | self._crossed() | self._levels() | self._slopes() | self._rows()
        )

    def _places(self, *dims: str) -> dict[str, np.ndarray]:
        return _numbered({name: self.size.get(name, 0) for name in dims})

    def _of_units(self, group: str | None) -> np.ndarray:
        if group not in self.design.groups:
            return np.full(len(self.unit_cell), -1)
        return np.asarray(self.design.groups[group][self.units.first_row])

    def _spread(self, name: str | None, size: int) -> np.ndarray:
        """The place of one spread, `size` times."""
        return np.full(size, next(iter(self.spreads.get(name or "", _NONE)), -1))

    def _spread_picks(self, *places: np.ndarray) -> sparse.csr_array:
        return picks(np.concatenate(places), _count(self.spreads))

    def _factor_picks(self, cells: np.ndarray) -> sparse.csr_array:
        return picks(cells if self.factors else np.full(len(cells), -1), self.factors)

    def _column_slope(self) -> sparse.csr_array:
        """A row for each cell and each column of the design matrix."""
        if not (x := self.design.covariates):
            return picks(_NONE, 0)
        places = _at(self.slopes["task_coefficient"], x.deviation, x.coefficient)
        return picks(places.ravel(), _count(self.slopes))

    def _crews(self) -> Arrays:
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
            if name == "scenario_cell" and size:
                named = self.design.groups[name] >= 0
                of_set[self.design.groups[name][named]] = self.design.cell[named]
            arrays[f"{name}_sd"] = self._spread_picks(self._spread(name, size))
            arrays |= _averages(name, of_set)
        return arrays

    def _members(self, name: str) -> sparse.csr_array:
        """Rows by a crossed group's effects."""
        size, nothing = self.crossed[name], np.full(len(self.design.n), -1)
        return picks(self.design.groups[name] if size else nothing, size)

    def _levels(self) -> Arrays:
        design, at, size = self.design, self.levels, _count(self.levels)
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
        owner = x.coefficient[x.differs] if x else _NONE
        spreads = self._spread("effect", len(shared)), self.spreads["effect_task"][owner]
        places = np.arange(_count(self.slopes))
        heavy = self.free()["student__"]
        return {
            "slope_parent": np.concatenate([shared, owner]),
            "slope_sd": self._spread_picks(*spreads),
            "student_slope": picks(places[:heavy], len(places)),
            "normal_slope": picks(places[heavy:], len(places)),
        }

    def _by_cell(self, cells: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        """The slopes' weights in rows of the design matrix, each of which belongs to a cell."""
        row, column = np.nonzero(columns)
        places = cells[row] * columns.shape[1] + column
        shape = len(cells), self.column_slope.shape[0]
        return sparse.csr_array((columns[row, column], (row, places)), shape) @ self.column_slope

    def _terms(self) -> list[tuple[np.ndarray, sparse.csr_array]]:
        """For each part of the log odds: the rows' places in it, and its entries."""
        design, units = self.design, len(self.unit_cell)
        width = units + _count(self.within)
        terms = [(self.units.of_row, picks(np.arange(units), width))]
        # A scenario in a cell settles its scenario, so those two are one part.
        of_records = [name for name in design.crossed if name not in design.of_scenarios]
        for names in filter(None, (design.of_scenarios, of_records)):
            codes = np.column_stack([design.groups[name] for name in names])
            seen, places = np.unique(codes, axis=0, return_inverse=True)
            entries = [
                picks(_at(units + self.within[name], own), width)
                for name, own in zip(names, seen.T, strict=True)
            ]
            terms.append((places.ravel(), sum(entries[1:], entries[0])))
        if x := design.covariates:
            shift = picks(units + self.within["slopes"], width)
            offsets = self._by_cell(np.arange(len(design.cells)), -x.offset)
            terms.append((design.cell, offsets @ shift))
            for block in x.index:
                seen, places = np.unique(design.cell * len(x.table) + block, return_inverse=True)
                cells, patterns = np.divmod(seen, len(x.table))
                terms.append((places, self._by_cell(cells, x.table[patterns]) @ shift))
        return terms

    def _rows(self) -> Arrays:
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

    def _priors(self, priors: Priors) -> Arrays:
        x, modes, shared = self.design.covariates, self.levels["mode"], self.slopes["coefficient"]
        level_mean, level_sd = np.zeros((2, _count(self.levels)))
        level_mean[modes], level_sd[modes] = self.design.prior_logits(priors), priors.centre_sd
        slope_mean, slope_sd = np.zeros((2, _count(self.slopes)))
        if x and x.prior_mean is not None:
            slope_mean[shared], slope_sd[shared] = x.prior_mean, priors.multiplier_sd
        scales = [
            np.full(len(at), getattr(priors, f"{name}_sd")) for name, at in self.spreads.items()
        ]
        return {
            "sd_prior": np.concatenate(scales),
            "level_mean": level_mean,
            "level_fixed_sd": level_sd,
            "slope_mean": slope_mean,
            "slope_fixed_sd": slope_sd,
        }

    def _guides(self, pilot: Draws | None) -> Arrays:
        design, found = self.design, guides(self.design, self.units, pilot)
        row_unit = picks(self.units.of_row, len(self.unit_cell), found["row_weight"])
        of_crossed = [row_unit.T @ self._members(name) for name in CROSSED]
        of_slopes = picks(np.full(len(self.unit_cell), -1), 0)
        if design.covariates:
            of_slopes = self._by_cell(self.unit_cell, found["column_weight"])
        shift = found["unseen_shift"][design.cell[self.pooled]]
        arrays = {
            "unit_location": found["cell_location"][self.unit_cell],
            "unit_within": sparse.hstack([of_slopes, *of_crossed]),
            "unit_unseen": (picks(self.pooled, len(design.n), shift) @ row_unit).T,
            "pooled_bend": found["unseen_bend"][design.cell[self.pooled]],
            "level_precision": self._fixed["level_units"] @ found["precision_unit"],
        }
        for part in ("precision", "weighted"):
            of_columns = found.get(f"{part}_slope", _NONE).ravel()
            arrays[f"unit_{part}"] = found[f"{part}_unit"]
            arrays[f"slope_{part}"] = self.column_slope.T @ of_columns
        return arrays | self._crossed_guides(found, pilot)

    def _crossed_guides(self, found: dict[str, np.ndarray], pilot: Draws | None) -> Arrays:
        """Each group's guide, and how it moves with the effects that are placed before it."""
        design, weight, arrays = self.design, found["row_weight"], Arrays()
        rows, cells = len(weight), len(design.cells)
        # (rows, the effects so far). Only scenarios make up for the slopes: for records, that
        # costs more than it saves.
        earlier = no_slopes = sparse.csr_array((rows, _count(self.slopes)))
        if design.covariates and design.of_scenarios:
            parts = [self._by_cell(design.cell[r], design.centred(r)) for r in design.chunks()]
            earlier = sparse.vstack(parts, format="csr")
        in_cell = picks(
            design.cell, cells, weight / design.cell_sums(weight).clip(1e-12)[design.cell]
        )
        at = self._mean_slopes(pilot)
        for name in CROSSED:
            if name == "record":
                earlier = sparse.hstack([no_slopes, earlier[:, no_slopes.shape[1] :]], format="csr")
            members = self._members(name)
            kept = sparse.diags_array(found.get(f"kept_{name}", np.zeros(0)))
            weighted = kept @ (members.T @ sparse.diags_array(weight))
            given, means = _notable(weighted @ earlier), in_cell.T @ earlier
            by_cell = _notable(weighted @ picks(design.cell, cells))
            if not given.nnz:
                means, by_cell = means[:0], by_cell[:, :0]
            at_pilot = given @ at - by_cell @ (means @ at)
            arrays |= {
                f"{name}_given": given,
                f"{name}_cell_means": means,
                f"{name}_cells": by_cell,
                f"{name}_precision": found.get(f"precision_{name}", _NONE),
                f"{name}_weighted": found.get(f"weighted_{name}", _NONE) + at_pilot,
            }
            earlier = sparse.hstack([earlier, members], format="csr")
            own = np.zeros(self.crossed[name])
            at = np.append(at, pilot[f"{name}_effect"].mean(axis=0) if pilot and len(own) else own)
        return arrays

    def _mean_slopes(self, pilot: Draws | None) -> np.ndarray:
        """The shared coefficients, and then the task types' own, as the pilot found them."""
        if not (pilot and (x := self.design.covariates)):
            return np.zeros(_count(self.slopes))
        shared = pilot["beta"].mean(axis=0)
        if not x.differs.any():
            return np.asarray(shared)
        return np.append(shared, shared[x.coefficient[x.differs]] + pilot["deviation"].mean(axis=0))

    def _slack(self, pilot: Draws | None) -> np.ndarray:
        """What to add to each slope's spread. Student's t is a mixture of normals, and an effect
        β comes from one whose spread is about √((3 sd² + β²) / 4)."""
        slack = np.zeros(_count(self.slopes))
        if pilot and self.student:
            sd = pilot["sd_effect"][:, None]
            more = np.sqrt((3 * sd**2 + pilot["beta"] ** 2) / 4) - sd
            # A low percentile, since too much would shut out draws in which the effect is small.
            slack[self.slopes["coefficient"]] = np.quantile(more, 0.05, axis=0).clip(0)
        return slack

    def arrays(self, priors: Priors, pilot: Draws | None = None) -> Arrays:
        arrays = self._fixed | self._priors(priors) | self._guides(pilot)
        unit = arrays["sd_prior"]
        if pilot:
            names = [name for name, places in self.spreads.items() if len(places)]
            unit = np.hstack([pilot[f"sd_{name}"].mean(axis=0) for name in names])
        return arrays | {"sd_unit": _UNIT * unit, "slope_slack": self._slack(pilot)}

    def free(self) -> dict[str, int]:
        """The length of each vector that is sampled."""
        student = len(self.slopes["coefficient"]) if self.student else 0
        return {
            "sd__": _count(self.spreads),
            "z_factor": self.factors,
            "student__": student,
            "slope__": _count(self.slopes) - student,
            **{f"{name}__": size for name, size in self.crossed.items()},
            "leader__": self.size[self.design.leader] if self.design.leader else 0,
            "level__": _count(self.levels),
        }
