"""From other plants' counts to a prior for this one.

A plant's log odds are normal about those of the fleet. So even a million opportunities at one plant
say only so much about the next.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from hurex.stats.updating.densities import Density, log_likelihood
from hurex.stats.updating.evidence import Evidence

DEFAULT_SPREAD = 0.7
"""Of the log odds: two thirds of plants lie within a factor of 2 of the typical one."""
_STEP = 0.04
_LOG_ODDS = np.arange(-26, 12, _STEP)
_SPREADS = np.linspace(0.1, 2.9, 15)
_SPREAD_SCALE = 1.0
"""Of its half-normal prior, whose median is near the default."""


class Widened(NamedTuple):
    """Each cell's prior for a new plant, and the spread between plants that went into it."""

    priors: list[Density]
    spread: float
    """As given, or its posterior mean."""


def _kernel(spread: float) -> np.ndarray:
    """The matrix that convolves a function on `_LOG_ODDS` with a normal of this sd."""
    from scipy.linalg import toeplitz

    column = np.exp(-(((_LOG_ODDS - _LOG_ODDS[0]) / max(spread, 1e-6)) ** 2) / 2)
    # Far tails would be denormal numbers, which are slow to multiply.
    return np.asarray(toeplitz(np.where(column < 1e-100, 0, column) / (2 * column.sum() - 1)))


def widened(cells: Sequence[Sequence[Evidence]], spread: float | None) -> Widened:
    """Each cell's predictive distribution for a new plant. A cell is a list of each plant's
    evidence.

        plant's log odds ~ Normal(fleet's log odds, spread²)

    With no `spread`, one is estimated for all the cells, and integrated out.
    """
    # The plants of a cell share the half error and half success of the Jeffreys prior.
    logs = np.array(
        [
            plant.log(_LOG_ODDS) + log_likelihood(_LOG_ODDS, 0.5, 1) / len(cell)
            for cell in cells
            for plant in cell
        ]
    )
    likelihoods = np.exp((logs - logs.max(axis=1, keepdims=True)).clip(-230))
    starts = np.cumsum([0, *(len(cell) for cell in cells[:-1])])
    spreads = _SPREADS if spread is None else np.array([spread])
    log_posterior, predictive = -((spreads / _SPREAD_SCALE) ** 2) / 2, []
    for index, kernel in enumerate(map(_kernel, spreads)):
        fleet = np.add.reduceat(np.log(likelihoods @ kernel), starts)
        peak = fleet.max(axis=1, keepdims=True)
        fleet = np.exp((fleet - peak).clip(-230))
        log_posterior[index] += (peak[:, 0] + np.log(fleet.sum(axis=1))).sum()
        predictive.append(fleet / fleet.sum(axis=1, keepdims=True) @ kernel)
    shares = np.exp(log_posterior - log_posterior.max())
    shares /= shares.sum()
    densities = np.tensordot(shares, predictive, 1) / _STEP
    return Widened(list(map(_interpolated_density, densities)), float(shares @ spreads))


def _interpolated_density(values: np.ndarray) -> Density:
    def log(x: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(x, _LOG_ODDS, np.log(values), left=-np.inf, right=-np.inf))

    return Density(log, centre=float(_LOG_ODDS[values.argmax()]), width=1.0)


def between_plants(cell: Sequence[Evidence]) -> dict[str, float]:
    """Pearson's χ² between one cell's plants, and the beta that empirical Bayes fits to them."""
    from scipy.optimize import minimize

    errors, n = np.array([(plant.errors, plant.n) for plant in cell]).T
    p = errors.sum() / n.sum()
    if len(n) < 2 or not 0 < p < 1:
        return {"plants": len(n)}
    figures = {"plants": len(n), "chi_square": ((errors - n * p) ** 2 / (n * p * (1 - p))).sum()}

    def loss(logs: np.ndarray) -> float:
        a, b = np.exp(logs)
        return float(-(betaln(errors + a, n - errors + b) - betaln(a, b)).sum())

    # Plants that differ no more than chance have no finite best beta.
    if figures["chi_square"] > len(n):
        best = minimize(
            loss, np.log([1, (1 - p) / p]), method="Nelder-Mead", bounds=[(-10, 20)] * 2
        )
        figures["alpha"], figures["beta"] = np.exp(best.x)
    return figures
