"""Whether an error itself brings on the next: γ in a chain of outcomes y,

    logit P(y[t] = 1 | y[t - 1]) = b[t] + γ y[t - 1]

A fitted effect for each run would bias γ downwards (Nickell 1981), and a random one upwards if runs
differ otherwise than it assumes. So we ask only where a run's errors fall, given how many it has:

    L(γ) = Π over runs of P(y) / P(Σy)

At γ = 0 a run's own difficulty cancels from L exactly, and so do its crew's and its scenario's. At
other γ they nearly do (Bartolucci and Nigro 2012).

y[t] is 1 if step t failed, and b[t] is its log odds of failing after a success. A pair is a step
and the next in its run. Pairs are split into groups, such as by the time between their steps, and
each group has its own γ. The code calls γ the lag. `level` is an interval's confidence level.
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
"""The step in γ for numerical derivatives."""
_ROUNDS = 2
"""How often each group's γ is fitted in turn, with the other groups' held fixed."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of all runs, run after run, and each run's in the order they were done.

    All arrays are (steps,). `run`, `task` and `step` are integer codes, with -1 for unknown.
    """

    error: np.ndarray
    run: np.ndarray
    task: np.ndarray
    step: np.ndarray
    group: np.ndarray
    """The group of the pair that this step makes with the one before; -1 if that is not counted."""
    structure: Structure
    """Each step's crew, record and scenario."""

    @property
    def has_previous(self) -> np.ndarray:
        """Whether each step has another before it in its run."""
        return np.append(False, self.run[1:] == self.run[:-1])

    @property
    def after_error(self) -> np.ndarray:
        """Whether each step follows an error in its run."""
        return np.asarray(self.has_previous & np.roll(self.error, 1))


class Adjusted(NamedTuple):
    """exp(γ) with its limits, or NaN if no run bears on it."""

    adjusted_odds_ratio: float = math.nan
    adjusted_lower: float = math.nan
    adjusted_upper: float = math.nan
    adjusted_runs: int = 0
    """How many runs inform the estimate. Only those with two errors or more can."""


@dataclass(frozen=True, eq=False)
class Stretches:
    """Runs, or parts of long ones, side by side. Each array is (stretches, positions).

    A position past a stretch's end has the log odds -inf.
    """

    error: np.ndarray
    after_error: np.ndarray
    log_odds: np.ndarray
    """b[t]: the log odds of an error, if the step before was a success."""
    group: np.ndarray
    first: np.ndarray
    """(stretches,): the index in `Steps` of each stretch's first step."""

    @classmethod
    def of(cls, steps: Steps, log_odds: np.ndarray) -> Stretches:
        """Cuts the runs into stretches of up to `LONGEST` steps, and keeps the informative ones.

        γ shows in whether errors fall next to each other, given their number. So a stretch needs
        two errors, for them to be able to, and a success, for there to be another order. `log_odds`
        is (steps,), and has each step's b[t].
        """
        index = np.arange(len(steps.run))
        start_of_run = np.maximum.accumulate(np.where(steps.has_previous, 0, index))
        position_in_stretch = (index - start_of_run) % LONGEST
        starts_stretch = position_in_stretch == 0
        stretch_of_step = np.cumsum(starts_stretch) - 1

        # These are (all stretches,).
        errors, lengths = np.bincount(stretch_of_step, steps.error), np.bincount(stretch_of_step)
        informative = (errors > 1) & (errors < lengths)
        row_of_stretch = np.cumsum(informative) - 1

        # The informative stretches become the rows of a table, with a column for each position.
        step_kept = informative[stretch_of_step]
        row_of_step = row_of_stretch[stretch_of_step]
        rows, columns = row_of_step[step_kept], position_in_stretch[step_kept]
        shape = informative.sum(), lengths[informative].max(initial=1)

        def laid_out(values: np.ndarray, past_the_end: float) -> np.ndarray:
            """The kept steps' `values` in that table, with `past_the_end` to pad the short rows."""
            table = np.full(shape, past_the_end, values.dtype)
            table[rows, columns] = values[step_kept]
            return table

        return cls(
            error=laid_out(steps.error, False),
            after_error=laid_out(steps.after_error, False),
            log_odds=laid_out(log_odds, -np.inf),
            group=laid_out(steps.group, -1),
            first=index[starts_stretch][informative],
        )

    def at(self, which: np.ndarray) -> Stretches:
        """The stretches that `which` selects."""
        return Stretches(**{name: values[which] for name, values in vars(self).items()})

    def log_likelihood(self, lags: np.ndarray) -> np.ndarray:
        """(stretches,): log P(y) - log P(Σy), for each stretch's sequence of outcomes y.

        `lags` has each group's γ. Its last entry, which the group code -1 picks, is the γ of the
        pairs that are in no group.
        """
        log_odds_after_error = self.log_odds + lags[self.group]
        log_odds = np.where(self.after_error, log_odds_after_error, self.log_odds)
        log_p_sequence = log_expit(np.where(self.error, log_odds, -log_odds)).sum(axis=1)
        p_total = self._chance_of_total(log_odds_after_error)
        return np.asarray(log_p_sequence - np.log(p_total.clip(1e-300)))

    def _chance_of_total(self, log_odds_after_error: np.ndarray) -> np.ndarray:
        """(stretches,): P(Σy), the chance that a stretch has as many errors as it had.

        The forward recursion goes through the positions. `ends_in_success[k]` is the chance of k
        errors so far with a success last, and `ends_in_error[k]` that with an error last. The
        chance of an error is p after a success, and q after an error.
        """
        total = self.error.sum(axis=1)
        ends_in_success, ends_in_error = np.zeros((2, total.max() + 1, len(total)))
        # A stretch in the middle of a long run may start just after an error.
        ends_in_success[0], ends_in_error[0] = ~self.after_error[:, 0], self.after_error[:, 0]
        for p, q in zip(expit(self.log_odds.T), expit(log_odds_after_error.T), strict=True):
            errs_now = ends_in_success * p + ends_in_error * q
            ends_in_success = ends_in_success * (1 - p) + ends_in_error * (1 - q)
            # An error raises the count k by one.
            ends_in_error[0], ends_in_error[1:] = 0, errs_now[:-1]
        chance_of_count = ends_in_success + ends_in_error
        return np.asarray(chance_of_count[total, np.arange(len(total))])


