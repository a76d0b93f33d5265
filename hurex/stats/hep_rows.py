"""Which task types and mode each line of a table of HEPs stands for, and its counts.

A line is one task type, or several pooled, with one error mode: for example "Directing
manipulation, EOO". It gives one row of the table, or one row for each group if the table is split
by attributes.

The modes are EOO (omission), EOC (commission), timing and ANY (an error of any mode). EOC can be
split into kinds, such as wrong device. `counts` has the number of performances by task type and
outcome. A task type without opportunities is an act that answers no instruction, so has no HEP.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.stats.cells import Cell, cell_keys, cell_rows, level_text
from hurex.stats.structure import Structure
from hurex.taxonomy import TaskType
from hurex.taxonomy.outcomes import ANY, EOC, EOC_KINDS, UNSPECIFIED

POOLED = "(all)"


@dataclass(frozen=True)
class Line:
    """The task types and the mode behind one row, or one row for each group."""

    activity: str | None
    """The cognitive activity; None if the line pools all activities, or the task type has none."""
    label: str
    """The task type's name, or `POOLED`."""
    mode: str
    parent_mode: str
    """EOC if `mode` is a kind of EOC, and otherwise `mode` itself."""
    has_opportunities: bool
    tasks: tuple[TaskType, ...]

    @property
    def is_kind_of_eoc(self) -> bool:
        """Whether the line has one part of the errors of commission, such as wrong device."""
        return self.mode != self.parent_mode


@dataclass(frozen=True, eq=False)
class Parts:
    """Some rows' errors, opportunities `n` and successes for one mode. Each array is (rows,).

    `structure` has each row's crew, run and scenario.
    """

    errors: np.ndarray
    n: np.ndarray
    successes: np.ndarray
    structure: Structure

    def at(self, which: np.ndarray) -> Parts:
        """The rows that `which` selects."""
        return Parts(
            self.errors[which], self.n[which], self.successes[which], self.structure.at(which)
        )


class Grouping(NamedTuple):
    """The combinations of some attributes' levels, in order, and each row's index among them.

    `levels` is (combinations, attributes), and `of_row` is (rows,).
    """

    levels: np.ndarray
    of_row: np.ndarray

    @classmethod
    def of(cls, counts: pd.DataFrame, groups: list[str]) -> Grouping:
        """The grouping of `counts` by the columns `groups`. With none, all rows are one group."""
        if not groups:
            return cls(np.empty((1, 0), object), np.zeros(len(counts), int))
        grouped = counts[groups].groupby(groups, observed=True, dropna=False)
        levels = grouped.size().index.to_frame(index=False).astype(object).map(level_text)
        return cls(levels.to_numpy(object), grouped.ngroup().to_numpy())


def parts_of(
    counts: pd.DataFrame, tasks: Sequence[TaskType], mode: str
) -> tuple[np.ndarray, Parts]:
    """The indexes of the rows that are opportunities for `mode` in `tasks`, and their counts."""
    cell = cell_rows(counts, tasks, mode)
    return cell.rows, Parts(
        errors=cell.errors,
        n=cell.opportunities,
        successes=cell.successes,
        structure=Structure.of(counts, cell.rows) if len(cell.rows) else Structure.unnamed(0),
    )


def lines_for(
    counts: pd.DataFrame,
    tasks: Sequence[TaskType],
    mode: str | None,
    *,
    pool: bool = False,
    by_activity: bool = False,
    detail: bool = False,
) -> list[Line]:
    """The lines of a table of HEPs for `tasks`, in order.

    `mode` is one error mode or kind of EOC, or None for all modes that `counts` supports. `pool`
    adds the task types together, and `by_activity` adds those of each cognitive activity. A pooled
    line has exactly the task types that can have its mode. `detail` splits EOC into its kinds.
    """
    only_kind = mode if mode in EOC_KINDS else None
    # A cell is a pair of a task type and a mode. A kind of EOC is split off EOC's cell below.
    cells = cell_keys(counts, tasks, mode=EOC if only_kind else mode)
    pooled = pool or by_activity
    if pooled and any(cell.mode == ANY and cell.task.has_opportunities for cell in cells):
        cells = _with_any_for_every_task(cells, tasks, by_activity)
    tasks_of_line: dict[tuple[str | None, str, str, bool], list[TaskType]] = {}
    for task, parent_mode in cells:
        activity = task.activity if by_activity or not pool else None
        # Acts without opportunities cannot be pooled with the rest.
        label = POOLED if pooled and task.has_opportunities else task.name
        key = (activity, label, parent_mode, task.has_opportunities)
        tasks_of_line.setdefault(key, []).append(task)
    lines = []
    for (activity, label, parent_mode, has_opportunities), line_tasks in tasks_of_line.items():
        modes = [parent_mode]
        if parent_mode == EOC and (detail or only_kind):
            modes = _commission_kinds(counts, line_tasks, only_kind)
        for line_mode in modes:
            tasks_with_mode = tuple(
                task
                for task in line_tasks
                if line_mode not in EOC_KINDS or line_mode in task.error_modes
            )
            lines.append(
                Line(
                    activity=activity,
                    label=label,
                    mode=line_mode,
                    parent_mode=parent_mode,
                    has_opportunities=has_opportunities,
                    tasks=tasks_with_mode,
                )
            )
    return lines


def _with_any_for_every_task(
    cells: list[Cell], tasks: Sequence[TaskType], by_activity: bool
) -> list[Cell]:
    """`cells` plus the mode ANY for each task type, so that a pooled ANY line covers them all.

    They are sorted by cognitive activity if `by_activity`. Then come the specific modes, ANY, and
    last the task types without opportunities.
    """
    missing = [
        Cell(task, ANY) for task in tasks if task.has_opportunities and (task, ANY) not in cells
    ]
    activities = [task.activity for task in tasks]
    return sorted(
        cells + missing,
        key=lambda cell: (
            activities.index(cell.task.activity) if by_activity else 0,
            not cell.task.has_opportunities,
            cell.mode == ANY,
        ),
    )


def _commission_kinds(counts: pd.DataFrame, tasks: list[TaskType], only: str | None) -> list[str]:
    """The modes of the lines that take the place of these task types' EOC line.

    They are the kinds of EOC that `tasks` can have, then `UNSPECIFIED` for errors recorded as plain
    EOC. With no kinds or no errors, EOC is not split. `only` asks for a single kind instead.
    """
    kinds = [kind for kind in EOC_KINDS if any(kind in task.error_modes for task in tasks)]
    if only:
        return [only] if only in kinds else []
    has_errors = cell_rows(counts, tasks, EOC).errors.any()
    return [*kinds, UNSPECIFIED] if kinds and has_errors else [EOC]
