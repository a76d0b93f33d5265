"""The marks of an xlsx workbook, through openpyxl.

Marks are what the cells' values do not show: hidden rows, struck text, errors, formulas never
calculated, and number formats that add text. Reading them is ten times slower than reading the
values, so a search of the bytes first asks whether a sheet has anything to find.
"""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import Element

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils import column_index_from_string

# The public reader of large sheets passes on neither hidden rows nor a formula beside its value.
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

from hurex.tables.workbook.marks import Marks, adds_text, too_large

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^>/]*>')
_STYLE = re.compile(rb' s="(\d+)"')
_SIGN_OF_MARKS = re.compile(rb'<(?:\w+:)?f[ >/]|t="e"|hidden="[1t]')
_RECALCULATE = re.compile(rb'fullCalcOnLoad="[1t]')


class _Parser(WorkSheetParser):  # type: ignore[misc]
    """openpyxl's parser of sheets, made to tell each cell's raw text, type and formula."""

    def parse_cell(self, element: Element) -> dict[str, Any]:
        text, kind = element.findtext(VALUE_TAG) or "", element.get("t", "n")
        formula = element.find(FORMULA_TAG) is not None
        if kind == "s":
            element.set("t", "str")  # the shared texts are not loaded
        return {**super().parse_cell(element), "text": text, "kind": kind, "formula": formula}


class Book:
    """An xlsx file, with the styles that strike text through or add text to a number.

    `struck` has the numbers of the former styles, and `formats` the format code of each of the
    latter. `parts` has each sheet's path in the zip `archive`. `needs_recalculation` says that the
    file asks for its formulas to be calculated when it is opened.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self.archive = zipfile.ZipFile(file)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
            reader.read_manifest()
            reader.read_workbook()
            apply_stylesheet(reader.archive, reader.wb)
            self.parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        book = reader.wb
        self.struck, self.formats = set(), {}
        for number, style in enumerate(book._cell_styles):
            if book._fonts[style.fontId].strike:
                self.struck.add(number)
            custom = style.numFmtId - BUILTIN_FORMATS_MAX_SIZE
            code = (
                book._number_formats[custom] if custom >= 0 else BUILTIN_FORMATS.get(style.numFmtId)
            )
            if code and adds_text(code):
                self.formats[number] = code
        # Excel and LibreOffice drop this flag once they have calculated.
        self.needs_recalculation = bool(
            _RECALCULATE.search(self.archive.read(reader.parser.workbook_part_name))
        )

    def marks(self, sheet: str) -> Marks:
        """Reads the marks of the sheet with this name, if its bytes show signs of any."""
        has_marks, extent = False, Extent()
        for block in blocks(self.archive, self.parts[sheet]):
            if refusal := extent.fault(block):
                return Marks(refusal=refusal)
            styles = set(map(int, _STYLE.findall(block))) & {*self.struck, *self.formats}
            has_marks = has_marks or bool(styles or _SIGN_OF_MARKS.search(block))
        return self._parse_marks(self.parts[sheet]) if has_marks else Marks()

    def _parse_marks(self, part: str) -> Marks:
        """Parses the part of the archive that holds a sheet, cell by cell, for its marks.

        A cell's kind is "e" for an error, "n" for a number, and "str" or "inlineStr" for text.
        Positions count from 0.
        """
        marks, formulas_at_zero, has_calculated_formula = Marks(), set(), False
        with self.archive.open(part) as source, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parser = _Parser(source, [], data_only=True)
            for number, cells in parser.parse():
                if parser.row_dimensions.pop(str(number), {}).get("hidden") in ("1", "true"):
                    marks.hidden_rows.add(number - 1)
                for cell in cells:
                    position = (cell["row"] - 1, cell["column"] - 1)
                    text, style = cell["text"], cell["style_id"]
                    if cell["kind"] == "e":
                        marks.errors.add(position)
                    elif cell["kind"] == "n" and text and style in self.formats:
                        marks.show(position, value=float(text), code=self.formats[style])
                    if style in self.struck:
                        marks.struck.add(position)
                    if not cell["formula"]:
                        continue
                    if not text and cell["kind"] not in ("str", "inlineStr"):
                        marks.uncalculated.add(position)
                    elif text in ("", "0"):
                        formulas_at_zero.add(position)
                    else:
                        has_calculated_formula = True
        if self.needs_recalculation:
            # Programs that write formulas put 0 where the value belongs, unless they are told it.
            if has_calculated_formula:
                marks.doubtful.update(formulas_at_zero)
            else:
                marks.uncalculated.update(formulas_at_zero)
        return marks


def blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Yields the bytes of one part of an archive, in blocks that end between tags."""
    with archive.open(name) as part:
        rest = b""
        while block := part.read(1 << 22):
            whole, _, rest = (rest + block).rpartition(b"<")
            rest = b"<" + rest[:1_000]  # the last tag, which may be cut, begins the next block
            yield whole


class Extent:
    """A sheet's size so far. Reading its values fills the rectangle up to the furthest cell."""

    def __init__(self) -> None:
        self.width = 0

    def fault(self, block: bytes) -> str | None:
        """Takes in the next block of the sheet. Returns why it is too large, if it now is."""
        if not (cells := _FILLED_CELL.findall(block)):
            return None
        columns = {column for column, _ in cells}
        self.width = max(self.width, *(column_index_from_string(c.decode()) for c in columns))
        _, last_row = cells[-1]
        return too_large(int(last_row), self.width)
