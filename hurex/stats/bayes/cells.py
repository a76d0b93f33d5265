"""A distribution for each cell's HEP, pooled within cognitive activity and error mode."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.result import Exportable, Progress, no_progress
from hurex.stats.bayes import summary
from hurex.stats.bayes.design import Design, Draws, averaged, usable_groups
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


def collapsed(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Sorted, so that the order of the data cannot change a draw."""
    groups = rows.groupby(list(dict.fromkeys(["cell", *by])), observed=True, dropna=False)
    return groups[["errors", "opportunities"]].sum().reset_index()


def cell_design(keys: Keys, rows: pd.DataFrame, groups: dict[str, np.ndarray]) -> Design:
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
        cell=rows["cell"].to_numpy(),
        errors=rows["errors"].to_numpy(),
        n=rows["opportunities"].to_numpy(),
        groups=groups,
    )


def with_groups(
    rows: pd.DataFrame, by: Sequence[str], notices: list[str]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """Collapses to `by` and to those of `crew` and `record` that the model can use."""
    names = list(usable_groups({name: rows[name] for name in ("crew", "record")}, notices))
    rows = collapsed(rows, [*names, *by])
    return rows, {name: pd.factorize(rows[name], sort=True)[0] for name in names}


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
) -> BayesResult:
    notices: list[str] = []
    cell_keys(counts, tasks, mode)  # refuses a mode that the chosen task types cannot have
    keys = pooled_keys(counts, taxonomy, mode, notices)
    shown = [i for i, (task, each) in enumerate(keys) if task in tasks and mode in (None, each)]
    if not shown:
        raise DataError("The data has no such cell. `hurex hep` lists those that it has.")
    design = cell_design(keys, *with_groups(stacked(counts, keys), (), notices))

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
    )
    remarks = add_checks(result)
    if settings.sensitivity:
        result.tables["sensitivity"], text = summary.sensitivity(
            sampler, labels, table["mean"].to_numpy(), lambda d: heps(d)[:, shown].mean(axis=0)
        )
        remarks.append(text)
    return replace(result, remarks=tuple(remarks))


def add_checks(result: PosteriorResult) -> list[str]:
    """Adds the tables that both models have, and returns what to say about them."""
    draws, remarks = result.posterior.draws, [result.diagnostics.describe()]
    result.tables["diagnostics"] = summary.diagnostics_table(result.diagnostics)
    spreads = [
        (name.removeprefix("sd_"), *np.quantile(values, [0.5, 0.05, 0.95]))
        for name, values in draws.items()
        if name.startswith("sd_")
    ]
    result.tables["spreads"] = pd.DataFrame(
        spreads, columns=["between", "median", "lower", "upper"]
    )
    if result.settings.check:
        result.tables["check"], text = summary.predictive_check(
            result.design, draws, result.settings.seed
        )
        remarks.append(text)
    return remarks
