"""Confidence limits for a rate."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from hurex.stats.cells import tails

AUTO, CLUSTERED, JEFFREYS, EXACT = "auto", "clustered", "jeffreys", "exact"


def prior_errors(share: ArrayLike, design_effect: ArrayLike) -> np.ndarray:
    """What is added to the errors, once they are divided by the design effect.

    A small sample tends to miss the few crews that err most. So as the design effect grows, the
    upper half moves from Jeffreys to the Clopper-Pearson limit that Korn and Graubard use.
    """
    return np.where(np.asarray(share) > 0.5, 1 - 0.5 / np.asarray(design_effect, float), 0.5)


def percentile(
    share: ArrayLike, errors: ArrayLike, opportunities: ArrayLike, design_effect: ArrayLike = 1.0
) -> np.ndarray:
    """The point below which `share` of the Jeffreys posterior lies, for counts over the design
    effect.

    That is Beta(E/D + a, (N - E)/D + 1 - a), with a from `prior_errors`.
    """
    share, d = np.asarray(share), np.asarray(design_effect, float)
    e, n = np.asarray(errors, float) / d, np.asarray(opportunities, float) / d
    shift = prior_errors(share, d)
    return np.asarray(betaincinv(e + shift, n - e + 1 - shift, share))


def bounds(
    errors: np.ndarray,
    opportunities: np.ndarray,
    level: float,
    method: str = JEFFREYS,
    design_effect: ArrayLike = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limits of each rate, equal-tailed. With no opportunities they are NaN.

    They are Clopper and Pearson's if `method` is `EXACT`, and otherwise from `percentile`. At 0 of
    N and N of N the open end is 0 or 1 (Brown et al. 2001).
    """
    low, high = tails(level)
    failures, successes = np.asarray(errors, float), np.asarray(opportunities - errors, float)
    if method == EXACT:
        lower, upper = (
            betaincinv(failures, successes + 1, low),
            betaincinv(failures + 1, successes, high),
        )
    else:
        lower, upper = (
            percentile(tail, failures, failures + successes, design_effect) for tail in (low, high)
        )
    lower, upper = np.where(failures == 0, 0.0, lower), np.where(successes == 0, 1.0, upper)
    return np.where(failures + successes > 0, lower, np.nan), np.where(
        failures + successes > 0, upper, np.nan
    )
