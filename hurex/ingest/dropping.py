"""Leaving out the rows that a mapping's `[drop]` lists."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from hurex.ingest import fields
from hurex.names import code_key, key, listed, near, plural, quote
from hurex.tables.table import Column, Table

Drop = dict[str, tuple[str, ...]]
"""For each column, the values whose rows are left out."""


def without_dropped(table: Table, drop: Drop, renamed: dict[str, str]) -> Table:
    """`renamed` has the mapping's name for the key of a header. `drop` may use either."""
    dropped = np.zeros(len(table), bool)
    for name, values in drop.items():
        for column in (c for c in table.columns if key(name) in _names(c, renamed)):
            unwanted = set(map(code_key, values))
            listed_here = np.array([code_key(text) in unwanted for text in column.texts], bool)
            rows = listed_here[column.codes] & ~dropped
            if rows.any():
                texts = (quote(column.texts[code]) for code in np.unique(column.codes[rows]))
                table.notices.append(
                    f"{table.label}: [drop] left out {plural(rows.sum(), 'row')} with {name} "
                    f"{listed(texts, 5)} (first: row {table.rows[rows][0]})."
                )
            table.notices.extend(_misspelt(table, column, values))
            dropped |= rows
    return table.take_joined(np.flatnonzero(~dropped)) if dropped.any() else table


def _names(column: Column, renamed: dict[str, str]) -> set[str]:
    new = renamed.get(key(column.name), column.name)
    return {key(each) for each in (column.place.header, new, fields.field_of(new) or new)}


def _misspelt(table: Table, column: Column, values: Iterable[str]) -> Iterable[str]:
    present = set(map(code_key, column.texts))
    kept = [text for text in column.texts[:1_000] if code_key(text) not in map(code_key, values)]
    for value in values:
        if code_key(value) not in present and (meant := near(value, kept, 0.8)):
            yield f"{table.label}: [drop] lists {quote(value)}, and keeps {quote(meant[0])}."
