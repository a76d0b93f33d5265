"""Whether a run's log could have shown a deviation, and whether it would make up any."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from hurex.capture.cues import is_unclear
from hurex.capture.entries import Entry
from hurex.capture.expected_path import BEYOND, Course
from hurex.capture.log import Log
from hurex.capture.proposals import Proposal
from hurex.capture.step_matches import Found
from hurex.names import listed
from hurex.tables.times import DAY
from hurex.taxonomy.outcomes import EOO
from hurex.taxonomy.proposals import NOT_REACHED, UNOBSERVED, WDIR, WQTY

_FEWEST_STEPS = 3
_QUICKEST_STEP, _QUICKEST_SHARE = 0.5, 1 / 50
"""No crew needs less: seconds for a step, and a share of the longest time limit."""
_UNIT = "If its times are not in seconds, give time_unit in a mapping."


class _Doubt(NamedTuple):
    reason: str
    """What is said of a run's log, in a few words."""
    notice: str
    """With {} for the runs."""


_EMPTY = _Doubt("it has no action", "The log of {} has no action, so the observer must tell.")
_SET_BACK = _Doubt(
    "its clock goes back",
    "The clock goes back in {}. Correct the times, or sort the rows if they are right.",
)
_SET_FORWARD = _Doubt(
    "its clock may have gone forward",
    "Over an hour passes in the night in {}. If summer time began, correct the times.",
)
_GUESSED_CUE = _Doubt(
    "it has a cue in an unknown state",
    "An unknown state was taken to raise a cue in {}. Name the one that does, as in ALARM = on.",
)
_NO_VALUES = _Doubt(
    "it lacks values that steps ask for",
    "The log of {} lacks values that steps ask for, so a wrong one would not show.",
)
_SHORT = _Doubt(
    "it ends long before the procedure could",
    f"The log of {{}} ends long before the procedure could. {_UNIT}",
)
_LONG = _Doubt("it lasts over a day", f"The log of {{}} lasts over a day. {_UNIT}")
_STOPPED = _Doubt(
    "it ends before the last steps",
    "The last steps are all missing in {}. If a run was stopped early, give its last_step, or "
    "those steps will read as omissions.",
)
_CUT = _Doubt(
    "it ends while a step still had time",
    "The log of {} ends while an omitted step still had time after its cue.",
)
_OVERRUN = _Doubt(
    "it goes on after the last step", "The log shows steps after the last_step of {}. Check it."
)
_UNSTARTED = _Doubt(
    "its start is not given",
    "With no start for {}, time counts from the first entry, so a late step may seem to be in "
    "time.",
)


class Doubts:
    """Gathers them over all runs."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self.of_run: dict[str, list[str]] = {}
        self._runs: dict[_Doubt, list[str]] = {}
        self._valued = Counter[str]()

    def add(
        self,
        record: str,
        course: Course,
        found: list[Found],
        proposals: list[Proposal],
        entries: list[Entry],
    ) -> None:
        """`proposals` are those of the steps."""
        if not entries:
            doubts = [_EMPTY] if course.plan.asking else []
        else:
            doubts = [
                *self._of_clock(record, course),
                *_of_values(course, found, entries),
                *_of_length(course, found, entries),
                *_of_ending(course, proposals, entries[-1].elapsed),
            ]
        for doubt in doubts:
            places = {_SET_BACK: self.log.set_back, _SET_FORWARD: self.log.set_forward}
            where = f"{record} ({places[doubt][record]})" if doubt in places else record
            self._runs.setdefault(doubt, []).append(where)
            self.of_run.setdefault(record, []).append(doubt.reason)
        self._valued.update(
            "wrong" if p.proposed in (WDIR, WQTY) else "right"
            for step, p in zip(course.plan.steps, proposals, strict=True)
            if step.wanted.text and p.first_action is not None
        )

    def _of_clock(self, record: str, course: Course) -> Iterator[_Doubt]:
        if record in self.log.set_back:
            yield _SET_BACK
        if record in self.log.set_forward:
            yield _SET_FORWARD
        limited = (step.within is not None and not step.cue for step in course.plan.steps)
        if record in self.log.unstarted and any(limited):
            yield _UNSTARTED

    def notices(self) -> Iterator[str]:
        for doubt, runs in self._runs.items():
            yield doubt.notice.format(listed(runs, 5))
        if self._valued["wrong"] > max(self._valued["right"], _FEWEST_STEPS):
            yield (
                "Most logged values are not what their steps ask for. If the simulator has other "
                "words for them, translate those under [codes.value] in a mapping."
            )


def _of_values(course: Course, found: list[Found], entries: list[Entry]) -> Iterator[_Doubt]:
    steps = course.plan.steps
    checked = [own.done for step, own in zip(steps, found, strict=True) if step.wanted.text]
    if read := {d for step in steps if step.cue and step.cue.wanted.text for d in step.cue.devices}:
        checked += [entry for entry in entries if entry.device in read]
    if any(entry and not entry.value.text for entry in checked):
        yield _NO_VALUES
    for step, task in zip(steps, course.tasks, strict=True):
        if step.cue and task.cue and not step.cue.wanted.text and is_unclear(task.cue.value):
            yield _GUESSED_CUE
            return


def _of_length(course: Course, found: list[Found], entries: list[Entry]) -> Iterator[_Doubt]:
    done = [step for step, own in zip(course.plan.steps, found, strict=True) if own.done]
    longest = max((step.within for step in done if step.within and not step.cue), default=0)
    least = max(_QUICKEST_STEP * (len(done) - 1), _QUICKEST_SHARE * longest)
    length = entries[-1].elapsed - entries[0].elapsed
    if len(done) >= _FEWEST_STEPS and length < least:
        yield _SHORT
    if length > DAY:
        yield _LONG


def _of_ending(course: Course, proposals: list[Proposal], end: float) -> Iterator[_Doubt]:
    shown = [p.proposed for p in proposals if p.proposed not in (UNOBSERVED, NOT_REACHED)]
    missing = next((n for n, kind in enumerate(reversed(shown)) if kind != EOO), len(shown))
    if missing >= _FEWEST_STEPS or (missing > 1 and 2 * missing >= len(shown)):
        yield _STOPPED
    waiting = (n for n, p in enumerate(proposals) if p.proposed == EOO and p.cue_time is not None)
    if any(end < (course.limit(place) or 0) for place in waiting):
        yield _CUT
    pairs = zip(course.tasks, proposals, strict=True)
    if any(task.excused == BEYOND and p.first_action is not None for task, p in pairs):
        yield _OVERRUN
