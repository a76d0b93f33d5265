"""What was due in one run, once its cues, passes and options are known."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hurex.capture.entries import Entry
from hurex.capture.plan import Plan

BEYOND, NO_CUE, NOT_TAKEN = "beyond", "no cue", "not taken"
PASS, OPTION, CUE = "pass", "option", "cue"


class Task(NamedTuple):
    """A step of the plan in this run."""

    loop_pass: int = 0
    """From 1; 0 outside loops."""
    excused: str = ""
    """Why it was not due: `BEYOND` the last step, `NO_CUE` or `NOT_TAKEN`."""
    unknown: tuple[str, ...] = ()
    """What only an observer can tell: whether its `PASS` began, its `OPTION` was taken, or its
    `CUE` came."""
    cue: Entry | None = None
    assumed: bool = False
    """The log shows no option of its choice."""


@dataclass(frozen=True, eq=False)
class Course:
    plan: Plan
    tasks: Sequence[Task]
    due: Sequence[bool]
    passes: dict[tuple[str, str], dict[Entry, int]] = field(default_factory=dict)
    """By procedure and loop, the pass of each entry that could be that loop's."""
    moving: Collection[Entry] = ()
    """The entries of a control that was still on its way."""

    def asking(self, entry: Entry) -> Sequence[int]:
        """The steps that ask for its device, at its time."""
        return self._seeing(self.plan.asking.get(entry.device, ()), entry)

    def mistaken_for(self, entry: Entry) -> Sequence[int]:
        return self._seeing(self.plan.mistaken_for(entry.tag), entry)

    def _seeing(self, places: Sequence[int], entry: Entry) -> Sequence[int]:
        if not self.passes or self.plan.in_loops.isdisjoint(places):
            return places
        numbers = {name: own.get(entry) for name, own in self.passes.items()}
        loops, tasks = self.plan.loops, self.tasks
        return [
            p for p in places if loops[p] not in numbers or numbers[loops[p]] == tasks[p].loop_pass
        ]

    def sees(self, place: int, entry: Entry) -> bool:
        """A step in a loop has only the entries of its pass."""
        return bool(self._seeing([place], entry))

    def limit(self, place: int) -> float | None:
        task = self.tasks[place]
        return self.plan.steps[place].limit(task.cue.elapsed if task.cue else None, task.loop_pass)
