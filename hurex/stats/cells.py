"""Applying the opportunity rule to outcome counts. Every analysis starts here."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from hurex.errors import UsageError
from hurex.names import NOT_RECORDED
from hurex.notices import Notice, note
from hurex.options import coverage
from hurex.result import Result
from hurex.taxonomy import TaskType, Taxonomy
from hurex.taxonomy.outcomes import ANY, SUCCESS, rule

COUNTED = "\0counted"
"""A column that the counts may have: where it is false, an error is only an opportunity."""
_OUTCOME_COLUMNS = ["outcome", "modes_apart", "synthetic", "count", COUNTED]
_Result = TypeVar("_Result", bound=Result)


@dataclass(frozen=True, eq=False)
class Counted:
    """What an estimator starts from: outcome counts, and the cells that were asked for."""

    counts: pd.DataFrame
    taxonomy: Taxonomy
    tasks: Sequence[TaskType]
    mode: str | None
    notices: Sequence[Notice] = ()
    """What was left out of the counts, and doubts about how the runs were collected."""
    scope: str = ""
    options: Mapping[str, object] = field(default_factory=dict)
    """The filters and the scope, as in `Result`."""

    @property
    def synthetic(self) -> bool:
        """Whether any count comes from generated records."""
        return bool(self.counts.synthetic.any())

    def annotate(self, result: _Result) -> _Result:
        """The result with these counts' scope, options, notices and mark as synthetic."""
        result = replace(result, scope=self.scope, options={**self.options, **result.options})
        result = result.noting(self.notices)
        return result.marked(self.synthetic or result.synthetic)


class Cell(NamedTuple):
    """A task type with an error mode. Each has one HEP."""

    task: TaskType
    mode: str


class CellRows(NamedTuple):
    """The indexes of some rows of counts, and what each adds to a cell. All are (rows,)."""

    rows: np.ndarray
    errors: np.ndarray
    opportunities: np.ndarray
    successes: np.ndarray


class Tails(NamedTuple):
    """The shares of a distribution that lie below an interval's two limits."""

    lower: float
    upper: float


def tails(level: float) -> Tails:
    """The two percentiles that bound an interval."""
    share = coverage(level)
    return Tails(round((1 - share) / 2, 14), round((1 + share) / 2, 14))


def cell_keys(counts: pd.DataFrame, tasks: Sequence[TaskType], mode: str | None) -> list[Cell]:
    """The task types and modes to report: `mode`, or those that the data tells apart."""
    if mode:
        keys = [
            Cell(t, mode) for t in tasks if mode in t.modes or (mode == ANY and t.has_opportunities)
        ]
        if not keys:
            valid = ", ".join(dict.fromkeys(m for task in tasks for m in task.modes))
            raise UsageError(f"{mode} cannot occur in the chosen task types, which have: {valid}.")
        return keys
    lumped = set(counts.task_type[~counts.modes_apart].unique())
    apart = set(counts.task_type[counts.modes_apart].unique())
    keys = []
    for task in tasks:
        if task.modes == (ANY,) or not task.has_opportunities:
            modes = task.modes
        elif task.name in lumped:
            modes = (*task.modes, ANY) if task.name in apart else (ANY,)
        else:
            modes = task.modes if apart or not lumped else (ANY,)
        keys += [Cell(task, each) for each in modes]
    return keys


def _is_in(column: pd.Categorical, values: Collection[str]) -> np.ndarray:
    """Marks the rows whose category is one of `values`. It is faster than `isin`."""
    wanted = np.array([level in values for level in column.categories.tolist()])
    return np.asarray(wanted[column.codes])


def cell_rows(counts: pd.DataFrame, task: TaskType | Sequence[TaskType], mode: str) -> CellRows:
    """Which rows are opportunities in one mode, and their errors, opportunities and successes.

    A source that does not tell modes apart says nothing about any one of them, so neither its
    errors nor its successes count there.
    """
    errors, opportunities = rule(mode)
    tasks = [task] if isinstance(task, TaskType) else task
    rows = np.flatnonzero(_is_in(counts["task_type"].array, [each.name for each in tasks]))
    if not len(rows):  # as for most task types of a young store
        return CellRows(rows, *np.zeros((3, 0), np.int64))
    usable = _is_in(counts["outcome"].array[rows], opportunities)
    if mode != ANY and all(each.has_opportunities for each in tasks):
        usable &= counts["modes_apart"].to_numpy()[rows]
    rows = rows[usable]
    outcome, weight = counts["outcome"].array[rows], counts["count"].to_numpy()[rows]
    failed = _is_in(outcome, errors)
    if COUNTED in counts:
        failed = failed & counts[COUNTED].to_numpy()[rows]
    return CellRows(
        rows=rows,
        errors=np.where(failed, weight, 0),
        opportunities=weight,
        successes=np.where(_is_in(outcome, [SUCCESS]), weight, 0),
    )


def tally(counts: pd.DataFrame, task: TaskType, mode: str) -> pd.DataFrame:
    """One cell's rows, with `errors` and `opportunities` in place of outcomes."""
    return tallied(counts, [cell_rows(counts, task, mode)])


def tallied(counts: pd.DataFrame, cells: Sequence[CellRows]) -> pd.DataFrame:
    """The rows of several cells in turn, with `errors` and `opportunities` in place of outcomes."""
    stacked = CellRows(*map(np.concatenate, zip(*cells, strict=True)))
    frame = (
        counts.iloc[stacked.rows]
        .drop(columns=_OUTCOME_COLUMNS, errors="ignore")
        .reset_index(drop=True)
    )
    return frame.assign(errors=stacked.errors, opportunities=stacked.opportunities)


def mixed_sources_notice(counts: pd.DataFrame, keys: Sequence[Cell]) -> list[Notice]:
    """A note, if a cell of one error mode leaves out sources that do not tell modes apart."""
    if counts.modes_apart.all() or all(
        mode == ANY or not task.has_opportunities for task, mode in keys
    ):
        return []
    return [
        note(
            "modes_not_apart",
            "Some sources do not tell error modes apart. They count only towards mode ANY.",
        )
    ]


def unmatched_notice(counts: pd.DataFrame) -> list[Notice]:
    """A note, if the filters leave no counts."""
    return [note("no_performances", "No performance matches the filters.")] if counts.empty else []


def level_text(value: object) -> str:
    """An attribute's value as text, with a blank as "not recorded" and 2.0 as "2"."""
    if pd.isna(value):
        return NOT_RECORDED
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def cell_subjects(table: pd.DataFrame, taxonomy: Taxonomy) -> list[str] | None:
    """What notices call the cell of each row; None if the table has no cells."""
    if not {"task_type", "error_mode"} <= set(table):
        return None
    cells = zip(table.task_type, table.error_mode, strict=True)
    return [cell_subject(taxonomy.label(task), mode) for task, mode in cells]


def cell_subject(task_label: str, mode: str) -> str:
    """A cell as the subject of a notice."""
    return f"{task_label} ({mode})"
