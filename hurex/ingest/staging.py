"""Checking one source and shaping it for the store. Nothing here needs the store itself."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hurex.ingest import fields, layouts, mode_rows, review, shapes, templates, totals
from hurex.ingest import mapping as mappings
from hurex.ingest.attributes import (
    Typed,
    read_attribute,
    read_date_attribute,
    read_durations,
    read_flags,
)
from hurex.ingest.checks import Checks
from hurex.ingest.dropping import without_dropped
from hurex.ingest.fingerprint import fingerprint
from hurex.ingest.inputs import Input
from hurex.ingest.mapping import Mapping
from hurex.ingest.stored import runs
from hurex.names import key, listed, near, quote, storable
from hurex.store.catalog import BIT, BLANK, LETTER
from hurex.store.writer import Staged, StagedAttribute, source_row
from hurex.tables.table import UNCALCULATED, Column, Table
from hurex.taxonomy import CATALOGUE, Attribute
from hurex.taxonomy.attributes import CATEGORY, DATE, FLAG, NUMBER, RATING_PREFIX, TRACE
from hurex.taxonomy.outcomes import ANY, OUTCOMES
from hurex.taxonomy.proposals import CAPTURED, PUT_RIGHT_AT, REVIEW, WATCHED_FOR

_DURATIONS = tuple(map(key, ("elapsed", PUT_RIGHT_AT, WATCHED_FOR)))
_MONTH = "(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_ABOUT_TIME = re.compile("dat[eu]|day|time|when|month|start|end|일자|날짜|일시", re.IGNORECASE)
_FORMULA_ERRORS = pa.array(["#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!"])
_DATE = rf"^(\d{{4}}-\d\d-\d\d( .*)?|\d\d?-{_MONTH}|{_MONTH}-\d\d|\d+/\d+/\d{{4}}|\d+월 \d+일)$"


def stage(source: Input, checks: Checks) -> Staged | None:
    """None if the source has problems, which `checks` then holds."""
    before = len(checks.problems)
    table, mapping, per_record = _one_table(source, checks)
    if not len(table):
        message = "there is a header and no rows. Add the data."
        if any(map(len, source.parts.values())) and mapping.drop:
            message = "[drop] leaves out every row. Leave this file out of the load."
        checks.problems.append(table.problem(message))
        return None
    scopes = dict.fromkeys(per_record, "record") | source.scopes
    if reviewed := review.is_review(table):
        if (decided := review.decided(table, mapping, checks)) is None:
            return None
        table, mapping = decided, replace(mapping, types=review.KEPT | mapping.types)
        scopes |= {c.name: TRACE for c in table.columns if key(c.name) in map(key, review.KEPT)}
    shapes.check_unturned(table, mapping, checks)
    performances = layouts.read_performances(table, mapping, checks)
    known = _fields(table, checks)
    attributes = _attributes(table, known["record"], mapping, scopes, checks)
    if len(checks.problems) > before or performances is None:
        return None

    if not len(performances.index):
        checks.problems.append(table.problem("no row has a count above 0. Add the data."))
        return None
    has_modes = any(task.modes != (ANY,) for task in mapping.taxonomy.task_types)
    declared, told_apart = known["modes_apart"].texts, performances.modes_apart
    if "false" in declared or ("true" in declared and told_apart is None):
        told_apart = "false" not in declared
    layout = "templates" if "response" in source.parts else performances.layout
    row = source_row(
        name=storable(source.name),
        file=storable(source.file),
        sha256=source.sha256,
        loaded_at=now(),
        layout=REVIEW if reviewed else layout,
        taxonomy=mapping.taxonomy.name,
        mapping=mapping.text,
        synthetic=mapping.synthetic or "true" in known["synthetic"].texts,
        modes_apart=has_modes and told_apart,
        row_count=len(np.unique(table.rows)) if mapping.unpivot else len(table),
    )
    rows = _field_columns(table, known, performances, templates="response" in source.parts)
    rows |= {f"a{place}": each.codes(performances) for place, each in enumerate(attributes)}
    result = Staged(row, mapping.taxonomy, pa.table(rows), [each.staged() for each in attributes])
    row.fingerprint = fingerprint(result)
    return result


def _field_columns(
    table: Table, known: dict[str, Column], performances: layouts.Performances, templates: bool
) -> dict[str, pa.Array]:
    """For each performance, all but its attributes."""
    index = performances.index

    def arrow(name: str) -> pa.Array:
        array = known[name].arrow()
        return array if performances.layout == "log" else array.take(index)

    rows = {name: arrow(name) for name in (*fields.RUN, *fields.TEXTS, *fields.ACT_TEXTS)}
    rows |= {
        "recovered": arrow("recovered"),
        "run": runs(rows["record"], rows["scenario"], rows["crew"]),
        "task": performances.task,
        "outcome": pa.DictionaryArray.from_arrays(performances.outcome, list(OUTCOMES)),
        "weight": performances.weight,
    }
    for name in ("act_sheet", "act_row"):
        rows[name] = arrow(name) if templates else pa.nulls(len(index), pa.string())
    rows["act_row"] = rows["act_row"].cast(pa.int32())
    sheet = table.sheet or (table.file if templates else "")
    rows["source_sheet"] = table.constant("", storable(sheet)).arrow().take(index)
    rows["source_row"] = performances.of_rows(table.rows)
    return rows


class _Attribute(NamedTuple):
    column: Column
    """In standard spelling."""
    kind: str
    scope: str

    def staged(self) -> StagedAttribute:
        values = [text for text in self.column.texts if text]
        return StagedAttribute(self.column.name, self.kind, self.scope, values)

    def codes(self, performances: layouts.Performances) -> pa.Array:
        """Each performance's place among the staged values."""
        filled = np.array([bool(text) for text in self.column.texts])
        places = (np.cumsum(filled) - 1).astype(self.column.codes.dtype)
        own, blank = map(performances.of_rows, (self.column.codes, self.column.blank))
        return pa.array(places[own], mask=blank)


