"""The flat view `observation`: one row a performance, one column an attribute."""

from __future__ import annotations

from typing import NamedTuple

from hurex.store.catalog import Catalog
from hurex.store.connection import Connection, identifier
from hurex.store.selection import JOINED, MODES_APART
from hurex.taxonomy.attributes import CATEGORY, DATE, FLAG, NUMBER


class Column(NamedTuple):
    """A column that the view has in every store."""

    sql: str
    meaning: str


_COLUMNS = {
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
COLUMNS = {name: Column(*pair) for name, pair in _COLUMNS.items()}
_CASTS = {
    FLAG: "CAST({} AS BOOLEAN)",
    NUMBER: "CAST({} AS DOUBLE)",
    CATEGORY: "CAST({} AS VARCHAR)",
    DATE: "CAST(left({}, 10) AS DATE)",
}
_MOST_JOINS = 40
"""A join for each attribute is quickest, but hundreds of them take too long to plan."""
_ONE_JOIN_FOR_ALL = """
    LEFT JOIN (
        SELECT owner, list(value ORDER BY slot) AS texts
        FROM (SELECT id AS owner, unnest(context) AS value_id,
            generate_subscripts(context, 1) AS slot FROM performance)
        LEFT JOIN attribute_value ON id = value_id GROUP BY owner
    ) own ON owner = p.id"""
FROM = f"{JOINED}\n    LEFT JOIN unsafe_act u ON u.performance_id = p.id"


def view_sql(attribute_columns: list[str]) -> str:
    """The statement that creates the view, with `COLUMNS` and then `attribute_columns`.

    Each of `attribute_columns` is SQL for one column. The caller appends the joins that those need.
    """
    columns = [f"{sql} AS {identifier(name)}" for name, (sql, _) in COLUMNS.items()]
    listing = ",\n    ".join(columns + attribute_columns)
    return f"CREATE OR REPLACE VIEW observation AS SELECT\n    {listing}\nFROM {FROM}"


def refresh(connection: Connection) -> None:
    """Creates the view anew, with a column for each attribute that the store now has.

    A performance's `context` lists the keys of its attributes' values, each at the attribute's
    `slot`. The texts of the values are joined from the table `attribute_value`.
    """
    attributes = Catalog(connection).attributes().values()
    if len(attributes) <= _MOST_JOINS:
        texts = [f"v{a.slot}.value" for a in attributes]
        joins = "".join(
            f"\n    LEFT JOIN attribute_value v{a.slot} ON v{a.slot}.id = p.context[{a.slot}]"
            for a in attributes
        )
    else:
        texts, joins = [f"own.texts[{a.slot}]" for a in attributes], _ONE_JOIN_FOR_ALL
    columns = [
        f"{_CASTS[a.kind].format(text)} AS {identifier(a.name)}"
        for text, a in zip(texts, attributes, strict=True)
    ]
    connection.execute(view_sql(columns) + joins)
