"""A distribution of HEPs, exact or sampled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hurex.stats.cells import tails


@dataclass(frozen=True, eq=False)
class Distribution:
    """HEPs with their probabilities, or else a Monte Carlo sample."""

    values: np.ndarray
    weights: np.ndarray | None = None
    """The probability of each value, or None for a sample."""

    def quantiles(self, shares: list[float]) -> np.ndarray:
        """The smallest values at which the distribution function reaches these shares."""
        return np.quantile(self.values, shares, weights=self.weights, method="inverted_cdf")

    def summary(self, level: float) -> dict[str, object]:
        """A row with its mean, median, limits, chance of certain failure and Monte Carlo error."""
        lower, upper, median = self.quantiles([*tails(level), 0.5])
        exact = self.weights is not None
        return {
            "mean": np.average(self.values, weights=self.weights),
            "median": median,
            "lower": lower,
            "upper": upper,
            "p_certain_failure": np.average(self.values == 1, weights=self.weights),
            "method": "exact" if exact else "monte-carlo",
            "mc_error": 0.0 if exact else self.values.std(ddof=1) / np.sqrt(len(self.values)),
        }
