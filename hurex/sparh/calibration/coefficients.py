"""Joint draws of nominal HEPs and multipliers, which both methods of calibration give."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from hurex.sparh.calibration.layout import Layout
from hurex.sparh.calibration.order import in_order
from hurex.stats.bayes.design import Design, Draws, logit_normal_mean

SAVED_DRAWS = 2_000


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Joint draws of each worksheet's nominal log odds and of the log multipliers."""

    nominal: np.ndarray
    beta: np.ndarray
    """In the published order."""
    unconstrained: np.ndarray
    limits: dict[int, list[float]]
    """Where an interval is better than the unconstrained draws' own."""
    thin_slots: Collection[int] = ()
    thin_sheets: Collection[int] = ()
    task_spread: np.ndarray | None = None
    """Draws of the spread between task types, if some worksheet has several."""
    slot_spreads: np.ndarray | None = None
    """The same for each log multiplier, where the data speaks of it."""
    misfit: np.ndarray | None = None
    """What the data adds to the prior's spread about each published log multiplier."""

    def heps(self, layout: Layout) -> np.ndarray:
        """Each distinct context's mean HEP."""
        return np.asarray(
            expit(self.nominal[:, layout.sheet_of] + self.beta @ layout.x.T).mean(axis=0)
        )


def nominal_logits(
    layout: Layout, n: np.ndarray, beta: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """The log odds at which the profile gives each worksheet's overall error rate.

    A profile has no task types or crews, so its nominal HEP must average over them.
    """
    found, seen = np.zeros_like(rates), layout.sums(n)
    for number, sheet in enumerate(layout.sheets):
        own = (layout.sheet_of == number) & (seen > 0)
        eta, weight = beta @ layout.x[own].T, seen[own] / max(seen[own].sum(), 1)
        value = logit(rates[:, number]) - eta @ weight
        for _ in range(100 if own.any() else 0):
            p = expit(value[:, None] + eta)
            step = (rates[:, number] - p @ weight) / ((p * (1 - p)) @ weight + 1e-300)
            value += step.clip(-1, 1)
            if np.abs(step).max() < 1e-8:
                break
        found[:, number] = value if own.any() else logit(sheet.nominal)
    return found


def from_posterior(layout: Layout, design: Design, draws: Draws) -> Coefficients:
    sheet = design.cell_mode[design.cell][:, None] == np.arange(len(layout.sheets))
    weight = sheet * design.n[:, None] / (design.n @ sheet).clip(1)
    rates = np.sum(
        [design.fitted_heps(draws, rows) @ weight[rows] for rows in design.row_chunks()], axis=0
    )
    free = design.average_effects(draws) if design.covariates else np.zeros((len(rates), 0))
    beta = in_order(layout, free)
    nominal = nominal_logits(layout, design.n, beta, rates.clip(1e-15, 1 - 1e-12))
    if "crew" in design.groups or design.work_groups:
        # The figure is that of the observed crews and scenarios, and its doubt that of new ones.
        new = nominal_logits(layout, design.n, beta, _for_new_groups(layout, design, draws, weight))
        # Draw by draw the multipliers cancel, so putting them in order cannot move the rate.
        nominal = new - (new - nominal).mean(axis=0)
    between, own = draws["sd_task"] if several_tasks(design) else None, draws.get("sd_effect_task")
    spreads = None if own is None else np.sqrt((own**2).mean(axis=0))
    x = design.covariates
    misfit = np.median(draws["sd_misfit"]) * x.misfit_scale if x else None
    return Coefficients(
        nominal, beta, free, {}, task_spread=between, slot_spreads=spreads, misfit=misfit
    )


def _for_new_groups(layout: Layout, design: Design, draws: Draws, weight: np.ndarray) -> np.ndarray:
    """Draws by worksheets of the error rate over all crews and scenarios.

    `weight` is rows by worksheets. Rows of one cell and one context have the same rate.
    """
    alike = np.column_stack([design.cell, layout.of_row])
    _, first, kind = np.unique(alike, axis=0, return_index=True, return_inverse=True)
    summed = np.zeros_like(weight)
    np.add.at(summed, first[kind.ravel()], weight)
    spread = design.combined_sd(draws)
    parts = [
        logit_normal_mean(design.linear_predictor(draws, rows), spread[:, design.cell[rows]])
        @ summed[rows]
        for rows in design.row_chunks(first)
    ]
    return np.asarray(np.sum(parts, axis=0).clip(1e-15, 1 - 1e-12))


def several_tasks(design: Design) -> bool:
    """Whether some worksheet has data on two task types or more."""
    observed = design.cell_mode[design.cell_sums(design.n) > 0]
    return len(observed) > len(set(observed))


def symmetric_normal(random: np.random.Generator, draws: int, columns: int) -> np.ndarray:
    """Standard normal draws whose median is exactly 0."""
    half = random.standard_normal((draws // 2, columns))
    return np.vstack([half, -half, np.zeros((draws % 2, columns))])
