"""Total rows, which would count their table twice.

`TOTAL` matches a cell that says total. A column's `codes` give each row's index into its distinct
`texts`. The *measured* columns hold task types, outcomes and counts; the others label the row.
Masks have one item for each row.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from hurex.ingest import fields
from hurex.ingest.attributes import counts_by_row
from hurex.ingest.checks import Checks
from hurex.ingest.mapping import Mapping
from hurex.ingest.mode_rows import MODE
from hurex.notices import doubt, note
from hurex.tables.table import Column, Table
from hurex.tables.totals import TOTAL, TOTAL_WORD
from hurex.taxonomy.outcomes import find_outcome

_TOTAL_AS_LEVEL = re.compile("(near(ly)? |almost )?total", re.IGNORECASE)
_SUMMARY = re.compile(rf"all( .*)?|overall|(?:{TOTAL_WORD})\b.*", re.IGNORECASE)


def _rows_matching(column: Column, pattern: re.Pattern[str]) -> np.ndarray:
    """For each row, whether its whole cell matches the pattern."""
    return np.take([bool(pattern.fullmatch(text)) for text in column.texts], column.codes)


def drop_total_rows(table: Table, mapping: Mapping, checks: Checks) -> Table:
    """Leaves out the rows that are surely totals, and reports those that may be.

    A row is surely a total if it says so in place of a task type, or in another column while its
    task type is blank. If the mapping gives the whole table one task type, the first column stands
    in for it.
    """
    task = table.get("task_type")
    if not (task and len(table)):
        return table
    has_counts = bool(table.get("opportunities") or table.get("count"))
    is_task = np.array([mapping.taxonomy.find(text) is not None for text in task.texts])[task.codes]
    is_total = ~is_task & _rows_matching(task, TOTAL)
    if has_counts or task.blank.any():
        task_from_mapping = task.place.position < 0  # it has no place in the file
        for column in table.columns:
            if column.name not in fields.MEASURED:
                stands_in_for_task = task_from_mapping and column is table.columns[0]
                is_total |= _rows_matching(column, TOTAL) & (task.blank | stands_in_for_task)
    if not has_counts:
        # In a log, a row with an outcome is a performance, whatever else it says.
        outcome = table.column("outcome")
        is_total &= ~np.take([bool(find_outcome(text)) for text in outcome.texts], outcome.codes)
    for row in table.rows[is_total].tolist():
        notice = note("total_row_left_out", "row {row} is a total, and is not counted.", row=row)
        checks.notices.append(notice.about(table.label))
    if has_counts:
        _check_subtotals(table, task, is_task & ~is_total, mapping, checks)
    return table.take(np.flatnonzero(~is_total)) if is_total.any() else table


def _check_subtotals(
    table: Table, task: Column, counted: np.ndarray, mapping: Mapping, checks: Checks
) -> None:
    """Reports the rows that have a task type, and so are `counted`, yet may be subtotals.

    A row that is labelled as a total is a problem. A label such as "all", or the word total in free
    text, is one only if the row also equals the sum of its group. Each such sum gets a notice. A
    group is the rows of one task type, and of one outcome or error mode if the table has those.
    """
    labels = [c for c in table.columns if c.name not in (*fields.MEASURED, MODE)]
    group_by = [task, *filter(None, map(table.get, ("outcome", MODE)))]
    is_sum = _equals_sum_of_group(table, group_by, counted, mapping, fewest_others=2)
    message = "this may be a subtotal, which would count its rows twice. Delete it, or rename it."
    for column in labels:
        says_total = _rows_matching(column, TOTAL)
        is_attribute = not fields.field_of(column.name)
        if column.name in fields.FREE_TEXT:
            says_total &= is_sum
        elif says_total.any() and is_attribute:
            # "Total" can be an attribute's level, as in a total loss of feedwater. It is taken as
            # one unless the row is a sum: of its group, or of those that share its other labels.
            other_labels = [c for c in labels if c is not column and c.name not in fields.FREE_TEXT]
            group_by_labels = group_by + other_labels
            is_level = _rows_matching(column, _TOTAL_AS_LEVEL) & counted & ~is_sum
            is_level &= ~_equals_sum_of_group(
                table, group_by_labels, counted, mapping, fewest_others=1
            )
            is_part = counted & ~says_total
            is_level &= ~_opportunities_add_up(table, [group_by, group_by_labels], is_part, mapping)
            says_total &= ~is_level
            # A column to which the mapping gives a type needs no notice.
            if is_level.any() and not mapping.kind_of(column):
                notice = note(
                    "total_counted_as_level",
                    "row {rows:list:8} is counted, as a level: it is no sum of the others.",
                    rows=list(map(str, table.rows[is_level])),
                )
                checks.add_notice(column, notice)
        says_summary = is_sum & _rows_matching(column, _SUMMARY)
        checks.rows(column, counted & (says_total | says_summary), message)
    for row in table.rows[is_sum].tolist():
        notice = doubt(
            "possible_total_row",
            "row {row} equals the sum of its task type's other rows. It was counted; if it is a "
            "total, delete it and load again with {option.replace}.",
            row=row,
        )
        checks.notices.append(notice.about(table.label))


def _opportunities_add_up(
    table: Table, groupings: list[list[Column]], is_part: np.ndarray, mapping: Mapping
) -> np.ndarray:
    """For each row, whether its opportunities equal the sum of two or more `is_part` rows.

    The parts are all those in the row's group, under one of the `groupings` (lists of columns to
    group by), or consecutive ones just above or below the row. The errors may be mistyped, and are
    not compared.
    """
    column = table.get("opportunities") or table.column("count")
    opportunities = counts_by_row(column, mapping.decimal)
    adds_up = np.zeros(len(table), bool)
    parts = pd.DataFrame({"sum": np.where(is_part, opportunities, 0), "rows": is_part})
    for by in groupings:
        totals = parts.groupby([each.codes for each in by]).transform("sum")
        adds_up |= ((totals["sum"] == opportunities) & (totals["rows"] > 1)).to_numpy()
    # Consecutive parts sum to a row's opportunities if the running sum of the parts, taken at that
    # row, less (above) or plus (below) those opportunities is again a value of the running sum.
    running_sum = np.concatenate([[0], np.cumsum(opportunities[is_part])])
    parts_above = np.cumsum(is_part)
    for direction in (-1, 1):
        sum_at_far_end = running_sum[parts_above] + direction * opportunities
        rows_spanned = np.abs(np.searchsorted(running_sum, sum_at_far_end) - parts_above)
        adds_up |= np.isin(sum_at_far_end, running_sum) & (rows_spanned > 1)
    return adds_up


def _equals_sum_of_group(
    table: Table, by: list[Column], counted: np.ndarray, mapping: Mapping, fewest_others: int
) -> np.ndarray:
    """For each row, whether its counts are the sums of the other `counted` rows in its group.

    A group is the rows that agree in the columns `by`, and needs `fewest_others` rows besides this
    one.
    """
    groups = [column.codes for column in by]

    def group_sums(values: np.ndarray) -> np.ndarray:
        return np.asarray(pd.Series(values).groupby(groups).transform("sum"))

    is_sum = counted & (group_sums(counted) > fewest_others)
    for column in filter(None, map(table.get, ("count", *fields.COUNTS))):
        counts = np.where(counted, counts_by_row(column, mapping.decimal), 0)
        is_sum &= counts == group_sums(counts) - counts
        if column.name in ("count", "opportunities"):
            is_sum &= counts > 2  # 1, 1 and 2 are too common to mean anything
    return np.asarray(is_sum)
