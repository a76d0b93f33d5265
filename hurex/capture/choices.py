"""Which option of each choice a run may have taken.

A *choice* is a branch in a procedure, of which exactly one *option* is due, with all its steps.

A *cue* is an alarm or a reading that makes a step due. An *entry* is one line of the log. A step
goes by its index in `path.graph.steps`; `path.statuses` has the entry that gave its cue, its pass
in a loop, and any reason why it was not due.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from hurex.capture.entries import Entry
from hurex.capture.expected_path import AFTER_STOP, ExpectedPath
from hurex.capture.procedures import Step
from hurex.capture.step_graph import bitset

Option = list[int]
"""The indices of an option's steps."""
_EXECUTED, _ATTEMPTED = 1.0, 0.5
"""The evidence for a step from an entry that would execute it, or be a wrong attempt at it."""


class Choice(NamedTuple):
    """One choice in one run, and what the log shows of it."""

    options: list[Option]
    possible: list[Option]
    """The options that may have been taken, the likeliest first. It is empty if there is no log,
    or if each option waits for a cue that never came."""
    needs_observer: bool = False
    """No log can tell which was taken."""
    is_assumed: bool = False
    """The log shows none of them, so the first is taken as due."""


def find_choices(
    path: ExpectedPath,
    entries: list[Entry],
    choices_in_loops: set[tuple[str, str]],
    last_steps: set[Step],
) -> list[Choice]:
    """The choices that a run reached, each with the options that it may have taken.

    Args:
        path: The run's steps, with every option still open.
        entries: The run's log; empty for a checklist.
        choices_in_loops: The choices that each pass makes anew, by procedure and name.
        last_steps: The steps at which the run was stopped.
    """
    steps = path.graph.steps
    every_choice = _options_by_choice(path, choices_in_loops)
    evidence = _evidence_by_step(path, entries) if every_choice else {}
    has_cued_option = any(step.cue and step.choice for step in steps)
    first_times = _first_times(path, entries) if has_cued_option else {}
    choices = []
    for options in every_choice:
        statuses = [path.statuses[index] for option in options for index in option]
        after_stop = [status.not_due_because == AFTER_STOP for status in statuses]
        if all(after_stop):
            continue
        stopped_in = [option for option in options if any(steps[i] in last_steps for i in option)]
        if stopped_in and any(after_stop):  # the step where the run stopped tells the option
            choices.append(Choice(options, stopped_in))
        elif entries:
            left_at = _time_of_leaving(path, options, first_times)
            choices.append(_rank_options(path, options, evidence, left_at))
        else:
            choices.append(Choice(options, [], needs_observer=True))
    return choices


def _options_by_choice(
    path: ExpectedPath, choices_in_loops: set[tuple[str, str]]
) -> list[list[Option]]:
    """The options of each choice. A choice in a loop appears once for each pass."""
    choices: dict[tuple[str, str, int], dict[str, Option]] = {}
    for index, (step, status) in enumerate(zip(path.graph.steps, path.statuses, strict=True)):
        if step.choice:
            loop_pass = status.loop_pass if (step.procedure, step.choice) in choices_in_loops else 0
            options = choices.setdefault((step.procedure, step.choice, loop_pass), {})
            options.setdefault(step.option, []).append(index)
    return [list(options.values()) for options in choices.values()]


def _evidence_by_step(path: ExpectedPath, entries: list[Entry]) -> dict[int, float]:
    """By step, `_EXECUTED` or `_ATTEMPTED` if some entry could belong to it.

    An entry on a step's own device executes it if it has the value asked for. Another value is an
    attempt, and so is an entry on a look-alike, a device that may be mistaken for the step's own.
    Only the devices of the options' steps are tested for their value.
    """
    steps = path.graph.steps
    option_devices = {device for step in steps if step.choice for device in step.devices}
    evidence: dict[int, float] = {}
    for entry in entries:
        for index in path.look_alike_steps(entry):
            evidence.setdefault(index, _ATTEMPTED)
        if entry.device not in option_devices:
            continue
        for index in path.steps_asking_for(entry):
            if steps[index].target.is_met_by(entry.value):
                evidence[index] = _EXECUTED
            else:
                evidence.setdefault(index, _ATTEMPTED)
    return evidence


def _first_times(path: ExpectedPath, entries: list[Entry]) -> dict[int, float]:
    """The time of each step's first entry, for the steps that share no device with another."""
    times: dict[int, float] = {}
    for entry in entries:
        for index in path.steps_asking_for(entry):
            if path.graph.has_unique_device[index]:
                times.setdefault(index, entry.elapsed)
    return times


def _time_of_leaving(
    path: ExpectedPath, options: list[Option], first_times: dict[int, float]
) -> float:
    """When the crew first began a step that comes after this choice; infinity if it never did.

    `options` are the choice's, and `first_times` has the time of each step's first entry.
    """
    # Sets of steps are integers, with bit i for step i. `ancestors` are a step's prerequisites.
    choice_steps = bitset(index for option in options for index in option)
    later_times = (
        time
        for index, time in first_times.items()
        if path.graph.ancestors[index] & choice_steps and not choice_steps & (1 << index)
    )
    return min(later_times, default=math.inf)


def _rank_options(
    path: ExpectedPath, options: list[Option], evidence: dict[int, float], left_at: float
) -> Choice:
    """Finds the options that the cues allow, and orders them by the evidence of their steps.

    `evidence` has `_EXECUTED` or `_ATTEMPTED` for each step that some entry could belong to.
    `left_at` is when the crew went on from the choice. A *traceless* option has no step that a log
    must show, so a log that shows nothing fits it.
    """
    steps = path.graph.steps

    def support(option: Option) -> float:
        """The sum of the evidence for the option's steps; 0 if the log shows none of them."""
        return sum(evidence.get(index, 0) for index in option)

    def is_called_for(option: Option) -> bool:
        """Whether its first step's cue came, and either in time or with evidence for the option."""
        cue = path.statuses[option[0]].cue
        return cue is not None and (cue.elapsed <= left_at or support(option) > 0)

    def is_open_without_cue(option: Option) -> bool:
        """Whether its first step needs no cue, or the log shows only its later steps."""
        first = option[0]
        return not steps[first].cue or (support(option) > 0 and first not in evidence)

    called_for = list(filter(is_called_for, options))
    possible = called_for or list(filter(is_open_without_cue, options))
    supported = sorted(filter(support, possible), key=support, reverse=True)
    unsupported = [option for option in possible if not support(option)]
    traceless = [option for option in unsupported if not any(steps[i].is_required for i in option)]
    if supported:
        # An entry that another step may own is no proof, so then the other options stay possible.
        is_proven = any(
            path.graph.has_unique_device[i] and evidence.get(i) == _EXECUTED for i in supported[0]
        )
        if is_proven:
            return Choice(options, supported)
        others = [option for option in unsupported if option not in traceless]
        return Choice(options, [*supported, *traceless, *others])
    # The log shows nothing, which fits an option that would leave no trace there.
    if traceless:
        return Choice(options, traceless, needs_observer=len(traceless) > 1)
    return Choice(options, possible[:1], is_assumed=len(possible) > 1 and not called_for)