def now() -> dt.datetime:
    """As a store keeps it."""
    return dt.datetime.now(dt.UTC).replace(tzinfo=None, microsecond=0)


def _one_table(source: Input, checks: Checks) -> tuple[Table, Mapping, set[str]]:
    main = "response" if "response" in source.parts else ""
    mapping = source.mapping.variant_for(source.parts[main])
    mappings.check_names(mapping, list(source.parts.values()))
    # Templates lose their rows once they are joined, or the others' rows would lack partners.
    for_parts = replace(mapping, drop={}) if main else mapping
    parts = {
        name: mappings.apply(for_parts, table, name == main) for name, table in source.parts.items()
    }
    if reviewed := review.is_review(parts[main]):
        parts |= {n: review.without(t, [CAPTURED]) for n, t in parts.items() if n != main}
    parts[main] = mappings.add_constants(mapping, parts[main])
    if not main:  # what the file's name holds can be dropped too
        parts[main] = without_dropped(parts[main], mapping.drop, {})
    for part in parts.values():
        checks.notices += part.notices
    if main and len(parts[main]):
        checks.problems += [problem for part in parts.values() for problem in part.problems]
        table, per_record = templates.join(parts, mapping.taxonomy, checks, reviewed)
        table = without_dropped(replace(table, notices=[]), mapping.drop, {})
        checks.notices += table.notices
        return table, mapping, per_record
    whole = mode_rows.prepared(parts[main], checks)
    table = totals.without_totals(whole, mapping, checks)
    # It does not matter what a total row's formulas come to.
    left_out = set(np.setdiff1d(whole.rows, table.rows).tolist()) if table is not whole else set()
    checks.problems += [
        p for p in whole.problems if p.message != UNCALCULATED or p.row not in left_out
    ]
    return table, mapping, set()


def _fields(table: Table, checks: Checks) -> dict[str, Column]:
    """Every known field, checked; one that the file lacks is blank."""
    known = {name: table.column(name) for name in fields.FIELDS}
    for name in fields.FLAGS:
        flags = read_flags(known[name])
        checks.values(known[name], flags.faults)
        known[name] = known[name].recoded(flags.texts)
    if "true" in (marks := known["synthetic"]).texts:
        message = "other rows are synthetic, and a source is one or the other. Split the file."
        checks.values(marks, {n: message for n, text in enumerate(marks.texts) if text == "false"})
        if marks.blank.any():
            checks.note(marks, "some rows are marked, so the blank ones count as synthetic too.")
    record = known["record"]
    if not record.blank.all():
        checks.rows(record, record.blank, "it is blank. Give every row its record, or none.")
        for name in ("scenario", "crew"):
            known[name] = checks.one_per_record(known[name], record)
    for name in fields.IDS:
        _note_accidents(known[name], checks)
    for name in ("crew", "scenario", "record"):
        spellings: dict[str, str] = {}
        for text in known[name].texts:
            if (other := spellings.setdefault(text.casefold(), text)) != text:
                checks.note(known[name], f"{quote(other)} and {quote(text)} are kept apart.")
                break
    return known


