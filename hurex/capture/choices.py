"""Which option of each choice a run may have taken."""

from __future__ import annotations

import math
from typing import NamedTuple

from hurex.capture.entries import Entry
from hurex.capture.expected_path import BEYOND, Course
from hurex.capture.plan import bits
from hurex.capture.procedures import Step

Option = list[int]
"""Its steps' places."""


class Choice(NamedTuple):
    options: list[Option]
    possible: list[Option]
    """The likeliest first. With none, each option waits for a cue that never came."""
    unknown: bool = False
    """Only an observer can tell."""
    assumed: bool = False
    """The log shows none of them."""


def choices_in(
    course: Course, entries: list[Entry], repeated: set[tuple[str, str]], stops: set[Step]
) -> list[Choice]:
    """`course` has every option. `repeated` are the choices in loops, by procedure and name, and
    `stops` the steps at which the run was stopped."""
    found: dict[tuple[str, str, int], dict[str, Option]] = {}
    for place, (step, task) in enumerate(zip(course.plan.steps, course.tasks, strict=True)):
        if step.choice:
            number = task.loop_pass if (step.procedure, step.choice) in repeated else 0
            by_name = found.setdefault((step.procedure, step.choice, number), {})
            by_name.setdefault(step.option, []).append(place)
    shown = _shown(course, entries) if found else {}
    begun = _begun(course, entries) if any(s.cue and s.choice for s in course.plan.steps) else {}
    choices = []
    for options in (list(each.values()) for each in found.values()):
        beyond = [course.tasks[place].excused == BEYOND for option in options for place in option]
        stopped_in = [o for o in options if any(course.plan.steps[p] in stops for p in o)]
        if all(beyond):
            continue
        if stopped_in and any(beyond):
            choices.append(Choice(options, stopped_in))
        elif entries:
            choices.append(_judged(course, options, shown, _left(course, options, begun)))
        else:
            choices.append(Choice(options, [], unknown=True))
    return choices


def _shown(course: Course, entries: list[Entry]) -> dict[int, float]:
    """For the steps that an entry could belong to: 1 if one would do it, and else ½."""
    steps, shown = course.plan.steps, dict[int, float]()
    of_options = {device for step in steps if step.choice for device in step.devices}
    for entry in entries:
        for place in course.mistaken_for(entry):
            shown.setdefault(place, 0.5)
        for place in course.asking(entry) if entry.device in of_options else ():
            right = steps[place].wanted.is_met_by(entry.value)
            shown[place] = 1 if right else shown.get(place, 0.5)
    return shown


def _begun(course: Course, entries: list[Entry]) -> dict[int, float]:
    """The first time of each step whose device is its own."""
    found = {place: e.elapsed for e in reversed(entries) for place in course.asking(e)}
    return {place: time for place, time in found.items() if course.plan.exclusive[place]}


def _left(course: Course, options: list[Option], begun: dict[int, float]) -> float:
    own, ancestors = bits(place for option in options for place in option), course.plan.ancestors
    later = (
        time for place, time in begun.items() if ancestors[place] & own and not own >> place & 1
    )
    return min(later, default=math.inf)


def _judged(course: Course, options: list[Option], shown: dict[int, float], left: float) -> Choice:
    """`left` is when the crew went on from the choice."""
    steps = course.plan.steps

    def evidence(option: Option) -> float:
        return sum(shown.get(place, 0) for place in option)

    # An option that begins with a cue is the one to take if that came.
    possible = [
        o
        for o in options
        if (cue := course.tasks[o[0]].cue) and (cue.elapsed <= left or evidence(o))
    ]
    called_for = bool(possible)
    # Without it, only the rest of such an option can be rightly done.
    possible = possible or [
        o for o in options if not steps[o[0]].cue or (evidence(o) and o[0] not in shown)
    ]
    unlogged = [o for o in possible if not any(steps[p].is_required for p in o) and not evidence(o)]
    if seen := sorted(filter(evidence, possible), key=evidence, reverse=True):
        # An entry that another step may own is no proof, so the others stay possible.
        certain = any(course.plan.exclusive[p] and shown.get(p) == 1 for p in seen[0])
        rest = [] if certain else [*unlogged, *(o for o in possible if o not in (*seen, *unlogged))]
        return Choice(options, [*seen, *rest])
    if len(unlogged) > 1:
        return Choice(options, unlogged, unknown=True)
    assumed = len(possible) > 1 and not (unlogged or called_for)
    return Choice(options, unlogged or possible[:1], assumed=assumed)
