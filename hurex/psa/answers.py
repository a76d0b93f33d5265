"""An analyst's answers on dependence: a row for each event of each combination."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from hurex.errors import DataError, Problem, UsageError
from hurex.files import PathLike
from hurex.names import code_key, file_key, pick, quote
from hurex.sparh.dependence import CONDITIONS, Dependence, assess
from hurex.tables.reader import read_table
from hurex.tables.table import Table
from hurex.taxonomy.attributes import FLAG_WORDS

SHEET, JOIN = "combinations", " * "
KEYS = ("combination", "event")
TYPED = ("order", "dependence", *CONDITIONS, "already_dependent", "reason")
SHOWN = ("description", "hep", "share", "total_if_dependent")

Key = frozenset[str]
"""A combination's events, by `file_key`."""


def key_of(combination: str) -> Key:
    return frozenset(file_key(name) for name in combination.split("*"))


@dataclass(frozen=True)
class Row:
    number: int
    cells: dict[str, str]

    def __getitem__(self, name: str) -> str:
        return self.cells.get(name, "")

    @property
    def given(self) -> dict[str, str]:
        return {name: self[name] for name in CONDITIONS if self[name]}

    @property
    def answered(self) -> bool:
        return bool(self["dependence"] or self.given)


@dataclass(frozen=True)
class Answer:
    """For one combination, by the `file_key` of its events."""

    levels: dict[str, Dependence]
    """In their order. The first is of the level zero."""
    already: dict[str, bool]
    """Whether an event stands for a dependent failure, where the analyst said so."""
    whole: bool
    """Each later event has an answer."""


@dataclass(frozen=True)
class Sheet:
    table: Table
    rows: dict[Key, list[Row]]

    @classmethod
    def read(cls, path: PathLike) -> Sheet:
        """As typed, and not yet checked."""
        table = read_table(Path(path), KEYS, (*TYPED, *SHOWN), ids=KEYS)
        if problems := table.misspelt([*KEYS, *TYPED, *SHOWN]):
            raise DataError("The answers cannot be used.", problems)
        rows: dict[Key, list[Row]] = {}
        for number, cells in table.records():
            rows.setdefault(key_of(cells["combination"]), []).append(Row(number, cells))
        return cls(table, rows)

    def answers(self) -> dict[Key, Answer]:
        found, problems = {}, list[Problem]()
        for key, rows in self.rows.items():
            if faults := list(self._faults(key, rows)):
                problems += faults
            elif any(row.answered for row in rows):
                found[key] = self._answer(rows, problems)
        if problems:
            raise DataError("The answers cannot be used.", problems)
        return found

    def problem(self, row: Row, column: str, message: str) -> Problem:
        return Problem(self.table.file, self.table.sheet, row.number, column, message)

    def _faults(self, key: Key, rows: list[Row]) -> Iterator[Problem]:
        if sorted(file_key(row["event"]) for row in rows) != sorted(key):
            message = f"{quote(rows[0]['combination'])} needs one row for each event. Restore them."
            yield self.problem(rows[0], "event", message)
        elif len(rows) == 1 and rows[0].answered:
            message = 'it needs two events or more, as in "A * B". Add one, or delete the row.'
            yield self.problem(rows[0], "combination", message)
        elif any(row.answered for row in rows) and not _in_order(rows):
            message = f"number this combination's events from 1 to {len(rows)}, as they happen."
            yield self.problem(rows[0], "order", message)

    def _answer(self, rows: list[Row], problems: list[Problem]) -> Answer:
        levels, already, rows = {}, {}, _in_order(rows)
        for place, row in enumerate(rows, 1):
            column, event = "dependence", file_key(row["event"])
            try:
                levels[event] = _level(row, place)
                if text := row[column := "already_dependent"]:
                    already[event] = FLAG_WORDS[pick(text, FLAG_WORDS, "flag")] == "true"
            except UsageError as error:
                problems.append(self.problem(row, column, str(error)))
        return Answer(levels, already, whole=all(row.answered for row in rows[1:]))


def _in_order(rows: list[Row]) -> list[Row]:
    """Empty if it is unknown. Of two events, the one that depends on the other is the later."""
    if (
        not any(row["order"] for row in rows)
        and len(rows) == 2
        and rows[0].answered != rows[1].answered
    ):
        return sorted(rows, key=lambda row: row.answered)
    numbered = {pd.to_numeric(code_key(row["order"]), errors="coerce"): row for row in rows}
    if set(numbered) != set(range(1, len(rows) + 1)):
        return []
    return [numbered[number] for number in sorted(numbered)]


def _level(row: Row, place: int) -> Dependence:
    if not row.answered:
        return Dependence()
    if place == 1 and assess(row["dependence"] or row.given).level != "zero":
        raise UsageError("the first event depends on nothing. Answer on the later one's row.")
    found = assess(row["dependence"] or row.given, place)
    if row["dependence"] and row.given and (other := assess(row.given, place).level) != found.level:
        raise UsageError(f"the four answers give {other}. Keep those or the level.")
    return found
