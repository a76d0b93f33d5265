"""The three HuREX templates (overview, response, UA), joined into one log."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hurex.ingest import fields
from hurex.ingest.checks import Checks
from hurex.ingest.layouts import require
from hurex.names import key, listed, quote
from hurex.tables.table import Column, Table
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.attributes import flag_of
from hurex.taxonomy.outcomes import EOC, EOC_KINDS, SUCCESS, find_outcome
from hurex.taxonomy.proposals import OF_ACTS

_PART = re.compile(r"(?i)(.*?)(?:^|[ _.-]+)(overview|response|ua|unsafe[ _-]?act)s?(?:[ _-]igt)?")
AIDS = ("help", "lists")
"""The sheets of a template that hold no data."""
_REFINEMENTS = [{EOC, kind} for kind in EOC_KINDS]
_ACT_COLUMNS = {"operator": "act_operator", "time": "act_time", "note": "description"}


class Part(NamedTuple):
    prefix: str
    template: str


def part_of(name: str) -> Part | None:
    """For a sheet or file named like "q3_overview"."""
    match = _PART.fullmatch(name.strip())
    if not match:
        return None
    prefix, template = match[1], match[2].lower()
    return Part(prefix, "ua" if template.startswith("u") else template)


def join(
    parts: dict[str, Table], taxonomy: Taxonomy, checks: Checks, review: bool = False
) -> tuple[Table, set[str]]:
    """The log, and the names of its columns that came from the overview.

    In a `review`, the UA table has a row for each deviation, which need not be an error.
    """
    log, overview, acts = parts["response"], parts.get("overview"), parts.get("ua")
    per_record: set[str] = set()
    if overview is not None and (
        (index := _match(overview, log, ("record",), taxonomy, checks)) is not None
    ):
        record = log.get("record")
        assert record
        message = "the overview has no such record. Add it there, or correct the id."
        checks.rows(record, (index < 0) & ~record.blank, message)
        for column in overview.columns:
            if column.name in fields.MEASURED:
                message = "this column belongs in the response table. Move it there."
                checks.problems.append(overview.problem(message, column.place.header))
            elif column.name != "record":
                log = _add(log, column.take(index), checks)
                per_record.add(column.name)
    if acts is not None and len(acts):
        log = _add_acts(log, acts, taxonomy, checks, review)
    elif not review and (outcome := log.get("outcome")) and _failed(outcome).any():
        checks.notices.append(f"{log.label}: no UA table is filled in, so errors have no details.")
    return log, per_record


def _failed(outcome: Column) -> np.ndarray:
    failed = [find_outcome(text) not in (SUCCESS, None) for text in outcome.texts]
    return np.asarray(np.array(failed, bool)[outcome.codes])


def _match(
    side: Table, log: Table, names: tuple[str, ...], taxonomy: Taxonomy, checks: Checks
) -> np.ndarray | None:
    """For each row of the log, the row of `side` with the same ids, or -1."""
    found = [[require(table, name, taxonomy, checks) for name in names] for table in (side, log)]
    own, theirs = ([column for column in columns if column] for columns in found)
    if len(own + theirs) < 2 * len(names):
        return None
    ids, what = ", ".join(names), " and ".join(names)
    tables = {
        label: {"i": np.arange(len(table)), "line": table.rows}
        | {column.name: column.arrow() for column in columns}
        for label, table, columns in (("side", side, own), ("log", log, theirs))
    }
    for column in own:
        checks.rows(column, column.blank, "it is blank. Give the id.")
    # A record has many rows in the log, but a task within it has one.
    unique = {"side": own[-1], "log": theirs[-1]} if len(names) > 1 else {"side": own[-1]}
    for label, column in unique.items():
        checks.report(
            column,
            f"""SELECT line, 'row ' || first || ' has the same {what}. Each may appear once.'
            FROM (SELECT line, min(line) OVER (PARTITION BY {ids}) AS first FROM {label}
                WHERE {names[-1]} IS NOT NULL) WHERE line > first""",
            **tables,
        )
    checks.report(
        own[-1],
        f"""SELECT line, 'no response row has this {what}. Correct the id, or delete the row.'
        FROM side ANTI JOIN log USING ({ids}) WHERE {names[-1]} IS NOT NULL""",
        **tables,
    )
    pairs = checks.connection.execute(
        f"SELECT log.i AS mine, side.i AS theirs FROM log JOIN side USING ({ids})"
    ).fetchnumpy()
    index = np.full(len(log), -1)
    index[np.asarray(pairs["mine"])] = pairs["theirs"]
    return index


def _add(log: Table, column: Column, checks: Checks, taxonomy: Taxonomy | None = None) -> Table:
    """Adds a joined column. If the log has it too, the two must agree where both are filled."""
    own = log.get(column.name)
    if own is None:
        return replace(log, columns=[*log.columns, column])

    def meaning(text: str) -> object:
        task = taxonomy.find(text) if taxonomy else None
        return task or find_outcome(text) or flag_of(text) or key(text)

    texts = []
    for index in range(len(log)):
        mine, other = own.texts[own.codes[index]], column.texts[column.codes[index]]
        if column.name in fields.FREE_TEXT and mine and other:
            mine = f"{mine}; {other}"
        elif column.name == "outcome" and {meaning(mine), meaning(other)} in _REFINEMENTS:
            mine = other if meaning(mine) == EOC else mine
        elif mine and other and mine != other and meaning(mine) != meaning(other):
            where = f"{column.place.sheet or column.place.file} row {column.rows[index]}"
            message = f"{quote(mine)} contradicts {quote(other)} in {where}. Correct one."
            checks.problems.append(own.place.problem(int(own.rows[index]), message))
        texts.append(mine or other)
    merged = replace(own, codes=np.arange(len(log))).recoded(texts)
    return replace(log, columns=[merged if each is own else each for each in log.columns])


def _add_acts(log: Table, acts: Table, taxonomy: Taxonomy, checks: Checks, review: bool) -> Table:
    index = _match(acts, log, ("record", "task_id"), taxonomy, checks)
    outcome, task_id = log.get("outcome"), acts.get("task_id")
    if index is None or not outcome or not task_id:
        return log
    anchor = task_id.take(index)
    if not review:
        message = "this error has no row in the UA table. Add one with the same record and task_id."
        checks.rows(outcome, _failed(outcome) & (index < 0), message)
        succeeded = np.array([find_outcome(t) == SUCCESS for t in outcome.texts])[outcome.codes]
        message = "the response table calls this task a success. Correct one of the two."
        checks.rows(anchor, succeeded & (index >= 0), message)
    extras = []
    for column in acts.columns:
        name = "outcome" if key(column.name) == "errormode" else column.name
        joined = replace(column.take(index), name=_ACT_COLUMNS.get(name, name))
        if name in ("record", "task_id"):
            continue
        if review and key(name) in map(key, OF_ACTS):
            pass
        elif not fields.field_of(name) and not log.get(name):
            # Known only for errors, it would predict them perfectly if it became an attribute.
            extras.append(name)
            labelled = joined.recoded([text and f"{name}: {text}" for text in joined.texts])
            joined = replace(labelled, name="description")
        elif (own := log.get(name)) and not fields.field_of(name):
            message = "only the UA table gives this attribute. Give it in the response table."
            checks.rows(joined, own.blank & ~joined.blank, message)
        log = _add(log, joined, checks, taxonomy)
    if extras:
        checks.notices.append(f"{acts.label}: {listed(extras)} kept within each act's description.")
    numbered = replace(anchor, name="act_row", codes=index + 1).recoded(["", *map(str, acts.rows)])
    where = replace(numbered, name="act_sheet", codes=(index >= 0).astype(np.int8))
    where = where.recoded(["", acts.sheet or acts.file])
    return replace(log, columns=[*log.columns, numbered, where])
