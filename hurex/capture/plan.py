"""The steps of a run's procedures as one graph, with what each logged device can mean."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from graphlib import TopologicalSorter

from hurex.capture.steps import Procedure, Step
from hurex.names import level_key

Times = Sequence[float | None]
"""For each step, when it was done."""


def groups_by_device(procedures: Iterable[Procedure]) -> dict[str, set[str]]:
    found: dict[str, set[str]] = {}
    for step in (step for each in procedures for step in each.steps):
        for action in step.actions:
            found.setdefault(level_key(action), set()).update(map(level_key, step.groups))
    return found


class Plan:
    """Steps go by their places. No order holds between two procedures."""

    def __init__(self, procedures: Sequence[Procedure], groups: dict[str, set[str]]) -> None:
        """`groups` is from `groups_by_device`; other procedures' devices may be look-alikes too."""
        self.steps: list[Step] = []
        self.before: list[list[int]] = []
        for each in procedures:
            self.before += [[len(self.steps) + place for place in own] for own in each.before]
            self.steps += each.steps
        self.order = list(TopologicalSorter(dict(enumerate(self.before))).static_order())
        self.after: list[list[int]] = [[] for _ in self.steps]
        self.ancestors = [0] * len(self.steps)
        """For each step, a bit for each direct or indirect prerequisite."""
        for place in self.order:
            for earlier in self.before[place]:
                self.after[earlier].append(place)
                self.ancestors[place] |= self.ancestors[earlier] | 1 << earlier
        self.devices = [set(map(level_key, step.actions)) for step in self.steps]
        self.asking: dict[str, list[int]] = {}
        """For each device, the steps that ask for it."""
        for place in self.order:
            for device in self.devices[place]:
                self.asking.setdefault(device, []).append(place)
        self.exclusive = [all(len(self.asking[d]) == 1 for d in own) for own in self.devices]
        """For each step, whether no other asks for any of its devices."""
        self._groups = groups
        self._own_groups = [set(map(level_key, step.groups)) for step in self.steps]
        self._mistaken: dict[str, list[int]] = {}

    def mistaken_for(self, tag: str) -> list[int]:
        """The steps whose device this one looks like."""
        if tag not in self._mistaken:
            device = level_key(tag)
            # MSIV-B is in the group MSIV, even if no step names it.
            stems = {
                level_key(tag[: end.start()]) for end in re.finditer(r"[\W_]|(?<=\D)(?=\d)|$", tag)
            }
            groups = stems | self._groups.get(device, set())
            self._mistaken[tag] = [
                place
                for place in self.order
                if device not in self.devices[place] and groups & self._own_groups[place]
            ]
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
