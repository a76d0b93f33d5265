"""Layouts that would mislead: logs that are really counts, and columns that are really rows.

A *log* has one outcome in each row. To *unpivot* is to turn a column for each crew into a row for
each, as a *mapping* (the user's TOML file of settings) can ask. A column's `codes` give each row's
index into its distinct `texts` (also held as `values`), and `column.place.merged` lists the rows
that take their value from a merged cell above.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hurex.ingest import fields
from hurex.ingest.attributes import counts_by_row
from hurex.ingest.checks import Checks
from hurex.ingest.mapping import Mapping
from hurex.messages import Message
from hurex.names import key, quote
from hurex.notices import note
from hurex.tables.numbers import is_missing, read_counts
from hurex.tables.table import Column, Table
from hurex.tables.totals import TOTAL
from hurex.taxonomy import CATALOGUE
from hurex.taxonomy.outcomes import find_outcome
from hurex.taxonomy.proposals import PUT_RIGHT_AT, WATCHED_FOR

_COUNT_NAME = re.compile("n|freq|frequency|counts|cases|tally|countof.+")
_POSSIBLE_COUNT_NAMES = ("weight", "number")
_TIMES = {key(name) for name in ("elapsed", PUT_RIGHT_AT, WATCHED_FOR)}
_TASK_IDENTIFIERS = ("task_type", "task_id", "step", "procedure", "operator", *fields.RUN)


def toml_value(value: str | Sequence[str]) -> str:
    """A text or a list of texts, as a mapping file has it."""
    return json.dumps(value, ensure_ascii=False)


def unpivot_advice(columns: Sequence[Column], values_to: str) -> Message:
    """A sentence with the line of a mapping that turns these columns into rows, one per crew.

    `values_to` names the one column that will hold their values.
    """
    headers = toml_value([column.place.header for column in columns])
    return Message(
        "If each is one crew's, use {option.mapping:FILE.toml} with the first line: {line}",
        line=f'unpivot = {{ columns = {headers}, names_to = "crew", values_to = "{values_to}" }}',
    )


def _unknown_columns(table: Table, mapping: Mapping) -> list[Column]:
    """The columns of which neither hurex nor the mapping knows anything."""
    return [
        column
        for column in table.columns
        if not (fields.field_of(column.name) or key(column.name) in CATALOGUE)
        if not mapping.kind_of(column)
    ]


def _holds_outcomes(column: Column, mapping: Mapping) -> bool:
    """Whether the column's first 20 distinct values are all outcomes, or codes for outcomes."""
    outcome_codes: set[str] = set()
    for name, codes in mapping.codes.items():
        if key(name) == "outcome":
            outcome_codes.update(map(key, codes))
    texts = [text for text in column.values[:20].to_pylist() if not is_missing(text)]
    return bool(texts) and all(find_outcome(text) or key(text) in outcome_codes for text in texts)


def _header_stem(header: str) -> str:
    """A header without a last short word or number, so that "Crew A" and "Crew 2" are alike."""
    return re.sub(r"[\W_]+[^\W_]{1,3}$|\d+$", " ", header).casefold()


def with_similar_headers(columns: Sequence[Column], among: Sequence[Column]) -> list[Column]:
    """The columns in `among` that are in `columns`, or whose header is like that of one.

    Two headers are alike if they differ only in a last short word or number, as in "Crew A", "Crew
    B".
    """
    stems = {_header_stem(column.place.header) for column in columns}
    return [c for c in among if c in columns or _header_stem(c.place.header) in stems]


def check_unpivot_is_complete(table: Table, mapping: Mapping, checks: Checks) -> None:
    """Refuses a column that looks like those that were unpivoted, such as a further crew's."""
    if not mapping.unpivot:
        return
    stems = set(map(_header_stem, mapping.unpivot.columns))
    message = (
        "it would be taken for a PSF, yet is like the columns that the mapping turns into rows. "
        'Add it to those, where "Crew *" fits every crew; or else ignore it, or give it a type.'
    )
    checks.problems += [
        table.problem(message, column.place.header)
        for column in _unknown_columns(table, mapping)
        if _header_stem(column.place.header) in stems or _holds_outcomes(column, mapping)
    ]


