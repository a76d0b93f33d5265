"""The options, passes and cues of a review that only an observer can tell.

`capture` proposes their steps as not reached, and marks each row with the parts that it is in. An
outcome for one step shows that its parts took place, which makes their other steps due.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

OF_PASS, OF_OPTION, OF_CUE, OF_CHOICE = "pass:", "option:", "cue:", "choice:"
OF_LOGGED_CHOICE = "logged:"
"""Each begins a mark. The last is for a choice whose option `capture` has proposed."""
ALWAYS = "always"
"""The mark of a step that is due whenever its parts are, not being optional."""
BEGUN = "begun"
"""The mark of a row whose pass an observer saw begin."""
_PARTS = OF_PASS, OF_OPTION, OF_CUE
_NO_OPTION = (
    'give an outcome to a step of the option that was taken, or "no opportunity" if none was due.'
)
_TWO_OPTIONS = (
    "another option of its choice has an outcome too, and only one can be due. Clear one, and "
    "add a row for any act that strayed into it."
)
_CORRECTED = (
    "you count another option of its choice than the proposed one. Give this step its outcome, "
    'or "no opportunity".'
)


class Marked(NamedTuple):
    record: str
    marks: Sequence[str]
    proposed_due: bool
    decided: bool
    counts: bool
    cued: bool
    """It has a time for its cue."""
    watched: bool

    def of_kind(self, *kinds: str) -> set[tuple[str, str]]:
        return {(self.record, mark) for mark in self.marks if mark.startswith(kinds)}


class Parts(NamedTuple):
    """By place among the rows."""

    due: set[int]
    doubts: dict[int, str]


def parts_of(rows: Sequence[Marked]) -> Parts:
    happened = {part for row in rows if row.counts for part in row.of_kind(*_PARTS)}
    happened |= {part for row in rows if row.cued for part in row.of_kind(OF_CUE, OF_PASS)}
    happened |= {part for row in rows if BEGUN in row.marks for part in row.of_kind(OF_PASS)}
    due = {
        n for n, row in enumerate(rows) if ALWAYS in row.marks and row.of_kind(*_PARTS) <= happened
    }
    return Parts(due, dict([*_of_open_choices(rows, happened), *_of_logged_choices(rows)]))


def _of_open_choices(
    rows: Sequence[Marked], happened: set[tuple[str, str]]
) -> Iterator[tuple[int, str]]:
    answered = {choice for row in rows if row.decided for choice in row.of_kind(OF_CHOICE)}
    taken: dict[tuple[str, str], set[tuple[str, str]]] = {}
    for place, row in enumerate(rows):
        for choice in row.of_kind(OF_CHOICE):
            if row.counts and taken.setdefault(choice, row.of_kind(OF_OPTION)) != row.of_kind(
                OF_OPTION
            ):
                yield place, _TWO_OPTIONS
            elif row.watched and choice not in answered and row.of_kind(OF_PASS) <= happened:
                answered.add(choice)
                yield place, _NO_OPTION


def _of_logged_choices(rows: Sequence[Marked]) -> Iterator[tuple[int, str]]:
    """Once the reviewer has changed the option, a blank no longer means what was proposed."""
    rejected, preferred = set(), set()
    for row in rows:
        if row.proposed_due and row.decided and not row.counts:
            rejected |= row.of_kind(OF_LOGGED_CHOICE)
        elif row.counts and not row.proposed_due:
            preferred |= row.of_kind(OF_LOGGED_CHOICE)
    for place, row in enumerate(rows):
        if not row.decided and row.of_kind(OF_LOGGED_CHOICE) & rejected & preferred:
            yield place, _CORRECTED
