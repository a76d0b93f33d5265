"""One sheet's values and marks as a table, the same for every format.

`Marks` are what a sheet holds besides its values: merges, hidden rows, and the cells that are
struck through, are formula `errors`, are `uncalculated` formulas, or have a `doubtful` 0 that may
never have been calculated. `shown` has numbers as their formats show them, and `durations` the
times that Calamine gives only as text. In the marks, a cell is (row, column), counted from 0, as is
the index `header`. A table's `rows` are the numbers that the user sees, from 1.
"""

from __future__ import annotations

import datetime as dt
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from python_calamine import CalamineSheet

from hurex.errors import refuse
from hurex.names import key
from hurex.notices import Notice, note
from hurex.tables import grid
from hurex.tables.table import UNCALCULATED, Column, Place, ReadOptions, Table, cell_text, letters
from hurex.tables.workbook.marks import HUGE_TIME, Cell, Marks

_EPOCHS = (dt.datetime(1899, 12, 31), dt.datetime(1904, 1, 1))


def table_of(
    sheet: CalamineSheet, marks: Marks, place: Place, options: ReadOptions
) -> Table | None:
    """The table in a sheet, as its author saw it. None if every cell is blank."""
    rows = _rows_of_text(sheet, place)
    for row, column in marks.errors:
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = ""
    for (row, column), length in marks.durations.items():
        rows[row][column] = _typed_text(length)
    header = grid.find_header(rows[: options.skip_rows + grid.HEAD_ROWS], options) or 0
    names = grid.header_at(rows[: header + 2], header, options).names if rows else []
    if options.header:  # the user gave the names, so the data starts after the skipped rows
        header, names = options.skip_rows - 1, list(options.header)
    _restore_formatted_ids(rows, marks, names, header, options)
    merged_rows = _fill_merges(rows, marks, names, header)
    table = grid.from_rows(rows, place, options)
    if table is None:
        return None
    columns = [
        replace(c, place=replace(c.place, merged=tuple(merged_rows.get(c.place.position, ()))))
        for c in table.columns
    ]
    table = replace(table, columns=columns)
    by_position = {column.place.position: column for column in columns}
    for row, column in sorted(marks.uncalculated):
        if row >= header:
            name = (
                by_position[column].name if column in by_position else f"column {letters(column)}"
            )
            table.problems.append(replace(place, header=name).problem(row + 1, UNCALCULATED))
    for notice in _notices_of_marks(table, marks, by_position):
        table.add_notice(notice)
    return table


def _typed_text(value: object) -> str:
    """A cell's number, date or duration as text. A duration reads as 26:30:00."""
    if isinstance(value, float):
        value = float(f"{value:.15g}")  # as many digits as a spreadsheet keeps
    elif isinstance(value, dt.datetime):
        # A time of more than 24 hours arrives as one of the calendar's first days.
        spans = (value - epoch for epoch in _EPOCHS)
        value = next((span for span in spans if 0 <= span.days < 59), value)
    if isinstance(value, dt.timedelta):
        seconds, milliseconds = divmod(abs(round(value.total_seconds() * 1000)), 1000)
        rest = f".{milliseconds:03}000" if milliseconds else ""
        sign = "-" if value.total_seconds() < 0 else ""
        return f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{rest}"
    return cell_text(value)


def _rows_of_text(sheet: CalamineSheet, place: Place) -> list[grid.Row]:
    """All of a sheet's cells as text, from A1 on."""
    if sheet.start is None:
        return []
    try:
        values = sheet.to_python(skip_empty_area=False)
    except (OverflowError, ValueError) as error:
        raise refuse(place.file, HUGE_TIME, place.sheet, _first_unreadable_row(sheet)) from error
    for row in values:
        row[:] = [cell if type(cell) is str else _typed_text(cell) for cell in row]
    return values  # type: ignore[return-value]


def _first_unreadable_row(sheet: CalamineSheet) -> int:
    """The number of the first row that Calamine fails on, by bisection. It does not say itself."""
    good, bad = 0, sheet.total_height + 1
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            sheet.to_python(skip_empty_area=False, nrows=middle)
            good = middle
        except (OverflowError, ValueError):
            bad = middle
    return bad


