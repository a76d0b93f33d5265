"""Counts with a row for each error mode, as papers print them and `hurex hep` writes them.

A context is a task type with one combination of the other columns' values. Its rows describe the
same performances, so their opportunities must not be added.

The modes are omission (EOO), commission (EOC) and its kinds (wrong device, direction or quantity,
or unspecified), and `ANY`, which is all errors together. A task type without opportunities is an
act that answers no instruction, of which only errors are counted. A column's `codes` give each
row's index into its distinct `texts`.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hurex.ingest import fields
from hurex.ingest.checks import Checks
from hurex.names import NOT_RECORDED, key, quote
from hurex.notices import doubt, note
from hurex.tables.table import Column, Table
from hurex.taxonomy import TaskType
from hurex.taxonomy.outcomes import (
    ANY,
    EOC,
    EOC_KINDS,
    EOO,
    SUCCESS,
    UNSPECIFIED,
    find_outcome,
)

MODE = "error_mode"
_RESULT_COLUMNS = (
    "hep lower upper method zero_rule design_effect clusters clustered_by unclustered scenarios "
    "doubts"
)
_COMMISSIONS = (EOC, *EOC_KINDS, UNSPECIFIED)
_MODE_HEADER = re.compile("(error|failure|fault)?(mode|type|kind)")
_OTHER_MODE_NAMES = {UNSPECIFIED: UNSPECIFIED, "all": ANY, "total": ANY}


class OutcomeCount(NamedTuple):
    """The performances of one context that had one outcome."""

    table_row: int
    outcome: str
    weight: int


@dataclass
class _Context:
    """The rows of one context, summed by error mode."""

    task: TaskType
    first_row: dict[str, int] = field(default_factory=dict)
    """For each mode that has a row, the index of its first row in the table."""
    errors: Counter[str] = field(default_factory=Counter)
    opportunities: Counter[str] = field(default_factory=Counter)

    @property
    def tells_modes_apart(self) -> bool:
        """Whether a mode other than ANY has opportunities."""
        return any(count for mode, count in self.opportunities.items() if mode != ANY)


class _Contradiction(Exception):
    """The rows of a context do not fit together. `mode` says which row to blame."""

    def __init__(self, mode: str, message: str) -> None:
        self.mode, self.message = mode, message


def _find_mode(text: str) -> str | None:
    """The error mode that a cell names, if any."""
    if key(text) in _OTHER_MODE_NAMES:
        return _OTHER_MODE_NAMES[key(text)]
    # As in "Error of omission (EOO)".
    outcome = find_outcome(text) or find_outcome(re.sub(r".*\((.*)\)", r"\1", text))
    return None if outcome == SUCCESS else outcome


def _holds_modes(column: Column, table: Table) -> bool:
    """Whether this column holds the error modes.

    It does if it has a mode and a header such as "error type", or if it gives one task type several
    modes. It does not if its header names another of hurex's fields, or it has over 20 values.
    """
    if fields.field_of(column.name) or len(column.values) > 20:
        return False
    modes = np.take([_find_mode(text) or "" for text in column.texts], column.codes)
    has_mode = (modes != "") & (modes != ANY)
    if _MODE_HEADER.fullmatch(key(column.name)):
        return bool(has_mode.any())
    tasks = table.column("task_type").codes[has_mode]
    task_and_mode_pairs = set(zip(tasks, modes[has_mode], strict=True))
    return len(task_and_mode_pairs) > len(set(tasks))


def standardize_columns(table: Table, checks: Checks) -> Table:
    """Names the column of modes `MODE`, and removes the results that `hurex hep` wrote beside it.

    Any text in the results' column "doubts" is repeated as a notice in `checks`. A table in
    another layout is returned as it is.
    """
    has_column_for_a_mode = table.get("eoo") or table.get("eoc")
    if table.get("outcome") or not table.get("errors") or has_column_for_a_mode:
        return table
    candidates = (column for column in table.columns if _holds_modes(column, table))
    if not (modes := table.get(MODE) or next(candidates, None)):
        return table
    result_keys = set(map(key, _RESULT_COLUMNS.split())) if table.get("hep") else set()
    results = [column for column in table.columns if key(column.name) in result_keys]
    columns = [
        replace(c, name=MODE) if c is modes else c for c in table.columns if c not in results
    ]
    if results:
        notice = note(
            "result_columns_not_stored",
            "not stored, being results: {columns:list}.",
            columns=[column.name for column in results],
        )
        checks.notices.append(notice.about(table.label))
        if written := table.get("doubts"):
            for text in filter(None, written.texts):
                repeated = doubt("caution_in_counts", "It has a caution: {text}", text=text)
                checks.notices.append(repeated.about(table.label))
        # Results write `NOT_RECORDED` where the data had a blank.
        columns = [c.recoded(["" if t == NOT_RECORDED else t for t in c.texts]) for c in columns]
    return replace(table, columns=columns)


def count_outcomes(
    table: Table,
    tasks: list[TaskType | None],
    opportunities: np.ndarray,
    errors: np.ndarray,
    checks: Checks,
) -> tuple[list[OutcomeCount], bool]:
    """The count of each outcome in each context, and whether the table tells modes apart.

    `tasks`, `opportunities` and `errors` have an entry for each row. A negative count is a blank.
    Faults go into `checks` as problems: a context whose rows contradict each other gives no counts,
    and with an unknown mode there are none at all.
    """
    column = table.column(MODE)
    faults = {
        code: f"{quote(text)} is no error mode. Use EOO, EOC, WDEV, WDIR, WQTY or ANY."
        for code, text in enumerate(column.texts)
        if not _find_mode(text)
    }
    checks.values(column, faults)
    if faults:
        return [], True
    contexts = _group_into_contexts(table, tasks, opportunities, errors)
    counts, adjusted_rows = [], list[int]()
    for context in contexts:
        try:
            weights = _weights_by_outcome(context, adjusted_rows)
        except _Contradiction as error:
            row = int(table.rows[context.first_row[error.mode]])
            checks.problems.append(column.place.problem(row, error.message))
            continue
        top_row = min(context.first_row.values())
        for mode, weight in weights.items():
            if weight or mode == SUCCESS:
                outcome = EOC if mode == UNSPECIFIED else mode
                counts.append(OutcomeCount(context.first_row.get(mode, top_row), outcome, weight))
    if adjusted_rows:
        notice = note(
            "omissions_taken_out",
            "in row {rows:list:8}, the omissions were taken out, being no opportunities for EOC.",
            rows=[str(table.rows[index]) for index in adjusted_rows],
        )
        checks.add_notice(table.column("opportunities"), notice)
    return counts, _check_modes_apart(contexts, column, checks)


def _group_into_contexts(
    table: Table, tasks: list[TaskType | None], opportunities: np.ndarray, errors: np.ndarray
) -> list[_Context]:
    """Sums the rows by context and mode. Rows of an unknown task type are skipped."""
    column = table.column(MODE)
    modes = [str(_find_mode(text)) for text in column.texts]
    not_context = (MODE, *fields.MEASURED, *fields.DERIVED, *fields.FREE_TEXT)
    context_codes = [c.codes.tolist() for c in table.columns if c.name not in not_context]
    contexts: dict[tuple[object, ...], _Context] = {}
    for index, (task, code) in enumerate(zip(tasks, column.codes, strict=True)):
        if not task:
            continue
        context = contexts.setdefault(
            (task, *(codes[index] for codes in context_codes)), _Context(task)
        )
        mode = modes[code]
        context.first_row.setdefault(mode, index)
        context.errors[mode] += max(int(errors[index]), 0)
        context.opportunities[mode] += max(int(opportunities[index]), 0)
    return list(contexts.values())


def _check_modes_apart(contexts: list[_Context], column: Column, checks: Checks) -> bool:
    """Whether the table tells modes apart: it does unless its contexts have only rows of ANY.

    Task types with no opportunities, or with ANY as their only mode, have no say. If only some
    contexts tell modes apart, `checks` gets a problem in `column` for each of the others.
    """
    with_modes = [c for c in contexts if c.task.has_opportunities and c.task.modes != (ANY,)]
    only_any_rows = [
        c.first_row[ANY] for c in with_modes if c.opportunities[ANY] and not c.tells_modes_apart
    ]
    if not any(context.tells_modes_apart for context in with_modes):
        return not only_any_rows
    message = "other rows give error modes. Put those with only ANY in a file of their own."
    checks.rows(column, np.isin(np.arange(len(column.codes)), only_any_rows), message)
    return True


def _require_row_for_each_mode(context: _Context, has_commissions: bool) -> None:
    """Raises `_Contradiction` if the context lacks the EOO or EOC row that its task type needs.

    If every task was omitted, no commission was possible, and none needs a row.
    """
    all_omitted = context.errors[EOO] == context.opportunities[EOO] > 0
    has_row = {EOO: EOO in context.first_row, EOC: has_commissions or all_omitted}
    for mode in (EOO, EOC):
        if mode in context.task.modes and not has_row[mode]:
            message = (
                f"no {mode} row has the same task type and context, and a missing row is never "
                "taken as 0 errors. Add it. If a column only differs between such rows, list it "
                "under `ignore` in a mapping."
            )
            first_mode = next(iter(context.first_row))
            raise _Contradiction(first_mode, message)


def _weights_by_outcome(context: _Context, adjusted_rows: list[int]) -> dict[str, int]:
    """The context's number of performances with each outcome, successes included.

    An omitted task is no opportunity for EOC, so a row of commissions should have the EOO row's
    opportunities less its errors. One that has all the EOO row's opportunities is accepted too, and
    its index is added to `adjusted_rows`. Rows that do not fit together raise `_Contradiction`.
    """
    task, errors, opportunities = context.task, context.errors, context.opportunities
    allowed = (*task.outcomes, ANY, *([UNSPECIFIED] if EOC in task.modes else []))
    for mode in errors:
        if errors[mode] and mode not in allowed:
            message = f"{mode} cannot occur in {quote(task.short)}. Correct the row."
            raise _Contradiction(mode, message)
    if not task.has_opportunities:
        return {task.modes[0]: max(errors[task.modes[0]], errors[ANY])}
    if not context.tells_modes_apart:
        return {SUCCESS: opportunities[ANY] - errors[ANY], ANY: errors[ANY]}
    commissions = [mode for mode in _COMMISSIONS if mode in context.first_row]
    first_mode = next(iter(context.first_row))
    _require_row_for_each_mode(context, has_commissions=bool(commissions))
    weights = {mode: errors[mode] for mode in (EOO, *commissions)}
    if EOC in weights:  # its row includes the errors of its kinds
        weights[EOC] -= sum(errors[mode] for mode in commissions if mode != EOC)
        if weights[EOC] < 0:
            raise _Contradiction(EOC, "its kinds have more errors than EOC itself. Correct one.")
    total = opportunities[EOO] if EOO in task.modes else opportunities[commissions[0]]
    attempts = total - errors[EOO]
    commissions_to_check = commissions if EOC in task.modes else []
    for mode in commissions_to_check:
        if opportunities[mode] not in (attempts, total):
            message = (
                f"{opportunities[mode]:,} opportunities, but the EOO row leaves {attempts:,}: an "
                "omitted task is no opportunity for commission. Correct one of the two."
            )
            raise _Contradiction(mode, message)
        if opportunities[mode] != attempts:
            adjusted_rows.append(context.first_row[mode])
    failed = sum(weights.values())
    if failed > total:
        message = f"its modes have {failed:,} errors in {total:,}. Correct one."
        raise _Contradiction(first_mode, message)
    if ANY in context.first_row and (errors[ANY], opportunities[ANY]) != (failed, total):
        message = (
            f"the other modes give {failed:,} errors in {total:,}. If the rest were not told "
            "apart, put that rest in a file of its own, and delete this row."
        )
        raise _Contradiction(ANY, message)
    return {SUCCESS: total - failed, **weights}
