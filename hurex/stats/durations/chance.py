"""An uncertain chance, and the time available that it is judged at."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hurex.stats.cells import tails

SHARES = (np.arange(2_000) + 0.5) / 2_000
_NODES = 40


class Chance(NamedTuple):
    """An estimated probability with its limits."""

    value: float
    lower: float
    upper: float
    points: np.ndarray
    """Its distribution: the values at `SHARES`."""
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
    """The mean of the chances at equally likely times available.

    Its interval holds the uncertainty of that time too.
    """
    if len(chances) == 1:
        return chances[0]
    points = np.quantile([each.points for each in chances], SHARES)
    lower, upper = np.interp(tails(level), SHARES, points)
    value, least, most = np.mean(
        [(chance.value, chance.lower, chance.upper) for chance in chances], axis=0
    )
    effect = max(each.design_effect for each in chances)
    return Chance(value, min(lower, least), max(upper, most), points, effect)
