"""Which step each entry of a run belongs to.

A step whose device no other step asks for, and that is always logged at its value, is done at its
first entry. Those steps are the anchors. The other entries can be read in several ways, and
`readings` finds the way that needs the fewest deviations.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple, cast

from hurex.capture import costs
from hurex.capture.candidate_alignments import Scene, best_reading
from hurex.capture.entries import Entry
from hurex.capture.expected_path import Course
from hurex.capture.plan import Plan, Times
from hurex.capture.step_matches import Found, look_again

_AT_ONCE = 60
"""Seconds within which an unguided action and its repeat are one act."""


class Alignment(NamedTuple):
    found: list[Found]
    unguided: list[Entry]

    def misplaced(self, course: Course) -> dict[int, int]:
        """A step that was put right later is a wrong action, and not also one out of order."""
        placed = (each.first_set if each.wrong else each.done for each in self.found)
        times = [
            e.elapsed if e and due else None for e, due in zip(placed, course.due, strict=True)
        ]
        return out_of_order(course.plan, times)

    def cost(self, course: Course) -> float:
        """Of its deviations. Steps are out of order in pairs, so each has half."""
        total = (
            costs.UNGUIDED * len(self.unguided) + costs.MISPLACED * len(self.misplaced(course)) / 2
        )
        for step, own, due in zip(course.plan.steps, self.found, course.due, strict=True):
            if own.wrong or own.early:
                total += costs.WRONG
            elif due and step.is_required and not own.done:
                total += costs.OMITTED
        return total


def align(course: Course, entries: list[Entry]) -> Alignment:
    """`entries` are the crew's actions, without the cues."""
    plan, due = course.plan, course.due
    found = [Found() for _ in plan.steps]
    rest = _anchor(course, entries, found)
    if not rest:
        return Alignment(found, look_again(course, found, [], entries))
    anchors = [
        f.done.elapsed if f.done and own else None for f, own in zip(found, due, strict=True)
    ]
    anchored = [each.done is not None for each in found]
    opens, closes = _windows(plan, anchors)
    opens = [
        max(at, t.cue.elapsed) if t.cue else at for at, t in zip(opens, course.tasks, strict=True)
    ]
    doubles = {
        entry
        for before, entry in itertools.pairwise(entries)
        if entry.device == before.device and entry.value.state == before.value.state
    }
    scene = Scene(course, anchored, opens=opens, closes=closes, doubles=doubles)
    choices = best_reading(scene, rest)
    for choice in choices:
        if choice.right:
            found[choice.step].done = rest[choice.entry]
        else:
            found[choice.step].wrong.append(rest[choice.entry])
    used = {choice.entry for choice in choices}
    free = [entry for place, entry in enumerate(rest) if place not in used]
    free = [entry for entry in free if not _repeat(course, found, entry)]
    for right in (True, False):
        free = [entry for entry in free if not _stray(scene, found, entry, right)]
    free = [entry for entry in free if entry not in course.moving]
    free = look_again(course, found, free, entries)
    return Alignment(found, _unguided(scene, found, free, entries))


def _anchor(course: Course, entries: list[Entry], found: list[Found]) -> list[Entry]:
    """Settles the steps that leave no doubt, and returns the other entries."""
    plan, due, own = course.plan, course.due, dict[int, list[Entry]]()
    for entry in entries:
        for place in course.asking(entry)[:1]:
            if plan.exclusive[place]:
                own.setdefault(place, []).append(entry)
    settled: set[int] = set()
    for place, (first, *repeats) in own.items():
        # A look-alike's entry may have been meant for another step, if its own can spare it.
        spare = repeats or plan.steps[place].optional or not due[place]
        doubtful = spare and any(map(course.mistaken_for, own[place]))
        if not doubtful and all(plan.steps[place].wanted.is_met_by(e.value) for e in own[place]):
            found[place].done, found[place].repeats = first, repeats
            settled.update(map(id, own[place]))
    return [entry for entry in entries if id(entry) not in settled]


