"""Each step's log odds of an error after a success, from its run, task type and step.

    logit P(error) = μ + u[run] + v[task type] + w[step] + γ (error before)
                     + c[crew, task type] + s[scenario, task type]

The effects are normal with variances of their own, fitted by penalised quasi-likelihood (Schall
1991). c and s matter since neighbouring steps are often of one type. This γ is biased and is not
reported: it is fitted so that dependence does not distort the other effects. The arrays that the
functions take are (steps,).
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from hurex.stats.structure import Structure, pairs

_ROUNDS, _TOLERANCE = 60, 1e-3
_VARIANCE_LIMITS = (0.01, 9.0)
_LONGEST_STEP = 1.0
"""The most that one Newton step may change an effect by."""


class _RandomEffect:
    """Normal effects on the log odds, one for each group. A row whose code is -1 is in no group.

    Their variance is estimated, unless it is given. `information` is each group's Σ p (1 - p) at
    the last Newton step.
    """

    def __init__(self, code: np.ndarray, *, variance: float | None = None) -> None:
        # Codes are shifted by 1, so that index 0 takes the rows in no group. Its effect stays 0.
        self.code, self.size = code + 1, int(code.max(initial=-1)) + 2
        self.effect = np.zeros(self.size)
        self.information: np.ndarray = np.zeros(self.size)
        self.estimated, self.variance = variance is None, variance or 1.0

    def improve(self, error: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
        """Takes one Newton step for the effects, and returns the change in each row's log odds.

        `log_odds` are the rows' present ones, with all effects in them. An estimated variance is
        then updated to Σ effect² / df, where df is the effects' effective degrees of freedom.
        """
        p = expit(log_odds)
        score = np.bincount(self.code, error - p, self.size) - self.effect / self.variance
        self.information = np.bincount(self.code, p * (1 - p), self.size)
        change = (score / (self.information + 1 / self.variance)).clip(
            -_LONGEST_STEP, _LONGEST_STEP
        )
        change[0] = self.information[0] = 0
        self.effect += change
        df = (self.information / (self.information + 1 / self.variance)).sum()
        if self.estimated and df > 0:
            self.variance = float(np.clip(self.effect @ self.effect / df, *_VARIANCE_LIMITS))
        return np.asarray(change[self.code])

    def part_from_own_run(
        self, run: np.ndarray, error: np.ndarray, log_odds: np.ndarray
    ) -> np.ndarray:
        """How much of each row's effect would go if the row's own run were left out of the fit.

        It is one Newton step: the run's score within the row's group, over the information of the
        group's other runs and of the prior.
        """
        p, group_and_run = expit(log_odds), pairs(self.code, run).of_row
        own_score = np.bincount(group_and_run, error - p)[group_and_run]
        own_information = np.bincount(group_and_run, p * (1 - p))[group_and_run]
        other_information = (self.information[self.code] - own_information).clip(0)
        in_group = self.code > 0
        return np.where(in_group, own_score / (other_information + 1 / self.variance), 0)


def log_odds_after_success(
    error: np.ndarray,
    after_error: np.ndarray,
    run: np.ndarray,
    task: np.ndarray,
    step: np.ndarray,
    structure: Structure,
) -> np.ndarray:
    """Each step's log odds of an error, if the step before it went well.

    `error` and `after_error` mark the steps that failed, and those just after one that did. `run`,
    `task` and `step` are integer codes, and `structure` has those of crew and scenario.

    The effects w, c and s of the module's model are taken from the other runs only. Otherwise two
    errors in a row would make both of their steps look hard, and so explain themselves away.
    """
    lag = _RandomEffect(np.where(after_error, 0, -1), variance=4.0)  # γ
    step_effects = [_RandomEffect(step)]  # w, and then c and s
    several_task_types = np.ptp(task) > 0
    if several_task_types:
        for unit in (structure.crew, structure.scenario):
            unit_and_task = np.where(unit >= 0, pairs(unit + 1, task).of_row, -1)
            step_effects.append(_RandomEffect(unit_and_task))
    intercept = _RandomEffect(np.zeros(len(run), int), variance=100.0)
    effects = (intercept, _RandomEffect(task), *step_effects)
    log_odds = np.full(len(run), logit((error.sum() + 0.5) / (len(error) + 1)))
    run_effect = _RandomEffect(run)
    for _ in range(_ROUNDS):
        start = log_odds
        for effect in (*effects, run_effect, lag):
            log_odds = log_odds + effect.improve(error, log_odds)
        if np.abs(log_odds - start).max() < _TOLERANCE:
            break
    from_own_run = sum(effect.part_from_own_run(run, error, log_odds) for effect in step_effects)
    return np.asarray(log_odds - lag.effect[lag.code] - from_own_run)
