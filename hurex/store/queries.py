"""The queries that yield counts, and the rows behind them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from hurex.errors import UsageError
from hurex.names import key, listed, plain, plural
from hurex.store.catalog import SET_APART, Catalog
from hurex.store.selection import (
    IDENTIFIERS,
    JOINED,
    MODES_APART,
    SYNTHETIC,
    Selection,
    modes_apart,
)
from hurex.taxonomy.attributes import TRACE
from hurex.taxonomy.outcomes import OUTCOMES, SUCCESS
from hurex.taxonomy.proposals import DUE_BY, OF_ACTS, PUT_RIGHT_AT, SINCE_CUE, WATCHED_FOR

STAND_IN, COUNTED = "\0procedure", "\0counted"
"""Columns of the counts whose names no attribute can have: the procedure where there is no
scenario, and whether an error passes the filters on its outcome."""
RECOVERED, ACT = "\0recovered", "\0act"
"""Two more: `true` or `false` where an error's recovery is known, and each error's own key."""
OWN_STEP = "\0own step"
"""The step with its procedure, or else its scenario, since each procedure has a step 1."""
_KEYS = IDENTIFIERS | {
    OWN_STEP: """coalesce(p."procedure", c.name, '') || ' #' || p.step""",
    STAND_IN: 'CASE WHEN c.name IS NULL THEN p."procedure" END',
    RECOVERED: """CASE
        WHEN p.id IN (SELECT performance_id FROM unsafe_act WHERE recovered) THEN 'true'
        WHEN p.id IN (SELECT performance_id FROM unsafe_act WHERE NOT recovered) THEN 'false'
        END""",
    ACT: f"CASE WHEN p.outcome <> '{SUCCESS}' THEN p.id::VARCHAR END",
}
_OF_AN_ACT = ("proposed", "evidence", "reviewer", "date", "elapsed", *OF_ACTS)
_TIMES = ("elapsed", SINCE_CUE, DUE_BY, WATCHED_FOR, PUT_RIGHT_AT)


def outcome_counts(selection: Selection, by: Sequence[str] = ()) -> pd.DataFrame:
    """Performances (`count`) by task type, outcome, `modes_apart`, `synthetic` and each of `by`.

    Numbers come as floats and all else as categoricals; not recorded is NaN. The order is fixed,
    so that sums round alike from run to run.
    """
    catalog, attributes, by = selection.catalog, selection.attributes, list(dict.fromkeys(by))
    if SYNTHETIC in by:
        raise UsageError("Synthetic and real data are told apart by their source. Split by that.")
    keys = "".join(
        f", coalesce({selection.column(name)}, 0)"
        if name in attributes or name not in _KEYS
        else f", {_KEYS[name]}"
        for name in by
    )
    wide, parameters = selection.opportunities, list[object]([list(OUTCOMES)])
    if wide is not selection:
        keys += f", coalesce({selection.condition}, false)"
        parameters += selection.parameters
    table: pa.Table = catalog.connection.sql(
        f"SELECT sum(p.weight)::BIGINT, p.task_type_id, list_position(?, p.outcome) - 1, "
        f"s.id, s.synthetic{keys} FROM {JOINED} "
        f"WHERE {wide.condition} AND p.weight > 0 GROUP BY ALL",
        params=[*parameters, *wide.parameters],
    ).to_arrow_table()
    count, task_id, outcome, source, synthetic = (c.to_numpy() for c in table.columns[:5])
    ids = catalog.task_ids[selection.taxonomy.name]
    tasks = [task.name for task in ids]
    frame = {
        "task_type": _decoded(pd.Series(pd.Categorical(tasks, tasks), list(ids.values())), task_id),
        "outcome": pd.Categorical.from_codes(outcome, OUTCOMES),
        "modes_apart": np.isin(source, telling_modes_apart(catalog)),
        "synthetic": synthetic.astype(bool),
        "count": count,
    }
    if wide is not selection:
        frame[COUNTED] = table.columns[-1].to_numpy().astype(bool)
    order = [task_id, outcome, source]
    for name, column in zip(by, table.columns[5 : 5 + len(by)], strict=True):
        if name in attributes:
            frame[name] = _decoded(catalog.values(attributes[name]), column.to_numpy())
        elif name not in _KEYS and (period := selection.period(name)):
            frame[name] = _decoded(selection.calendar.labels(period), column.to_numpy())
        else:
            frame[name] = names = _categorical(column)
            column = pa.array(np.where(names.codes < 0, len(names.categories), names.codes))
        order.append(column.to_numpy())
    if wide is not selection:
        order.append(frame[COUNTED])
    return pd.DataFrame(frame).take(_in_order([*order, count])).reset_index(drop=True)


def _in_order(keys: list[np.ndarray]) -> np.ndarray:
    """By the first key, then the second and so on. Sorting names in SQL trebles its time."""
    narrow = [each.astype(np.min_scalar_type(each.max(initial=0))) for each in reversed(keys)]
    return np.lexsort(narrow)


def telling_modes_apart(catalog: Catalog) -> list[int]:
    """The sources' ids. A subquery in the join would make DuckDB choose a plan ten times slower."""
    stated = catalog.sources.modes_apart
    if stated.notna().all():  # merely planning the query below takes as long as a small count
        return list(catalog.sources.id[stated.astype(bool)])
    found = catalog.connection.execute(f"SELECT id FROM source s WHERE {MODES_APART}").fetchall()
    return [source_id for (source_id,) in found]


