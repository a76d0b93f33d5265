"""Confidence limits for a rate."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from hurex.names import pick
from hurex.stats.cells import tails

AUTO, CLUSTERED, JEFFREYS, EXACT = "auto", "clustered", "jeffreys", "exact"
INTERVALS = (AUTO, CLUSTERED, JEFFREYS, EXACT)


def prior_errors(share: ArrayLike, design_effect: ArrayLike) -> np.ndarray:
    """What is added to the errors, once they are divided by the design effect.

    A small sample tends to miss the few crews that err most. So as the design effect grows, the
    upper half moves from Jeffreys to the Clopper-Pearson limit that Korn and Graubard use.
    """
    return np.where(np.asarray(share) > 0.5, 1 - 0.5 / np.asarray(design_effect, float), 0.5)


def percentile(
    share: ArrayLike, errors: ArrayLike, opportunities: ArrayLike, design_effect: ArrayLike = 1.0
) -> np.ndarray:
    """Of the Jeffreys distribution for the counts divided by the design effect."""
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
    """Equal-tailed limits. At 0 of N and N of N the open end is 0 or 1 (Brown et al. 2001)."""
    low, high = tails(level)
    e, s = np.asarray(errors, float), np.asarray(opportunities - errors, float)
    if pick(method, INTERVALS, "interval") == EXACT:
        lower, upper = betaincinv(e, s + 1, low), betaincinv(e + 1, s, high)
    else:
        lower, upper = (percentile(tail, e, e + s, design_effect) for tail in (low, high))
    lower, upper = np.where(e == 0, 0.0, lower), np.where(s == 0, 1.0, upper)
    return np.where(e + s > 0, lower, np.nan), np.where(e + s > 0, upper, np.nan)
