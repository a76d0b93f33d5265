"""Counts with a row for each error mode, as papers print them and `hurex hep` writes them.

The rows of one context describe the same performances, so their opportunities must not be added.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from hurex.ingest import fields
from hurex.ingest.checks import Checks
from hurex.names import NOT_RECORDED, key, listed, quote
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
_RESULTS = (
    "hep lower upper method zero_rule design_effect clusters clustered_by unclustered scenarios"
)
_COMMISSIONS = (EOC, *EOC_KINDS, UNSPECIFIED)
_NAMES = re.compile("(error|failure|fault)?(mode|type|kind)")
_ALSO = {UNSPECIFIED: UNSPECIFIED, "all": ANY, "total": ANY}


def _mode(text: str) -> str | None:
    if key(text) in _ALSO:
        return _ALSO[key(text)]
    # As in "Error of omission (EOO)".
    found = find_outcome(text) or find_outcome(re.sub(r".*\((.*)\)", r"\1", text))
    return None if found == SUCCESS else found


def _holds_modes(column: Column, table: Table) -> bool:
    """By its name and a value; or because a task type has rows of several modes."""
    if fields.field_of(column.name) or len(column.values) > 20:
        return False
    modes = np.take([_mode(text) or "" for text in column.texts], column.codes)
    named = (modes != "") & (modes != ANY)
    if _NAMES.fullmatch(key(column.name)):
        return bool(named.any())
    tasks = table.column("task_type").codes[named]
    return len(set(zip(tasks, modes[named], strict=True))) > len(set(tasks))


def prepared(table: Table, checks: Checks) -> Table:
    """With the column of modes under its own name, and without the columns of results."""
    if table.get("outcome") or not table.get("errors") or table.get("eoo") or table.get("eoc"):
        return table
    holding = (column for column in table.columns if _holds_modes(column, table))
    if not (modes := table.get(MODE) or next(holding, None)):
        return table
    names = set(map(key, _RESULTS.split())) if table.get("hep") else set()
    results = [column for column in table.columns if key(column.name) in names]
    columns = [
        replace(c, name=MODE) if c is modes else c for c in table.columns if c not in results
    ]
    if results:
        left_out = listed(column.name for column in results)
        checks.notices.append(f"{table.label}: not stored, being results: {left_out}.")
        columns = [c.recoded(["" if t == NOT_RECORDED else t for t in c.texts]) for c in columns]
    return replace(table, columns=columns)


@dataclass
class _Context:
    """By mode: the first row, and the sums."""

    task: TaskType
    row: dict[str, int] = field(default_factory=dict)
    errors: Counter[str] = field(default_factory=Counter)
    n: Counter[str] = field(default_factory=Counter)

    @property
    def told_apart(self) -> bool:
        return any(n for mode, n in self.n.items() if mode != ANY)


class _Mismatch(Exception):
    """Carries the mode whose row is at fault, and the message."""


def outcomes(
    table: Table,
    tasks: list[TaskType | None],
    total: np.ndarray,
    errors: np.ndarray,
    checks: Checks,
) -> tuple[list[tuple[int, str, int]], bool]:
    """Each performance's row, outcome and weight; and whether modes are told apart."""
    column = table.column(MODE)
    modes = [_mode(text) for text in column.texts]
    advice = "Use EOO, EOC, WDEV, WDIR, WQTY or ANY."
    faults = {
        c: f"{quote(column.texts[c])} is no error mode. {advice}"
        for c, m in enumerate(modes)
        if not m
    }
    checks.values(column, faults)
    if faults:
        return [], True
    unshared = (MODE, *fields.MEASURED, *fields.DERIVED, *fields.FREE_TEXT)
    labels = [c.codes.tolist() for c in table.columns if c.name not in unshared]
    contexts: dict[tuple[object, ...], _Context] = {}
    for index, (task, code) in enumerate(zip(tasks, column.codes, strict=True)):
        if task:
            mode = str(modes[code])
            own = contexts.setdefault((task, *(codes[index] for codes in labels)), _Context(task))
            own.row.setdefault(mode, index)
            own.errors[mode] += max(int(errors[index]), 0)
            own.n[mode] += max(int(total[index]), 0)
    found, adjusted = [], list[int]()
    for own in contexts.values():
        try:
            weights = _weights(own, adjusted)
        except _Mismatch as error:
            mode, message = error.args
            checks.problems.append(column.place.problem(int(table.rows[own.row[mode]]), message))
            continue
        first = min(own.row.values())
        found += [
            (own.row.get(mode, first), EOC if mode == UNSPECIFIED else mode, weight)
            for mode, weight in weights.items()
            if weight or mode == SUCCESS
        ]
    if adjusted:
        rows = listed((str(table.rows[index]) for index in adjusted), 8)
        message = f"in row {rows}, the omissions were taken out, being no opportunities for EOC."
        checks.note(table.column("opportunities"), message)
    with_modes = [c for c in contexts.values() if c.task.rated and c.task.modes != (ANY,)]
    lumped = [own.row[ANY] for own in with_modes if own.n[ANY] and not own.told_apart]
    if apart := any(own.told_apart for own in with_modes):
        message = "other rows give error modes. Put those with only ANY in a file of their own."
        checks.rows(column, np.isin(np.arange(len(table)), lumped), message)
    return found, apart or not lumped


