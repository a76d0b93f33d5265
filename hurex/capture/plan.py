"""The steps of a run's procedures as one graph, with what each logged device can mean."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Sequence
from graphlib import TopologicalSorter

from hurex.capture.procedures import Procedure, Step
from hurex.names import level_key

Times = Sequence[float | None]
"""For each step, when it was done."""


class Devices:
    """Those of all procedures, since another procedure's device may be a look-alike too."""

    def __init__(self, procedures: Iterable[Procedure]) -> None:
        self.groups: dict[str, set[str]] = {}
        """For each device that a step asks for."""
        self.cues: set[str] = set()
        self._of_tag: dict[str, set[str]] = {}
        for step in (step for each in procedures for step in each.steps):
            self.cues |= step.cue.devices if step.cue else set()
            for device in step.devices:
                self.groups.setdefault(device, set()).update(step.group_keys)

    def groups_of(self, tag: str) -> set[str]:
        """MSIV-B is in the group MSIV, even if no step names it."""
        if tag not in self._of_tag:
            ends = re.finditer(r"[\W_]|(?<=\D)(?=\d)|$", tag)
            stems = {level_key(tag[: end.start()]) for end in ends}
            self._of_tag[tag] = stems | self.groups.get(level_key(tag), set())
        return self._of_tag[tag]


class Plan:
    """Steps go by their places. A step in a loop has a place for each pass."""

    def __init__(
        self,
        steps: list[Step],
        before: list[list[int]],
        known: Devices,
        absent: Collection[int] = (),
    ) -> None:
        """No entry can belong to the `absent` steps, such as those of an option not taken."""
        self.steps, self.before, self.known = steps, before, known
        self.order = list(TopologicalSorter(dict(enumerate(before))).static_order())
        self.after: list[list[int]] = [[] for _ in steps]
        self.ancestors = [0] * len(steps)
        """For each step, a bit for each direct or indirect prerequisite."""
        for place in self.order:
            for earlier in before[place]:
                self.after[earlier].append(place)
                self.ancestors[place] |= self.ancestors[earlier] | 1 << earlier
        self.devices = [step.devices for step in steps]
        self.loops = [(step.procedure, step.loop) for step in steps]
        self.in_loops = {place for place, step in enumerate(steps) if step.loop}
        present = [place for place in self.order if place not in absent]
        self.asking: dict[str, list[int]] = {}
        """For each device, the steps that ask for it."""
        for place in present:
            for device in self.devices[place]:
                self.asking.setdefault(device, []).append(place)
        shared = {
            d for d, own in self.asking.items() if any(steps[p] is not steps[own[0]] for p in own)
        }
        self.exclusive = [shared.isdisjoint(own) for own in self.devices]
        """For each step, whether no other asks for any of its devices."""
        self._grouped = [place for place in present if steps[place].groups]
        self._mistaken: dict[str, list[int]] = {}

    @classmethod
    def of(cls, procedures: Sequence[Procedure], known: Devices) -> Plan:
        """With each step once. No order holds between two procedures."""
        steps: list[Step] = []
        before: list[list[int]] = []
        for each in procedures:
            before += [[len(steps) + place for place in own] for own in each.before]
            steps += each.steps
        return cls(steps, before, known)

    def mistaken_for(self, tag: str) -> list[int]:
        """The steps whose device this one looks like."""
        if tag not in self._mistaken:
            groups = self.known.groups_of(tag)
            alike = [place for place in self._grouped if groups & self.steps[place].group_keys]
            self._mistaken[tag] = [p for p in alike if level_key(tag) not in self.devices[p]]
        return self._mistaken[tag]

    def last_prerequisites(self, times: Times) -> list[int | None]:
        """For each step, the one among all its prerequisites that was done last."""
        return _extremes(self.order, self.before, times)

    def first_successors(self, times: Times) -> list[int | None]:
        """For each step, the one among all that must follow it that was done first."""
        backwards = [None if time is None else -time for time in times]
        return _extremes(reversed(self.order), self.after, backwards)


def _extremes(order: Iterable[int], links: list[list[int]], times: Times) -> list[int | None]:
    """A step that was not done passes on the order of those around it."""
    found: list[int | None] = [None] * len(links)
    latest = [-math.inf] * len(links)
    for place in order:
        for linked in links[place]:
            if latest[linked] > latest[place]:
                found[place], latest[place] = found[linked], latest[linked]
            if (time := times[linked]) is not None and time >= latest[place]:
                found[place], latest[place] = linked, time
    return found


def bits(places: Iterable[int]) -> int:
    """A set of steps as a number."""
    return sum(1 << place for place in set(places))
