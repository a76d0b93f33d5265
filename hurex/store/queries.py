"""The queries that yield counts, and the rows behind them.

- A row of the table `performance` stands for `weight` occasions of a task with one outcome. A
  run, or record, is one crew's run of one scenario. A source is one loaded file.
- The SQL names are p (performance), s (source), t (task type), r (record), c (scenario) and u
  (unsafe act). `t.rated` says that the task type has opportunities.
- `selection.condition` is SQL for the selected performances, and takes `selection.parameters`.
  `selection.opportunities` lacks any filters on the outcome; with none, it is `selection` itself.
- A field is an attribute, an identifier such as the crew, or a period. An attribute's values are
  stored by integer keys, and `p.context[slot]` has a performance's.
- A trace is an attribute that is no PSF. `WATCHED_FOR` is how long a run was observed, and
  `PUT_RIGHT_AT` when an error was recovered.
- A source has its modes apart if it tells errors of omission from errors of commission.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from hurex.errors import UsageError
from hurex.names import key, plain
from hurex.store.catalog import SET_APART, Catalog
from hurex.store.selection import (
    IDENTIFIERS,
    JOINED,
    MODES_APART,
    SYNTHETIC,
    Selection,
)
from hurex.taxonomy.attributes import TRACE
from hurex.taxonomy.outcomes import OUTCOMES, SUCCESS
from hurex.taxonomy.proposals import DUE_BY, OF_ACTS, PUT_RIGHT_AT, SINCE_CUE, WATCHED_FOR

PROCEDURE_AS_SCENARIO, COUNTED = "\0procedure", "\0counted"
"""Columns of the counts whose names no attribute can have: the procedure where there is no
scenario, and whether an error passes the filters on its outcome."""
RECOVERED, ACT = "\0recovered", "\0act"
"""Likewise named: `true` or `false` where an error's recovery is known, and each error's key."""
OWN_STEP = "\0own step"
"""The step with its procedure, or else its scenario, since each procedure has a step 1."""
_TEXT_FIELDS = IDENTIFIERS | {
    OWN_STEP: """coalesce(p."procedure", c.name, '') || ' #' || p.step""",
    PROCEDURE_AS_SCENARIO: 'CASE WHEN c.name IS NULL THEN p."procedure" END',
    RECOVERED: """CASE
        WHEN p.id IN (SELECT performance_id FROM unsafe_act WHERE recovered) THEN 'true'
        WHEN p.id IN (SELECT performance_id FROM unsafe_act WHERE NOT recovered) THEN 'false'
        END""",
    ACT: f"CASE WHEN p.outcome <> '{SUCCESS}' THEN p.id::VARCHAR END",
}
_ACT_TRACES = ("proposed", "evidence", "reviewer", "date", "elapsed", *OF_ACTS)
_TIMES = ("elapsed", SINCE_CUE, DUE_BY, WATCHED_FOR, PUT_RIGHT_AT)


def outcome_counts(selection: Selection, by: Sequence[str] = ()) -> pd.DataFrame:
    """Performances (`count`) by task type, outcome, `modes_apart`, `synthetic` and each of `by`.

    Numbers come as floats and all else as categoricals; not recorded is NaN. The order is fixed,
    so that sums round alike from run to run. A filter on the outcome, such as on an error's cause,
    removes no opportunity: the column `COUNTED` says instead which rows pass it.
    """
    catalog, by = selection.catalog, list(dict.fromkeys(by))
    if SYNTHETIC in by:
        raise UsageError("Synthetic and real data are told apart by their source. Split by that.")
    has_outcome_filters = selection.opportunities is not selection
    table = _grouped_counts(selection, by, has_outcome_filters)
    count, task_id, outcome, source_id, synthetic = (c.to_numpy() for c in table.columns[:5])
    by_columns = table.columns[5 : 5 + len(by)]
    task_ids = catalog.task_ids[selection.taxonomy.name]
    task_names = [task.name for task in task_ids]
    tasks_by_id = pd.Series(pd.Categorical(task_names, task_names), list(task_ids.values()))
    frame = {
        "task_type": _look_up(tasks_by_id, task_id),
        "outcome": pd.Categorical.from_codes(outcome, OUTCOMES),
        "modes_apart": np.isin(source_id, sources_with_modes_apart(catalog)),
        "synthetic": synthetic.astype(bool),
        "count": count,
    }
    if has_outcome_filters:
        frame[COUNTED] = table.columns[-1].to_numpy().astype(bool)
    sort_keys = [task_id, outcome, source_id]
    for name, column in zip(by, by_columns, strict=True):
        frame[name], sort_key = _group_values(selection, name, column)
        sort_keys.append(sort_key)
    if has_outcome_filters:
        sort_keys.append(frame[COUNTED])
    return pd.DataFrame(frame).take(_sort_order([*sort_keys, count])).reset_index(drop=True)


def _grouped_counts(selection: Selection, by: Sequence[str], has_outcome_filters: bool) -> pa.Table:
    """Counts the performances that pass the selection's filters, but for those on the outcome.

    The columns are the count, the task type's key, the outcome's index in `OUTCOMES`, the source's
    key, whether the source is synthetic, and one for each field of `by`. With outcome filters, a
    last column says whether the performances pass those too.
    """
    groups = "".join(f", {_group_sql(selection, name)}" for name in by)
    parameters: list[object] = [list(OUTCOMES)]
    if has_outcome_filters:
        groups += f", coalesce({selection.condition}, false)"
        parameters += selection.parameters
    opportunities = selection.opportunities
    return selection.catalog.connection.sql(
        f"SELECT sum(p.weight)::BIGINT, p.task_type_id, list_position(?, p.outcome) - 1, "
        f"s.id, s.synthetic{groups} FROM {JOINED} "
        f"WHERE {opportunities.condition} AND p.weight > 0 GROUP BY ALL",
        params=[*parameters, *opportunities.parameters],
    ).to_arrow_table()


def _group_sql(selection: Selection, name: str) -> str:
    """SQL to group by a field: an identifier's text, or else a value's key, with 0 for a blank."""
    if name in _TEXT_FIELDS and name not in selection.attributes:
        return _TEXT_FIELDS[name]
    return f"coalesce({selection.column(name)}, 0)"


def _group_values(
    selection: Selection, name: str, column: pa.ChunkedArray
) -> tuple[object, np.ndarray]:
    """A field's value in each row, and integers by which to sort the rows on that field.

    `column` is what the SQL of `_group_sql` gave: value keys for an attribute or a period, and
    texts for an identifier. Blank identifiers sort last.
    """
    if name in selection.attributes:
        values = selection.catalog.values(selection.attributes[name])
    elif name not in _TEXT_FIELDS and (period := selection.period(name)):
        values = selection.calendar.labels(period)
    else:
        names = _plain_categorical(column)
        return names, np.where(names.codes < 0, len(names.categories), names.codes)
    value_ids = column.to_numpy()
    return _look_up(values, value_ids), value_ids


def _sort_order(keys: list[np.ndarray]) -> np.ndarray:
    """The indexes that sort rows by the first key, then the second and so on.

    Sorting names in SQL would treble the query's time. Narrow integer types sort fastest.
    """
    narrow = [each.astype(np.min_scalar_type(each.max(initial=0))) for each in reversed(keys)]
    return np.lexsort(narrow)


def _look_up(values: pd.Series, ids: np.ndarray) -> object:
    """The entry of `values` for each id, or NaN where it has none. It is quicker than `reindex`."""
    highest_id = max(values.index.max() if len(values) else 0, ids.max(initial=0))
    position_by_id = np.full(highest_id + 1, -1)
    position_by_id[values.index.to_numpy(int)] = np.arange(len(values))
    return values.array.take(position_by_id[ids], allow_fill=True)


def _plain_categorical(column: pa.ChunkedArray) -> pd.Categorical:
    """The texts as a sorted categorical, in which those that look the same are one."""
    encoded = column.dictionary_encode().combine_chunks()
    codes, names = pd.factorize(
        pd.Index(map(plain, encoded.dictionary.to_pylist()), dtype="str"), sort=True
    )
    # A null gets the index -1, and so takes the appended code -1, which pandas reads as missing.
    text_of_row = encoded.indices.fill_null(-1)
    return pd.Categorical.from_codes(np.append(codes, -1)[text_of_row], names)


def sources_with_modes_apart(catalog: Catalog) -> list[int]:
    """The keys of the sources that tell omissions from commissions.

    A log without errors has a null `modes_apart`, which the SQL fills in from similar sources. As a
    subquery of a count, that SQL would make DuckDB choose a plan ten times slower.
    """
    stated = catalog.sources.modes_apart
    if stated.notna().all():  # merely planning the query below takes as long as a small count
        return list(catalog.sources.id[stated.astype(bool)])
    rows = catalog.connection.execute(f"SELECT id FROM source s WHERE {MODES_APART}").fetchall()
    return [source_id for (source_id,) in rows]


def errors_without(selection: Selection, name: str) -> int:
    """How many of the selected errors have this field blank."""
    ((blank,),) = selection.catalog.connection.execute(
        f"SELECT sum(p.weight) FROM {JOINED} "
        f"WHERE {selection.condition} AND p.outcome <> ? AND {selection.column(name)} IS NULL",
        [*selection.parameters, SUCCESS],
    ).fetchall()
    return int(blank or 0)


def trace_columns(selection: Selection, names: Iterable[str]) -> str:
    """SQL for a column with each of the traces `names`; null where the store lacks the trace.

    A trace whose name another attribute had already is stored with the suffix `SET_APART`. A value
    under that name comes first.
    """
    traces = {key(name): a for name, a in selection.attributes.items() if a.scope == TRACE}
    columns = []
    for name in names:
        stored = [traces[k] for k in (key(name + SET_APART), key(name)) if k in traces]
        value = "NULL"
        if stored:
            value_ids = ", ".join(f"p.context[{attribute.slot}]" for attribute in stored)
            value = f"(SELECT value FROM attribute_value WHERE id = coalesce({value_ids}, 0))"
        sql_type = "DOUBLE" if name in _TIMES else "VARCHAR"
        columns.append(f"TRY_CAST({value} AS {sql_type}) AS {name}")
    return ", ".join(columns)


def unsafe_acts(selection: Selection, outcomes: Iterable[str]) -> pd.DataFrame:
    """A row for each selected unsafe act with one of these outcomes, with its file and row."""
    return selection.catalog.connection.execute(
        f"""SELECT t.name AS task_type, p.outcome AS error_mode, p.weight AS count,
            s.name AS source, s.file, u.source_sheet AS sheet, u.source_row AS "row",
            r.name AS record, c.name AS scenario, r.crew, p.task_id, u.operator, p."procedure",
            p.step, u.time, u.description, u.recovered, p.note, s.taxonomy, s.synthetic,
            {trace_columns(selection, _ACT_TRACES)}
        FROM {JOINED} JOIN unsafe_act u ON u.performance_id = p.id
        WHERE {selection.condition} AND list_contains(?, p.outcome) AND p.weight > 0
        ORDER BY t.id, s.name, u.source_row, p.id""",
        [*selection.parameters, list(outcomes)],
    ).df()


def source_totals(catalog: Catalog) -> pd.DataFrame:
    """A row for each source in the order of loading, with its rows, records and counts."""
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
    """For each attribute, how many values it has, and on how many opportunities it is blank.

    The table is empty if no opportunity is selected. Free text has the type "note".
    """
    attributes = list(selection.attributes.values())
    sums = "".join(f", sum(p.weight) FILTER (p.context[{a.slot}] IS NULL)" for a in attributes)
    ((total, *blanks),) = selection.catalog.connection.execute(
        f"SELECT sum(p.weight){sums} FROM {JOINED} WHERE {selection.condition} AND t.rated",
        selection.parameters,
    ).fetchall()
    rows = []
    blanks_by_attribute = zip(attributes, blanks, strict=True) if total else ()
    for attribute, blank in blanks_by_attribute:
        is_note, blank = attribute.name in selection.free_text, blank or 0
        if is_note or attribute.scope == TRACE:
            distinct = selection.catalog.distinct_texts(attribute)
        else:
            distinct = selection.catalog.values(attribute).nunique()
        kind = "note" if is_note else attribute.kind
        rows.append((attribute.name, kind, attribute.scope, distinct, blank, blank / total))
    return pd.DataFrame(rows, columns=["attribute", "type", "scope", "values", "blank", "share"])


def _run_ends_sql(selection: Selection, name: str) -> str:
    """SQL for each `run` and how long it was `watched`, which is the latest time known in it.

    `name` is the numeric attribute that has the elapsed times.
    """
    return f"""SELECT run, max(greatest(time, {WATCHED_FOR}, {PUT_RIGHT_AT})) AS watched
        FROM (SELECT p.record_id AS run, v.value::DOUBLE AS time,
            {trace_columns(selection, [WATCHED_FOR, PUT_RIGHT_AT])}
            FROM performance p LEFT JOIN attribute_value v ON v.id = {selection.column(name)})
        GROUP BY run"""


def times(selection: Selection, name: str) -> pd.DataFrame:
    """The selected performances, with the numeric attribute `name` as `time`.

    `watched` is the latest time known in the performance's run, and null if it names no run.
    """
    return selection.catalog.connection.execute(
        f"""SELECT v.value::DOUBLE AS time, watched, p.outcome, u.recovered, p.weight, r.crew,
            r.name AS record, c.name AS scenario, p."procedure", p.step, s.name AS source,
            p.source_row AS "row", s.synthetic, s.layout, {trace_columns(selection, [PUT_RIGHT_AT])}
        FROM {JOINED} LEFT JOIN attribute_value v ON v.id = {selection.column(name)}
        LEFT JOIN unsafe_act u ON u.performance_id = p.id
        LEFT JOIN ({_run_ends_sql(selection, name)}) ON run = r.id AND r.name IS NOT NULL
        WHERE {selection.condition} AND t.rated AND p.weight > 0 ORDER BY p.id""",
        selection.parameters,
    ).df()


def runs_without_step(
    selection: Selection, name: str, procedure: str | None, step: str
) -> pd.DataFrame:
    """The selected runs that have no row for `step` of `procedure`, though they might have had.

    These are the runs that entered the procedure, and those that followed another procedure which
    some run of the same scenario followed as well as this one. `time` is the end of the run, by
    the elapsed times in the attribute `name`. A run has `stopped` before the step if it never
    entered the procedure, or if all its steps there have an earlier median time than `step`.

    In the SQL, `timed` has the rows of steps, with `own` marking those of the procedure. `usual`
    has each own step's median time, and `paths` the procedures of the runs with an own step.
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
        JOIN ({_run_ends_sql(selection, name)}) ON run = id
        GROUP BY id, crew, record, scenario, watched
        HAVING bool_or(chosen) AND bool_or(own OR on_the_way) AND NOT bool_or(own AND step = ?)
        ORDER BY id""",
        [*selection.parameters, procedure, selection.taxonomy.name, procedure, step, step],
    ).df()


def records_by_source(catalog: Catalog) -> dict[str, set[str]]:
    """The record ids of each source, by the source's name."""
    rows = catalog.connection.execute(
        "SELECT s.name, list(r.name) FROM source s LEFT JOIN record r ON s.id = r.source_id "
        "GROUP BY ALL"
    )
    return {source: {name for name in names if name} for source, names in rows.fetchall()}
