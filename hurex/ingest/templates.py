"""The three HuREX templates (overview, response, UA), joined into one log.

The overview has a row for each run, whose id is `record`. The response table has one for each task,
and becomes the *log*. The UA table has one for each unsafe act. A column's `codes` give each row's
index into its distinct `texts`. `column.take(index)` picks rows by index, and gives a blank for -1.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hurex.ingest import fields
from hurex.ingest.checks import Checks
from hurex.ingest.layouts import require
from hurex.names import key, quote
from hurex.notices import note
from hurex.tables.table import Column, Table
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.attributes import flag_of
from hurex.taxonomy.outcomes import EOC, EOC_KINDS, SUCCESS, find_outcome
from hurex.taxonomy.proposals import OF_ACTS

_PART = re.compile(r"(?i)(.*?)(?:^|[ _.-]+)(overview|response|ua|unsafe[ _-]?act)s?(?:[ _-]igt)?")
AIDS = ("help", "lists")
"""The sheets of a template that hold no data."""
_REFINEMENTS = [{EOC, kind} for kind in EOC_KINDS]
"""Pairs of outcomes that agree: an error of commission, and one kind of it."""
_ACT_COLUMNS = {"operator": "act_operator", "time": "act_time", "note": "description"}


class Part(NamedTuple):
    """The name "q3_overview", split into the study's prefix and the kind of template."""

    prefix: str
    template: str


def part_of(name: str) -> Part | None:
    """Tells which template a sheet or file is by its name. Returns None if it is none."""
    match = _PART.fullmatch(name.strip())
    if not match:
        return None
    prefix, template = match[1], match[2].lower()
    return Part(prefix, "ua" if template.startswith("u") else template)


def join(
    parts: dict[str, Table], taxonomy: Taxonomy, checks: Checks, review: bool = False
) -> tuple[Table, set[str]]:
    """Joins the templates. Returns the log, and the names of its columns from the overview.

    In a `review`, the UA table has a row for each deviation, which need not be an error.
    """
    log, overview, acts = parts["response"], parts.get("overview"), parts.get("ua")
    from_overview: set[str] = set()
    overview_row = (
        None if overview is None else _match(overview, log, ("record",), taxonomy, checks)
    )
    if overview is not None and overview_row is not None:
        record = log.get("record")
        assert record
        message = "the overview has no such record. Add it there, or correct the id."
        checks.rows(record, (overview_row < 0) & ~record.blank, message)
        for column in overview.columns:
            if column.name in fields.MEASURED:
                message = "this column belongs in the response table. Move it there."
                checks.problems.append(overview.problem(message, column.place.header))
            elif column.name != "record":
                log = _add(log, column.take(overview_row), checks)
                from_overview.add(column.name)
    if acts is not None and len(acts):
        log = _add_acts(log, acts, taxonomy, checks, review)
    elif not review and (outcome := log.get("outcome")) and _failed(outcome).any():
        checks.notices.append(
            note(
                "no_ua_table",
                "{table}: no UA table is filled in, so errors have no details.",
                table=log.label,
            )
        )
    return log, from_overview


def _failed(outcome: Column) -> np.ndarray:
    """For each row, whether its outcome is an error."""
    failed = [find_outcome(text) not in (SUCCESS, None) for text in outcome.texts]
    return np.asarray(np.array(failed, bool)[outcome.codes])


def _match(
    side: Table, log: Table, names: tuple[str, ...], taxonomy: Taxonomy, checks: Checks
) -> np.ndarray | None:
    """For each row of the log, finds the row of the overview or UA table with the same ids, or -1.

    `side` is that table, and `names` are the columns of the ids. Ids that are blank, repeated or
    not in the log are reported. Returns None if either table lacks one of the columns.
    """
    side_ids = [column for name in names if (column := require(side, name, taxonomy, checks))]
    log_ids = [column for name in names if (column := require(log, name, taxonomy, checks))]
    if len(side_ids) < len(names) or len(log_ids) < len(names):
        return None
    ids, what = ", ".join(names), " and ".join(names)
    # For the queries: `i` is a row's index, and `line` the number that its user sees.
    tables = {
        label: {"i": np.arange(len(table)), "line": table.rows}
        | {column.name: column.arrow() for column in columns}
        for label, table, columns in (("side", side, side_ids), ("log", log, log_ids))
    }
    for column in side_ids:
        checks.rows(column, column.blank, "it is blank. Give the id.")
    # For each table whose ids must not repeat, the column in which a repeat is reported. A record
    # has many rows in the log, but a task within it has one.
    unique = {"side": side_ids[-1]}
    if "task_id" in names:
        unique["log"] = log_ids[-1]
    for label, column in unique.items():
        checks.report(
            column,
            f"""SELECT line, 'row ' || first || ' has the same {what}. Each may appear once.'
            FROM (SELECT line, min(line) OVER (PARTITION BY {ids}) AS first FROM {label}
                WHERE {names[-1]} IS NOT NULL) WHERE line > first""",
            **tables,
        )
    checks.report(
        side_ids[-1],
        f"""SELECT line, 'no response row has this {what}. Correct the id, or delete the row.'
        FROM side ANTI JOIN log USING ({ids}) WHERE {names[-1]} IS NOT NULL""",
        **tables,
    )
    # The reports have left both tables registered with the connection.
    pairs = checks.connection.execute(
        f"SELECT log.i AS in_log, side.i AS in_side FROM log JOIN side USING ({ids})"
    ).fetchnumpy()
    index = np.full(len(log), -1)
    index[np.asarray(pairs["in_log"])] = pairs["in_side"]
    return index


