"""Stepwise search in both directions, on the distinct patterns of the terms being tried."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hurex.stats.regression.logistic import full_rank, saturated_deviance
from hurex.stats.regression.terms import Outcomes, Patterns, Term

TIE = 1e-6
_WIDE = 30


class Move(NamedTuple):
    step: int
    action: str
    term: str
    score: float
    parameters: int
    taken: bool


@dataclass(frozen=True)
class Search:
    terms: tuple[Term, ...]
    deviance: float
    parameters: int
    moves: list[Move]
    ties: list[tuple[str, list[str]]]


class _Option(NamedTuple):
    """A move that was tried."""

    score: float
    parameters: int
    action: str
    term: Term


def _fitted(x: np.ndarray, errors: np.ndarray, n: np.ndarray) -> tuple[float, int]:
    """The deviance, and the number of parameters."""
    problem, kept = full_rank(x, errors, n)
    return problem.deviance(), len(kept)


@dataclass(frozen=True, eq=False)
class _Scorer:
    outcomes: Outcomes
    penalty: float
    every_move: bool

    def removals(self, patterns: Patterns, forced: int) -> list[_Option]:
        errors, n = patterns.sum(self.outcomes.errors), patterns.sum(self.outcomes.n)
        options = []
        for term in patterns.terms[forced:]:
            deviance, rank = _fitted(patterns.design(without=term), errors, n)
            options.append(_Option(deviance + self.penalty * rank, rank, "drop", term))
        return options

    def additions(
        self, patterns: Patterns, candidates: Sequence[Term], parameters: int, to_beat: float
    ) -> list[_Option]:
        options = []
        for term in candidates:
            if term in patterns.terms:
                continue
            wider, errors, n = patterns.tried_with(term, self.outcomes)
            if not self.every_move or len(term.levels) > _WIDE:
                # No fit is needed if even a perfect one could not pay for the parameters.
                seen = np.unique(term.level_of[wider.classes[:, -1]])
                fewest = max(parameters + 1, len(seen))
                if saturated_deviance(errors, n) + self.penalty * fewest > to_beat + TIE:
                    continue
            deviance, rank = _fitted(wider.design(), errors, n)
            if rank > parameters:
                options.append(_Option(deviance + self.penalty * rank, rank, "add", term))
                to_beat = min(to_beat, options[-1].score)
        return options


def search(
    candidates: Sequence[Term],
    forced: Sequence[Term],
    errors: np.ndarray,
    n: np.ndarray,
    criterion: str = "bic",
    every_move: bool = False,
) -> Search:
    """Takes the best single addition or removal until none lowers the criterion, as R's `step`.

    Of tied moves the first wins: removals come before additions, then the candidates' order.
    """
    penalty = math.log(n.sum()) if criterion == "bic" else 2.0
    scorer = _Scorer(Outcomes(errors, n), penalty, every_move)
    patterns = Patterns.of(forced, len(n))
    deviance, k = _fitted(patterns.design(), patterns.sum(errors), patterns.sum(n))
    moves = [Move(0, "start", term="", score=deviance + penalty * k, parameters=k, taken=True)]
    ties: list[tuple[str, list[str]]] = []
    while True:
        score, step = deviance + penalty * k, moves[-1].step + 1
        tried = scorer.removals(patterns, len(forced))
        if redundant := [option for option in tried if option.parameters == k]:
            best = redundant[-1:]
        else:
            to_beat = min([score, *(option.score for option in tried)])
            tried += scorer.additions(patterns, candidates, k, to_beat)
            least = min((option.score for option in tried), default=math.inf)
            best = [o for o in tried if o.score <= least + TIE and least < score - TIE]
        taken = best[0] if best else None
        moves += [
            Move(step, o.action, o.term.name, o.score, o.parameters, taken=o is taken)
            for o in sorted(tried, key=lambda option: round(option.score, 6))
        ]
        if taken is None:
            return Search(patterns.terms, deviance, k, moves, ties)
        k = taken.parameters
        deviance = taken.score - penalty * k
        if len(best) > 1:
            ties.append((taken.term.name, [option.term.name for option in best[1:]]))
        if taken.action == "add":
            patterns = patterns.plus(taken.term)
        else:
            patterns = Patterns.of([t for t in patterns.terms if t is not taken.term], len(n))
