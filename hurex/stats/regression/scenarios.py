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
from hurex.stats.regression.sandwich import MAINLY, ContrastVariance, Sandwich, sandwich
from hurex.stats.structure import Structure, distinct, pairs

_ENOUGH_DF = 3
"""From so many degrees of freedom, an effect gets at least the scenarios' own CR2 interval."""


@dataclass(frozen=True, eq=False)
class ScenarioSpread:
    """What scenarios, or steps, add to the variance of any contrast of the coefficients.

    Each matrix M is (coefficients, coefficients), and gives the variance contrast @ M @ contrast.
    """

    sandwich: Sandwich
    alike: np.ndarray
    """From the scatter of crews within scenarios: what scenarios would show if they were alike."""
    by_context: np.ndarray
    """If each context in each scenario had an effect of its own, with variance 1."""
    unshared: float
    """The share of the scenarios' variance that the crews' scatter does not hold already."""

    def added_to(
        self, finer: ContrastVariance, contrast: np.ndarray, effect: bool, level: float
    ) -> ContrastVariance:
        """The variance `finer`, which allows for crews, widened for scenarios.

        The scenarios' cluster-robust variance gives a posterior for τ, the sd of their log odds,
        over which the interval is averaged. An `effect`, which is an odds ratio and not a HEP, is
        judged on the number of scenarios if it rests mainly on comparing them.
        """
        robust, tail = self.sandwich.spread(contrast), tails(level).upper
        plain, by_scenario, share = self.sandwich.between_clusters(contrast)
        observed, df = (robust.variance, robust.df) if np.isfinite(robust.variance) else (0.0, 0.0)
        base = max(plain, contrast @ self.alike @ contrast)
        gain = max(by_scenario, contrast @ self.by_context @ contrast)
        weights = spread.posterior(
            observed=np.array([observed]),
            df=np.array([df]),
            base=np.array([base]),
            gain=np.array([gain]),
            prior=spread.OF_SCENARIOS,
        )
        # `widened` takes and gives the variance of a normal with the same interval.
        to_normal = (stdtrit(finer.df, tail) / ndtri(tail)) ** 2
        widened = finer
        if np.isfinite(finer.variance):
            component = spread.VarianceComponent(weights, np.array([gain * self.unshared]))
            (wider,) = spread.widened(np.array([finer.variance * to_normal]), component, level)
            widened = ContrastVariance(wider / to_normal, finer.df)
        if effect and share > MAINLY:
            return widest(
                widened, ContrastVariance(max(robust.variance, plain), robust.df), level=level
            )
        # The prior leans towards scenarios that are alike. Enough of them need no prior.
        return widest(widened, robust, level=level) if effect and df >= _ENOUGH_DF else widened

    def of_wholes(self) -> ScenarioSpread:
        """A copy for clusters, such as steps, whose effect is the same in all their contexts."""
        return replace(self, by_context=np.zeros_like(self.by_context))


def widest(*spreads: ContrastVariance, level: float) -> ContrastVariance:
    """The variance that gives the widest t interval."""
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
    """What `structure.scenario` adds to a fit's variances, or None without several scenarios.

    The other arguments are those of `sandwich`.
    """
    from scipy.sparse import csr_array

    if distinct(structure.scenario) < 2:
        return None
    by_scenario = sandwich(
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
        sandwich=by_scenario,
        alike=scores.T @ scores,
        by_context=moved.T @ moved,
        unshared=float(unshared_by_crews(counts, 1)[0]),
    )
