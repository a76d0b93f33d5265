"""The order of a procedure's steps, and whether its choices and loops fit together.

A step goes by its index in the procedure.

Its cell `after` names its prerequisites. A *choice* is a branch, of which one *option* is due;
`step.choice`, `step.option` and `step.loop` are names, and are blank for a step in none. A
*continuous* step has no place in the order, and is due whenever its *cue*, such as an alarm, comes.
"""

from __future__ import annotations

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from hurex.capture.procedures import Procedure, Step
from hurex.capture.sources import split_list
from hurex.names import hint, quote

START = "start"
"""Under `after`, this says that a step has no prerequisite."""


class Fault(NamedTuple):
    """What is wrong with one cell of the table of steps."""

    row: int
    column: str
    message: str


def build_procedure(
    name: str, steps: list[Step], after_cells: list[str]
) -> tuple[Procedure, list[Fault]]:
    """A procedure with the prerequisites that each step's cell `after` gives, and its faults."""
    index_by_name = {step.name: index for index, step in enumerate(steps)}
    prerequisites: list[list[int]] = []
    faults = []
    for index, (step, after) in enumerate(zip(steps, after_cells, strict=True)):
        if not after:
            prerequisites.append(_default_prerequisites(steps, index, prerequisites))
            continue
        names = [each for each in split_list(after) if each.casefold() != START]
        prerequisites.append([index_by_name[each] for each in names if each in index_by_name])
        if unknown := next((each for each in names if each not in index_by_name), None):
            advice = "Separate steps by ;." if "," in unknown else hint(unknown, index_by_name)
            faults.append(
                Fault(step.row, "after", f"{name} has no step {quote(unknown)}. {advice}")
            )
    _join_options(steps, prerequisites)
    procedure = Procedure(name, steps, prerequisites)
    faults += [*_choice_faults(procedure), *_loop_faults(procedure)]
    try:
        order = list(TopologicalSorter(dict(enumerate(prerequisites))).static_order())
    except CycleError as error:
        _, cycle = error.args
        return procedure, [*faults, _cycle_fault([steps[index] for index in reversed(cycle)])]
    return procedure, faults or list(_interrupted_loop_faults(procedure, order))


def _default_prerequisites(
    steps: list[Step], index: int, prerequisites: list[list[int]]
) -> list[int]:
    """The prerequisites of a step whose `after` is blank: as a rule, the row before.

    Continuous steps with another cue are passed over, and so are other options of its choice.
    `prerequisites` has those of the earlier rows.
    """
    step = steps[index]
    earlier = (
        i for i in reversed(range(index)) if not steps[i].continuous or steps[i].cue == step.cue
    )
    previous = next(earlier, None)
    if previous is None:
        return []
    if not _are_alternatives(step, steps[previous]):
        return [previous]
    in_choice = [i for i in range(index) if steps[i].choice == step.choice]
    in_option = [i for i in in_choice if steps[i].option == step.option and not steps[i].continuous]
    # The first step of an option waits for whatever the choice itself waits for.
    return in_option[-1:] or list(prerequisites[in_choice[0]])


def _are_alternatives(one: Step, other: Step) -> bool:
    """Whether two steps are in different options of one choice."""
    return one.choice == other.choice and one.option != other.option


def _join_options(steps: list[Step], prerequisites: list[list[int]]) -> None:
    """Makes a step that follows the end of one option follow the ends of the other options too.

    Whichever option is taken, the step then waits for it. An option in which the step has a
    prerequisite already is left alone. `prerequisites` is changed in place.
    """
    option_ends = {
        (step.choice, step.option): index
        for index, step in enumerate(steps)
        if step.choice and not step.continuous
    }
    for step, earlier in zip(steps, prerequisites, strict=True):
        ends_awaited = [i for i in earlier if i in option_ends.values()]
        choices_followed = {steps[i].choice for i in ends_awaited} - {step.choice}
        options_awaited = {(steps[i].choice, steps[i].option) for i in earlier}
        for (choice, option), end in option_ends.items():
            if choice in choices_followed and (choice, option) not in options_awaited:
                earlier.append(end)


def _cycle_fault(cycle: list[Step]) -> Fault:
    """The fault of steps that wait for each other in a circle, reported at their first row."""
    message = (
        f"the prerequisites run in a circle: {' after '.join(step.name for step in cycle)}. "
        "Correct one; a blank means the row before, and in_loop makes steps repeat."
    )
    return Fault(min(step.row for step in cycle), "after", message)


def _choice_faults(procedure: Procedure) -> Iterator[Fault]:
    """Finds choices with one option, and steps that wait for another option than their own."""
    steps = procedure.steps
    for choice in dict.fromkeys(step.choice for step in steps if step.choice):
        first, *others = (step for step in steps if step.choice == choice)
        if all(step.option == first.option for step in others):
            message = (
                f"the choice {quote(choice)} has only the option {quote(first.option)}. Add "
                "another, or make its steps optional."
            )
            yield Fault(first.row, "one_of", message)
    for step, earlier in zip(steps, procedure.prerequisites, strict=True):
        for other in (steps[i] for i in earlier if _are_alternatives(step, steps[i])):
            message = f"step {other.name} is in another option, so both are never due. Correct one."
            yield Fault(step.row, "after", message)


def _loop_faults(procedure: Procedure) -> Iterator[Fault]:
    """Finds loops that overlap, and loops that hold only a part of a choice."""
    in_loops = [step for step in procedure.steps if step.loop]
    for loop in dict.fromkeys(step.loop for step in in_loops):
        body = [step for step in in_loops if step.loop == loop]
        first_row, last_row = body[0].row, body[-1].row
        intruders = (s for s in in_loops if s.loop != loop and first_row < s.row < last_row)
        if intruder := next(intruders, None):
            message = (
                f"the loop {quote(intruder.loop)} overlaps the loop {quote(loop)}, which goes on "
                f"in row {last_row}. End one before the other begins."
            )
            yield Fault(intruder.row, "in_loop", message)
        # A choice `repeats` if it lies wholly in one loop. Any other reaches out of this loop.
        crossing = [s for s in body if s.choice and not procedure.repeats_choice(s.choice)]
        lies_in_one_option = len({(step.choice, step.option) for step in body}) == 1
        if crossing and not lies_in_one_option:
            message = (
                f"the loop {quote(loop)} has a part of the choice {quote(crossing[0].choice)}. "
                "Put the whole choice in the loop, or the whole loop in one option."
            )
            yield Fault(crossing[0].row, "in_loop", message)


def _interrupted_loop_faults(procedure: Procedure, topological_order: list[int]) -> Iterator[Fault]:
    """Finds steps outside a loop that come after one of its steps and before another."""
    steps = procedure.steps
    # For each step, the loops that any of its direct or indirect prerequisites lies in.
    loops_before: list[set[str]] = [set() for _ in steps]
    for index in topological_order:
        loop = steps[index].loop
        for earlier in procedure.prerequisites[index]:
            if loop and loop != steps[earlier].loop and loop in loops_before[earlier]:
                message = (
                    f"this step comes between steps of the loop {quote(loop)}. Put it in that "
                    "loop, or move it."
                )
                yield Fault(steps[earlier].row, "in_loop", message)
            loops_before[index] |= loops_before[earlier] | {steps[earlier].loop}
