"""Applying a mapping to a table: its column names, codes and constants.

A mapping's *codes* are the plant's own values, such as SAT, each with its meaning. `key(name)` is a
name without case, spacing and punctuation, and `code_key(code)` is a code without case.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hurex.ingest import fields
from hurex.ingest.dropping import drop_rows
from hurex.ingest.mapping import Mapping, by_code_key, setting_for
from hurex.names import code_key, hint, key, plain, quote
from hurex.notices import Notice, note
from hurex.tables.table import UNCALCULATED, Column, Table


def apply(
    mapping: Mapping, table: Table, main: bool = True, partial_codes: Collection[str] = ()
) -> Table:
    """The table with hurex's column names, its codes spelled out, and without what is left out.

    Args:
        mapping: What to apply.
        table: As it was read.
        main: It is the table that has the outcomes, and so the one to unpivot.
        partial_codes: The keys of the columns in which an undefined code needs no notice.
    """
    if mapping.legend_row and len(table) and not _starts_with_counts(mapping, table):
        row = int(table.rows[0])
        table.add_notice(note("legend_row", "row {row} is the legend, not data.", row=row))
        table = table.take(np.arange(1, len(table)))
    new_names = {key(header): name for name, header in mapping.columns.items()}
    # Rows are dropped twice: here by the file's own values, and at the end by the translated ones.
    table = _remove_ignored_columns(mapping, drop_rows(table, mapping.drop, new_names))
    if mapping.unpivot and main:
        table = mapping.unpivot.apply(table)
    result = replace(table, columns=[])
    for column in table.columns:
        name = new_names.get(key(column.name), column.name)
        column = replace(column, name=fields.field_of(name) or name)
        column, notice = _spell_out_codes(mapping, column)
        if notice and key(name) not in partial_codes:
            result.notices.append(notice.about(f"{table.label}, {column.place.header}"))
        if column.name in fields.IDS:  # ids get one Unicode form and spacing
            column = column.recoded([plain(text) for text in column.texts])
        if earlier := result.get(column.name):
            message = (
                f"it and {quote(earlier.place.header)} both stand for {column.name}. "
                "If one only repeats the other, list it under `ignore` in a mapping; else "
                "rename it."
            )
            result.problems.append(table.problem(message, column.place.header))
        else:
            result.columns.append(column)
    return drop_rows(result, mapping.drop)


def _remove_ignored_columns(mapping: Mapping, table: Table) -> Table:
    """The table without the columns under `ignore`, whose formulas then need no values."""
    ignored = set(map(key, mapping.ignore))
    return replace(
        table,
        columns=[column for column in table.columns if key(column.name) not in ignored],
        problems=[
            problem
            for problem in table.problems
            if not (problem.message == UNCALCULATED and key(problem.column or "") in ignored)
        ],
    )


def _starts_with_counts(mapping: Mapping, table: Table) -> bool:
    """Whether the first row has a count, as it does if someone has deleted the legend already."""
    columns = (table.get(mapping.columns.get(name, name)) for name in fields.COUNTS)
    return any(re.fullmatch(r"-?\d[\d.,\s]*", column.text(0)) for column in columns if column)


def add_constants(mapping: Mapping, table: Table) -> Table:
    """The table with a column for each of the mapping's constants."""
    for name, text in mapping.constants.items():
        name = fields.field_of(name) or name
        if table.get(name):
            message = "it is both a column and a constant or name in the mapping. Remove one."
            table.problems.append(table.problem(message, name))
        else:
            table = replace(table, columns=[*table.columns, table.constant(name, text)])
    return table


def _spell_out_codes(mapping: Mapping, column: Column) -> tuple[Column, Notice | None]:
    """The column with codes spelled out and missing values blank; and a notice of other codes.

    The notice lists the values that are neither a code nor a meaning, if the column has codes.
    There is none for `fields.MEASURED` (task types, outcomes and counts), which are checked later.
    """
    defined = by_code_key(setting_for(mapping.codes, column.name, column.place.header) or {})
    meanings = defined
    # A missing code such as 0 must not blank a count or an id.
    if column.name not in (*fields.MEASURED, "record", "task_id"):
        meanings = dict.fromkeys(map(code_key, mapping.missing), "") | defined
    if not meanings:
        return column, None
    notice = None
    if any(defined.values()) and column.name not in fields.MEASURED:
        known = {"", *meanings, *map(code_key, defined.values())}
        undefined = [i for i, text in enumerate(column.texts) if code_key(text) not in known]
        if undefined:
            notice = note(
                "undefined_code",
                "the mapping does not define code {texts:list:5} (first in row {row}); "
                "kept as typed.",
                texts=[quote(column.texts[i]) for i in undefined],
                row=column.first_row(undefined[0]),
            )
    return column.recoded([meanings.get(code_key(text), text) for text in column.texts]), notice


def check_names(mapping: Mapping, tables: list[Table]) -> None:
    """Reports, on the first table, each name in the mapping that is no column of any table.

    A misspelt name would otherwise do nothing, silently.
    """
    first = tables[0]
    headers = [column.name for table in tables for column in table.columns]
    present = set(map(key, headers))
    for name, header in mapping.columns.items():
        if key(header) not in present:
            message = f"the mapping takes {name} from {quote(header)}, which is not a column."
            first.problems.append(first.problem(f"{message} {hint(header, headers)}"))
    # The other settings may also name a column that the mapping makes, or use hurex's own name.
    present |= {key(name) for name in (*mapping.columns, *mapping.constants)}
    if mapping.unpivot:
        present |= {key(mapping.unpivot.names_to), key(mapping.unpivot.values_to)}
    present |= {key(fields.field_of(header) or "") for header in headers}
    for name in mapping.drop:
        if key(name) not in present:
            message = f"the mapping's [drop] names {quote(name)}, which is not a column."
            first.problems.append(first.problem(f"{message} {hint(name, headers)}"))
    absent = [n for n in (*mapping.codes, *mapping.types, *mapping.ignore) if key(n) not in present]
    if absent and not mapping.variants:
        notice = note(
            "mapping_names_absent_columns",
            "the mapping names absent columns: {names:list}.",
            names=absent,
        )
        first.notices.append(notice.about(first.file))
