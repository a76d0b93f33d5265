"""xlsx, xls and ods workbooks. Calamine reads the values of all three.

A sheet's `Marks` are what its values do not show: merged, hidden, struck and faulty cells, number
formats, and any `refusal`, which says why the sheet cannot be read. Each format has its own reader
of those.
"""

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
    SheetMetadata,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from hurex.errors import DataError, refuse
from hurex.messages import Message
from hurex.names import hint, key, quote
from hurex.tables.decompress import max_inflated_size
from hurex.tables.table import Place, ReadOptions, Table
from hurex.tables.workbook.marks import Marks
from hurex.tables.workbook.sheet import table_of

_BROKEN = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, EOFError, NotImplementedError)
_PASSWORD = "it is protected by a password. Save a copy without one."
HIDDEN = Message("it is hidden, and a hidden sheet is read only if {option.sheet} names it.")


def read(path: Path, options: ReadOptions) -> list[Table]:
    """Reads the sheets that hold anything, or only the one that `options` names.

    One that cannot be read comes as an empty table with the reason, since it may not be needed.
    """
    try:
        # Opened by content, since files are often saved under the wrong extension.
        with path.open("rb") as for_values, path.open("rb") as for_marks:
            is_ods = False
            if zipfile.is_zipfile(for_marks):
                archive = zipfile.ZipFile(for_marks)
                _check_archive(archive, path)
                is_ods = "content.xml" in archive.namelist()
            marks_of = _marks_finder(for_marks, path, is_ods)
            with CalamineWorkbook.from_filelike(for_values) as book:
                tables = []
                for sheet in _wanted_sheets(book, options.sheet, path):
                    place = Place(path.name, sheet.name, header="", typed=True)
                    try:
                        if sheet.visible != SheetVisibleEnum.Visible and not options.sheet:
                            raise refuse(path.name, HIDDEN, sheet.name)
                        marks = marks_of(sheet.name)
                        tables.append(_read_sheet(book, marks, place, options, is_ods))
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


def _wanted_sheets(book: CalamineWorkbook, name: str | None, path: Path) -> list[SheetMetadata]:
    """All the worksheets, or those with this name. An exact spelling goes before a like one."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if not name:
        return sheets
    exact = [sheet for sheet in sheets if sheet.name == name]
    alike = [sheet for sheet in sheets if key(sheet.name) == key(name)]
    if not alike:
        raise refuse(path.name, f"it has no sheet {quote(name)}. {hint(name, book.sheet_names)}")
    return exact or alike


def _read_sheet(
    book: CalamineWorkbook, marks: Marks, place: Place, options: ReadOptions, is_ods: bool
) -> Table | None:
    """One sheet as a table, or None if it is blank."""
    if marks.refusal:
        raise refuse(place.file, marks.refusal, place.sheet)
    # Calamine cannot find the merged cells of an ods file, so its marks have them.
    sheet = book.get_sheet_by_name(str(place.sheet), load_merged_cells=not is_ods)
    if not is_ods:
        marks = replace(marks, merges=sheet.merged_cell_ranges)
    return table_of(sheet, marks, place, options)


def _marks_finder(file: IO[bytes], path: Path, is_ods: bool) -> Callable[[str], Marks]:
    """A function from a sheet's name to its `Marks`.

    The values decide whether a file is sound, so a library that stumbles here, with whatever
    error, costs only a notice.
    """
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
        return lambda _: _unknown_marks(file)

    def guarded(sheet: str) -> Marks:
        """The sheet's marks, or unknown ones if reading them fails."""
        try:
            return find(sheet)
        except Exception:
            return _unknown_marks(file)

    return guarded


def _unknown_marks(file: IO[bytes]) -> Marks:
    """The marks of a sheet that the format's library could not read.

    Its part of the archive is then unknown, so it is refused if any sheet is too large.
    """
    if zipfile.is_zipfile(file):
        from hurex.tables.workbook import xlsx

        archive = zipfile.ZipFile(file)
        for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            faults = map(xlsx.Extent().fault, xlsx.blocks(archive, name))
            if refusal := next(filter(None, faults), None):
                return Marks(refusal=refusal)
    return Marks(unknown=True)


def _check_archive(archive: zipfile.ZipFile, path: Path) -> None:
    """Refuses a zipped workbook that is locked, or would exhaust the memory."""
    inflated = sum(entry.file_size for entry in archive.infolist())
    if inflated > max_inflated_size(path):
        message = f"it inflates to {inflated / 1e6:,.0f} MB, past the limit. Export it as CSV."
        raise refuse(path.name, message)
    manifests = (archive.read(n) for n in archive.namelist() if n.endswith("manifest.xml"))
    locked = any(entry.flag_bits & 1 for entry in archive.infolist())  # Bit 0 marks encryption.
    if locked or any(b"encryption-data" in manifest for manifest in manifests):
        raise refuse(path.name, _PASSWORD)
