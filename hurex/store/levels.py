"""The values that a selection can be filtered or split by."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hurex.errors import DataError
from hurex.names import by_numbers, plain
from hurex.store.selection import IDENTIFIERS, JOINED, SYNTHETIC, Selection
from hurex.tables.table import cell_text
from hurex.taxonomy.attributes import DATE, FLAG, NUMBER, TRACE

IDENTIFIER = "identifier"
_OFFERED_IDENTIFIERS = (
    "crew",
    "scenario",
    "operator",
    "procedure",
    "step",
    "record",
    "source",
    "cognitive_activity",
)


class Levels(NamedTuple):
    """An identifier or an attribute, with its values."""

    name: str
    kind: str
    """An attribute's kind, or `IDENTIFIER`."""
    values: list[str]
    """In their order; empty if there are too many. Those of a date are its months."""
    psf: bool


def _identifier_levels(selection: Selection, most: int) -> list[Levels]:
    """The identifiers that have values, each with its values unless those are more than `most`."""
    fields = []
    # Each identifier's column in the SQL join `JOINED`, in which `s` is the table of sources.
    columns = (IDENTIFIERS[name] for name in _OFFERED_IDENTIFIERS)
    # DuckDB's min(x, n) lists the n smallest. One more than `most` shows that there are too many.
    lists = ", ".join(f"min(DISTINCT {column}, {most + 1})" for column in columns)
    (row,) = selection.catalog.connection.execute(
        f"SELECT {lists} FROM {JOINED} WHERE s.taxonomy = ?", [selection.taxonomy.name]
    ).fetchall()
    for name, texts in zip(_OFFERED_IDENTIFIERS, row, strict=True):
        if texts and name not in selection.attributes:
            values = sorted(set(map(plain, texts)), key=by_numbers) if len(texts) <= most else []
            fields.append(Levels(name, IDENTIFIER, values, psf=False))
    return fields


def levels(selection: Selection, most: int) -> list[Levels]:
    """The taxonomy's identifiers, dates and PSFs with their values. Filters are ignored.

    An identifier or a PSF with more than `most` values is listed without them. Free text is left
    out, and so are traces, the attributes that only locate or time a performance.
    """
    fields = _identifier_levels(selection, most)
    sources = selection.catalog.sources
    is_synthetic = sources.synthetic[sources.taxonomy == selection.taxonomy.name]
    if is_synthetic.nunique() > 1:  # there is both real and generated data
        fields.append(Levels(SYNTHETIC, FLAG, ["false", "true"], psf=False))
    with suppress(DataError):  # there are no dates, or they cannot be read
        if months := list(selection.calendar.labels("month").cat.categories):
            fields.append(Levels(DATE, DATE, months, psf=False))
    for name, attribute in selection.attributes.items():
        if attribute.scope == TRACE or attribute.kind == DATE or name in selection.free_text:
            continue
        stored = selection.catalog.values(attribute)
        distinct = np.unique(stored) if attribute.kind == NUMBER else stored.cat.categories
        values = list(map(cell_text, distinct)) if len(distinct) <= most else []
        fields.append(Levels(name, attribute.kind, values, psf=True))
    return fields
