"""What a step asks of a device, and whether a logged value meets that."""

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
_AMOUNT = re.compile(rf"({_NUMBER})(?: ?({_UNIT}))?")
_OTHER_RANGE = re.compile(rf"{_NUMBER} ?(-|–|~|…|to) ?{_NUMBER}.*|[<>≤≥]=? ?{_NUMBER}.*")


class Value(NamedTuple):
    """Values with the same `state` are the same."""

    text: str
    state: str
    number: float | None = None
    unit: str = ""

    def equals(self, other: Value) -> bool:
        """A number without a unit equals that number with one."""
        if self.number is not None and not (self.unit and other.unit):
            return self.number == other.number or self.state == other.state
        return self.state == other.state


def _parts(text: str) -> tuple[str, str]:
    """Its number and its unit; or the whole text, if it has no such form."""
    match = _AMOUNT.fullmatch(plain(text).replace("\u2212", "-"))
    return (match[1], match[2] or "") if match else (text, "")


def _value(text: str, number: float | None, unit: str) -> Value:
    state = level_key(text) if number is None else cell_text(number) + level_key(unit)
    return Value(text, FLAG_WORDS.get(state, state), number, unit)


def read_values(column: Column, decimal: str | None) -> tuple[list[Value], dict[int, str]]:
    """For each of a log's distinct texts, its value; and the faults of those that have none."""
    parts = [_parts(text) for text in column.texts]
    amounts = pa.array([amount for amount, _ in parts], pa.string())
    numbers = read_numbers(replace(column, values=amounts), decimal)
    values = [
        Value("", "") if is_missing(text) else _value(text, numbers.values.get(code), unit)
        for code, (text, (_, unit)) in enumerate(zip(column.texts, parts, strict=True))
    ]
    return values, numbers.unclear


@dataclass(frozen=True)
class Wanted:
    """Some states, or a range; with neither, any value will do."""

    text: str = ""
    states: tuple[Value, ...] = ()
    limits: tuple[float, float] | None = None

    @property
    def is_quantity(self) -> bool:
        """0 and 1 are taken for the two positions of a switch."""
        return bool(self.limits) or any(each.number not in (None, 0, 1) for each in self.states)

    def is_met_by(self, value: Value) -> bool:
        """A log that does not give the value cannot show it to be wrong."""
        if not (self.text and value.text):
            return True
        if self.limits is None:
            return any(map(value.equals, self.states))
        low, high = self.limits
        return value.number is not None and low <= value.number <= high


def _typed(text: str) -> Value:
    """One value in a step, which has no column of its like to settle the decimal mark."""
    amount, unit = _parts(text)
    if not re.fullmatch(_NUMBER, amount):
        return _value(text, None, "")
    if re.search(r"[1-9]\d*,\d{3}(?!\d)|[.,].*[.,]", amount):
        raise UsageError(f"{quote(text)} is ambiguous. Use a decimal point, and no other mark.")
    return _value(text, float(amount.replace(",", ".")), unit)


def read_wanted(text: str) -> Wanted:
    """From "closed", "auto;standby", "40..60" or "..60"."""
    typed = plain(text).replace("\u2212", "-")
    if ".." not in typed and not _OTHER_RANGE.fullmatch(typed):
        return Wanted(text, tuple(map(_typed, split_list(typed))))
    ends = [end.strip() for end in typed.split("..")]
    fault = UsageError(f"{quote(text)} is not a range. Write 40..60, or 40.. or ..60.")
    if len(ends) != 2 or not any(ends) or "..." in typed:
        raise fault
    low, high = (
        _typed(end).number if end else open_end
        for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if low is None or high is None:
        raise fault
    if low > high:
        raise UsageError(f"{quote(text)} runs backwards. Put the lower limit first.")
    return Wanted(text, limits=(low, high))
