"""The options and passes of a review that only an observer can tell.

`capture` proposes their steps as not reached, and marks each row with the parts that it is in. An
outcome for one step shows that its parts took place, which makes their other steps due.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

OF_PASS, OF_OPTION, OF_CHOICE = "pass:", "option:", "choice:"
"""Each begins a mark."""
ALWAYS = "always"
"""The mark of a step that is due whenever its parts are: not optional, and with no cue."""


class Marked(NamedTuple):
    record: str
    marks: Sequence[str]
    decided: bool
    counts: bool

    def of_kind(self, *kinds: str) -> set[tuple[str, str]]:
        return {(self.record, mark) for mark in self.marks if mark.startswith(kinds)}


class Parts(NamedTuple):
    """Places among the rows."""

    due: set[int]
    unanswered: set[int]
    """The first row of each choice of which the reviewer has said nothing."""


def parts_of(rows: Sequence[Marked]) -> Parts:
    happened = {part for row in rows if row.counts for part in row.of_kind(OF_PASS, OF_OPTION)}
    answered = {choice for row in rows if row.decided for choice in row.of_kind(OF_CHOICE)}
    found = Parts(set(), set())
    for place, row in enumerate(rows):
        if ALWAYS in row.marks and row.of_kind(OF_PASS, OF_OPTION) <= happened:
            found.due.add(place)
        if row.of_kind(OF_CHOICE) - answered and row.of_kind(OF_PASS) <= happened:
            found.unanswered.add(place)
            answered |= row.of_kind(OF_CHOICE)
    return found
