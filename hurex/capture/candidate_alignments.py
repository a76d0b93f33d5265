"""The reading of a run's doubtful entries that needs the fewest deviations.

This is an alignment as in conformance checking, by a beam search through the entries in time. A set
of steps is a number with a bit for each.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from hurex.capture.costs import (
    BEYOND_LAST_STEP,
    LATE_REPEAT,
    MISPLACED,
    OMITTED,
    PAST_LIMIT,
    RETRY,
    UNGUIDED,
    WRONG,
    WRONG_AGAIN,
)
from hurex.capture.entries import Entry
from hurex.capture.expected_path import Course
from hurex.capture.plan import Plan, bits

_LONG, _LOOK_AHEAD = 3600, 10
_DELAY = 1e-9
"""For each entry that passes, so that a step takes the first one that will do."""
_NARROW, _WIDE, _MOST_READINGS = 0.4, 3.0, 500


@dataclass(frozen=True, eq=False)
class Scene:
    """What is known of a run before its doubtful entries are read."""

    course: Course
    anchored: Sequence[bool]
    opens: Sequence[float]
    closes: Sequence[float]
    doubles: Collection[Entry]
    """The entries that are the same as the one just before them in the log."""

    @cached_property
    def plan(self) -> Plan:
        return self.course.plan

    @cached_property
    def due(self) -> Sequence[bool]:
        return self.course.due

    @cached_property
    def required(self) -> int:
        """The steps that will be omitted unless an entry is found for them."""
        return bits(
            place
            for place, step in enumerate(self.plan.steps)
            if self.due[place] and step.is_required and not self.anchored[place]
        )

    def fits(self, place: int, entry: Entry) -> bool:
        asked = entry.device in self.plan.devices[place]
        return asked and self.plan.steps[place].wanted.is_met_by(entry.value)

    def distance(self, place: int, elapsed: float) -> float:
        """How far a moment lies outside a step's window."""
        return max(self.opens[place] - elapsed, elapsed - self.closes[place], 0)


class Choice(NamedTuple):
    entry: int
    step: int
    right: bool
    earlier: Choice | None


class _Reading(NamedTuple):
    cost: float
    """So far, without omissions."""
    done: int = 0
    tried: int = 0
    """Done wrongly."""
    passed: int = 0
    """Prerequisites of a step that was done or tried."""
    last: Choice | None = None


class _Options(NamedTuple):
    """What one entry could be."""

    right: dict[int, bool]
    """The steps that it would do, and whether the anchors allow each at that time."""
    unchanged: dict[int, bool]
    """Those of `right` that the device's last entry has not undone, and whether it was timely."""
    wrong: dict[int, float]
    """The steps that it could be a wrong try at, with a small cost that breaks ties."""
    doubled: bool
    """The entry before it was the same, or the control is still on its way."""
    late: Collection[int]
    """Those of `right` for which it comes too long after their cue."""

    @property
    def steps(self) -> int:
        return bits([*self.right, *self.wrong])


def _doubt(scene: Scene, place: int, entries: list[Entry], number: int) -> float:
    """A wrong try is likeliest at the device's own step, one that is due, and one done soon."""
    entry, ahead = entries[number], entries[number + 1 : number + _LOOK_AHEAD]
    done = next((e.elapsed for e in ahead if scene.fits(place, e)), scene.closes[place])
    wait = min(done - entry.elapsed, _LONG) / _LONG
    other_device = 0 if entry.device in scene.plan.devices[place] else 0.015
    return 0.01 * wait + other_device + (0.02 if scene.plan.steps[place].optional else 0)


def _options(scene: Scene, entries: list[Entry], number: int, on_device: Entry | None) -> _Options:
    """`on_device` is the previous entry of the same device."""
    entry = entries[number]
    course, right, wrong = scene.course, {}, {}
    moving = bool(course.moving) and entry in course.moving
    for place in (*course.asking(entry), *course.mistaken_for(entry)):
        timely = not scene.distance(place, entry.elapsed)
        if scene.fits(place, entry):
            right[place] = timely
        elif timely and scene.due[place] and not moving:
            wrong[place] = _doubt(scene, place, entries, number)
    same = entry in scene.doubles
    unchanged = dict.fromkeys(right, True)
    if on_device:
        unchanged = {
            place: same or not scene.distance(place, on_device.elapsed)
            for place in right
            if scene.fits(place, on_device)
        }
    cued = (place for place in right if course.tasks[place].cue)
    late = [p for p in cued if (limit := course.limit(p)) is not None and entry.elapsed > limit]
    return _Options(right, unchanged, wrong, doubled=moving or (same and not right), late=late)


