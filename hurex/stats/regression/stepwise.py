"""Stepwise search in both directions, on the distinct patterns of the terms being tried.

A term is an attribute as columns of a logistic regression's design. A pattern is a distinct
combination of the terms' values, and `Patterns` holds a model's terms with their patterns. A move
adds or drops one term. Its score is the criterion, BIC or AIC, for which lower is better.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hurex.stats.regression.logistic import full_rank, saturated_deviance
from hurex.stats.regression.terms import Outcomes, Patterns, Term

TIE = 1e-6
_MANY_LEVELS = 30


class Move(NamedTuple):
    """One row of a search's trace: a term that was tried, and the criterion after that move."""

    step: int
    action: str
    term: str
    score: float
    parameters: int
    taken: bool


@dataclass(frozen=True)
class Search:
    """The terms that a search selected, their fit, and how it got there."""

    terms: tuple[Term, ...]
    deviance: float
    parameters: int
    moves: list[Move]
    ties: list[tuple[str, list[str]]]
    """For each tie, the term that was taken and those that scored the same."""


class _Trial(NamedTuple):
    """A move that was tried."""

    score: float
    parameters: int
    action: str
    term: Term


def _deviance_and_rank(x: np.ndarray, errors: np.ndarray, n: np.ndarray) -> tuple[float, int]:
    problem, kept = full_rank(x, errors, n)
    return problem.deviance(), len(kept)


@dataclass(frozen=True, eq=False)
class _Scorer:
    """Scores moves by the criterion: deviance + `penalty` * parameters."""

    outcomes: Outcomes
    penalty: float
    every_move: bool
    """Fit even the additions that cannot win, for a trace."""

    def moves(
        self,
        patterns: Patterns,
        forced: int,
        candidates: Sequence[Term],
        parameters: int,
        score: float,
    ) -> tuple[list[_Trial], list[_Trial]]:
        """All the moves tried from a model, and those tied for best; none if none lowers `score`.

        `parameters` and `score` are the model's, and its first `forced` terms must stay. A term
        whose removal loses no parameter is redundant, and the last such is dropped before any other
        move.
        """
        tried = self.removals(patterns, forced)
        if redundant := [trial for trial in tried if trial.parameters == parameters]:
            return tried, redundant[-1:]
        to_beat = min([score, *(trial.score for trial in tried)])
        tried += self.additions(patterns, candidates, parameters, to_beat)
        least = min((trial.score for trial in tried), default=math.inf)
        improves = least < score - TIE
        return tried, [trial for trial in tried if trial.score <= least + TIE] if improves else []

    def removals(self, patterns: Patterns, forced: int) -> list[_Trial]:
        """The score without each term in turn, but for the first `forced` ones."""
        errors, n = patterns.sum(self.outcomes.errors), patterns.sum(self.outcomes.n)
        trials = []
        for term in patterns.terms[forced:]:
            deviance, rank = _deviance_and_rank(patterns.design(without=term), errors, n)
            trials.append(_Trial(deviance + self.penalty * rank, rank, "drop", term))
        return trials

    def additions(
        self, patterns: Patterns, candidates: Sequence[Term], parameters: int, to_beat: float
    ) -> list[_Trial]:
        """The score after adding each of `candidates` to the model, which has `parameters` so far.

        A candidate is left out if it adds no parameter. It may also be skipped, without a fit, if
        it could not reach `to_beat`, the best score so far.
        """
        trials = []
        for term in candidates:
            if term in patterns.terms:
                continue
            wider, errors, n = patterns.tried_with(term, self.outcomes)
            if not self.every_move or len(term.levels) > _MANY_LEVELS:
                # No fit is needed if even a perfect one could not pay for the parameters.
                value_of_pattern = wider.classes[:, -1]  # patterns by terms; the new one is last
                levels_seen = np.unique(term.level_of[value_of_pattern])
                fewest_parameters = max(parameters + 1, len(levels_seen))
                if saturated_deviance(errors, n) + self.penalty * fewest_parameters > to_beat + TIE:
                    continue
            deviance, rank = _deviance_and_rank(wider.design(), errors, n)
            if rank > parameters:
                trials.append(_Trial(deviance + self.penalty * rank, rank, "add", term))
                to_beat = min(to_beat, trials[-1].score)
        return trials


def search(
    candidates: Sequence[Term],
    forced: Sequence[Term],
    errors: np.ndarray,
    n: np.ndarray,
    criterion: str = "bic",
    every_move: bool = False,
) -> Search:
    """Takes the best single addition or removal until none lowers the criterion, as R's `step`.

    It starts from the `forced` terms, which are never dropped. `errors` and `n` are each row's
    errors and opportunities. `criterion` is "bic" or "aic", and `every_move` also scores additions
    that cannot win, for a trace. Of tied moves the first wins: removals, then the candidates in
    order.
    """
    penalty = math.log(n.sum()) if criterion == "bic" else 2.0
    scorer = _Scorer(Outcomes(errors, n), penalty, every_move)
    patterns = Patterns.of(forced, len(n))
    deviance, parameters = _deviance_and_rank(
        patterns.design(), patterns.sum(errors), patterns.sum(n)
    )
    score = deviance + penalty * parameters
    moves = [Move(step=0, action="start", term="", score=score, parameters=parameters, taken=True)]
    ties: list[tuple[str, list[str]]] = []
    while True:
        score, step = deviance + penalty * parameters, moves[-1].step + 1
        tried, tied_for_best = scorer.moves(patterns, len(forced), candidates, parameters, score)
        taken = tied_for_best[0] if tied_for_best else None
        moves += [
            Move(
                step,
                trial.action,
                trial.term.name,
                trial.score,
                trial.parameters,
                taken=trial is taken,
            )
            for trial in sorted(tried, key=lambda trial: round(trial.score, 6))
        ]
        if taken is None:
            return Search(patterns.terms, deviance, parameters, moves, ties)
        parameters = taken.parameters
        deviance = taken.score - penalty * parameters
        if len(tied_for_best) > 1:
            ties.append((taken.term.name, [trial.term.name for trial in tied_for_best[1:]]))
        if taken.action == "add":
            patterns = patterns.plus(taken.term)
        else:
            patterns = Patterns.of([t for t in patterns.terms if t is not taken.term], len(n))
