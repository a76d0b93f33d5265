"""Checking one source and shaping it for the store. Nothing here needs the store itself."""

from __future__ import annotations

import datetime as dt
import hashlib
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hurex.ingest import fields, layouts, templates, totals
from hurex.ingest import mapping as mappings
from hurex.ingest.checks import Checks
from hurex.ingest.inputs import Input
from hurex.ingest.mapping import Mapping
from hurex.ingest.table import Column, Table
from hurex.ingest.values import read_attribute, read_flags
from hurex.names import key, listed, near, quote
from hurex.store import tables
from hurex.store.catalog import BIT
from hurex.store.writer import Staged, StagedAttribute
from hurex.taxonomy import CATALOGUE
from hurex.taxonomy.attributes import CATEGORY, FLAG, RATING_PREFIX
from hurex.taxonomy.outcomes import ANY, OUTCOMES

_MONTH = "(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_DATE = rf"^(\d{{4}}-\d\d-\d\d( .*)?|\d\d?-{_MONTH}|{_MONTH}-\d\d|\d+/\d+/\d{{4}}|\d+월 \d+일)$"


def stage(source: Input, checks: Checks) -> Staged | None:
    """None if the source has problems, which `checks` then holds."""
    before = len(checks.problems)
    table, mapping, per_record = _one_table(source, checks)
    if not len(table):
        checks.problems.append(table.problem("there is a header and no rows. Add the data."))
        return None
    performances = layouts.read_performances(table, mapping, checks)
    known = _fields(table, checks)
    scopes = dict.fromkeys(per_record, "record") | source.scopes
    attributes = _attributes(table, known["record"], mapping, scopes, checks)
    if len(checks.problems) > before or performances is None:
        return None

    index = performances.index
    pick = slice(None) if performances.layout == "log" else index

    def arrow(name: str) -> pa.Array:
        array = known[name].arrow()
        return array if performances.layout == "log" else array.take(index)

    rows = {name: arrow(name) for name in (*fields.RUN, *fields.TEXTS, *fields.ACT_TEXTS)}
    rows |= {
        "recovered": arrow("recovered"),
        "n": np.arange(len(index), dtype=np.int32),
        "run": _runs(known)[pick],
        "task": performances.task,
        "outcome": pa.DictionaryArray.from_arrays(performances.outcome, list(OUTCOMES)),
        "weight": performances.weight,
    }
    traced = "response" in source.parts or source.restored
    for name in ("act_sheet", "act_row"):
        rows[name] = arrow(name) if traced else pa.nulls(len(index), pa.string())
    rows["act_row"] = rows["act_row"].cast(pa.int32())
    if source.restored:
        rows |= {name: arrow(name) for name in ("source_sheet", "source_row")}
        rows["source_row"] = rows["source_row"].cast(pa.int32())
    else:
        sheet = table.sheet or (table.file if "response" in source.parts else "")
        rows["source_sheet"] = table.constant("", sheet).arrow().take(index)
        rows["source_row"] = table.rows[pick]
    staged = []
    for place, (column, kind, scope) in enumerate(attributes):
        filled = np.array([bool(text) for text in column.texts])
        codes = (np.cumsum(filled) - 1).astype(column.codes.dtype)[column.codes[pick]]
        rows[f"a{place}"] = pa.array(codes, mask=column.blank[pick])
        staged.append(StagedAttribute(column.name, kind, scope, [t for t in column.texts if t]))

    has_modes = any(task.modes != (ANY,) for task in mapping.taxonomy.task_types)
    declared, told_apart = known["modes_apart"].texts, performances.modes_apart
    if "false" in declared or ("true" in declared and told_apart is None):
        told_apart = "false" not in declared
    described = [known[name] for name in (*fields.RUN, *fields.TEXTS)] + [a[0] for a in attributes]
    row: dict[str, Any] = {
        "name": source.name,
        "file": source.file,
        "sha256": source.sha256,
        "fingerprint": _fingerprint(described, performances, mapping),
        "loaded_at": dt.datetime.now(dt.UTC).replace(tzinfo=None, microsecond=0),
        "layout": "templates" if "response" in source.parts else performances.layout,
        "taxonomy": mapping.taxonomy.name,
        "mapping": mapping.text,
        "synthetic": mapping.synthetic or "true" in known["synthetic"].texts,
        "modes_apart": has_modes and told_apart,
        "row_count": len(table),
    }
    described_by = tables.Source(**row | (source.restored or {}))
    return Staged(described_by, mapping.taxonomy, pa.table(rows), staged)


def _one_table(source: Input, checks: Checks) -> tuple[Table, Mapping, set[str]]:
    main = "response" if "response" in source.parts else ""
    mapping = source.mapping.variant_for(source.parts[main])
    mappings.check_names(mapping, list(source.parts.values()))
    parts = {name: mappings.apply(mapping, table) for name, table in source.parts.items()}
    parts[main] = mappings.add_constants(mapping, parts[main])
    for part in parts.values():
        checks.problems += part.problems
        checks.notices += part.notices
    if main and len(parts[main]):
        table, per_record = templates.join(parts, mapping.taxonomy, checks)
        return table, mapping, per_record
    return totals.without_totals(parts[main], mapping, checks), mapping, set()


