"""Total rows, which would count their table twice."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from hurex.ingest import fields
from hurex.ingest.checks import Checks
from hurex.ingest.mapping import Mapping
from hurex.ingest.mode_rows import MODE
from hurex.names import listed
from hurex.tables.numbers import read_counts
from hurex.tables.table import Column, Table
from hurex.tables.totals import TOTAL, TOTAL_WORD
from hurex.taxonomy.outcomes import find_outcome

_LEVEL = re.compile("(near(ly)? |almost )?total", re.IGNORECASE)
_SUMMARY = re.compile(rf"all( .*)?|overall|(?:{TOTAL_WORD})\b.*", re.IGNORECASE)


def _matching(column: Column, pattern: re.Pattern[str]) -> np.ndarray:
    return np.take([bool(pattern.fullmatch(text)) for text in column.texts], column.codes)


def without_totals(table: Table, mapping: Mapping, checks: Checks) -> Table:
    """Leaves out the rows that are surely totals, and reports those that may be."""
    amount, task = table.get("opportunities") or table.get("count"), table.get("task_type")
    if not (task and len(table)):
        return table
    known = np.array([mapping.taxonomy.find(text) is not None for text in task.texts])[task.codes]
    drop = ~known & _matching(task, TOTAL)
    labels = [c for c in table.columns if c.name not in fields.MEASURED]
    for column in labels if amount or task.blank.any() else ():
        leads = task.place.position < 0 and column is table.columns[0]
        drop |= _matching(column, TOTAL) & (task.blank | leads)
    if not amount:
        # In a log, a row with an outcome is a performance, whatever else it says.
        outcome = table.column("outcome")
        drop &= ~np.take([bool(find_outcome(text)) for text in outcome.texts], outcome.codes)
    for row in table.rows[drop]:
        checks.notices.append(f"{table.label}: row {row} is a total, and is not counted.")
    if amount:
        _check_subtotals(table, task, ~drop & known, mapping, checks)
    return table.take(np.flatnonzero(~drop)) if drop.any() else table


def _check_subtotals(
    table: Table, task: Column, used: np.ndarray, mapping: Mapping, checks: Checks
) -> None:
    labels = [c for c in table.columns if c.name not in (*fields.MEASURED, MODE)]
    own = [task, *filter(None, map(table.get, ("outcome", MODE)))]
    suspect = _sums_of_the_rest(table, own, used, mapping, fewest=2)
    message = "this may be a subtotal, which would count its rows twice. Delete it, or rename it."
    for column in labels:
        named = _matching(column, TOTAL)
        if column.name in fields.FREE_TEXT:
            named &= suspect
        elif named.any() and not fields.field_of(column.name):
            # A loss of feedwater can be total, so there the word needs the sum to go with it.
            others = [c for c in labels if c is not column and c.name not in fields.FREE_TEXT]
            summed = suspect | _sums_of_the_rest(table, own + others, used, mapping, fewest=1)
            level = _matching(column, _LEVEL) & ~summed & used
            level &= ~_adds_up(table, own, others, used & ~named, level, mapping)
            named &= ~level
            if level.any() and not mapping.kind_of(column):
                rows = listed(map(str, table.rows[level]), 8)
                checks.note(
                    column, f"row {rows} is counted, as a level: it is no sum of the others."
                )
        checks.rows(column, used & (named | suspect & _matching(column, _SUMMARY)), message)
    for row in table.rows[suspect]:
        checks.notices.append(
            f"{table.label}: row {row} equals the sum of its task type's other rows. It was "
            "counted; if it is a total, delete it and load again with --replace."
        )


def _adds_up(
    table: Table,
    own: list[Column],
    others: list[Column],
    parts: np.ndarray,
    asked: np.ndarray,
    mapping: Mapping,
) -> np.ndarray:
    """Which `asked` rows have the opportunities of several `parts`: of their group, or of a run of
    rows just above or below. The errors may be mistyped, and are not compared."""
    column = table.get("opportunities") or table.column("count")
    numbers = read_counts(column, mapping.decimal).values
    amount = np.take([numbers.get(code, 0) for code in range(len(column.values))], column.codes)
    found = np.zeros(len(table), bool)
    for by in (own, own + others):
        groups = pd.DataFrame({"sum": amount * parts, "rows": parts}).groupby([c.codes for c in by])
        totals = groups.transform("sum")
        found |= ((totals["sum"] == amount) & (totals["rows"] > 1)).to_numpy()
    running = np.concatenate([[0], np.cumsum(amount[parts])])
    place = np.cumsum(parts)
    for sign in (-1, 1):
        wanted = running[place] + sign * amount
        found |= np.isin(wanted, running) & (np.abs(np.searchsorted(running, wanted) - place) > 1)
    return np.asarray(found & asked)


def _sums_of_the_rest(
    table: Table, by: list[Column], used: np.ndarray, mapping: Mapping, fewest: int
) -> np.ndarray:
    """The rows that equal the sum of the others in their group, if those are `fewest` or more."""
    groups = [column.codes for column in by]
    found = used & (pd.Series(used).groupby(groups).transform("sum").to_numpy() > fewest)
    for column in filter(None, map(table.get, ("count", *fields.COUNTS))):
        numbers = read_counts(column, mapping.decimal).values
        values = (
            np.array([numbers.get(c, 0) for c in range(len(column.values))])[column.codes] * used
        )
        found &= 2 * values == pd.Series(values).groupby(groups).transform("sum").to_numpy()
        found &= (values > 2) | (column.name not in ("count", "opportunities"))
    return np.asarray(found)
