"""What scenarios, or steps, add to the uncertainty of a regression's estimates.

A scenario may be harder as a whole, or in some of its steps, and every crew then shares that.
A step that is named is a cluster of the same kind, in whichever scenarios it occurs.

A contrast is a vector of weights on the coefficients. A pattern is one row of the design matrix,
and a context is a pattern within one scenario. CR2 is Bell and McCaffrey's cluster-robust variance.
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
        """`finer`, a contrast's variance that allows for crews, widened for scenarios.

        The scenarios' CR2 variance is expected to be base + gain τ², where τ is the sd of their log
        odds. That gives a posterior for τ, over which the interval at the confidence `level` is
        averaged.

        `effect` is true if the contrast is a log odds ratio, and not a HEP's log odds. An effect
        gets at least the scenarios' own CR2 interval if over `MAINLY` of its information comes from
        comparing scenarios, or if that interval has enough degrees of freedom.
        """
        robust, tail = self.sandwich.spread(contrast), tails(level).upper
        if_independent, gain_by_scenario, share_between = self.sandwich.between_clusters(contrast)
        observed, df = (robust.variance, robust.df) if np.isfinite(robust.variance) else (0.0, 0.0)
        base = max(if_independent, contrast @ self.alike @ contrast)
        gain = max(gain_by_scenario, contrast @ self.by_context @ contrast)
        posterior_of_tau = spread.posterior(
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
            component = spread.VarianceComponent(posterior_of_tau, np.array([gain * self.unshared]))
            (wider,) = spread.widened(np.array([finer.variance * to_normal]), component, level)
            widened = ContrastVariance(wider / to_normal, finer.df)
        if effect and share_between > MAINLY:
            return widest(
                widened,
                ContrastVariance(max(robust.variance, if_independent), robust.df),
                level=level,
            )
        # The prior leans towards scenarios that are alike. Enough of them need no prior.
        return widest(widened, robust, level=level) if effect and df >= _ENOUGH_DF else widened

    def same_in_all_contexts(self) -> ScenarioSpread:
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

    `x` is the design, (patterns, coefficients). `beta` are the estimates, and `covariance` is
    theirs for independent counts. The rest give each row of counts its row of `x`, its crew and
    scenario (-1 for none), its errors and its opportunities.
    """
    from scipy.sparse import csr_array

    if distinct(structure.scenario) < 2:
        return None
    by_scenario = sandwich(
        x, beta, covariance, pattern=pattern, cluster=structure.scenario, errors=errors, n=n
    )
    as_one_rate = Counts(figure=np.zeros(len(n), int), errors=errors, n=n, structure=structure)
    named = structure.scenario >= 0
    scenario, pattern, errors, n = (v[named] for v in (structure.scenario, pattern, errors, n))
    # (patterns, coefficients): how far one more error in a pattern moves the estimates.
    p, influence = expit(x @ beta)[pattern], x @ covariance
    weight = n * p * (1 - p)

    # `pairs` numbers the distinct pairs: it gives each row's number, and each pair's two codes.
    context = pairs(scenario, pattern)
    context_weight, pattern_of_context = np.bincount(context.of_row, weight), context.second
    # (contexts, coefficients): how far the estimates move if one context's log odds rise by 1.
    moved = context_weight[:, None] * influence[pattern_of_context]

    # A unit is one crew in one scenario. Its residuals are from the rate of all crews in a context.
    crew = structure.by_crew()[named] + 1  # `pairs` takes no -1, the code for none
    unit, scenario_of_unit, _ = pairs(scenario, crew)
    rate = np.bincount(context.of_row, errors) / np.bincount(context.of_row, n)
    residuals = csr_array(
        (errors - n * rate[context.of_row], (unit, pattern)), shape=(len(scenario_of_unit), len(x))
    )
    # A unit helped to set that rate, which shrinks its residuals' variance by 1 - its share.
    share = np.bincount(unit, n) / np.bincount(scenario, n)[scenario_of_unit]
    scores = residuals @ influence / np.sqrt((1 - share).clip(1e-6))[:, None]
    return ScenarioSpread(
        sandwich=by_scenario,
        alike=scores.T @ scores,
        by_context=moved.T @ moved,
        unshared=float(unshared_by_crews(as_one_rate, size=1)[0]),
    )
