"""Where a design's effects lie in the vectors of `guided`, and the arrays that say so.

The sampler's graph is compiled once, so every look-up in it is a sparse matrix that is passed as
data. A matrix `a_b` has a row for each a and a column for each b. An index of -1 means none.
docs/sampler.md has the derivation.

    cell      a task type with an error mode; `crew_cell` is one crew within one cell
    leader    the group that stands for people: crews, or else records
    unit      a set of rows of counts that share a cell and a leader
    node      a member of the tree in which modes hold activities, which hold cells, which hold
              crews in cells; the graph's arrays for the nodes are named `level`
    spread    a standard deviation that the model estimates
    factor    a cell's multiplier on the crews' effects
    slopes    the shared coefficients, and then the task types' own
    within    what varies inside a unit: the slopes, and then the `CROSSED` groups' effects
    pooled    the rows whose crew, record, scenario or step is unknown, and is averaged over
"""

from __future__ import annotations

from typing import NamedTuple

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


class _Term(NamedTuple):
    """One additive term of the rows' log odds, which takes few distinct values."""

    of_row: np.ndarray
    """Each row's index among those values."""
    values: sparse.csr_array
    """Gives the values from the input vector: the units' log odds, then the `within` effects."""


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
    padded = np.append(values, -1)  # so that the index -1 is valid even if `values` is empty
    return np.where(codes >= 0, padded[codes], otherwise)


def _averages(name: str, of_set: np.ndarray) -> Arrays:
    """Two matrices that together replace each effect of the group `name` by its set's average.

    `of_set` has each effect's set. `<name>_average` is sets by effects, and takes the averages.
    `<name>_set` is effects by sets, and hands each effect the value of its set.
    """
    of_set = np.unique(of_set, return_inverse=True)[1]
    sizes = np.bincount(of_set)
    return {
        f"{name}_set": selection_matrix(of_set, len(sizes)),
        f"{name}_average": selection_matrix(of_set, len(sizes), 1 / sizes[of_set]).T,
    }


