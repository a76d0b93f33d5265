"""An analyst's answers on dependence: a sheet with a row for each event of each combination.

A combination is a set of human failures in one cut set, written "A * B". A level is one of THERP's
levels of dependence, from zero to complete. An event's code is its index in the PSA model. A
`Statement` holds one combination's events in their order, and the level of each on the one before.
"""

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
        table = read_table(Path(path), required=KEYS, optional=(*TYPED, *SHOWN), ids=KEYS)
        if problems := table.misspelt_columns([*KEYS, *TYPED, *SHOWN]):
            raise DataError("The answers cannot be used.", problems)
        rows: dict[CombinationKey, list[AnswerRow]] = {}
        for row, cells in table.records():
            rows.setdefault(key_of(cells["combination"]), []).append(AnswerRow(row, cells))
        return cls(table, rows)

    def answers(self, model: Model) -> Answers:
        """Checks the rows against a model, and returns what they state.

        An answer for an event that the model lacks is refused, since it would do nothing. A row's
        `already_dependent` says whether the event's value in the model includes its dependence.
        """
        statements, already_dependent, problems = [], dict[int, bool](), list[Problem]()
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
                        says_yes = _is_dependent(row, model, code)
                        already_dependent[code] = says_yes and already_dependent.get(code, True)
                except UsageError as error:
                    problems.append(self.problem(row, "already_dependent", error.message))
        if problems:
            raise DataError("The answers cannot be used.", problems)
        return Answers(statements, already_dependent)

    def problem(self, row: AnswerRow, column: str, message: str) -> Problem:
        """A fault in one cell of the sheet."""
        return Problem(self.table.file, self.table.sheet, row.number, column, message)

    def _layout_problems(self, events: CombinationKey, rows: list[AnswerRow]) -> Iterator[Problem]:
        """Yields the first fault, if any, in the `rows` of the combination of these `events`.

        Each event needs one row. An answered combination also needs two events or more, and their
        order.
        """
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
        """Yields a problem for each row whose event is not in the model."""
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
    """Reads a row's `already_dependent`: whether the value of the event `code` includes dependence.

    A yes keeps the model's value in place of the row's level. A stored workbook may have a yes that
    hurex filled in only because the event's description says "dependent" or "dependence". So such
    a yes is refused if it would cancel a level, and the value is too low to include any dependence.
    """
    says_yes = FLAG_WORDS[pick(row["already_dependent"], FLAG_WORDS, "flag")] == "true"
    value, description = model.values[USUAL][code], model.events.description[code]
    states_dependence = row.answered and key(row["dependence"]) != "zero"
    may_be_filled_in = "dependen" in description.casefold()
    if says_yes and states_dependence and may_be_filled_in and not can_include(value):
        raise UsageError(
            f"yes would cancel your level, but {value:.3G} is too low to include dependence. "
            "Set it to no, or set the level to zero."
        )
    return says_yes


def _in_order(rows: list[AnswerRow]) -> list[AnswerRow]:
    """A combination's rows in the order of their events, or an empty list if that is unknown.

    The column `order` must number the rows from 1. Two rows need no numbers if only one is
    answered: a level is given on the later event's row, so that row comes second.
    """
    is_numbered = any(row["order"] for row in rows)
    if not is_numbered and len(rows) == 2 and rows[0].answered != rows[1].answered:
        return sorted(rows, key=lambda row: row.answered)
    # "2" and "2,0" are both 2, and what is no number is NaN.
    numbered = {number(code_key(row["order"])): row for row in rows}
    positions = range(1, len(rows) + 1)
    return [numbered[position] for position in positions] if set(numbered) == set(positions) else []


def _answered_level(row: AnswerRow, position: int) -> Dependence:
    """The level of dependence on a row, as typed or from SPAR-H's four conditions.

    `position` is the event's place in its combination, from 1. `assess` needs it because SPAR-H
    asks at least moderate of a third failure, and high of a later one.
    """
    answer = row["dependence"] or row.conditions
    if position == 1 and assess(answer).level != "zero":
        raise UsageError("the first event depends on nothing. Answer on the later one's row.")
    dependence = assess(answer, position)
    if row["dependence"] and row.conditions:
        by_conditions = assess(row.conditions, position).level
        if by_conditions != dependence.level:
            raise UsageError(f"the four answers give {by_conditions}. Keep those or the level.")
    return dependence