def _fields(table: Table, checks: Checks) -> dict[str, Column]:
    """Every known field, checked; one that the file lacks is blank."""
    known = {name: table.column(name) for name in fields.FIELDS}
    for name in fields.FLAGS:
        flags = read_flags(known[name])
        checks.values(known[name], flags.faults)
        known[name] = known[name].recoded(flags.texts)
    record = known["record"]
    if not record.blank.all():
        checks.rows(record, record.blank, "it is blank. Give every row its record, or none.")
        for name in ("scenario", "crew"):
            known[name] = checks.one_per_record(known[name], record)
    for name in ("step", "procedure", "task_id"):
        column = known[name]
        dates = pc.indices_nonzero(pc.match_substring_regex(column.values, _DATE)).to_pylist()
        if dates:
            cells = listed((column.place.cell(column.first_row(code)) for code in dates[:9]), 8)
            checks.note(
                column,
                f"cell {cells} holds a date ({quote(column.texts[dates[0]])}), probably made by "
                "Excel. Format the column as text and retype it.",
            )
    for name in ("crew", "scenario", "record"):
        spellings: dict[str, str] = {}
        for text in known[name].texts:
            if (other := spellings.setdefault(text.casefold(), text)) != text:
                checks.note(known[name], f"{quote(other)} and {quote(text)} are kept apart.")
                break
    return known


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


def _attributes(
    table: Table, record: Column, mapping: Mapping, scopes: dict[str, str], checks: Checks
) -> list[tuple[Column, str, str]]:
    """Each attribute's column in standard spelling, with its kind and scope."""
    found, own = [], []
    for column in table.columns:
        if column.name in fields.DERIVED:
            checks.note(column, "not stored; it follows from the task type and the mapping.")
        if fields.field_of(column.name):
            continue
        name = _attribute_name(column, checks)
        known = CATALOGUE.get(key(name))
        kind = mapping.kind_of(column)
        if known and kind not in (None, known.kind):
            message = f"the catalogue has it as a {known.kind}. Rename it to give it another type."
            checks.problems.append(table.problem(message, column.place.header))
        kind = known.kind if known else CATEGORY if name.startswith(RATING_PREFIX) else kind
        typed = read_attribute(column, kind, known, mapping.decimal)
        checks.values(column, typed.faults)
        for notice in typed.notices:
            checks.note(column, notice)
        if not kind and not mapping.variants:
            own.append(f"{name} ({FLAG if typed.kind == BIT else typed.kind})")
            choices = [*(a.name for a in CATALOGUE.values()), *fields.MEASURED, *fields.RUN]
            if meant := near(name, choices, 0.85):
                checks.note(column, f"taken as an attribute of its own; is it {quote(meant[0])}?")
        scope = known.scope if known else scopes.get(column.name, "task")
        column = replace(column.recoded(typed.texts), name=name)
        if scope == "record" and not record.blank.all():
            column = checks.one_per_record(column, record)
        found.append((column, typed.kind, scope))
    if own:
        checks.notices.append(f"{table.file}: attributes outside the catalogue: {listed(own)}.")
    return found


def _runs(known: dict[str, Column]) -> np.ndarray:
    """Rows without a record id share one record for each scenario and crew."""
    if not known["record"].blank.all():
        return known["record"].codes.astype(np.int32)
    pair = (
        known["scenario"].codes.astype(np.int64) * len(known["crew"].values) + known["crew"].codes
    )
    return np.asarray(pd.factorize(pair)[0], np.int32)


def _fingerprint(columns: list[Column], rows: layouts.Performances, mapping: Mapping) -> str:
    """The same for the same data in any file format, spelling and order of rows or columns."""

    def hashed(name: str, texts: list[str]) -> np.ndarray:
        digests = b"".join(
            hashlib.blake2b(f"{name}\0{text}".encode(), digest_size=8).digest()
            if text
            else bytes(8)
            for text in texts
        )
        return np.frombuffer(digests, "<u8")

    sums = np.zeros(len(columns[0].codes), np.uint64)
    for column in columns:
        if column.texts != [""]:
            exact = column.name in fields.FIELDS
            texts = column.texts if exact else [key(text) for text in column.texts]
            sums += hashed(key(column.name), texts)[column.codes]
    tasks = [key(task.name) for task in mapping.taxonomy.task_types]
    sums = sums[rows.index] + hashed(key(mapping.taxonomy.name), tasks)[rows.task]
    sums += hashed("outcome", list(OUTCOMES))[rows.outcome]
    # Mixing before the sum keeps values that swap rows from cancelling out.
    sums = (sums ^ (sums >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    sums ^= sums >> np.uint64(29)
    return f"{int((sums * rows.weight.astype(np.uint64)).sum()):016x}-{int(rows.weight.sum())}"
