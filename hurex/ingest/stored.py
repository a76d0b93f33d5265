"""A stored source as one flat table, and back again, with nothing guessed on the way."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from hurex.ingest import fields
from hurex.store import view
from hurex.store.catalog import Catalog
from hurex.store.connection import identifier
from hurex.store.writer import Staged, StagedAttribute, source_row
from hurex.tables.table import cell_text
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.attributes import FLAG, NUMBER
from hurex.taxonomy.outcomes import OUTCOMES

COLUMNS = [name for name in view.COLUMNS if name not in ("source", *fields.DERIVED)]
_TEXTS = (*fields.RUN, *fields.TEXTS, *fields.ACT_TEXTS, "recovered", "source_sheet", "act_sheet")
_BATCH = 100_000


class Attribute(NamedTuple):
    """As one source has it."""

    name: str
    kind: str
    scope: str


def flat(catalog: Catalog, source_id: int) -> tuple[list[Attribute], pa.RecordBatchReader]:
    """The source's attributes; and its rows in order, with `COLUMNS` and then one for each.

    This does not use the view, which in a store of release 0.1 cannot bear free text.
    """
    connection = catalog.connection
    own = connection.execute(
        "SELECT name, kind, scope, slot FROM attribute WHERE source_id = ? ORDER BY id", [source_id]
    ).fetchall()
    values = connection.sql(
        "SELECT id, value FROM attribute_value WHERE source_id = ? ORDER BY id", params=[source_id]
    ).to_arrow_table()
    ids, texts = values["id"].to_numpy(), values["value"].combine_chunks()
    columns = [f"{view.COLUMNS[name].sql} AS {identifier(name)}" for name in COLUMNS]
    columns += [f"p.context[{slot}]" for *_, slot in own]
    batches = connection.sql(
        f"SELECT {', '.join(columns)} FROM {view.FROM} WHERE p.source_id = ? ORDER BY p.id",
        params=[source_id],
    ).to_arrow_reader(_BATCH)
    attributes = [Attribute(*row[:3]) for row in own]
    kinds = {FLAG: pa.bool_(), NUMBER: pa.float64()}
    added = [pa.field(each.name, kinds.get(each.kind, pa.string())) for each in attributes]
    schema = pa.schema([*list(batches.schema)[: len(COLUMNS)], *added])

    def decoded(batch: pa.RecordBatch) -> pa.RecordBatch:
        arrays = batch.columns[: len(COLUMNS)]
        for keys, field in zip(batch.columns[len(COLUMNS) :], added, strict=True):
            known = keys.fill_null(0).to_numpy()
            places = pa.array(np.searchsorted(ids, known), mask=known == 0)
            arrays.append(texts.take(places).cast(field.type))
        return pa.record_batch(arrays, schema=schema)

    return attributes, pa.RecordBatchReader.from_batches(schema, map(decoded, batches))


def _encoded(column: pa.ChunkedArray) -> pa.DictionaryArray:
    if not pa.types.is_dictionary(column.type):
        column = column.cast(pa.string()).dictionary_encode()
    return column.combine_chunks()


def _places(column: pa.ChunkedArray, names: list[str]) -> np.ndarray:
    found = _encoded(column)
    places = np.array([names.index(name) for name in found.dictionary.to_pylist()], np.int32)
    return np.asarray(places[found.indices.to_numpy()])


def runs(
    record: pa.DictionaryArray, scenario: pa.DictionaryArray, crew: pa.DictionaryArray
) -> np.ndarray:
    """Rows without a record id share one record for each scenario and crew."""
    if record.null_count < len(record):
        return np.asarray(record.indices.to_numpy(), np.int32)
    first, second = (c.indices.fill_null(-1).to_numpy().astype(np.int64) for c in (scenario, crew))
    return np.asarray(pd.factorize(first * (len(crew.dictionary) + 1) + second)[0], np.int32)


def staged(
    table: pa.Table, source: dict[str, Any], taxonomy: Taxonomy, attributes: list[Attribute]
) -> Staged:
    """The inverse of `flat`. Columns go by their places, and may have come back as text."""
    named = dict(zip(COLUMNS, table.columns, strict=False))
    rows = {name: _encoded(named[name]) for name in _TEXTS}
    outcome = _places(named["outcome"], list(OUTCOMES)).astype(np.int8)
    rows |= {
        "run": runs(rows["record"], rows["scenario"], rows["crew"]),
        "task": _places(named["task_type"], [task.name for task in taxonomy.task_types]),
        "outcome": pa.DictionaryArray.from_arrays(outcome, list(OUTCOMES)),
        "weight": named["count"].cast(pa.int64()),
        "source_row": named["source_row"].cast(pa.int32()),
        "act_row": named["act_row"].cast(pa.int32()),
    }
    found = []
    for place, (each, column) in enumerate(
        zip(attributes, table.columns[len(COLUMNS) :], strict=True)
    ):
        encoded = _encoded(column)
        values = encoded.dictionary.to_pylist()
        if each.kind == NUMBER:
            values = [cell_text(float(text)) for text in values]
        rows[f"a{place}"] = encoded.indices
        found.append(StagedAttribute(*each, values))
    return Staged(source_row(**source), taxonomy, pa.table(rows), found)