def left_out_notice(selection: Selection) -> list[str]:
    said = (
        f"Left out, being synthetic beside real data: {listed(selection.left_out, 5)}. For figures "
        "from that data, add --where synthetic=true."
    )
    return [said] if selection.left_out else []


def selection_notices(selection: Selection) -> list[str]:
    """What is counted, or not, that the request does not make plain."""
    connection, notices = selection.catalog.connection, left_out_notice(selection)
    for name in selection.unequal:
        ((blank,),) = connection.execute(
            f"SELECT sum(p.weight) FROM {JOINED} "
            f"WHERE {selection.condition} AND {selection.column(name)} IS NULL",
            selection.parameters,
        ).fetchall()
        if blank:
            notices.append(
                f"The filter != also keeps {plural(blank, 'opportunity', 'opportunities')} with "
                f'{name} blank (not recorded). To drop them, add --where "{name}!=".'
            )
    if selection.catalog.sources.modes_apart.isna().any():
        doubtful = connection.execute(
            f"SELECT name FROM source s WHERE taxonomy = ? "
            f"AND {modes_apart(True)} AND NOT {modes_apart(False)} ORDER BY id",
            [selection.taxonomy.name],
        ).fetchall()
        if doubtful:
            notices.append(
                "These logs have no errors, and only some of the sources like them tell modes "
                f"apart: {listed((name for (name,) in doubtful), 5)}. They count only towards ANY, "
                "so EOO and EOC may be too high. To settle it, give them a column modes_apart "
                "with yes or no, and load them with --replace."
            )
    return notices


def errors_without(selection: Selection, name: str) -> int:
    """How many errors have an attribute blank."""
    ((blank,),) = selection.catalog.connection.execute(
        f"SELECT sum(p.weight) FROM {JOINED} "
        f"WHERE {selection.condition} AND p.outcome <> ? AND {selection.column(name)} IS NULL",
        [*selection.parameters, SUCCESS],
    ).fetchall()
    return int(blank or 0)


def _decoded(values: pd.Series, ids: np.ndarray) -> object:
    places = np.full(max(values.index.max() if len(values) else 0, ids.max(initial=0)) + 1, -1)
    places[values.index.to_numpy(int)] = np.arange(len(values))
    return values.array.take(places[ids], allow_fill=True)


