"""The marks of an ods workbook: what its cells' values do not tell.

They are the merged, hidden, struck, faulty and uncalculated cells, the durations, and the numbers
that are `shown` otherwise than they are stored. A `refusal` says why a sheet cannot be read at all.
Rows and columns count from 0.

The libraries for this format build the whole document in memory, and expand rows that repeat a
million times, so the few attributes needed are read from the stream here.
"""

from __future__ import annotations

import datetime as dt
import re
import zipfile
from typing import IO
from xml.etree.ElementTree import Element, iterparse

from hurex.tables.workbook.marks import HUGE_TIME, Marks, too_large

_TABLE, _OFFICE, _STYLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("table", "office", "style", "text")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_ERROR = re.compile(r"#(N/A|REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!)|Err:\d+")
_DURATION = re.compile(r"PT(\d{1,9})H(\d\d?)M(\d\d?(?:\.\d+)?)S")
_WIDEST = 16_384


class Book:
    """An ods file. The marks of all its sheets are read at once.

    `struck` names the styles that strike their text through. Of the sheet being read, `current` has
    the marks, `row` is the next row, `width` the columns filled so far, and `column_styles` has
    each column's default style.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self.sheets: dict[str, Marks] = {}
        self.struck: set[str | None] = set()
        self._start_sheet()
        with zipfile.ZipFile(file) as archive:
            for name in (n for n in ("styles.xml", "content.xml") if n in archive.namelist()):
                with archive.open(name) as part:
                    for _, element in iterparse(part):
                        self._read_element(element)

    def marks(self, sheet: str) -> Marks:
        """The marks of the sheet with this name."""
        return self.sheets[sheet]

    def _start_sheet(self) -> None:
        self.current, self.row, self.width = Marks(), 0, 0
        self.column_styles: list[str | None] = []

    def _read_element(self, element: Element) -> None:
        """Takes in an element that has just ended: a row, a column, a sheet or a style."""
        if element.tag == f"{_TABLE}table-row":
            self._read_row(element)
            element.clear()
        elif element.tag == f"{_TABLE}table-column":
            repeats = min(
                _count_attribute(element, "columns-repeated"), _WIDEST - len(self.column_styles)
            )
            self.column_styles += [element.get(f"{_TABLE}default-cell-style-name")] * repeats
        elif element.tag == f"{_TABLE}table":
            self.sheets[element.get(f"{_TABLE}name", "")] = self.current
            self._start_sheet()
        elif element.tag == f"{_STYLE}style":
            inherited = (
                "solid" if element.get(f"{_STYLE}parent-style-name") in self.struck else "none"
            )
            text = element.find(f"{_STYLE}text-properties")
            line_through = None if text is None else text.get(f"{_STYLE}text-line-through-style")
            if (line_through or inherited) != "none":
                self.struck.add(element.get(f"{_STYLE}name", ""))

    def _read_row(self, element: Element) -> None:
        """Records the marks of a row's element, which may stand for many like rows."""
        marks, column = self.current, 0
        rows = range(self.row, self.row + _count_attribute(element, "rows-repeated"))
        self.row = rows.stop
        for cell in element:
            columns = range(column, column + _count_attribute(cell, "columns-repeated"))
            column = columns.stop
            tall, wide = (
                _count_attribute(cell, "rows-spanned"),
                _count_attribute(cell, "columns-spanned"),
            )
            if tall > 1 or wide > 1:
                end = rows.start + tall - 1, columns.start + wide - 1
                marks.merges.append(((rows.start, columns.start), end))
            if not (len(cell) or cell.get(f"{_OFFICE}value-type") or cell.get(f"{_TABLE}formula")):
                continue  # it is empty
            self.width = max(self.width, column)
            marks.refusal = marks.refusal or too_large(rows.stop, self.width)
            if marks.refusal:
                return
            if element.get(f"{_TABLE}visibility") in ("collapse", "filter"):
                marks.hidden_rows.update(rows)
            self._read_cell(cell, rows, columns)

    def _read_cell(self, cell: Element, rows: range, columns: range) -> None:
        """Records the marks of a cell's element, which fills all these rows and columns."""
        marks, paragraph = self.current, cell.find(f"{_TEXT}p")
        text = "" if paragraph is None else "".join(paragraph.itertext())
        cells = [(row, column) for row in rows for column in columns]
        formula, kind = cell.get(f"{_TABLE}formula"), cell.get(f"{_OFFICE}value-type")
        if cell.get(_CALC_TYPE) == "error" or (formula and _ERROR.fullmatch(text)):
            marks.errors.update(cells)
        elif formula and not kind and paragraph is None:
            marks.uncalculated.update(cells)
        elif duration := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", "")):
            hours, minutes, seconds = map(float, duration.groups())
            length = dt.timedelta(hours=hours, minutes=minutes, seconds=seconds)
            marks.durations.update(dict.fromkeys(cells, length))
        elif kind == "time" and re.search(r"\d{10}H", cell.get(f"{_OFFICE}time-value", "")):
            marks.refusal = f"in row {rows.start + 1}, {HUGE_TIME}"
        elif kind == "float" and (shown := _formatted_text(cell.get(f"{_OFFICE}value", ""), text)):
            marks.shown.update(dict.fromkeys(cells, shown))
        if not self.struck:
            return
        style = cell.get(f"{_TABLE}style-name")
        for row, column in cells:
            default = self.column_styles[column] if column < len(self.column_styles) else None
            if (style or default) in self.struck:
                marks.struck.add((row, column))


def _count_attribute(element: Element, name: str) -> int:
    """The value of an attribute such as number-rows-repeated, which is 1 by default."""
    return int(element.get(f"{_TABLE}number-{name}", 1))


def _formatted_text(value: str, text: str) -> str | None:
    """The `text` that a cell shows for the number `value`, if it matters, as 007 or 1.10 may.

    It is None if the text differs only by thousands separators or a decimal comma, or if it lacks
    some of the number's digits.
    """
    whole, _, decimals = value.partition(".")
    if re.fullmatch(r"\d{1,3}([.,\s]\d{3})+", text) and not decimals.strip("0"):
        return None
    if re.fullmatch(r"\d{1,3}([.,\s]\d{3})+[.,]\d+", text):  # such as 1,234.5
        return None
    text = text.replace(",", ".")
    digits = (whole + decimals.rstrip("0")).lstrip("0")
    return text if text != value and digits in re.sub(r"\D", "", text) else None
