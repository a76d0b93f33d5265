"""Distributions of a HEP as densities of its log odds, and their updating by counts."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, expit, log_expit, log_ndtr, logit, logsumexp, ndtri

_BASE_GRID = np.concatenate(
    [-np.geomspace(700, 25, 400), np.arange(-25, 12, 0.01), np.geomspace(12, 700, 200)]
)


@dataclass(frozen=True, eq=False)
class Density:
    """A density of the log odds x, whose logarithm is `log(x)`.

    It is sharpest about `centre`, on the scale of `width`.
    """

    log: Callable[[np.ndarray], np.ndarray]
    centre: float
    width: float

    def nodes(self) -> np.ndarray:
        """The log odds that a grid needs to resolve this density."""
        return self.centre + self.width * np.linspace(-10, 10, 1001)


def log_likelihood(x: np.ndarray, errors: float, n: float) -> np.ndarray:
    """The binomial log likelihood at the log odds `x`, without its constant."""
    return np.asarray(errors * log_expit(x) + (n - errors) * log_expit(-x))


def beta(a: float, b: float) -> Density:
    """The density of the log odds of a HEP that is Beta(a, b)."""
    width = min(math.sqrt(1 / a + 1 / b), 1)
    return Density(lambda x: log_likelihood(x, a, a + b) - betaln(a, b), math.log(a / b), width)


def lognormal(mean: float, error_factor: float) -> Density:
    """The density of the log odds of a lognormal HEP, which is cut off at 1."""
    sigma = math.log(error_factor) / ndtri(0.95)
    mu = math.log(mean) - sigma**2 / 2
    constant = math.log(sigma * math.sqrt(2 * math.pi)) + log_ndtr(-mu / sigma)

    def log(x: np.ndarray) -> np.ndarray:
        return np.asarray(log_expit(-x) - ((log_expit(x) - mu) / sigma) ** 2 / 2 - constant)

    return Density(log, float(logit(math.exp(mu))), sigma)


def vague(mean: float) -> Density:
    """A prior with this mean m, whose tails are so heavy that a little evidence outweighs it.

    Below m its density is the Jeffreys prior's, 1 / (2 √(p m)), whose mean is m / 3. Above m it is
    even in log p, with a mean of (1 - m) / log(1 / m). Their shares make the whole mean m.
    """
    span = -math.log(mean)
    above = (2 * mean / 3) / ((1 - mean) / span - mean / 3)

    def log(x: np.ndarray) -> np.ndarray:
        log_p = log_expit(x)
        low = math.log((1 - above) / 2) + (log_p + span) / 2
        # log(1 - p) is the rest of the change from p to the log odds.
        return np.asarray(np.where(log_p < -span, low, math.log(above / span)) + log_expit(-x))

    # The nodes crowd about the step, so that the grid keeps the mean.
    return Density(log, float(logit(mean)), 0.002)


@dataclass(frozen=True, eq=False)
class GridDistribution:
    """A HEP's distribution on a grid: each of the log odds `x` has one of `weights`, which sum to
    1.
    """

    x: np.ndarray
    weights: np.ndarray

    @property
    def mean(self) -> float:
        """The mean of the HEP."""
        return float(self.weights @ expit(self.x))

    @property
    def worth(self) -> float:
        """What the distribution is worth in opportunities: α + β of the beta with its mean and
        variance.
        """
        variance = self.weights @ (expit(self.x) - self.mean) ** 2
        return float(self.mean * (1 - self.mean) / variance - 1)

    def percentiles(self, shares: Sequence[float]) -> np.ndarray:
        """The HEPs below which these `shares` of the distribution lie."""
        # The grid is uneven, so the part of a node's weight that lies above it varies.
        above = np.diff(self.x, append=self.x[-1]) / (2 * np.gradient(self.x))
        below = self.weights.cumsum() - self.weights * above
        return np.asarray(expit(np.interp(shares, below, self.x)))

    def chance_of(self, errors: float, n: float) -> float:
        """The predictive chance of `errors` or more in `n`, or of so many or fewer, whichever is
        less.
        """
        p = expit(self.x)
        more = self.weights @ betainc(errors, n - errors + 1, p) if errors else 1.0
        fewer = self.weights @ betainc(n - errors, errors + 1, 1 - p) if errors < n else 1.0
        return float(min(more, fewer))


class Updated(NamedTuple):
    """A posterior."""

    law: GridDistribution
    shares: np.ndarray
    """The posterior weight of each part of the prior."""


def updated(
    parts: Mapping[Density, float],
    errors: float = 0,
    n: float = 0,
    likelihood: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Updated:
    """The posterior after `errors` in `n`, by quadrature; with no counts, the prior on a grid.

    The prior is a mixture of `parts`, each with its weight. `likelihood` is a log likelihood of the
    log odds, which replaces the binomial one.
    """
    sharp = [*parts, beta(errors + 0.5, n - errors + 0.5)]
    x = np.unique(np.concatenate([_BASE_GRID, *(each.nodes() for each in sharp)]))
    base = (likelihood(x) if likelihood else log_likelihood(x, errors, n)) + np.log(np.gradient(x))
    logs = np.array([math.log(weight) + part.log(x) + base for part, weight in parts.items()])
    weights = np.exp(logs - logsumexp(logs))
    return Updated(GridDistribution(x, weights.sum(axis=0)), weights.sum(axis=1))
