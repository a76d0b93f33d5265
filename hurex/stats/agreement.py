"""How far two observers agree on which steps were errors: Cohen's kappa, with limits over runs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from hurex.stats import MIN_CREWS
from hurex.stats.cells import tails
from hurex.stats.clusters import Counts, design_effects
from hurex.stats.structure import Structure

_GRID = 4001


class Agreement(NamedTuple):
    """Two observers' agreement, with the limits of kappa and the design effect behind them."""

    positive_agreement: float
    """Of the errors that one observer marks, the share that the other marks too."""
    kappa: float
    lower: float
    upper: float
    design_effect: float


def agreement(counts: np.ndarray, level: float) -> Agreement:
    """Cohen's kappa with limits at the confidence `level`, allowing for differences between runs.

    `counts` is (runs, 4): the steps that both, only the first, only the second and neither marked
    as errors. With no error at all, or no success, agreement cannot be told from chance, and kappa
    is NaN. The limits come from the counts divided by the design effect.
    """
    from statsmodels.stats.inter_rater import cohens_kappa

    both, first, second, neither = total = counts.sum(axis=0)
    marked = 2 * both + first + second
    positive = 2 * both / marked if marked else math.nan
    if not 0 < marked < 2 * total.sum():
        return Agreement(positive, math.nan, math.nan, math.nan, 1.0)
    with np.errstate(all="ignore"):
        fitted = cohens_kappa(np.array([[both, first], [second, neither]]))
    effect = _design_effect(counts, fitted.var_kappa, level)
    lower, upper = _limits(total / effect, level)
    kappa = float(fitted.kappa)
    return Agreement(positive, kappa, min(lower, kappa), max(upper, kappa), effect)


def _design_effect(counts: np.ndarray, independent_variance: float, level: float) -> float:
    """The factor by which differences between runs inflate the variance of kappa.

    It is the larger of two: the design effect of the rate of disagreement, and kappa's
    delete-one-run jackknife variance over its variance with independent steps, times (t / z)² at
    the confidence `level`. The second needs `MIN_CREWS` runs, and is at most the mean steps in a
    run. `counts` is (runs, 4): the steps that both, only the first, only the second and neither
    marked as errors.
    """
    runs, not_recorded = len(counts), np.full(len(counts), -1)
    disagreements = Counts(
        figure=np.zeros(runs, int),  # all runs belong to one rate
        errors=counts[:, 1:3].sum(axis=1),
        n=counts.sum(axis=1),
        structure=Structure(crew=not_recorded, record=np.arange(runs), scenario=not_recorded),
    )
    effect = float(design_effects(disagreements, size=1, level=level).design_effect[0])
    if runs < MIN_CREWS or not independent_variance > 0:
        return effect
    # κ = 2 (a d - b c) / ((a + b)(b + d) + (a + c)(c + d)), without each run in turn.
    a, b, c, d = (counts.sum(axis=0) - counts).T
    chance = (a + b) * (b + d) + (a + c) * (c + d)
    kappas = np.divide(2 * (a * d - b * c), chance, out=np.zeros(runs), where=chance > 0)
    tail = tails(level).upper
    jackknife_effect = (
        (runs - 1)
        * kappas.var()
        / independent_variance
        * (stdtrit(runs - 1, tail) / ndtri(tail)) ** 2
    )
    return max(effect, min(float(jackknife_effect), counts.sum() / runs))


def _limits(total: np.ndarray, level: float) -> tuple[float, float]:
    """Donner and Eliasziw's (1992) limits: the range of κ whose χ² against `total` is at most z².

    `total` has the steps that both, only the first, only the second and neither marked as errors.
    With p the share of errors and q = 1 - p, both, one and neither mark a step with the chances

        p² + pqκ,   2pq (1 - κ),   q² + pqκ

    Unlike ± z se, this holds with few errors. κ is searched on a grid.
    """
    both, first, second, neither = total
    n, observed = total.sum(), np.array([both, first + second, neither])
    p = (2 * both + first + second) / (2 * n)
    q = 1 - p
    kappas = np.linspace(-min(p / q, q / p), 1, _GRID)
    shared = p * q * kappas
    expected = n * np.column_stack([p**2 + shared, 2 * (p * q - shared), q**2 + shared]).clip(1e-15)
    chi_square = ((observed - expected) ** 2 / expected).sum(axis=1)
    inside = kappas[chi_square <= max(ndtri(tails(level).upper) ** 2, chi_square.min())]
    return float(inside[0]), float(inside[-1])
