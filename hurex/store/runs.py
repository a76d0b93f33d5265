"""The rows of whole runs: one with its peers, or all that a selection touches.

A run, or record, is one crew's run of one scenario, and its peers are other runs of the same
procedures. The SQL names are p (performance), s (source), t (task type), r (record), c (scenario)
and u (unsafe act). `t.rated` says that the task type has opportunities. A trace is an attribute
that is no PSF, such as a time. A record with a null name holds rows that name no run. `JOINED`
joins the first five tables, and `trace_columns` gives the SQL for a column of each named trace.
"""

from __future__ import annotations

import pandas as pd

from hurex.errors import UsageError
from hurex.messages import Message
from hurex.names import pick, plain
from hurex.store.catalog import Catalog
from hurex.store.queries import trace_columns
from hurex.store.selection import JOINED, Selection
from hurex.taxonomy.proposals import (
    DUE_BY,
    OF_ACTS,
    PUT_RIGHT_AT,
    SINCE_CUE,
    STEP_INSTRUCTION,
    WATCHED_FOR,
)

_DEBRIEF_TRACES = (
    "date",
    "reviewer",
    "elapsed",
    SINCE_CUE,
    DUE_BY,
    WATCHED_FOR,
    STEP_INSTRUCTION,
    *OF_ACTS,
)


def find_run(catalog: Catalog, record: str, taxonomy: str | None) -> tuple[int, str]:
    """The key and the taxonomy of the run that the user names by its record."""
    if taxonomy:
        taxonomy = pick(taxonomy, catalog.taxonomies, "taxonomy in this store")
    rows = catalog.connection.execute(
        "SELECT r.name, r.id, s.taxonomy FROM record r JOIN source s ON s.id = r.source_id "
        "WHERE r.name IS NOT NULL AND s.taxonomy = coalesce(?, s.taxonomy) ORDER BY r.id",
        [taxonomy],
    ).fetchall()
    if not rows:
        raise UsageError("The store has no named run. A debrief needs data with a column record.")
    runs_by_name: dict[str, list[tuple[int, str]]] = {}
    for name, run_id, run_taxonomy in rows:
        runs_by_name.setdefault(plain(name), []).append((run_id, run_taxonomy))
    name = plain(record) if plain(record) in runs_by_name else pick(record, runs_by_name, "record")
    if len(runs_by_name[name]) > 1:
        raise UsageError(
            Message(
                "Several taxonomies have the run {name}. Choose one with {option.taxonomy}.",
                name=name,
            )
        )
    return runs_by_name[name][0]


def run_and_peer_rows(selection: Selection, run: int) -> pd.DataFrame:
    """The rows of the run with the key `run`, marked `own`, and those of its peers.

    Of the peers, only rows that name a step of one of the run's procedures are given. Generated
    runs are no measure for real ones, so the two are never mixed. The selection's filters are
    ignored.
    """
    return selection.catalog.connection.execute(
        f"""WITH mine AS (
            SELECT DISTINCT p."procedure", s.synthetic FROM {JOINED} WHERE r.id = $run)
        SELECT r.id = $run AS own, r.id AS run, r.name AS record, r.crew, c.name AS scenario,
            p."procedure", p.step, p.task_id, t.name AS task_type, t.rated, p.outcome,
            p.weight AS count, u.time AS act_time, u.description, u.recovered, s.layout,
            s.name AS source, p.source_row AS "row", s.synthetic,
            {trace_columns(selection, _DEBRIEF_TRACES)}
        FROM {JOINED} LEFT JOIN unsafe_act u ON u.performance_id = p.id
        SEMI JOIN mine m ON m.synthetic = s.synthetic
            AND m."procedure" IS NOT DISTINCT FROM p."procedure"
        WHERE s.taxonomy = $taxonomy AND p.weight > 0 AND r.name IS NOT NULL
            AND (r.id = $run OR p.step IS NOT NULL)
        ORDER BY r.id, p.source_row, p.id""",
        {"run": run, "taxonomy": selection.taxonomy.name},
    ).df()


def steps(selection: Selection, time: str | None) -> pd.DataFrame:
    """Every row of the runs that have a selected row, in the order of their files.

    `chosen` marks the selected rows. `elapsed` is the value of the numeric attribute `time`.
    """
    is_selected = f"coalesce({selection.condition}, false)"
    return selection.catalog.connection.execute(
        f"""SELECT p.id, r.id AS run, r.name AS record, r.crew, c.name AS scenario, p."procedure",
            p.step, t.name AS task_type, t.rated, p.outcome, p.weight AS count,
            coalesce(u.operator, p.operator) AS operator, p.time AS typed_time, u.time AS act_time,
            u.recovered, s.layout, s.name AS source, s.synthetic, v.value::DOUBLE AS elapsed,
            {trace_columns(selection, (WATCHED_FOR, PUT_RIGHT_AT, SINCE_CUE))},
            {is_selected} AS chosen
        FROM {JOINED} LEFT JOIN unsafe_act u ON u.performance_id = p.id
        LEFT JOIN attribute_value v ON v.id = {selection.column(time) if time else "NULL"}
        WHERE s.taxonomy = ? AND p.weight > 0 AND r.name IS NOT NULL
        QUALIFY bool_or(chosen) OVER (PARTITION BY r.id)
        ORDER BY r.id, p.id""",
        [*selection.parameters, selection.taxonomy.name],
    ).df()


def count_without_run(selection: Selection) -> int:
    """How many selected performances name no run, and so are left out by `steps`."""
    ((count,),) = selection.catalog.connection.execute(
        f"SELECT sum(p.weight) FROM {JOINED} WHERE {selection.condition} AND r.name IS NULL",
        selection.parameters,
    ).fetchall()
    return int(count or 0)
