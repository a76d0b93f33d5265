"""Draws of an event's HEP from the error rates of its steps' task types.

A `Rate` is one task type's errors in n opportunities. Its `pattern` has the posteriors of the
spread between runs (`of_runs`) and between steps of one type (`of_steps`). `pattern.loads` has each
type's ΣW², for the shares W of its opportunities that its observed steps have.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, expit, logit, ndtr, ndtri

from hurex.stats import spread
from hurex.stats.cells import tails
from hurex.stats.composition import runs, steps
from hurex.stats.composition.rates import Rate, joint_design_effect
from hurex.stats.intervals import prior_errors

DRAWS = 10_000
_NORMAL_SCORES = np.linspace(-4.5, 4.5, 181)
"""Percentiles are worked out at these normal scores, and interpolated between them."""


class StepRate(NamedTuple):
    """One step of an event, with the error rate of its task type."""

    rate: Rate
    unrecovered: float
    """The share of those errors that is not recovered."""


class FailureDraws(NamedTuple):
    """Draws of the chance that any step has an unrecovered error. Each is (DRAWS,)."""

    plain: np.ndarray
    """The draws for the point estimate, which take the counts as independent. Differences between
    crews, scenarios and steps only widen the interval."""
    low: np.ndarray
    high: np.ndarray
    """The draws whose percentiles give the lower limit, and those for the upper limit."""


def _rate_at(score: np.ndarray, rate: Rate, prior: float, design_effect: float = 1) -> np.ndarray:
    """A rate's percentiles at Φ(`score`), from Beta(E / D + prior, S / D + 1 - prior).

    E and S are its errors and successes, and D is the design effect. `prior` is the part of an
    error that the prior adds: 0.5 for Jeffreys'.
    """
    errors = rate.errors / design_effect + prior
    successes = (rate.n - rate.errors) / design_effect + 1 - prior
    on_grid = betaincinv(errors, successes, ndtr(_NORMAL_SCORES)).clip(1e-100, 1 - 1e-15)
    return np.asarray(expit(np.interp(score, _NORMAL_SCORES, logit(on_grid))))


def _weights_of_rates(step_rates: Sequence[StepRate]) -> dict[Rate, float]:
    """What one more error of each rate's task type adds to the event's HEP, where that is not 0."""
    weights: dict[Rate, float] = {}
    for rate, unrecovered in step_rates:
        weights[rate] = weights.get(rate, 0) + unrecovered / rate.n
    return {rate: weight for rate, weight in weights.items() if weight}


def draw_any_failure(step_rates: Sequence[StepRate], level: float, seed: int) -> FailureDraws:
    """Draws the chance that any of these steps fails, for an interval at the confidence `level`.

    Each draw takes a rate for each task type from its beta posterior, then a rate for each step
    about its type's, and then the chance that any step fails in one run.

    Each type's prior adds a part of an error. Over many types those parts would raise the lower
    limit above the truth, so for that limit one prior is divided among the types. For the upper
    limit each type keeps Jeffreys' half error. The larger addition that clustered counts call for
    goes only to the type in which one error weighs most (after Fay and Feuer 1997).
    """
    random, weights = np.random.default_rng(seed), _weights_of_rates(step_rates)
    if not weights:
        return FailureDraws(*np.zeros((3, DRAWS)))
    design_effect = joint_design_effect(weights, level)
    heaviest = max(weights, key=weights.__getitem__)
    # The errors that the prior adds for each limit: 1/2, and 1 - 1 / (2 × design effect).
    for_lower, for_upper = prior_errors(tails(level), design_effect)

    # All steps share these uniform draws, which pick the spreads between runs and between steps.
    run_uniforms, step_uniforms = random.random((2, DRAWS))
    # Each task type gets the same evenly spaced normal quantiles, in a random order of its own.
    even_scores = ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
    types = sorted({(rate.taxonomy, rate.task) for rate in weights})
    scores = {name: random.permutation(even_scores) for name in types}
    # These lists get an entry for each step. In the first, that is its plain, low and high draws.
    draws_by_step, run_spreads, unrecovered_shares = [], [], []
    for rate in weights:
        pattern, score = rate.pattern, scores[rate.taxonomy, rate.task]
        step_variance = _discrete_quantiles(spread.SPREADS, pattern.of_steps, step_uniforms) ** 2
        # The type's rate was itself measured on a few steps, which adds variance to its log odds.
        type_variance = step_variance * pattern.loads.get(rate.task, 0)
        lower_prior = for_lower / len(types)
        upper_prior = for_upper if rate == heaviest else 0.5 / design_effect
        type_rates_for_limits = [
            steps.draw_step_rates(
                _rate_at(score, rate, prior, design_effect), type_variance, random
            )
            for prior in (lower_prior, upper_prior)
        ]
        plain = _rate_at(score, rate, prior=0.5)
        for step_rate in (each for each in step_rates if each.rate == rate):
            draws_by_step.append(
                [
                    plain,
                    *(
                        steps.draw_step_rates(p, step_variance, random)
                        for p in type_rates_for_limits
                    ),
                ]
            )
            run_spreads.append(_discrete_quantiles(runs.SIGMAS, pattern.of_runs, run_uniforms))
            unrecovered_shares.append(step_rate.unrecovered)
    # (plain, low and high; steps; draws)
    by_kind = np.array(draws_by_step).swapaxes(0, 1)
    return FailureDraws(
        *(runs.any_fails(p, np.array(run_spreads), np.array(unrecovered_shares)) for p in by_kind)
    )


def _discrete_quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The quantiles at the probabilities `shares`, if each of `values` has its one of `weights`."""
    return np.asarray(values[np.searchsorted(weights.cumsum()[:-1], shares)])
