"""An uncertain chance, and the time available that it is judged at."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hurex.stats.cells import tails

SHARES = (np.arange(2_000) + 0.5) / 2_000
"""Evenly spaced probabilities, at which a distribution's quantiles are kept."""
_NODES = 40


class Chance(NamedTuple):
    """An estimated probability with its limits."""

    value: float
    lower: float
    upper: float
    points: np.ndarray
    """Its distribution, as the quantiles at `SHARES`."""
    design_effect: float


class Available(NamedTuple):
    """The time available, as a lognormal's 5% and 95% points. They are equal if it is known."""

    least: float
    most: float

    @property
    def median(self) -> float:
        """The median of the time available."""
        return math.sqrt(self.least * self.most) if self.uncertain else self.least

    @property
    def uncertain(self) -> bool:
        """Whether it is a range, and not one time."""
        return self.least < self.most

    def times(self) -> np.ndarray:
        """Equally likely times that stand for the distribution; one, if the time is known."""
        if not self.uncertain:
            return np.array([self.least])
        sigma = math.log(self.most / self.least) / (2 * ndtri(0.95))
        return np.asarray(self.median * np.exp(sigma * ndtri((np.arange(_NODES) + 0.5) / _NODES)))


def averaged(chances: Sequence[Chance], level: float) -> Chance:
    """The mean of the `chances` of being late, one for each equally likely time available.

    Its distribution is the mixture of theirs, so its interval at the confidence `level` includes
    the uncertainty of the time available. The interval is widened, if need be, to reach the means
    of their own limits.
    """
    if len(chances) == 1:
        return chances[0]
    points = np.quantile([each.points for each in chances], SHARES)
    lower, upper = np.interp(tails(level), SHARES, points)
    value, mean_lower, mean_upper = np.mean(
        [(chance.value, chance.lower, chance.upper) for chance in chances], axis=0
    )
    effect = max(each.design_effect for each in chances)
    return Chance(value, min(lower, mean_lower), max(upper, mean_upper), points, effect)
