"""xlsx, xls and ods workbooks. Calamine reads the values of all three."""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from hurex.errors import DataError, refuse
from hurex.messages import Message
from hurex.names import hint, key, quote
from hurex.tables.decompress import most_bytes
from hurex.tables.table import Place, ReadOptions, Table
from hurex.tables.workbook.marks import Marks
from hurex.tables.workbook.sheet import table_of

_BROKEN = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, EOFError, NotImplementedError)
_PASSWORD = "it is protected by a password. Save a copy without one."
HIDDEN = Message("it is hidden, and a hidden sheet is read only if {option.sheet} names it.")


def read(path: Path, options: ReadOptions) -> list[Table]:
    """The sheets that hold anything, or only the one that `options` names.

    One that cannot be read comes as an empty table with the reason, since it may not be needed.
    """
    try:
        # Opened by content, since files are often saved under the wrong extension.
        with path.open("rb") as values, path.open("rb") as file:
            is_ods = zipfile.is_zipfile(file) and _checked(zipfile.ZipFile(file), path)
            marks_of = _marks(file, path, is_ods)
            with CalamineWorkbook.from_filelike(values) as book:
                sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
                if options.sheet:
                    named = [s for s in sheets if s.name == options.sheet]
                    sheets = named or [s for s in sheets if key(s.name) == key(options.sheet)]
                if options.sheet and not sheets:
                    missing = f"it has no sheet {quote(options.sheet)}."
                    raise refuse(path.name, f"{missing} {hint(options.sheet, book.sheet_names)}")
                tables = []
                for sheet in sheets:
                    place = Place(path.name, sheet.name, "", typed=True)
                    try:
                        if sheet.visible != SheetVisibleEnum.Visible and not options.sheet:
                            raise refuse(path.name, HIDDEN, sheet.name)
                        tables.append(_sheet(book, marks_of(sheet.name), place, options, is_ods))
                    except DataError as error:
                        tables.append(Table.unreadable(place, error.problems))
                return [table for table in tables if table is not None]
    except PasswordError as error:
        raise refuse(path.name, _PASSWORD) from error
    except (CalamineError, *_BROKEN) as error:
        if "EncryptedPackage".encode("utf-16-le") in path.read_bytes():
            raise refuse(path.name, _PASSWORD) from error
        message = "it is damaged, or not a workbook. Open it in Excel and save it as xlsx."
        raise refuse(path.name, message) from error


def _sheet(
    book: CalamineWorkbook, marks: Marks, place: Place, options: ReadOptions, is_ods: bool
) -> Table | None:
    if marks.refusal:
        raise refuse(place.file, marks.refusal, place.sheet)
    # Calamine cannot find the merged cells of an ods file, so its marks have them.
    sheet = book.get_sheet_by_name(str(place.sheet), load_merged_cells=not is_ods)
    if not is_ods:
        marks = replace(marks, merges=sheet.merged_cell_ranges)
    return table_of(sheet, marks, place, options)


def _marks(file: IO[bytes], path: Path, is_ods: bool) -> Callable[[str], Marks]:
    """Finds a sheet's marks. The values decide whether a file is sound, so a library that
    stumbles here, with whatever error, costs only a notice."""
    zipped = zipfile.is_zipfile(file)
    if is_ods:
        from hurex.tables.workbook import ods

        try:
            return ods.Book(file).marks
        except ValueError as error:
            raise zipfile.BadZipFile from error
    file.seek(0)
    try:
        if zipped:
            from hurex.tables.workbook import xlsx

            find = xlsx.Book(file).marks
        else:
            from hurex.tables.workbook import xls

            find = xls.Book(file).marks
    except Exception as error:
        if "encrypted" in str(error):
            raise refuse(path.name, _PASSWORD) from error
        return lambda _: _unknown(file)

    def guarded(sheet: str) -> Marks:
        try:
            return find(sheet)
        except Exception:
            return _unknown(file)

    return guarded


def _unknown(file: IO[bytes]) -> Marks:
    """Without knowing which part is which sheet, none may be too large."""
    if zipfile.is_zipfile(file):
        from hurex.tables.workbook import xlsx

        archive = zipfile.ZipFile(file)
        for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            faults = map(xlsx.Extent().fault, xlsx.blocks(archive, name))
            if refusal := next(filter(None, faults), None):
                return Marks(refusal=refusal)
    return Marks(unknown=True)


def _checked(archive: zipfile.ZipFile, path: Path) -> bool:
    """Refuses what is locked or would exhaust memory. Returns whether it is an ods file."""
    inflated = sum(entry.file_size for entry in archive.infolist())
    if inflated > most_bytes(path):
        message = f"it inflates to {inflated / 1e6:,.0f} MB, past the limit. Export it as CSV."
        raise refuse(path.name, message)
    manifests = (archive.read(n) for n in archive.namelist() if n.endswith("manifest.xml"))
    locked = any(entry.flag_bits & 1 for entry in archive.infolist())
    if locked or any(b"encryption-data" in manifest for manifest in manifests):
        raise refuse(path.name, _PASSWORD)
    return "content.xml" in archive.namelist()
