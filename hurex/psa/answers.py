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

CombinationKey = frozenset[str]
"""A combination's events, by `file_key`."""


def key_of(combination: str) -> CombinationKey:
    """The key of a combination written as "A * B", whatever the order and case of its events."""
    return frozenset(file_key(name) for name in combination.split("*"))


@dataclass(frozen=True)
class AnswerRow:
    """One row of the sheet, as typed. A column that the sheet lacks reads as blank."""

    number: int
    cells: dict[str, str]

    def __getitem__(self, name: str) -> str:
        return self.cells.get(name, "")

    @property
    def conditions(self) -> dict[str, str]:
        """The row's answers to SPAR-H's four questions: crew, time, location and cues."""
        return {name: self[name] for name in CONDITIONS if self[name]}

    @property
    def answered(self) -> bool:
        """Whether the row gives a level of dependence, directly or by its conditions."""
        return bool(self["dependence"] or self.conditions)


@dataclass(frozen=True)
class Answers:
    """The checked answers, with each event by its code in a model."""

    statements: Sequence[Statement] = ()
    already_dependent: Mapping[int, bool] = field(default_factory=dict)
    """Whether an event's value includes its dependence, where the analyst said so."""


@dataclass(frozen=True)
class AnswerSheet:
    """The sheet of answers, with its rows by their combination."""

    table: Table
    rows: dict[CombinationKey, list[AnswerRow]]

    @classmethod
    def read(cls, path: PathLike) -> AnswerSheet:
        """Reads the rows as they were typed. `answers` checks them."""
        table = read_table(Path(path), KEYS, (*TYPED, *SHOWN), ids=KEYS)
        if problems := table.misspelt_columns([*KEYS, *TYPED, *SHOWN]):
            raise DataError("The answers cannot be used.", problems)
        rows: dict[CombinationKey, list[AnswerRow]] = {}
        for row, cells in table.records():
            rows.setdefault(key_of(cells["combination"]), []).append(AnswerRow(row, cells))
        return cls(table, rows)

    def answers(self, model: Model) -> Answers:
        """Checks the rows against a model, and returns what they state.

        An answer for an event that the model lacks is refused, since it would do nothing.
        """
        statements, already, problems = [], dict[int, bool](), list[Problem]()
        for events, rows in self.rows.items():
            answered = any(row.answered for row in rows)
            faults = list(self._layout_problems(events, rows))
            if answered and not faults:
                faults += self._unknown_events(rows, model)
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

    def problem(self, row: AnswerRow, column: str, message: str) -> Problem:
        """A fault in one cell of the sheet."""
        return Problem(self.table.file, self.table.sheet, row.number, column, message)

    def _layout_problems(self, events: CombinationKey, rows: list[AnswerRow]) -> Iterator[Problem]:
        """Whether a combination has one row for each event, and an order if it is answered."""
        if sorted(file_key(row["event"]) for row in rows) != sorted(events):
            message = f"{quote(rows[0]['combination'])} needs one row for each event. Restore them."
            yield self.problem(rows[0], "event", message)
        elif len(rows) == 1 and rows[0].answered:
            message = 'it needs two events or more, as in "A * B". Add one, or delete the row.'
            yield self.problem(rows[0], "combination", message)
        elif any(row.answered for row in rows) and not _in_order(rows):
            message = f"number this combination's events from 1 to {len(rows)}, as they happen."
            yield self.problem(rows[0], "order", message)

    def _unknown_events(self, rows: list[AnswerRow], model: Model) -> Iterator[Problem]:
        for row in rows:
            if model.code(name := row["event"]) is None:
                message = f"the model has no {quote(name)}. {hint(name, model.names)}"
                yield self.problem(row, "event", message)

    def _statement(self, rows: list[AnswerRow], model: Model, problems: list[Problem]) -> Statement:
        """What a combination's rows state, given in their order. `problems` gains any faults."""
        order = tuple(code for row in rows if (code := model.code(row["event"])) is not None)
        levels = {}
        for position, (code, row) in enumerate(zip(order, rows, strict=True), 1):
            if not row.answered:
                continue
            try:
                level = _answered_level(row, position)
                if position > 1:
                    levels[code] = level
            except UsageError as error:
                problems.append(self.problem(row, "dependence", error.message))
        return Statement(order, levels, is_complete=all(row.answered for row in rows[1:]))


def _is_dependent(row: AnswerRow, model: Model, code: int) -> bool:
    """Reads a row's `already_dependent`, and refuses a yes that the event's value rules out.

    A stored workbook may have a yes that hurex filled in, from the word dependent alone.
    """
    says_yes = FLAG_WORDS[pick(row["already_dependent"], FLAG_WORDS, "flag")] == "true"
    value, description = model.values[USUAL][code], model.events.description[code]
    raises = row.answered and key(row["dependence"]) != "zero"
    if says_yes and raises and not can_include(value) and "dependen" in description.casefold():
        raise UsageError(
            f"yes would cancel your level, but {value:.3G} is too low to include dependence. "
            "Set it to no, or set the level to zero."
        )
    return says_yes


def _in_order(rows: list[AnswerRow]) -> list[AnswerRow]:
    """A combination's rows in the order of their events, or none if that order is unknown.

    Two events need no numbers, since the one that depends on the other is the later.
    """
    is_numbered = any(row["order"] for row in rows)
    if not is_numbered and len(rows) == 2 and rows[0].answered != rows[1].answered:
        return sorted(rows, key=lambda row: row.answered)
    numbered = {number(code_key(row["order"])): row for row in rows}
    positions = range(1, len(rows) + 1)
    return [numbered[position] for position in positions] if set(numbered) == set(positions) else []


def _answered_level(row: AnswerRow, position: int) -> Dependence:
    """The level on a row, as typed or from SPAR-H's four conditions. `position` counts from 1."""
    answer = row["dependence"] or row.conditions
    if position == 1 and assess(answer).level != "zero":
        raise UsageError("the first event depends on nothing. Answer on the later one's row.")
    dependence = assess(answer, position)
    if row["dependence"] and row.conditions:
        by_conditions = assess(row.conditions, position).level
        if by_conditions != dependence.level:
            raise UsageError(f"the four answers give {by_conditions}. Keep those or the level.")
    return dependence
