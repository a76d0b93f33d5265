"""Workbooks for people to fill in: sheets with drop-down lists, and a sheet of help.

A column is described by an `Attribute`: its `name`, its `kind` (text, category, flag or number),
its `description`, and its `levels`, which are the choices of its drop-down list.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import xlsxwriter
from xlsxwriter.format import Format
from xlsxwriter.utility import xl_col_to_name, xl_range_abs
from xlsxwriter.worksheet import Worksheet

from hurex.errors import HurexError, UsageError
from hurex.files import PathLike
from hurex.names import key, printable
from hurex.output.workbook import CELL_CHARACTERS, HEADING, SHEET_ROWS, new_workbook
from hurex.taxonomy import CATALOGUE, Attribute, Taxonomy
from hurex.taxonomy.attributes import CATEGORY, FLAG, NUMBER

TEXT = "text"
_LINE_HEIGHT, _MOST_LINES = 15, 12
_LAST_ROW = 100_000


class Highlight(NamedTuple):
    """A background colour for each row of which a spreadsheet formula is true."""

    formula: str
    """A column's name in braces stands for its cell in the row, as in `{outcome}=""`."""
    colour: str


@dataclass(frozen=True)
class Sheet:
    """One sheet to fill in: its columns, any rows that it starts with, and its looks."""

    columns: Sequence[Attribute]
    """A `TEXT` column with levels allows only those. A category allows others, with a warning."""
    rows: Sequence[Mapping[str, str]] = ()
    widths: Mapping[str, int] = field(default_factory=dict)
    """0 hides a column."""
    wrapped: Collection[str] = ()
    """The names of the columns whose text wraps."""
    frozen: int = 1
    """How many columns stay in view when the sheet is scrolled."""
    highlights: Sequence[Highlight] = ()


def text_column(name: str, meaning: str, levels: tuple[str, ...] = ()) -> Attribute:
    """Describes a column of free text, or of `levels` only if any are given."""
    return Attribute(name, TEXT, scope="", description=meaning, levels=levels)


def check_name(path: PathLike, what: str) -> None:
    """Refuses a name that does not end in .xlsx. `what` is the kind of workbook, for the error."""
    if Path(path).suffix.lower() != ".xlsx":
        raise UsageError(f"The {what} is a workbook, so its name must end in .xlsx: {path}")


