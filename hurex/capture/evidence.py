"""The words in which a proposal cites the log."""

from __future__ import annotations

import re

from hurex.capture.entries import Entry
from hurex.capture.expected_path import BEYOND, CUE, NO_CUE, NOT_TAKEN, OPTION, PASS, Course
from hurex.capture.step_matches import Found
from hurex.tables.times import clock_text

_PLACE = re.compile(r" \[.*?, row \d+\]")
_MOST_CITED = 3


def without_places(evidence: str) -> str:
    """What happened, which stays the same when a log is renamed or grows."""
    return _PLACE.sub("", evidence)


def when(entry: Entry) -> str:
    return f"at {clock_text(entry.elapsed)} [{entry.file}, row {entry.row}]"


def cited(entry: Entry) -> str:
    value = f" = {entry.value.text}" if entry.value.text else ""
    return f"{entry.tag}{value} {when(entry)}"


def several(entries: list[Entry]) -> str:
    more = len(entries) - _MOST_CITED
    return ", ".join(map(cited, entries[:_MOST_CITED])) + (f" and {more} more" if more > 0 else "")


def named(course: Course, place: int) -> str:
    number = course.tasks[place].loop_pass
    return f"step {course.plan.steps[place].name}" + (f" of pass {number}" if number else "")


def not_due(course: Course, place: int, done: Entry | None) -> str:
    step, task = course.plan.steps[place], course.tasks[place]
    if task.excused == BEYOND:
        return "after the run's last step" + (f", though the log has {cited(done)}" if done else "")
    if task.excused == NOT_TAKEN:
        return f"the option {step.option} of {step.choice} was not taken"
    cue = step.cue.text if step.cue else f"of the option {step.option}"
    if task.excused == NO_CUE:
        return f"the cue {cue} never came"
    conditions = {
        PASS: f"pass {task.loop_pass} of {step.loop} began",
        OPTION: f"the option {step.option} of {step.choice} was taken",
        CUE: f"the cue {cue} came",
    }
    return f"give an outcome if {' and '.join(conditions[each] for each in task.unknown)}"


def unasked(course: Course, found: list[Found], entry: Entry) -> str:
    """Why an action is no step's."""
    steps = course.plan.steps
    own = [place for place, step in enumerate(steps) if entry.device in step.devices]
    if not own:
        elsewhere = entry.device in course.plan.known.groups
        return "which belongs to another procedure" if elsewhere else "which no step asks for"
    met = [place for place in own if steps[place].wanted.is_met_by(entry.value)]
    for place in (place for place in met if course.sees(place, entry)):
        step, excused = steps[place], course.tasks[place].excused
        if excused == NOT_TAKEN:
            return f"which is step {step.name} of the option {step.option}, not taken"
        if excused == NO_CUE:
            return f"which step {step.name} asks for only on a cue that never came"
    times = {
        p: done.elapsed for p in own if (done := found[p].done) and done.elapsed <= entry.elapsed
    }
    if times and (latest := max(times, key=times.__getitem__)) not in met:
        return f"which undoes {named(course, latest)}"
    if met:
        return f"which step {steps[met[0]].name} asks for at another time"
    return f"though step {steps[own[0]].name} asks for {steps[own[0]].expected}"
