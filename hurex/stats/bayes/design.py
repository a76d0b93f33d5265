"""The arrays that describe a hierarchical logistic model, and predictions from its draws.

The model has a random effect for each member of each group. The groups are `crew`, `record` (a
run), `scenario`, `step`, `crew_cell` (a crew within one cell) and `scenario_cell`. The crews'
effects are multiplied by a `cell_factor`, since crews differ more in some cells than in others. An
argument `rows` holds row numbers unless it is called a mask. "Draws by rows" is an array's shape.

Of `covariates`, `coefficient` and `differs` are cells by columns of the design matrix. A cell's log
odds ratio for a column is the shared `beta[coefficient]` (none if -1), plus a `deviation` of its
own if it `differs`. The deviations are numbered in the order of the true entries of `differs`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit, logit

from hurex.stats.bayes.priors import Priors
from hurex.stats.regression.terms import Patterns, Term

_BLOCK = 32
"""The most distinct rows that a block of several terms may have in a factored matrix."""
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
"""Gauss-Hermite quadrature for a standard normal Z: E[f(Z)] ≈ Σ WEIGHTS × f(NODES)."""

Draws = dict[str, np.ndarray]
"""Posterior draws by variable, with the chains joined along the first axis."""


@dataclass(frozen=True, eq=False)
class Covariates:
    """A design matrix in factored form: row r is the sum of `table[index[:, r]]`.

    Attributes have few levels, so a handful of look-ups replaces a wide matrix product.
    `offset`, `coefficient` and `differs` are cells by the matrix's columns.
    """

    names: list[str]
    """The name of each coefficient."""
    table: np.ndarray
    """Patterns by columns. A pattern fills the columns of one block of terms, and no others."""
    index: np.ndarray
    """Blocks by rows of counts: the row's pattern in each block."""
    offset: np.ndarray
    """The covariate values at which the cell's intercept applies."""
    coefficient: np.ndarray
    """The index of the shared coefficient that applies, or -1."""
    differs: np.ndarray
    """Whether the cell has a deviation of its own from the shared coefficient."""
    prior_mean: np.ndarray | None = None
    """In calibration, the published log multipliers. None if coefficients shrink towards 0."""

    @property
    def misfit_scale(self) -> np.ndarray:
        """Each coefficient's factor on `sd_misfit`, which is max(1, |prior mean|).

        `sd_misfit` is the estimated extra spread of the log multipliers about the published ones. A
        published multiplier of 50 can be further off than one of 2: it may be 1 at this plant.
        """
        assert self.prior_mean is not None
        return np.asarray(np.maximum(1, np.abs(self.prior_mean)))

    @property
    def deviation(self) -> np.ndarray:
        """Cells by columns: the index of the deviation from the shared coefficient, or -1."""
        running_index = self.differs.cumsum().reshape(self.differs.shape) - 1
        return np.where(self.differs, running_index, -1)

    def rows(self, rows: np.ndarray) -> np.ndarray:
        """These rows of the full design matrix."""
        return np.asarray(sum(self.table[block[rows]] for block in self.index))

    def slopes(self, draws: Draws, cell: int) -> np.ndarray:
        """Draws by columns of one cell's log odds ratios: the shared `beta` plus its deviation."""
        shared = self.coefficient[cell]
        slopes = np.where(shared >= 0, draws["beta"][:, shared], 0)
        if self.differs[cell].any():
            deviations = self.deviation[cell][self.differs[cell]]
            slopes[:, self.differs[cell]] += draws["deviation"][:, deviations]
        return slopes


