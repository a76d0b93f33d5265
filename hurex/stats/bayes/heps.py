"""A distribution for each cell's HEP, pooled within cognitive activity and error mode."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.events import Events
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.result import Exportable, Progress, no_progress
from hurex.stats.bayes import groups, summary
from hurex.stats.bayes.checks import Evidence
from hurex.stats.bayes.design import Draws, logit_normal_mean
from hurex.stats.bayes.pooling import basis, cell_design, pooled_keys, stacked
from hurex.stats.bayes.summary import BayesSettings, PosteriorResult
from hurex.stats.cells import Cell, Counted, cell_keys
from hurex.stats.rates import hep_table, posterior_event


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BayesResult(PosteriorResult, Exportable):
    view: ClassVar[str] = "bayes"
    heps: np.ndarray
    """Draws of the HEP, one column for each cell of the model."""
    narrowed: bool = False
    """Only some task types were asked for."""

    def cell_draws(self) -> Draws:
        return {"hep": self.heps}

    def basic_events(self) -> Events:
        events = []
        for row in self.exported.itertuples():
            failed = "" if row.converged else " (SAMPLING FAILED)"
            method = f"posterior for {row.basis}" if row.observed else "group's predictive, no data"
            events.append(posterior_event(row, self.taxonomy, method, failed))
        return Events(events)


def estimate_cells(
    data: Counted,
    settings: BayesSettings,
    attributes: Sequence[str] = (),
    progress: Progress = no_progress,
) -> BayesResult:
    """`attributes` are no part of the model; the predictive check looks for misfit by them."""
    notices: list[str] = []
    cell_keys(data.counts, data.tasks, data.mode)  # refuses a mode that those task types lack
    keys = pooled_keys(data, notices)
    shown = [
        place
        for place, cell in enumerate(keys)
        if cell.task in data.tasks and data.mode in (None, cell.mode)
    ]
    if not shown:
        raise DataError("The data has no such cell. `hurex hep` lists those that it has.")
    rows = stacked(data.counts, keys)
    grouped = groups.collapse(rows, (), notices)
    notices += grouped.caveats
    design = cell_design(keys, grouped)

    def heps(draws: Draws) -> np.ndarray:
        return logit_normal_mean(draws["cell_logit"], design.averaging_sd(draws, settings.typical))

    sampler = settings.sampler(design, progress)
    posterior = sampler.run()
    draws = heps(posterior.draws)
    table = _beside_rates(
        summary.summarise(draws[:, shown], settings.level), data, [keys[place] for place in shown]
    ).assign(basis=basis(design, settings.typical), converged=posterior.diagnostics.converged)
    standard = summary.summarise(draws[:, shown], DEFAULT_LEVEL)
    evidence = Evidence(rows, grouped.place, attributes)
    tables, remarks = summary.checks(design, posterior, settings, evidence)
    if settings.sensitivity:
        tables["sensitivity"], text = summary.sensitivity(
            sampler,
            labels=table[["task_type", "error_mode"]],
            base=table["mean"].to_numpy(),
            figure=lambda draws: heps(draws)[:, shown].mean(axis=0),
        )
        remarks.append(text)
    return BayesResult(
        table=table,
        standard=table.assign(**standard[["lower", "upper"]]),
        options=settings.as_options(),
        tables=tables,
        notices=(*notices, *posterior.notices),
        remarks=tuple(remarks),
        taxonomy=data.taxonomy,
        settings=settings,
        design=design,
        posterior=posterior,
        heps=draws,
        narrowed=len(data.tasks) < len(data.taxonomy.task_types),
    )


def _beside_rates(figures: pd.DataFrame, data: Counted, cells: list[Cell]) -> pd.DataFrame:
    """With each cell's counts before the figures, and its classical HEP after them."""
    parts = [
        hep_table(data.counts, [cell.task for cell in cells if cell.mode == mode], mode=mode).table
        for mode in dict.fromkeys(cell.mode for cell in cells)
    ]
    order = [(cell.task.name, cell.mode) for cell in cells]
    rates = pd.concat(parts).set_index(["task_type", "error_mode"]).loc[order].reset_index()
    counts = rates[["task_type", "error_mode", "errors", "opportunities"]]
    table = pd.concat([counts, figures, rates[["hep", "zero_rule"]]], axis=1)
    return table.assign(observed=rates.opportunities.to_numpy(int) > 0)
