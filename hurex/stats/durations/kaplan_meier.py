"""Kaplan and Meier's curve within the range of the data, and extrapolated tails beyond it.

The curve S(t) is the chance of needing longer than t. `available` is a time at which to read it,
and `level` is a confidence level. A `Chance` has a value, its limits, and as `points` the quantiles
of its distribution.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from hurex.requests.shared import DEFAULT_LEVEL
from hurex.stats.cells import tails
from hurex.stats.clusters import Counts, design_effects
from hurex.stats.durations.chance import SHARES, Chance
from hurex.stats.intervals import bounds, percentile
from hurex.stats.structure import Structure

_POWERS = (0, 1, 2)
"""In each family the chance falls exponentially in one of log t, t and t²: Pareto's tail, the
exponential's, and one as light as the normal's."""
_TAIL_SHARE, _FEWEST_IN_TAIL = 1 / 3, 3
_RATE_SHARES = (np.arange(100) + 0.5) / 100
"""Evenly spaced probabilities, whose quantiles stand for the distribution of a tail's rate λ."""


class _Point(NamedTuple):
    """The curve at one time, with its two design effects."""

    survival: float
    """The share not yet finished."""
    censoring_effect: float
    """The design effect of censoring."""
    effect: float
    """The design effect of crews, runs and scenarios."""