def _add(log: Table, column: Column, checks: Checks, taxonomy: Taxonomy | None = None) -> Table:
    """Adds a joined column. If the log has it too, the two must agree where both are filled.

    `column` has one cell for each row of the log. Two free texts are joined, and a kind of
    commission takes the place of plain EOC. With a `taxonomy`, two names of one task type agree.
    """
    existing = log.get(column.name)
    if existing is None:
        return replace(log, columns=[*log.columns, column])

    def meaning(text: str) -> object:
        """What a cell stands for, so that two spellings of a task type, outcome or flag agree."""
        task = taxonomy.find(text) if taxonomy else None
        return task or find_outcome(text) or flag_of(text) or key(text)

    texts = []
    for index in range(len(log)):
        text_in_log, joined_text = (
            existing.texts[existing.codes[index]],
            column.texts[column.codes[index]],
        )
        if column.name in fields.FREE_TEXT and text_in_log and joined_text:
            text_in_log = f"{text_in_log}; {joined_text}"
        elif (
            column.name == "outcome"
            and {meaning(text_in_log), meaning(joined_text)} in _REFINEMENTS
        ):
            text_in_log = joined_text if meaning(text_in_log) == EOC else text_in_log
        elif (
            text_in_log
            and joined_text
            and text_in_log != joined_text
            and meaning(text_in_log) != meaning(joined_text)
        ):
            where = f"{column.place.sheet or column.place.file} row {column.rows[index]}"
            message = (
                f"{quote(text_in_log)} contradicts {quote(joined_text)} in {where}. Correct one."
            )
            checks.problems.append(existing.place.problem(int(existing.rows[index]), message))
        texts.append(text_in_log or joined_text)
    merged = replace(existing, codes=np.arange(len(log))).recoded(texts)
    return replace(log, columns=[merged if each is existing else each for each in log.columns])


def _add_acts(log: Table, acts: Table, taxonomy: Taxonomy, checks: Checks, review: bool) -> Table:
    """Adds the UA table's columns to the rows of their tasks, with each act's sheet and row.

    Unless this is a `review`, each error must have an act, and no success may have one.
    """
    act_of_row = _match(acts, log, ("record", "task_id"), taxonomy, checks)
    outcome, task_id = log.get("outcome"), acts.get("task_id")
    if act_of_row is None or not outcome or not task_id:
        return log
    act_ids = task_id.take(act_of_row)
    if not review:
        message = "this error has no row in the UA table. Add one with the same record and task_id."
        checks.rows(outcome, _failed(outcome) & (act_of_row < 0), message)
        succeeded = np.array([find_outcome(t) == SUCCESS for t in outcome.texts])[outcome.codes]
        message = "the response table calls this task a success. Correct one of the two."
        checks.rows(act_ids, succeeded & (act_of_row >= 0), message)
    moved_to_description = []
    for column in acts.columns:
        name = "outcome" if key(column.name) == "errormode" else column.name
        joined = replace(column.take(act_of_row), name=_ACT_COLUMNS.get(name, name))
        if name in ("record", "task_id"):
            continue
        # In a review, the columns in `OF_ACTS` describe the act itself, and are no PSFs.
        describes_act = review and key(name) in map(key, OF_ACTS)
        is_attribute = not (describes_act or fields.field_of(name))
        if is_attribute and not log.get(name):
            # Known only for errors, it would predict them perfectly if it became an attribute.
            moved_to_description.append(name)
            labelled = joined.recoded([text and f"{name}: {text}" for text in joined.texts])
            joined = replace(labelled, name="description")
        elif is_attribute:
            message = "only the UA table gives this attribute. Give it in the response table."
            checks.rows(joined, log.column(name).blank & ~joined.blank, message)
        log = _add(log, joined, checks, taxonomy)
    if moved_to_description:
        checks.notices.append(
            note(
                "ua_columns_in_description",
                "{table}: {columns:list} kept within each act's description.",
                table=acts.label,
                columns=moved_to_description,
            )
        )
    # `act_of_row` is -1 for a task with no act, so the code 0 is the blank in both new columns.
    act_rows = replace(act_ids, name="act_row", codes=act_of_row + 1).recoded(
        ["", *map(str, acts.rows)]
    )
    act_sheets = replace(act_rows, name="act_sheet", codes=(act_of_row >= 0).astype(np.int8))
    act_sheets = act_sheets.recoded(["", acts.sheet or acts.file])
    return replace(log, columns=[*log.columns, act_rows, act_sheets])
