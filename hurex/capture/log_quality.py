"""Whether a run's log could have shown a deviation, and whether it would make up any.

`record` is a run's id, and `entries` are its log's lines, with `elapsed` in seconds since its
start. `path.graph.steps`, `path.statuses`, `matches` and `proposals` have one item for each step;
`match.done` is the entry that executed the step, if any. A step's *target* is the value that it
asks for, its *cue* the alarm or reading that makes it due, and `within` its time limit in seconds.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from hurex.capture.entries import Entry
from hurex.capture.expected_path import AFTER_STOP, ExpectedPath
from hurex.capture.log import Log
from hurex.capture.proposals import Proposal
from hurex.capture.step_matches import StepMatch
from hurex.notices import Notice, doubt
from hurex.tables.times import DAY
from hurex.taxonomy.outcomes import EOO
from hurex.taxonomy.proposals import NOT_REACHED, UNOBSERVED, WDIR, WQTY

_FEWEST_STEPS = 3
_QUICKEST_STEP_SECONDS, _QUICKEST_SHARE = 0.5, 1 / 50
"""No crew needs less time for a step, or for a run as a share of its longest time limit."""


class _Defect(NamedTuple):
    """One way in which a log may hide a deviation, or make one up."""

    summary: str
    """A few words, for the run's row in a review."""
    notice: Notice
    """Its text is shown after the names of the runs that have the defect."""


_EMPTY = _Defect(
    "it has no action", doubt("log_empty", "the log has no action, so the observer must tell.")
)
_CLOCK_BACK = _Defect(
    "its clock goes back",
    doubt(
        "log_clock_back",
        "the clock goes back. Correct the times, or sort the rows if they are right.",
    ),
)
_CLOCK_FORWARD = _Defect(
    "its clock may have gone forward",
    doubt(
        "log_clock_forward",
        "over an hour passes in the night. If summer time began, correct the times.",
    ),
)
_NO_START = _Defect(
    "its start is not given",
    doubt(
        "log_without_start",
        "with no start, time counts from the first entry, so a late step may seem to be in time.",
    ),
)
_UNKNOWN_CUE_STATE = _Defect(
    "it has a cue in an unknown state",
    doubt(
        "log_cue_state_unknown",
        "an unknown state was taken to raise a cue. Name the one that does, as in ALARM = on.",
    ),
)
_NO_VALUES = _Defect(
    "it lacks values that steps ask for",
    doubt(
        "log_lacks_values",
        "the log lacks values that steps ask for, so a wrong one would not show.",
    ),
)
_TOO_SHORT = _Defect(
    "it ends long before the procedure could",
    doubt(
        "log_too_short",
        "the log ends long before the procedure could. If its times are not in seconds, give "
        "time_unit in a mapping.",
    ),
)
_TOO_LONG = _Defect(
    "it lasts over a day",
    doubt(
        "log_too_long",
        "the log lasts over a day. If its times are not in seconds, give time_unit in a mapping.",
    ),
)
_ENDS_EARLY = _Defect(
    "it ends before the last steps",
    doubt(
        "log_ends_early",
        "the last steps are all missing. If a run was stopped early, give its last_step, or "
        "those steps will read as omissions.",
    ),
)
_ENDS_BEFORE_DEADLINE = _Defect(
    "it ends while a step still had time",
    doubt(
        "log_ends_before_deadline",
        "the log ends while an omitted step still had time after its cue.",
    ),
)
_PAST_LAST_STEP = _Defect(
    "it goes on after the last step",
    doubt("log_past_last_step", "the log shows steps after the last_step. Check it."),
)