def _categorical(column: pa.ChunkedArray) -> pd.Categorical:
    encoded = column.dictionary_encode().combine_chunks()
    places, names = pd.factorize(
        pd.Index(map(plain, encoded.dictionary.to_pylist()), dtype="str"), sort=True
    )
    return pd.Categorical.from_codes(np.append(places, -1)[encoded.indices.fill_null(-1)], names)


def traces(selection: Selection, names: Iterable[str]) -> str:
    """SQL for what a review keeps. Each may be stored under a longer name; see `SET_APART`."""
    kept = {key(name): a for name, a in selection.attributes.items() if a.scope == TRACE}
    columns = []
    for name in names:
        kind = "DOUBLE" if name in _TIMES else "VARCHAR"
        own = [kept[k] for k in (key(name + SET_APART), key(name)) if k in kept]
        ids = "".join(f"p.context[{each.slot}], " for each in own)
        value = (
            f"(SELECT value FROM attribute_value WHERE id = coalesce({ids}0))" if own else "NULL"
        )
        columns.append(f"TRY_CAST({value} AS {kind}) AS {name}")
    return ", ".join(columns)


def unsafe_acts(selection: Selection, outcomes: Iterable[str]) -> pd.DataFrame:
    return selection.catalog.connection.execute(
        f"""SELECT t.name AS task_type, p.outcome AS error_mode, p.weight AS count,
            s.name AS source, s.file, u.source_sheet AS sheet, u.source_row AS "row",
            r.name AS record, c.name AS scenario, r.crew, p.task_id, u.operator, p."procedure",
            p.step, u.time, u.description, u.recovered, p.note, s.taxonomy, s.synthetic,
            {traces(selection, _OF_AN_ACT)}
        FROM {JOINED} JOIN unsafe_act u ON u.performance_id = p.id
        WHERE {selection.condition} AND list_contains(?, p.outcome) AND p.weight > 0
        ORDER BY t.id, s.name, u.source_row, p.id""",
        [*selection.parameters, list(outcomes)],
    ).df()


def source_totals(catalog: Catalog) -> pd.DataFrame:
    return catalog.connection.execute(
        """SELECT s.name AS source, s.layout, s.taxonomy, s.row_count AS "rows",
            (SELECT count(name) FROM record WHERE source_id = s.id) AS records,
            coalesce(opportunities, 0)::BIGINT AS opportunities,
            coalesce(errors, 0)::BIGINT AS errors,
            s.synthetic, strftime(s.loaded_at, '%Y-%m-%dT%H:%M:%SZ') AS loaded_at,
            s.mapping IS NOT NULL AS mapped, s.file, s.sha256, sha256(s.mapping) AS mapping_sha256
        FROM source s LEFT JOIN (
            SELECT source_id, sum(weight) FILTER (rated) AS opportunities,
                sum(weight) FILTER (outcome <> ?) AS errors
            FROM performance p JOIN task_type t ON t.id = p.task_type_id GROUP BY ALL
        ) ON source_id = s.id ORDER BY s.id""",
        [SUCCESS],
    ).df()


def attribute_coverage(selection: Selection) -> pd.DataFrame:
    """For each attribute, its distinct values and the opportunities on which it is blank."""
    attributes = list(selection.attributes.values())
    blanks = "".join(f", sum(p.weight) FILTER (p.context[{a.slot}] IS NULL)" for a in attributes)
    ((total, *blank),) = selection.catalog.connection.execute(
        f"SELECT sum(p.weight){blanks} FROM {JOINED} WHERE {selection.condition} AND t.rated",
        selection.parameters,
    ).fetchall()
    notes, rows = selection.notes, []
    for each, n in zip(attributes, blank, strict=True) if total else ():
        if each.name in notes or each.scope == TRACE:
            distinct = selection.catalog.distinct_texts(each)
        else:
            distinct = selection.catalog.values(each).nunique()
        kind = "note" if each.name in notes else each.kind
        rows.append((each.name, kind, each.scope, distinct, n or 0, (n or 0) / total))
    return pd.DataFrame(rows, columns=["attribute", "type", "scope", "values", "blank", "share"])


