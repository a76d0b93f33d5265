"""Draws of an event's HEP, for steps that nobody has watched."""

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
    """As if the counts were independent. Differences widen an interval, and leave its figure."""
    low: np.ndarray
    high: np.ndarray
    """The draws whose percentiles give the lower limit, and those for the upper limit."""


def _rate_at(score: np.ndarray, rate: Rate, prior: float, design_effect: float = 1) -> np.ndarray:
    """A rate's percentiles at these normal scores, from Beta(E / D + prior, S / D + 1 - prior).

    E and S are its errors and successes, and D is the design effect.
    """
    errors = rate.errors / design_effect + prior
    successes = (rate.n - rate.errors) / design_effect + 1 - prior
    on_grid = betaincinv(errors, successes, ndtr(_NORMAL_SCORES)).clip(1e-100, 1 - 1e-15)
    return np.asarray(expit(np.interp(score, _NORMAL_SCORES, logit(on_grid))))


def draw_any_failure(step_rates: Sequence[StepRate], level: float, seed: int) -> FailureDraws:
    """Draws the chance that any of these steps fails, for an interval at this `level`.

    Steps of one task type share its rate, which is as uncertain as in `hep`.

    Each rate's prior adds a part of an error. Over many types those parts would raise the lower
    limit above the truth, so for that limit the types share one. For the upper limit each keeps
    Jeffreys' half, and what `hep` adds beyond it goes to the type in which one error weighs most
    (after Fay and Feuer 1997).
    """
    # A rate's weight is what one more error of its type adds to the event's HEP.
    random, weights = np.random.default_rng(seed), dict[Rate, float]()
    for rate, unrecovered in step_rates:
        weights[rate] = weights.get(rate, 0) + unrecovered / rate.n
    weights = {rate: weight for rate, weight in weights.items() if weight}
    if not weights:
        return FailureDraws(*np.zeros((3, DRAWS)))
    design_effect = joint_design_effect(weights, level)
    heaviest = max(weights, key=weights.__getitem__)
    for_lower, for_upper = prior_errors(tails(level), design_effect)

    run_shares, step_shares = random.random((2, DRAWS))
    even_scores = ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
    types = sorted({(rate.taxonomy, rate.task) for rate in weights})
    scores = {name: random.permutation(even_scores) for name in types}
    # Each gains an entry for each step. A row has its plain, low and high draws.
    rows, sigmas, unrecovered_shares = [], [], []
    for rate in weights:
        pattern, score = rate.pattern, scores[rate.taxonomy, rate.task]
        variance = _discrete_quantiles(spread.SPREADS, pattern.of_steps, step_shares) ** 2
        # The type's own rate rests on a few steps too.
        of_type = variance * pattern.loads.get(rate.task, 0)
        priors = for_lower / len(types), for_upper if rate == heaviest else 0.5 / design_effect
        for_limits = [
            steps.draw_step_rates(_rate_at(score, rate, prior, design_effect), of_type, random)
            for prior in priors
        ]
        plain = _rate_at(score, rate, 0.5)
        for step_rate in (each for each in step_rates if each.rate == rate):
            rows.append([plain, *(steps.draw_step_rates(p, variance, random) for p in for_limits)])
            sigmas.append(_discrete_quantiles(runs.SIGMAS, pattern.of_runs, run_shares))
            unrecovered_shares.append(step_rate.unrecovered)
    # (plain, low and high; steps; draws)
    by_kind = np.array(rows).swapaxes(0, 1)
    return FailureDraws(
        *(runs.any_fails(p, np.array(sigmas), np.array(unrecovered_shares)) for p in by_kind)
    )


def _discrete_quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The quantiles at `shares` of the distribution that gives each of `values` its weight."""
    return np.asarray(values[np.searchsorted(weights.cumsum()[:-1], shares)])
