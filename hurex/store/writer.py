"""Adding and removing whole sources, inside the caller's transaction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from sqlmodel import SQLModel

from hurex.names import key
from hurex.store import tables
from hurex.store.catalog import Catalog
from hurex.store.connection import Connection, identifier
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.outcomes import SUCCESS


@dataclass(frozen=True)
class StagedAttribute:
    name: str
    kind: str
    scope: str
    values: list[str]


@dataclass(frozen=True)
class Staged:
    """A checked source. Column `a<i>` of `rows` indexes the values of attribute i."""

    source: tables.Source
    taxonomy: Taxonomy
    rows: pa.Table
    attributes: list[StagedAttribute]


def _insert(connection: Connection, row: SQLModel) -> None:
    fields = row.model_dump()
    connection.execute(
        f"INSERT INTO {row.__tablename__} ({', '.join(map(identifier, fields))}) "
        f"VALUES ({', '.join('?' * len(fields))})",
        list(fields.values()),
    )


def _last_id(connection: Connection, table: str) -> int:
    return int(connection.execute(f"SELECT coalesce(max(id), 0) FROM {table}").fetchall()[0][0])


def _add_taxonomy(connection: Connection, taxonomy: Taxonomy) -> list[int]:
    stored = Catalog(connection).task_ids.get(taxonomy.name, {})
    ids = {key(task.name): task_id for task, task_id in stored.items()}
    last = _last_id(connection, "task_type")
    for task in taxonomy.task_types:
        if key(task.name) not in ids:
            ids[key(task.name)] = last = last + 1
            row = tables.TaskType(
                id=last,
                taxonomy=taxonomy.name,
                name=task.name,
                cognitive_activity=task.activity,
                error_modes=list(task.error_modes),
                rated=task.rated,
            )
            _insert(connection, row)
    return [ids[key(task.name)] for task in taxonomy.task_types]


def _add_attributes(connection: Connection, staged: Staged, source_id: int) -> str:
    """Returns the SQL expression of a staged row's context."""
    slots = {
        key(name): slot
        for name, slot in connection.execute("SELECT name, slot FROM attribute").fetchall()
    }
    attribute_id = _last_id(connection, "attribute")
    first_value = _last_id(connection, "attribute_value") + 1
    by_slot = {}
    for place, each in enumerate(staged.attributes):
        free = min(set(range(1, len(slots) + 2)) - set(slots.values()))
        slot = slots.setdefault(key(each.name), free)
        attribute_id += 1
        row = tables.Attribute(
            id=attribute_id,
            source_id=source_id,
            name=each.name,
            slot=slot,
            kind=each.kind,
            scope=each.scope,
        )
        _insert(connection, row)
        ids = pa.array(range(first_value, first_value + len(each.values)), pa.int32())
        connection.register("new", pa.table({"id": ids, "v": pa.array(each.values, pa.string())}))
        connection.execute(
            "INSERT INTO attribute_value SELECT id, ?, ?, v FROM new", [source_id, attribute_id]
        )
        by_slot[slot] = f"a{place}::INTEGER + {first_value}"
        first_value += len(each.values)
    items = (by_slot.get(slot, "NULL") for slot in range(1, max(by_slot, default=0) + 1))
    return f"[{', '.join(items)}]::INTEGER[]"


def add_source(connection: Connection, staged: Staged) -> None:
    source = staged.source
    source.id = _last_id(connection, "source") + 1
    _insert(connection, source)
    task_ids = _add_taxonomy(connection, staged.taxonomy)
    context = _add_attributes(connection, staged, source.id)
    connection.register("staged", staged.rows)

    def run(sql: str, table: str, **more: Any) -> None:
        connection.execute(sql, {"source": source.id, "last": _last_id(connection, table), **more})

    run(
        """INSERT INTO scenario SELECT $last + row_number() OVER (ORDER BY scenario), $source,
        scenario FROM (SELECT DISTINCT scenario FROM staged WHERE scenario IS NOT NULL)""",
        "scenario",
    )
    last_record = _last_id(connection, "record")
    run(
        """INSERT INTO record SELECT $last + 1 + run, $source, record, c.id, crew
        FROM (SELECT DISTINCT run, record, scenario, crew FROM staged)
        LEFT JOIN scenario c ON c.name = scenario AND c.source_id = $source""",
        "record",
    )
    run(
        """INSERT INTO unsafe_act SELECT $last + 1 + n, $source,
            coalesce(act_sheet, source_sheet), coalesce(act_row, source_row),
            coalesce(act_operator, operator), coalesce(act_time, time), description,
            recovered::BOOLEAN
        FROM staged WHERE outcome <> $success""",
        "performance",
        success=SUCCESS,
    )
    run(
        f"""INSERT INTO performance SELECT $last + 1 + n, $source, source_sheet, source_row,
            $record + 1 + run, $tasks[task + 1], outcome, weight, task_id, operator, "procedure",
            step, time, note, {context} FROM staged""",
        "performance",
        record=last_record,
        tasks=task_ids,
    )
    connection.unregister("staged")


def remove_source(connection: Connection, source_id: int) -> None:
    for model in tables.MODELS:
        if "source_id" in model.model_fields:
            connection.execute(
                f"DELETE FROM {model.__tablename__} WHERE source_id = ?", [source_id]
            )
    connection.execute("DELETE FROM source WHERE id = ?", [source_id])
    connection.execute("DELETE FROM task_type WHERE taxonomy NOT IN (SELECT taxonomy FROM source)")
