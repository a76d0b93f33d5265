"""The beta or lognormal that has a given mean, and comes nearest to given percentiles."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

_LEAST_SHAPE = 0.2
"""A beta with less has its median ten times under its mean, which no interval asks for."""
_MOST_LOST = 0.02
"""The share of a lognormal's mean that may lie beyond 1, where a PSA tool cuts it off."""


@dataclass(frozen=True)
class Beta:
    a: float
    b: float

    def percentiles(self, shares: np.ndarray) -> np.ndarray:
        return np.asarray(betaincinv(self.a, self.b, shares))


@dataclass(frozen=True)
class Lognormal:
    mean: float
    sigma: float

    @property
    def error_factor(self) -> float:
        return float(np.exp(self.sigma * ndtri(0.95)))

    def uncut(self, shares: np.ndarray) -> np.ndarray:
        return np.asarray(self.mean * np.exp(self.sigma * ndtri(shares) - self.sigma**2 / 2))

    def percentiles(self, shares: np.ndarray) -> np.ndarray:
        return np.asarray(np.minimum(self.uncut(shares), 1))

    def lost(self) -> float:
        z = np.log(self.mean) / self.sigma
        return float(ndtr(z + self.sigma / 2) - ndtr(z - self.sigma / 2) / self.mean)


Distribution = Beta | Lognormal


def misfit(distribution: Distribution, percentiles: Mapping[float, float]) -> np.ndarray:
    """The log of each of the distribution's percentiles over the wanted one."""
    found = distribution.percentiles(np.array(list(percentiles)))
    return np.asarray(np.log(found.clip(1e-300) / list(percentiles.values())))


def best_fit(mean: float, percentiles: Mapping[float, float]) -> Distribution:
    """By least squares in logs. `percentiles` maps shares, such as 0.95, to values above 0."""
    from scipy.optimize import brentq, minimize_scalar

    # The two limits together count as much as the median.
    weights = np.array([2.0 if share == 0.5 else 1.0 for share in percentiles])

    def distance(distribution: Distribution) -> float:
        return float(weights @ misfit(distribution, percentiles) ** 2)

    def best(family: Callable[[float], Distribution], low: float, high: float) -> Distribution:
        def loss(log: float) -> float:
            return distance(family(float(np.exp(log))))

        # A percentile can be met twice, once far out, so a grid finds the valley first.
        grid = np.linspace(np.log(low), np.log(high), 40)
        place = int(np.argmin([loss(log) for log in grid]))
        bounds = grid[max(place - 1, 0)], grid[min(place + 1, len(grid) - 1)]
        return family(float(np.exp(minimize_scalar(loss, bounds=bounds).x)))

    least = _LEAST_SHAPE / min(mean, 1 - mean)
    options = [best(lambda size: Beta(mean * size, (1 - mean) * size), least, 1e10 * least)]
    # With one percentile, a lognormal could meet it only by saying much about the others.
    if len(percentiles) > 1:
        widest = brentq(lambda sigma: Lognormal(mean, sigma).lost() - _MOST_LOST, 1e-6, 40)
        options.append(best(lambda sigma: Lognormal(mean, sigma), 1e-6, widest))
    return min(options, key=distance)
