"""Leaving out the rows that a mapping's `[drop]` lists."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from hurex.ingest import fields
from hurex.names import code_key, key, near, quote
from hurex.notices import Notice, note
from hurex.tables.table import Column, Table

Drop = dict[str, tuple[str, ...]]
"""For each column, the values whose rows are left out."""


def drop_rows(table: Table, drop: Drop, new_names: Mapping[str, str] | None = None) -> Table:
    """The table without the rows that `drop` lists, and with notices that say so.

    `new_names` has the mapping's name for each header, by the header's key. `drop` may use either.
    """
    dropped = np.zeros(len(table), bool)
    for name, values in drop.items():
        unwanted = set(map(code_key, values))
        for column in table.columns:
            if key(name) not in _name_keys(column, new_names or {}):
                continue
            is_unwanted = np.array([code_key(text) in unwanted for text in column.texts], bool)
            rows = is_unwanted[column.codes] & ~dropped  # `codes` index the distinct `texts`
            if rows.any():
                table.add_notice(_dropped_notice(table, column, name, rows))
            for notice in _misspelling_notices(column, values):
                table.add_notice(notice)
            dropped |= rows
    # `take_joined` keeps these rows; a column joined from another sheet keeps its own row numbers.
    return table.take_joined(np.flatnonzero(~dropped)) if dropped.any() else table


def _name_keys(column: Column, new_names: Mapping[str, str]) -> set[str]:
    """The keys of all the names by which a mapping may refer to the column."""
    new_name = new_names.get(key(column.name), column.name)
    names = (column.place.header, new_name, fields.field_of(new_name) or new_name)
    return set(map(key, names))


def _dropped_notice(table: Table, column: Column, name: str, rows: np.ndarray) -> Notice:
    """Says how many rows `[drop]` left out, and for which values of the column.

    `name` is the column's name under `[drop]`, and `rows` is a mask of the rows left out.
    """
    return note(
        "rows_dropped_by_mapping",
        "[drop] left out {rows:plural:row} with {name} {texts:list:5} (first: row {first_row}).",
        rows=int(rows.sum()),
        name=name,
        texts=[quote(column.texts[code]) for code in np.unique(column.codes[rows])],
        first_row=int(table.rows[rows][0]),
    )


def _misspelling_notices(column: Column, values: tuple[str, ...]) -> Iterator[Notice]:
    """A notice for each value to drop that the column lacks, though it has a similar one."""
    present, unwanted = set(map(code_key, column.texts)), set(map(code_key, values))
    kept = [text for text in column.texts[:1_000] if code_key(text) not in unwanted]
    for value in values:
        if code_key(value) not in present and (similar := near(value, kept, cutoff=0.8)):
            yield note(
                "drop_value_misspelt",
                "[drop] lists {value:quote}, and keeps {similar:quote}.",
                value=value,
                similar=similar[0],
            )