def _restore_formatted_ids(
    rows: list[grid.Row], marks: Marks, names: grid.Row, header: int, options: ReadOptions
) -> None:
    """Gives the header and the columns of ids the text that their formats show, such as 007."""
    id_columns = {position for position, name in enumerate(names) if key(name) in options.ids}
    for (row, column), text in marks.shown.items():
        if row == header or (row > header and column in id_columns):
            rows[row][column] = text


def _fill_merges(
    rows: list[grid.Row], marks: Marks, names: grid.Row, header: int
) -> dict[int, list[int]]:
    """Gives a merged cell's value to each row and named column that it covers.

    Returns, for each column, the numbers of the rows that got their value so.
    """
    # A row with no cell of its own is only the lower part of a tall row.
    is_filled = [any(row) for row in rows]
    merged: dict[int, list[int]] = {}
    for (top, left), (bottom, right) in marks.merges:
        if top <= header or top >= len(rows) or left >= len(rows[top]):
            continue
        covered_rows = [row for row in range(top, min(bottom + 1, len(rows))) if is_filled[row]]
        named = [c for c in range(left + 1, min(right + 1, len(names))) if names[c].strip()]
        for row, column in itertools.product(covered_rows, (left, *named)):
            if (row, column) != (top, left):
                rows[row][column] = rows[top][left]
                merged.setdefault(column, []).append(row + 1)
    return merged


def _notices_of_marks(table: Table, marks: Marks, columns: dict[int, Column]) -> Iterator[Notice]:
    """Notices of where the table differs from what the sheet shows. `columns` is by position."""
    if errors := sorted((row, col) for row, col in marks.errors if row >= table.header_row):
        yield note(
            "formula_errors",
            "{cells:plural:cell} with a formula error such as #N/A (first: {first}) read as blank.",
            cells=len(errors),
            first=_cell_name(errors[0]),
        )
        if lost := sorted({row + 1 for row, _ in errors} - set(table.rows.tolist())):
            yield note(
                "rows_of_formula_errors",
                "NOT COUNTED, having nothing but formula errors: row {rows:list:12}.",
                rows=[str(row) for row in lost],
            )
    if marks.doubtful:
        yield note(
            "formula_zero",
            "a program wrote this workbook, so a formula's 0 (first: {first}) may be no result. "
            "To be sure, open it and save it.",
            first=_cell_name(min(marks.doubtful)),
        )
    merged_across = [
        (top, left)
        for (top, left), (_, right) in marks.merges
        if top + 1 in table.rows and any(left < position <= right for position in columns)
    ]
    if merged_across:
        yield note(
            "merged_across_columns",
            "cell {cells:list:8} is merged across columns, and each takes its value.",
            cells=[_cell_name(cell) for cell in sorted(merged_across)],
        )
    if hidden := table.rows[np.isin(table.rows - 1, list(marks.hidden_rows))].tolist():
        yield note(
            "hidden_rows",
            "counted, although hidden or filtered out: row {rows:list:12}. "
            "To leave a row out, delete it.",
            rows=[str(row) for row in hidden],
        )
    if marks.struck and (struck := _struck_rows(marks, columns)):
        yield note(
            "struck_rows",
            "counted, although struck through: row {rows:list:12}. To leave a row out, delete it.",
            rows=[str(row) for row in sorted(struck)],
        )
    if marks.unknown:  # the marks could not be read
        yield note(
            "only_values_read",
            "only the values could be read, so hidden rows, formula errors and number formats "
            "went unseen. Save it as xlsx in Excel or LibreOffice.",
        )


def _struck_rows(marks: Marks, columns: dict[int, Column]) -> set[int]:
    """The numbers of the rows in which a value is struck through."""
    return {
        row
        for position, column in columns.items()
        for row in column.rows[~column.blank].tolist()
        if (row - 1, position) in marks.struck
    }


def _cell_name(cell: Cell) -> str:
    """A spreadsheet's name for a cell, such as C7."""
    row, column = cell
    return f"{letters(column)}{row + 1}"
