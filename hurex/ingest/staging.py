"""Checking one source and shaping it for the store. Nothing here needs the store itself.

A *source* is one table, or a set of *templates*: HuREX's overview, response and unsafe-act tables,
which `source.parts` has by name (a lone table is under ""). A *review* is such a set that a capture
wrote and a person filled in. *Fields* are hurex's own columns, and any other column is an
*attribute*. An attribute's *kind* is its type. Its *scope* is "task", "record" (one value for a
whole run) or `TRACE` (kept, but no PSF). The *catalogue* has the attributes that hurex knows.

A column's `codes` give each row's index into its distinct `texts`. `checks.values(column, faults)`
reports the rows whose code has a message in `faults`, and `checks.rows(column, mask, message)` the
rows in a mask.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from hurex.ingest import (
    applying,
    fields,
    layout_checks,
    layouts,
    mode_rows,
    review,
    templates,
    totals,
)
from hurex.ingest.attribute_columns import note_spreadsheet_damage, read_attributes
from hurex.ingest.attributes import read_flags
from hurex.ingest.checks import Checks
from hurex.ingest.dropping import drop_rows
from hurex.ingest.fingerprint import fingerprint
from hurex.ingest.flat_table import run_codes
from hurex.ingest.inputs import Input
from hurex.ingest.layouts import Performances
from hurex.ingest.mapping import Mapping
from hurex.names import key, storable
from hurex.notices import note
from hurex.review.workbook import is_review
from hurex.store.writer import Staged, attribute_column, source_row, utc_now
from hurex.tables.table import UNCALCULATED, Column, Table
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.attributes import TRACE
from hurex.taxonomy.outcomes import ANY, OUTCOMES
from hurex.taxonomy.proposals import CAPTURED, REVIEW


def stage(source: Input, checks: Checks) -> Staged | None:
    """Checks a source and shapes it for the store. None if it has problems, which `checks` gets.

    The source's mapping, which adapts a plant's own columns and codes, is applied first. The rows
    then become performances: one for each task that was done, or for each outcome of a count.
    """
    earlier_problems = len(checks.problems)
    table, mapping, record_columns = _mapped_table(source, checks)
    if not len(table):
        message = "there is a header and no rows. Add the data."
        if any(map(len, source.parts.values())) and mapping.drop:
            message = "[drop] leaves out every row. Leave this file out of the load."
        checks.problems.append(table.problem(message))
        return None
    scopes = dict.fromkeys(record_columns, "record") | source.scopes
    reviewed = is_review(table)
    if reviewed:
        # Only the rows that a person has decided count, each with its outcome filled in.
        if (decided := review.decided(table, mapping, checks)) is None:
            return None
        # `KEPT` has the kinds of a review's own columns, such as its evidence. They are no PSFs.
        table, mapping = decided, replace(mapping, types=review.KEPT | mapping.types)
        scopes |= {c.name: TRACE for c in table.columns if key(c.name) in map(key, review.KEPT)}
    layout_checks.check_unpivot_is_complete(table, mapping, checks)
    performances = layouts.read_performances(table, mapping, checks)
    columns = _read_fields(table, checks)
    attributes = read_attributes(table, columns["record"], mapping, scopes, checks)
    if len(checks.problems) > earlier_problems or performances is None:
        return None
    if not len(performances.table_row):
        checks.problems.append(table.problem("no row has a count above 0. Add the data."))
        return None

    is_templates = "response" in source.parts
    layout = "templates" if is_templates else performances.layout
    description = source_row(
        name=storable(source.name),
        file=storable(source.file),
        sha256=source.sha256,
        loaded_at=utc_now(),
        layout=REVIEW if reviewed else layout,
        taxonomy=mapping.taxonomy.name,
        mapping=mapping.text,
        synthetic=mapping.synthetic or "true" in columns["synthetic"].texts,
        modes_apart=_tells_modes_apart(mapping.taxonomy, columns["modes_apart"], performances),
        row_count=len(np.unique(table.rows)) if mapping.unpivot else len(table),
    )
    rows = _field_arrays(table, columns, performances, is_templates)
    for index, attribute in enumerate(attributes):
        rows[attribute_column(index)] = attribute.codes(performances)
    staged = Staged(description, mapping.taxonomy, pa.table(rows), [a.staged() for a in attributes])
    description.fingerprint = fingerprint(staged)
    return staged


def _tells_modes_apart(
    taxonomy: Taxonomy, declared: Column, performances: Performances
) -> bool | None:
    """Whether omissions were told from commissions. None if no error or declaration shows it.

    `declared` is the file's column of flags `modes_apart`. A false there always holds, and a true
    only if the errors do not show otherwise. `ANY` is the mode of an error whose mode is not told.
    """
    if all(task.modes == (ANY,) for task in taxonomy.task_types) or "false" in declared.texts:
        return False
    if performances.modes_apart is None and "true" in declared.texts:
        return True
    return performances.modes_apart


def _field_arrays(
    table: Table, columns: dict[str, Column], performances: Performances, is_templates: bool
) -> dict[str, pa.Array]:
    """The staged columns other than attributes, each with an entry for each performance.

    `columns` are the checked fields, with an entry for each row of `table`. Only templates say in
    which sheet and row an unsafe act is described.
    """
    table_rows = performances.table_row  # for each performance, its index in `table`

    def arrow(name: str) -> pa.Array:
        """One field with an entry for each performance. In a log, each row is one already."""
        array = columns[name].arrow()
        return array if performances.layout == "log" else array.take(table_rows)

    rows = {name: arrow(name) for name in (*fields.RUN, *fields.TEXTS, *fields.ACT_TEXTS)}
    rows |= {
        "recovered": arrow("recovered"),
        "run": run_codes(rows["record"], rows["scenario"], rows["crew"]),
        "task": performances.task,
        "outcome": pa.DictionaryArray.from_arrays(performances.outcome, list(OUTCOMES)),
        "weight": performances.weight,
    }
    for name in ("act_sheet", "act_row"):
        rows[name] = arrow(name) if is_templates else pa.nulls(len(table_rows), pa.string())
    rows["act_row"] = rows["act_row"].cast(pa.int32())
    sheet = table.sheet or (table.file if is_templates else "")
    rows["source_sheet"] = table.constant(name="", text=storable(sheet)).arrow().take(table_rows)
    rows["source_row"] = performances.from_table_rows(table.rows)
    return rows


def _mapped_table(source: Input, checks: Checks) -> tuple[Table, Mapping, set[str]]:
    """Applies the mapping, and joins a set of templates into one table.

    Returns:
        The table, the variant of the mapping that fits it, and the names of the columns that
        describe a whole record.
    """
    is_templates = "response" in source.parts
    main = "response" if is_templates else ""
    mapping = source.mapping.variant_for(source.parts[main])
    applying.check_names(mapping, list(source.parts.values()))
    # [drop] applies to templates only after they are joined, or rows would lose their partners.
    for_parts = replace(mapping, drop={}) if is_templates else mapping
    parts = {
        name: applying.apply(for_parts, table, main=name == main)
        for name, table in source.parts.items()
    }
    reviewed = is_review(parts[main])
    if reviewed:  # only the main table keeps the hidden column of what the capture wrote
        parts |= {n: review.without(t, [CAPTURED]) for n, t in parts.items() if n != main}
    parts[main] = applying.add_constants(mapping, parts[main])
    if not is_templates:  # what the file's name holds can be dropped too
        parts[main] = drop_rows(parts[main], mapping.drop)
    for part in parts.values():
        checks.notices += part.notices
    if is_templates and len(parts[main]):
        checks.problems += [problem for part in parts.values() for problem in part.problems]
        table, record_columns = templates.join(parts, mapping.taxonomy, checks, reviewed)
        table = drop_rows(replace(table, notices=[]), mapping.drop)
        checks.notices += table.notices
        return table, mapping, record_columns
    with_totals = mode_rows.standardize_columns(parts[main], checks)
    table = totals.drop_total_rows(with_totals, mapping, checks)
    # A formula with no saved result (`UNCALCULATED`) is no problem in a dropped row of totals.
    dropped = (
        set(np.setdiff1d(with_totals.rows, table.rows).tolist())
        if table is not with_totals
        else set()
    )
    checks.problems += [
        p for p in with_totals.problems if p.message != UNCALCULATED or p.row not in dropped
    ]
    return table, mapping, set()


def _read_fields(table: Table, checks: Checks) -> dict[str, Column]:
    """The checked column of each of `fields.FIELDS`. One that the file lacks is blank."""
    columns = {name: table.column(name) for name in fields.FIELDS}
    for name in fields.FLAGS:
        flags = read_flags(columns[name])
        checks.values(columns[name], flags.faults)
        columns[name] = columns[name].recoded(flags.texts)
    _check_synthetic_marks(columns["synthetic"], checks)
    record = columns["record"]
    if not record.blank.all():
        checks.rows(record, record.blank, "it is blank. Give every row its record, or none.")
        for name in ("scenario", "crew"):
            columns[name] = checks.one_per_record(columns[name], record)
    for name in fields.IDS:
        note_spreadsheet_damage(columns[name], checks)
    for name in ("crew", "scenario", "record"):
        _note_ids_that_differ_in_case(columns[name], checks)
    return columns


def _check_synthetic_marks(marks: Column, checks: Checks) -> None:
    """Refuses a source that has both synthetic and real rows."""
    if "true" not in marks.texts:
        return
    message = "other rows are synthetic, and a source is one or the other. Split the file."
    checks.values(
        marks, {code: message for code, text in enumerate(marks.texts) if text == "false"}
    )
    if marks.blank.any():
        notice = note(
            "blanks_count_as_synthetic",
            "some rows are marked, so the blank ones count as synthetic too.",
        )
        checks.add_notice(marks, notice)


def _note_ids_that_differ_in_case(column: Column, checks: Checks) -> None:
    """Notes the first two ids in a column that differ only in case, since they are kept apart."""
    spellings: dict[str, str] = {}
    for text in column.texts:
        first = spellings.setdefault(text.casefold(), text)
        if first != text:
            notice = note(
                "ids_differ_in_case",
                "{first:quote} and {second:quote} are kept apart.",
                first=first,
                second=text,
            )
            checks.add_notice(column, notice)
            return
