"""Which steps were due in one run, once its cues, loop passes and options are known.

A step is *due* if the run called for it, and goes by its index in `graph.steps`. A *cue* is an
alarm or a reading that makes a step due. A *pass* is one iteration of a loop, and an *option* is
one branch of a choice. An *entry* is one line of the log.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hurex.capture.entries import Entry
from hurex.capture.step_graph import LoopId, StepGraph

AFTER_STOP, NO_CUE, NOT_TAKEN = "after stop", "no cue", "not taken"
"""Why a step was not due: the run was stopped before it, its cue never came, or the crew took
another option."""
PASS, OPTION, CUE = "pass", "option", "cue"
"""What a log may leave open: whether a step's pass began, its option was taken, or its cue came."""


class StepStatus(NamedTuple):
    """Whether one step was due in one run, and on what grounds."""

    loop_pass: int = 0
    """From 1; 0 outside loops."""
    not_due_because: str = ""
    """`AFTER_STOP`, `NO_CUE`, `NOT_TAKEN` or blank."""
    due_if: tuple[str, ...] = ()
    """Those of `PASS`, `OPTION` and `CUE` that only an observer can confirm."""
    cue: Entry | None = None
    """The entry that gave its cue."""
    option_assumed: bool = False
    """The log shows no option of its choice, so the first is taken as due."""

    @property
    def is_due(self) -> bool:
        """Whether the step is known to have been due."""
        return not (self.not_due_because or self.due_if)


@dataclass(frozen=True, eq=False)
class ExpectedPath:
    """The steps of one run, with its loops unrolled. The run's log is aligned to this."""

    graph: StepGraph
    statuses: Sequence[StepStatus]
    due: Sequence[bool]
    """Each status's `is_due`, which the search looks up often."""
    passes: dict[LoopId, dict[Entry, int]] = field(default_factory=dict)
    """For each loop, the pass of each entry that could be that loop's."""
    ramp_entries: Collection[Entry] = ()
    """The entries of a control that was still on its way to a value."""

    def steps_asking_for(self, entry: Entry) -> Sequence[int]:
        """The steps that ask for the entry's device. Of a loop, only those of the entry's pass."""
        return self._in_pass_of(entry, self.graph.steps_by_device.get(entry.device, ()))

    def look_alike_steps(self, entry: Entry) -> Sequence[int]:
        """The steps for which the entry would be a wrong device. Of a loop, those of its pass."""
        return self._in_pass_of(entry, self.graph.look_alike_steps(entry.tag))

    def candidate_steps(self, entry: Entry) -> tuple[int, ...]:
        """All the steps that the entry could belong to, rightly or by mistake."""
        return (*self.steps_asking_for(entry), *self.look_alike_steps(entry))

    def is_in_pass(self, index: int, entry: Entry) -> bool:
        """Whether the entry lies in the step's pass. That always holds outside loops."""
        return bool(self._in_pass_of(entry, [index]))

    def _in_pass_of(self, entry: Entry, indices: Sequence[int]) -> Sequence[int]:
        """The steps at `indices`, without those that lie in another pass of a loop than the entry.

        Steps outside loops, and those of a loop that the log does not show, are always kept.
        """
        if not self.passes or self.graph.steps_in_loops.isdisjoint(indices):
            return indices
        entry_pass_in = {loop: by_entry.get(entry) for loop, by_entry in self.passes.items()}
        loop_of_step = self.graph.loop_ids
        return [
            index
            for index in indices
            if loop_of_step[index] not in entry_pass_in
            or entry_pass_in[loop_of_step[index]] == self.statuses[index].loop_pass
        ]

    def deadline(self, index: int) -> float | None:
        """By when a step was to be done, in seconds from the run's start. None with no limit."""
        status = self.statuses[index]
        cue_time = status.cue.elapsed if status.cue else None
        return self.graph.steps[index].limit(cue_time, status.loop_pass)