def _continued(
    scene: Scene, so_far: _Reading, number: int, options: _Options
) -> Iterator[_Reading]:
    """Each way of reading one more entry."""
    cost, done, tried, passed, last = so_far
    ancestors = scene.plan.ancestors
    in_order = {p: timely and not passed >> p & 1 for p, timely in options.right.items()}
    repeated = [place for place in options.unchanged if done >> place & 1]
    retry = options.doubled or any(in_order[p] and options.unchanged[p] for p in repeated)
    yield so_far._replace(cost=cost + (RETRY if retry else LATE_REPEAT if repeated else UNGUIDED))
    cost += number * _DELAY
    for place, allowed in in_order.items():
        allowed |= bool(tried >> place & 1)
        if done >> place & 1 or (retry and not allowed):
            continue
        more = BEYOND_LAST_STEP if not scene.due[place] else 0 if allowed else MISPLACED
        if place in options.late:
            more += PAST_LIMIT
        choice = Choice(number, place, True, last)
        yield _Reading(cost + more, done | 1 << place, tried, passed | ancestors[place], choice)
    for place, doubt in options.wrong.items():
        if not (done | passed) >> place & 1:
            more = WRONG_AGAIN if tried >> place & 1 else WRONG + doubt
            choice = Choice(number, place, False, last)
            yield _Reading(cost + more, done, tried | 1 << place, passed | ancestors[place], choice)


def _search(scene: Scene, options: list[_Options], margin: float) -> tuple[float, _Reading]:
    """Keeps the readings within `margin` of the best. Returns that, with its whole cost."""
    live = list(
        itertools.accumulate(reversed(options), lambda steps, own: steps | own.steps, initial=0)
    )
    live.pop()
    ranked = [(0.0, _Reading(0.0))]
    for number, own in enumerate(options):
        ahead = live.pop()  # the steps that a later entry could belong to
        best: dict[tuple[int, int, int], tuple[float, _Reading]] = {}
        for _, so_far in ranked:
            for each in _continued(scene, so_far, number, own):
                missed = scene.required & ~(each.done | each.tried) & (each.passed | ~ahead)
                rank = each.cost + OMITTED * missed.bit_count()
                # Readings that differ only in steps that are past have the same future.
                state = (each.done & ahead, each.tried & ahead, each.passed & ahead)
                if state not in best or rank < best[state][0]:
                    best[state] = rank, each
        ranked = sorted(best.values(), key=lambda pair: pair[0])[:_MOST_READINGS]
        least, _ = ranked[0]
        ranked = [(rank, each) for rank, each in ranked if rank <= least + margin]
    return ranked[0]


def best_reading(scene: Scene, entries: list[Entry]) -> list[Choice]:
    """In the order of time. An entry without a choice is a repeat, or unguided."""
    options, latest = [], dict[str, Entry]()
    for number, entry in enumerate(entries):
        options.append(_options(scene, entries, number, latest.get(entry.device)))
        latest[entry.device] = entry
    cost, reading = _search(scene, options, _NARROW)
    # Most runs need no search: only what no reading can avoid has a cost.
    unexplained = sum(not (own.steps or own.doubled) for own in options)
    unlogged = scene.required & ~bits(p for own in options for p in (*own.right, *own.wrong))
    if cost > UNGUIDED * unexplained + OMITTED * unlogged.bit_count() + _NARROW:
        cost, reading = min(
            (cost, reading), _search(scene, options, _WIDE), key=lambda pair: pair[0]
        )
    choices, choice = [], reading.last
    while choice:
        choices.append(choice)
        choice = choice.earlier
    return choices[::-1]
