"""Whether an error itself brings on the next: γ in a chain of outcomes y,

    logit P(y[t] = 1 | y[t - 1]) = b[t] + γ y[t - 1]

A fitted effect for each run would bias γ downwards (Nickell 1981), and a random one upwards if runs
differ otherwise than it assumes. So we ask only where a run's errors fall, given how many it has:

    L(γ) = Π over runs of P(y) / P(Σy)

At γ = 0 a run's level cancels from that exactly, and its crew's and scenario's with it. Elsewhere
it nearly does (Bartolucci and Nigro 2012).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, log_expit, ndtri, stdtrit

from hurex.stats import MIN_CREWS
from hurex.stats.cells import tails
from hurex.stats.dependence.baseline import log_odds_after_success
from hurex.stats.structure import Structure

LONGEST = 100
"""A longer run is cut into stretches, since the work grows with the square of the length."""
_MOST_LAG = 12.0
"""γ, which the code calls the lag, is sought between this and its negative."""
_DIFFERENCE_STEP = 0.05
_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Steps:
    """Whole runs, each in its order. All are (steps,), and codes are -1 where there is none."""

    error: np.ndarray
    run: np.ndarray
    task: np.ndarray
    step: np.ndarray
    group: np.ndarray
    """The figure to which the pair belongs that ends at this step."""
    structure: Structure

    @property
    def follows(self) -> np.ndarray:
        """Whether each step follows another in its run."""
        return np.append(False, self.run[1:] == self.run[:-1])

    @property
    def after_error(self) -> np.ndarray:
        """Whether each step follows an error in its run."""
        return np.asarray(self.follows & np.roll(self.error, 1))


class Adjusted(NamedTuple):
    """exp(γ) with its limits, or NaN if no run bears on it."""

    adjusted_odds_ratio: float = math.nan
    adjusted_lower: float = math.nan
    adjusted_upper: float = math.nan
    adjusted_runs: int = 0
    """Those with two errors or more, which alone bear on it."""


@dataclass(frozen=True, eq=False)
class Stretches:
    """Runs, or parts of long ones, side by side. Each array is (stretches, positions).

    A position past a stretch's end has the log odds -inf.
    """

    error: np.ndarray
    after_error: np.ndarray
    log_odds: np.ndarray
    group: np.ndarray
    first: np.ndarray
    """(stretches,): the step with which each starts."""

    @classmethod
    def of(cls, steps: Steps, log_odds: np.ndarray) -> Stretches:
        """The stretches that bear on γ: those with two errors or more, and a success."""
        number = np.arange(len(steps.run))
        position = (number - np.maximum.accumulate(np.where(steps.follows, 0, number))) % LONGEST
        stretch = np.cumsum(position == 0) - 1
        errors, sizes = np.bincount(stretch, steps.error), np.bincount(stretch)
        useful = (errors > 1) & (errors < sizes)
        kept = useful[stretch]
        where = (np.cumsum(useful) - 1)[stretch[kept]], position[kept]

        def laid_out(values: np.ndarray, past_the_end: float) -> np.ndarray:
            shape = useful.sum(), sizes[useful].max(initial=1)
            table = np.full(shape, past_the_end, values.dtype)
            table[where] = values[kept]
            return table

        return cls(
            error=laid_out(steps.error, False),
            after_error=laid_out(steps.after_error, False),
            log_odds=laid_out(log_odds, -np.inf),
            group=laid_out(steps.group, -1),
            first=number[position == 0][useful],
        )

    def at(self, which: np.ndarray) -> Stretches:
        """The stretches that `which` selects."""
        return Stretches(**{name: values[which] for name, values in vars(self).items()})

    def log_likelihood(self, lags: np.ndarray) -> np.ndarray:
        """(stretches,): log P(y) - log P(Σy). `lags` has each group's γ, and last that of -1."""
        log_odds_after_error = self.log_odds + lags[self.group]
        log_odds = np.where(self.after_error, log_odds_after_error, self.log_odds)
        log_p_sequence = log_expit(np.where(self.error, log_odds, -log_odds)).sum(axis=1)
        # The forward recursion: (errors so far, stretches), for the last outcome right and wrong.
        total = self.error.sum(axis=1)
        right, wrong = np.zeros((2, total.max() + 1, len(total)))
        right[0], wrong[0] = ~self.after_error[:, 0], self.after_error[:, 0]
        for p, q in zip(expit(self.log_odds.T), expit(log_odds_after_error.T), strict=True):
            erring = right * p + wrong * q
            right = right * (1 - p) + wrong * (1 - q)
            wrong[0], wrong[1:] = 0, erring[:-1]
        p_total = (right + wrong)[total, np.arange(len(total))]
        return np.asarray(log_p_sequence - np.log(p_total.clip(1e-300)))


