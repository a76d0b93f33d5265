"""Which files of a folder are tables."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from hurex.errors import DataError, refuse
from hurex.names import key
from hurex.notices import Notice, note
from hurex.tables.decompress import inner_name
from hurex.tables.reader import SUFFIXES, read_tables
from hurex.tables.table import ReadOptions


def _is_prose(path: Path, options: ReadOptions) -> bool:
    """Whether a .txt file is no table, but something like a note to the reader.

    It is prose if it has fewer than two of the expected column names, and also does not read as a
    sound table of several columns. A file that cannot be read is passed over only if it is empty,
    so that its fault is reported.
    """
    if inner_name(path).suffix.lower() != ".txt":
        return False
    try:
        (table, *_) = read_tables(path, options)
    except DataError:
        return not path.stat().st_size
    if options.header:  # the file has no row of names, so only its rows can tell
        return bool(table.problems) and not len(table)
    names_found = sum(key(column.name) in options.expected for column in table.columns)
    is_sound_table = len(table.columns) >= 2 and not table.problems and len(table) > 0
    return names_found < 2 and not is_sound_table


def files_in(
    folder: Path, notices: list[Notice], options: ReadOptions, suffixes: Collection[str] = SUFFIXES
) -> list[Path]:
    """The tables in a folder, by name. What is passed over is added to `notices`.

    Raises:
        DataError: The folder has no tables.
    """
    entries = sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~$")))
    files = [p for p in entries if p.is_file() and inner_name(p).suffix.lower() in suffixes]
    files = [path for path in files if not _is_prose(path, options)]
    if not files:
        raise refuse(str(folder), f"the folder holds no tables ({', '.join(sorted(suffixes))}).")
    if others := sorted(p.name for p in set(entries) - set(files)):
        notice = note(
            "files_not_read", "not read, being folders or no tables: {names:list:8}.", names=others
        )
        notices.append(notice.about(str(folder)))
    return files
