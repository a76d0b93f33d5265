"""Logged values, and the conditions that steps put on them: targets and cues.

A *target* is the value to which a step asks a device to be set. A *cue* is what makes a step due:
an alarm, or any other logged tag.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import pyarrow as pa

from hurex.capture.sources import split_list
from hurex.errors import UsageError
from hurex.names import level_key, plain, quote
from hurex.tables.numbers import is_missing, read_numbers
from hurex.tables.table import Column, cell_text
from hurex.taxonomy.attributes import FLAG_WORDS

_NUMBER = r"[+-]?(?:\d+(?:[.,]\d+)*|\.\d+)(?:[eE][+-]?\d+)?"
_UNIT = r"[^\d\s.,;:+-][^;]*?"
_NUMBER_AND_UNIT = re.compile(rf"({_NUMBER})(?: ?({_UNIT}))?")
_MISWRITTEN_RANGE = re.compile(rf"{_NUMBER} ?(-|–|~|…|to) ?{_NUMBER}.*|[<>≤≥]=? ?{_NUMBER}.*")
_RAISED = re.compile(
    r"|true|on|in|set|high|hi|hihi|low|lo|lolo|active|raised|alarm|alm|trip(ped)?|unack(alm)?|new"
    r"|발생|경보|(ge)?komm(t|en)"
)
_CLEARED = re.compile(
    r"false|off|out|ok|inactive|해제|정상|복구|확인|geht|gegangen|quittiert"
    r"|ack.*|.*(clear|clr|reset|norm(?<!abnorm)|return|rtn).*"
)
"""The states with which logs say that an alarm has gone, or has only been acknowledged."""


class Value(NamedTuple):
    """A device's value, as a log or a step gives it."""

    text: str
    state: str
    """The text in a standard form, so that two spellings of one value have the same state."""
    number: float | None = None
    unit: str = ""

    def equals(self, other: Value) -> bool:
        """Whether both are the same. A number without a unit equals that number with one."""
        if self.number is not None and not (self.unit and other.unit):
            return self.number == other.number or self.state == other.state
        return self.state == other.state

    @property
    def is_known_alarm_state(self) -> bool:
        """Whether it is one of the usual words for raising an alarm, or for clearing one."""
        return bool(_RAISED.fullmatch(self.state) or _CLEARED.fullmatch(self.state))


@dataclass(frozen=True)
class Target:
    """What a step asks of a device: one of some states, or a range. With neither, any will do."""

    text: str = ""
    states: tuple[Value, ...] = ()
    limits: tuple[float, float] | None = None

    @property
    def is_quantity(self) -> bool:
        """Whether it is a range or a number, other than the 0 and 1 of a switch."""
        return bool(self.limits) or any(state.number not in (None, 0, 1) for state in self.states)

    def is_met_by(self, value: Value) -> bool:
        """Whether a logged value will do. A blank one will, since it shows nothing to be wrong."""
        if not (self.text and value.text):
            return True
        if self.limits is None:
            return any(map(value.equals, self.states))
        low, high = self.limits
        return value.number is not None and low <= value.number <= high


@dataclass(frozen=True)
class Cue:
    """The tags of which any one makes a step due, perhaps only at some value."""

    text: str
    tags: tuple[str, ...]
    devices: frozenset[str]
    """The `tags` without their case and punctuation."""
    target: Target

    def is_given_by(self, device: str, value: Value) -> bool:
        """Whether a log entry with this device and value gives the cue.

        If the cue names no value, any state gives it except one that clears or acknowledges an
        alarm. If it names a quantity, a blank does not give it.
        """
        if device not in self.devices:
            return False
        if not self.target.text:
            return not _CLEARED.fullmatch(value.state)
        if self.target.is_quantity and not value.text:
            return False
        return self.target.is_met_by(value)


def read_values(column: Column, decimal: str | None) -> tuple[list[Value], dict[int, str]]:
    """Parses each distinct text of a log's column, with `decimal` as the decimal mark if given.

    Returns a value for each of `column.texts`, and a message for each ambiguous number, by its
    index in `column.texts`.
    """
    amounts_and_units = [_split_unit(text) for text in column.texts]
    amounts = pa.array([amount for amount, _ in amounts_and_units], pa.string())
    numbers = read_numbers(replace(column, values=amounts), decimal)
    values = [
        Value("", "") if is_missing(text) else _make_value(text, numbers.values.get(index), unit)
        for index, (text, (_, unit)) in enumerate(zip(column.texts, amounts_and_units, strict=True))
    ]
    return values, numbers.unclear


def read_target(text: str) -> Target:
    """Parses a step's value, such as "closed", "auto;standby", "40..60" or "..60"."""
    typed = plain(text).replace("\u2212", "-")
    if ".." not in typed and not _MISWRITTEN_RANGE.fullmatch(typed):
        return Target(text, tuple(map(_read_single_value, split_list(typed))))
    ends = [end.strip() for end in typed.split("..")]
    not_a_range = UsageError(f"{quote(text)} is not a range. Write 40..60, or 40.. or ..60.")
    if len(ends) != 2 or not any(ends) or "..." in typed:
        raise not_a_range
    lower, upper = ends
    low = _read_single_value(lower).number if lower else -math.inf
    high = _read_single_value(upper).number if upper else math.inf
    if low is None or high is None:
        raise not_a_range
    if low > high:
        raise UsageError(f"{quote(text)} runs backwards. Put the lower limit first.")
    return Target(text, limits=(low, high))


def read_cue(text: str) -> Cue | None:
    """Parses a step's cue, such as "RAD-HI", "RAD-A;RAD-B" or "LEVEL = 80..". None for a blank."""
    if not text:
        return None
    names, equals, value = text.partition("=")
    tags = tuple(split_list(names))
    if not tags or "=" in value or (equals and not value.strip()):
        raise UsageError(f"{quote(text)} is not a cue. Write RAD-HI, RAD-A;RAD-B or LEVEL = 80..")
    return Cue(text, tags, frozenset(map(level_key, tags)), read_target(value.strip()))


def _split_unit(text: str) -> tuple[str, str]:
    """A text's number and its unit; or the whole text and a blank, if it has no such form."""
    match = _NUMBER_AND_UNIT.fullmatch(plain(text).replace("\u2212", "-"))
    return (match[1], match[2] or "") if match else (text, "")


def _make_value(text: str, number: float | None, unit: str) -> Value:
    """A value with its state worked out. "yes" and 1 are one state, as are "no" and 0."""
    state = level_key(text) if number is None else cell_text(number) + level_key(unit)
    return Value(text, FLAG_WORDS.get(state, state), number, unit)


def _read_single_value(text: str) -> Value:
    """Parses one value of a step, such as "closed", "2,5" or "40 %".

    A lone value cannot show which decimal mark is in use, so 1,234 and a number with two marks are
    refused as ambiguous.
    """
    amount, unit = _split_unit(text)
    if not re.fullmatch(_NUMBER, amount):
        return _make_value(text, None, "")
    if re.search(r"[1-9]\d*,\d{3}(?!\d)|[.,].*[.,]", amount):
        raise UsageError(f"{quote(text)} is ambiguous. Use a decimal point, and no other mark.")
    return _make_value(text, float(amount.replace(",", ".")), unit)
