"""Joint draws of nominal HEPs and multipliers, which both methods of calibration give.

- `matrix` has the distinct contexts: `x` is contexts by columns, with a 0/1 column for each level
  whose multiplier is estimated, and `sheet_of` gives each context's worksheet.
- `design` has the rows of counts: opportunities `n`, and the task type in `cell`. `cell_mode`
  gives each task type's worksheet. `groups` numbers each row's crew, run, scenario and step.
- `draws` are the hierarchical model's posterior draws, by the name of the variable.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit

from hurex.sparh.calibration.design_matrix import DesignMatrix
from hurex.sparh.calibration.order import in_order
from hurex.stats.bayes.design import Design, Draws, logit_normal_mean

SAVED_DRAWS = 2_000


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Joint draws of each worksheet's nominal log odds and of the log multipliers."""

    nominal: np.ndarray
    """Draws by worksheets."""
    beta: np.ndarray
    """Draws by columns of the design matrix, each draw put in the published order."""
    unconstrained: np.ndarray
    """`beta` before it was put in order."""
    limits: dict[int, list[float]] = field(default_factory=dict)
    """Profile-likelihood limits by column, which are better than the unconstrained draws' own."""
    sparse_levels: Collection[int] = ()
    """The columns with too little data, which keep their published values."""
    sparse_sheets: Collection[int] = ()
    """The worksheets with too little data, which stay as published."""
    task_spread: np.ndarray | None = None
    """Draws of the spread between task types, if some worksheet has several."""
    level_spreads: np.ndarray | None = None
    """Each log multiplier's spread between task types, if the data bears on that."""
    misfit: np.ndarray | None = None
    """By column, the estimated addition to the prior's standard deviation about the published log
    multiplier. It grows as the data lies further from SPAR-H. None for Firth's method."""

    def heps(self, matrix: DesignMatrix) -> np.ndarray:
        """Each distinct context's HEP, as the mean over the draws."""
        return np.asarray(
            expit(self.nominal[:, matrix.sheet_of] + self.beta @ matrix.x.T).mean(axis=0)
        )


def nominal_logits(
    matrix: DesignMatrix, n: np.ndarray, beta: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """The nominal log odds at which the profile gives each worksheet's overall error rate.

    A profile has no task types or crews, so its nominal HEP must average over them. For each draw
    and worksheet, Newton's method finds the a with

        Σ w expit(a + x β) = rate

    where the sum runs over contexts, and w is a context's share of the opportunities `n`.
    `beta` is draws by columns; `rates` and the result are draws by worksheets.
    """
    logits, opportunities = np.zeros_like(rates), matrix.context_sums(n)
    for number, sheet in enumerate(matrix.sheets):
        observed = (matrix.sheet_of == number) & (opportunities > 0)
        if not observed.any():
            logits[:, number] = logit(sheet.nominal)
            continue
        eta = beta @ matrix.x[observed].T
        weight = opportunities[observed] / opportunities[observed].sum()
        intercept = logit(rates[:, number]) - eta @ weight
        for _ in range(100):
            p = expit(intercept[:, None] + eta)
            step = (rates[:, number] - p @ weight) / ((p * (1 - p)) @ weight + 1e-300)
            intercept += step.clip(-1, 1)
            if np.abs(step).max() < 1e-8:
                break
        logits[:, number] = intercept
    return logits


def from_posterior(matrix: DesignMatrix, design: Design, draws: Draws) -> Coefficients:
    """Turns draws of the hierarchical model into draws of a profile's values.

    The log multipliers are averaged over the task types, and put in the published order. The
    nominal log odds are then set to reproduce each worksheet's fitted error rate.
    """
    on_sheet = design.cell_mode[design.cell][:, None] == np.arange(len(matrix.sheets))
    # Rows by worksheets: each row's share of its worksheet's opportunities.
    weight = on_sheet * design.n[:, None] / (design.n @ on_sheet).clip(1)
    parts = [design.fitted_heps(draws, rows) @ weight[rows] for rows in design.row_chunks()]
    rates = np.sum(parts, axis=0).clip(1e-15, 1 - 1e-12)  # (draws, worksheets)
    unconstrained, misfit = np.zeros((len(rates), 0)), None
    if design.covariates:  # some multiplier is estimated
        unconstrained = design.average_effects(draws)
        # `sd_misfit` is the log multipliers' extra spread about the published ones, and
        # `misfit_scale` is max(1, |published log multiplier|).
        misfit = np.median(draws["sd_misfit"]) * design.covariates.misfit_scale
    beta = in_order(matrix, unconstrained)
    nominal = nominal_logits(matrix, design.n, beta, rates)
    if "crew" in design.groups or design.work_groups:
        # With effects of crews, scenarios or steps, the draws keep the mean that the observed ones
        # give, and take the spread that new ones give.
        new_rates = _population_rates(matrix, design, draws, weight)
        nominal_for_new_groups = nominal_logits(matrix, design.n, beta, new_rates)
        # Draw by draw the multipliers cancel, so putting them in order cannot move the rate.
        nominal = nominal_for_new_groups - (nominal_for_new_groups - nominal).mean(axis=0)
    level_spreads = None
    if "sd_effect_task" in draws:  # draws by columns of a multiplier's spread between task types
        level_spreads = np.sqrt((draws["sd_effect_task"] ** 2).mean(axis=0))
    return Coefficients(
        nominal=nominal,
        beta=beta,
        unconstrained=unconstrained,
        task_spread=draws["sd_task"] if has_several_tasks(design) else None,
        level_spreads=level_spreads,
        misfit=misfit,
    )


def _population_rates(
    matrix: DesignMatrix, design: Design, draws: Draws, weight: np.ndarray
) -> np.ndarray:
    """Draws by worksheets of the error rate, averaged over new crews, runs, scenarios and steps.

        rate = Σ weight × E[expit(log odds of the row + sd Z)]

    Z is standard normal, and sd is that of all the groups' effects together. `weight` is rows by
    worksheets, with each row's share of its worksheet's opportunities. Rows of one task type and
    one context have the same HEP, so only the first is computed, with the weight of them all.
    """
    alike = np.column_stack([design.cell, matrix.context_of_row])
    _, first, set_of_row = np.unique(alike, axis=0, return_index=True, return_inverse=True)
    first_alike_row = first[set_of_row.ravel()]
    weight_on_first = np.zeros_like(weight)
    np.add.at(weight_on_first, first_alike_row, weight)
    spread = design.combined_sd(draws)
    parts = [
        logit_normal_mean(design.linear_predictor(draws, rows), spread[:, design.cell[rows]])
        @ weight_on_first[rows]
        for rows in design.row_chunks(first)
    ]
    return np.asarray(np.sum(parts, axis=0).clip(1e-15, 1 - 1e-12))


def has_several_tasks(design: Design) -> bool:
    """Whether some worksheet has data on two task types or more."""
    sheets_of_observed_tasks = design.cell_mode[design.cell_sums(design.n) > 0]
    return len(sheets_of_observed_tasks) > len(set(sheets_of_observed_tasks))


def symmetric_normal(random: np.random.Generator, draws: int, columns: int) -> np.ndarray:
    """Standard normal draws whose median is exactly 0."""
    half = random.standard_normal((draws // 2, columns))
    return np.vstack([half, -half, np.zeros((draws % 2, columns))])
