"""Signs that the steps and the logs do not belong together. They stop a capture."""

from __future__ import annotations

from collections.abc import Iterable

from hurex.capture.entries import Entry
from hurex.capture.log import Log
from hurex.capture.plan import Plan
from hurex.capture.procedures import Step
from hurex.capture.runs import Run
from hurex.capture.sources import Reader
from hurex.errors import Problem
from hurex.names import level_key, listed, near, quote

_FEWEST_STEPS, _LEAST_SHARE = 3, 0.2


def foreign_tags(run: Run, plan: Plan, entries: list[Entry]) -> Problem | None:
    """If most of a log's tags are unknown, and next to none of the steps' tags occur in it."""
    tags = {entry.device: entry.tag for entry in entries}
    unknown = [
        tag
        for device, tag in tags.items()
        if not (device in plan.asking or device in plan.known.cues or plan.mistaken_for(tag))
    ]
    known = len(tags) - len(unknown)
    if known >= len(unknown):
        return None
    due = [
        step
        for procedure, reached in zip(run.procedures, run.reached, strict=True)
        for step in procedure.steps[:reached]
        if step.is_required and not (step.cue or step.choice)
    ]
    seen = sum(not step.devices.isdisjoint(tags) for step in due)
    if len(due) < _FEWEST_STEPS or seen > _LEAST_SHARE * len(due):
        return None
    return run.problem(
        f"the log of {quote(run.record)} has the tags of only {seen} of its {len(due)} logged "
        f"steps. It has {listed(map(quote, unknown), 3)}, and the steps ask for "
        f"{listed((quote(step.actions[0]) for step in due), 3)}. Check the run's procedure, or "
        "translate the tags under [codes.action] in a mapping."
    )


def check_cues(steps: Iterable[Step], log: Log, known: set[str], reader: Reader) -> None:
    """A misspelt cue would excuse its step in every run. `known` are the steps' own tags.

    A cue may also never have come. That is believed if nothing in the logs speaks against it.
    """
    steps = list(steps)
    stated = set(map(level_key, reader.mapping.absent_cues))
    strangers = [tag for device, tag in log.tags.items() if device not in known]
    uncued = {device for step in steps if not step.cue for device in step.devices}
    for step in steps:
        if not step.cue or step.cue.devices & log.tags.keys() or step.cue.devices <= stated:
            continue
        message = f"no log has the cue {quote(step.cue.tags[0])}"
        if meant := near(step.cue.tags[0], strangers):
            message += f". Did you mean {quote(meant[0])}?"
        elif (step.devices - uncued) & log.tags.keys():
            message += ", though crews did the step. Correct its tag."
        else:
            message += f", so step {step.name} was never due. Check its tag."
            reader.notices.append(reader.cue_column.problem(step.row, message).describe())
            continue
        message += " If it never came, list it as absent_cues = [...] in a mapping."
        reader.problems.append(reader.cue_column.problem(step.row, message))


def check_values(steps: Iterable[Step], log: Log, reader: Reader) -> None:
    """A log's values under another header would go unchecked."""
    wanted = {state.state for step in steps for state in step.wanted.states if state.number is None}
    if reader.cues:
        wanted |= {"on", "off"}
    for column in log.unvalued:
        if wanted & set(map(level_key, column.texts)):
            message = (
                'the steps ask for values, and the log has no column "value". If this is it, '
                f'rename it, or put value = "{column.name}" under [columns] in a mapping. '
                "If not, list it under ignore."
            )
            reader.problems.append(column.place.problem(None, message))
