"""The calibrated profile beside the published one and plain rates, on held-out groups."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hurex.sparh import formula
from hurex.sparh.calibration import firth
from hurex.sparh.calibration.coefficients import Coefficients, from_posterior
from hurex.sparh.calibration.rated import RatedCounts
from hurex.sparh.calibration.request import Request
from hurex.stats import cross_validation
from hurex.stats.bayes.crossvalidation import held_out
from hurex.stats.bayes.design import Design, Draws
from hurex.stats.bayes.sampler import Sampler


def validate(
    rated: RatedCounts, split: cross_validation.Split, sampler: Sampler | None, request: Request
) -> tuple[pd.DataFrame, list[str]]:
    """Scores the profile as a user would apply it, knowing no task type or crew."""
    settings, layout, design, fold = request.settings, rated.layout, rated.design, split.fold

    def predict(known: Design, draws: Draws, rows: np.ndarray) -> np.ndarray:
        found: Coefficients = (
            from_posterior(layout, known, draws)
            if sampler
            else firth.by_firth(layout, known, settings.priors, level=None, seed=settings.seed)
        )
        return np.asarray(found.heps(layout)[layout.of_row[rows]])

    held = held_out(design, sampler, fold, predict)
    said = held.notices
    published = np.concatenate(
        [
            formula.hep(s.nominal, s.multipliers(x.T), request.published.adjustment("auto", s))
            for s, x in zip(layout.sheets, rated.levels, strict=True)
        ]
    )
    predictions = {"calibrated profile": held.hep, "published profile": published}
    predictions["plain rate of each task type"] = held.plain_rate
    if len(design.cells) > len(design.modes):
        pooled = cross_validation.plain_rates(
            design.errors, design.n, fold, design.cell_mode[design.cell]
        )
        predictions["plain rate of each worksheet"] = pooled
    table, verdicts = cross_validation.scoreboard(predictions, design.errors, design.n, split)
    if wrong := int((design.n - design.errors)[published == 1].sum()):
        said.append(
            f"The published profile gives a HEP of 1 to {wrong:,} successes; each costs it 34.5."
        )
    return table, said + verdicts