def steps_with_records(arrays: Arrays) -> Arrays:
    """Merges each array `step_*` into its `record_*`, since the graph has one vector for both.

    The steps come first. Vectors are joined end to end. Matrices are stacked if steps and records
    have the same columns, and set block-diagonally if each has columns of its own.
    """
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

    Attributes:
        size: The length of each of the model's dimensions, such as "cell" or "crew".
        student: Whether the coefficients have Student's t about 0 as their prior. In calibration
            they are normal about the published multipliers instead.
        levels, slopes, within, spreads: For each of these four vectors, the indices of each kind
            of entry. `levels["cell"]` has the cells' indices among the tree's nodes.
        crossed: The number of effects in each `CROSSED` group, which may be 0.
        factors: The number of cell factors, which may be 0.
        pooled: The numbers of the pooled rows.
        units: Each row's unit (`of_row`), and each unit's `first_row`.
        unit_cell: Each unit's cell.
        column_slope: The matrix from the slopes to each (cell, column of the design matrix).
        fixed: The graph's data that depends on the design alone, and not on priors or a pilot run.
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
        # Each kind has one spread or none, but `effect_task`, between task types, has one for each
        # coefficient. `effect` scales Student's t, and `misfit` widens a calibration's priors.
        self.spreads = _consecutive_indices(
            {"task": 1, "activity": int(bool(design.activities))}
            | {name: int(name in design.groups) for name in ("crew", "crew_cell", *CROSSED)}
            | {"effect": int(self.student), "misfit": int(bool(x) and not self.student)}
            | {"effect_task": self.size["coefficient"] if "task_coefficient" in self.size else 0}
        )
        self.factors = len(design.cells) if design.crew_groups else 0
        self.pooled = design.rows_missing_a_group()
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
        """The matrix from the slopes to each (cell, column of the design matrix), flattened.

        It takes the task type's own slope if the cell has one, or else the shared coefficient.
        `x.deviation` and `x.coefficient` are cells by columns: the index of the own slope and of
        the shared one, or -1.
        """
        if not (x := self.design.covariates):
            return selection_matrix(NONE, 0)
        indices = _take_or(self.slopes["task_coefficient"], x.deviation, x.coefficient)
        return selection_matrix(indices.ravel(), count(self.slopes))

    def _crew_arrays(self) -> Arrays:
        """The arrays for the crews' effects.

        factor_share   each cell's weight in the mean log factor: equal if observed, else 0
        leader_*       the leaders' spread, their average as one set, and their units
        unit_*         each unit's leader, its cell's factor, and its `crew_cell` spread
        """
        design, units = self.design, len(self.unit_cell)
        leaders = self.size[design.leader] if design.leader else 0
        unit_leader = selection_matrix(self._unit_codes(design.leader), leaders)
        observed = np.isin(np.arange(self.factors), design.cell)
        has_crew_cell = self._unit_codes("crew_cell") >= 0
        return {
            "factor_share": observed / max(observed.sum(), 1),
            "leader_sd": self._select_spreads(self._spread_index(design.leader, leaders)),
            **_averages("leader", np.zeros(leaders, int)),
            "unit_leader": unit_leader,
            "leader_units": unit_leader.T,
            "unit_factor": self._select_factors(self.unit_cell),
            "unit_sd": self._select_spreads(
                np.where(has_crew_cell, self._spread_index("crew_cell", units), -1)
            ),
        }

    def _crossed_arrays(self) -> Arrays:
        """For each crossed group, the matrices that give its effects' spread and set averages.

        A set is effects whose average the cells' log odds can absorb. The steps of one cell are a
        set, and so are the scenarios in one cell. Any other group is a single set.
        """
        arrays: Arrays = {}
        for name, size in self.crossed.items():
            of_set = np.zeros(size, int)
            if name in ("scenario_cell", "step") and size:
                effect_of_row = self.design.groups[name]
                known = effect_of_row >= 0
                of_set[effect_of_row[known]] = self.design.cell[known]
            arrays[f"{name}_sd"] = self._select_spreads(self._spread_index(name, size))
            arrays |= _averages(name, of_set)
        return steps_with_records(arrays)

    def members(self, name: str) -> sparse.csr_array:
        """The 0/1 matrix, rows by a crossed group's effects, of which effect each row has."""
        size, nothing = self.crossed[name], np.full(len(self.design.n), -1)
        return selection_matrix(self.design.groups[name] if size else nothing, size)

    def _tree_arrays(self) -> Arrays:
        """The arrays that describe the tree of modes, activities, cells and crews in cells.

        level_parent   each node's parent
        level_sd       nodes by spreads: picks the spread of each node about its parent
        level_factor   nodes by cells: picks the log factor that scales a crew in a cell
        unit_level     units by nodes: picks each unit's leaf; `level_units` is its transpose
        """
        nodes_of, node_count = self.levels, count(self.levels)
        parent = self._upper_parents()

        # A unit's leaf is its crew in its cell, which hangs from that cell; or else the cell.
        crew_cell = self._unit_codes("crew_cell")
        cell_node = nodes_of["cell"][self.unit_cell]
        leaf = _take_or(nodes_of["crew_cell"], crew_cell, otherwise=cell_node)
        has_crew = crew_cell >= 0
        crew_nodes = leaf[has_crew]
        parent[crew_nodes] = cell_node[has_crew]
        factor_cell = np.full(node_count, -1)
        factor_cell[crew_nodes] = self.unit_cell[has_crew]

        # The modes' standard deviation is fixed by their prior, so they have no estimated spread.
        spread_of = {"mode": None, "activity": "activity", "cell": "task", "crew_cell": "crew_cell"}
        spreads = [
            self._spread_index(name, len(nodes_of[kind])) for kind, name in spread_of.items()
        ]
        unit_leaf = selection_matrix(leaf, node_count)
        return {
            "level_parent": parent,
            "level_sd": self._select_spreads(*spreads),
            "level_factor": self._select_factors(factor_cell),
            "unit_level": unit_leaf,
            "level_units": unit_leaf.T,
        }

    def _upper_parents(self) -> np.ndarray:
        """Each node's parent, for activities and cells. Any other node is given itself.

        An activity's parent is its mode. A cell's is its activity, or its mode if it has none.
        """
        design, nodes_of = self.design, self.levels
        parent = np.arange(count(nodes_of))
        mode_node = design.cell_mode  # the modes come first, so a mode's index is also its node
        activity = design.cell_activity if design.activities else np.full(len(design.cells), -1)
        has_activity = activity >= 0
        activity_node = _take_or(nodes_of["activity"], activity)  # for each cell
        parent[activity_node[has_activity]] = mode_node[has_activity]
        parent[nodes_of["cell"]] = np.where(has_activity, activity_node, mode_node)
        return parent

    def _slope_arrays(self) -> Arrays:
        """Each slope's parent and spread, and the matrices that pick the slopes of each prior.

        The slopes form a tree of their own. A shared coefficient is a root, and its own parent.
        Its children are the slopes of the task types that deviate from it. `x.differs` marks those,
        and `x.coefficient` has the shared one's index; both are cells by the matrix's columns.
        """
        x, shared = self.design.covariates, self.slopes["coefficient"]
        parent_of_own = x.coefficient[x.differs] if x else NONE
        # In calibration, `misfit` is the extra spread about the published multipliers.
        shared_spread = self._spread_index("effect" if self.student else "misfit", len(shared))
        # An own slope has the spread between task types of its parent coefficient.
        spreads = np.concatenate([shared_spread, self.spreads["effect_task"][parent_of_own]])
        indices, weights = np.arange(count(self.slopes)), np.ones(count(self.slopes))
        if x and not self.student:
            weights[shared] = x.misfit_scale  # max(1, |log of the published multiplier|)
        student_count = self.free()["student__"]
        return {
            "slope_parent": np.concatenate([shared, parent_of_own]),
            "slope_sd": selection_matrix(spreads, count(self.spreads), weights),
            "student_slope": selection_matrix(indices[:student_count], len(indices)),
            "normal_slope": selection_matrix(indices[student_count:], len(indices)),
        }

    def by_cell(self, cells: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        """Turns rows of covariates into a matrix M, so that M @ slopes is each row's Σ slope × x.

        `columns` is rows by columns of the design matrix. `cells` has each row's cell, which
        decides the slope that applies to each column.
        """
        row, column = np.nonzero(columns)
        cell_column = cells[row] * columns.shape[1] + column
        shape = len(cells), self.column_slope.shape[0]
        return (
            sparse.csr_array((columns[row, column], (row, cell_column)), shape) @ self.column_slope
        )

    def _terms(self) -> list[_Term]:
        """The terms that add up to a row's log odds: its unit, crossed groups and covariates."""
        design, units = self.design, len(self.unit_cell)
        width = units + count(self.within)
        terms = [_Term(self.units.of_row, selection_matrix(np.arange(units), width))]
        # A scenario in a cell determines its scenario, so those two effects make one term.
        others = [[name] for name in design.crossed_groups if name not in design.scenario_groups]
        for names in filter(None, (design.scenario_groups, *others)):
            codes = np.column_stack([design.groups[name] for name in names])
            distinct, of_row = np.unique(codes, axis=0, return_inverse=True)
            effects = [
                selection_matrix(_take_or(units + self.within[name], group_codes), width)
                for name, group_codes in zip(names, distinct.T, strict=True)
            ]
            terms.append(_Term(of_row.ravel(), sum(effects[1:], effects[0])))
        return terms + self._covariate_terms(selection_matrix(units + self.within["slopes"], width))

    def _covariate_terms(self, take_slopes: sparse.csr_array) -> list[_Term]:
        """The terms that add up to Σ slope × (covariate - the cell's offset), if there are any.

        The design matrix is stored in blocks of columns: `x.table` has the blocks' distinct rows,
        or patterns, and `x.index` each row's pattern in each block. A block is one term, with a
        value for each (cell, pattern). `take_slopes` picks the slopes from the terms' input.
        """
        design = self.design
        if not (x := design.covariates):
            return []
        offsets = self.by_cell(np.arange(len(design.cells)), -x.offset)
        terms = [_Term(design.cell, offsets @ take_slopes)]
        for pattern_of_row in x.index:
            cell_and_pattern = design.cell * len(x.table) + pattern_of_row
            distinct, of_row = np.unique(cell_and_pattern, return_inverse=True)
            cells, patterns = np.divmod(distinct, len(x.table))
            terms.append(_Term(of_row, self.by_cell(cells, x.table[patterns]) @ take_slopes))
        return terms

    def _likelihood_arrays(self) -> Arrays:
        """The likelihood's data.

        The matrix `effects` gives all terms' distinct values as one vector. Ordinary rows look up
        theirs by the arrays of `row_plan`. Pooled rows sum theirs by the matrix `pooled_effects`,
        and `pooled_rest` is their opportunities without an error.
        """
        design, pooled = self.design, self.pooled
        codes, matrices = zip(*self._terms(), strict=True)
        starts = np.cumsum([0, *(each.shape[0] for each in matrices)])
        # Terms by rows: the index of each row's value in that one vector.
        places, size = np.array(codes) + starts[:-1, None], int(starts[-1])
        ordinary = np.setdiff1d(np.arange(len(design.n)), pooled)
        plan = row_plan(places[:, ordinary], design.errors[ordinary], design.n[ordinary], size)
        return {
            "effects": sparse.vstack(matrices),
            **plan._asdict(),
            **self._unknown_group_spreads(),
            "pooled_factor": self._select_factors(design.cell[pooled]),
            "pooled_effects": sum(selection_matrix(each, size) for each in places[:, pooled]),
            "pooled_errors": design.errors[pooled],
            "pooled_rest": (design.n - design.errors)[pooled],
        }

    def _unknown_group_spreads(self) -> Arrays:
        """Two 0/1 matrices, pooled rows by spreads, that mark the groups unknown in each row.

        `pooled_personal` has the groups that a cell's factor scales, and `pooled_other` the rest.
        """
        design, pooled = self.design, self.pooled
        zeros = self._select_spreads(np.full(len(pooled), -1))
        matrices = {"pooled_personal": zeros, "pooled_other": zeros}
        for name, codes in design.groups.items():
            kind = "pooled_personal" if name in design.crew_groups else "pooled_other"
            spread = np.where(codes[pooled] < 0, self._spread_index(name, len(pooled)), -1)
            matrices[kind] = matrices[kind] + self._select_spreads(spread)
        return matrices

    def free(self) -> dict[str, int]:
        """The length of each vector that is sampled.

        `student__` has the slopes with Student's t as their prior, and `slope__` the others.
        `record__` has the steps and then the records, and `level__` the tree's nodes.
        """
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
