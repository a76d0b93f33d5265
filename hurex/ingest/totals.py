"""Total rows, which would count their table twice."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from hurex.ingest import fields
from hurex.ingest.checks import Checks
from hurex.ingest.mapping import Mapping
from hurex.ingest.table import Column, Table
from hurex.ingest.values import read_counts

_WORD = r"(?:(?:grand|sub)\W?)?totals?|[합총소]\s?계"
# "A Total" is Excel's subtotal; "Total loss of feedwater" is a scenario.
TOTAL = re.compile(rf"(?:{_WORD}|sum)\W*(?:\(.*\))?|.+ (?:{_WORD})", re.IGNORECASE)
_SUMMARY = re.compile(rf"all( .*)?|overall|(?:{_WORD})\b.*", re.IGNORECASE)


def _matching(column: Column, pattern: re.Pattern[str]) -> np.ndarray:
    return np.take([bool(pattern.fullmatch(text)) for text in column.texts], column.codes)


def without_totals(table: Table, mapping: Mapping, checks: Checks) -> Table:
    """Leaves out the rows that are surely totals, and reports those that may be."""
    amount, task = table.get("opportunities") or table.get("count"), table.get("task_type")
    if not (amount and task and len(table)):
        return table
    known = np.array([mapping.taxonomy.find(text) is not None for text in task.texts])[task.codes]
    drop = ~known & _matching(task, TOTAL)
    free_text = ("note", "description")
    labels = [c for c in table.columns if c.name not in fields.MEASURED]
    for column in labels:
        leads = task.place.position < 0 and column is table.columns[0]
        drop |= _matching(column, TOTAL) & (task.blank | leads)
    for row in table.rows[drop]:
        checks.notices.append(f"{table.label}: row {row} is a total, and is not counted.")
    suspect = _sums_of_the_rest(table, task, ~drop & known, mapping)
    message = "this may be a subtotal, which would count its rows twice. Delete it, or rename it."
    for column in labels:
        named = _matching(column, TOTAL) & (suspect | (column.name not in free_text))
        faulty = known & ~drop & (named | suspect & _matching(column, _SUMMARY))
        checks.rows(column, faulty, message)
    for row in table.rows[suspect]:
        checks.notices.append(
            f"{table.label}: row {row} equals the sum of its task type's other rows. It was "
            "counted; if it is a total, delete it and load again with --replace."
        )
    return table.take(np.flatnonzero(~drop)) if drop.any() else table


def _sums_of_the_rest(table: Table, task: Column, used: np.ndarray, mapping: Mapping) -> np.ndarray:
    outcome = table.get("outcome")
    groups = [task.codes, *([outcome.codes] if outcome else [])]
    found = used & (pd.Series(used).groupby(groups).transform("sum").to_numpy() > 2)
    for column in filter(None, map(table.get, ("count", *fields.COUNTS))):
        numbers = read_counts(column, mapping.decimal).values
        values = (
            np.array([numbers.get(c, 0) for c in range(len(column.values))])[column.codes] * used
        )
        found &= 2 * values == pd.Series(values).groupby(groups).transform("sum").to_numpy()
        found &= (values > 2) | (column.name not in ("count", "opportunities"))
    return np.asarray(found)
