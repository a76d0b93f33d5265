"""Adding and removing whole sources, inside the caller's transaction."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hurex.names import key, plain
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
    name: str
    kind: str
    scope: str
    values: list[str]


@dataclass(frozen=True)
class Staged:
    """A checked source. Column `a<i>` of `rows` indexes the values of attribute i."""

    source: Source
    taxonomy: Taxonomy
    rows: pa.Table
    attributes: list[StagedAttribute]
    restored: str | None = None
    """The dump from which it comes unchanged."""

    @cached_property
    def records(self) -> frozenset[str]:
        """The ids, in the form in which they are compared."""
        names = self.rows["record"].combine_chunks().dictionary.to_pylist()
        return frozenset(plain(name) for name in names if name)


def source_row(**fields: Any) -> Source:
    from hurex.store.tables import Source

    return Source(**fields)


class _Writer:
    """Hands out keys, and gathers each table's rows until there are enough for a statement."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.last: dict[str, int] = {}
        self.pending: dict[str, list[pa.Table]] = {}
        stored = connection.execute("SELECT DISTINCT name, slot FROM attribute").fetchall()
        self.slots = {key(name): slot for name, slot in stored}
        self.task_ids = {
            (name, key(task.name)): task_id
            for name, own in Catalog(connection).task_ids.items()
            for task, task_id in own.items()
        }

    def keys(self, table: str, count: int) -> int:
        """The first of `count` new keys."""
        if table not in self.last:
            query = f"SELECT coalesce(max(id), 0) FROM {table}"
            self.last[table] = self.connection.execute(query).fetchall()[0][0]
        self.last[table] += count
        return self.last[table] - count + 1

    def add(self, table: str, columns: dict[str, object]) -> None:
        self.pending.setdefault(table, []).append(pa.table(columns))
        if sum(map(len, self.pending[table])) >= _BATCH:
            self.flush(table)

    def flush(self, table: str) -> None:
        rows = pa.concat_tables(self.pending.pop(table), promote_options="default")
        names = ", ".join(map(identifier, rows.column_names))
        self.connection.register("new", rows.combine_chunks())
        self.connection.execute(f"INSERT INTO {table} ({names}) FROM new")
        self.connection.unregister("new")

    def tasks(self, taxonomy: Taxonomy) -> np.ndarray:
        new = []
        for task in taxonomy.task_types:
            if (name := (taxonomy.name, key(task.name))) not in self.task_ids:
                self.task_ids[name] = self.keys("task_type", 1)
                row = {
                    "id": self.task_ids[name],
                    "taxonomy": taxonomy.name,
                    "name": task.name,
                    "cognitive_activity": task.activity,
                    "error_modes": list(task.error_modes),
                    "rated": task.rated,
                }
                new.append(row)
        if new:
            self.add("task_type", {column: [row[column] for row in new] for column in new[0]})
        ids = [self.task_ids[taxonomy.name, key(task.name)] for task in taxonomy.task_types]
        return np.array(ids, np.int32)

    def attributes(self, staged: Staged, source: int) -> list[tuple[int, int]]:
        """For each attribute, its slot and the key of its first value."""
        own = staged.attributes
        if not own:
            return []
        for each in own:
            if key(each.name) not in self.slots:
                free = set(range(1, len(self.slots) + 2)) - set(self.slots.values())
                self.slots[key(each.name)] = min(free)
        slots, sizes = [self.slots[key(each.name)] for each in own], [len(a.values) for a in own]
        ids = self.keys("attribute", len(own)) + np.arange(len(own))
        columns = {
            name: [getattr(each, name) for each in own] for name in ("name", "kind", "scope")
        }
        self.add(
            "attribute", {"id": ids, "source_id": [source] * len(own), "slot": slots, **columns}
        )
        first = self.keys("attribute_value", sum(sizes))
        values = {
            "id": first + np.arange(sum(sizes)),
            "source_id": np.full(sum(sizes), source),
            "attribute_id": ids.repeat(sizes),
            "value": pa.array([text for each in own for text in each.values], pa.string()),
        }
        self.add("attribute_value", values)
        return list(zip(slots, (first + np.cumsum([0, *sizes[:-1]])).tolist(), strict=True))

    def records(self, rows: pa.Table, source: int) -> int:
        """Returns the key of run 0."""
        runs = rows.select(["run", "record", "scenario", "crew"])
        runs = runs.take(_firsts(rows["run"].to_numpy()))
        record, scenario, crew = (runs[n].cast(pa.string()) for n in ("record", "scenario", "crew"))
        names = scenario.unique().drop_null().sort()
        first_scenario = self.keys("scenario", len(names))
        scenarios = {"id": first_scenario + np.arange(len(names)), "name": names}
        self.add("scenario", scenarios | {"source_id": np.full(len(names), source)})
        run = runs["run"].to_numpy().astype(np.int64)
        first = self.keys("record", int(run.max(initial=-1)) + 1)
        columns = {"id": first + run, "source_id": np.full(len(run), source), "name": record}
        columns |= {
            "scenario_id": pc.add(pc.index_in(scenario, names), first_scenario),
            "crew": crew,
        }
        self.add("record", columns)
        return first

    def source(self, staged: Staged) -> None:
        source = staged.source.id = self.keys("source", 1)
        self.add("source", {name: [value] for name, value in staged.source.model_dump().items()})
        tasks, slots = self.tasks(staged.taxonomy), self.attributes(staged, source)
        first_record = self.records(staged.rows, source)
        for rows in _portions(staged.rows):
            ids = self.keys("performance", len(rows)) + np.arange(len(rows))
            columns = {
                "id": ids,
                "source_id": np.full(len(rows), source, np.int32),
                "source_row": rows["source_row"].cast(pa.int32()),
                "record_id": rows["run"].to_numpy().astype(np.int32) + first_record,
                "task_type_id": tasks[rows["task"].to_numpy()],
                "weight": rows["weight"].cast(pa.int64()),
                "context": _contexts(rows, slots),
            }
            texts = {name: rows[name].cast(_TEXT) for name in ("source_sheet", "outcome", *_TEXTS)}
            self.add("unsafe_act", _acts(rows, ids, source))
            self.add("performance", columns | texts)