def _weights(own: _Context, adjusted: list[int]) -> dict[str, int]:
    """The performances by outcome, under the opportunity rule."""
    task, errors, n = own.task, own.errors, own.n
    for mode in errors:
        allowed = (*task.outcomes, ANY, *([UNSPECIFIED] if EOC in task.modes else []))
        if errors[mode] and mode not in allowed:
            raise _Mismatch(mode, f"{mode} cannot occur in {quote(task.short)}. Correct the row.")
    if not task.rated:
        return {task.modes[0]: max(errors[task.modes[0]], errors[ANY])}
    if not own.told_apart:
        return {SUCCESS: n[ANY] - errors[ANY], ANY: errors[ANY]}
    wrong, some = [mode for mode in _COMMISSIONS if mode in own.row], next(iter(own.row))
    all_omitted = errors[EOO] == n[EOO] > 0
    for mode, present in ((EOO, EOO in own.row), (EOC, bool(wrong) or all_omitted)):
        if mode in task.modes and not present:
            message = (
                f"no {mode} row has the same task type and context, and a missing row is never "
                "taken as 0 errors. Add it. If a column only differs between such rows, list it "
                "under `ignore` in a mapping."
            )
            raise _Mismatch(some, message)
    weights = {mode: errors[mode] for mode in (EOO, *wrong)}
    if EOC in weights and len(wrong) > 1:
        weights[EOC] -= sum(errors[mode] for mode in wrong if mode != EOC)
        if weights[EOC] < 0:
            raise _Mismatch(EOC, "its kinds have more errors than EOC itself. Correct one.")
    total = n[EOO] if EOO in task.modes else n[wrong[0]]
    attempts = total - errors[EOO]
    for mode in wrong if EOC in task.modes else ():
        if n[mode] not in (attempts, total):
            message = (
                f"{n[mode]:,} opportunities, but the EOO row leaves {attempts:,}: an omitted task "
                "is no opportunity for commission. Correct one of the two."
            )
            raise _Mismatch(mode, message)
        if n[mode] != attempts:
            adjusted.append(own.row[mode])
    failed = sum(weights.values())
    if failed > total:
        raise _Mismatch(some, f"its modes have {failed:,} errors in {total:,}. Correct one.")
    if ANY in own.row and (errors[ANY], n[ANY]) != (failed, total):
        message = (
            f"the other modes give {failed:,} errors in {total:,}. If the rest were not told "
            "apart, put that rest in a file of its own, and delete this row."
        )
        raise _Mismatch(ANY, message)
    return {SUCCESS: total - failed, **weights}
