"""A step's entries, and a second look at them: done too early, or not left as it was set."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from hurex.capture.entries import Entry
from hurex.capture.expected_path import Course


@dataclass
class Found:
    """The entries of one step."""

    done: Entry | None = None
    wrong: list[Entry] = field(default_factory=list)
    """A wrong value, or a look-alike device. If the step was put right, `done` comes after them."""
    repeats: list[Entry] = field(default_factory=list)
    early: list[Entry] = field(default_factory=list)
    """Before `done`: doing it too soon, and undoing that."""
    first_set: Entry | None = None
    """Of a control that was set rightly, and then left its range."""

    @property
    def entries(self) -> list[Entry]:
        return [*self.early, *self.wrong, *filter(None, [self.done]), *self.repeats]

    def give_up(self, entries: list[Entry]) -> None:
        self.wrong = [each for each in self.wrong if each not in entries]
        self.repeats = [each for each in self.repeats if each not in entries]


def look_again(
    course: Course, found: list[Found], free: list[Entry], entries: list[Entry]
) -> list[Entry]:
    """Goes through each control's history. Returns the entries that still belong to no step."""
    loose = {entry.device for entry in free}
    doubtful = [
        place
        for place in course.plan.order
        if (own := found[place]).done and course.due[place]
        if own.wrong or own.done.device in loose or (own.repeats and course.tasks[place].cue)
    ]
    if not doubtful:
        return free
    histories = _Histories(course, found, entries)
    for place in doubtful:
        histories.too_early(place)
    for place in doubtful:
        histories.not_kept(place)
    return [entry for entry in (*free, *histories.freed) if histories.owner(entry) is None]


class _Histories:
    def __init__(self, course: Course, found: list[Found], entries: list[Entry]) -> None:
        self.course, self.found = course, found
        self.freed: list[Entry] = []
        self.of_device: dict[str, list[Entry]] = {}
        for entry in entries:
            self.of_device.setdefault(entry.device, []).append(entry)

    def owner(self, entry: Entry) -> int | None:
        places = (*self.course.asking(entry), *self.course.mistaken_for(entry))
        return next((place for place in places if entry in self.found[place].entries), None)

    def _meets(self, place: int, entry: Entry) -> bool:
        return self.course.plan.steps[place].wanted.is_met_by(entry.value)

    def _around(self, place: int, done: Entry) -> list[Entry]:
        """The device's entries on both sides of `done`, as far as those of another step."""
        history = [e for e in self.of_device[done.device] if self.course.sees(place, e)]

        def is_near(entry: Entry) -> bool:
            if (owner := self.owner(entry)) in (None, place):
                return True
            # To undo a step may be to repeat the one before it.
            undoes = entry in self.found[owner].repeats and not self._meets(place, entry)
            return undoes and entry.elapsed <= done.elapsed

        first = last = history.index(done)
        while first and is_near(history[first - 1]):
            first -= 1
        while last + 1 < len(history) and is_near(history[last + 1]):
            last += 1
        return history[first : last + 1]

    def too_early(self, place: int) -> None:
        """A step done before its time, undone and done again. After a cue, no undoing is needed."""
        own, cue = self.found[place], self.course.tasks[place].cue
        assert own.done
        history = self._around(place, own.done)
        meets = [self._meets(place, entry) for entry in history]
        first = meets.index(True)
        ready = max(self._last_prerequisite(place), cue.elapsed if cue else -math.inf)
        began = history[first].elapsed
        if began >= ready or any(entry.elapsed < began for entry in own.wrong):
            return
        for again in range(first + 1, len(history)):
            undone = not all(meets[first:again]) or (cue and began < cue.elapsed)
            if meets[again] and undone and history[again].elapsed >= ready:
                for other in {self.owner(entry) for entry in history[first : again + 1]}:
                    self.found[place if other is None else other].give_up(
                        history[first : again + 1]
                    )
                own.early, own.done = history[first:again], history[again]
                return

    def _last_prerequisite(self, place: int) -> float:
        ancestors = self.course.plan.ancestors[place]
        done = (each.done for p, each in enumerate(self.found) if ancestors >> p & 1)
        return max((each.elapsed for each in done if each), default=-math.inf)

    def not_kept(self, place: int) -> None:
        """A control that leaves its range is wrong until it returns. So is one that was put right
        and then set wrongly again. To undo any other step is an act of its own."""
        own, step = self.found[place], self.course.plan.steps[place]
        assert own.done
        if (
            own.wrong
            and own.wrong[0].device != own.done.device
            and own.done.elapsed < own.wrong[0].elapsed
        ):
            self.freed += own.wrong  # a look-alike after the step was done is not in its place
            own.wrong = []
        if not (step.wanted.is_quantity or any(e.device == own.done.device for e in own.wrong)):
            return
        history = self._around(place, own.done)
        later = [
            e for e in history[history.index(own.done) + 1 :] if self.owner(e) in (None, place)
        ]
        left = [entry for entry in later if not self._meets(place, entry)]
        if not left:
            return
        returned = later[later.index(left[-1]) + 1 :]
        own.give_up(later)
        if not own.wrong:
            own.first_set = own.done
        own.wrong = sorted([*own.wrong, *left], key=lambda entry: entry.elapsed)
        own.repeats += [own.done, *(e for e in later if e not in (*left, *returned[:1]))]
        own.done = returned[0] if returned else None