@dataclass(frozen=True, eq=False)
class Design:
    """The counts and the structure of one hierarchical model.

    A cell is a task type with an error mode. `cell`, `errors` and `n` (the opportunities) have an
    entry for each row of counts; `cell_mode` and `cell_activity` have one for each cell.
    """

    cells: list[str]
    modes: list[str]
    activities: list[str]
    cell_mode: np.ndarray
    cell_activity: np.ndarray
    """The index in `activities`, or -1 for a task type without a cognitive activity."""
    cell: np.ndarray
    errors: np.ndarray
    n: np.ndarray
    groups: dict[str, np.ndarray] = field(default_factory=dict)
    """For each group, such as "crew": each row's code from 0 up, or -1 if that is unknown."""
    covariates: Covariates | None = None
    centres: np.ndarray | None = None
    """Each mode's prior log odds, in place of the common centre."""

    @property
    def leader(self) -> str | None:
        """The group that stands for people: `crew`, or else `record`."""
        return next((name for name in ("crew", "record") if name in self.groups), None)

    @property
    def crew_groups(self) -> list[str]:
        """The groups whose effects are multiplied by the `cell_factor`.

        They are the leader and `crew_cell`. A design without `crew_cell` has no such factor.
        """
        if "crew_cell" not in self.groups:
            return []
        return [name for name in (self.leader, "crew_cell") if name]

    @property
    def scenario_groups(self) -> list[str]:
        """The groups that stand for scenarios, of those that the design has."""
        return [name for name in ("scenario", "scenario_cell") if name in self.groups]

    @property
    def work_groups(self) -> list[str]:
        """The groups of the work that every crew shares: scenarios and steps."""
        return [name for name in ("scenario", "scenario_cell", "step") if name in self.groups]

    @property
    def crossed_groups(self) -> list[str]:
        """The groups other than the leader and `crew_cell`, from the coarsest to the finest."""
        records = ["record"] if "record" in self.groups and self.leader != "record" else []
        return [*self.work_groups, *records]

    def coords(self) -> dict[str, Sequence[object]]:
        """The labels along each of the model's dimensions, as PyMC takes them."""
        coords: dict[str, Sequence[object]] = {
            "row": range(len(self.n)),
            "cell": self.cells,
            "mode": self.modes,
        }
        coords |= {name: range(codes.max() + 1) for name, codes in self.groups.items()}
        if self.activities:
            coords["activity"] = self.activities
        if x := self.covariates:
            coords["coefficient"] = x.names
            if x.differs.any():
                pairs = zip(np.nonzero(x.differs)[0], x.coefficient[x.differs], strict=True)
                coords["task_coefficient"] = [f"{self.cells[c]}; {x.names[k]}" for c, k in pairs]
        return coords

    def restricted_to(self, rows: np.ndarray) -> Design:
        """The design with all counts outside the mask `rows` set to 0. No row or effect moves."""
        return replace(self, errors=np.where(rows, self.errors, 0), n=np.where(rows, self.n, 0))

    def prior_logits(self, priors: Priors) -> np.ndarray:
        """The prior mean of the modes' log odds: one for all, or one for each."""
        return np.asarray(logit(priors.centre) if self.centres is None else self.centres)

    def rows_missing_a_group(self) -> np.ndarray:
        """The numbers of the rows whose code is unknown (-1) in at least one of the groups."""
        return np.flatnonzero(np.any([codes < 0 for codes in self.groups.values()], axis=0))

    def cell_sums(self, values: np.ndarray) -> np.ndarray:
        """The sum over each cell's rows of a value that every row has."""
        return np.bincount(self.cell, values, len(self.cells))

    def cell_rates(self) -> np.ndarray:
        """Each cell's error rate under Jeffreys' prior: (errors + ½) / (opportunities + 1)."""
        return np.asarray((self.cell_sums(self.errors) + 0.5) / (self.cell_sums(self.n) + 1))

    def centred_covariates(self, rows: np.ndarray) -> np.ndarray:
        """These rows' covariates, measured from their cells' offsets."""
        assert self.covariates
        return np.asarray(self.covariates.rows(rows) - self.covariates.offset[self.cell[rows]])

    def linear_predictor(
        self, draws: Draws, rows: np.ndarray, x: np.ndarray | None = None
    ) -> np.ndarray:
        """Draws by rows of the log odds, with the effects of all groups at 0.

        `x` is rows by columns of uncentred covariates, to use in place of the observed ones.
        """
        cells = self.cell[rows]
        eta = draws["cell_logit"][:, cells]
        if self.covariates:
            x = self.centred_covariates(rows) if x is None else x - self.covariates.offset[cells]
            for cell in np.unique(cells):
                eta[:, cells == cell] += self.covariates.slopes(draws, cell) @ x[cells == cell].T
        return eta

    def average_effects(self, draws: Draws) -> np.ndarray:
        """Draws by coefficients of each log odds ratio, averaged over the task types.

        A task type's weight is its information: (errors + ½) × the variance of the covariate.
        The average is `beta` plus the weighted mean of its deviations. It is reported in place of
        `beta`, which the deviations of a few task types can offset.
        """
        x = self.covariates
        if not (x and x.differs.any()):
            return draws["beta"]
        information = np.zeros(x.coefficient.shape)
        for cell in np.unique(self.cell[self.n > 0]):
            rows = np.flatnonzero(self.cell == cell)
            values, share = x.rows(rows), self.n[rows] / self.n[rows].sum()
            variance = share @ (values - share @ values) ** 2
            information[cell] = (self.errors[rows].sum() + 0.5) * variance
        applies = x.coefficient >= 0
        beta_index = x.coefficient[x.differs]  # of each deviation's shared coefficient
        total_information = np.bincount(x.coefficient[applies], information[applies])
        share_of_information = information[x.differs] / total_information[beta_index].clip(1e-12)
        weights = np.zeros((len(beta_index), len(x.names)))  # deviations by coefficients
        weights[np.arange(len(beta_index)), beta_index] = share_of_information
        return np.asarray(draws["beta"] + draws["deviation"] @ weights)

    def group_scale(self, draws: Draws, name: str) -> np.ndarray:
        """Draws by cells of the factor on one group's effects. It is 1 for all but the crews."""
        return (
            draws["cell_factor"] if name in self.crew_groups else np.ones_like(draws["cell_logit"])
        )

    def combined_sd(self, draws: Draws, names: Sequence[str] | None = None) -> np.ndarray:
        """Draws by cells of the standard deviation of these groups' effects together."""
        variance = np.zeros_like(draws["cell_logit"])
        for name in self.groups if names is None else names:
            variance += (self.group_scale(draws, name) * draws[f"sd_{name}"][:, None]) ** 2
        return np.asarray(np.sqrt(variance))

    def averaging_sd(self, draws: Draws, typical_crew: bool) -> np.ndarray:
        """Draws by cells of the standard deviation of the effects that a HEP averages over.

        Those are all groups' effects, or only the scenarios' and steps' for a `typical_crew`.
        """
        return self.combined_sd(draws, self.work_groups if typical_crew else None)

    def cell_heps(self, draws: Draws, typical_crew: bool = False) -> np.ndarray:
        """Draws by cells of the HEP, averaged over new scenarios, steps and, by default, crews."""
        return logit_normal_mean(draws["cell_logit"], self.averaging_sd(draws, typical_crew))

    def conditional_logits(self, draws: Draws, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows' log odds, with the effects of their own crews, runs, scenarios and steps.

        Where a row's crew, say, is unknown, it gets no crew effect. The second result is the summed
        variance of a row's unknown effects. Both are draws by rows.
        """
        eta = self.linear_predictor(draws, rows)
        unknown_variance = np.zeros_like(eta)
        for name, codes in self.groups.items():
            known, scale = codes[rows] >= 0, self.group_scale(draws, name)[:, self.cell[rows]]
            eta += scale * np.where(known, draws[f"{name}_effect"][:, codes[rows]], 0)
            unknown_variance[:, ~known] += (scale[:, ~known] * draws[f"sd_{name}"][:, None]) ** 2
        return eta, unknown_variance

    def fitted_heps(self, draws: Draws, rows: np.ndarray) -> np.ndarray:
        """Draws by rows of the HEP, with the effects of the crews and runs that were observed."""
        eta, unknown_variance = self.conditional_logits(draws, rows)
        return logit_normal_mean(eta, np.sqrt(unknown_variance))

    def row_chunks(self, rows: np.ndarray | None = None) -> list[np.ndarray]:
        """These row numbers (by default all) in chunks of up to 2,000, to limit memory."""
        rows = np.arange(len(self.n)) if rows is None else rows
        return np.array_split(rows, len(rows) // 2_000 + 1)


def logit_normal_mean(eta: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """E[expit(eta + sd Z)] for a standard normal Z, by Gauss-Hermite quadrature."""
    if not np.any(sd):
        return np.asarray(expit(eta))
    terms = (w * expit(eta + node * sd) for node, w in zip(NODES, WEIGHTS, strict=True))
    return np.asarray(sum(terms))


def thinned(draws: Draws, size: int) -> Draws:
    """Evenly spaced draws: at least `size` of them, or all if there are fewer."""
    step = max(1, len(draws["cell_logit"]) // size)
    return {name: values[::step] for name, values in draws.items()}


def factored_matrix(terms: Sequence[Term], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """These terms' design matrix, as the `table` and `index` of `Covariates`.

    A term is one attribute's columns, and `rows` is the number of rows of counts. Consecutive terms
    share a block while they have at most `_BLOCK` patterns, which are distinct combinations of
    values. A block's `classes` has an entry for each pattern, and its `of_row` has each row's
    pattern.
    """
    from scipy.linalg import block_diag

    blocks = [Patterns.of([], rows)]
    for term in terms:
        wider = blocks[-1].plus(term)
        if len(wider.classes) <= _BLOCK or not blocks[-1].terms:
            blocks[-1] = wider
        else:
            blocks.append(Patterns.of([term], rows))
    starts = np.cumsum([0, *(len(block.classes) for block in blocks)])
    index = np.array([block.of_row + start for block, start in zip(blocks, starts, strict=False)])
    without_intercepts = [block.design()[:, 1:] for block in blocks]
    return block_diag(*without_intercepts), index


def has_deviation(applies: np.ndarray, varies: np.ndarray, coefficient: np.ndarray) -> np.ndarray:
    """Whether each cell gets a deviation of its own from each column's shared coefficient.

    All arguments and the result are cells by columns. `coefficient` is the shared coefficient's
    index, `applies` says that there is one, and `varies` that the covariate varies within the cell.
    If it varies in only one cell, that cell's effect is the shared one: a deviation could only
    absorb it.
    """
    cells_varying = np.bincount(coefficient[varies], minlength=coefficient.max() + 1)
    is_only_evidence = varies & (cells_varying[coefficient] == 1)
    return np.asarray(applies & ~is_only_evidence)
