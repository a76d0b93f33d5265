"""What scenarios, or steps, add to the uncertainty of a regression's estimates.

A scenario may be harder as a whole, or in some of its steps, and every crew then shares that.
A step that is named is a cluster of the same kind, in whichever scenarios it occurs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, ndtri, stdtrit

from hurex.stats import spread
from hurex.stats.cells import tails
from hurex.stats.clusters import Counts, unshared_by_crews
from hurex.stats.regression.sandwich import MAINLY, Sandwich, Spread, sandwich
from hurex.stats.structure import Structure, distinct, pairs

_ENOUGH = 3
"""Degrees of freedom."""


@dataclass(frozen=True, eq=False)
class ScenarioSpread:
    """The matrices are (coefficients, coefficients), and give a contrast's variance."""

    sandwich: Sandwich
    alike: np.ndarray
    """From the scatter of crews within scenarios: what scenarios would show if they were alike."""
    by_context: np.ndarray
    """If each context in each scenario had an effect of its own, with variance 1."""
    unshared: float
    """The share of the scenarios' variance that the crews' scatter does not hold already."""

    def added_to(self, finer: Spread, contrast: np.ndarray, effect: bool, level: float) -> Spread:
        """`finer` allows for crews. An `effect` between scenarios is judged on their number."""
        own, tail = self.sandwich.spread(contrast), tails(level).upper
        plain, by_scenario, share = self.sandwich.between_clusters(contrast)
        seen, freedom = (own.variance, own.df) if np.isfinite(own.variance) else (0.0, 0.0)
        base = max(plain, contrast @ self.alike @ contrast)
        gain = max(by_scenario, contrast @ self.by_context @ contrast)
        weights = spread.posterior(
            seen=np.array([seen]),
            freedom=np.array([freedom]),
            base=np.array([base]),
            gain=np.array([gain]),
            prior=spread.OF_SCENARIOS,
        )
        # `widened` takes and gives the variance of a normal with the same interval.
        to_normal = (stdtrit(finer.df, tail) / ndtri(tail)) ** 2
        found = finer
        if np.isfinite(finer.variance):
            excess = spread.Excess(weights, np.array([gain * self.unshared]))
            (wider,) = spread.widened(np.array([finer.variance * to_normal]), excess, level)
            found = Spread(wider / to_normal, finer.df)
        if effect and share > MAINLY:
            return widest(found, Spread(max(own.variance, plain), own.df), level=level)
        # The prior leans towards scenarios that are alike. Enough of them need no prior.
        return widest(found, own, level=level) if effect and freedom >= _ENOUGH else found

    def of_wholes(self) -> ScenarioSpread:
        """If a cluster's effect is the same in all its contexts."""
        return replace(self, by_context=np.zeros_like(self.by_context))


def widest(*spreads: Spread, level: float) -> Spread:
    tail = tails(level).upper
    return max(spreads, key=lambda each: stdtrit(each.df, tail) ** 2 * each.variance)


def scenario_spread(
    x: np.ndarray,
    beta: np.ndarray,
    covariance: np.ndarray,
    *,
    pattern: np.ndarray,
    structure: Structure,
    errors: np.ndarray,
    n: np.ndarray,
) -> ScenarioSpread | None:
    """As `sandwich` takes them. None without several scenarios."""
    from scipy.sparse import csr_array

    if distinct(structure.scenario) < 2:
        return None
    whole = sandwich(
        x, beta, covariance, pattern=pattern, cluster=structure.scenario, errors=errors, n=n
    )
    counts = Counts(np.zeros(len(n), int), errors, n, structure)
    named = structure.scenario >= 0
    scenario, pattern, errors, n = (v[named] for v in (structure.scenario, pattern, errors, n))
    # (patterns, coefficients): how far one more error in a pattern moves the estimates.
    p, influence = expit(x @ beta)[pattern], x @ covariance
    weight = n * p * (1 - p)

    context = pairs(scenario, pattern)
    moved = np.bincount(context.of_row, weight)[:, None] * influence[context.second]

    # Each crew's residuals, less its share of those that all crews had in that context.
    unit = pairs(scenario, structure.by_crew()[named] + 1)
    in_context = context.of_row
    rate = np.bincount(in_context, errors) / np.bincount(in_context, n)
    scores = csr_array(
        (errors - n * rate[in_context], (unit.of_row, pattern)), shape=(len(unit.first), len(x))
    )
    share = np.bincount(unit.of_row, n) / np.bincount(scenario, n)[unit.first]
    scores = scores @ influence / np.sqrt((1 - share).clip(1e-6))[:, None]
    return ScenarioSpread(
        sandwich=whole,
        alike=scores.T @ scores,
        by_context=moved.T @ moved,
        unshared=float(unshared_by_crews(counts, 1)[0]),
    )
