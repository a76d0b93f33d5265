"""The order of a procedure's steps, and whether its choices and loops fit together."""

from __future__ import annotations

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from hurex.capture.procedures import Procedure, Step
from hurex.capture.sources import split_list
from hurex.names import hint, quote

START = "start"


class Fault(NamedTuple):
    row: int
    column: str
    message: str


def ordered(name: str, steps: list[Step], afters: list[str]) -> tuple[Procedure, list[Fault]]:
    """`afters` has each step's cell `after`."""
    places = {step.name: place for place, step in enumerate(steps)}
    before: list[list[int]] = []
    faults = []
    for place, (step, after) in enumerate(zip(steps, afters, strict=True)):
        named = [each for each in split_list(after) if each.casefold() != START]
        if unknown := [each for each in named if each not in places]:
            advice = "Separate steps by ;." if "," in unknown[0] else hint(unknown[0], places)
            message = f"{name} has no step {quote(unknown[0])}. {advice}"
            faults.append(Fault(step.row, "after", message))
        given = [places[each] for each in named if each in places]
        before.append(given if after else _by_default(steps, place, before))
    _wait_for_any_option(steps, before)
    procedure = Procedure(name, steps, before)
    faults += [*_of_choices(procedure), *_of_loops(procedure)]
    try:
        order = list(TopologicalSorter(dict(enumerate(before))).static_order())
    except CycleError as error:
        return procedure, [*faults, _circle([steps[place] for place in reversed(error.args[1])])]
    return procedure, faults or list(_inside_loops(procedure, order))


def _by_default(steps: list[Step], place: int, before: list[list[int]]) -> list[int]:
    """The row before. That is never a continuous step, nor one of another option."""
    step = steps[place]
    earlier = (
        p for p in reversed(range(place)) if not steps[p].continuous or steps[p].cue == step.cue
    )
    if (last := next(earlier, None)) is None:
        return []
    if not _are_rivals(step, steps[last]):
        return [last]
    of_choice = [p for p in range(place) if steps[p].choice == step.choice]
    same = [p for p in of_choice if steps[p].option == step.option and not steps[p].continuous]
    return same[-1:] or list(before[of_choice[0]])


def _are_rivals(one: Step, other: Step) -> bool:
    return one.choice == other.choice and one.option != other.option


def _wait_for_any_option(steps: list[Step], before: list[list[int]]) -> None:
    """What follows one option's end follows the choice, whichever option is taken."""
    ends = {(s.choice, s.option): p for p, s in enumerate(steps) if s.choice and not s.continuous}
    for step, own in zip(steps, before, strict=True):
        followed = {steps[p].choice for p in own if p in ends.values()} - {step.choice}
        named = {(steps[p].choice, steps[p].option) for p in own}
        own += [p for each, p in ends.items() if each[0] in followed and each not in named]


def _circle(circle: list[Step]) -> Fault:
    message = (
        f"the prerequisites run in a circle: {' after '.join(step.name for step in circle)}. "
        "Correct one; a blank means the row before, and in_loop makes steps repeat."
    )
    return Fault(min(step.row for step in circle), "after", message)


def _of_choices(procedure: Procedure) -> Iterator[Fault]:
    steps = procedure.steps
    for choice in dict.fromkeys(step.choice for step in steps if step.choice):
        first, *others = (step for step in steps if step.choice == choice)
        if all(step.option == first.option for step in others):
            message = (
                f"the choice {quote(choice)} has only the option {quote(first.option)}. Add "
                "another, or make its steps optional."
            )
            yield Fault(first.row, "one_of", message)
    for step, own in zip(steps, procedure.before, strict=True):
        for other in (steps[place] for place in own if _are_rivals(step, steps[place])):
            message = f"step {other.name} is in another option, so both are never due. Correct one."
            yield Fault(step.row, "after", message)


def _of_loops(procedure: Procedure) -> Iterator[Fault]:
    looped = [step for step in procedure.steps if step.loop]
    for loop in dict.fromkeys(step.loop for step in looped):
        own = [step for step in looped if step.loop == loop]
        between = (s for s in looped if s.loop != loop and own[0].row < s.row < own[-1].row)
        if other := next(between, None):
            message = (
                f"the loop {quote(other.loop)} overlaps the loop {quote(loop)}, which goes on in "
                f"row {own[-1].row}. End one before the other begins."
            )
            yield Fault(other.row, "in_loop", message)
        crossing = [s for s in own if s.choice and not procedure.repeats_choice(s.choice)]
        if crossing and len({(step.choice, step.option) for step in own}) > 1:
            message = (
                f"the loop {quote(loop)} has a part of the choice {quote(crossing[0].choice)}. "
                "Put the whole choice in the loop, or the whole loop in one option."
            )
            yield Fault(crossing[0].row, "in_loop", message)


def _inside_loops(procedure: Procedure, order: list[int]) -> Iterator[Fault]:
    """A step that is done once cannot come between the steps of every pass."""
    steps = procedure.steps
    follows: list[set[str]] = [set() for _ in steps]
    for place in order:
        for earlier in procedure.before[place]:
            loop = steps[place].loop
            if loop and loop != steps[earlier].loop and loop in follows[earlier]:
                message = (
                    f"this step comes between steps of the loop {quote(loop)}. Put it in that "
                    "loop, or move it."
                )
                yield Fault(steps[earlier].row, "in_loop", message)
            follows[place] |= follows[earlier] | {steps[earlier].loop}