def _run_ends(selection: Selection, name: str) -> str:
    """A query for each `run` and how long it was `watched`, if `name` counts from its start."""
    return f"""SELECT run, max(greatest(time, {WATCHED_FOR}, {PUT_RIGHT_AT})) AS watched
        FROM (SELECT p.record_id AS run, v.value::DOUBLE AS time,
            {traces(selection, [WATCHED_FOR, PUT_RIGHT_AT])}
            FROM performance p LEFT JOIN attribute_value v ON v.id = {selection.column(name)})
        GROUP BY run"""


def times(selection: Selection, name: str) -> pd.DataFrame:
    """Each performance's value of a numeric attribute, and as `watched` the end of its run."""
    return selection.catalog.connection.execute(
        f"""SELECT v.value::DOUBLE AS time, watched, p.outcome, u.recovered, p.weight, r.crew,
            r.name AS record, c.name AS scenario, p."procedure", p.step, s.name AS source,
            p.source_row AS "row", s.synthetic, s.layout, {traces(selection, [PUT_RIGHT_AT])}
        FROM {JOINED} LEFT JOIN attribute_value v ON v.id = {selection.column(name)}
        LEFT JOIN unsafe_act u ON u.performance_id = p.id
        LEFT JOIN ({_run_ends(selection, name)}) ON run = r.id AND r.name IS NOT NULL
        WHERE {selection.condition} AND t.rated AND p.weight > 0 ORDER BY p.id""",
        selection.parameters,
    ).df()


def without_step(selection: Selection, name: str, procedure: str | None, step: str) -> pd.DataFrame:
    """The runs that have no row for a step, with their last time.

    They are those of its procedure, and those that began like them in the same scenario and never
    entered it. One has `stopped` if it has only steps of that procedure that usually come sooner.
    """
    return selection.catalog.connection.execute(
        f"""WITH timed AS (
            SELECT r.id, r.name AS record, r.crew, c.name AS scenario, p."procedure",
                s.name AS source, p.step, v.value::DOUBLE AS time, {selection.condition} AS chosen,
                p."procedure" IS NOT DISTINCT FROM ? AS own
            FROM {JOINED} LEFT JOIN attribute_value v ON v.id = {selection.column(name)}
            WHERE t.taxonomy = ? AND r.name IS NOT NULL AND p.step IS NOT NULL),
        usual AS (SELECT step, own, median(time) AS due FROM timed WHERE own GROUP BY ALL),
        paths AS (SELECT DISTINCT scenario, "procedure", true AS on_the_way FROM timed
            WHERE id IN (SELECT id FROM timed WHERE own))
        SELECT watched AS time, crew, record, min(source) AS source, scenario,
            ?::VARCHAR AS "procedure",
            coalesce(watched > 0 AND (NOT bool_or(own)
                OR max(due) < (SELECT due FROM usual WHERE step = ?)), false) AS stopped
        FROM timed LEFT JOIN usual USING (step, own) LEFT JOIN paths USING (scenario, "procedure")
        JOIN ({_run_ends(selection, name)}) ON run = id
        GROUP BY id, crew, record, scenario, watched
        HAVING bool_or(chosen) AND bool_or(own OR on_the_way) AND NOT bool_or(own AND step = ?)
        ORDER BY id""",
        [*selection.parameters, procedure, selection.taxonomy.name, procedure, step, step],
    ).df()


def records_by_source(catalog: Catalog) -> dict[str, set[str]]:
    found = catalog.connection.execute(
        "SELECT s.name, list(r.name) FROM source s LEFT JOIN record r ON s.id = r.source_id "
        "GROUP BY ALL"
    )
    return {source: {name for name in names if name} for source, names in found.fetchall()}
