"""The words in which a proposal cites the log.

An *entry* is one line of the log. A step goes by its `index` in `path.graph.steps`, and
`path.statuses` says whether this run called for it (it was *due*). A *cue* is an alarm or a reading
that makes a step due, a *pass* one iteration of a loop, and an *option* one branch of a choice.
"""

from __future__ import annotations

import re

from hurex.capture.entries import Entry
from hurex.capture.expected_path import (
    AFTER_STOP,
    CUE,
    NO_CUE,
    NOT_TAKEN,
    OPTION,
    PASS,
    ExpectedPath,
)
from hurex.capture.step_matches import StepMatch
from hurex.tables.times import clock_text

_FILE_AND_ROW = re.compile(r" \[.*?, row \d+\]")
_MOST_CITED = 3


def without_rows(evidence: str) -> str:
    """The evidence without its files and rows. That stays the same if a log is renamed or grows."""
    return _FILE_AND_ROW.sub("", evidence)


def cite_time(entry: Entry) -> str:
    """When an entry was logged, and where: "at 0:01:05 [log.csv, row 4]"."""
    return f"at {clock_text(entry.elapsed)} [{entry.file}, row {entry.row}]"


def cite(entry: Entry) -> str:
    """An entry in full: "V1 = open at 0:01:05 [log.csv, row 4]"."""
    value = f" = {entry.value.text}" if entry.value.text else ""
    return f"{entry.tag}{value} {cite_time(entry)}"


def cite_all(entries: list[Entry]) -> str:
    """The first few entries in full, and how many more there are."""
    text, more = ", ".join(map(cite, entries[:_MOST_CITED])), len(entries) - _MOST_CITED
    return f"{text} and {more} more" if more > 0 else text


def step_label(path: ExpectedPath, index: int) -> str:
    """A step as the evidence names it: "step 4", or "step 4 of pass 2"."""
    label, loop_pass = f"step {path.graph.steps[index].name}", path.statuses[index].loop_pass
    return f"{label} of pass {loop_pass}" if loop_pass else label


def explain_not_due(path: ExpectedPath, index: int, done: Entry | None) -> str:
    """Why a step was not due, or what an observer must confirm for it to be.

    `done` is the entry that executed the step all the same, if any. `status.due_if` lists the
    conditions for being due (`PASS`, `OPTION`, `CUE`) that no log can confirm.
    """
    step, status = path.graph.steps[index], path.statuses[index]
    if status.not_due_because == AFTER_STOP:
        return "after the run's last step" + (f", though the log has {cite(done)}" if done else "")
    if status.not_due_because == NOT_TAKEN:
        return f"the option {step.option} of {step.choice} was not taken"
    cue = step.cue.text if step.cue else f"of the option {step.option}"
    if status.not_due_because == NO_CUE:
        return f"the cue {cue} never came"
    conditions = {
        PASS: f"pass {status.loop_pass} of {step.loop} began",
        OPTION: f"the option {step.option} of {step.choice} was taken",
        CUE: f"the cue {cue} came",
    }
    return f"give an outcome if {' and '.join(conditions[each] for each in status.due_if)}"


def explain_unguided(path: ExpectedPath, matches: list[StepMatch], entry: Entry) -> str:
    """Why an action belongs to no step, as a clause such as "which undoes step 4".

    `matches[index].done` is the entry that executed the step at `index`, if any.
    """
    steps = path.graph.steps
    steps_on_device = [index for index, step in enumerate(steps) if entry.device in step.devices]
    if not steps_on_device:
        # `groups` has a key for each device that any procedure asks for.
        is_elsewhere = entry.device in path.graph.all_devices.groups
        return "which belongs to another procedure" if is_elsewhere else "which no step asks for"
    steps_with_value = [
        index for index in steps_on_device if steps[index].target.is_met_by(entry.value)
    ]
    for index in steps_with_value:
        if not path.is_in_pass(index, entry):
            continue
        step, reason = steps[index], path.statuses[index].not_due_because
        if reason == NOT_TAKEN:
            return f"which is step {step.name} of the option {step.option}, not taken"
        if reason == NO_CUE:
            return f"which step {step.name} asks for only on a cue that never came"
    done_times = {
        index: done.elapsed
        for index in steps_on_device
        if (done := matches[index].done) and done.elapsed <= entry.elapsed
    }
    last_done = max(done_times, key=lambda index: done_times[index], default=None)
    if last_done is not None and last_done not in steps_with_value:
        return f"which undoes {step_label(path, last_done)}"
    if steps_with_value:
        return f"which step {steps[steps_with_value[0]].name} asks for at another time"
    step = steps[steps_on_device[0]]
    return f"though step {step.name} asks for {step.expected}"
