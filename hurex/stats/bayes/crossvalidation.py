"""Held-out predictions from refits of a model.

A `Design` has rows of counts: `errors` in `n` opportunities, and the index of each row's `cell`, a
task type with an error mode. A plain rate is a cell's errors over its opportunities.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hurex.errors import DataError
from hurex.notices import Notice, doubt
from hurex.stats.bayes.design import Design, Draws, logit_normal_mean, thinned
from hurex.stats.bayes.sampler import Sampler
from hurex.stats.cross_validation import plain_rates

Predictor = Callable[[Design, Draws, np.ndarray], np.ndarray]
"""From the training counts and their draws to the mean HEP of some rows."""


def new_group_heps(design: Design, draws: Draws, rows: np.ndarray) -> np.ndarray:
    """The rows' posterior mean HEPs for a new crew, run, scenario and step.

    Each HEP is averaged over the normal effects of all those groups, and then over the draws.
    """
    sd = design.combined_sd(draws)  # draws by cells, of all the groups' effects together
    means = []
    for chunk in design.row_chunks(rows):
        heps = logit_normal_mean(design.linear_predictor(draws, chunk), sd[:, design.cell[chunk]])
        means.append(heps.mean(axis=0))
    return np.concatenate(means)


class HeldOut(NamedTuple):
    """Each row's HEP by the model and by its cell's plain rate, both fitted without its fold."""

    hep: np.ndarray
    plain_rate: np.ndarray
    notices: list[Notice]


def held_out(
    design: Design, sampler: Sampler | None, fold: np.ndarray, predict: Predictor = new_group_heps
) -> HeldOut:
    """Refits the model without each fold in turn, and predicts that fold's rows.

    `fold` has each row's fold. Without a `sampler`, `predict` gets no draws and does its own fit.
    """
    folds = fold.max() + 1
    if folds < 2:
        raise DataError("Validation needs several crews, records or contexts; there is one.")
    heps, failed_folds = np.zeros(len(fold)), 0
    for number in range(folds):
        is_held_out = fold == number
        training = design.restricted_to(~is_held_out)
        draws: Draws = {}
        if sampler:
            posterior = sampler.run(training, label=f"Validating, fold {number + 1} of {folds}")
            draws = thinned(posterior.draws, size=1_000)
            if not posterior.diagnostics.converged:
                failed_folds += 1
        heps[is_held_out] = predict(training, draws, np.flatnonzero(is_held_out))
    notices = []
    if failed_folds:
        notices.append(
            doubt(
                "fold_sampling_failed",
                "Sampling failed its checks in {failed} of {folds} folds of the validation.",
                failed=failed_folds,
                folds=folds,
            )
        )
    return HeldOut(heps, plain_rates(design.errors, design.n, fold, design.cell), notices)
