"""The cells of a review that are more than text.

A review is a workbook with a row for each step of each run. `capture` drafts it, and a person
decides the outcomes. A pass is one time through a loop of the procedure, a cue is the signal that
makes a step due, and a choice is a branch with several options.
"""

from __future__ import annotations

import functools
import zlib
from dataclasses import dataclass

from hurex.errors import UsageError
from hurex.names import key, plain, printable
from hurex.tables.table import cell_text
from hurex.tables.times import clock_text, read_duration
from hurex.taxonomy.attributes import flag_of


@dataclass(frozen=True)
class Time:
    """A number of seconds, with the text that stands for it, such as "90" or "1 min".

    The text is kept so that a person's spelling survives, and so that a load can report a text
    that is no time. A `Time` is false if its cell is blank.
    """

    seconds: float | None = None
    """None if the cell is blank or cannot be read."""
    text: str = ""

    @staticmethod
    @functools.lru_cache(10_000)
    def parse(text: str) -> Time:
        """Reads a cell."""
        try:
            return Time(read_duration(text), text)
        except UsageError:
            return Time(None, text)

    @staticmethod
    def in_tenths(seconds: float | None) -> Time:
        """Rounds a time to a tenth of a second, and writes it as a number."""
        if seconds is None:
            return NO_TIME
        rounded = round(float(seconds), 1)
        return Time(rounded, cell_text(rounded))

    @staticmethod
    def on_clock(seconds: float | None) -> Time:
        """Rounds a time to a second, and writes it as 0:01:30."""
        return NO_TIME if seconds is None else Time(float(round(seconds)), clock_text(seconds))

    def __str__(self) -> str:
        return self.text

    def __bool__(self) -> bool:
        return bool(self.text)


@dataclass(frozen=True)
class Answer:
    """Yes or no, with the text that stands for it. An `Answer` is false if its cell is blank."""

    value: bool | None = None
    """None if the cell is blank or cannot be read."""
    text: str = ""

    @staticmethod
    def parse(text: str) -> Answer:
        """Reads a cell, in any of the spellings that a load accepts."""
        return Answer({"true": True, "false": False}.get(flag_of(text)), text)

    @property
    def word(self) -> str:
        """The standard spelling: "yes", "no", or blank if it is neither."""
        return {True: "yes", False: "no", None: ""}[self.value]

    def __str__(self) -> str:
        return self.text

    def __bool__(self) -> bool:
        return bool(self.text)


NO_TIME, UNANSWERED = Time(), Answer()
YES, NO = Answer(True, "yes"), Answer(False, "no")


@functools.lru_cache(10_000)
def checksum(column: str, text: str) -> str:
    """Returns a short digest of a cell, which saving it in a spreadsheet does not change."""
    return f"c{zlib.crc32(f'{key(column)}={plain(printable(text))}'.encode()):08x}"


@dataclass(frozen=True, kw_only=True)
class Captured:
    """What `capture` notes about a row, in the hidden cell `captured`. It is false if blank.

    The last five fields name the parts of a procedure that the row's step is in, each by a
    checksum. All but `logged_choice` are parts of which only an observer can tell if they occurred.
    """

    kind: str = ""
    """The checksum of the step's task type, its pass, and its rank among identical steps."""
    checksums: tuple[str, ...] = ()
    """One for each cell as `capture` wrote it, by which a person's changes show."""
    time_is_run_end: bool = False
    """The step was omitted, so `elapsed` is how long the run was watched."""
    time_is_mistake: bool = False
    """The step was never done rightly, so `elapsed` is the time of the mistake."""
    required: bool = False
    """The step is not optional, so it is due whenever its parts occurred."""
    pass_begun: bool = False
    """An observer saw the step's pass begin."""
    passes: tuple[str, ...] = ()
    """The step's own pass and the earlier ones, from the second on."""
    cue: str = ""
    choice: str = ""
    option: str = ""
    logged_choice: str = ""
    """A choice whose option `capture` has proposed from the log."""

    @staticmethod
    def parse(text: str) -> Captured:
        """Reads the hidden cell, whose words are separated by spaces.

        The first word is `kind`. Each other word is one of `_FLAGS`, a part of the procedure
        written as "prefix:name", or else a checksum.
        """
        kind, *words = text.split() or [""]
        parts = [word.partition(":") for word in words if ":" in word]
        part_of = {prefix: name for prefix, _, name in parts}
        return Captured(
            kind=kind,
            checksums=tuple(word for word in words if ":" not in word and word not in _FLAGS),
            time_is_run_end="watched" in words,
            time_is_mistake="mistake" in words,
            required="always" in words,
            pass_begun="begun" in words,
            passes=tuple(name for prefix, _, name in parts if prefix == "pass"),
            cue=part_of.get("cue", ""),
            choice=part_of.get("choice", ""),
            option=part_of.get("option", ""),
            logged_choice=part_of.get("logged", ""),
        )

    def __str__(self) -> str:
        """The text of the hidden cell. Its words are a part of the workbook's format."""
        parts = [("pass", name) for name in self.passes]
        parts += [("cue", self.cue), ("choice", self.choice), ("option", self.option)]
        parts.append(("logged", self.logged_choice))
        words = [
            self.kind,
            *self.checksums,
            "watched" if self.time_is_run_end else "",
            "always" if self.required else "",
            *(f"{prefix}:{name}" for prefix, name in parts if name),
            "mistake" if self.time_is_mistake else "",
            "begun" if self.pass_begun else "",
        ]
        return " ".join(filter(None, words))

    def __bool__(self) -> bool:
        return bool(self.kind)

    def wrote(self, column: str, text: str) -> bool:
        """Whether `capture` itself wrote this text in this column."""
        return checksum(column, text) in self.checksums

    @property
    def parts(self) -> set[str]:
        """The passes, the cue and the option that must all have occurred for the step to be due."""
        return {*self.passes, self.cue, self.option} - {""}


_FLAGS = ("watched", "mistake", "always", "begun")
NOT_CAPTURED = Captured()
