"""A stored source as one flat table, and back again, with nothing guessed on the way.

A flat table has a row for each performance, with `COLUMNS` and then a column for each attribute.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from hurex.ingest import fields
from hurex.store import view
from hurex.store.catalog import Catalog
from hurex.store.connection import identifier
from hurex.store.writer import Staged, StagedAttribute, attribute_column, source_row
from hurex.tables.table import cell_text
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.attributes import FLAG, NUMBER
from hurex.taxonomy.outcomes import OUTCOMES

COLUMNS = [name for name in view.COLUMNS if name not in ("source", *fields.DERIVED)]
_TEXTS = (*fields.RUN, *fields.TEXTS, *fields.ACT_TEXTS, "recovered", "source_sheet", "act_sheet")
_ARROW_TYPES = {FLAG: pa.bool_(), NUMBER: pa.float64()}
_BATCH = 100_000


class Attribute(NamedTuple):
    """An attribute as one source has it."""

    name: str
    kind: str
    scope: str


def read(catalog: Catalog, source_id: int) -> tuple[list[Attribute], pa.RecordBatchReader]:
    """A stored source's attributes, and its flat table in batches, in the order of loading.

    The view `observation` will not do, since it merges the attributes' kinds across sources.
    """
    connection = catalog.connection
    attribute_rows = connection.execute(
        "SELECT name, kind, scope, slot FROM attribute WHERE source_id = ? ORDER BY id", [source_id]
    ).fetchall()
    attributes = [Attribute(name, kind, scope) for name, kind, scope, _ in attribute_rows]
    values = connection.sql(
        "SELECT id, value FROM attribute_value WHERE source_id = ? ORDER BY id", params=[source_id]
    ).to_arrow_table()
    value_ids, texts = values["id"].to_numpy(), values["value"].combine_chunks()
    columns = [f"{view.COLUMNS[name].sql} AS {identifier(name)}" for name in COLUMNS]
    # A performance's `context` lists the id of each attribute's value, at the attribute's `slot`.
    columns += [f"p.context[{slot}]" for *_, slot in attribute_rows]
    batches = connection.sql(
        f"SELECT {', '.join(columns)} FROM {view.FROM} WHERE p.source_id = ? ORDER BY p.id",
        params=[source_id],
    ).to_arrow_reader(_BATCH)
    attribute_fields = [pa.field(a.name, _ARROW_TYPES.get(a.kind, pa.string())) for a in attributes]
    schema = pa.schema([*list(batches.schema)[: len(COLUMNS)], *attribute_fields])

    def look_up_values(batch: pa.RecordBatch) -> pa.RecordBatch:
        """The batch with each attribute's value ids replaced by the values; null for a blank."""
        arrays = batch.columns[: len(COLUMNS)]
        for column, field in zip(batch.columns[len(COLUMNS) :], attribute_fields, strict=True):
            ids = column.fill_null(0).to_numpy()
            positions = pa.array(np.searchsorted(value_ids, ids), mask=ids == 0)
            arrays.append(texts.take(positions).cast(field.type))
        return pa.record_batch(arrays, schema=schema)

    return attributes, pa.RecordBatchReader.from_batches(schema, map(look_up_values, batches))


def read_staged(catalog: Catalog, source_id: int, taxonomy: str) -> Staged:
    """A stored source's rows and attributes in the form that a load gave them, to compare them."""
    attributes, batches = read(catalog, source_id)
    return to_staged(batches.read_all(), {}, catalog.taxonomies[taxonomy], attributes)


def to_staged(
    table: pa.Table, source: dict[str, Any], taxonomy: Taxonomy, attributes: list[Attribute]
) -> Staged:
    """Turns a flat table into a source that can be written, with `source` as its description.

    Columns go by their positions, and may have come back from a CSV file as text. In the result,
    `task` is a position in the taxonomy, and each attribute's column has positions in its `values`.
    """
    columns = dict(zip(COLUMNS, table.columns, strict=False))
    rows = {name: _dictionary_encoded(columns[name]) for name in _TEXTS}
    outcome = _positions_in(list(OUTCOMES), columns["outcome"]).astype(np.int8)
    rows |= {
        "run": run_codes(rows["record"], rows["scenario"], rows["crew"]),
        "task": _positions_in([task.name for task in taxonomy.task_types], columns["task_type"]),
        "outcome": pa.DictionaryArray.from_arrays(outcome, list(OUTCOMES)),
        "weight": columns["count"].cast(pa.int64()),
        "source_row": columns["source_row"].cast(pa.int32()),
        "act_row": columns["act_row"].cast(pa.int32()),
    }
    staged_attributes = []
    attribute_columns = zip(attributes, table.columns[len(COLUMNS) :], strict=True)
    for index, (attribute, column) in enumerate(attribute_columns):
        encoded = _dictionary_encoded(column)
        values = encoded.dictionary.to_pylist()
        if attribute.kind == NUMBER:  # spelt as a load spells them
            values = [cell_text(float(text)) for text in values]
        rows[attribute_column(index)] = encoded.indices
        staged_attributes.append(
            StagedAttribute(attribute.name, attribute.kind, attribute.scope, values)
        )
    return Staged(source_row(**source), taxonomy, pa.table(rows), staged_attributes)


def run_codes(
    record: pa.DictionaryArray, scenario: pa.DictionaryArray, crew: pa.DictionaryArray
) -> np.ndarray:
    """Numbers each row's run from 0. Without record ids, each scenario and crew is one run."""
    if record.null_count < len(record):
        return np.asarray(record.indices.to_numpy(), np.int32)
    scenario_codes = scenario.indices.fill_null(-1).to_numpy().astype(np.int64)
    crew_codes = crew.indices.fill_null(-1).to_numpy()
    # A blank is -1, so a crew has one code more than there are crews.
    pair_codes = scenario_codes * (len(crew.dictionary) + 1) + crew_codes
    codes, _ = pd.factorize(pair_codes)
    return np.asarray(codes, np.int32)


def _dictionary_encoded(column: pa.ChunkedArray) -> pa.DictionaryArray:
    """The column as one array of distinct texts, with an index into them for each row."""
    if not pa.types.is_dictionary(column.type):
        column = column.cast(pa.string()).dictionary_encode()
    return column.combine_chunks()


def _positions_in(names: list[str], column: pa.ChunkedArray) -> np.ndarray:
    """For each row of the column, the position of its text among `names`."""
    encoded = _dictionary_encoded(column)
    positions = np.array([names.index(name) for name in encoded.dictionary.to_pylist()], np.int32)
    return np.asarray(positions[encoded.indices.to_numpy()])
