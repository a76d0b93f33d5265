"""The cells that share one hierarchical model, and their design.

A cell is a task type with an error mode. The mode `ANY` counts an error of any mode.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.notices import Notice, note
from hurex.stats.bayes import groups
from hurex.stats.bayes.design import Design
from hurex.stats.cells import Cell, Counted, cell_keys, cell_rows, tallied
from hurex.taxonomy.outcomes import ANY


def pooled_cells(data: Counted, notices: list[Notice]) -> list[Cell]:
    """All the cells of the hierarchical model, chosen so that no error is in two of them.

    Task types that were not asked for are included, since the others borrow from them.
    `modes_apart` marks the counts whose source tells error modes apart. If only some do, and `ANY`
    was not asked for, the cells are the single modes, since `ANY` would count their errors again.
    """
    counts, taxonomy, mode = data.counts, data.taxonomy, data.mode
    # With None, a task type gets the modes that its data tells apart, or else `ANY`.
    cells = cell_keys(counts, taxonomy.task_types, mode=ANY if mode == ANY else None)
    if mode != ANY and counts.modes_apart.any() and not counts.modes_apart.all():
        cells = [Cell(task, each) for task in taxonomy.task_types for each in task.modes]
        notices.append(
            note(
                "modeless_sources_not_pooled",
                "Sources that do not tell error modes apart count only with {option.mode:ANY}.",
            )
        )
    return [cell for cell in cells if cell.task.has_opportunities]


def opportunity_rows(counts: pd.DataFrame, cells: list[Cell]) -> pd.DataFrame:
    """The errors and opportunities of these cells in one table, with the cell's index in `cell`."""
    parts = [cell_rows(counts, *key) for key in cells]
    sizes = [len(part.rows) for part in parts]
    if not any(sizes):
        raise DataError(
            "No opportunities match, so there is nothing to estimate. Widen the filters."
        )
    return tallied(counts, parts).assign(cell=np.repeat(np.arange(len(cells)), sizes))


def cell_design(cells: list[Cell], grouped: groups.Grouped) -> Design:
    """The design of a model without covariates, in which cells nest in activities and modes."""
    mode, modes = pd.factorize(pd.Series([mode for _, mode in cells]))
    # A task type without an activity has the label None, which gets the code -1.
    activity_labels = pd.Series(
        [task.activity and f"{task.activity}, {mode}" for task, mode in cells]
    )
    activity, activities = pd.factorize(activity_labels)
    several_activities = len({task.activity for task, _ in cells}) > 1
    return Design(
        cells=[f"{task.name}, {mode}" for task, mode in cells],
        modes=list(modes),
        activities=list(activities) if several_activities else [],
        cell_mode=mode,
        cell_activity=activity,
        cell=grouped.rows["cell"].to_numpy(),
        errors=grouped.rows["errors"].to_numpy(),
        n=grouped.rows["opportunities"].to_numpy(),
        groups=grouped.groups,
    )


def basis(design: Design, typical: bool) -> str:
    """Which crews the model's HEPs are for, in words. `typical` asks for a crew effect of 0."""
    if not design.leader:  # the model has effects of neither crews nor records
        return "the crews observed"
    return "a typical crew" if typical else "the average over crews"
