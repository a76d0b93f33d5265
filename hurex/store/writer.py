"""Adding and removing whole sources, inside the caller's transaction.

A source is one loaded file. It is staged once it has been read and checked. A key is a row's
integer id in a table, but the function `key` gives a name without case, spaces and punctuation. A
performance's `context` lists the keys of its attributes' values, each at the attribute's slot.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hurex.names import key
from hurex.store.catalog import Catalog
from hurex.store.connection import Connection, identifier, mark_for_rewrite
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.outcomes import OUTCOMES, SUCCESS

# SQLModel takes half a second to import, which only a change to the store needs to wait for.
if TYPE_CHECKING:
    from hurex.store.tables import Source

_BATCH = 500_000
"""Rows to a statement. Each costs milliseconds, so small sources share one."""
_TEXT = pa.dictionary(pa.int32(), pa.string())
_TEXTS = ("task_id", "operator", "procedure", "step", "time", "note")


@dataclass(frozen=True)
class StagedAttribute:
    """An attribute of a checked source, with its distinct values."""

    name: str
    kind: str
    scope: str
    values: list[str]


@dataclass(frozen=True)
class Staged:
    """A checked source, ready to be written."""

    source: Source
    """Its row of the table `source`."""
    taxonomy: Taxonomy
    rows: pa.Table
    """One for each performance. `run` numbers the runs from 0, and `task` is a position in the
    taxonomy. Texts are dictionary-encoded. Each attribute has an `attribute_column`."""
    attributes: list[StagedAttribute]
    dump: str | None = None
    """The folder of the dump from which it is restored unchanged, if it is."""

    def attribute_codes(self, index: int) -> pa.ChunkedArray:
        """For each row, a position in the values of `attributes[index]`; null for a blank."""
        return self.rows[attribute_column(index)]


def attribute_column(index: int) -> str:
    """The name of the staged column that has the codes of the attribute with this index."""
    return f"a{index}"


def source_row(**fields: Any) -> Source:
    """A new row for the table `source`."""
    from hurex.store.tables import Source

    return Source(**fields)


def utc_now() -> dt.datetime:
    """The time as a store keeps it: in UTC, to the second, and without a time zone."""
    return dt.datetime.now(dt.UTC).replace(tzinfo=None, microsecond=0)


def add_sources(connection: Connection, sources: Sequence[Staged]) -> None:
    """Inserts the sources with all their rows."""
    writer = _Writer(connection)
    for staged in sources:
        writer.add_source(staged)
    for table in list(writer.pending):
        writer.flush(table)


def remove_sources(connection: Connection, ids: Sequence[int]) -> None:
    """Deletes the sources with all their rows, and any taxonomy that is then unused."""
    from hurex.store.tables import MODELS

    for model in MODELS:
        if "source_id" in model.model_fields:
            connection.execute(
                f"DELETE FROM {model.__tablename__} WHERE source_id IN (SELECT unnest(?))", [ids]
            )
    connection.execute("DELETE FROM source WHERE id IN (SELECT unnest(?))", [ids])
    connection.execute("DELETE FROM task_type WHERE taxonomy NOT IN (SELECT taxonomy FROM source)")
    mark_for_rewrite(connection)


class _AttributeKeys(NamedTuple):
    """Where one attribute of a source is stored."""

    slot: int
    """Its position in `performance.context`, from 1."""
    first_value_id: int
    """The keys of its other values follow in order."""


class _Writer:
    """Hands out keys, and gathers each table's rows until there are enough for a statement.

    By table, `last_key` is the highest key in use and `pending` has the rows not yet written.
    `slots` has each attribute's slot by the `key` of its name, and `task_ids` each task type's id
    by its taxonomy and the `key` of its name.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.last_key: dict[str, int] = {}
        self.pending: dict[str, list[pa.Table]] = {}
        stored = connection.execute("SELECT DISTINCT name, slot FROM attribute").fetchall()
        self.slots = {key(name): slot for name, slot in stored}
        self.task_ids = {
            (taxonomy, key(task.name)): task_id
            for taxonomy, tasks in Catalog(connection).task_ids.items()
            for task, task_id in tasks.items()
        }

    def reserve_keys(self, table: str, count: int) -> int:
        """Reserves `count` consecutive keys of a table, and returns the first."""
        if table not in self.last_key:
            query = f"SELECT coalesce(max(id), 0) FROM {table}"
            self.last_key[table] = self.connection.execute(query).fetchall()[0][0]
        first = self.last_key[table] + 1
        self.last_key[table] += count
        return first

    def insert(self, table: str, columns: dict[str, object]) -> None:
        """Queues rows for a table, given as its columns by name."""
        self.pending.setdefault(table, []).append(pa.table(columns))
        if sum(map(len, self.pending[table])) >= _BATCH:
            self.flush(table)

    def flush(self, table: str) -> None:
        """Writes the rows that are queued for a table."""
        rows = pa.concat_tables(self.pending.pop(table), promote_options="default")
        names = ", ".join(map(identifier, rows.column_names))
        self.connection.register("new", rows.combine_chunks())
        self.connection.execute(f"INSERT INTO {table} ({names}) FROM new")
        self.connection.unregister("new")

    def add_source(self, staged: Staged) -> None:
        """Queues a source's rows for all tables."""
        source_id = staged.source.id = self.reserve_keys("source", 1)
        self.insert("source", {name: [value] for name, value in staged.source.model_dump().items()})
        task_ids = self._add_task_types(staged.taxonomy)
        attribute_keys = self._add_attributes(staged.attributes, source_id)
        first_record_id = self._add_records(staged.rows, source_id)
        for start in range(0, len(staged.rows), _BATCH):
            rows = staged.rows.slice(start, _BATCH)
            ids = self.reserve_keys("performance", len(rows)) + np.arange(len(rows))
            columns = {
                "id": ids,
                "source_id": np.full(len(rows), source_id, np.int32),
                "source_row": rows["source_row"].cast(pa.int32()),
                "record_id": rows["run"].to_numpy().astype(np.int32) + first_record_id,
                "task_type_id": task_ids[rows["task"].to_numpy()],
                "weight": rows["weight"].cast(pa.int64()),
                "context": _context_lists(rows, attribute_keys),
            }
            texts = {name: rows[name].cast(_TEXT) for name in ("source_sheet", "outcome", *_TEXTS)}
            self.insert("unsafe_act", _unsafe_act_columns(rows, ids, source_id))
            self.insert("performance", columns | texts)

    def _add_task_types(self, taxonomy: Taxonomy) -> np.ndarray:
        """Adds any of the taxonomy's task types that are new. Returns all their keys, in order."""
        new = []
        for task in taxonomy.task_types:
            name = taxonomy.name, key(task.name)
            if name not in self.task_ids:
                self.task_ids[name] = self.reserve_keys("task_type", 1)
                row = {
                    "id": self.task_ids[name],
                    "taxonomy": taxonomy.name,
                    "name": task.name,
                    "cognitive_activity": task.activity,
                    "error_modes": list(task.error_modes),
                    "rated": task.has_opportunities,
                }
                new.append(row)
        if new:
            self.insert("task_type", {column: [row[column] for row in new] for column in new[0]})
        ids = [self.task_ids[taxonomy.name, key(task.name)] for task in taxonomy.task_types]
        return np.array(ids, np.int32)

    def _add_attributes(
        self, attributes: list[StagedAttribute], source_id: int
    ) -> list[_AttributeKeys]:
        """Adds a source's attributes and their values. Returns where each attribute is stored."""
        if not attributes:
            return []
        slots = [self._slot_for(each.name) for each in attributes]
        ids = self.reserve_keys("attribute", len(attributes)) + np.arange(len(attributes))
        attribute_columns = {
            "id": ids,
            "source_id": [source_id] * len(attributes),
            "slot": slots,
            "name": [each.name for each in attributes],
            "kind": [each.kind for each in attributes],
            "scope": [each.scope for each in attributes],
        }
        self.insert("attribute", attribute_columns)
        sizes = [len(each.values) for each in attributes]
        first_ids = [self.reserve_keys("attribute_value", size) for size in sizes]
        value_columns = {
            "id": first_ids[0] + np.arange(sum(sizes)),
            "source_id": np.full(sum(sizes), source_id),
            "attribute_id": ids.repeat(sizes),
            "value": pa.array([text for each in attributes for text in each.values], pa.string()),
        }
        self.insert("attribute_value", value_columns)
        return list(map(_AttributeKeys, slots, first_ids))

    def _slot_for(self, name: str) -> int:
        """The slot of the attribute with this name. A new one gets the lowest that is free."""
        if key(name) not in self.slots:
            free = set(range(1, len(self.slots) + 2)) - set(self.slots.values())
            self.slots[key(name)] = min(free)
        return int(self.slots[key(name)])

    def _add_records(self, rows: pa.Table, source_id: int) -> int:
        """Adds a source's scenarios, and a record for each run in its staged `rows`.

        Returns the key of the record of run 0. Any other run's key is that plus the run's number.
        """
        runs = rows.select(["run", "record", "scenario", "crew"])
        runs = runs.take(_one_row_per_code(rows["run"].to_numpy()))
        scenario = runs["scenario"].cast(pa.string())
        scenario_names = scenario.unique().drop_null().sort()
        first_scenario_id = self.reserve_keys("scenario", len(scenario_names))
        scenario_columns = {
            "id": first_scenario_id + np.arange(len(scenario_names)),
            "name": scenario_names,
            "source_id": np.full(len(scenario_names), source_id),
        }
        self.insert("scenario", scenario_columns)
        run_codes = runs["run"].to_numpy().astype(np.int64)
        first_record_id = self.reserve_keys("record", int(run_codes.max(initial=-1)) + 1)
        record_columns = {
            "id": first_record_id + run_codes,
            "source_id": np.full(len(runs), source_id),
            "name": runs["record"].cast(pa.string()),
            "scenario_id": pc.add(pc.index_in(scenario, scenario_names), first_scenario_id),
            "crew": runs["crew"].cast(pa.string()),
        }
        self.insert("record", record_columns)
        return first_record_id


