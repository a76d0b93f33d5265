"""The marks of an xls workbook, through xlrd. It cannot tell an uncalculated formula."""

from __future__ import annotations

import io
from typing import IO

import xlrd

from hurex.tables.workbook.marks import Marks, adds_text


class Book:
    """An xls file. `struck` has the numbers of the cell styles that strike text through.

    `formats` has, by a style's number, its number format if that adds text to a number.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self.book = xlrd.open_workbook(
            file_contents=file.read(), formatting_info=True, on_demand=True, logfile=io.StringIO()
        )
        self.struck, self.formats = set(), {}
        for number, style in enumerate(self.book.xf_list):
            if self.book.font_list[style.font_index].struck_out:
                self.struck.add(number)
            code = self.book.format_map[style.format_key].format_str
            if code and adds_text(code):
                self.formats[number] = code

    def marks(self, sheet: str) -> Marks:
        """Finds a sheet's hidden rows, error cells, struck cells and numbers with added text."""
        cells = self.book.sheet_by_name(sheet)
        marks = Marks(hidden_rows={row for row, info in cells.rowinfo_map.items() if info.hidden})
        for row in range(cells.nrows):
            for column, kind in enumerate(cells.row_types(row)):
                style = cells.cell_xf_index(row, column)
                if kind == xlrd.XL_CELL_ERROR:
                    marks.errors.add((row, column))
                elif kind == xlrd.XL_CELL_NUMBER and style in self.formats:
                    marks.show((row, column), cells.cell_value(row, column), self.formats[style])
                if style in self.struck:
                    marks.struck.add((row, column))
        self.book.unload_sheet(sheet)
        return marks
