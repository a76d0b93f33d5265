"""How far scenarios, or a few crews, differ: a posterior for τ, the sd of their log odds.

A variance from a few clusters alone is erratic, and one error can change it tenfold. A prior
steadies it, and many clusters overrule the prior.

A figure is one estimate, such as a HEP's log odds, and several are worked at once. A cluster is one
of the scenarios or crews.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from hurex.stats.cells import tails

SPREADS = np.concatenate([[0], np.geomspace(0.01, 6, 47)])
"""The values of τ that are weighed."""


def _log_prior(alike: float, density: np.ndarray) -> np.ndarray:
    """The log weights of `SPREADS`, if τ is 0 with the chance `alike` and else has `density`."""
    # The grid is even in log τ, so each node weighs τ times the density.
    differing = (SPREADS * density)[1:]
    weights = np.concatenate([[alike], (1 - alike) * differing / differing.sum()])
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(weights))


OF_SCENARIOS = _log_prior(alike=0.5, density=np.exp(-((SPREADS / 1.5) ** 2) / 2))
"""Half-normal(1.5). A task may be the same in every scenario, or ten times as hard in one."""
OF_CREWS = _log_prior(alike=0, density=(1 + (SPREADS / 0.5) ** 2 / 2) ** -1.5)
"""Half-t(2) with scale 0.5. Crews and runs always differ somewhat, and now and then by far."""


class VarianceComponent(NamedTuple):
    """What clusters add to the variance of some figures: `load` times τ²."""

    weights: np.ndarray
    """(figures, SPREADS): τ's posterior."""
    load: np.ndarray
    """(figures,): about 1 over the number of clusters."""
    skew: np.ndarray | float = 0.0
    """(figures, SPREADS): 1 for the log odds of small rates, and 0 for a symmetrical estimate."""

    def added_to(self, variance: np.ndarray) -> np.ndarray:
        """Each figure's `variance` with this component added, for each τ: (figures, SPREADS).

        The result is the variance of a normal that has the right upper limit. A few scenarios often
        lack the hardest ones, and then seem both easy and alike. With s = load τ², Johnson's (1978)
        term for the mean of lognormal rates gives about

            sd = √(variance + s) + skew s² / (variance + s)
        """
        s = self.load[:, None] * SPREADS**2
        total = variance[:, None] + s
        return np.asarray((np.sqrt(total) + self.skew * s**2 / total) ** 2)


def posterior(
    observed: np.ndarray, df: np.ndarray, base: np.ndarray, gain: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """The posterior weights of τ, (figures, SPREADS), from the clusters' `observed` variance.

        observed ~ (base + gain τ²) F(df, df2)

    `base` is that variance if the clusters are alike, and `gain` what it grows by for each unit of
    τ². All four are (figures,), and `prior` has the log weights of `SPREADS`. For normal data df2
    would be infinite. With df2 = 4 df², the long tail keeps one error in two or three clusters from
    swaying the weights, and from five clusters on it hardly matters.
    """
    expected, df1 = base[:, None] + gain[:, None] * SPREADS**2, df[:, None]
    df2 = 4 * np.maximum(df1, 1) ** 2
    # The log density of that scaled F distribution, without the terms that are free of τ.
    log_likelihood = -df1 / 2 * np.log(expected) - (df1 + df2) / 2 * np.log1p(
        df1 * observed[:, None] / (df2 * expected)
    )
    return np.asarray(softmax(prior + log_likelihood, axis=1))


def widened(variance: np.ndarray, component: VarianceComponent, level: float) -> np.ndarray:
    """Each figure's `variance`, widened for clusters whose spread τ is uncertain. It is (figures,).

    Given τ, the estimate is normal with the sd(τ) of `component.added_to`. Averaged over τ's
    posterior, its interval at the confidence `level` has the half-width q that solves

        Σ weight(τ) Φ(q / sd(τ)) = Φ(z),  with z the normal quantile for the upper limit.

    The result is (q / z)², the variance of a single normal with the same interval.
    """
    tail = tails(level).upper
    sd = np.sqrt(component.added_to(variance))
    # The sum is concave in q, so Newton's steps rise to the root from below.
    q = ndtri(tail) * sd[:, 0]
    for _ in range(100):
        z = q[:, None] / sd
        shortfall = tail - (component.weights * ndtr(z)).sum(axis=1)
        slope = (component.weights * np.exp(-(z**2) / 2) / sd).sum(axis=1) / np.sqrt(2 * np.pi)
        q = q + shortfall / slope
        if (np.abs(shortfall) < 1e-12).all():
            break
    return np.asarray(np.where(component.load > 0, (q / ndtri(tail)) ** 2, variance))
