"""The marks of an xlsx workbook, through openpyxl.

That is ten times slower than reading the values, so a search of the bytes first asks whether a
sheet has anything to find.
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
_TELLTALE = re.compile(rb'<(?:\w+:)?f[ >/]|t="e"|hidden="[1t]')
_RECALCULATE = re.compile(rb'fullCalcOnLoad="[1t]')


class _Parser(WorkSheetParser):  # type: ignore[misc]
    def parse_cell(self, element: Element) -> dict[str, Any]:
        text, kind = element.findtext(VALUE_TAG) or "", element.get("t", "n")
        formula = element.find(FORMULA_TAG) is not None
        if kind == "s":
            element.set("t", "str")  # the shared texts are not loaded
        return {**super().parse_cell(element), "text": text, "kind": kind, "formula": formula}


class Book:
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
        self.stale = bool(_RECALCULATE.search(self.archive.read(reader.parser.workbook_part_name)))

    def marks(self, sheet: str) -> Marks:
        wanted, extent = False, Extent()
        for block in blocks(self.archive, self.parts[sheet]):
            if refusal := extent.fault(block):
                return Marks(refusal=refusal)
            styles = set(map(int, _STYLE.findall(block))) & {*self.struck, *self.formats}
            wanted = wanted or bool(styles or _TELLTALE.search(block))
        return self._parsed(self.parts[sheet]) if wanted else Marks()

    def _parsed(self, part: str) -> Marks:
        marks, zeros, calculated = Marks(), set(), False
        with self.archive.open(part) as source, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parser = _Parser(source, [], data_only=True)
            for number, cells in parser.parse():
                if parser.row_dimensions.pop(str(number), {}).get("hidden") in ("1", "true"):
                    marks.hidden_rows.add(number - 1)
                for cell in cells:
                    at = (cell["row"] - 1, cell["column"] - 1)
                    text, style = cell["text"], cell["style_id"]
                    if cell["kind"] == "e":
                        marks.errors.add(at)
                    elif cell["kind"] == "n" and text and style in self.formats:
                        marks.show(at, float(text), self.formats[style])
                    if style in self.struck:
                        marks.struck.add(at)
                    if not cell["formula"]:
                        continue
                    if not text and cell["kind"] not in ("str", "inlineStr"):
                        marks.uncalculated.add(at)
                    elif text in ("", "0"):
                        zeros.add(at)
                    else:
                        calculated = True
        if self.stale:
            # Programs that write formulas put 0 where the value belongs, unless they are told it.
            (marks.doubtful if calculated else marks.uncalculated).update(zeros)
        return marks


def blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A part's bytes, cut between tags."""
    with archive.open(name) as part:
        rest = b""
        while block := part.read(1 << 22):
            whole, _, rest = (rest + block).rpartition(b"<")
            rest = b"<" + rest[:1_000]
            yield whole


class Extent:
    """Reading the values would fill the whole rectangle up to the furthest cell."""

    def __init__(self) -> None:
        self.width = 0

    def fault(self, block: bytes) -> str | None:
        if not (cells := _FILLED_CELL.findall(block)):
            return None
        columns = {column for column, _ in cells}
        self.width = max(self.width, *(column_index_from_string(c.decode()) for c in columns))
        return too_large(int(cells[-1][1]), self.width)