def _firsts(codes: np.ndarray) -> np.ndarray:
    """A row for each code in use."""
    rows = np.full(int(codes.max(initial=-1)) + 1, -1)
    rows[codes] = np.arange(len(codes), dtype=np.int32)
    return rows[rows >= 0]


def _portions(rows: pa.Table) -> Iterator[pa.Table]:
    return (rows.slice(start, _BATCH) for start in range(0, len(rows), _BATCH))


def _contexts(rows: pa.Table, slots: list[tuple[int, int]]) -> pa.Array:
    width = max((slot for slot, _ in slots), default=0)
    ids = np.zeros((width, len(rows)), np.int32)
    for place, (slot, first) in enumerate(slots):
        ids[slot - 1] = rows[f"a{place}"].cast(pa.int32()).fill_null(-first).to_numpy() + first
    flat = ids.T.ravel()
    offsets = np.arange(len(rows) + 1, dtype=np.int64) * width
    return pa.LargeListArray.from_arrays(offsets, pa.array(flat, mask=flat == 0))


def _acts(rows: pa.Table, ids: np.ndarray, source: int) -> dict[str, object]:
    failed = np.flatnonzero(rows["outcome"].chunk(0).indices.to_numpy() != OUTCOMES.index(SUCCESS))

    def text(name: str) -> pa.ChunkedArray:
        return rows[name].take(failed).cast(pa.string())

    return {
        "performance_id": ids[failed],
        "source_id": np.full(len(failed), source),
        "source_sheet": pc.coalesce(text("act_sheet"), text("source_sheet")),
        "source_row": pc.coalesce(text("act_row"), text("source_row")).cast(pa.int32()),
        "operator": pc.coalesce(text("act_operator"), text("operator")),
        "time": pc.coalesce(text("act_time"), text("time")),
        "description": text("description"),
        "recovered": text("recovered").cast(pa.bool_()),
    }


def add_sources(connection: Connection, sources: Sequence[Staged]) -> None:
    writer = _Writer(connection)
    for staged in sources:
        writer.source(staged)
    for table in list(writer.pending):
        writer.flush(table)


def remove_sources(connection: Connection, ids: Sequence[int]) -> None:
    from hurex.store.tables import MODELS

    for model in MODELS:
        if "source_id" in model.model_fields:
            connection.execute(
                f"DELETE FROM {model.__tablename__} WHERE source_id IN (SELECT unnest(?))", [ids]
            )
    connection.execute("DELETE FROM source WHERE id IN (SELECT unnest(?))", [ids])
    connection.execute("DELETE FROM task_type WHERE taxonomy NOT IN (SELECT taxonomy FROM source)")
    mark_for_rewrite(connection)
