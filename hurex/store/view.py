"""The flat view `observation`: one row a performance, one column an attribute."""

from __future__ import annotations

from hurex.store.catalog import Catalog
from hurex.store.connection import Connection, identifier
from hurex.store.selection import JOINED, MODES_APART
from hurex.taxonomy.attributes import CATEGORY, FLAG, NUMBER

COLUMNS = {
    "taxonomy": ("s.taxonomy", "Never pool rows of different taxonomies."),
    "cognitive_activity": ("t.cognitive_activity", "The task type's group."),
    "task_type": ("t.name", "Full name."),
    "outcome": ("p.outcome", "`success` or the error mode."),
    "count": ("p.weight", "Performances that the row stands for: sum this, never count rows."),
    "record": ("r.name", "One crew's run of one scenario."),
    "scenario": ("c.name", "The record's scenario."),
    "crew": ("r.crew", "The record's crew."),
    "task_id": ("p.task_id", "The task within its record."),
    "operator": ("p.operator", "Who had the task."),
    "procedure": ('p."procedure"', "Procedure in use."),
    "step": ("p.step", "Step of that procedure."),
    "time": ("p.time", "As typed."),
    "note": ("p.note", "Free text."),
    "description": ("u.description", "Of the unsafe act."),
    "recovered": ("u.recovered", "Whether the unsafe act was put right."),
    "act_operator": ("u.operator", "Who committed the unsafe act."),
    "act_time": ("u.time", "When."),
    "act_sheet": ("u.source_sheet", "Sheet that describes the unsafe act."),
    "act_row": ("u.source_row", "Row that describes it."),
    "source": ("s.name", "Name of the source."),
    "source_sheet": ("p.source_sheet", "Sheet of the performance."),
    "source_row": ("p.source_row", "Row of the performance."),
    "modes_apart": (MODES_APART, "If false, the row counts only for mode `ANY`."),
    "synthetic": ("s.synthetic", "The data was generated."),
}
_SQL_TYPES = {FLAG: "BOOLEAN", NUMBER: "DOUBLE", CATEGORY: "VARCHAR"}
FROM = f"{JOINED}\n    LEFT JOIN unsafe_act u ON u.performance_id = p.id"


def view_sql(attribute_columns: list[str]) -> str:
    columns = [f"{sql} AS {identifier(name)}" for name, (sql, _) in COLUMNS.items()]
    listing = ",\n    ".join(columns + attribute_columns)
    return f"CREATE OR REPLACE VIEW observation AS SELECT\n    {listing}\nFROM {FROM}"


def refresh(connection: Connection) -> None:
    # One lookup list serves all attributes; a join for each would not plan at 500 columns.
    columns = [
        f"CAST(lookup.texts[p.context[{a.slot}]] AS {_SQL_TYPES[a.kind]}) AS {identifier(a.name)}"
        for a in Catalog(connection).attributes().values()
    ]
    lookup = """
    CROSS JOIN (
        SELECT list(value ORDER BY i) AS texts
        FROM (SELECT unnest(generate_series(1, max(id))) AS i FROM attribute_value)
        LEFT JOIN attribute_value ON id = i
    ) lookup"""
    connection.execute(view_sql(columns) + lookup * bool(columns))