def check_outcomes_elsewhere(
    table: Table, outcome: Column, mapping: Mapping, checks: Checks
) -> None:
    """Reports other columns that may hold outcomes, as a checklist has one for each crew.

    A header like the outcome's is a problem. Values that are outcomes only get a notice.
    """
    unknown = [] if mapping.unpivot else _unknown_columns(table, mapping)
    by_header = with_similar_headers([outcome], among=unknown)
    by_values = [column for column in unknown if _holds_outcomes(column, mapping)]
    if not (suspects := list(dict.fromkeys([*by_header, *by_values]))):
        return
    notice = note(
        "possible_outcome_columns",
        "{headers:list} would not be counted, yet may hold outcomes too. If it is a PSF, give its "
        "type under [types] in a mapping. {advice}",
        headers=[quote(column.place.header) for column in suspects],
        advice=unpivot_advice([outcome, *suspects], values_to="outcome"),
    )
    if by_header:
        checks.problems.append(table.problem(notice.message, outcome.place.header))
    else:
        checks.add_notice(outcome, notice)


def check_merged_outcomes(table: Table, outcome: Column, checks: Checks) -> None:
    """Refuses a row under a merged outcome that may be a further task, or only a line of notes.

    That is a row in which every column that could identify a task is blank, or merged too.
    """
    if not outcome.place.merged:
        return
    ambiguous = np.isin(outcome.rows, outcome.place.merged)
    for column in filter(None, map(table.get, _TASK_IDENTIFIERS)):
        ambiguous &= column.blank | np.isin(column.rows, column.place.merged)
    message = (
        "it is merged with the row above, and nothing tells the two tasks apart. If they are one, "
        "put their text in one row; if not, unmerge the cell and fill in both."
    )
    checks.rows(outcome, ambiguous, message)


def check_for_frequencies(
    table: Table, is_success: np.ndarray, mapping: Mapping, checks: Checks
) -> None:
    """Reports a column that may say how often each row of a log occurred, as in a pivot table.

    A pivot table has no two rows alike. So it is a problem if all rows differ, and the column is
    named like a count or has far larger numbers for successes than for errors. With weaker signs
    there is only a notice. `is_success` is a mask of the rows.

    "Far larger" is 9 times for one column, and 3 times for the sum of several, such as one for each
    crew. The name alone is no proof if each row has its own id, time or run.
    """
    numbers_by_column = _columns_of_whole_numbers(table, mapping)
    if not any(values.max() > 1 for values in numbers_by_column.values()):  # flags are no counts
        return
    count_columns = _likeliest_frequencies(numbers_by_column)
    name, header = key(count_columns[0].name), count_columns[0].place.header
    label_columns = [
        c for c in table.columns if c not in (*numbers_by_column, table.column("outcome"))
    ]
    distinct_rows = _group_codes(table.columns, len(table)).max() + 1
    rows_differ = distinct_rows == len(table)
    is_itemised = _is_one_row_per_performance(table)
    named_as_count = _COUNT_NAME.fullmatch(name) and len(table) > 1 and not is_itemised
    looks_like_counts = named_as_count or _successes_far_outnumber_errors(
        np.sum([numbers_by_column[column] for column in count_columns], axis=0),
        is_success,
        context=_group_codes(label_columns, len(table)),
        factor=3 if len(count_columns) > 1 else 9,
    )
    advice = _frequency_advice(count_columns)
    if rows_differ and looks_like_counts:
        message = Message(
            "this looks like a table of counts, of which each row would count once. If the numbers "
            'are a PSF, call it "number" under [types] in a mapping. {advice}',
            advice=advice,
        )
        checks.problems.append(table.problem(message, header))
    elif (
        _COUNT_NAME.fullmatch(name)
        or name in _POSSIBLE_COUNT_NAMES
        or (rows_differ and not is_itemised)
    ):
        notice = note("possible_count_column", "EACH ROW COUNTS ONCE. {advice}", advice=advice)
        checks.add_notice(count_columns[0], notice)


