"""The workbook in which an analyst answers on the dependence within each combination.

A combination is the set of human failures in one cut set, written as "A * B". The sheet has a row
for each of its events. The columns in `KEYS` identify the row, the analyst fills in those in
`TYPED`, and those in `SHOWN` are only for information. `file_key` is an event's name in the form in
which names are compared, and `key_of` is the set of those for a combination.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from hurex.command_line import caution_text
from hurex.errors import DataError, UsageError, refuse
from hurex.files import PathLike
from hurex.names import file_key, listed
from hurex.output.workbook import CELL_CHARACTERS, HEADING, new_workbook
from hurex.psa.answers import (
    JOIN,
    KEYS,
    SHEET,
    SHOWN,
    TYPED,
    AnswerRow,
    AnswerSheet,
    CombinationKey,
    key_of,
)
from hurex.psa.result import PsaResult
from hurex.sparh.dependence import CONDITIONS
from hurex.stats.dependence.therp import DIVISORS
from hurex.tables.reader import read_tables
from hurex.tables.table import ReadOptions

if TYPE_CHECKING:
    from xlsxwriter import Workbook

_AS_TEXT, _AS_NUMBER = "@", "0.00E+00"
_COLUMNS = (*KEYS, *TYPED, *SHOWN)
_WIDTHS = {"combination": 40, "event": 26, "reason": 30, "description": 55, "doubts": 80}
_CHOICES = {"dependence": tuple(DIVISORS), **CONDITIONS, "already_dependent": ("yes", "no")}
_HELP = (
    "Each combination has a row for each of its events. Those that could matter most are first.",
    "order: number the events 1, 2, 3 as they happen.",
    "dependence: on each later event's row, its level of dependence on the one before it.",
    "crew, time, location, cues: SPAR-H's four answers, in place of a level.",
    "As SPAR-H asks, a third failure gets at least moderate, and a fourth at least high.",
    "already_dependent: yes if its HEP allows for an earlier failure, so it is not raised twice.",
    "A level on an event that stands in for another replaces the level that the model gives it.",
    "A combination with no answers takes those of a smaller one within it, or stays independent.",
    "reason is yours, and is kept. The columns after it are written afresh each time.",
)


def write(result: PsaResult, path: PathLike) -> None:
    """Writes a row for each event of each combination, and keeps all earlier answers."""
    if Path(path).suffix.lower() != ".xlsx":
        raise UsageError(f"The workbook's name must end in .xlsx; {path} does not.")
    result.require_combinations()
    rows = list(_rows(result, _earlier_answers(result, Path(path))))
    columns = [name for name in _COLUMNS if name != "doubts" or result.doubts]
    with new_workbook(path) as book:
        _write_answer_sheet(book, columns, rows)
        sheet = book.add_worksheet("help")
        for number, line in enumerate(_HELP):
            sheet.write_string(number, 0, line)


def _write_answer_sheet(
    book: Workbook, columns: list[str], rows: list[Mapping[str, object]]
) -> None:
    """Adds the sheet of combinations, with drop-down lists and a line above each combination."""
    sheet, bold = book.add_worksheet(SHEET), book.add_format(HEADING)
    sheet.freeze_panes(1, 2)
    for column, name in enumerate(columns):
        sheet.set_column(column, column, _WIDTHS.get(name, max(len(name) + 2, 11)))
        sheet.write_string(0, column, name, bold)
        if name in _CHOICES and rows:
            rule = {"validate": "list", "source": list(_CHOICES[name])}
            sheet.data_validation(1, column, len(rows), column, rule)
    styles = {
        (line_above, kind): book.add_format({"top": int(line_above), "num_format": kind})
        for line_above in (False, True)
        for kind in (_AS_TEXT, _AS_NUMBER)
    }
    previous_combination = None
    for number, row in enumerate(rows, 1):
        line_above = row["combination"] != previous_combination
        previous_combination = row["combination"]
        for column, value in enumerate(row.get(name, "") for name in columns):
            if isinstance(value, float) and not math.isnan(value):
                sheet.write_number(number, column, value, styles[line_above, _AS_NUMBER])
            else:
                text = value if isinstance(value, str) else ""
                sheet.write_string(number, column, text, styles[line_above, _AS_TEXT])


def _typed_cells(rows: list[AnswerRow]) -> dict[str, list[str]]:
    """The `TYPED` cells of one combination's rows, by event. It is empty if there is no answer.

    hurex itself fills in yes under `already_dependent`, so that alone is no answer.
    """
    cells = {file_key(row["event"]): [row[name] for name in TYPED] for row in rows}
    has_answer = any(row[name] for row in rows for name in TYPED if name != "already_dependent")
    has_answer |= any(row["already_dependent"] not in ("", "yes") for row in rows)
    return cells if has_answer else {}


def _earlier_answers(result: PsaResult, path: Path) -> dict[CombinationKey, list[AnswerRow]]:
    """The rows of answers to carry over, by combination.

    They come from the workbook that `result` was computed with, and from any file at `path`. That
    file is refused if replacing it would lose a sheet, a column or a differing answer.
    """
    answers = dict(result.sheet.rows if result.sheet else {})
    if not path.exists():
        return answers
    sheets = [str(table.sheet) for table in read_tables(path, ReadOptions())]
    if others := [name for name in sheets if name not in (SHEET, "help")]:
        raise refuse(path.name, f"its sheet {listed(others)} would be lost. Save under a new name.")
    saved = AnswerSheet.read(path)
    if others := [str(each.column) for each in saved.table.unknown_columns(_COLUMNS)]:
        raise refuse(
            path.name, f"its column {listed(others)} would be lost. Save under a new name."
        )
    for key, rows in saved.rows.items():
        if not _typed_cells(answers.get(key, [])):
            answers[key] = rows
        elif _typed_cells(rows) not in ({}, _typed_cells(answers[key])):
            raise DataError(
                f"{path.name} has other answers for {rows[0]['combination']}, which would be lost. "
                "Save under a new name."
            )
    return answers


def _rows(
    result: PsaResult, earlier: Mapping[CombinationKey, list[AnswerRow]]
) -> Iterator[Mapping[str, object]]:
    """The sheet's rows, each by column name, with the `earlier` answers filled in.

    The combinations of the result come first, and then any others that have earlier answers.
    """
    model, combinations, unused = result.model, result.require_combinations(), dict(earlier)
    codes = {name: code for code, name in enumerate(model.names)}
    # The events whose value in the model includes dependence already. Where hurex only guesses so,
    # the cell stays blank, since the workbook would return the guess as the analyst's word.
    already_dependent = {
        code for code, included in combinations.changes.conditional.items() if not included.is_guess
    }
    blank_row = AnswerRow(0, {})
    for combination in result.tables["combinations"].itertuples():
        rows = unused.pop(key_of(combination.events), [])
        earlier_by_event = {file_key(row["event"]): row for row in rows}
        repeats_an_event = len(earlier_by_event) < len(rows)
        if repeats_an_event or set(earlier_by_event) - key_of(combination.events):
            raise DataError(f"{combination.events} needs one row for each event. Restore them.")
        for name in combination.events.split(JOIN):
            code, row = codes[name], earlier_by_event.get(file_key(name), blank_row)
            yield {
                **{column: row[column] for column in TYPED},
                "combination": combination.events,
                "event": name,
                "already_dependent": row["already_dependent"]
                or ("yes" if code in already_dependent else ""),
                "description": model.events.description[code],
                "hep": float(combinations.total.values[code]),
                "share": combination.share,
                "total_if_dependent": combination.total_if_dependent,
                "doubts": caution_text(result.doubts_about(name))[:CELL_CHARACTERS],
            }
    # The answers that are left belong to another end state, or to an earlier model.
    for rows in filter(_typed_cells, unused.values()):
        yield from ({name: row[name] for name in (*KEYS, *TYPED, "description")} for row in rows)
