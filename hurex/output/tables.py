"""Results as CSV, JSON and xlsx, at full precision.

A result has a main table, further tables by name, and notices. `result.with_doubts(table)` adds a
column of the warnings that hold for each row. The format "table" is text for people.
"""

from __future__ import annotations

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from hurex.command_line import as_flag
from hurex.errors import HurexError, Problem, UsageError
from hurex.files import FORMULA_START, PathLike, replacing, write_text
from hurex.messages import Message, worded
from hurex.names import pick, printable
from hurex.notices import Severity
from hurex.output.workbook import CELL_CHARACTERS, SHEET_ROWS, new_workbook
from hurex.result import Result

SUFFIXES = {".csv": "csv", ".json": "json", ".xlsx": "xlsx", ".txt": "table"}
_FORMULA = re.compile(rf"{FORMULA_START}(?!\d*\.?\d+(e-?\d+)?$)")
"""Text that a spreadsheet would run as a formula. A signed number, such as -1.5, is not."""
_ROWS_AT_ONCE = 50_000


def _rows(frame: pd.DataFrame) -> list[list[object]]:
    """A table's cells as Python values, with None for those that are missing."""
    return list(frame.astype(object).where(frame.notna(), None).to_numpy().tolist())


def _csv_cell(value: object) -> object:
    """A value for CSV. Text that a spreadsheet would run gets a leading apostrophe."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        text = printable(value.replace("\r\n", "\n"))
        return f"'{text}" if _FORMULA.match(value) else text
    return value


def _csv_column(column: pd.Series) -> list[object]:
    """`_csv_cell` for a whole column, which is done once for each distinct text."""
    if column.dtype == "str":
        codes, texts = pd.factorize(column)
        cells = [*map(_csv_cell, texts.tolist()), None]  # a missing value has the code -1
        return [cells[code] for code in codes.tolist()]
    values: list[object] = column.astype(object).where(column.notna(), None).tolist()
    return values if column.dtype == float else list(map(_csv_cell, values))


def _csv_parts(frame: pd.DataFrame) -> Iterator[str]:
    """The header, then some rows at a time, so that a long table needs little memory."""

    def lines(rows: Iterable[Iterable[object]]) -> str:
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(rows)
        return buffer.getvalue()

    yield lines([map(_csv_cell, frame.columns)])
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        part = frame.iloc[start : start + _ROWS_AT_ONCE]
        yield lines(zip(*(_csv_column(column) for _, column in part.items()), strict=True))


def as_csv(frame: pd.DataFrame) -> str:
    """A table as CSV, in which no text can be taken for a formula."""
    return "".join(_csv_parts(frame))


def _finite(value: object) -> object:
    """A value for JSON or xlsx. These have no infinity, so that becomes text that `float` reads."""
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value


def as_json(frame: pd.DataFrame) -> str:
    """A table as a JSON list with an object for each row."""
    rows = [dict(zip(frame.columns, map(_finite, row), strict=True)) for row in _rows(frame)]
    return json.dumps(rows, indent=1, allow_nan=False) + "\n"


def table_of(result: Result, name: str | None) -> pd.DataFrame:
    """One of a result's tables by its name; by default the main one."""
    tables = {"main": result.table, **result.tables}
    return tables[pick(name or "main", tables, "table of this result")]


def render(result: Result, file_format: str, table: str | None = None) -> str:
    """The result as text in `file_format`, which is "table", "csv" or "json".

    `table` names one of its further tables, to give in place of the main one.
    """
    if file_format == "table":
        from hurex.output.terminal import as_text

        if table:
            plain = table_of(result, table)
            result = Result(table=plain, notices=result.doubts, synthetic=result.synthetic)
        return as_text(result) + "\n"
    frame = result.with_doubts(table_of(result, table))
    return as_csv(frame) if file_format == "csv" else as_json(frame)


def _notes_sheet(result: Result) -> pd.DataFrame:
    """A workbook's sheet of the result's notices, and of the crews and scenarios that it covers."""
    rows = [(worded(each, as_flag), each.severity.value, each.code) for each in result.notices]
    if result.scope:
        rows.append((result.scope, Severity.NOTE.value, "scope"))
    return pd.DataFrame(rows, columns=["note", "severity", "code"])


def format_for(path: PathLike, given: str | None) -> str:
    """The format in which to write a file: the `given` one, or else what its name implies."""
    implied = SUFFIXES.get(Path(path).suffix.lower())
    # A name that ends in .txt, or in nothing that is known, may hold any format.
    if given and implied not in (None, "table", given):
        raise UsageError(
            Message(
                "{option.format:{given}} does not fit the name {path}. Drop one of the two.",
                given=given,
                path=path,
            )
        )
    if not (chosen := given or implied):
        raise UsageError(f"End {path} with one of {', '.join(SUFFIXES)}.")
    return chosen


def write_result(
    result: Result, path: PathLike, file_format: str | None = None, table: str | None = None
) -> None:
    """Saves a result in `file_format`, by default the format that the file's name implies.

    `table` names one table to write. Without it, a workbook gets all the tables, and any other file
    the main one. A workbook also gets the notices.
    """
    file_format = format_for(path, file_format)
    if file_format == "xlsx":
        tables = {table or "main": result.with_doubts(table_of(result, table))}
        if not table:
            tables |= result.tables
        if len(notes := _notes_sheet(result)):
            tables["notes"] = notes
        _write_workbook(tables, path)
        return
    if file_format != "csv":
        write_text(path, render(result, file_format, table))
        return
    parts = list(_csv_parts(result.with_doubts(table_of(result, table))))
    # Excel takes a CSV file without a byte-order mark for the local code page.
    encoding = "utf-8" if all(map(str.isascii, parts)) else "utf-8-sig"
    with replacing(path) as scratch, scratch.open("w", encoding=encoding, newline="") as file:
        file.writelines(parts)


def _write_workbook(tables: dict[str, pd.DataFrame], path: PathLike) -> None:
    """Writes each table as a sheet of that name. Text is never written as a formula."""
    with new_workbook(path) as book:
        bold = book.add_format({"bold": True})
        for name, frame in tables.items():
            sheet = book.add_worksheet(name)
            for row_index, row in enumerate([list(frame.columns), *_rows(frame)]):
                for column, value in enumerate(map(_finite, row)):
                    if row_index > SHEET_ROWS or len(str(value)) > CELL_CHARACTERS:
                        raise HurexError("This result is too large for Excel. Write it as .csv.")
                    if isinstance(value, str):
                        sheet.write_string(row_index, column, value, None if row_index else bold)
                    elif value is not None:
                        sheet.write(row_index, column, value)
            sheet.freeze_panes(1, 0)
            sheet.autofit(450)  # the widest column, in pixels


def write_problems(problems: list[Problem], path: Path) -> None:
    """Saves the faults found in the files of a load, a row for each. It is CSV by default."""
    rows = [each._replace(message=worded(each.message, as_flag)) for each in problems]
    table = pd.DataFrame(rows, columns=Problem._fields).drop(columns="counted_in")
    table = table.astype({"row": "Int64"})
    write_result(Result(table=table), path, None if path.suffix in (".xlsx", ".json") else "csv")