class _GroupLikelihood:
    """The likelihood of one group's γ, with the others' fixed at `lags`."""

    def __init__(self, stretches: Stretches, lags: np.ndarray, group: int) -> None:
        """Keeps the stretches that hold both steps of some pair of this `group`."""
        has_pair_of_group = (stretches.group[:, 1:] == group).any(axis=1)
        self.stretches = stretches.at(has_pair_of_group)
        self.has_stretches = bool(has_pair_of_group.any())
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
        """The confidence limits of γ: where the log likelihood is D z² / 2 below that at `best`.

        z is the normal quantile for `level`. D is the design effect of crews or of scenarios,
        whichever is larger. `structure` has the crew and scenario of every step in `Steps`.
        """
        below, at, above = (
            self.by_stretch(best + shift) for shift in (-_DIFFERENCE_STEP, 0, _DIFFERENCE_STEP)
        )
        score = (above - below) / (2 * _DIFFERENCE_STEP)
        information = (2 * at - above - below) / _DIFFERENCE_STEP**2
        of_stretches = structure.at(self.stretches.first)
        effect = max(
            _design_effect(score, information.clip(0), cluster, level)
            for cluster in (of_stretches.by_crew(), of_stretches.scenario)
        )
        target = self(best) - effect * ndtri(tails(level).upper) ** 2 / 2

        def limit(end: float) -> float:
            """The limit between `best` and `end`; ±inf if the likelihood never falls so far."""
            if self(end) > target:
                return end * math.inf
            return float(brentq(lambda lag: self(lag) - target, best, end, xtol=1e-3))

        return limit(-_MOST_LAG), limit(_MOST_LAG)


def _design_effect(
    score: np.ndarray, information: np.ndarray, cluster: np.ndarray, level: float
) -> float:
    """The factor by which differences between clusters raise the variance of γ; at least 1.

        D = Σ ((U - w ΣU) / (1 - w))² (1 - 1 / m) / ΣI × (t / z)²

    This is the jackknife variance over the model's variance, 1 / ΣI. U and I are a cluster's score
    and information, w is its share of ΣI, and m = 1 / Σw² is the effective number of clusters.
    Student's t has m - 1 degrees of freedom. With too few clusters, D is 1.

    Each array is (stretches,). `cluster` has codes, with -1 for a stretch in no cluster.
    """
    in_cluster = cluster >= 0
    score, information = (
        np.bincount(cluster[in_cluster], each[in_cluster]) for each in (score, information)
    )
    if not (total := information.sum()):
        return 1.0
    share = information / total
    if (effective_clusters := 1 / (share @ share)) <= MIN_CREWS - 1:
        return 1.0
    jackknife_scores = (score - share * score.sum()) / (1 - share)
    ratio = jackknife_scores @ jackknife_scores * (1 - 1 / effective_clusters) / total
    tail = tails(level).upper
    return max(float(ratio * (stdtrit(effective_clusters - 1, tail) / ndtri(tail)) ** 2), 1.0)


def adjusted_odds_ratios(steps: Steps, groups: int, level: float) -> list[Adjusted]:
    """exp(γ) with its limits, for each of the groups 0 to `groups` - 1.

    The pairs in no group (code -1) get a γ too, which is fitted and not reported. A group with no
    informative stretch keeps the empty `Adjusted()`.
    """
    log_odds = log_odds_after_success(
        steps.error, steps.after_error, steps.run, steps.task, steps.step, steps.structure
    )
    stretches, lags = Stretches.of(steps, log_odds), np.zeros(groups + 1)  # the last is group -1
    groups_after_error = np.unique(steps.group[steps.after_error])
    # All the likelihoods share the array `lags`, so each sees the others' latest estimates.
    likelihoods = [_GroupLikelihood(stretches, lags, group) for group in groups_after_error]
    likelihoods = [each for each in likelihoods if each.has_stretches]
    for _ in range(_ROUNDS if len(likelihoods) > 1 else 1):
        for likelihood in likelihoods:
            lags[likelihood.group] = likelihood.best()
    ratios = [Adjusted()] * groups
    for likelihood in (each for each in likelihoods if each.group >= 0):
        best = lags[likelihood.group]
        ratio, lower, upper = np.exp([best, *likelihood.limits(best, steps.structure, level)])
        runs = len(np.unique(steps.run[likelihood.stretches.first]))
        ratios[likelihood.group] = Adjusted(ratio, lower, upper, runs)
    return ratios
