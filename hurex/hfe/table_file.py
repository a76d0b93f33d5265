"""A task analysis in a workbook, a table, or a folder of tables.

`FIELDS` has the columns of each section, and `key` is a name without case, spacing or punctuation.
"""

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
    """Reads a task analysis's sections, such as steps and events, from a file or a folder.

    Each sheet or file is named after its section. A single table may have any name: it holds events
    if it has a column `hep` and no `id`, and otherwise steps. A sheet "help" is skipped.
    """
    entries = Entries()
    expected_headers = frozenset(key(name) for names in FIELDS.values() for name in names)
    # Under these headers a number is read as its cell shows it, so that step 1.10 is not 1.1.
    id_headers = frozenset({"id", "hfe", "after", "laststep", "observedas", "cuestep"})
    options = ReadOptions(expected=expected_headers, ids=id_headers)
    files = files_in(path, entries.notices, options) if path.is_dir() else [path]
    tables = [(t.sheet or file.stem, t) for file in files for t in read_tables(file, options)]
    readable_tables = sum(table.readable for _, table in tables)
    for title, table in tables:
        section = key(title)
        if table.readable and readable_tables == 1:
            section = "events" if table.get("hep") and not table.get("id") else "steps"
        if section in FIELDS:
            _add_section(entries, section, table)
        elif section != "help":
            entries.notices.append(
                note("section_unknown", "not read. {hint}", hint=hint(title, FIELDS)).about(
                    table.label
                )
            )
    return entries


def _add_section(entries: Entries, section: str, table: Table) -> None:
    """Adds a table's rows to one section of the entries, with the table's problems and notices."""
    if not table.readable:
        raise DataError("The file cannot be read.", table.problems)
    entries.problems += table.problems + table.unknown_columns(FIELDS[section])
    entries.notices += table.notices
    for name in _REQUIRED[section]:
        if not table.get(name):
            raise refuse(table.file, f'add a column "{name}".', table.sheet, table.header_row)
    names = {key(name): name for name in FIELDS[section]}
    for row, cells in table.records():
        known = {names[key(name)]: text for name, text in cells.items() if key(name) in names}
        entries.sections[section].append(Entry(table.file, table.sheet, row, known))
