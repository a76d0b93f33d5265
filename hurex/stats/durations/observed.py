"""Kaplan and Meier's curve within the range of the data, and several tails beyond it."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from hurex.stats.cells import tails
from hurex.stats.clusters import Counts, design_effects
from hurex.stats.durations.chance import SHARES, Chance
from hurex.stats.intervals import bounds, percentile
from hurex.stats.structure import Structure

_POWERS = (0, 1, 2)
"""In each family the chance falls exponentially in one of log t, t and t²: Pareto's tail, the
exponential's, and one as light as the normal's."""
_TAIL_SHARE, _FEWEST_IN_TAIL = 1 / 3, 3
_RATES = (np.arange(100) + 0.5) / 100


class Observed:
    """The chance of needing longer than any time. Arrays are (times,), in their order."""

    def __init__(self, time: np.ndarray, finished: np.ndarray, structure: Structure) -> None:
        from statsmodels.duration.survfunc import SurvfuncRight

        self.time, self.finished, self.structure = time, finished, structure
        self.last = float(time.max())
        # The curve would drop to 0 at the last time. The tails take over from just before it.
        self.counted = finished & (time < self.last)
        self.steps = self.left = self.at_risk = self.done = np.zeros(0)
        if self.counted.any():
            curve = SurvfuncRight(time, self.counted.astype(int))
            self.steps, self.left = curve.surv_times, curve.surv_prob
            self.at_risk, self.done = curve.n_risk.astype(float), curve.n_events.astype(float)

    @property
    def median(self) -> float:
        """NaN if half never finished."""
        reached = np.flatnonzero(self.left <= 0.5 + 1e-12)
        if len(reached):
            return float(self.steps[reached[0]])
        return self.last if self.finished[self.time == self.last].all() else math.nan

    def chance(self, available: float, level: float) -> Chance:
        within = self._within(available, level)
        return within if available <= self.last else self._beyond(within, available, level)

    def _within(self, available: float, level: float) -> Chance:
        """As a HEP of n S in n, whose design effect also holds what censoring has lost."""
        size, passed = len(self.time), int(np.searchsorted(self.steps, available, "right"))
        left = float(self.left[passed - 1]) if passed else 1.0
        late, loss = self._pseudo_values(passed, left)
        counts = Counts(np.zeros(size, int), late, np.ones(size), self.structure)
        effect = loss * float(design_effects(counts, 1, level).design_effect[0])
        lower, upper = bounds(
            np.array([left * size]), np.array([size]), level, design_effect=effect
        )
        points = percentile(SHARES, left * size, size, effect)
        return Chance(left, float(lower[0]), float(upper[0]), points, effect)

    def _pseudo_values(self, passed: int, left: float) -> tuple[np.ndarray, float]:
        """What each time stands for, which without censoring is 1 if late and 0 if not; and
        Greenwood's variance over the binomial one.

        A time T moves the curve by S (Σ d / (Y (Y - d)) - δ / (Y_T - d_T)), summed over the passed
        steps up to T. Y are at risk at a step and d finish there, and δ is 1 if T finished at one.
        """
        size = len(self.time)
        if not passed:
            return np.ones(size), 1.0
        at_risk, done = self.at_risk[:passed], self.done[:passed]
        sums = np.append(0, np.cumsum(done / (at_risk * (at_risk - done))))
        seen = np.searchsorted(self.steps[:passed], self.time, "right")
        in_time = self.counted & (self.time <= self.steps[passed - 1])
        influence = left * (sums[seen] - np.where(in_time, 1 / (at_risk - done)[seen - 1], 0))
        loss = max(size * (influence @ influence) / (left * (1 - left)), 1.0)
        return left + size * influence / math.sqrt(loss), loss

    @cached_property
    def _tail(self) -> tuple[float, np.ndarray, int]:
        """A threshold, the longest third of the times, which lie above it, and how many ended."""
        distinct = np.unique(self.time)
        wanted = max(round(_TAIL_SHARE * len(self.time)), _FEWEST_IN_TAIL)
        threshold = min(np.sort(self.time)[max(len(self.time) - wanted - 1, 0)], distinct[-2])
        above = self.time > threshold
        return float(threshold), self.time[above], int(self.finished[above].sum())

    def _beyond(self, at_last: Chance, available: float, level: float) -> Chance:
        """The chance at the last time, times exp(-λ (g(t) - g(last))) for each family's g.

        λ is gamma, from the tail's finished times and its sum of g(time) - g(threshold).
        """
        threshold, tail, ended = self._tail
        ratios = []
        for power in _POWERS if ended else ():

            def g(time: np.ndarray | float, power: int = power) -> np.ndarray:
                scaled = np.asarray(time) / self.last
                return np.asarray(np.log(scaled) if power == 0 else scaled**power)

            worth = max(ended / at_last.design_effect, 1)
            rates = gammaincinv(worth, _RATES) / worth * ended / (g(tail) - g(threshold)).sum()
            ratios.append(np.exp(-rates * (g(available) - g(self.last))))
        if not self.finished[self.time == self.last].all():
            # Those who were not done at the end may never be.
            ratios.append(np.ones(len(_RATES)))
        ratio = np.concatenate(ratios)
        # A tenth of the points keeps the product small.
        coarse = at_last.points.reshape(-1, 10).mean(axis=1)
        products = np.sort(np.outer(coarse, ratio), axis=None)
        points = np.quantile(products, SHARES)
        # As ratios on this grid, so that the limits start just where the curve's end.
        start = np.quantile(coarse.repeat(len(ratio)), tails(level))
        end = np.quantile(products, tails(level))
        lower, upper = np.array([at_last.lower, at_last.upper]) * end / start
        value = at_last.value * float(ratio.mean())
        return Chance(value, min(lower, value), max(upper, value), points, at_last.design_effect)
