"""A distribution for each cell's HEP, pooled within cognitive activity and error mode."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.result import Exportable, Progress, no_progress
from hurex.stats.bayes import groups, summary
from hurex.stats.bayes.checks import Evidence
from hurex.stats.bayes.design import Draws, averaged
from hurex.stats.bayes.pooling import basis, cell_design, pooled_keys, stacked
from hurex.stats.bayes.sampler import Sampler
from hurex.stats.bayes.summary import BayesSettings, PosteriorResult
from hurex.stats.cells import cell_keys
from hurex.stats.rates import hep_table
from hurex.taxonomy import TaskType, Taxonomy


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BayesResult(PosteriorResult, Exportable):
    view: ClassVar[str] = "bayes"
    heps: np.ndarray
    """Draws of the HEP, one column for each cell of the model."""
    narrowed: bool = False
    """Only some task types were asked for."""


def estimate_cells(
    counts: pd.DataFrame,
    taxonomy: Taxonomy,
    tasks: Sequence[TaskType],
    mode: str | None,
    settings: BayesSettings,
    progress: Progress = no_progress,
    attributes: Sequence[str] = (),
) -> BayesResult:
    """`attributes` are no part of the model; the predictive check looks for misfit by them."""
    notices: list[str] = []
    cell_keys(counts, tasks, mode)  # refuses a mode that the chosen task types cannot have
    keys = pooled_keys(counts, taxonomy, mode, notices)
    shown = [i for i, (task, each) in enumerate(keys) if task in tasks and mode in (None, each)]
    if not shown:
        raise DataError("The data has no such cell. `hurex hep` lists those that it has.")
    rows = stacked(counts, keys)
    grouped = groups.collapse(rows, (), notices)
    design = cell_design(keys, grouped)

    def heps(draws: Draws) -> np.ndarray:
        return averaged(draws["cell_logit"], design.spread(draws, () if settings.typical else None))

    sampler = Sampler(design, settings.priors, settings.draws, settings.seed, progress)
    posterior = sampler.run()
    draws = heps(posterior.draws)
    classical = pd.concat([hep_table(counts, [keys[i][0]], mode=keys[i][1])[0] for i in shown])
    classical = classical.reset_index(drop=True)
    labels = classical[["task_type", "error_mode"]]
    table = pd.concat(
        [
            classical[["task_type", "error_mode", "errors", "opportunities"]],
            summary.summarise(draws[:, shown], settings.level),
            classical[["hep", "zero_rule"]],
        ],
        axis=1,
    ).assign(
        observed=classical.opportunities.to_numpy(int) > 0,
        basis=basis(design, settings.typical),
        converged=posterior.diagnostics.converged,
    )
    result = BayesResult(
        table=table,
        notices=tuple(notices),
        taxonomy=taxonomy,
        settings=settings,
        design=design,
        posterior=posterior,
        heps=draws,
        narrowed=len(tasks) < len(taxonomy.task_types),
    )
    evidence = Evidence(rows, grouped.place, attributes)
    tables, remarks = summary.checks(design, posterior, settings, evidence)
    result.tables.update(tables)
    if settings.sensitivity:
        result.tables["sensitivity"], text = summary.sensitivity(
            sampler, labels, table["mean"].to_numpy(), lambda d: heps(d)[:, shown].mean(axis=0)
        )
        remarks.append(text)
    return replace(result, remarks=tuple(remarks))