class LogQuality:
    """Gathers the defects of each run's log.

    Attributes:
        summaries_by_run: For each run whose log has defects, a few words on each.
        _wrong_values, _right_values: Over all runs, how many steps that ask for a value were acted
            on with a wrong one (direction or quantity), and how many with any other outcome.
    """

    def __init__(self, log: Log) -> None:
        self.log = log
        self.summaries_by_run: dict[str, list[str]] = {}
        self._runs_by_defect: dict[_Defect, list[str]] = {}
        self._wrong_values = self._right_values = 0

    def add(
        self,
        record: str,
        path: ExpectedPath,
        matches: list[StepMatch],
        proposals: list[Proposal],
        entries: list[Entry],
    ) -> None:
        """Checks the log of one run. `matches` and `proposals` have one item for each step."""
        if entries:
            defects = [
                *self._clock_defects(record, path),
                *_value_defects(path, matches, entries),
                *_length_defects(path, matches, entries),
                *_ending_defects(path, proposals, entries[-1].elapsed),
            ]
        else:
            has_loggable_steps = bool(path.graph.steps_by_device)
            defects = [_EMPTY] if has_loggable_steps else []
        # Both have, by run, the file and row of the jump.
        where_clock_jumps = {
            _CLOCK_BACK: self.log.clock_went_back,
            _CLOCK_FORWARD: self.log.clock_went_forward,
        }
        for defect in defects:
            subject = (
                f"{record} ({where_clock_jumps[defect][record]})"
                if defect in where_clock_jumps
                else record
            )
            self._runs_by_defect.setdefault(defect, []).append(subject)
            self.summaries_by_run.setdefault(record, []).append(defect.summary)
        for step, proposal in zip(path.graph.steps, proposals, strict=True):
            if not step.target.text or proposal.first_action is None:
                continue
            if proposal.proposed in (WDIR, WQTY):
                self._wrong_values += 1
            else:
                self._right_values += 1

    def notices(self) -> Iterator[Notice]:
        """A doubt for each kind of defect, with its runs; and one if most values are wrong."""
        for defect, runs in self._runs_by_defect.items():
            yield defect.notice.about(*runs)
        if self._wrong_values > max(self._right_values, _FEWEST_STEPS):
            yield doubt(
                "log_values_mostly_wrong",
                "Most logged values are not what their steps ask for. If the simulator has other "
                "words for them, translate those under [codes.value] in a mapping.",
            )

    def _clock_defects(self, record: str, path: ExpectedPath) -> Iterator[_Defect]:
        """Finds a clock that jumps, and a missing start where a time limit counts from it."""
        if record in self.log.clock_went_back:
            yield _CLOCK_BACK
        if record in self.log.clock_went_forward:
            yield _CLOCK_FORWARD
        if record in self.log.runs_without_start and any(
            step.within is not None and not step.cue for step in path.graph.steps
        ):
            yield _NO_START


def _value_defects(
    path: ExpectedPath, matches: list[StepMatch], entries: list[Entry]
) -> Iterator[_Defect]:
    """Finds blank values where a step or a cue asks for one, and alarms in unknown states.

    `step.cue` is the cue that a step waits for, and `status.cue` the entry that gave it. A cue that
    names no value is an alarm.
    """
    steps = path.graph.steps
    needing_value = [
        match.done for step, match in zip(steps, matches, strict=True) if step.target.text
    ]
    cues_with_value = [step.cue for step in steps if step.cue and step.cue.target.text]
    if devices_read := {device for cue in cues_with_value for device in cue.devices}:
        needing_value += [entry for entry in entries if entry.device in devices_read]
    if any(entry and not entry.value.text for entry in needing_value):
        yield _NO_VALUES
    alarms = (
        status.cue
        for step, status in zip(steps, path.statuses, strict=True)
        if step.cue and status.cue and not step.cue.target.text
    )
    if not all(alarm.value.is_known_alarm_state for alarm in alarms):
        yield _UNKNOWN_CUE_STATE


def _length_defects(
    path: ExpectedPath, matches: list[StepMatch], entries: list[Entry]
) -> Iterator[_Defect]:
    """Finds a log so short or so long that its times may be in another unit.

    The least plausible length goes by the number of steps done, and by the longest of their time
    limits that count from the run's start.
    """
    done = [step for step, match in zip(path.graph.steps, matches, strict=True) if match.done]
    longest_limit = max((step.within for step in done if step.within and not step.cue), default=0)
    least_plausible = max(_QUICKEST_STEP_SECONDS * (len(done) - 1), _QUICKEST_SHARE * longest_limit)
    length = entries[-1].elapsed - entries[0].elapsed
    if len(done) >= _FEWEST_STEPS and length < least_plausible:
        yield _TOO_SHORT
    if length > DAY:
        yield _TOO_LONG


def _ending_defects(
    path: ExpectedPath, proposals: list[Proposal], end_of_log: float
) -> Iterator[_Defect]:
    """Finds a log that ends before the run did, or goes on after the run's last step.

    A log seems to end early if its last `_FEWEST_STEPS` judged steps are all omitted, or its last
    two if those are half of the steps or more. `end_of_log` is the time of its last entry.
    """
    outcomes = [p.proposed for p in proposals if p.proposed not in (UNOBSERVED, NOT_REACHED)]
    omitted_at_end = len(list(takewhile(lambda outcome: outcome == EOO, reversed(outcomes))))
    if omitted_at_end >= _FEWEST_STEPS or omitted_at_end >= max(2, len(outcomes) / 2):
        yield _ENDS_EARLY
    omitted_after_cue = (
        index for index, p in enumerate(proposals) if p.proposed == EOO and p.cue_time is not None
    )
    if any(end_of_log < (path.deadline(index) or 0) for index in omitted_after_cue):
        yield _ENDS_BEFORE_DEADLINE
    if any(
        status.not_due_because == AFTER_STOP and proposal.first_action is not None
        for status, proposal in zip(path.statuses, proposals, strict=True)
    ):
        yield _PAST_LAST_STEP
