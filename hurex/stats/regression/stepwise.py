"""Stepwise search in both directions, on the distinct patterns of the terms being tried."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hurex.stats.regression.logistic import full_rank, saturated_deviance
from hurex.stats.regression.terms import Patterns, Term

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


def _fitted(x: np.ndarray, errors: np.ndarray, n: np.ndarray) -> tuple[float, int]:
    problem, kept = full_rank(x, errors, n)
    return problem.deviance(), len(kept)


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
    patterns = Patterns.of(forced, len(n))
    deviance, k = _fitted(patterns.design(), patterns.sum(errors), patterns.sum(n))
    moves = [Move(0, "start", "", deviance + penalty * k, k, True)]
    ties: list[tuple[str, list[str]]] = []
    while True:
        score, step = deviance + penalty * k, moves[-1].step + 1
        tried: list[tuple[float, int, str, Term]] = []
        sums = patterns.sum(errors), patterns.sum(n)
        for term in patterns.terms[len(forced) :]:
            new, rank = _fitted(patterns.design(without=term), *sums)
            tried.append((new + penalty * rank, rank, "drop", term))
        redundant = [move for move in tried if move[1] == k]
        for term in () if redundant else candidates:
            if term in patterns.terms:
                continue
            wider = patterns.plus(term)
            sums = wider.sum(errors), wider.sum(n)
            if not every_move or len(term.levels) > _WIDE:
                # No fit is needed if even a perfect one could not pay for the parameters.
                seen = np.unique(term.level_of[wider.classes[sums[1] > 0, -1]])
                bound = saturated_deviance(*sums) + penalty * max(k + 1, len(seen))
                if bound > min([score, *(move[0] for move in tried)]) + TIE:
                    continue
            new, rank = _fitted(wider.design(), *sums)
            if rank > k:
                tried.append((new + penalty * rank, rank, "add", term))
        least = min((move[0] for move in tried), default=math.inf)
        best = redundant[-1:] or [m for m in tried if m[0] <= least + TIE and least < score - TIE]
        moves += [
            Move(step, action, term.name, value, rank, bool(best) and term is best[0][3])
            for value, rank, action, term in sorted(tried, key=lambda move: round(move[0], 6))
        ]
        if not best:
            return Search(patterns.terms, deviance, k, moves, ties)
        score, k, action, term = best[0]
        deviance = score - penalty * k
        if best[1:]:
            ties.append((term.name, [move[3].name for move in best[1:]]))
        if action == "add":
            patterns = patterns.plus(term)
        else:
            patterns = Patterns.of([t for t in patterns.terms if t is not term], len(n))
