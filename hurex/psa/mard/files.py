"""The files of SAPHIRE's MAR-D export: in a folder, in a zip, or listed by a .MARD file."""

from __future__ import annotations

import codecs
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from hurex.errors import DataError, Problem, refuse
from hurex.names import file_key, quote
from hurex.tables.decompress import max_inflated_size

SUFFIXES = (".bei", ".bed", ".bea", ".beh", ".fay", ".esc", ".sqc", ".sqa", ".eta", ".ftc")


class File(NamedTuple):
    """One file of an export, decoded."""

    name: str
    text: str

    def fault(self, line: int, message: str) -> DataError:
        """The error for a fault at one of its lines."""
        return DataError("The model cannot be read.", [Problem.of_line(self.name, line, message)])

    def layout_error(self, line: int, expected: str) -> DataError:
        """The error for a line that does not have what SAPHIRE's layout has there."""
        return self.fault(
            line, f"the layout is unknown: {expected} was expected. Export it again from SAPHIRE 8."
        )

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each line that has anything, with its number and its cells."""
        for number, line in enumerate(self.text.split("\n"), 1):
            if line.strip():
                yield number, [cell.strip() for cell in line.split(",")]


def suffix_of(name: str) -> str:
    """A file's ending in lower case, also for a name such as .BEI, which SAPHIRE does write."""
    _, dot, ending = PureWindowsPath(name).name.rpartition(".")
    return dot + ending.lower()


def _decoded(name: str, data: bytes) -> File:
    """Decodes UTF-16 if it is marked as that, else UTF-8, and else Windows' western code page."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return File(name, data.decode("utf-16", "replace"))
    try:
        return File(name, data.decode("utf-8-sig"))
    except UnicodeDecodeError:
        return File(name, data.decode("cp1252", "replace"))


def is_export(path: Path) -> bool:
    """Whether a path is a folder, a zip or a file that belongs to a MAR-D export."""
    if path.is_dir() or suffix_of(path.name) in (".mard", ".zip", *SUFFIXES):
        return True
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return any(suffix_of(name) in SUFFIXES for name in archive.namelist())
    except zipfile.BadZipFile:
        return False


def read_files(path: Path, suffixes: Collection[str]) -> list[File]:
    """The files with these endings, from an export's folder, its zip or its .MARD."""
    if path.is_dir():
        folders = [path, *(each for each in path.iterdir() if each.name.lower().endswith("_subs"))]
        paths = [each for folder in folders if folder.is_dir() for each in sorted(folder.iterdir())]
    elif suffix_of(path.name) == ".mard":
        paths = list(_listed_paths(path, suffixes))
    elif suffix_of(path.name) in SUFFIXES:
        raise refuse(path.name, "it is one file of an export. Give its folder, a zip or the .MARD.")
    else:
        return _unzipped(path, suffixes)
    wanted = (each for each in paths if suffix_of(each.name) in suffixes and each.is_file())
    return [_decoded(each.name, each.read_bytes()) for each in wanted]


def _listed_paths(path: Path, suffixes: Collection[str]) -> Iterator[Path]:
    """The files with these endings that a .MARD lists.

    Its paths are Windows', whose case does not matter. None may lead out of its folder.
    """
    listing = _decoded(path.name, path.read_bytes())
    for number, line in enumerate(listing.text.split("\n"), 1):
        relative, file = PureWindowsPath(line.strip()), path.parent
        if suffix_of(relative.name) not in suffixes:
            continue
        if relative.anchor or ".." in relative.parts:
            raise listing.fault(number, "it names a file outside its folder. Give that folder.")
        for part in relative.parts:
            children = file.iterdir() if file.is_dir() else ()
            by_name = {file_key(child.name): child for child in children}
            if file_key(part) not in by_name:
                raise listing.fault(number, f"{quote(line)} is missing. Keep it beside the list.")
            file = by_name[file_key(part)]
        yield file


def _unzipped(path: Path, suffixes: Collection[str]) -> list[File]:
    """The files with these endings in a zip, which must inflate to no more than the limit."""
    try:
        with zipfile.ZipFile(path) as archive:
            # A Mac adds a hidden companion of each file.
            entries = [
                entry
                for entry in archive.infolist()
                if suffix_of(entry.filename) in suffixes and "__MACOSX/" not in entry.filename
            ]
            if (size := sum(entry.file_size for entry in entries)) > max_inflated_size(path):
                message = f"it inflates to {size / 1e6:,.0f} MB, past the limit. Unpack it first."
                raise refuse(path.name, message)
            if any(entry.flag_bits & 1 for entry in entries):  # Bit 0 marks encryption.
                raise refuse(path.name, "it is protected by a password. Unpack it first.")
            return [_decoded(entry.filename, _content(archive, entry)) for entry in entries]
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise refuse(path.name, "it is a damaged zip file. Copy or pack it again.") from error


def _content(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    """An entry's bytes, inflating no more than its stated size. Rarer compressions are refused."""
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise NotImplementedError
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)
