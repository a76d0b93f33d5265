"""What a step asks of a device, and whether a logged value meets that."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from hurex.capture.sources import split_list
from hurex.errors import UsageError
from hurex.names import level_key, plain, quote
from hurex.taxonomy.attributes import FLAG_WORDS

_NUMBER = r"[+-]?\d+(?:[.,]\d+)?"
_UNIT = r"(?: ?[^\d\s.,;:-][^\d;]*)?"
_RANGE = re.compile(rf"(?:({_NUMBER}){_UNIT})? ?\.\. ?(?:({_NUMBER}){_UNIT})?")
_OTHER_RANGE = re.compile(rf"{_NUMBER} ?(-|–|~|…|to) ?{_NUMBER}{_UNIT}|[<>≤≥]=? ?{_NUMBER}{_UNIT}")
_WITH_UNIT = re.compile(rf"({_NUMBER}){_UNIT}")


class Value(NamedTuple):
    """As a log gives it. Values with the same `state` are the same."""

    text: str
    state: str
    number: float | None


def value_of(text: str, number: float | None = None) -> Value:
    """`number` is the text's, if the rest of its column has settled that."""
    if number is None and (match := _WITH_UNIT.fullmatch(text)):
        number = float(match[1].replace(",", "."))
        state = repr(number) if match[1] == text else level_key(text)
    else:
        state = level_key(text) if number is None else repr(number)
    flag = FLAG_WORDS.get(state.removesuffix(".0"))
    return Value(text, flag or state, number)


@dataclass(frozen=True)
class Wanted:
    """Some states, or a range; with neither, any value will do."""

    text: str = ""
    states: frozenset[str] = frozenset()
    limits: tuple[float, float] | None = None

    def is_met_by(self, value: Value) -> bool:
        """A log that does not give the value cannot show it to be wrong."""
        if not (self.text and value.text):
            return True
        if self.limits is None:
            return value.state in self.states
        low, high = self.limits
        return value.number is not None and low <= value.number <= high


def read_wanted(text: str) -> Wanted:
    """From "closed", "auto;standby", "40..60" or "..60"."""
    typed = plain(text).replace("\u2212", "-")
    if ".." not in typed and not _OTHER_RANGE.fullmatch(typed):
        return Wanted(text, frozenset(value_of(each).state for each in split_list(typed)))
    match = _RANGE.fullmatch(typed)
    if not (match and any(match.groups())):
        raise UsageError(f"{quote(text)} is not a range. Write 40..60, or 40.. or ..60.")
    if re.search(r"[1-9]\d*,\d{3}(?!\d)", typed):
        raise UsageError(f"{quote(text)} is ambiguous. Use a decimal point, and no other mark.")
    low = float(match[1].replace(",", ".")) if match[1] else -math.inf
    high = float(match[2].replace(",", ".")) if match[2] else math.inf
    if low > high:
        raise UsageError(f"{quote(text)} runs backwards. Put the lower limit first.")
    return Wanted(text, limits=(low, high))
