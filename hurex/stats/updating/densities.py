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
    """The density of the log odds of a lognormal HEP, which is cut off at 1 and renormalised.

    `mean` and `error_factor`, the 95% point over the median, are those before the cut.
    """
    sigma = math.log(error_factor) / ndtri(0.95)
    mu = math.log(mean) - sigma**2 / 2
    constant = math.log(sigma * math.sqrt(2 * math.pi)) + log_ndtr(-mu / sigma)

    def log(x: np.ndarray) -> np.ndarray:
        """The normal log density of log p, plus log(1 - p) for the change to the log odds x."""
        return np.asarray(log_expit(-x) - ((log_expit(x) - mu) / sigma) ** 2 / 2 - constant)

    return Density(log, float(logit(math.exp(mu))), sigma)


def vague(mean: float) -> Density:
    """A prior with this mean m, whose tails are so heavy that a little evidence outweighs it.

    Below m its density is the Jeffreys prior's, 1 / (2 √(p m)), whose mean is m / 3. Above m it is
    even in log p, with a mean of (1 - m) / log(1 / m). Their shares make the whole mean m.
    """
    log_span = -math.log(mean)
    share_above = (2 * mean / 3) / ((1 - mean) / log_span - mean / 3)

    def log(x: np.ndarray) -> np.ndarray:
        """The log density at the log odds x, from whichever of the two parts x lies in."""
        log_p = log_expit(x)
        log_below = math.log((1 - share_above) / 2) + (log_p + log_span) / 2
        # log(1 - p) is the rest of the change from p to the log odds.
        return np.asarray(
            np.where(log_p < -log_span, log_below, math.log(share_above / log_span)) + log_expit(-x)
        )

    # The density jumps at m. The small width crowds the nodes there, so the grid keeps the mean.
    return Density(log, float(logit(mean)), 0.002)


@dataclass(frozen=True, eq=False)
class GridDistribution:
    """A HEP's distribution on a grid of log odds `x`, with `weights` that sum to 1."""

    x: np.ndarray
    weights: np.ndarray

    @property
    def mean(self) -> float:
        """The mean of the HEP."""
        return float(self.weights @ expit(self.x))

    @property
    def worth(self) -> float:
        """Its weight in opportunities: α + β of the beta with the same mean and variance."""
        variance = self.weights @ (expit(self.x) - self.mean) ** 2
        return float(self.mean * (1 - self.mean) / variance - 1)

    def percentiles(self, shares: Sequence[float]) -> np.ndarray:
        """The HEPs below which these `shares` of the distribution lie."""
        # The grid is uneven, so the part of a node's weight that lies above it varies.
        part_above = np.diff(self.x, append=self.x[-1]) / (2 * np.gradient(self.x))
        cdf = self.weights.cumsum() - self.weights * part_above
        return np.asarray(expit(np.interp(shares, cdf, self.x)))

    def chance_of(self, errors: float, n: float) -> float:
        """The smaller predictive tail: P(`errors` or more in `n`), or P(`errors` or fewer)."""
        p = expit(self.x)
        # A binomial tail is an incomplete beta function of p.
        more = self.weights @ betainc(errors, n - errors + 1, p) if errors else 1.0
        fewer = self.weights @ betainc(n - errors, errors + 1, 1 - p) if errors < n else 1.0
        return float(min(more, fewer))


class Updated(NamedTuple):
    """A posterior."""

    law: GridDistribution
    """The posterior distribution of the HEP."""
    shares: np.ndarray
    """The posterior weight of each part of the prior."""


def updated(
    parts: Mapping[Density, float],
    errors: float = 0,
    n: float = 0,
    likelihood: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Updated:
    """The posterior after `errors` in `n`, by quadrature; with no counts, the prior on a grid.

    The prior is a mixture: `parts` maps each density to its weight. `likelihood`, a log likelihood
    of the log odds, replaces the binomial one; the counts then only place the grid.
    """
    # The grid is made fine wherever a part of the prior, or the likelihood, has its peak.
    peaked = [*parts, beta(errors + 0.5, n - errors + 0.5)]
    x = np.unique(np.concatenate([_BASE_GRID, *(each.nodes() for each in peaked)]))
    log_of_data = likelihood(x) if likelihood else log_likelihood(x, errors, n)
    # Each node stands for an interval, whose width is the grid's spacing there.
    log_data_and_width = log_of_data + np.log(np.gradient(x))
    # (parts, nodes)
    log_weights = np.array(
        [math.log(weight) + part.log(x) + log_data_and_width for part, weight in parts.items()]
    )
    weights = np.exp(log_weights - logsumexp(log_weights))
    return Updated(GridDistribution(x, weights.sum(axis=0)), weights.sum(axis=1))
