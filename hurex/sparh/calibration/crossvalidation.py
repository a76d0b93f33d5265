"""The calibrated profile beside the published one and plain rates, on held-out groups.

A plain rate is errors over opportunities in the training folds, with no regard to levels. `rated`
has the rows of counts (`design`), their contexts (`matrix`) and their folds (`split`).
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from hurex.notices import Notice, note
from hurex.requests.sparh import CalibrateRequest
from hurex.sparh import formula
from hurex.sparh.calibration import firth
from hurex.sparh.calibration.coefficients import from_posterior
from hurex.sparh.calibration.rated import RatedCounts
from hurex.sparh.profile import Profile
from hurex.stats import cross_validation
from hurex.stats.bayes.crossvalidation import held_out
from hurex.stats.bayes.design import Design, Draws
from hurex.stats.bayes.priors import Priors
from hurex.stats.bayes.sampler import Sampler


def _published_heps(rated: RatedCounts, published: Profile) -> np.ndarray:
    """The HEP of each row of counts by the published profile, at that row's levels."""
    # The rows come worksheet by worksheet, and `levels` is rows by factors of level indices.
    # With "auto", SPAR-H's adjustment applies by its usual rule, or always for odds ratios.
    by_sheet = [
        formula.hep(sheet.nominal, sheet.multipliers(levels.T), published.adjustment("auto", sheet))
        for sheet, levels in zip(rated.matrix.sheets, rated.levels, strict=True)
    ]
    return np.concatenate(by_sheet)


def validate(
    rated: RatedCounts,
    published: Profile,
    request: CalibrateRequest,
    sampler: Sampler | None,
    notices: list[Notice],
) -> pd.DataFrame:
    """Scores the profile on held-out groups as a user would apply it, knowing no task type or crew.

    Without a `sampler`, each fold is fitted by Firth's method. The verdicts go into `notices`.
    """
    matrix, design, split = rated.matrix, rated.design, rated.split
    assert split
    priors = Priors().changed(request.prior)

    def predict(training: Design, draws: Draws, rows: np.ndarray) -> np.ndarray:
        """The HEPs of the held-out `rows`, by a profile calibrated on the `training` counts."""
        if sampler:
            coefficients = from_posterior(matrix, training, draws)
        else:
            coefficients = firth.estimate(matrix, training, priors, level=None, seed=request.seed)
        return np.asarray(coefficients.heps(matrix)[matrix.context_of_row[rows]])

    predicted = held_out(design, sampler, split.fold, predict)
    notices += predicted.notices
    published_heps = _published_heps(rated, published)
    predictions = {
        "calibrated profile": predicted.hep,
        "published profile": published_heps,
        "plain rate of each task type": predicted.plain_rate,
    }
    # In a calibration's design, the cells are the task types and the modes are the worksheets.
    task_types, worksheets = design.cells, design.modes
    if len(task_types) > len(worksheets):
        sheet_of_row = design.cell_mode[design.cell]
        predictions["plain rate of each worksheet"] = cross_validation.plain_rates(
            design.errors, design.n, split.fold, sheet_of_row
        )
    table, verdicts = cross_validation.scoreboard(predictions, design.errors, design.n, split)
    # The score holds a HEP below 1 - 1e-15, and -log(1e-15) is 34.5.
    if successes := int((design.n - design.errors)[published_heps == 1].sum()):
        notices.append(
            note(
                "successes_at_certain_failure",
                "The published profile gives a HEP of 1 to {successes:,} successes; each adds 34.5 "
                "to its log loss.",
                successes=successes,
            )
        )
    notices += verdicts
    return table
