"""The blank workbook in which analysts record simulator runs."""

from __future__ import annotations

import io
from pathlib import Path

import xlsxwriter
from xlsxwriter.format import Format
from xlsxwriter.utility import xl_range_abs
from xlsxwriter.worksheet import Worksheet

from hurex.errors import UsageError
from hurex.files import PathLike, refuse_existing, replacing
from hurex.taxonomy import CATALOGUE, HUREX, Attribute, Taxonomy
from hurex.taxonomy.attributes import FLAG, NUMBER
from hurex.taxonomy.outcomes import OUTCOMES

_LAST_ROW = 100_000
_INTRODUCTION = (
    "Fill in the three sheets, save, and run: hurex load FILE.xlsx",
    "overview: one row for each record, which is one crew's run of one scenario.",
    "response: one row for each task that was due, whether it went well or not.",
    "ua: one row for each response that was no success, with the same record and task_id.",
    "Leave a cell blank if it was not recorded. Only the outcome and the ids are required.",
    "Add a column to overview or response for any attribute of your own.",
)


def _sheets(taxonomy: Taxonomy) -> dict[str, list[Attribute]]:
    def text(name: str, meaning: str, levels: tuple[str, ...] = ()) -> Attribute:
        return Attribute(name, "text", "", meaning, levels)

    record = text("record", "The run's id, unique in your store.")
    task_id = text("task_id", "The task's id, unique within its record.")
    outcomes = tuple(o for o in OUTCOMES if any(o in t.outcomes for t in taxonomy.task_types))
    catalogue = list(CATALOGUE.values()) if taxonomy is HUREX else []
    return {
        "overview": [
            record,
            text("scenario", "The simulated event."),
            text("crew", "The crew's id."),
            *(a for a in catalogue if a.scope == "record"),
        ],
        "response": [
            record,
            task_id,
            text("task_type", "The kind of task.", tuple(t.name for t in taxonomy.task_types)),
            text("outcome", "success, or the error mode.", outcomes),
            text("operator", "Who had the task."),
            text("procedure", "The procedure in use."),
            text("step", "Its step."),
            *(a for a in catalogue if a.scope != "record"),
        ],
        "ua": [
            record,
            task_id,
            text("operator", "Who committed the unsafe act."),
            text("time", "When, by the simulator's clock."),
            text("description", "What happened."),
            Attribute("recovered", FLAG, "", "The crew put it right. It still counts as an error."),
        ],
    }


def write_template(path: PathLike, taxonomy: Taxonomy = HUREX) -> None:
    if Path(path).suffix.lower() != ".xlsx":
        raise UsageError(f"The template is a workbook, so its name must end in .xlsx: {path}")
    refuse_existing(path)
    sheets, buffer = _sheets(taxonomy), io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(buffer, options) as book:
        bold = book.add_format({"bold": True, "bg_color": "#DDEBF7"})
        as_text = book.add_format({"num_format": "@"})
        pages = {name: book.add_worksheet(name) for name in (*sheets, "help", "lists")}
        pages["lists"].hide()
        lists = 0
        for name, columns in sheets.items():
            page = pages[name]
            page.freeze_panes(1, 1)
            for place, column in enumerate(columns):
                size = 62 if column.name in ("task_type", "description") else len(column.name) + 6
                page.set_column(place, place, size, None if column.kind == NUMBER else as_text)
                page.write_string(0, place, column.name, bold)
                rule: dict[str, object] = {"validate": "any"}
                if column.kind == NUMBER:
                    rule = {"validate": "integer", "criteria": ">=", "value": 0}
                elif choices := ("yes", "no") if column.kind == FLAG else column.levels:
                    # A list written into the rule itself may not pass 255 characters.
                    for row, choice in enumerate(choices):
                        pages["lists"].write_string(row, lists, choice)
                    source = f"=lists!{xl_range_abs(0, lists, len(choices) - 1, lists)}"
                    firmness = "warning" if column.kind == "category" else "stop"
                    rule = {"validate": "list", "source": source, "error_type": firmness}
                    lists += 1
                rule["input_message"] = column.description
                page.data_validation(1, place, _LAST_ROW, place, rule)
        _write_help(pages["help"], sheets, taxonomy, bold)
    with replacing(path) as scratch:
        scratch.write_bytes(buffer.getvalue())


def _write_help(
    page: Worksheet, sheets: dict[str, list[Attribute]], taxonomy: Taxonomy, bold: Format
) -> None:
    rows = [[line] for line in _INTRODUCTION] + [[], ["Sheet and column", "Meaning"]]
    rows += [[f"{name}: {c.name}", c.description] for name, cs in sheets.items() for c in cs]
    rows += [[], ["Task type", "Outcomes allowed"]]
    rows += [[task.name, ", ".join(task.outcomes)] for task in taxonomy.task_types]
    page.set_column(0, 1, 66)
    for number, row in enumerate(rows):
        for place, text in enumerate(row):
            page.write_string(
                number, place, text, bold if number and not rows[number - 1] else None
            )
