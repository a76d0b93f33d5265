"""Which task types and mode each line of a table of HEPs stands for, and its counts."""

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
    label: str
    mode: str
    whole: str
    """The mode that `mode` is, or is a kind of."""
    has_opportunities: bool
    tasks: tuple[TaskType, ...]


@dataclass(frozen=True, eq=False)
class Parts:
    """What some rows of counts add to one mode, and where they came from. Each array is (rows,)."""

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
    """The indexes of the rows that are opportunities for these task types and mode, and their
    counts.
    """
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
    """The lines of a table of HEPs, in order.

    `pool` adds the task types together, and `by_activity` those of each cognitive activity. A
    pooled line has exactly the task types that can have its mode. `detail` splits EOC into its
    kinds.
    """
    kind = mode if mode in EOC_KINDS else None
    keys = cell_keys(counts, tasks, EOC if kind else mode)
    pooled = pool or by_activity
    if pooled and any(each == ANY and task.has_opportunities for task, each in keys):
        # Any error can occur in every task type, whether or not its sources tell modes apart.
        keys += [
            Cell(task, ANY) for task in tasks if task.has_opportunities and (task, ANY) not in keys
        ]
        activities = [task.activity for task in tasks]
        keys.sort(
            key=lambda cell: (
                activities.index(cell.task.activity) if by_activity else 0,
                not cell.task.has_opportunities,
                cell.mode == ANY,
            )
        )
    members: dict[tuple[str | None, str, str, bool], list[TaskType]] = {}
    for task, whole in keys:
        activity = task.activity if by_activity or not pool else None
        # Acts without opportunities cannot be pooled with the rest.
        label = POOLED if pooled and task.has_opportunities else task.name
        members.setdefault((activity, label, whole, task.has_opportunities), []).append(task)
    lines = []
    for (activity, label, whole, rated), line_tasks in members.items():
        split = whole == EOC and (detail or kind)
        for part in _commission_kinds(counts, line_tasks, kind) if split else [whole]:
            able = [
                task for task in line_tasks if part not in EOC_KINDS or part in task.error_modes
            ]
            lines.append(
                Line(
                    activity,
                    label,
                    mode=part,
                    whole=whole,
                    has_opportunities=rated,
                    tasks=tuple(able),
                )
            )
    return lines


def _commission_kinds(counts: pd.DataFrame, tasks: list[TaskType], only: str | None) -> list[str]:
    """The modes into which these task types' EOC is split, or just the kind `only`.

    With no kinds or no errors, it stays whole.
    """
    kinds = [kind for kind in EOC_KINDS if any(kind in task.error_modes for task in tasks)]
    if only:
        return [only] if only in kinds else []
    has_errors = cell_rows(counts, tasks, EOC).errors.any()
    return [*kinds, UNSPECIFIED] if kinds and has_errors else [EOC]
