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
from hurex.stats.bayes.design import Design, Draws, averaged
from hurex.stats.bayes.sampler import Sampler
from hurex.stats.bayes.summary import BayesSettings, PosteriorResult
from hurex.stats.cells import cell_keys, tally
from hurex.stats.rates import hep_table
from hurex.taxonomy import TaskType, Taxonomy
from hurex.taxonomy.outcomes import ANY

Keys = list[tuple[TaskType, str]]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BayesResult(PosteriorResult, Exportable):
    view: ClassVar[str] = "bayes"
    heps: np.ndarray
    """Draws of the HEP, one column for each cell of the model."""
    narrowed: bool = False
    """Only some task types were asked for."""


def pooled_keys(
    counts: pd.DataFrame, taxonomy: Taxonomy, mode: str | None, notices: list[str]
) -> Keys:
    """Every cell that shares the model, such that no error is used twice."""
    keys = cell_keys(counts, taxonomy.task_types, ANY if mode == ANY else None)
    if mode != ANY and counts.modes_apart.any() and not counts.modes_apart.all():
        keys = [(task, each) for task in taxonomy.task_types for each in task.modes]
        notices.append("Sources that do not tell error modes apart count only with --mode ANY.")
    return [(task, each) for task, each in keys if task.rated]


def stacked(counts: pd.DataFrame, keys: Keys) -> pd.DataFrame:
    """The rows of all cells, numbered in `cell`."""
    parts = [tally(counts, *key).assign(cell=place) for place, key in enumerate(keys)]
    rows = pd.concat(parts, ignore_index=True)
    if rows.empty:
        raise DataError(
            "No opportunities match, so there is nothing to estimate. Widen the filters."
        )
    return rows


def cell_design(keys: Keys, grouped: groups.Grouped) -> Design:
    mode, modes = pd.factorize(pd.Series([mode for _, mode in keys]))
    named = pd.Series([task.activity and f"{task.activity}, {mode}" for task, mode in keys])
    activity, activities = pd.factorize(named)
    several = len({task.activity for task, _ in keys}) > 1
    return Design(
        cells=[f"{task.name}, {mode}" for task, mode in keys],
        modes=list(modes),
        activities=list(activities) if several else [],
        cell_mode=mode,
        cell_activity=activity,
        cell=grouped.rows["cell"].to_numpy(),
        errors=grouped.rows["errors"].to_numpy(),
        n=grouped.rows["opportunities"].to_numpy(),
        groups=grouped.groups,
    )


def basis(design: Design, typical: bool) -> str:
    if not design.groups:
        return "the crews observed"
    return "a typical crew" if typical else "the average over crews"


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
