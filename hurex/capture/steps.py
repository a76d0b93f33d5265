"""The table of procedure steps: what each asks for, and what must come before it."""

from __future__ import annotations

from dataclasses import replace

from hurex.capture.cues import read_cue
from hurex.capture.flow import START, ordered
from hurex.capture.procedures import Procedure, Step
from hurex.capture.sources import STEPS, Reader, split_list
from hurex.capture.values import Wanted, read_wanted
from hurex.errors import UsageError
from hurex.ingest.attributes import read_flags
from hurex.names import key, level_key, plain, quote
from hurex.requests.data import Source
from hurex.tables.table import Table
from hurex.tables.times import hours_for_minutes, read_duration

_CONTINUOUS = "continuous_action_step"


def read_steps(source: Source, reader: Reader) -> dict[str, Procedure]:
    """By the key of each procedure's name."""
    table = reader.read(source, STEPS)
    reader.cue_column = table.column("on_cue").place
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
    for name in ("value", "group"):
        with reader.at(table, row, name):
            if cells.get(name) and not actions:
                raise UsageError(
                    "no log can show this of a step with no action. Add one, or clear it."
                )
    cue, choice, option = None, "", ""
    with reader.at(table, row, "on_cue"):
        cue = read_cue(cells.get("on_cue", ""))
    with reader.at(table, row, "one_of"):
        choice, option = _choice(cells.get("one_of", ""))
    with reader.at(table, row, "in_loop"):
        if ";" in cells.get("in_loop", ""):
            raise UsageError("one loop overlaps another here. A step can be in only one.")
    continuous = bool(cue) and cells.get("after", "").casefold() == START
    own = {name: cells[name] for name in attributes}
    if continuous:
        name = next((name for name in own if key(name) == key(_CONTINUOUS)), _CONTINUOUS)
        own[name] = own.get(name) or "yes"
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
        attributes=own,
        cue=cue,
        continuous=continuous,
        choice=choice,
        option=option,
        loop=plain(cells.get("in_loop", "")),
    )


def _choice(text: str) -> tuple[str, str]:
    """Its name, and the option's."""
    choice, _, option = map(plain, text.partition("/"))
    if text and (";" in text or not (choice and option)):
        raise UsageError(
            f"{quote(text)} is not one choice and option. Write it as feed/main; in Excel format "
            "the column as text, or 1/2 becomes a date."
        )
    return choice, option


def _procedure(rows: list[tuple[Step, str]], table: Table, reader: Reader) -> Procedure:
    """`rows` has each step with its `after`."""
    name = next(step.procedure for step, _ in rows)
    spellings: dict[tuple[str, str], str] = {}

    def spelt(kind: str, text: str) -> str:
        return spellings.setdefault((kind, level_key(text)), text)

    steps = [
        replace(
            step,
            procedure=name,
            choice=spelt("choice", step.choice),
            option=spelt("option", step.option),
            loop=spelt("loop", step.loop),
        )
        for step, _ in rows
    ]
    procedure, faults = ordered(name, steps, [after for _, after in rows])
    reader.problems += [table.column(f.column).place.problem(f.row, f.message) for f in faults]
    return procedure
