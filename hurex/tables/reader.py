"""The one reader: opens any table that a user gives us, going by content rather than name."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from hurex.errors import DataError, refuse
from hurex.files import PathLike
from hurex.names import hint, key, listed
from hurex.notices import note
from hurex.result import Progress, no_progress
from hurex.tables import delimited, encoding, structured, workbook, xes
from hurex.tables.decompress import inflated, inner_name
from hurex.tables.table import ReadOptions, Table

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
SUFFIXES = {".csv", ".tsv", ".txt", ".tab", *WORKBOOK_SUFFIXES, ".parquet", ".jsonl", ".ndjson"}
_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_REFUSED_MAGIC = {b"%PDF": "a PDF", b"\x1f\x8b": "compressed twice", b"SQLite format": "a database"}


def read_tables(path: Path, options: ReadOptions, progress: Progress = no_progress) -> list[Table]:
    """Every table in the file: one, or a workbook's sheets, of which some may not be `readable`."""
    progress(f"Reading {path.name}", None)
    try:
        # Windows calls a name with * or ? invalid, where other systems do not find it.
        if not os.path.exists(path):
            path.parent.stat()  # a folder that may not be entered has its own message
            raise FileNotFoundError
        if not path.is_file():
            raise refuse(str(path), "it is not a regular file. Save the data to a file first.")
        with inflated(path) as content:
            tables = [
                table for table in _read_by_content(content, options, progress) if table is not None
            ]
    except FileNotFoundError as error:
        others = [p.name for p in path.parent.glob("*") if p.suffix.lower() in SUFFIXES]
        advice = hint(path.name, others) if others else "Check the path."
        raise refuse(str(path), f"there is no such file. {advice}") from error
    except OSError as error:
        message = f"{error.strerror or error}. Check the path, and close it in other programs."
        raise refuse(str(path), message) from error
    if tables and not any(table.readable for table in tables):
        raise DataError("The file cannot be read.", [p for t in tables for p in t.problems])
    if not tables:
        raise refuse(path.name, "it is empty. It needs a header and at least one row.")
    return tables


def _read_by_content(
    path: Path, options: ReadOptions, progress: Progress
) -> Iterable[Table | None]:
    """Reads a file in the format that its first bytes show. None stands for a blank table."""
    with path.open("rb") as file:
        start = file.read(8192)
    for magic, kind in _REFUSED_MAGIC.items():
        if start.startswith(magic):
            raise refuse(path.name, f"it is {kind}, not a table. Export the data as CSV or xlsx.")
    if start.startswith(_WORKBOOK_MAGIC):
        return workbook.read(path, options)
    is_parquet = start.startswith(b"PAR1") and not start[4:5].isalnum()  # unlike a header PAR10
    if is_parquet:
        return [_note_unused_header(structured.read_parquet(path), options)]
    codec, notices = encoding.detect(path, options.encoding or xes.declared_encoding(start))
    has_json_suffix = inner_name(path).suffix.lower() in (".jsonl", ".ndjson", ".json")
    text = start.decode(codec, "ignore")
    if xes.is_xes(text):
        table = _note_unused_header(xes.read(path, codec), options)
    elif has_json_suffix or text.lstrip().startswith('{"'):
        table = _note_unused_header(structured.read_json_lines(path, codec), options)
    else:
        table = delimited.read(path, codec, options, progress)
    if table is not None:
        table.notices.extend(notices)
    return [table]


def _note_unused_header(table: Table | None, options: ReadOptions) -> Table | None:
    """Returns a table that names its own columns, with a notice if a mapping names them too."""
    if table is not None and options.header:
        table.notices.append(
            note(
                "header_not_used",
                "{file} names its own columns, so header is not used.",
                file=table.file,
            )
        )
    return table


def read_table(
    path: PathLike,
    required: Iterable[str],
    optional: Iterable[str] = (),
    ids: Iterable[str] = (),
    options: ReadOptions | None = None,
) -> Table:
    """The one table in a file that has the `required` columns.

    Args:
        path: A file in any format that `read_tables` knows.
        required: Headers that it must have. The result spells them as they are spelt here.
        optional: Headers that it may have, likewise.
        ids: Headers under which a workbook's number is read as its cell shows it, such as 007.
        options: Further settings for reading.

    Raises:
        DataError: There is no such table, or there are several, or it is faulty or empty.
    """
    required = list(required)
    names = {key(name): name for name in (*required, *optional)}
    options = replace(
        options or ReadOptions(), expected=frozenset(names), ids=frozenset(map(key, ids))
    )
    tables = read_tables(Path(path), options)
    fitting = [table for table in tables if all(map(table.get, required))]
    if len(fitting) > 1:
        sheets = listed(str(table.sheet) for table in fitting)
        raise refuse(Path(path).name, f"several sheets could be meant ({sheets}). Keep one.")
    table = (fitting or [table for table in tables if table.readable])[0]
    headers = [column.name for column in table.columns]
    problems = table.problems + [
        table.problem(f'there is no column "{name}". Rename one of: {listed(headers)}.')
        for name in required
        if not table.get(name)
    ]
    if not fitting:
        problems += [problem for each in tables if not each.readable for problem in each.problems]
    if not problems and not len(table):
        problems.append(table.problem("there is a header and no rows."))
    if problems:
        raise DataError("The file cannot be used.", problems)
    return replace(
        table, columns=[replace(c, name=names.get(key(c.name), c.name)) for c in table.columns]
    )
