"""The table of procedure steps: what each asks for, and what must come before it.

A *cue* is an alarm or a reading that makes a step due. Within `with reader.at(table, row, column)`,
a `UsageError` is recorded as a problem with that cell, and reading goes on after the block.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from hurex.capture.precedence import START, build_procedure
from hurex.capture.procedures import Procedure, Step
from hurex.capture.sources import STEPS, Reader, split_list
from hurex.capture.values import Target, read_cue, read_target
from hurex.errors import UsageError
from hurex.ingest.attributes import read_flags
from hurex.names import key, level_key, plain, quote
from hurex.requests.data import Source
from hurex.tables.table import Table
from hurex.tables.times import hours_for_minutes, read_duration

_CONTINUOUS = "continuous_action_step"


class _StepRow(NamedTuple):
    step: Step
    after: str
    """The cell of its prerequisites, which can be read only once all the steps are known."""


def read_steps(source: Source, reader: Reader) -> dict[str, Procedure]:
    """Reads the procedures, by the key of each one's name. Their problems go to `reader`."""
    table = reader.read(source, STEPS)
    reader.cue_column = table.column("on_cue").place
    attributes = reader.attributes(table, STEPS)
    optional_column = table.column("optional")
    flags = read_flags(optional_column)
    reader.report(optional_column, flags.faults)
    is_optional = [text == "true" for text in optional_column.recoded(flags.texts).cells()]
    rows_by_procedure: dict[str, dict[str, _StepRow]] = {}
    for (row, cells), optional in zip(table.records(), is_optional, strict=True):
        step = _read_step(table, row, cells, reader, attributes, optional=optional)
        rows_by_name = rows_by_procedure.setdefault(key(step.procedure), {})
        with reader.at(table, row, "step"):
            if earlier := rows_by_name.get(step.name):
                raise UsageError(
                    f"step {step.name} of {step.procedure} is also in row {earlier.step.row}. Give "
                    "each task its own, such as 4a and 4b; in Excel format the column as text, or "
                    "1.10 becomes 1.1."
                )
            rows_by_name[step.name] = _StepRow(step, cells.get("after", ""))
    return {
        name: _assemble_procedure(list(rows.values()), table, reader)
        for name, rows in rows_by_procedure.items()
    }


def _read_step(
    table: Table,
    row: int,
    cells: dict[str, str],
    reader: Reader,
    attributes: list[str],
    *,
    optional: bool,
) -> Step:
    """The step in one row. A faulty cell is reported to `reader`, and is then taken as blank.

    `cells` has the row's texts by column, `attributes` names the table's further columns, and
    `optional` is the row's flag of that name.
    """
    actions, taxonomy = split_list(cells.get("action", "")), reader.mapping.taxonomy
    task, target, within = taxonomy.find(cells["task_type"]), Target(), None
    _check_names_and_task_type(table, row, cells, reader)
    with reader.at(table, row, "value"):
        target = read_target(cells.get("value", ""))
    with reader.at(table, row, "within"):
        text = cells.get("within", "")
        within = read_duration(text) if text else None
        if notice := hours_for_minutes(text):  # a spreadsheet turns a typed 5:30 into 5:30:00
            reader.notices.append(notice.about(table.column("within").place.label_at(row)))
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
        choice, option = _read_choice(cells.get("one_of", ""))
    with reader.at(table, row, "in_loop"):
        if ";" in cells.get("in_loop", ""):
            raise UsageError("one loop overlaps another here. A step can be in only one.")
    # A step with a cue and no prerequisite is a continuous action step, which is also a PSF.
    continuous = bool(cue) and cells.get("after", "").casefold() == START
    attribute_values = {name: cells[name] for name in attributes}
    if continuous:
        header = next((name for name in attributes if key(name) == key(_CONTINUOUS)), _CONTINUOUS)
        attribute_values[header] = attribute_values.get(header) or "yes"
    return Step(
        procedure=cells["procedure"],
        name=cells["step"],
        row=row,
        task_type=task.name if task else "",
        instruction=cells.get("instruction", ""),
        operator=cells.get("operator", ""),
        actions=tuple(actions),
        target=target,
        optional=optional,
        within=within,
        groups=tuple(split_list(cells.get("group", ""))),
        attributes=attribute_values,
        cue=cue,
        continuous=continuous,
        choice=choice,
        option=option,
        loop=plain(cells.get("in_loop", "")),
    )


def _check_names_and_task_type(
    table: Table, row: int, cells: dict[str, str], reader: Reader
) -> None:
    """Reports a step's procedure, name or task type if it is blank or cannot be used."""
    for name in ("procedure", "step"):
        with reader.at(table, row, name):
            # In the column `after`, ";" separates steps, and "start" means no prerequisite.
            if not cells[name] or ";" in cells[name] or cells[name].casefold() == START:
                raise UsageError('it needs a name, without ";" and other than "start".')
    taxonomy = reader.mapping.taxonomy
    with reader.at(table, row, "task_type"):
        if not cells["task_type"]:
            raise UsageError("it is blank. Give every step its task type.")
        if not (task := taxonomy.find(cells["task_type"])):
            raise UsageError(taxonomy.explain(cells["task_type"]))
        if not task.has_opportunities:
            raise UsageError(f"{quote(task.short)} is no task that a step can ask for. Change it.")


def _read_choice(text: str) -> tuple[str, str]:
    """The names of the choice and the option in a cell such as "feed/main"."""
    choice, _, option = map(plain, text.partition("/"))
    if text and (";" in text or not (choice and option)):
        raise UsageError(
            f"{quote(text)} is not one choice and option. Write it as feed/main; in Excel format "
            "the column as text, or 1/2 becomes a date."
        )
    return choice, option


def _assemble_procedure(rows: list[_StepRow], table: Table, reader: Reader) -> Procedure:
    """One procedure from its rows. Faults in the order of its steps go to `reader`.

    Where a choice, an option or a loop is spelt in several ways, the first spelling is kept.
    """
    name = rows[0].step.procedure
    spellings: dict[tuple[str, str], str] = {}

    def first_spelling(kind: str, text: str) -> str:
        return spellings.setdefault((kind, level_key(text)), text)

    steps = [
        replace(
            step,
            procedure=name,
            choice=first_spelling("choice", step.choice),
            option=first_spelling("option", step.option),
            loop=first_spelling("loop", step.loop),
        )
        for step, _ in rows
    ]
    procedure, faults = build_procedure(name, steps, [row.after for row in rows])
    for fault in faults:
        reader.problems.append(table.column(fault.column).place.problem(fault.row, fault.message))
    return procedure
