"""A task analysis as entries of text that know their place, whichever format they came from."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from hurex.errors import DataError, Problem, refuse
from hurex.names import hint, key

FIELDS = {
    "steps": (
        "id",
        "name",
        "plan",
        "errors",
        "recovery",
        "recovery_failure",
        "hfe",
        "task_type",
        "note",
    ),
    "events": (
        "hfe",
        "outcome",
        "diagnosis",
        "action",
        "after",
        "dependence",
        "recovery_in_psf",
        "recovers",
        "note",
    ),
    "drivers": ("hfe", "driver", "effect", "reason"),
    "settings": ("title", "synthetic", "psa_events", "joint_floor"),
}
_REQUIRED = {
    "steps": ("id", "name"),
    "events": ("hfe",),
    "drivers": ("hfe", "driver"),
    "settings": (),
}


@dataclass
class Entry:
    file: str
    sheet: str | None
    row: int
    cells: dict[str, str] = field(default_factory=dict)
    lines: dict[str, int] | None = None
    """In YAML, the line of each cell."""

    def __getitem__(self, name: str) -> str:
        return self.cells.get(name, "")

    def problem(self, name: str | None, message: str) -> Problem:
        if self.lines is None:
            return Problem(self.file, self.sheet, self.row, name, message)
        return Problem(self.file, None, self.lines.get(name or "", self.row), name, message, "line")


@dataclass
class Entries:
    sections: dict[str, list[Entry]] = field(default_factory=lambda: {name: [] for name in FIELDS})
    problems: list[Problem] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def read_entries(path: Path) -> Entries:
    if path.suffix.lower() in (".yaml", ".yml"):
        from hurex.hfe.yaml_file import read_yaml

        return read_yaml(path)
    from hurex.tables.folders import files_in
    from hurex.tables.reader import read_tables
    from hurex.tables.table import ReadOptions

    result = Entries()
    expected = frozenset(key(name) for names in FIELDS.values() for name in names)
    options = ReadOptions(expected, ids=frozenset({"id", "hfe", "after"}))
    files = files_in(path, result.notices, options) if path.is_dir() else [path]
    tables = [(t.sheet or file.stem, t) for file in files for t in read_tables(file, options)]
    readable = sum(table.readable for _, table in tables)
    for title, table in tables:
        section = "steps" if table.readable and readable == 1 else key(title)
        if section == "help":
            continue
        if not table.readable and section in FIELDS:
            raise DataError("The file cannot be read.", table.problems)
        if section not in FIELDS:
            result.notices.append(f"{table.label}: not read. {hint(title, FIELDS)}")
            continue
        names = {key(name): name for name in FIELDS[section]}
        result.problems += table.problems
        result.notices += table.notices
        result.problems += table.strays(FIELDS[section])
        for name in _REQUIRED[section]:
            if not table.get(name):
                raise refuse(table.file, f'add a column "{name}".', table.sheet, table.header_row)
        for row, cells in table.records():
            known = {names[key(name)]: text for name, text in cells.items() if key(name) in names}
            result.sections[section].append(Entry(table.file, table.sheet, row, known))
    return result