def _frequency_advice(suspects: list[Column]) -> Message:
    """How to have the `suspects` read as counts: by renaming one, or by unpivoting several."""
    if len(suspects) > 1:
        return 'If just one is a frequency, rename it "count". ' + unpivot_advice(suspects, "count")
    return Message(
        'If it is a frequency, rename it "count", or use {option.mapping} with, under [columns]: '
        "count = {header}",
        header=toml_value(suspects[0].place.header),
    )


def _columns_of_whole_numbers(table: Table, mapping: Mapping) -> dict[Column, np.ndarray]:
    """The unknown columns that could be counts, with each row's number.

    Times and row numbers are left out.
    """
    columns = {}
    for column in _unknown_columns(table, mapping):
        if key(column.name) in _TIMES or not _holds_whole_numbers(column, mapping):
            continue
        numbers = counts_by_row(column, mapping.decimal)
        is_row_number = len(numbers) != 1 and (np.diff(numbers) == 1).all()
        if not is_row_number:
            columns[column] = numbers
    return columns


def _holds_whole_numbers(column: Column, mapping: Mapping) -> bool:
    """Whether the column has some count, and nothing but counts and blanks."""
    # A look at the first values spares most columns the reading of all.
    if not all(text[:1].isdigit() or is_missing(text) for text in column.values[:20].to_pylist()):
        return False
    numbers = read_counts(column, mapping.decimal)
    return bool(numbers.values) and not numbers.faults


def _likeliest_frequencies(numbers: dict[Column, np.ndarray]) -> list[Column]:
    """Which of the columns of whole numbers most likely hold frequencies.

    It is the first that is named like a count. Failing that, it is all but a column of totals,
    which is the last if that sums the others, or else any that is named as a total.
    """
    if named := [column for column in numbers if _COUNT_NAME.fullmatch(key(column.name))]:
        return named[:1]
    *others, last = numbers
    if len(others) > 1 and (numbers[last] == sum(numbers[column] for column in others)).all():
        return others
    return [column for column in numbers if not TOTAL.fullmatch(column.name)] or [last]


def _group_codes(columns: Sequence[Column], rows: int) -> np.ndarray:
    """Numbers the distinct combinations of the columns' values from 0, with shape (rows,)."""
    codes = np.zeros(rows, np.int64)
    for column in columns:
        codes, _ = pd.factorize(codes * len(column.values) + column.codes)
    return codes


def _successes_far_outnumber_errors(
    numbers: np.ndarray, is_success: np.ndarray, context: np.ndarray, factor: int
) -> bool:
    """Whether the mean of `numbers` in rows of successes is over `factor` times that in errors.

    That is typical of counts, since errors are rare. `context` numbers the groups of rows that
    agree in their other columns, and only groups with both successes and errors are compared. A
    table of counts has one row of successes in each, so more such rows than rows of errors speak
    against it. The arrays have shape (rows,).
    """
    has_both = np.isin(context, context[is_success]) & np.isin(context, context[~is_success])
    successes, errors = numbers[has_both & is_success], numbers[has_both & ~is_success]
    if not errors.any() or len(successes) > len(errors):
        return False
    return bool(successes.mean() > factor * errors.mean())


def _is_one_row_per_performance(table: Table) -> bool:
    """Whether each row plainly is one performance: it has an id, a time or a run of its own."""
    record = table.get("record")
    is_timed = any(key(column.name) in ("time", *_TIMES) for column in table.columns)
    has_run_per_row = record and len(record.values) == len(table) > 1
    return bool(table.get("task_id") or is_timed or has_run_per_row)
