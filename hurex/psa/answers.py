"""An analyst's answers on dependence: a row for each event of each combination."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hurex.errors import DataError, Problem, UsageError
from hurex.files import PathLike
from hurex.names import code_key, file_key, hint, key, pick, quote
from hurex.psa.conditional import can_include
from hurex.psa.mard.events import number
from hurex.psa.model import USUAL, Model
from hurex.psa.statements import Statement
from hurex.sparh.dependence import CONDITIONS, Dependence, assess
from hurex.tables.reader import read_table
from hurex.tables.table import Table
from hurex.taxonomy.attributes import FLAG_WORDS

SHEET, JOIN = "combinations", " * "
KEYS = ("combination", "event")
TYPED = ("order", "dependence", *CONDITIONS, "already_dependent", "reason")
SHOWN = ("description", "hep", "share", "total_if_dependent", "doubts")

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
class Answers:
    """By the places of the events in a model."""

    statements: Sequence[Statement] = ()
    already: Mapping[int, bool] = field(default_factory=dict)
    """Whether an event's value includes its dependence, where the analyst said so."""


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
        for row, cells in table.records():
            rows.setdefault(key_of(cells["combination"]), []).append(Row(row, cells))
        return cls(table, rows)

    def answers(self, model: Model) -> Answers:
        """An answer for an event that the model lacks is refused, since it would do nothing."""
        statements, already, problems = [], dict[int, bool](), list[Problem]()
        for events, rows in self.rows.items():
            answered = any(row.answered for row in rows)
            faults = list(self._faults(events, rows))
            if answered and not faults:
                faults += self._unknown(rows, model)
            if faults:
                problems += faults
                continue
            if answered:
                statements.append(self._statement(_in_order(rows), model, problems))
            for row in (row for row in rows if row["already_dependent"]):
                try:
                    if (code := model.code(row["event"])) is not None:
                        # An event has one value, so a no on any row holds for all.
                        already[code] = _is_dependent(row, model, code) and already.get(code, True)
                except UsageError as error:
                    problems.append(self.problem(row, "already_dependent", error.message))
        if problems:
            raise DataError("The answers cannot be used.", problems)
        return Answers(statements, already)

    def problem(self, row: Row, column: str, message: str) -> Problem:
        return Problem(self.table.file, self.table.sheet, row.number, column, message)

    def _faults(self, events: Key, rows: list[Row]) -> Iterator[Problem]:
        if sorted(file_key(row["event"]) for row in rows) != sorted(events):
            message = f"{quote(rows[0]['combination'])} needs one row for each event. Restore them."
            yield self.problem(rows[0], "event", message)
        elif len(rows) == 1 and rows[0].answered:
            message = 'it needs two events or more, as in "A * B". Add one, or delete the row.'
            yield self.problem(rows[0], "combination", message)
        elif any(row.answered for row in rows) and not _in_order(rows):
            message = f"number this combination's events from 1 to {len(rows)}, as they happen."
            yield self.problem(rows[0], "order", message)

    def _unknown(self, rows: list[Row], model: Model) -> Iterator[Problem]:
        for row in rows:
            if model.code(name := row["event"]) is None:
                message = f"the model has no {quote(name)}. {hint(name, model.names)}"
                yield self.problem(row, "event", message)

    def _statement(self, rows: list[Row], model: Model, problems: list[Problem]) -> Statement:
        order = tuple(code for row in rows if (code := model.code(row["event"])) is not None)
        levels = {}
        for place, (code, row) in enumerate(zip(order, rows, strict=True), 1):
            try:
                if row.answered and (level := _level(row, place)) and place > 1:
                    levels[code] = level
            except UsageError as error:
                problems.append(self.problem(row, "dependence", error.message))
        return Statement(order, levels, whole=all(row.answered for row in rows[1:]))


def _is_dependent(row: Row, model: Model, code: int) -> bool:
    """A stored workbook may have a yes that hurex filled in, from the word dependent alone."""
    said = FLAG_WORDS[pick(row["already_dependent"], FLAG_WORDS, "flag")] == "true"
    value, description = model.values[USUAL][code], model.events.description[code]
    raises = row.answered and key(row["dependence"]) != "zero"
    if said and raises and not can_include(value) and "dependen" in description.casefold():
        raise UsageError(
            f"yes would cancel your level, but {value:.3G} is too low to include dependence. "
            "Set it to no, or set the level to zero."
        )
    return said


def _in_order(rows: list[Row]) -> list[Row]:
    """Empty if it is unknown. Of two events, the one that depends on the other is the later."""
    if (
        not any(row["order"] for row in rows)
        and len(rows) == 2
        and rows[0].answered != rows[1].answered
    ):
        return sorted(rows, key=lambda row: row.answered)
    numbered = {number(code_key(row["order"])): row for row in rows}
    places = range(1, len(rows) + 1)
    return [numbered[place] for place in places] if set(numbered) == set(places) else []


def _level(row: Row, place: int) -> Dependence:
    if place == 1 and assess(row["dependence"] or row.given).level != "zero":
        raise UsageError("the first event depends on nothing. Answer on the later one's row.")
    found = assess(row["dependence"] or row.given, place)
    if row["dependence"] and row.given and (other := assess(row.given, place).level) != found.level:
        raise UsageError(f"the four answers give {other}. Keep those or the level.")
    return found
