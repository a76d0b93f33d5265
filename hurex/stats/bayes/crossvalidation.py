"""Held-out predictions from refits of a model."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hurex.errors import DataError
from hurex.stats.bayes.design import Design, Draws, logit_normal_mean, thinned
from hurex.stats.bayes.sampler import Sampler
from hurex.stats.cross_validation import plain_rates

Predictor = Callable[[Design, Draws, np.ndarray], np.ndarray]
"""From the training counts and their draws to the mean HEP of some rows."""


def for_new_groups(design: Design, draws: Draws, rows: np.ndarray) -> np.ndarray:
    spread = design.combined_sd(draws)
    parts = (
        logit_normal_mean(design.linear_predictor(draws, r), spread[:, design.cell[r]])
        for r in design.row_chunks(rows)
    )
    return np.concatenate([part.mean(axis=0) for part in parts])


class HeldOut(NamedTuple):
    """For each row, from the data without its fold."""

    hep: np.ndarray
    plain_rate: np.ndarray
    notices: list[str]


def held_out(
    design: Design, sampler: Sampler | None, fold: np.ndarray, predict: Predictor = for_new_groups
) -> HeldOut:
    folds = fold.max() + 1
    if folds < 2:
        raise DataError("Validation needs several crews, records or contexts; there is one.")
    p, failed = np.zeros(len(fold)), 0
    for number in range(folds):
        train = fold != number
        known = design.restricted_to(train)
        draws: Draws = {}
        if sampler:
            posterior = sampler.run(known, label=f"Validating, fold {number + 1} of {folds}")
            draws = thinned(posterior.draws, 1_000)
            if not posterior.diagnostics.converged:
                failed += 1
        p[~train] = predict(known, draws, np.flatnonzero(~train))
    notices = [f"Sampling failed its checks in {failed} of {folds} folds."] if failed else []
    return HeldOut(p, plain_rates(design.errors, design.n, fold, design.cell), notices)
