"""Every error that hurex raises on purpose."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

SHOWN_PROBLEMS = 20


class HurexError(Exception):
    """The base class; the message is written for an analyst."""

    @property
    def message(self) -> str:
        """Unlike `str(error)`, this keeps the references to options of a `Message`."""
        text: str = self.args[0]
        return text


class UsageError(HurexError):
    """The request makes no sense, whatever the data: an unknown name, a value out of range."""


class StoreError(HurexError):
    """The store is missing, locked, foreign or cannot be written."""


class Problem(NamedTuple):
    """One fault in an input. Rows count from 1, as a spreadsheet shows them."""

    file: str
    sheet: str | None
    row: int | None
    column: str | None
    message: str
    counted_in: str = "row"

    @classmethod
    def of_file(cls, file: str, message: str, column: str | None = None) -> Problem:
        """A problem that belongs to no row."""
        return cls(file, sheet=None, row=None, column=column, message=message)

    @classmethod
    def of_line(cls, file: str, line: int, message: str, key: str | None = None) -> Problem:
        """A problem in a file that is no table."""
        return cls(file, sheet=None, row=line, column=key, message=message, counted_in="line")

    def describe(self, more: int = 0) -> str:
        """Its place and its message. `more` counts the further rows with the same fault."""
        parts = [self.file]
        if self.sheet:
            parts.append(f'sheet "{self.sheet}"')
        if self.row:
            others = f" (and {more:,} more)" if more else ""
            parts.append(f"{self.counted_in} {self.row}{others}")
        if self.column:
            parts.append(self.column)
        return f"{', '.join(filter(None, parts))}: " + self.message


class DataError(HurexError):
    """An input cannot be used. `problems` holds every fault, the message the first 20 kinds."""

    def __init__(self, message: str, problems: Iterable[Problem] = ()) -> None:
        self.problems = sorted(problems, key=lambda p: (p.file, p.sheet or "", p.row or 0))
        super().__init__(message + _listing(self.problems))


def _listing(problems: list[Problem]) -> str:
    """A line for each kind of problem, to follow an error's message."""
    if not problems:
        return ""
    # One typo repeated down a column must not push the other faults off the screen.
    kinds: dict[Problem, list[Problem]] = {}
    for problem in problems:
        kinds.setdefault(problem._replace(row=None), []).append(problem)
    shown = list(kinds.values())[:SHOWN_PROBLEMS]
    noun = "problems" if len(problems) > 1 else "problem"
    # Unlike `str.join`, adding keeps the references to options of a `Message`.
    text = f" {len(problems):,} {noun}:"
    for rows in shown:
        text += "\n  " + rows[0].describe(len(rows) - 1)
    if rest := len(problems) - sum(map(len, shown)):
        text += f"\n  ... and {rest:,} more."
    return text


def refuse(file: str, message: str, sheet: str | None = None, row: int | None = None) -> DataError:
    """The error for a file with one fault that stops all further reading."""
    return DataError("The file cannot be read.", [Problem(file, sheet, row, None, message)])
