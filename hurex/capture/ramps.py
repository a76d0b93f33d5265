"""Ramps: a control on its way to a value. It is judged only by where it comes to rest.

A *control* is a device that some step sets to a quantity, which is the step's *target*. An *entry*
is one line of the log: a device, its value, and `elapsed`, the seconds since the run's start.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from hurex.capture.entries import Entry
from hurex.capture.step_graph import StepGraph, bitset

MOMENT_SECONDS = 3
"""For so long a value can stand without having come to rest."""
PAUSE_SECONDS, _PAUSE_FACTOR = 60, 3
"""A steady ramp may pause for a minute, or for three times its shortest pause."""


class Ramps:
    """Finds the ramps in a run's log.

    `_targets_by_control` has the targets of all the steps that use each control.
    `_controls_stopped_by` has, for a device, the controls that must have come to rest when it is
    used: those with steps both before and after a step of that device, or in the same loop.
    """

    def __init__(self, graph: StepGraph) -> None:
        self._targets_by_control = {
            device: [graph.steps[index].target for index in indices]
            for device, indices in graph.steps_by_device.items()
            if any(graph.steps[index].target.is_quantity for index in indices)
        }
        self._controls_stopped_by: dict[str, set[str]] = {}
        for control in self._targets_by_control:
            for index in _steps_between(graph, graph.steps_by_device[control]):
                for device in graph.steps[index].devices - {control}:
                    self._controls_stopped_by.setdefault(device, set()).add(control)

    def meets_a_target(self, entry: Entry) -> bool:
        """Whether an entry of a control has a value that some step asks for."""
        targets = self._targets_by_control[entry.device]
        return any(target.is_met_by(entry.value) for target in targets)

    def entries_on_ramps(self, entries: list[Entry]) -> set[Entry]:
        """The entries from which a control moved on steadily to a value that a step asks for."""
        if not self._targets_by_control:
            return set()
        on_ramps: set[Entry] = set()
        for sweep in self._monotonic_sweeps(entries):
            on_target = [n for n, entry in enumerate(sweep) if self.meets_a_target(entry)]
            # The ramp is the sweep up to its last value that meets a target.
            ramp = sweep[: on_target[-1] + 1] if on_target else []
            if len(ramp) > 1:
                off_target_count = len(ramp) - len(on_target)
                on_ramps.update(_entries_not_at_rest(ramp, is_steady=off_target_count > 1))
        return on_ramps

    def _monotonic_sweeps(self, entries: list[Entry]) -> Iterator[list[Entry]]:
        """Each control's entries, in stretches that only rise or only fall.

        A turning point is in both of its stretches. A stretch also ends when the crew uses the
        device of a step that comes between two settings of the control.
        """
        open_sweeps: dict[str, list[Entry]] = {}
        for entry in entries:
            for control in open_sweeps.keys() & self._controls_stopped_by.get(entry.device, ()):
                yield open_sweeps.pop(control)
            if entry.device not in self._targets_by_control or entry.value.number is None:
                continue
            sweep = open_sweeps.setdefault(entry.device, [])
            if len(sweep) > 1 and not _is_monotonic(sweep[-2], sweep[-1], entry):
                yield sweep
                sweep = open_sweeps[entry.device] = sweep[-1:]
            sweep.append(entry)
        yield from open_sweeps.values()


def _steps_between(graph: StepGraph, indices: list[int]) -> Iterator[int]:
    """The steps that come after one step at `indices` and before another, or share one's loop."""
    loops = {graph.loop_ids[index] for index in indices if graph.steps[index].loop}
    index_set = bitset(indices)
    for index, loop_id in enumerate(graph.loop_ids):
        follows_one = graph.ancestors[index] & index_set  # as bit sets: any is a prerequisite
        precedes_one = any(graph.precedes(index, other) for other in indices)
        if (follows_one and precedes_one) or loop_id in loops:
            yield index


def _is_monotonic(*three_entries: Entry) -> bool:
    """Whether the three entries' values strictly rise, or strictly fall."""
    first, second, third = (entry.value.number or 0 for entry in three_entries)
    return first < second < third or first > second > third


def _entries_not_at_rest(ramp: list[Entry], is_steady: bool) -> list[Entry]:
    """The entries of a ramp that the next one follows so soon that the control did not rest.

    A ramp `is_steady` if several of its values meet no target, and may then pause for longer. A
    single such value may last only `MOMENT_SECONDS`.
    """
    pauses = [after.elapsed - before.elapsed for before, after in itertools.pairwise(ramp)]
    longest = max(PAUSE_SECONDS, _PAUSE_FACTOR * min(pauses)) if is_steady else MOMENT_SECONDS
    return [entry for entry, pause in zip(ramp[:-1], pauses, strict=True) if pause <= longest]