def _note_accidents(column: Column, checks: Checks) -> None:
    """What a spreadsheet leaves in a column of labels: errors, and a date for 1-2."""
    if column.place.position < 0 or not column.may_hold("#-/월"):
        return
    faulty = pc.index(pc.is_in(column.values, _FORMULA_ERRORS), True).as_py()
    if faulty >= 0:
        cell, text = column.place.cell(column.first_row(faulty)), column.texts[faulty]
        checks.note(column, f"cell {cell} holds the formula error {text}, which is kept as text.")
    dates = pc.indices_nonzero(pc.match_substring_regex(column.values, _DATE)).to_pylist()
    # A record may be named by its day, and a column may be one of days.
    meant = column.name == "record" or _ABOUT_TIME.search(column.name)
    if dates and not (meant and len(dates) == len(set(column.texts) - {""})):
        cells = listed((column.place.cell(column.first_row(code)) for code in dates[:9]), 8)
        checks.note(
            column,
            f"cell {cells} holds a date ({quote(column.texts[dates[0]])}), probably made by "
            "Excel. If so, format the column as text and retype it.",
        )


def _attribute_name(column: Column, checks: Checks) -> str:
    name = key(column.name)
    if name in CATALOGUE:
        return CATALOGUE[name].name
    if name in fields.RESERVED:
        checks.note(column, f'stored as "{column.name}_attribute", as results use this name.')
        return f"{column.name}_attribute"
    if rating := re.fullmatch(r"spar\W?h[\W_]+(.+)", column.name, re.IGNORECASE):
        return RATING_PREFIX + re.sub(r"\W+", "_", rating[1]).lower()
    return column.name


def _typed(
    column: Column, kind: str | None, known: Attribute | None, mapping: Mapping, scope: str
) -> Typed:
    if not kind and key(column.name) == DATE:
        dates = read_date_attribute(column, mapping.dates)
        if dates:
            return dates
    if not kind and key(column.name) in _DURATIONS and (seconds := read_durations(column)):
        return seconds
    if scope == TRACE and kind == CATEGORY:
        return Typed(CATEGORY, column.texts, note=True)
    return read_attribute(column, kind, known, mapping.decimal)


def _attributes(
    table: Table, record: Column, mapping: Mapping, scopes: dict[str, str], checks: Checks
) -> list[_Attribute]:
    found, own = [], []
    for column in table.columns:
        if column.name in fields.DERIVED:
            checks.note(column, "not stored; it follows from the task type and the mapping.")
        if fields.field_of(column.name) or column.name == mode_rows.MODE:
            continue
        header, name = column.name, _attribute_name(column, checks)
        known = CATALOGUE.get(key(name))
        kind = mapping.kind_of(column)
        if known and kind not in (None, known.kind):
            message = f"the catalogue has it as a {known.kind}. Rename it to give it another type."
            checks.problems.append(table.problem(message, column.place.header))
        kind = known.kind if known else CATEGORY if name.startswith(RATING_PREFIX) else kind
        column = replace(column, name=name)
        scope = known.scope if known else scopes.get(header, "task")
        if not kind and key(name) in (DATE, *_DURATIONS):
            scope = TRACE
        typed = _typed(column, kind, known, mapping, scope)
        checks.values(column, typed.faults)
        for notice in typed.notices:
            checks.note(column, notice)
        if typed.kind == CATEGORY and not typed.note:
            _note_accidents(column, checks)
        expected = (DATE if key(name) == "date" else NUMBER, BLANK)
        if not (kind or mapping.variants or (scope == TRACE and typed.kind in expected)):
            shown = "note" if typed.note else FLAG if typed.kind in (BIT, LETTER) else typed.kind
            own.append(f"{name} ({shown}, no PSF)" if scope == TRACE else f"{name} ({shown})")
            choices = [*(a.name for a in CATALOGUE.values()), *fields.MEASURED, *fields.RUN]
            if meant := near(name, choices, 0.85):
                checks.note(column, f"taken as an attribute of its own; is it {quote(meant[0])}?")
        column = column.recoded(typed.texts)
        if scope == "record" and not record.blank.all():
            column = checks.one_per_record(column, record)
        found.append(_Attribute(column, typed.kind, scope))
    if own:
        checks.notices.append(f"{table.file}: attributes outside the catalogue: {listed(own)}.")
    return found
