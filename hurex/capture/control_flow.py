"""Aligning a run to procedures that branch, loop and wait for cues.

Loops are unrolled, pass by pass, and each choice is given an option. What remains is a plain list
of steps in a partial order, which `alignment` matches to the log.

A *pass* is one iteration of a loop; passes count from 1, and a step outside loops has pass 0. A
*choice* is a branch, of which one *option* (a list of step indices) is due. A *cue* is an alarm or
a reading that makes a step due. An *entry* is one line of the log. A step is *reached* unless it
comes after the step at which the run was stopped. A *path* is a run's unrolled steps, each with a
`StepStatus`: `not_due_because` is blank unless the step was surely not due, and `due_if` lists what
only an observer can confirm. An *open path* has no options chosen yet.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from hurex.capture.alignment import Alignment, align
from hurex.capture.choices import Choice, Option, find_choices
from hurex.capture.entries import Entry
from hurex.capture.expected_path import (
    AFTER_STOP,
    CUE,
    NO_CUE,
    NOT_TAKEN,
    OPTION,
    PASS,
    ExpectedPath,
    StepStatus,
)
from hurex.capture.loop_passes import Loop
from hurex.capture.procedures import Procedure, Step
from hurex.capture.ramps import Ramps
from hurex.capture.runs import Run
from hurex.capture.step_graph import Devices, LoopId, StepGraph, bitset

_CACHED_GRAPHS = 500


class _UnrolledStep(NamedTuple):
    """Where a step of an unrolled graph comes from."""

    base_index: int
    """Its index in the graph that has each step once."""
    loop_pass: int
    """From 1; 0 outside loops."""


class RunAligner:
    """Aligns the runs of one set of procedures. It caches the graphs that they have in common.

    `graph` has each step once, with its prerequisites. `_loops` has each loop by its id, and a
    loop's `body` its step indices. `_cue_only_devices` give cues, and no step acts on them.
    """

    def __init__(
        self, procedures: Sequence[Procedure], all_devices: Devices, spare_passes: int
    ) -> None:
        """Prepares the graph and the loops of `procedures`.

        `all_devices` also has those of the other procedures. Where no log shows how often a loop
        ran, an observer is offered `spare_passes` passes after the first.
        """
        self.graph = graph = StepGraph.from_procedures(procedures, all_devices)
        self._spare_passes = spare_passes
        self._ramps = Ramps(graph)
        self._cue_only_devices = all_devices.cues - graph.steps_by_device.keys()
        self._has_control_flow = any(step.cue or step.choice or step.loop for step in graph.steps)
        # The choices that lie wholly in one loop, and so are made anew in each pass.
        self._choices_in_loops = {
            (procedure.name, step.choice)
            for procedure in procedures
            for step in procedure.steps
            if procedure.repeats_choice(step.choice)
        }
        bodies: dict[LoopId, list[int]] = {}
        for index in sorted(graph.steps_in_loops):
            bodies.setdefault(graph.loop_ids[index], []).append(index)
        self._loops = {loop_id: Loop(graph, body) for loop_id, body in bodies.items()}
        self._cached_unroll = functools.lru_cache(_CACHED_GRAPHS)(self._unroll)
        self._cached_prune = functools.lru_cache(_CACHED_GRAPHS)(_prune)

    def align_run(self, run: Run, entries: list[Entry]) -> tuple[ExpectedPath, Alignment]:
        """The steps that were due in a run, and the alignment of its log to them.

        `entries` are in the order of time, and are empty for a run with no log.
        """
        ramp_entries = self._ramps.entries_on_ramps(entries)
        # A ramp is the values that a control, such as a valve, passes on its way to a setting.
        # Those that no step asks for are ignored.
        ignored = {entry for entry in ramp_entries if not self._ramps.meets_a_target(entry)}
        relevant = [entry for entry in entries if entry not in ignored] if ignored else entries
        actions = [entry for entry in relevant if entry.device not in self._cue_only_devices]
        reached, last_steps = _reached_steps(run)
        if not self._has_control_flow:
            due, after_stop = StepStatus(), StepStatus(not_due_because=AFTER_STOP)
            statuses = [due if is_reached else after_stop for is_reached in reached]
            path = ExpectedPath(self.graph, statuses, due=reached, ramp_entries=ramp_entries)
            return path, align(path, actions)
        reached_set = bitset(index for index, is_reached in enumerate(reached) if is_reached)
        # For each loop that the log shows, the pass of each entry that could be that loop's.
        passes = {
            loop_id: loop.assign_passes(relevant, ramp_entries, reached_set)
            for loop_id, loop in self._loops.items()
            if entries and loop.is_logged
        }
        open_path = replace(
            self._unrolled_path(entries, reached, passes), ramp_entries=ramp_entries
        )
        choices = find_choices(open_path, relevant, self._choices_in_loops, last_steps)
        return self._best_options(open_path, choices, actions)

    def _unrolled_path(
        self, entries: list[Entry], reached: list[bool], passes: dict[LoopId, dict[Entry, int]]
    ) -> ExpectedPath:
        """A run's steps, pass by pass, with their cues. Every option is still open.

        `reached` tells for each step whether it lies before the run's stop. `passes` has the pass
        of each entry, for the loops that the log shows.
        """
        entered_loops = {loop_id for loop_id, loop in self._loops.items() if reached[loop.body[0]]}
        entered_procedures = {s.procedure for i, s in enumerate(self.graph.steps) if reached[i]}
        pass_counts = {}
        for loop_id in self._loops:
            if loop_id in passes:
                pass_counts[loop_id] = max(passes[loop_id].values(), default=1)
            else:
                pass_counts[loop_id] = 1 + self._spare_passes if loop_id in entered_loops else 1
        graph, origins = self._cached_unroll(tuple(pass_counts.values()))
        cue_entries = [entry for entry in entries if entry.device in graph.all_devices.cues]
        statuses = []
        for step, (base_index, loop_pass) in zip(graph.steps, origins, strict=True):
            loop_id = self.graph.loop_ids[base_index]
            # A run that stopped in a loop had gone through its earlier passes.
            is_in_earlier_pass = (
                loop_id in passes and loop_id in entered_loops and loop_pass < pass_counts[loop_id]
            )
            # A continuous action step applies throughout its procedure, wherever the run stopped.
            is_in_force = step.continuous and step.procedure in entered_procedures
            cue = _first_cue(step, cue_entries, passes.get(loop_id), loop_pass)
            due_if = [PASS] if loop_pass > 1 and loop_id not in passes else []
            not_due_because = ""
            if not (reached[base_index] or is_in_earlier_pass or is_in_force):
                not_due_because, due_if = AFTER_STOP, []
            elif step.cue and not entries:
                due_if.append(CUE)
            elif step.cue and not cue:
                not_due_because = NO_CUE
            statuses.append(StepStatus(loop_pass, not_due_because, tuple(due_if), cue))
        # Which steps are `due` is filled in when the options are chosen.
        return ExpectedPath(graph, statuses, due=[], passes=passes)

    def _unroll(self, pass_counts: tuple[int, ...]) -> tuple[StepGraph, list[_UnrolledStep]]:
        """The graph with each loop written out once for each pass, and each new step's origin.

        `pass_counts` has the number of passes of each loop, in the order of `self._loops`. The
        second and later passes are inserted after the loop's last step.
        """
        base, count_by_loop = self.graph, dict(zip(self._loops, pass_counts, strict=True))
        origins = []
        for index, loop_id in enumerate(base.loop_ids):
            loop = self._loops.get(loop_id)
            origins.append(_UnrolledStep(index, 1 if loop else 0))
            if loop and index == loop.body[-1]:
                for loop_pass in range(2, count_by_loop[loop_id] + 1):
                    origins += [_UnrolledStep(member, loop_pass) for member in loop.body]
        new_index = {origin: index for index, origin in enumerate(origins)}
        prerequisites = []
        for index, loop_pass in origins:
            loop_id, earlier = base.loop_ids[index], []
            for other in base.prerequisites[index]:
                # A step waits for the same pass of its own loop, and for the last of any other.
                other_loop = base.loop_ids[other]
                other_pass = (
                    loop_pass if other_loop == loop_id else count_by_loop.get(other_loop, 0)
                )
                earlier.append(_UnrolledStep(other, other_pass))
            # A step that begins a further pass waits for all of the pass before.
            if loop_pass > 1 and all(
                base.loop_ids[i] != loop_id for i in base.prerequisites[index]
            ):
                earlier += [_UnrolledStep(i, loop_pass - 1) for i in self._loops[loop_id].body]
            prerequisites.append([new_index[origin] for origin in earlier])
        steps = [base.steps[origin.base_index] for origin in origins]
        return StepGraph(steps, prerequisites, base.all_devices), origins

    def _best_options(
        self, open_path: ExpectedPath, choices: list[Choice], actions: list[Entry]
    ) -> tuple[ExpectedPath, Alignment]:
        """The path through the choices whose alignment costs least, by hill climbing.

        It starts from the likeliest options, and changes one at a time while that lowers the cost.
        `choice.possible` has the options that the log allows, the likeliest first; if there are
        none, the choice takes the empty option. `actions` are the entries to align.
        """
        taken = [choice.possible[0] if choice.possible else [] for choice in choices]
        path = self._path_taking(open_path, choices, taken)
        alignment = align(path, actions)
        if all(len(choice.possible) <= 1 for choice in choices):
            return path, alignment
        alternatives = [
            (number, option)
            for number, choice in enumerate(choices)
            if not choice.needs_observer  # no log can tell which was taken
            for option in choice.possible
        ]
        cost, has_improved = alignment.cost(path), True
        while has_improved:
            has_improved = False
            for number, option in alternatives:
                if cost == 0 or option is taken[number]:
                    continue
                trial = [*taken[:number], option, *taken[number + 1 :]]
                trial_path = self._path_taking(open_path, choices, trial)
                trial_alignment = align(trial_path, actions)
                trial_cost = trial_alignment.cost(trial_path)
                if trial_cost < cost - 1e-9:
                    taken, path, alignment, cost = trial, trial_path, trial_alignment, trial_cost
                    has_improved = True
        return path, alignment

    def _path_taking(
        self, open_path: ExpectedPath, choices: list[Choice], taken: list[Option]
    ) -> ExpectedPath:
        """The path on which each of `choices` takes the option at its position in `taken`.

        An empty option means that the choice takes none. Steps that are then not due, for lack of a
        cue or in another option, can get no entry.
        """
        statuses = list(open_path.statuses)
        for choice, taken_option in zip(choices, taken, strict=True):
            for option in choice.options:
                for index in option:
                    statuses[index] = _status_in_option(
                        statuses[index], choice, option, taken_option
                    )
        reasons = [status.not_due_because for status in statuses]
        uncued = frozenset(index for index, reason in enumerate(reasons) if reason == NO_CUE)
        not_taken = frozenset(index for index, reason in enumerate(reasons) if reason == NOT_TAKEN)
        graph = open_path.graph
        if uncued or not_taken:
            graph = self._cached_prune(graph, uncued, not_taken)
        due = [status.is_due for status in statuses]
        return replace(open_path, graph=graph, statuses=statuses, due=due)


def _reached_steps(run: Run) -> tuple[list[bool], set[Step]]:
    """Whether the run reached each step, and the last step of each procedure that was cut short."""
    reached: list[bool] = []
    last_steps: set[Step] = set()
    for procedure, reached_count in zip(run.procedures, run.reached, strict=True):
        reached += [index < reached_count for index in range(len(procedure.steps))]
        if 0 < reached_count < len(procedure.steps):
            last_steps.add(procedure.steps[reached_count - 1])
    return reached, last_steps


def _first_cue(
    step: Step, cue_entries: list[Entry], pass_by_entry: dict[Entry, int] | None, loop_pass: int
) -> Entry | None:
    """The first entry that gives a step's cue, or None if it needs none or none came.

    For a step in a loop that the log shows, `pass_by_entry` has each entry's pass, and only those
    in the step's `loop_pass` count. For any other step it is None.
    """
    if not step.cue:
        return None
    for entry in cue_entries:
        if step.cue.is_given_by(entry.device, entry.value) and (
            pass_by_entry is None or pass_by_entry.get(entry) == loop_pass
        ):
            return entry
    return None


def _prune(graph: StepGraph, uncued: frozenset[int], not_taken: frozenset[int]) -> StepGraph:
    """A copy of the graph in which no entry can belong to the steps `uncued` or `not_taken`.

    The first are those whose cue never came, and the second those of options that were not taken.
    Steps not taken also lose their prerequisites, so that no order holds through them.
    """
    prerequisites = [
        [] if index in not_taken else earlier for index, earlier in enumerate(graph.prerequisites)
    ]
    return StepGraph(graph.steps, prerequisites, graph.all_devices, unmatchable=uncued | not_taken)


def _status_in_option(
    status: StepStatus, choice: Choice, option: Option, taken_option: Option
) -> StepStatus:
    """The status of a step of `option`, given the option that its choice takes.

    If no log can tell which option was taken, each that may have been is due only if an observer
    confirms it. An empty `taken_option` means that every option waits for a cue that never came.
    `choice.is_assumed` means that the log shows no option, so the first was taken as due.
    """
    if choice.needs_observer and (option in choice.possible or not choice.possible):
        if status.not_due_because:
            return status
        return status._replace(due_if=(*status.due_if, OPTION))
    if not taken_option:
        return status._replace(not_due_because=NO_CUE, due_if=())
    if option is not taken_option:
        return status._replace(not_due_because=NOT_TAKEN, due_if=())
    return status._replace(option_assumed=True) if choice.is_assumed else status
