"""A distribution for each cell's HEP, pooled within cognitive activity and error mode.

A cell is a task type with an error mode.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.events import Events
from hurex.notices import Notice
from hurex.requests.models import BayesRequest
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.result import Exportable, Progress
from hurex.stats.bayes import groups, summary
from hurex.stats.bayes.checks import Observations
from hurex.stats.bayes.design import Design, Draws
from hurex.stats.bayes.pooling import basis, cell_design, opportunity_rows, pooled_cells
from hurex.stats.bayes.sampler import Sampler
from hurex.stats.bayes.summary import PosteriorResult
from hurex.stats.cells import Cell, Counted, cell_keys
from hurex.stats.rates import hep_table, posterior_event


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BayesResult(PosteriorResult, Exportable):
    """The posterior distribution of each cell's HEP."""

    view: ClassVar[str] = "bayes"
    heps: np.ndarray
    """Draws of the HEP, one column for each cell of the model."""
    narrowed: bool = False
    """Whether only some task types were asked for."""

    def cell_draws(self) -> Draws:
        """The draws of each cell's HEP, to save beside the model's variables."""
        return {"hep": self.heps}

    def basic_events(self) -> Events:
        """A basic event for each cell, with a distribution fitted to its posterior.

        `exported` is the table with 90% limits. Its `basis` says which crews a HEP is for. A cell
        that was not `observed` has the distribution that the model predicts from similar task
        types.
        """
        events = []
        for row in self.exported.itertuples():
            failed = "" if row.converged else " (SAMPLING FAILED)"
            method = f"posterior for {row.basis}" if row.observed else "group's predictive, no data"
            events.append(posterior_event(row, self.taxonomy, method, failed))
        return Events(events)


def estimate_cells(
    data: Counted, request: BayesRequest, attributes: Sequence[str], progress: Progress
) -> BayesResult:
    """Samples one hierarchical model of all cells, and summarises the HEPs of those asked for.

    `data.tasks` and `data.mode` say which are asked for; a mode of None means all. `attributes` are
    no part of the model: the predictive check tests whether the errors differ by them.
    """
    notices: list[Notice] = []
    cell_keys(data.counts, data.tasks, data.mode)  # refuses a mode that those task types lack
    cells = pooled_cells(data, notices)  # also those not asked for, from which the others borrow
    shown = _requested_indices(cells, data)
    rows = opportunity_rows(data.counts, cells)
    # Sums the rows that agree in their cell and in every group of the model, such as the crew.
    grouped = groups.collapse(rows, by=(), notices=notices)
    notices += grouped.limitations
    design = cell_design(cells, grouped)

    # Convergence is checked on all cells, so that choosing some to show cannot change the draws.
    def cell_heps(design: Design, draws: Draws) -> np.ndarray:
        """(draws, cells): the HEPs, averaged over crews unless a typical crew is asked for."""
        return design.cell_heps(draws, request.typical_crew)

    sampler = Sampler(design, request, reported=cell_heps, progress=progress)
    posterior = sampler.run()
    heps = cell_heps(design, posterior.draws)
    figures = summary.summarise(heps[:, shown], request.level)
    table = _add_classical_heps(figures, data, [cells[index] for index in shown]).assign(
        basis=basis(design, request.typical_crew), converged=posterior.diagnostics.converged
    )
    observations = Observations(rows, design_row=grouped.summed_into, attributes=attributes)
    tables = summary.check_tables(posterior, request, observations, notices)
    if request.sensitivity:
        tables["sensitivity"] = summary.prior_sensitivity(
            sampler,
            labels=table[["task_type", "error_mode"]],
            reported=table["mean"].to_numpy(),
            estimate=lambda draws: cell_heps(design, draws)[:, shown].mean(axis=0),
            notices=notices,
        )
    # Exports use these limits, so that they do not depend on the requested level.
    standard = summary.summarise(heps[:, shown], DEFAULT_LEVEL)
    return BayesResult(
        table=table,
        standard=table.assign(**standard[["lower", "upper"]]),
        options={"typical_crew": request.typical_crew, "prior": posterior.priors.changes()},
        tables=tables,
        notices=tuple(notices),
        taxonomy=data.taxonomy,
        request=request,
        posterior=posterior,
        heps=heps,
        narrowed=len(data.tasks) < len(data.taxonomy.task_types),
    )


def _requested_indices(cells: list[Cell], data: Counted) -> list[int]:
    """The indices of the cells with a requested task type and mode. A mode of None means all."""
    indices = [
        index
        for index, cell in enumerate(cells)
        if cell.task in data.tasks and data.mode in (None, cell.mode)
    ]
    if not indices:
        raise DataError("The data has no such cell. `hurex hep` lists those that it has.")
    return indices


def _add_classical_heps(figures: pd.DataFrame, data: Counted, cells: list[Cell]) -> pd.DataFrame:
    """The posterior `figures`, a row for each of `cells`, with the counts and the classical HEP.

    The classical HEP is errors over opportunities, or 1/(3N) where N opportunities had no error.
    The column `zero_rule` marks those rows.
    """
    parts = [
        hep_table(data.counts, [cell.task for cell in cells if cell.mode == mode], mode=mode).table
        for mode in dict.fromkeys(cell.mode for cell in cells)
    ]
    order = [(cell.task.name, cell.mode) for cell in cells]
    rates = pd.concat(parts).set_index(["task_type", "error_mode"]).loc[order].reset_index()
    counts = rates[["task_type", "error_mode", "errors", "opportunities"]]
    table = pd.concat([counts, figures, rates[["hep", "zero_rule"]]], axis=1)
    return table.assign(observed=rates.opportunities.to_numpy(int) > 0)
