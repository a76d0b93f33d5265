"""Each step's log odds of an error after a success, from its run, task type and step.

    logit P(error) = μ + u[run] + v[task type] + w[step] + γ (error before)
                     + c[crew, task type] + s[scenario, task type]

The effects are normal with variances of their own, fitted by penalised quasi-likelihood (Schall
1991). c and s matter since neighbouring steps are often of one type. This γ is biased, and
only keeps the rest in place. All arrays are (steps,).
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from hurex.stats.structure import Structure, pairs

_ROUNDS, _TOLERANCE = 60, 1e-3
_VARIANCE_LIMITS = (0.01, 9.0)
_LONGEST_STEP = 1.0


class _RandomEffect:
    """Normal effects on the log odds, one for each group. A row whose code is -1 is in no group.

    Their variance is estimated, unless it is given.
    """

    def __init__(self, code: np.ndarray, *, variance: float | None = None) -> None:
        self.code, self.size = code + 1, int(code.max(initial=-1)) + 2
        self.effect = np.zeros(self.size)
        self.information: np.ndarray = np.zeros(self.size)
        self.estimated, self.variance = variance is None, variance or 1.0

    def improve(self, error: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
        """Takes one Newton step, updates the variance, and returns the change in each row's log
        odds.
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

    def owed_to(self, run: np.ndarray, error: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
        """The part of each row's effect that its own run's outcomes account for."""
        p, cell = expit(log_odds), pairs(self.code, run).of_row
        score, information = (np.bincount(cell, each)[cell] for each in (error - p, p * (1 - p)))
        rest = (self.information[self.code] - information).clip(0) + 1 / self.variance
        return np.where(self.code > 0, score / rest, 0)


def log_odds_after_success(
    error: np.ndarray,
    after_error: np.ndarray,
    run: np.ndarray,
    task: np.ndarray,
    step: np.ndarray,
    structure: Structure,
) -> np.ndarray:
    """Each step's log odds of an error, if the step before it went well.

    A step's effect comes from the other runs. Otherwise two errors in a row would make both of
    their steps look hard, and so explain themselves away.
    """
    lag = _RandomEffect(np.where(after_error, 0, -1), variance=4.0)
    of_steps = [_RandomEffect(step)]
    for unit in (structure.crew, structure.scenario) if np.ptp(task) else ():
        of_steps.append(_RandomEffect(np.where(unit >= 0, pairs(unit + 1, task).of_row, -1)))
    effects = (
        _RandomEffect(np.zeros(len(run), int), variance=100.0),
        _RandomEffect(task),
        *of_steps,
    )
    log_odds = np.full(len(run), logit((error.sum() + 0.5) / (len(error) + 1)))
    run_effect = _RandomEffect(run)
    for _ in range(_ROUNDS):
        start = log_odds
        for effect in (*effects, run_effect, lag):
            log_odds = log_odds + effect.improve(error, log_odds)
        if np.abs(log_odds - start).max() < _TOLERANCE:
            break
    owed = sum(effect.owed_to(run, error, log_odds) for effect in of_steps)
    return np.asarray(log_odds - lag.effect[lag.code] - owed)
