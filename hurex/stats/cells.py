"""Applying the opportunity rule to outcome counts. Every analysis starts here.

A cell is a task type with an error mode: EOO (omission), EOC (commission), timing, or ANY (an error
of any mode). The opportunity rule says which outcomes are a mode's errors and which are its
opportunities; for example, an omitted task is no opportunity for EOC.

`counts` is a table of performances, with the columns `task_type`, `outcome`, `count` and
`modes_apart`. `modes_apart` is false if the row's source of data records only that an error
occurred, and not its mode.

Of a task type, `modes` are the error modes that get a HEP of their own. `has_opportunities` is
false for acts that answer no instruction, which are counted but have no HEP.
"""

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
    """A sentence on which crews and scenarios the counts cover."""
    options: Mapping[str, object] = field(default_factory=dict)
    """The filters and the scope, as in `Result`."""

    @property
    def synthetic(self) -> bool:
        """Whether any count comes from generated records."""
        return bool(self.counts.synthetic.any())

    def annotate(self, result: _Result) -> _Result:
        """The result with these counts' scope, options and notices, and marked if synthetic."""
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
    """The two percentiles that bound an interval of this confidence level: 0.05, 0.95 for 90%."""
    share = coverage(level)
    return Tails(round((1 - share) / 2, 14), round((1 + share) / 2, 14))


def cell_keys(counts: pd.DataFrame, tasks: Sequence[TaskType], mode: str | None) -> list[Cell]:
    """The cells to report for `tasks`: those of `mode`, or if it is None, those the data supports.

    Data that records error modes supports a cell for each mode, and other data only the cell ANY.
    """
    if mode:
        return _cells_of_mode(tasks, mode)
    recorded_without_modes = set(counts.task_type[~counts.modes_apart].unique())
    recorded_with_modes = set(counts.task_type[counts.modes_apart].unique())
    no_data_has_modes = bool(recorded_without_modes) and not recorded_with_modes
    cells = []
    for task in tasks:
        if task.modes == (ANY,) or not task.has_opportunities:
            modes = task.modes  # these do not depend on the data
        elif task.name in recorded_without_modes and task.name in recorded_with_modes:
            modes = (*task.modes, ANY)
        elif task.name in recorded_without_modes or no_data_has_modes:
            modes = (ANY,)
        else:
            modes = task.modes
        cells += [Cell(task, each) for each in modes]
    return cells


def _cells_of_mode(tasks: Sequence[TaskType], mode: str) -> list[Cell]:
    """A cell for each of `tasks` in which the error `mode` can occur. There must be one."""
    cells = [
        Cell(task, mode)
        for task in tasks
        if mode in task.modes or (mode == ANY and task.has_opportunities)
    ]
    if not cells:
        valid = ", ".join(dict.fromkeys(each for task in tasks for each in task.modes))
        raise UsageError(f"{mode} cannot occur in the chosen task types, which have: {valid}.")
    return cells


def _is_in(column: pd.Categorical, values: Collection[str]) -> np.ndarray:
    """Marks the rows whose category is one of `values`. It is faster than `isin`."""
    wanted = np.array([level in values for level in column.categories.tolist()])
    return np.asarray(wanted[column.codes])


def cell_rows(counts: pd.DataFrame, task: TaskType | Sequence[TaskType], mode: str) -> CellRows:
    """The rows of `counts` that are opportunities for an error `mode` in these task types.

    Each comes with its number of errors, opportunities and successes. Rows from a source that does
    not record modes count only towards ANY. Their successes are left out of the other modes along
    with their errors, or those HEPs would be too low.
    """
    error_outcomes, opportunity_outcomes = rule(mode)
    tasks = [task] if isinstance(task, TaskType) else task
    rows = np.flatnonzero(_is_in(counts["task_type"].array, [each.name for each in tasks]))
    if not len(rows):  # as for most task types of a young store
        return CellRows(rows, *np.zeros((3, 0), np.int64))
    usable = _is_in(counts["outcome"].array[rows], opportunity_outcomes)
    if mode != ANY and all(each.has_opportunities for each in tasks):
        usable &= counts["modes_apart"].to_numpy()[rows]
    rows = rows[usable]
    outcome, weight = counts["outcome"].array[rows], counts["count"].to_numpy()[rows]
    failed = _is_in(outcome, error_outcomes)
    if COUNTED in counts:  # an error where it is false stays an opportunity, but is no error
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
    """A note, if any of the cells `keys` must leave out counts whose source records no modes."""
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
    """Each row's cell as `cell_subject` names it; None if the table's rows are not cells."""
    if not {"task_type", "error_mode"} <= set(table):
        return None
    cells = zip(table.task_type, table.error_mode, strict=True)
    return [cell_subject(taxonomy.label(task), mode) for task, mode in cells]


def cell_subject(task_label: str, mode: str) -> str:
    """A cell's name at the start of a notice, such as "Directing manipulation (EOO)"."""
    return f"{task_label} ({mode})"
