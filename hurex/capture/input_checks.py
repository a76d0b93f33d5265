"""Signs that the steps and the logs do not belong together. They stop a capture.

A *tag* is a device's name in a log, and a *device* is that name without case and punctuation. A
*cue* is a tag, such as an alarm, that makes a step due. `log.tags` has every logged tag by device.
"""

from __future__ import annotations

from collections.abc import Iterable

from hurex.capture.entries import Entry
from hurex.capture.log import Log
from hurex.capture.procedures import Step
from hurex.capture.runs import Run
from hurex.capture.sources import Reader
from hurex.capture.step_graph import StepGraph
from hurex.errors import Problem
from hurex.names import level_key, listed, near, quote
from hurex.notices import note

_FEWEST_STEPS, _LEAST_SHARE = 3, 0.2


def foreign_tags(run: Run, graph: StepGraph, entries: list[Entry]) -> Problem | None:
    """A problem if most of a log's tags are unknown, and next to none of the steps' occur in it.

    Only the steps that the run reached and that every log must show count: not optional ones, nor
    those that need a cue or lie in a branch. There must be `_FEWEST_STEPS` of them to tell.
    """
    tag_by_device = {entry.device: entry.tag for entry in entries}
    unknown = [
        tag
        for device, tag in tag_by_device.items()
        if device not in graph.steps_by_device
        and device not in graph.all_devices.cues
        and not graph.look_alike_steps(tag)
    ]
    if 2 * len(unknown) <= len(tag_by_device):
        return None
    due = [
        step
        for procedure, steps_reached in zip(run.procedures, run.reached, strict=True)
        for step in procedure.steps[:steps_reached]
        if step.is_required and not (step.cue or step.choice)
    ]
    logged = sum(not step.devices.isdisjoint(tag_by_device) for step in due)
    if len(due) < _FEWEST_STEPS or logged > _LEAST_SHARE * len(due):
        return None
    return run.problem(
        f"the log of {quote(run.record)} has the tags of only {logged} of its {len(due)} logged "
        f"steps. It has {listed(map(quote, unknown), most=3)}, and the steps ask for "
        f"{listed((quote(step.actions[0]) for step in due), most=3)}. Check the run's procedure, "
        "or translate the tags under [codes.action] in a mapping."
    )


def check_cues(steps: Iterable[Step], log: Log, known_devices: set[str], reader: Reader) -> None:
    """Reports each cue that no log has, since a misspelt one would excuse its step in every run.

    It is a problem if a log has a tag like it that is not among the `known_devices`, or has a
    device of the step that no step without a cue asks for. Otherwise the cue may never have come,
    and there is only a notice. Both are added to `reader`, which read the steps.
    """
    steps = list(steps)
    declared_absent = set(map(level_key, reader.mapping.absent_cues))
    unknown_tags = [tag for device, tag in log.tags.items() if device not in known_devices]
    uncued_devices = {device for step in steps if not step.cue for device in step.devices}
    for step in steps:
        cue = step.cue
        if not cue or cue.devices & log.tags.keys() or cue.devices <= declared_absent:
            continue
        message = f"no log has the cue {quote(cue.tags[0])}"
        if similar := near(cue.tags[0], unknown_tags):
            message += f". Did you mean {quote(similar[0])}?"
        elif (step.devices - uncued_devices) & log.tags.keys():
            message += ", though crews did the step. Correct its tag."
        else:
            notice = note(
                "cue_never_logged",
                "{cell}: no log has the cue {cue:quote}, so step {step} was never due. "
                "Check its tag.",
                cell=reader.cue_column.label_at(step.row),
                cue=cue.tags[0],
                step=step.name,
            )
            reader.notices.append(notice)
            continue
        message += " If it never came, list it as absent_cues = [...] in a mapping."
        reader.problems.append(reader.cue_column.problem(step.row, message))


def check_values(steps: Iterable[Step], log: Log, reader: Reader) -> None:
    """Reports a log's values that stand under another header, where they would go unchecked.

    `log.possible_value_columns` are the further columns of the logs that have no column `value`.
    One is reported if it has a state that a step asks for, or on and off where there are cues.
    """
    states = {value.state for step in steps for value in step.target.states if value.number is None}
    if reader.cues:
        states |= {"on", "off"}
    for column in log.possible_value_columns:
        if states & set(map(level_key, column.texts)):
            message = (
                'the steps ask for values, and the log has no column "value". If this is it, '
                f'rename it, or put value = "{column.name}" under [columns] in a mapping. '
                "If not, list it under ignore."
            )
            reader.problems.append(column.place.problem(row=None, message=message))
