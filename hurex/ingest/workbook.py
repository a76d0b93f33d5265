"""xlsx, xls and ods workbooks."""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError

from hurex.errors import refuse
from hurex.ingest import grid
from hurex.ingest.table import MAX_COLUMNS, Place, ReadOptions, Table, cell_text
from hurex.names import hint, key, plural, quote

MAX_INFLATED = 2_000_000_000
MAX_RATIO = 100
MAX_CELLS = 50_000_000

Span = tuple[tuple[int, int], tuple[int, int]]
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>/]*)>')
_PASSWORD = "it is protected by a password. Save a copy without one."
_SPRAWL = "a sheet has a stray cell far from its table. Delete that, or export the sheet as CSV."


def read(path: Path, options: ReadOptions) -> list[Table]:
    """The sheets that hold anything, or only the one that `options` names."""
    try:
        notices, merged = _inspect(path) if zipfile.is_zipfile(path) else ([], {})
        # Opened by content, since files are often saved under the wrong extension.
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = [n for n in book.sheet_names if key(n) == key(options.sheet or n)]
            if options.sheet and not names:
                missing = f"it has no sheet {quote(options.sheet)}."
                raise refuse(path.name, f"{missing} {hint(options.sheet, book.sheet_names)}")
            tables = []
            for name in names:
                sheet = book.get_sheet_by_name(name)
                spans = merged.get(name) or sheet.merged_cell_ranges or []
                rows = _rows(sheet, spans)
                table = grid.from_rows(rows, Place(path.name, name, "", typed=True), options)
                if table is not None:
                    table.notices.extend(notices)
                    tables.append(_with_merges(table, spans))
            return tables
    except PasswordError as error:
        raise refuse(path.name, _PASSWORD) from error
    except (CalamineError, *_BROKEN) as error:
        if "EncryptedPackage".encode("utf-16-le") in path.read_bytes():
            raise refuse(path.name, _PASSWORD) from error
        message = "it is damaged, or not a workbook. Open it in Excel and save it as xlsx."
        raise refuse(path.name, message) from error


_BROKEN = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, EOFError, NotImplementedError)


def _with_merges(table: Table, spans: list[Span]) -> Table:
    below: dict[int, list[int]] = {}
    for (top, left), (bottom, _) in spans:
        below.setdefault(left, []).extend(range(top + 2, bottom + 2))
    columns = [
        replace(c, place=replace(c.place, merged=tuple(below.get(c.place.position, ()))))
        for c in table.columns
    ]
    return replace(table, columns=columns)


def _rows(sheet: CalamineSheet, merged: list[Span]) -> Iterator[grid.Row]:
    if sheet.start is None:
        return
    starting: dict[int, list[Span]] = {}
    for span in merged:
        starting.setdefault(span[0][0], []).append(span)
    held: dict[int, tuple[int, str]] = {}
    for number, cells in enumerate(sheet.to_python(skip_empty_area=False)):
        row = [cell if type(cell) is str else cell_text(cell) for cell in cells]
        for (_, left), (bottom, _) in starting.get(number, ()):
            if left < len(row):
                held[left] = (bottom, row[left])
        # A row with no cell of its own is only the lower part of a tall row.
        for column, (bottom, text) in held.items() if any(row) else ():
            if number <= bottom:
                row[column] = text
        yield row


def _inspect(path: Path) -> tuple[list[str], dict[str, list[Span]]]:
    """Refuses what would exhaust memory, and finds what the workbook library does not report."""
    with zipfile.ZipFile(path) as archive:
        inflated = sum(entry.file_size for entry in archive.infolist())
        if inflated > min(MAX_INFLATED, max(50_000_000, MAX_RATIO * path.stat().st_size)):
            message = f"it inflates to {inflated / 1e6:,.0f} MB, past the limit. Export it as CSV."
            raise refuse(path.name, message)
        if any(entry.flag_bits & 1 for entry in archive.infolist()):
            raise refuse(path.name, _PASSWORD)
        if "content.xml" in archive.namelist():
            if b"encryption-data" in b"".join(
                archive.read(name) for name in archive.namelist() if name.endswith("manifest.xml")
            ):
                raise refuse(path.name, _PASSWORD)
            return [], _ods_merges(archive, path.name)
        sheets = [n for n in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", n)]
        faulty = [cell for name in sheets for cell in _xlsx_faults(archive, name, path.name)]
    if not faulty:
        return [], {}
    cells = f"{plural(len(faulty), 'cell')} with a formula error such as #N/A (first: {faulty[0]})"
    return [f"{path.name}: {cells} read as blank."], {}


def _xlsx_faults(archive: zipfile.ZipFile, name: str, file: str) -> Iterator[str]:
    height = wide = 0
    with archive.open(name) as part:
        rest = b""
        while block := part.read(1 << 22):
            whole, _, rest = (rest + block).rpartition(b"<")
            rest = b"<" + rest[:1_000]
            if not (cells := _FILLED_CELL.findall(whole)):
                continue
            height = max(height, int(cells[-1][1]))
            for column in {cell[0] for cell in cells}:
                wide = max(wide, sum((c - 64) * 26**i for i, c in enumerate(column[::-1])))
            grid.check_width(wide, Place(file, None, ""))
            if height * wide > MAX_CELLS:
                raise refuse(file, _SPRAWL)
            if b't="e"' in whole:
                yield from ((c + r).decode() for c, r, more in cells if b't="e"' in more)


def _ods_merges(archive: zipfile.ZipFile, file: str) -> dict[str, list[Span]]:
    found: dict[str, list[Span]] = {}
    spans: list[Span] = []
    row = wide = 0
    with archive.open("content.xml") as part:
        for _, element in ElementTree.iterparse(part):
            if element.tag == f"{_TABLE}table-row":
                column, filled = 0, False
                for cell in element:
                    if (tall := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                        spans.append(((row, column), (row + tall - 1, column)))
                    column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                    if len(cell) or any(name.endswith("value-type") for name in cell.attrib):
                        wide, filled = max(wide, column), True
                row += int(element.get(f"{_TABLE}number-rows-repeated", 1))
                if filled and (wide > MAX_COLUMNS or row * wide > MAX_CELLS):
                    raise refuse(file, _SPRAWL)
                element.clear()
            elif element.tag == f"{_TABLE}table":
                found[element.get(f"{_TABLE}name", "")] = spans
                spans, row, wide = [], 0, 0
    return found