class KaplanMeier:
    """The chance of needing longer than any time, from times that may be censored.

    `time` and `finished` are (times,); an unfinished time is censored. `structure` has each time's
    crew, record and scenario. `last` is the longest time, and `all_ended` says that none was
    censored there. `counted` marks the finished times before `last`.

    `steps` are the times at which the curve drops. At each of those, `at_risk` were still working,
    `done` finished, and `survival` is the curve just after. `_points` and `_chances` are caches.
    """

    def __init__(self, time: np.ndarray, finished: np.ndarray, structure: Structure) -> None:
        from statsmodels.duration.survfunc import SurvfuncRight

        self.time, self.finished, self.structure = time, finished, structure
        self._points: dict[tuple[int, float], _Point] = {}
        self._chances: dict[tuple[float, float, float], Chance] = {}
        self.last = float(time.max())
        self.all_ended = bool(finished[time == self.last].all())
        # The curve would drop to 0 at the last time. The tails take over from just before it.
        self.counted = finished & (time < self.last)
        self.steps = self.survival = self.at_risk = self.done = np.zeros(0)
        if self.counted.any():
            curve = SurvfuncRight(time, self.counted.astype(int))
            self.steps, self.survival = curve.surv_times, curve.surv_prob
            self.at_risk, self.done = curve.n_risk.astype(float), curve.n_events.astype(float)

    @property
    def median(self) -> float:
        """The median time, or NaN if half never finished."""
        reached = np.flatnonzero(self.survival <= 0.5 + 1e-12)
        if len(reached):
            return float(self.steps[reached[0]])
        return self.last if self.all_ended else math.nan

    def chance(self, available: float, level: float) -> Chance:
        """The chance of needing longer than `available`; extrapolated if that is past the data."""
        within = self._chance_within_data(available, level)
        if available <= self.last:
            return within
        return self._chance_beyond_data(within, available, level)

    def _chance_within_data(self, available: float, level: float) -> Chance:
        """The curve's value S at `available`, with the limits of a rate of n S errors in n.

        n is the number of times. The design effect is that of clustering times that of censoring.
        """
        survival, censoring_effect, effect = self._point_at(available, level)
        # The few times in the shortest or longest third cannot show the clustering by crew and
        # scenario. There the design effect is at least that at the nearer end of the middle third.
        low, high = np.quantile(self.time, [_TAIL_SHARE, 1 - _TAIL_SHARE], method="lower")
        if not low <= available <= high:
            effect = max(effect, self._point_at(np.clip(available, low, high), level).effect)
        chance = self._chance_as_rate(survival, effect * censoring_effect, level)
        return chance._replace(lower=chance.lower * self._lower_limit_taper(available))

    def _chance_as_rate(self, survival: float, effect: float, level: float) -> Chance:
        """`survival` as a binomial rate over all the times, with the design effect `effect`."""
        # A plot asks for many times between the same two drops.
        if (survival, effect, level) not in self._chances:
            n = np.array([len(self.time)])
            (lower,), (upper,) = bounds(survival * n, n, level, design_effect=effect)
            points = percentile(SHARES, survival * n, n, effect)
            chance = Chance(survival, float(lower), float(upper), points, effect)
            self._chances[survival, effect, level] = chance
        return self._chances[survival, effect, level]

    def _lower_limit_taper(self, available: float) -> float:
        """A factor for the lower limit, which falls from 1 to 0 between the last two times.

        Nothing shows that anyone needs longer than a last time at which all had finished.
        """
        if not self.all_ended:
            return 1.0
        before = self.time[self.time < self.last].max()
        return float(np.interp(available, [before, self.last], [1, 0]))

    def _point_at(self, available: float, level: float) -> _Point:
        """The curve and its design effects at the time `available`, cached between two drops.

        Censored times have no outcome "late" or "in time", so the design effect of clustering is
        estimated from pseudo-values that stand for it.
        """
        size, drops_passed = len(self.time), int(np.searchsorted(self.steps, available, "right"))
        if (drops_passed, level) not in self._points:
            survival = float(self.survival[drops_passed - 1]) if drops_passed else 1.0
            late, censoring_effect = self._pseudo_values(drops_passed, survival)
            counts = Counts(
                figure=np.zeros(size, int), errors=late, n=np.ones(size), structure=self.structure
            )
            effect = float(design_effects(counts, size=1, level=level).design_effect[0])
            self._points[drops_passed, level] = _Point(survival, censoring_effect, effect)
        return self._points[drops_passed, level]

    def _pseudo_values(self, drops_passed: int, survival: float) -> tuple[np.ndarray, float]:
        """Each time's pseudo-value for being late, and the design effect of censoring.

        Both are for the point just after the curve's first `drops_passed` drops, where its value S
        is `survival`. The influence of a time T on S is

            S (Σ d / (Y (Y - d)) - δ / (Y_T - d_T))

        summed over those drops up to T. At a drop, Y are at risk and d finish. δ is 1 if T finished
        at one of those drops. The design effect is Greenwood's variance, Σ influence², over the
        binomial variance S (1 - S) / n.

        The pseudo-value is S + n × influence / √(design effect), which has the variance of a
        binomial outcome. Without censoring it is 1 for a late time and 0 for any other.
        """
        size = len(self.time)
        if not drops_passed:
            return np.ones(size), 1.0
        at_risk, done = self.at_risk[:drops_passed], self.done[:drops_passed]
        # Entry k is Greenwood's sum over the first k drops.
        greenwood_sums = np.append(0, np.cumsum(done / (at_risk * (at_risk - done))))
        drops_reached = np.searchsorted(self.steps[:drops_passed], self.time, "right")
        in_time = self.counted & (self.time <= self.steps[drops_passed - 1])
        still_working = at_risk - done
        own_drop = np.where(in_time, 1 / still_working[drops_reached - 1], 0)
        influence = survival * (greenwood_sums[drops_reached] - own_drop)
        censoring_effect = max(size * (influence @ influence) / (survival * (1 - survival)), 1.0)
        return survival + size * influence / math.sqrt(censoring_effect), censoring_effect

    @cached_property
    def _tail(self) -> tuple[float, np.ndarray, int]:
        """A threshold, all the times above it, and how many of those finished.

        The tail is the longest third of the finished times, or `_FEWEST_IN_TAIL` times the design
        effect if that is more. The threshold is the finished time just below those. It is at most
        the second longest distinct one, so that some finished time is above it.
        """
        finished_times = np.sort(self.time[self.finished])
        # Clustered times are worth less than independent ones, so the tail needs more of them.
        effect = self._chance_within_data(self.last, DEFAULT_LEVEL).design_effect
        tail_size = round(max(_TAIL_SHARE * len(finished_times), _FEWEST_IN_TAIL * effect))
        below_tail = finished_times[max(len(finished_times) - tail_size - 1, 0)]
        second_longest = np.unique(finished_times)[-2]
        threshold = min(below_tail, second_longest)
        above = self.time > threshold
        return float(threshold), self.time[above], int(self.finished[above].sum())

    def _tail_ratios(self, available: float) -> list[np.ndarray]:
        """For each family of tail, S(`available`) / S(last time) at equally likely rates λ.

            ratio = exp(-λ (g(available) - g(last))),   with g(t) = log t, t or t²

        λ is gamma. Its mean is the number of finished times in the tail over the tail's exposure,
        Σ (g(time) - g(threshold)). Its shape is that number over the design effect.
        """
        threshold, tail, ended = self._tail
        effect = self._chance_within_data(self.last, DEFAULT_LEVEL).design_effect
        shape = max(ended / effect, 1)
        ratios = []
        for power in _POWERS:

            def g(time: np.ndarray | float, power: int = power) -> np.ndarray:
                """The time over the last time, to this power; or its log, for the power 0."""
                scaled = np.asarray(time) / self.last
                return np.asarray(np.log(scaled) if power == 0 else scaled**power)

            exposure = (g(tail) - g(threshold)).sum()
            rates = gammaincinv(shape, _RATE_SHARES) / shape * ended / exposure
            ratios.append(np.exp(-rates * (g(available) - g(self.last))))
        if not self.all_ended:
            # Those who were not done at the end may never be, so one more tail stays flat.
            ratios.append(np.ones(len(_RATE_SHARES)))
        return ratios

    def _chance_beyond_data(self, at_last: Chance, available: float, level: float) -> Chance:
        """The chance of needing longer than an `available` time that lies past the last one.

        It is `at_last`, the chance at the last time, times the ratio by which a tail falls from
        there. The figure is the mean over the families of tail, and its limits are the outermost of
        theirs.
        """
        ratios = self._tail_ratios(available)
        # Every quantile of `at_last` is multiplied by every ratio: (families, quantiles × ratios).
        # The quantiles are first averaged in tens, which keeps that table small.
        coarse = at_last.points.reshape(-1, 10).mean(axis=1)
        products = np.array([np.outer(coarse, ratio).ravel() for ratio in ratios])
        # The limits become factors on those of `at_last`, so they do not jump at the last time.
        coarse_limits = np.quantile(coarse.repeat(len(_RATE_SHARES)), tails(level))
        lower_factors, upper_factors = (
            np.quantile(products, tails(level), axis=1) / coarse_limits[:, None]
        )
        value = at_last.value * float(np.mean(ratios))
        return Chance(
            value=value,
            lower=min(at_last.lower * lower_factors.min(), value),
            upper=max(at_last.upper * upper_factors.max(), value),
            points=np.quantile(products, SHARES),
            design_effect=at_last.design_effect,
        )