def _one_row_per_code(codes: np.ndarray) -> np.ndarray:
    """For each integer that occurs in `codes`, in ascending order, one index at which it does."""
    rows = np.full(int(codes.max(initial=-1)) + 1, -1)
    rows[codes] = np.arange(len(codes), dtype=np.int32)
    return rows[rows >= 0]


def _context_lists(rows: pa.Table, attribute_keys: list[_AttributeKeys]) -> pa.Array:
    """For each staged row, its `context`: the key of its value in each slot, or null for none.

    A staged column has the position of the row's value among the attribute's values. The value's
    key is that position plus the key of the first value.
    """
    width = max((keys.slot for keys in attribute_keys), default=0)
    value_ids = np.zeros((width, len(rows)), np.int32)  # 0 stands for null
    for index, (slot, first_value_id) in enumerate(attribute_keys):
        codes = rows[attribute_column(index)].cast(pa.int32())
        # A blank is filled so that its sum is 0.
        value_ids[slot - 1] = codes.fill_null(-first_value_id).to_numpy() + first_value_id
    flat = value_ids.T.ravel()
    offsets = np.arange(len(rows) + 1, dtype=np.int64) * width
    return pa.LargeListArray.from_arrays(offsets, pa.array(flat, mask=flat == 0))


def _unsafe_act_columns(rows: pa.Table, ids: np.ndarray, source_id: int) -> dict[str, object]:
    """The columns of the table `unsafe_act`, for the staged `rows` that are no success.

    `ids` has the rows' performance keys. Where an act has no sheet, row, operator or time of its
    own, it takes the performance's.
    """
    outcome_codes = rows["outcome"].chunk(0).indices.to_numpy()  # positions in `OUTCOMES`
    failed = np.flatnonzero(outcome_codes != OUTCOMES.index(SUCCESS))

    def text(name: str) -> pa.ChunkedArray:
        return rows[name].take(failed).cast(pa.string())

    return {
        "performance_id": ids[failed],
        "source_id": np.full(len(failed), source_id),
        "source_sheet": pc.coalesce(text("act_sheet"), text("source_sheet")),
        "source_row": pc.coalesce(text("act_row"), text("source_row")).cast(pa.int32()),
        "operator": pc.coalesce(text("act_operator"), text("operator")),
        "time": pc.coalesce(text("act_time"), text("time")),
        "description": text("description"),
        "recovered": text("recovered").cast(pa.bool_()),
    }
