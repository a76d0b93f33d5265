"""The table of procedure steps: what each asks for, and what must come before it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from hurex.capture.sources import STEPS, Reader, Source, split_list
from hurex.capture.values import Wanted, read_wanted
from hurex.errors import UsageError
from hurex.ingest.attributes import read_flags
from hurex.names import hint, key, quote
from hurex.tables.table import Table
from hurex.tables.times import hours_for_minutes, read_duration

START = "start"


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    procedure: str
    name: str
    row: int
    task_type: str
    instruction: str
    operator: str
    actions: tuple[str, ...]
    """Any one will do. With none, no log can show the step."""
    wanted: Wanted
    optional: bool
    within: float | None
    groups: tuple[str, ...]
    attributes: dict[str, str]

    @cached_property
    def expected(self) -> str:
        actions = " or ".join(self.actions)
        return f"{actions} = {self.wanted.text}" if self.wanted.text else actions


@dataclass(frozen=True, eq=False)
class Procedure:
    name: str
    steps: list[Step]
    before: list[list[int]]
    """For each step, the places of its direct prerequisites."""

    def place_of(self, name: str) -> int | None:
        return next((i for i, step in enumerate(self.steps) if step.name == name), None)


def read_steps(source: Source, reader: Reader) -> dict[str, Procedure]:
    """By the key of each procedure's name."""
    table = reader.read(source, STEPS)
    attributes = reader.attributes(table, STEPS)
    optional = read_flags(table.column("optional"))
    reader.report(table.column("optional"), optional.faults)
    flags = table.column("optional").recoded(optional.texts).cells()
    rows: dict[str, dict[str, tuple[Step, str]]] = {}
    for (row, cells), flag in zip(table.records(), flags, strict=True):
        step = _step(table, row, cells, reader, attributes, optional=flag == "true")
        own = rows.setdefault(key(step.procedure), {})
        with reader.at(table, row, "step"):
            if step.name in own:
                earlier, _ = own[step.name]
                raise UsageError(
                    f"step {step.name} of {step.procedure} is also in row {earlier.row}. Give each "
                    "task its own, such as 4a and 4b; in Excel format the column as text, or 1.10 "
                    "becomes 1.1."
                )
            own[step.name] = step, cells.get("after", "")
    return {name: _procedure(list(own.values()), table, reader) for name, own in rows.items()}


def _step(
    table: Table,
    row: int,
    cells: dict[str, str],
    reader: Reader,
    attributes: list[str],
    *,
    optional: bool,
) -> Step:
    actions, taxonomy = split_list(cells.get("action", "")), reader.mapping.taxonomy
    task, wanted, within = taxonomy.find(cells["task_type"]), Wanted(), None
    for name in ("procedure", "step"):
        with reader.at(table, row, name):
            if not cells[name] or ";" in cells[name] or cells[name].casefold() == START:
                raise UsageError('it needs a name, without ";" and other than "start".')
    with reader.at(table, row, "task_type"):
        if not cells["task_type"]:
            raise UsageError("it is blank. Give every step its task type.")
        if not task:
            raise UsageError(taxonomy.explain(cells["task_type"]))
        if not task.rated:
            raise UsageError(f"{quote(task.short)} is no task that a step can ask for. Change it.")
    with reader.at(table, row, "value"):
        wanted = read_wanted(cells.get("value", ""))
    with reader.at(table, row, "within"):
        within = read_duration(text) if (text := cells.get("within")) else None
        if doubt := hours_for_minutes(text or ""):
            reader.notices.append(table.column("within").place.problem(row, doubt).describe())
    for name in ("value", "within", "group"):
        with reader.at(table, row, name):
            if cells.get(name) and not actions:
                raise UsageError(
                    "no log can show this of a step with no action. Add one, or clear it."
                )
    return Step(
        procedure=cells["procedure"],
        name=cells["step"],
        row=row,
        task_type=task.name if task else "",
        instruction=cells.get("instruction", ""),
        operator=cells.get("operator", ""),
        actions=tuple(actions),
        wanted=wanted,
        optional=optional,
        within=within,
        groups=tuple(split_list(cells.get("group", ""))),
        attributes={name: cells[name] for name in attributes},
    )


def _procedure(rows: list[tuple[Step, str]], table: Table, reader: Reader) -> Procedure:
    """`rows` has each step with its `after`."""
    name = next(step.procedure for step, _ in rows)
    steps = [replace(step, procedure=name) for step, _ in rows]
    places = {step.name: place for place, step in enumerate(steps)}
    before: list[list[int]] = []
    for place, (step, after) in enumerate(rows):
        named = [each for each in split_list(after) if each.casefold() != START]
        if not after and place:
            before.append([place - 1])
            continue
        before.append([places[each] for each in named if each in places])
        with reader.at(table, step.row, "after"):
            if unknown := [each for each in named if each not in places]:
                advice = "Separate steps by ;." if "," in unknown[0] else hint(unknown[0], places)
                raise UsageError(f"{name} has no step {quote(unknown[0])}. {advice}")
    try:
        TopologicalSorter(dict(enumerate(before))).prepare()
    except CycleError as error:
        circle = [steps[place] for place in reversed(error.args[1])]
        message = (
            f"the prerequisites run in a circle: {' after '.join(s.name for s in circle)}. "
            "Correct one; a blank means the row before."
        )
        reader.problems.append(
            table.column("after").place.problem(min(s.row for s in circle), message)
        )
    return Procedure(name, steps, before)
