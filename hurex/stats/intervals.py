"""Confidence limits for a rate.

E is the errors, N the opportunities, and D the design effect: the factor by which differences
between crews and scenarios inflate the rate's variance. `level` is the confidence level.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from hurex.stats.cells import tails

AUTO, CLUSTERED, JEFFREYS, EXACT = "auto", "clustered", "jeffreys", "exact"


def prior_errors(share: ArrayLike, design_effect: ArrayLike) -> np.ndarray:
    """The prior's pseudo-count a in Beta(E/D + a, (N - E)/D + 1 - a), for the quantile `share`.

    It is Jeffreys' 1/2 up to the median, and 1 - 1/(2D) above. A small sample tends to miss the few
    crews that err most, so as D grows the upper limit moves from Jeffreys' towards the
    Clopper-Pearson limit (a = 1) that Korn and Graubard (1998) use.
    """
    return np.where(np.asarray(share) > 0.5, 1 - 0.5 / np.asarray(design_effect, float), 0.5)


def percentile(
    share: ArrayLike, errors: ArrayLike, opportunities: ArrayLike, design_effect: ArrayLike = 1.0
) -> np.ndarray:
    """The quantile `share` (0 to 1) of a rate's Jeffreys posterior, with the counts divided by D.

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
    has_data = failures + successes > 0
    return np.where(has_data, lower, np.nan), np.where(has_data, upper, np.nan)
