"""Kaplan and Meier's curve within the range of the data, and several tails beyond it."""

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


class _Point(NamedTuple):
    """The curve at one time, with its two design effects."""

    survival: float
    """The share not yet finished."""
    censoring_effect: float
    """The design effect of censoring."""
    effect: float
    """That of crews, runs and scenarios."""


class KaplanMeier:
    """The chance of needing longer than any time, from times that may be censored.

    `time` and `finished` are (times,). `steps` are the times at which the curve drops, and
    `survival`, `at_risk` and `done` have an entry for each of those.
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
        """The chance of needing longer than `available`, which is extrapolated beyond the last
        time.
        """
        within = self._chance_within_data(available, level)
        return (
            within if available <= self.last else self._chance_beyond_data(within, available, level)
        )

    def _chance_within_data(self, available: float, level: float) -> Chance:
        """The curve's value S, with the limits of a HEP of n S in n.

        Its design effect also holds what censoring has lost.
        """
        survival, censoring_effect, effect = self._point_at(available, level)
        # The few times at either end cannot show how crews and scenarios hang together there.
        low, high = np.quantile(self.time, [_TAIL_SHARE, 1 - _TAIL_SHARE], method="lower")
        if not low <= available <= high:
            effect = max(effect, self._point_at(np.clip(available, low, high), level).effect)
        chance = self._chance_as_rate(survival, effect * censoring_effect, level)
        return chance._replace(lower=chance.lower * self._lower_limit_taper(available))

    def _chance_as_rate(self, survival: float, effect: float, level: float) -> Chance:
        """The share `survival` of all the times, with the limits of a rate that has this design
        effect.
        """
        # A plot asks for many times between the same two steps.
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
        """The curve and its design effects at a time. They are cached for each of its steps."""
        size, passed = len(self.time), int(np.searchsorted(self.steps, available, "right"))
        if (passed, level) not in self._points:
            survival = float(self.survival[passed - 1]) if passed else 1.0
            late, censoring_effect = self._pseudo_values(passed, survival)
            counts = Counts(np.zeros(size, int), late, np.ones(size), self.structure)
            effect = float(design_effects(counts, 1, level).design_effect[0])
            self._points[passed, level] = _Point(survival, censoring_effect, effect)
        return self._points[passed, level]

    def _pseudo_values(self, passed: int, survival: float) -> tuple[np.ndarray, float]:
        """Each time's pseudo-value once `passed` steps have gone by, and the design effect of
        censoring.

        Without censoring, a pseudo-value is 1 if the time is late and 0 if not. The effect is
        Greenwood's variance over the binomial one.

        A time T moves the curve by S (Σ d / (Y (Y - d)) - δ / (Y_T - d_T)), summed over the passed
        steps up to T. Y are at risk at a step and d finish there, and δ is 1 if T finished at one.
        """
        size = len(self.time)
        if not passed:
            return np.ones(size), 1.0
        at_risk, done = self.at_risk[:passed], self.done[:passed]
        sums = np.append(0, np.cumsum(done / (at_risk * (at_risk - done))))
        steps_reached = np.searchsorted(self.steps[:passed], self.time, "right")
        in_time = self.counted & (self.time <= self.steps[passed - 1])
        influence = survival * (
            sums[steps_reached] - np.where(in_time, 1 / (at_risk - done)[steps_reached - 1], 0)
        )
        censoring_effect = max(size * (influence @ influence) / (survival * (1 - survival)), 1.0)
        return survival + size * influence / math.sqrt(censoring_effect), censoring_effect

    @cached_property
    def _tail(self) -> tuple[float, np.ndarray, int]:
        """A threshold, all the times above it, and how many of those finished.

        The threshold lies below the longest third of the finished times.
        """
        ends = np.sort(self.time[self.finished])
        # Times that only repeat a crew's others do not count towards the fewest.
        effect = self._chance_within_data(self.last, DEFAULT_LEVEL).design_effect
        wanted = round(max(_TAIL_SHARE * len(ends), _FEWEST_IN_TAIL * effect))
        threshold = min(ends[max(len(ends) - wanted - 1, 0)], np.unique(ends)[-2])
        above = self.time > threshold
        return float(threshold), self.time[above], int(self.finished[above].sum())

    def _chance_beyond_data(self, at_last: Chance, available: float, level: float) -> Chance:
        """The chance at the last time, times exp(-λ (g(t) - g(last))) for each family's g.

        λ is gamma, from the tail's finished times and its sum of g(time) - g(threshold). The
        figure is the families' mean, and its limits are the outermost of theirs.
        """
        threshold, tail, ended = self._tail
        effective_ended = max(
            ended / self._chance_within_data(self.last, DEFAULT_LEVEL).design_effect, 1
        )
        ratios = []
        for power in _POWERS:

            def g(time: np.ndarray | float, power: int = power) -> np.ndarray:
                scaled = np.asarray(time) / self.last
                return np.asarray(np.log(scaled) if power == 0 else scaled**power)

            rates = (
                gammaincinv(effective_ended, _RATE_SHARES)
                / effective_ended
                * ended
                / (g(tail) - g(threshold)).sum()
            )
            ratios.append(np.exp(-rates * (g(available) - g(self.last))))
        if not self.all_ended:
            # Those who were not done at the end may never be.
            ratios.append(np.ones(len(_RATE_SHARES)))
        # A tenth of the points keeps the products small: (families, points times rates).
        coarse = at_last.points.reshape(-1, 10).mean(axis=1)
        products = np.array([np.outer(coarse, ratio).ravel() for ratio in ratios])
        # As ratios on this grid, so that the limits start just where the curve's end.
        start = np.quantile(coarse.repeat(len(_RATE_SHARES)), tails(level))
        lowers, uppers = np.quantile(products, tails(level), axis=1) / start[:, None]
        value = at_last.value * float(np.mean(ratios))
        return Chance(
            value=value,
            lower=min(at_last.lower * lowers.min(), value),
            upper=max(at_last.upper * uppers.max(), value),
            points=np.quantile(products, SHARES),
            design_effect=at_last.design_effect,
        )
