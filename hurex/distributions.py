"""The beta or lognormal that has a given mean and 95% point.

A PSA tool takes a distribution's mean as the probability, so the mean is always kept. `shares` are
cumulative probabilities, and the 95% point is the percentile at the share 0.95.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

UPPER = 0.95
_LEAST_SHAPE = 0.02
"""A beta with a smaller shape parameter has its 95% point under its mean."""
_TOLERANCE = 1e-4
"""A 95% point is met if its log is so near."""
_MOST_LOST = 0.02
"""The share of a lognormal's mean that may lie beyond 1, where a PSA tool cuts it off."""


@dataclass(frozen=True)
class Beta:
    """The beta distribution with the shape parameters a and b."""

    a: float
    b: float

    def percentiles(self, shares: np.ndarray) -> np.ndarray:
        """The values at these cumulative probabilities."""
        return np.asarray(betaincinv(self.a, self.b, shares))


@dataclass(frozen=True)
class Lognormal:
    """A lognormal distribution, by its mean and the standard deviation of its log."""

    mean: float
    sigma: float

    @classmethod
    def with_error_factor(cls, mean: float, error_factor: float) -> Lognormal:
        """The lognormal with this mean, whose 95% point is `error_factor` times its median."""
        return cls(mean, float(np.log(error_factor) / ndtri(UPPER)))

    @property
    def error_factor(self) -> float:
        """The 95% point over the median, exp(1.645 σ)."""
        return float(np.exp(self.sigma * ndtri(UPPER)))

    def uncut(self, shares: np.ndarray) -> np.ndarray:
        """The values at these cumulative probabilities, mean exp(σ z - σ² / 2). They may pass 1."""
        return np.asarray(self.mean * np.exp(self.sigma * ndtri(shares) - self.sigma**2 / 2))

    def percentiles(self, shares: np.ndarray) -> np.ndarray:
        """The values at these cumulative probabilities, cut at 1 as a probability is."""
        return np.asarray(np.minimum(self.uncut(shares), 1))

    def mean_lost_above_one(self) -> float:
        """The share of the mean that is lost if values are cut at 1.

        E[max(X - 1, 0)] / E[X] = Φ(z + σ/2) - Φ(z - σ/2) / mean,  with z = log(mean) / σ
        """
        z = np.log(self.mean) / self.sigma
        return float(ndtr(z + self.sigma / 2) - ndtr(z - self.sigma / 2) / self.mean)


Distribution = Beta | Lognormal


def upper_point(distribution: Distribution) -> float:
    """A distribution's 95% point."""
    return float(distribution.percentiles(np.array(UPPER)))


def best_fit(mean: float, upper: float, others: Mapping[float, float]) -> Distribution:
    """The beta or lognormal with this mean, and with `upper` as its 95% point.

    Up to two betas and two lognormals have both. Of those, the one nearest to the `others` is
    taken, by least squares in logs. `others` has further percentiles, above 0, by their shares.

    A lognormal's 95% point is at most 3.9 times its mean, and a beta's at most 5.8 times. If
    `upper` is beyond that, the mean is kept, and the 95% point comes as near as it can.
    """
    from scipy.optimize import brentq

    def gap(distribution: Distribution) -> float:
        """The log of the distribution's 95% point over the one that is wanted."""
        return float(np.log(max(upper_point(distribution), 1e-300) / upper))

    def misfit(distribution: Distribution) -> tuple[float, float]:
        """A sort key: the gap at the 95% point, and then the distance from the `others`.

        All gaps within `_TOLERANCE` count as equal, so that the distance decides among them.
        """
        percentiles = distribution.percentiles(np.array(list(others))).clip(1e-300)
        distance = (np.log(percentiles / list(others.values())) ** 2).sum()
        return max(abs(gap(distribution)), _TOLERANCE), float(distance)

    def beta_of_size(size: float) -> Beta:
        """The beta with this mean, and a + b = size."""
        return Beta(mean * size, (1 - mean) * size)

    least_size = _LEAST_SHAPE / min(mean, 1 - mean)
    candidates = list(_candidates(beta_of_size, least_size, 1e12 * least_size, gap))
    # With no other percentile, a lognormal would say much about a lower tail that is unknown.
    if others:
        largest_sigma = brentq(
            lambda sigma: Lognormal(mean, sigma).mean_lost_above_one() - _MOST_LOST, 1e-9, 40
        )
        candidates += _candidates(lambda sigma: Lognormal(mean, sigma), 1e-9, largest_sigma, gap)
    return min(candidates, key=misfit)


def _candidates(
    family: Callable[[float], Distribution],
    low: float,
    high: float,
    gap: Callable[[Distribution], float],
) -> Iterator[Distribution]:
    """Yields the two members of a family whose 95% points come nearest to the wanted one.

    `family` makes a distribution from a parameter of spread, which runs from `low` to `high`. `gap`
    is the log of a distribution's 95% point over the wanted one. As a distribution widens about its
    mean, its 95% point rises to one peak and then falls. So each side of the peak has at most one
    root of `gap`. A side with no root gives whichever of its two ends is nearer.
    """
    from scipy.optimize import brentq, minimize_scalar

    def gap_at(log_parameter: float) -> float:
        return gap(family(float(np.exp(log_parameter))))

    grid = np.linspace(np.log(low), np.log(high), 30)
    highest = int(np.argmax([gap_at(x) for x in grid]))
    neighbours = grid[max(highest - 1, 0)], grid[min(highest + 1, len(grid) - 1)]
    peak = minimize_scalar(lambda x: -gap_at(x), bounds=neighbours).x
    # A wanted 95% point of 1 is only ever approached, so the gap may not reach 0. The search then
    # aims just below 0, within the tolerance.
    just_below = -_TOLERANCE / 2
    for end in (grid[0], grid[-1]):
        nearest = min(end, peak, key=lambda x: abs(gap_at(x)))
        if (gap_at(end) - just_below) * (gap_at(peak) - just_below) < 0:
            crosses_zero = gap_at(end) * gap_at(peak) < 0
            aim = 0 if crosses_zero else just_below
            nearest = brentq(lambda x, aim=aim: gap_at(x) - aim, end, peak)
        yield family(float(np.exp(nearest)))