def out_of_order(plan: Plan, times: Times) -> dict[int, int]:
    """Both steps of every broken `after`, each with the step that shows it best."""
    found = {}
    for place, other in enumerate(plan.last_prerequisites(times)):
        if _is_before(times, place, other):
            found[place] = cast(int, other)
    for place, other in enumerate(plan.first_successors(times) if found else ()):
        if _is_before(times, other, place):
            found.setdefault(place, cast(int, other))
    return found


def _is_before(times: Times, one: int | None, other: int | None) -> bool:
    """Entries with the same time are in no order."""
    if one is None or other is None:
        return False
    first, second = times[one], times[other]
    return first is not None and second is not None and first < second


def _windows(plan: Plan, anchors: Times) -> tuple[list[float], list[float]]:
    """From when to when each step can be done in order."""
    # Of two anchors out of order either may be the misplaced one, so both get the benefit.
    early, late = list(anchors), list(anchors)
    for place, other in out_of_order(plan, anchors).items():
        both = [cast(float, anchors[each]) for each in (place, other)]
        early[place], late[place] = min(both), max(both)

    def at(times: Times, place: int | None, otherwise: float) -> float:
        return otherwise if place is None else cast(float, times[place])

    opens = [at(early, place, -math.inf) for place in plan.last_prerequisites(early)]
    closes = [at(late, place, math.inf) for place in plan.first_successors(late)]
    # An anchor can have had a wrong attempt only before it was done.
    closes = [c if time is None else min(c, time) for c, time in zip(closes, anchors, strict=True)]
    return opens, closes


def _repeat(course: Course, found: list[Found], entry: Entry) -> bool:
    """Takes an entry that only does what its device's latest step did, or was to do again."""
    plan = course.plan
    for place in course.asking(entry):
        own = found[place]
        overshot = own.done and own.wrong and entry.elapsed <= own.wrong[0].elapsed
        if overshot and plan.exclusive[place] and plan.steps[place].wanted.is_met_by(entry.value):
            own.repeats.append(entry)
            return True
    earlier = {
        place: done.elapsed
        for place in course.asking(entry)
        if (done := found[place].done) and done.elapsed <= entry.elapsed
    }
    if not earlier:
        return False
    latest = max(reversed(earlier), key=earlier.__getitem__)
    if plan.steps[latest].wanted.is_met_by(entry.value):
        found[latest].repeats.append(entry)
        return True
    return False


def _stray(scene: Scene, found: list[Found], entry: Entry, right: bool) -> bool:
    """Gives an entry, however far out of order, to a step that would otherwise be omitted."""
    course = scene.course
    open_steps = [
        place
        for place in (*course.asking(entry), *course.mistaken_for(entry))
        if not found[place].done and scene.fits(place, entry) == right
        if right or (scene.required >> place & 1 and not found[place].wrong)
    ]
    if not open_steps:
        return False
    nearest = min(open_steps, key=lambda place: scene.distance(place, entry.elapsed))
    if right:
        found[nearest].done = entry
    else:
        found[nearest].wrong.append(entry)
    return True


def _unguided(
    scene: Scene, found: list[Found], free: list[Entry], entries: list[Entry]
) -> list[Entry]:
    """Putting a wrong device back is no further act, and neither is pressing a key twice."""
    if not free:
        return []
    mistakes = {
        entry: place
        for place, each in enumerate(found)
        for entry in each.wrong
        if entry.device not in scene.plan.devices[place]
    }
    loose, unguided = set(free), list[Entry]()
    previous: dict[str, Entry] = {}
    for entry in entries:
        last, previous[entry.device] = previous.get(entry.device), entry
        if entry not in loose:
            continue
        if last in mistakes and last.value.state != entry.value.state:
            found[mistakes[last]].wrong.append(entry)
        elif (
            last not in loose
            or entry not in scene.doubles
            or entry.elapsed > last.elapsed + _AT_ONCE
        ):
            unguided.append(entry)
    return unguided