class _ProfileLikelihood:
    """The likelihood of one group's γ, with the others' fixed at `lags`."""

    def __init__(self, stretches: Stretches, lags: np.ndarray, group: int) -> None:
        self.stretches = stretches.at((stretches.group[:, 1:] == group).any(axis=1))
        self.lags, self.group = lags, group

    def by_stretch(self, lag: float) -> np.ndarray:
        """Each stretch's log likelihood, if this group's γ is `lag`."""
        lags = self.lags.copy()
        lags[self.group] = lag
        return self.stretches.log_likelihood(lags)

    def __call__(self, lag: float) -> float:
        """The log likelihood, with the log-F(1, 1) penalty of Greenland and Mansournia (2015).

        The penalty keeps γ finite.
        """
        return float(self.by_stretch(lag).sum() + (log_expit(lag) + log_expit(-lag)) / 2)

    def best(self) -> float:
        """The γ with the highest penalised likelihood."""
        optimum = minimize_scalar(
            lambda lag: -self(lag),
            bounds=(-_MOST_LAG, _MOST_LAG),
            method="bounded",
            options={"xatol": 1e-3},
        )
        return float(optimum.x)

    def limits(self, best: float, structure: Structure, level: float) -> tuple[float, float]:
        """The two γ at which the log likelihood has fallen by D z² / 2, for a design effect D."""
        below, at, above = (
            self.by_stretch(best + shift) for shift in (-_DIFFERENCE_STEP, 0, _DIFFERENCE_STEP)
        )
        score, information = (
            (above - below) / (2 * _DIFFERENCE_STEP),
            (2 * at - above - below) / _DIFFERENCE_STEP**2,
        )
        of_stretches = structure.at(self.stretches.first)
        effect = max(
            _design_effect(score, information.clip(0), cluster, level)
            for cluster in (of_stretches.by_crew(), of_stretches.scenario)
        )
        target = self(best) - effect * ndtri(tails(level).upper) ** 2 / 2

        def limit(end: float) -> float:
            if self(end) > target:
                return end * math.inf
            return float(brentq(lambda lag: self(lag) - target, best, end, xtol=1e-3))

        return limit(-_MOST_LAG), limit(_MOST_LAG)


def _design_effect(
    score: np.ndarray, information: np.ndarray, cluster: np.ndarray, level: float
) -> float:
    """γ's jackknife variance between clusters over 1 / Σ information, times (t / z)², and at least
    1.

    Each array is (stretches,).
    """
    named = cluster >= 0
    score, information = (np.bincount(cluster[named], each[named]) for each in (score, information))
    if not (total := information.sum()):
        return 1.0
    share = information / total
    if (effective := 1 / (share @ share)) <= MIN_CREWS - 1:
        return 1.0
    left_out = (score - share * score.sum()) / (1 - share)
    ratio = left_out @ left_out * (1 - 1 / effective) / total
    tail = tails(level).upper
    return max(float(ratio * (stdtrit(effective - 1, tail) / ndtri(tail)) ** 2), 1.0)


def adjusted_odds_ratios(steps: Steps, groups: int, level: float) -> list[Adjusted]:
    """exp(γ) for each group. The pairs in none have a γ of their own."""
    log_odds = log_odds_after_success(
        steps.error, steps.after_error, steps.run, steps.task, steps.step, steps.structure
    )
    stretches, lags = Stretches.of(steps, log_odds), np.zeros(groups + 1)
    follows_error = np.unique(steps.group[steps.after_error])
    profiles = [_ProfileLikelihood(stretches, lags, group) for group in follows_error]
    profiles = [each for each in profiles if len(each.stretches.first)]
    for _ in range(_ROUNDS if len(profiles) > 1 else 1):
        for profile in profiles:
            lags[profile.group] = profile.best()
    ratios = [Adjusted()] * groups
    for profile in (each for each in profiles if each.group >= 0):
        best = lags[profile.group]
        ratio, lower, upper = np.exp([best, *profile.limits(best, steps.structure, level)])
        runs = len(np.unique(steps.run[profile.stretches.first]))
        ratios[profile.group] = Adjusted(ratio, lower, upper, runs)
    return ratios
