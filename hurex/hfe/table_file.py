"""A task analysis in a workbook, a table, or a folder of tables."""

from __future__ import annotations

from pathlib import Path

from hurex.errors import DataError, refuse
from hurex.hfe.entries import FIELDS, Entries, Entry
from hurex.names import hint, key
from hurex.notices import note
from hurex.tables.folders import files_in
from hurex.tables.reader import read_tables
from hurex.tables.table import ReadOptions, Table

_REQUIRED = {
    "steps": ("id", "name"),
    "events": ("hfe",),
    "drivers": ("hfe", "driver"),
    "settings": (),
}


def read_table_files(path: Path) -> Entries:
    result = Entries()
    expected = frozenset(key(name) for names in FIELDS.values() for name in names)
    options = ReadOptions(
        expected, ids=frozenset({"id", "hfe", "after", "laststep", "observedas", "cuestep"})
    )
    files = files_in(path, result.notices, options) if path.is_dir() else [path]
    tables = [(t.sheet or file.stem, t) for file in files for t in read_tables(file, options)]
    readable = sum(table.readable for _, table in tables)
    for title, table in tables:
        section = key(title)
        if table.readable and readable == 1:
            section = "events" if table.get("hep") and not table.get("id") else "steps"
        if section in FIELDS:
            _add_section(result, section, table)
        elif section != "help":
            result.notices.append(
                note("section_unknown", "not read. {hint}", hint=hint(title, FIELDS)).about(
                    table.label
                )
            )
    return result


def _add_section(result: Entries, section: str, table: Table) -> None:
    if not table.readable:
        raise DataError("The file cannot be read.", table.problems)
    result.problems += table.problems + table.strays(FIELDS[section])
    result.notices += table.notices
    for name in _REQUIRED[section]:
        if not table.get(name):
            raise refuse(table.file, f'add a column "{name}".', table.sheet, table.header_row)
    names = {key(name): name for name in FIELDS[section]}
    for row, cells in table.records():
        known = {names[key(name)]: text for name, text in cells.items() if key(name) in names}
        result.sections[section].append(Entry(table.file, table.sheet, row, known))
