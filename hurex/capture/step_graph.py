"""The steps of a run's procedures as one precedence graph.

Throughout the matching, a step goes by its index in `StepGraph.steps`, and a *device* is a logged
tag without its case and punctuation. A *look-alike* is a device in the same group as a step's own.

A *cue* is an alarm or a reading that makes a step due. A *pass* is one iteration of a loop.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Sequence
from graphlib import TopologicalSorter

from hurex.capture.procedures import Procedure, Step
from hurex.names import level_key

StepTimes = Sequence[float | None]
"""For each step, when it was done, or None if it was not."""
LoopId = tuple[str, str]
"""The names of a procedure and of a loop in it. The second is blank outside loops."""


def bitset(indices: Iterable[int]) -> int:
    """A set of steps as an integer in which bit i stands for step i. It is quick to hash."""
    return sum(1 << index for index in set(indices))


class Devices:
    """The devices of all procedures, since another procedure's device may be a look-alike too.

    Attributes:
        groups: For each device that a step asks for, the groups of look-alikes that it is in.
        cues: The devices that give cues.
    """

    def __init__(self, procedures: Iterable[Procedure]) -> None:
        self.groups: dict[str, set[str]] = {}
        self.cues: set[str] = set()
        self._groups_by_tag: dict[str, set[str]] = {}
        for procedure in procedures:
            for step in procedure.steps:
                if step.cue:
                    self.cues |= step.cue.devices
                for device in step.devices:
                    self.groups.setdefault(device, set()).update(step.group_keys)

    def groups_of(self, tag: str) -> set[str]:
        """The groups of a tag: those that steps give it, and each prefix of its name.

        So MSIV-B and MSIV2 are in the group MSIV, even if no step names them.
        """
        if tag not in self._groups_by_tag:
            # A prefix ends at punctuation, where digits begin, or at the end of the tag.
            boundaries = re.finditer(r"[\W_]|(?<=\D)(?=\d)|$", tag)
            prefixes = {level_key(tag[: boundary.start()]) for boundary in boundaries}
            self._groups_by_tag[tag] = prefixes | self.groups.get(level_key(tag), set())
        return self._groups_by_tag[tag]


class StepGraph:
    """Steps in a partial order: a directed acyclic graph, with an edge from each prerequisite.

    Once a loop is unrolled, each of its steps appears once for each pass.

    Attributes:
        prerequisites: For each step, its direct prerequisites.
        successors: For each step, the steps of which it is a direct prerequisite.
        ancestors: For each step, a `bitset` of its direct and indirect prerequisites.
        topological_order: The steps, each after all its prerequisites.
        steps_by_device: For each device, the steps that ask for it, in topological order.
        has_unique_device: For each step, whether no other step asks for any of its devices.
    """

    def __init__(
        self,
        steps: list[Step],
        prerequisites: list[list[int]],
        all_devices: Devices,
        unmatchable: Collection[int] = (),
    ) -> None:
        """Builds the graph from the indices of each step's direct `prerequisites`.

        No log entry can belong to the `unmatchable` steps, such as those of a branch not taken.
        """
        self.steps, self.prerequisites, self.all_devices = steps, prerequisites, all_devices
        sorter = TopologicalSorter(dict(enumerate(prerequisites)))
        self.topological_order = list(sorter.static_order())
        self.successors: list[list[int]] = [[] for _ in steps]
        self.ancestors = [0] * len(steps)
        for index in self.topological_order:
            for earlier in prerequisites[index]:
                self.successors[earlier].append(index)
                self.ancestors[index] |= self.ancestors[earlier] | (1 << earlier)
        self.loop_ids: list[LoopId] = [(step.procedure, step.loop) for step in steps]
        self.steps_in_loops = {index for index, step in enumerate(steps) if step.loop}

        matchable = [index for index in self.topological_order if index not in unmatchable]
        self.steps_by_device: dict[str, list[int]] = {}
        for index in matchable:
            for device in steps[index].devices:
                self.steps_by_device.setdefault(device, []).append(index)
        # The passes of one step are the same object, and do not count as sharing its device.
        shared_devices = {
            device
            for device, indices in self.steps_by_device.items()
            if any(steps[index] is not steps[indices[0]] for index in indices)
        }
        self.has_unique_device = [shared_devices.isdisjoint(step.devices) for step in steps]
        self._steps_in_groups = [index for index in matchable if steps[index].groups]
        self._look_alikes_by_tag: dict[str, list[int]] = {}

    @classmethod
    def from_procedures(cls, procedures: Sequence[Procedure], all_devices: Devices) -> StepGraph:
        """The graph with each step once. No order holds between two procedures."""
        steps: list[Step] = []
        prerequisites: list[list[int]] = []
        for procedure in procedures:
            offset = len(steps)
            prerequisites += [[offset + i for i in earlier] for earlier in procedure.prerequisites]
            steps += procedure.steps
        return cls(steps, prerequisites, all_devices)

    def precedes(self, earlier: int, later: int) -> bool:
        """Whether one step is a direct or indirect prerequisite of another."""
        return bool(self.ancestors[later] & (1 << earlier))

    def look_alike_steps(self, tag: str) -> list[int]:
        """The steps that do not ask for this tag, but for another in one of its groups."""
        if tag not in self._look_alikes_by_tag:
            groups, device = self.all_devices.groups_of(tag), level_key(tag)
            self._look_alikes_by_tag[tag] = [
                index
                for index in self._steps_in_groups
                if groups & self.steps[index].group_keys and device not in self.steps[index].devices
            ]
        return self._look_alikes_by_tag[tag]

    def last_prerequisites(self, times: StepTimes) -> list[int | None]:
        """For each step, its direct or indirect prerequisite that was done last, if any was."""
        return _latest_reachable(self.topological_order, self.prerequisites, times)

    def first_successors(self, times: StepTimes) -> list[int | None]:
        """For each step, its direct or indirect successor that was done first, if any was."""
        negated = [None if time is None else -time for time in times]
        return _latest_reachable(reversed(self.topological_order), self.successors, negated)


def _latest_reachable(
    order: Iterable[int], edges: list[list[int]], times: StepTimes
) -> list[int | None]:
    """For each step, the step with the greatest time among those that `edges` lead to.

    Paths of any length count, also through steps that have no time. `order` must have each step
    after those that its edges lead to.

    `edges` has each step's neighbours. The result is None for a step that leads to none with a
    time.
    """
    latest_step: list[int | None] = [None] * len(edges)
    latest_time = [-math.inf] * len(edges)
    for index in order:
        for neighbour in edges[index]:
            if latest_time[neighbour] > latest_time[index]:
                latest_step[index] = latest_step[neighbour]
                latest_time[index] = latest_time[neighbour]
            time = times[neighbour]
            if time is not None and time >= latest_time[index]:
                latest_step[index], latest_time[index] = neighbour, time
    return latest_step
