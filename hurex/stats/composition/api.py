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
_MARKS = np.linspace(-4.5, 4.5, 181)
"""Percentiles are worked out at these normal scores, and interpolated between them."""


class Part(NamedTuple):
    """A step."""

    rate: Rate
    standing: float
    """The share of those errors that are not put right."""


class Composed(NamedTuple):
    """Each is (DRAWS,)."""

    plain: np.ndarray
    """As if the counts were independent. Differences widen an interval, and leave its figure."""
    low: np.ndarray
    """For the lower limit."""
    high: np.ndarray


def _at(score: np.ndarray, rate: Rate, prior: float, effect: float = 1) -> np.ndarray:
    """Of the beta for the counts divided by `effect`, with `prior` errors added."""
    errors, successes = rate.errors / effect + prior, (rate.n - rate.errors) / effect + 1 - prior
    marks = betaincinv(errors, successes, ndtr(_MARKS)).clip(1e-100, 1 - 1e-15)
    return np.asarray(expit(np.interp(score, _MARKS, logit(marks))))


def composed(parts: Sequence[Part], level: float, seed: int) -> Composed:
    """Steps of one task type share its rate, which is as uncertain as in `hep`.

    Each rate's prior adds a part of an error. Over many types those parts would raise the lower
    limit above the truth, so for that limit the types share one. For the upper limit each keeps
    Jeffreys' half, and what `hep` adds beyond it goes to the type in which one error weighs most
    (after Fay and Feuer 1997).
    """
    random, weights = np.random.default_rng(seed), dict[Rate, float]()
    for rate, standing in parts:
        weights[rate] = weights.get(rate, 0) + standing / rate.n
    weights = {rate: weight for rate, weight in weights.items() if weight}
    if not weights:
        return Composed(*np.zeros((3, DRAWS)))
    effect, heaviest = joint_design_effect(weights, level), max(weights, key=weights.__getitem__)
    for_lower, for_upper = prior_errors(tails(level), effect)

    of_runs, of_steps = random.random((2, DRAWS))
    evenly = ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
    types = sorted({(rate.taxonomy, rate.task) for rate in weights})
    scores = {name: random.permutation(evenly) for name in types}
    rows, sigmas, shares = [], [], []
    for rate in weights:
        pattern, score = rate.pattern, scores[rate.taxonomy, rate.task]
        variance = _drawn(spread.SPREADS, pattern.of_steps, of_steps) ** 2
        # The type's own rate rests on a few steps too.
        of_type = variance * pattern.loads.get(rate.task, 0)
        priors = for_lower / len(types), for_upper if rate == heaviest else 0.5 / effect
        ends = [steps.scattered(_at(score, rate, each, effect), of_type, random) for each in priors]
        plain = _at(score, rate, 0.5)
        for part in (part for part in parts if part.rate == rate):
            rows.append([plain, *(steps.scattered(p, variance, random) for p in ends)])
            sigmas.append(_drawn(runs.SIGMAS, pattern.of_runs, of_runs))
            shares.append(part.standing)
    by_kind = np.array(rows).swapaxes(0, 1)
    return Composed(*(runs.any_fails(p, np.array(sigmas), np.array(shares)) for p in by_kind))


def _drawn(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.asarray(values[np.searchsorted(weights.cumsum()[:-1], shares)])
