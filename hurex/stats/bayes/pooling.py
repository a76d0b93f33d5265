"""The cells that share one hierarchical model, and their design."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.stats.bayes import groups
from hurex.stats.bayes.design import Design
from hurex.stats.cells import Cell, Counted, cell_keys, cell_rows, tallied
from hurex.taxonomy.outcomes import ANY


def pooled_keys(data: Counted, notices: list[str]) -> list[Cell]:
    """Every cell that shares the model, such that no error is used twice."""
    counts, taxonomy, mode = data.counts, data.taxonomy, data.mode
    keys = cell_keys(counts, taxonomy.task_types, ANY if mode == ANY else None)
    if mode != ANY and counts.modes_apart.any() and not counts.modes_apart.all():
        keys = [Cell(task, each) for task in taxonomy.task_types for each in task.modes]
        notices.append("Sources that do not tell error modes apart count only with --mode ANY.")
    return [cell for cell in keys if cell.task.rated]


def stacked(counts: pd.DataFrame, keys: list[Cell]) -> pd.DataFrame:
    """The rows of all cells, numbered in `cell`."""
    parts = [cell_rows(counts, *key) for key in keys]
    sizes = [len(part.rows) for part in parts]
    if not any(sizes):
        raise DataError(
            "No opportunities match, so there is nothing to estimate. Widen the filters."
        )
    return tallied(counts, parts).assign(cell=np.repeat(np.arange(len(keys)), sizes))


def cell_design(keys: list[Cell], grouped: groups.Grouped) -> Design:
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
    if not design.leader:
        return "the crews observed"
    return "a typical crew" if typical else "the average over crews"