class _Book:
    """A workbook being written, with a hidden sheet that holds the drop-down lists' choices.

    `pages` has its worksheets by name. That hidden one is "lists".
    """

    def __init__(self, book: xlsxwriter.Workbook, sheets: Iterable[str]) -> None:
        self.book = book
        self.lists = 0
        """How many drop-down lists there are so far. Each takes a column of the hidden sheet."""
        self.bold = book.add_format(HEADING)
        self.pages = {name: book.add_worksheet(name) for name in (*sheets, "help", "lists")}
        self.pages["lists"].hide()

    def write(self, name: str, sheet: Sheet) -> None:
        """Writes one sheet's header, rows, drop-down lists and highlights."""
        page, last_row = self.pages[name], max(_LAST_ROW, len(sheet.rows))
        page.freeze_panes(1, sheet.frozen)
        for position, column in enumerate(sheet.columns):
            style: dict[str, object] = {"valign": "top", "text_wrap": column.name in sheet.wrapped}
            if column.kind != NUMBER:
                style["num_format"] = "@"  # or Excel makes 1.1 of 1.10, and a date of 1-2
            width = sheet.widths.get(column.name, len(column.name) + 6)
            cell_format = self.book.add_format(style)
            page.set_column(position, position, width or None, cell_format, {"hidden": not width})
            page.write_string(0, position, column.name, self.bold)
            page.data_validation(1, position, last_row, position, self._validation(column))
        for number, row in enumerate(sheet.rows, 1):
            # Not every program makes room for wrapped text by itself. A line is taken to fill 90%
            # of its column's width.
            lines = (len(row.get(name, "")) / (0.9 * sheet.widths[name]) for name in sheet.wrapped)
            page.set_row(number, _LINE_HEIGHT * min(math.ceil(max([1, *lines])), _MOST_LINES))
            for position, column in enumerate(sheet.columns):
                if text := row.get(column.name):
                    _write_cell(page, (number, position), text, column)
        if sheet.rows:
            page.autofilter(0, 0, len(sheet.rows), len(sheet.columns) - 1)
        self._highlight(page, sheet, last_row)

    def _highlight(self, page: Worksheet, sheet: Sheet, last: int) -> None:
        """Adds the sheet's highlights to `page`, for the rows down to the one numbered `last`."""
        # A formula is written for the first row of data, row 2, and Excel shifts it for the others.
        cells = {
            c.name: f"${xl_col_to_name(position)}2" for position, c in enumerate(sheet.columns)
        }
        for formula, colour in sheet.highlights:
            fill = self.book.add_format({"bg_color": colour})
            rule = {"type": "formula", "criteria": "=" + formula.format_map(cells), "format": fill}
            page.conditional_format(1, 0, last, len(sheet.columns) - 1, rule)

    def _validation(self, column: Attribute) -> dict[str, object]:
        """Returns Excel's rule for what may be typed in a column.

        If the column has choices, they are also written to the hidden sheet, for the rule to refer
        to.
        """
        rule: dict[str, object] = {"validate": "any"}
        choices = ("yes", "no") if column.kind == FLAG else column.levels
        if column.kind == NUMBER and key(column.name) in CATALOGUE:  # a PSF that counts something
            rule = {"validate": "integer", "criteria": ">=", "value": 0}
        elif choices:
            # A list written into the rule itself may not pass 255 characters.
            for row, choice in enumerate(choices):
                self.pages["lists"].write_string(row, self.lists, choice)
            source = f"=lists!{xl_range_abs(0, self.lists, len(choices) - 1, self.lists)}"
            firmness = "warning" if column.kind == CATEGORY else "stop"
            rule = {"validate": "list", "source": source, "error_type": firmness}
            self.lists += 1
        return rule | {"input_message": column.description}

    def write_help(self, rows: Sequence[Sequence[str]]) -> None:
        """Writes the sheet of help. A row after an empty one is a heading."""
        page = self.pages["help"]
        page.set_column(0, 1, 66)
        for number, row in enumerate(rows):
            style: Format | None = self.bold if number and not rows[number - 1] else None
            for position, text in enumerate(row):
                page.write_string(number, position, text, style)


def _write_cell(page: Worksheet, cell: tuple[int, int], text: str, column: Attribute) -> None:
    """Writes `text` at `cell`, which is (row, column): as a number if it and its column are one."""
    if len(text) > CELL_CHARACTERS:
        raise HurexError(f"A text under {column.name} is too long for a workbook. Shorten it.")
    if column.kind == NUMBER and re.fullmatch(r"\d{1,9}(\.\d{1,6})?", text):
        page.write_number(*cell, float(text))
    else:
        page.write_string(*cell, printable(text))


def write_form(
    path: PathLike, sheets: Mapping[str, Sheet], introduction: Sequence[str], taxonomy: Taxonomy
) -> None:
    """Writes the sheets, and one of help with the introduction, columns and task types."""
    if any(len(sheet.rows) > SHEET_ROWS for sheet in sheets.values()):
        raise HurexError("There are too many rows for a workbook. Take fewer runs at a time.")
    rows = [[line] for line in introduction] + [[], ["Sheet and column", "Meaning"]]
    rows += [
        [f"{name}: {column.name}", column.description]
        for name, sheet in sheets.items()
        for column in sheet.columns
        if column.description
    ]
    rows += [[], ["Task type", "Outcomes allowed"]]
    rows += [[task.name, ", ".join(task.outcomes)] for task in taxonomy.task_types]
    with new_workbook(path) as workbook:
        book = _Book(workbook, sheets)
        for name, sheet in sheets.items():
            book.write(name, sheet)
        book.write_help(rows)
