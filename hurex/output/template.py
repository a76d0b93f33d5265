"""The blank workbooks in which analysts record simulator runs, and describe procedures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from hurex.files import PathLike, refuse_existing
from hurex.output.forms import Sheet, check_name, text_column, write_form
from hurex.taxonomy import CATALOGUE, HUREX, Attribute, Taxonomy
from hurex.taxonomy.attributes import FLAG
from hurex.taxonomy.outcomes import OUTCOMES

_INTRODUCTION = (
    "Fill in the three sheets, save, and run: hurex load FILE.xlsx",
    "overview: one row for each record, which is one crew's run of one scenario.",
    "response: one row for each task that was due, whether it went well or not.",
    "ua: one row for each response that was no success, with the same record and task_id.",
    "Leave a cell blank if it was not recorded. Only the outcome and the ids are required.",
    "Add a column to overview or response for any attribute of your own.",
)
_STEPS_INTRODUCTION = (
    "Describe each procedure once, with a row for each task that it asks for, in its order.",
    "Save, and run: hurex capture FILE.xlsx ACTIONS.csv. Its help says how to save the review.",
    "Only procedure, step and task_type are required. Separate the items of a list by ;.",
    "Add a column for any attribute of your own.",
)
_WIDTHS = {"task_type": 62, "description": 62, "instruction": 62}


def template_columns(taxonomy: Taxonomy) -> dict[str, list[Attribute]]:
    """Returns the columns of the three HuREX templates, by the name of the sheet."""
    record = text_column("record", "The run's id, unique in your store.")
    task_id = text_column("task_id", "The task's id, unique within its record.")
    outcomes = tuple(o for o in OUTCOMES if any(o in t.outcomes for t in taxonomy.task_types))
    # The built-in PSF attributes. Each has a `scope`: it describes a whole record, or one task.
    catalogue = list(CATALOGUE.values()) if taxonomy is HUREX else []
    return {
        "overview": [
            record,
            text_column("scenario", "The simulated event."),
            text_column("crew", "The crew's id."),
            *(a for a in catalogue if a.scope == "record"),
        ],
        "response": [
            record,
            task_id,
            text_column(
                "task_type", "The kind of task.", tuple(t.name for t in taxonomy.task_types)
            ),
            text_column("outcome", "success, or the error mode.", outcomes),
            text_column("operator", "Who had the task."),
            text_column("procedure", "The procedure in use."),
            text_column("step", "Its step."),
            *(a for a in catalogue if a.scope != "record"),
        ],
        "ua": [
            record,
            task_id,
            text_column("operator", "Who committed the unsafe act."),
            text_column("time", "When, by the simulator's clock."),
            text_column("description", "What happened."),
            Attribute("recovered", FLAG, "", "The crew put it right. It still counts as an error."),
        ],
    }


def write_template(path: PathLike, taxonomy: Taxonomy = HUREX) -> None:
    """Writes the three HuREX templates as a blank workbook. An existing file is refused."""
    check_name(path, "template")
    refuse_existing(path)
    sheets = {
        name: Sheet(columns, widths=_WIDTHS) for name, columns in template_columns(taxonomy).items()
    }
    write_form(path, sheets, _INTRODUCTION, taxonomy)


def write_steps_template(
    path: PathLike, taxonomy: Taxonomy = HUREX, steps: Sequence[Mapping[str, str]] = ()
) -> None:
    """Writes a workbook for procedure steps, blank or with `steps`. An existing file is refused."""
    check_name(path, "template")
    refuse_existing(path)
    tasks = tuple(task.name for task in taxonomy.task_types if task.has_opportunities)
    columns = [
        text_column("procedure", "Its name."),
        text_column("step", "Unique within the procedure. Split a step of two tasks: 4a, 4b."),
        text_column("task_type", "The kind of task.", tasks),
        text_column("instruction", "The step's wording, for the reviewer."),
        text_column("operator", "Who has the task."),
        text_column("action", "The tag that the simulator logs, or several of which one will do."),
        text_column("value", "A state such as closed, or a range such as 40..60."),
        text_column("after", "Its prerequisites. Blank is the row before, and start is none."),
        Attribute("optional", FLAG, scope="", description="Leaving it out is no omission."),
        text_column("within", "The time allowed from its cue or the start, such as 600 or 10min."),
        text_column("group", "A name shared by devices that look alike."),
        text_column("on_cue", "A logged tag, such as an alarm, that makes the step due."),
        text_column("one_of", "choice/option, such as feed/main. One option of a choice is due."),
        text_column("in_loop", "A name shared by steps that repeat, pass after pass."),
    ]
    if taxonomy is HUREX:
        columns += [each for each in CATALOGUE.values() if each.scope != "record"]
    known = {each.name for each in columns}
    further = dict.fromkeys(name for step in steps for name in step if name not in known)
    columns += [text_column(name, "") for name in further]
    write_form(
        path,
        {"steps": Sheet(columns, steps, widths=_WIDTHS, frozen=2)},
        _STEPS_INTRODUCTION,
        taxonomy,
    )
