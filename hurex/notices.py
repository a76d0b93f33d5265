"""What to know when reading a result. Each notice has a code, a severity and its values.

A notice's "subjects" are the names of the events, cells or files that it is about. Its text begins
with them, as in "E1, E2: there are few crews".
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Set
from enum import StrEnum
from typing import Any, Self

from hurex.messages import Message

_MOST_SUBJECTS, _MOST_IN_DOUBT = 6, 40


class Severity(StrEnum):
    """In the order in which notices are shown."""

    DOUBT = "doubt"
    """It changes how a figure may be used. It goes into every file that has the figure."""
    NOTE = "note"
    """hurex did something that the user may not expect, such as leaving rows out."""
    ROUTINE = "routine"
    """It holds for most results of its kind. It is shown only when asked for."""


class Notice(Message):
    """A notice is its text, so it can be printed and searched. Make one with the functions below.

    Attributes:
        code: Its kind, such as "prior_conflict". The wording may change, and this stays.
        severity: "doubt", "note" or "routine".
        values: The figures and names in its text.
        subjects: The events or cells that it is about. With none, it is about the whole result.
        message: Its text without the subjects.
    """

    code: str
    severity: Severity
    subjects: tuple[str, ...]
    message: Message

    def __new__(
        cls, code: str, severity: Severity, message: Message, subjects: Sequence[str] = ()
    ) -> Self:
        """The message, after the names of any subjects."""
        template, values = message.template, dict(message.values)
        if subjects:
            template, values["subjects"] = "{subjects}: " + template, _named(subjects, severity)
        notice = super().__new__(cls, template, **values)
        notice.code, notice.severity, notice.message = code, severity, message
        notice.subjects = tuple(subjects)
        return notice

    def about(self, *subjects: str) -> Notice:
        """Returns the notice with these subjects in front of its whole text.

        A notice that had subjects keeps them in its message: "new: old: the message".
        """
        message = self.message
        if self.subjects:
            message = Message("{within}", **{**message.values, "within": self})
        return Notice(self.code, self.severity, message, subjects)


def _named(subjects: Sequence[str], severity: Severity) -> str:
    """Lists the subjects for the start of a notice, cut short with "and 3 more".

    A doubt lists more of them than other notices do.
    """
    separator = "; " if any("," in each for each in subjects) else ", "
    shown = subjects[: _MOST_IN_DOUBT if severity == Severity.DOUBT else _MOST_SUBJECTS]
    rest = len(subjects) - len(shown)
    return separator.join(shown) + (f" and {rest:,} more" if rest else "")


def doubt(code: str, template: str, /, **values: Any) -> Notice:
    """A notice that changes how a figure may be used. `messages` explains the template."""
    return Notice(code, Severity.DOUBT, Message(template, **values))


def note(code: str, template: str, /, **values: Any) -> Notice:
    """A notice of something that the user may not expect."""
    return Notice(code, Severity.NOTE, Message(template, **values))


def routine(code: str, template: str, /, **values: Any) -> Notice:
    """A remark that holds for most results of its kind."""
    return Notice(code, Severity.ROUTINE, Message(template, **values))


SYNTHETIC = doubt(
    "synthetic", "SYNTHETIC DATA: this result draws on generated records, not on real crews."
)


def without_subjects(notice: Notice) -> Notice:
    """Returns the notice without its subjects, for showing beside the row that it is about."""
    return Notice(notice.code, notice.severity, notice.message)


def holding_for(notices: Iterable[Notice], subject: str, subjects: Set[str]) -> list[Notice]:
    """Selects the notices that apply to `subject`, which is one of all the `subjects`.

    For example, `subjects` are the events of an export. A notice that names `subject` is returned
    without its list of names. One that names none of `subjects`, such as one about a source file,
    applies to all, and is returned as it is.
    """
    return [
        without_subjects(notice) if subject in notice.subjects else notice
        for notice in notices
        if subject in notice.subjects or subjects.isdisjoint(notice.subjects)
    ]


def labelled(notice: Notice) -> str:
    """Returns the notice after "Caution: " or "Note: ", for plain text, which has no colour."""
    if notice == SYNTHETIC:
        return notice
    return ("Caution: " if notice.severity == Severity.DOUBT else "Note: ") + notice


def arranged(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Doubts first, and each text once, with all the subjects that it was said of."""
    alike: dict[str, list[Notice]] = {}
    for notice in notices:
        alike.setdefault(notice.message, []).append(notice)
    order = list(Severity)
    return tuple(sorted(map(_merged, alike.values()), key=lambda n: order.index(n.severity)))


def _merged(alike: list[Notice]) -> Notice:
    """Merges notices with the same message into one that has all their subjects.

    If any of them has no subjects, it is about the whole result, and so is the merged notice.
    """
    first = alike[0]
    all_have_subjects = all(each.subjects for each in alike)
    subjects = dict.fromkeys(name for each in alike for name in each.subjects)
    return Notice(
        first.code, first.severity, first.message, list(subjects) if all_have_subjects else []
    )
