"""From other plants' counts to a prior for this one.

A plant's log odds are normal about those of the fleet. So even a million opportunities at one plant
say only so much about the next.

A cell is one task type with one error mode. An `Evidence` is one plant's `errors` in `n`
opportunities in a cell, and its `log(x)` is their log likelihood at the log odds x.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from hurex.stats.updating.densities import Density, log_likelihood
from hurex.stats.updating.evidence import Evidence

DEFAULT_SPREAD = 0.7
"""The sd of plants' log odds: two thirds of plants lie within a factor of 2 of the typical one."""
_STEP = 0.04
_LOG_ODDS = np.arange(-26, 12, _STEP)
_SPREADS = np.linspace(0.1, 2.9, 15)
_SPREAD_SCALE = 1.0
"""The scale of the spread's half-normal prior, whose median is near the default."""


class Widened(NamedTuple):
    """Each cell's prior for a new plant, and the spread between plants that went into it."""

    priors: list[Density]
    spread: float
    """As given, or its posterior mean."""


def _kernel(spread: float) -> np.ndarray:
    """The matrix that convolves a function on `_LOG_ODDS` with a normal of this sd."""
    from scipy.linalg import toeplitz

    # One side of the normal curve, from its peak of 1 outwards.
    column = np.exp(-(((_LOG_ODDS - _LOG_ODDS[0]) / max(spread, 1e-6)) ** 2) / 2)
    # Far tails would be denormal numbers, which are slow to multiply.
    trimmed = np.where(column < 1e-100, 0, column)
    sum_of_both_sides = 2 * column.sum() - 1
    return np.asarray(toeplitz(trimmed / sum_of_both_sides))


def widened(cells: Sequence[Sequence[Evidence]], spread: float | None) -> Widened:
    """Each cell's predictive distribution for a new plant, which is that plant's prior.

        plant's log odds ~ Normal(fleet's log odds, spread²)

    `cells` has, for each cell, the evidence of each plant. If `spread` is None, all cells share one
    unknown spread, which is integrated out over `_SPREADS`.
    """
    # The plants of a cell share the half error and half success of the Jeffreys prior.
    logs = np.array(
        [
            plant.log(_LOG_ODDS) + log_likelihood(_LOG_ODDS, errors=0.5, n=1) / len(cell)
            for cell in cells
            for plant in cell
        ]
    )
    # (plants of all cells, grid), scaled to a peak of 1. The clip keeps each value above 1e-100.
    likelihoods = np.exp((logs - logs.max(axis=1, keepdims=True)).clip(-230))
    first_plant_of_cell = np.cumsum([0, *(len(cell) for cell in cells[:-1])])
    spreads = _SPREADS if spread is None else np.array([spread])
    log_posterior = -((spreads / _SPREAD_SCALE) ** 2) / 2  # starts as the half-normal log prior
    predictive = []
    for index, kernel in enumerate(map(_kernel, spreads)):
        # The likelihood of the fleet's log odds, (cells, grid): the product over a cell's plants.
        log_fleet = np.add.reduceat(np.log(likelihoods @ kernel), first_plant_of_cell)
        peak = log_fleet.max(axis=1, keepdims=True)
        fleet = np.exp((log_fleet - peak).clip(-230))
        log_marginal_of_cell = peak[:, 0] + np.log(fleet.sum(axis=1))
        log_posterior[index] += log_marginal_of_cell.sum()
        fleet_posterior = fleet / fleet.sum(axis=1, keepdims=True)
        predictive.append(fleet_posterior @ kernel)
    spread_weights = np.exp(log_posterior - log_posterior.max())
    spread_weights /= spread_weights.sum()
    densities = np.tensordot(spread_weights, predictive, 1) / _STEP
    return Widened(list(map(_interpolated_density, densities)), float(spread_weights @ spreads))


def _interpolated_density(values: np.ndarray) -> Density:
    """The density that has these `values` at `_LOG_ODDS`, and is 0 outside that grid."""

    def log(x: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(x, _LOG_ODDS, np.log(values), left=-np.inf, right=-np.inf))

    return Density(log, centre=float(_LOG_ODDS[values.argmax()]), width=1.0)


def between_plants(cell: Sequence[Evidence]) -> dict[str, float]:
    """Pearson's χ² between one cell's plants, and the beta that empirical Bayes fits to them.

    The keys are `plants` (their number), `chi_square`, `alpha` and `beta`. Figures that the counts
    cannot give are left out.
    """
    from scipy.optimize import minimize

    errors, n = np.array([(plant.errors, plant.n) for plant in cell]).T
    p = errors.sum() / n.sum()
    if len(n) < 2 or not 0 < p < 1:
        return {"plants": len(n)}
    figures = {"plants": len(n), "chi_square": ((errors - n * p) ** 2 / (n * p * (1 - p))).sum()}

    def loss(logs: np.ndarray) -> float:
        """Minus the beta-binomial log likelihood, at (log a, log b)."""
        a, b = np.exp(logs)
        return float(-(betaln(errors + a, n - errors + b) - betaln(a, b)).sum())

    # Plants that differ no more than chance have no finite best beta.
    if figures["chi_square"] > len(n):
        best = minimize(
            loss, np.log([1, (1 - p) / p]), method="Nelder-Mead", bounds=[(-10, 20)] * 2
        )
        figures["alpha"], figures["beta"] = np.exp(best.x)
    return figures
