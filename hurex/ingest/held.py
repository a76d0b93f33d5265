"""A source as a load compares it with others, whether it is stored or yet to be written."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pyarrow as pa

from hurex.ingest import fields, stored
from hurex.ingest.fingerprint import RULE, fingerprint, row_digests, size_of
from hurex.ingest.identity import Run, Runs
from hurex.names import key, plain
from hurex.store.catalog import Catalog
from hurex.store.writer import Staged
from hurex.tables.table import cell_text
from hurex.taxonomy.attributes import DATE, TRACE
from hurex.taxonomy.outcomes import OUTCOMES, SUCCESS

Tally = frozenset[tuple[str, int, int]]
"""A run's performances, by task type and outcome."""
_NUMBER = re.compile(r"\d+(\.\d+)?", re.ASCII)
_FIELDS = ("name", "file", "sha256", "fingerprint", "taxonomy", "mapping", "synthetic", "loaded_at")


@dataclass(eq=False, kw_only=True)
class Held:
    """One that is yet to be written has no id. What takes time to find is read on demand."""

    id: int | None
    name: str
    file: str
    sha256: str
    fingerprint: str
    taxonomy: str
    mapping: str | None
    synthetic: bool
    loaded_at: dt.datetime
    sheet: str | None
    records: set[str]
    crews: set[str]
    scenarios: set[str]
    errors: int
    kinds: dict[str, str]
    psfs: set[str]
    """Those of `kinds` that are ordinary attributes."""
    restored: str | None = None
    """The dump that it comes from."""
    read_content: Callable[[], Staged]
    read_runs: Callable[[], list[Run]]
    read_levels: Callable[[], list[str]]
    _sequences: dict[frozenset[str], dict[tuple[str, ...], np.ndarray]] = field(
        default_factory=dict
    )

    @cached_property
    def content(self) -> Staged:
        return self.read_content()

    @cached_property
    def runs(self) -> Runs:
        return Runs(self.read_runs())

    @cached_property
    def levels(self) -> set[str]:
        """The values of all its attributes."""
        return set(self.read_levels())

    @cached_property
    def current(self) -> str:
        """The fingerprint by today's rule."""
        return fingerprint(self.content) if self.old else self.fingerprint

    @cached_property
    def columns(self) -> frozenset[str]:
        """The keys of those that have a value."""
        rows = self.content.rows
        filled = (n for n in (*fields.RUN, *fields.TEXTS) if rows[n].null_count < len(rows))
        return frozenset([*filled, *(key(a.name) for a in self.content.attributes if a.values)])

    def sequences(self, columns: frozenset[str]) -> dict[tuple[str, ...], np.ndarray]:
        """The digests of its rows in order, by crew and scenario, with only these `columns`."""
        if columns not in self._sequences:
            digests, rows = self._digests(columns), self.content.rows
            names = rows.select(["crew", "scenario"]).to_pandas().astype(object).fillna("")
            names[[name for name in names if name not in columns]] = ""
            groups = names.groupby(["crew", "scenario"]).indices.items()
            self._sequences[columns] = {tuple(map(plain, own)): digests[at] for own, at in groups}
        return self._sequences[columns]

    def _digests(self, columns: frozenset[str]) -> np.ndarray:
        weight = self.content.rows["weight"].to_numpy().astype(np.uint64)
        return np.asarray(row_digests(self.content, columns) * weight)

    @cached_property
    def outline(self) -> Counter[tuple[bytes, int]]:
        """What an anonymous dump leaves of each run: its tasks and outcomes, and its errors."""
        digests, errors = self._digests(frozenset()), _errors(self.content)
        runs = pd.Series(errors).groupby(self.content.rows["run"].to_numpy()).indices
        return Counter((digests[at].tobytes(), int(errors[at].sum())) for at in runs.values())

    def tallies(self, runs: np.ndarray) -> dict[int, Tally]:
        """By the code that `runs` has for each row."""
        rows, tasks = self.content.rows, [key(t.name) for t in self.content.taxonomy.task_types]
        by = [runs, rows["task"].to_numpy(), rows["outcome"].combine_chunks().indices.to_numpy()]
        sums = pd.Series(rows["weight"].to_numpy()).groupby(by).sum()
        found: dict[int, list[tuple[str, int, int]]] = {}
        for (run, task, outcome), count in sums[sums > 0].items():
            found.setdefault(run, []).append((tasks[task], outcome, count))
        return {run: frozenset(own) for run, own in found.items()}

    @cached_property
    def size(self) -> int:
        return int(size_of(self.fingerprint))

    @property
    def old(self) -> bool:
        """Release 0.1 read it."""
        return not self.fingerprint.startswith(RULE)

    @property
    def is_dated(self) -> bool:
        return DATE in self.kinds.values()

    def records_in(self, new: Held) -> dict[str, str]:
        """Those of its records that `new` has too, with their names there."""
        names = {name: name for name in sorted(new.records & self.records)}
        if self.old and self.sheet:
            # That release read a cell that shows 007 as 7, and 1.10 as 1.1.
            names = {cell_text(float(n)): n for n in new.records if _NUMBER.fullmatch(n)} | names
        return {name: there for name, there in names.items() if name in self.records}

    @classmethod
    def of(cls, staged: Staged) -> Held:
        rows = staged.rows
        return cls(
            id=None,
            **staged.source.model_dump(include=set(_FIELDS)),
            sheet=rows["source_sheet"][0].as_py() if len(rows) else None,
            records=set(staged.records),
            crews=_names(rows["crew"].combine_chunks().dictionary.to_pylist()),
            scenarios=_names(rows["scenario"].combine_chunks().dictionary.to_pylist()),
            errors=int(_errors(staged).sum()),
            kinds={key(each.name): each.kind for each in staged.attributes},
            psfs={key(each.name) for each in staged.attributes if each.scope != TRACE},
            restored=staged.restored,
            read_content=lambda: staged,
            read_runs=lambda: _runs_of(staged),
            read_levels=lambda: [text for each in staged.attributes for text in each.values],
        )


def _errors(staged: Staged) -> np.ndarray:
    """(rows,)"""
    failed = staged.rows["outcome"].combine_chunks().indices.to_numpy() != OUTCOMES.index(SUCCESS)
    return np.asarray(staged.rows["weight"].to_numpy() * failed)


def _names(texts: list[str | None] | None) -> set[str]:
    return {plain(text) for text in texts or () if text}


def _as_runs(rows: pd.DataFrame) -> list[Run]:
    """A record with several dates, as over midnight, goes by the first."""
    rows = rows.astype(object).fillna("")
    rows = rows.assign(undated=rows.date == "").sort_values(["undated", "date"])
    rows = rows[(rows.record == "") | ~rows.record.duplicated()]
    return [Run(*map(plain, each)) for each in rows[list(Run._fields)].to_numpy()]


def _runs_of(staged: Staged) -> list[Run]:
    columns = {name: staged.rows[name].cast(pa.string()) for name in Run._fields[:3]}
    columns["date"] = pa.nulls(len(staged.rows), pa.string())
    for place, each in enumerate(staged.attributes):
        if each.kind == DATE:
            columns["date"] = pa.array(each.values, pa.string()).take(staged.rows[f"a{place}"])
    distinct = pa.table(columns).group_by(list(columns), use_threads=False).aggregate([])
    return _as_runs(distinct.to_pandas())


class _Stored:
    """Reads a thing for all sources at once, when the first of them needs it."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog

    def content(self, source: int, taxonomy: str) -> Staged:
        attributes, batches = stored.flat(self.catalog, source)
        return stored.staged(batches.read_all(), {}, self.catalog.taxonomies[taxonomy], attributes)

    def runs(self, source: int) -> list[Run]:
        return _as_runs(self._runs.get_group(source))

    def levels(self, source: int) -> list[str]:
        return self._levels.get(source, [])

    @cached_property
    def _runs(self) -> pd.api.typing.DataFrameGroupBy:
        rows = self.catalog.connection.execute(
            """SELECT r.source_id, r.name AS record, r.crew, c.name AS scenario, v.value AS date
            FROM record r LEFT JOIN scenario c ON c.id = r.scenario_id
            LEFT JOIN (SELECT DISTINCT record_id, context[slot] AS value_id FROM performance
                JOIN attribute USING (source_id) WHERE kind = ?) ON record_id = r.id
            LEFT JOIN attribute_value v ON v.id = value_id""",
            [DATE],
        )
        return rows.df().groupby("source_id")

    @cached_property
    def _levels(self) -> dict[int, list[str]]:
        """Only of those without records, since no others are asked."""
        return dict(
            self.catalog.connection.execute(
                "SELECT source_id, list(value) FROM attribute_value "
                "WHERE source_id IN (SELECT source_id FROM record WHERE name IS NULL) GROUP BY ALL"
            ).fetchall()
        )


def stored_sources(catalog: Catalog) -> list[Held]:
    rows = catalog.connection.execute(
        f"""SELECT id, {", ".join(_FIELDS)}, sheet, errors, records, crews, scenarios, kinds
        FROM source
        LEFT JOIN (SELECT source_id AS id, min(source_sheet) AS sheet,
            coalesce(sum(weight) FILTER (outcome <> ?), 0) AS errors FROM performance
            GROUP BY ALL) USING (id)
        LEFT JOIN (SELECT source_id AS id, list(name) AS records, list(DISTINCT crew) AS crews
            FROM record GROUP BY ALL) USING (id)
        LEFT JOIN (SELECT source_id AS id, list(name) AS scenarios FROM scenario
            GROUP BY ALL) USING (id)
        LEFT JOIN (SELECT source_id AS id, list([name, kind, scope]) AS kinds FROM attribute
            GROUP BY ALL) USING (id)
        ORDER BY id""",
        [SUCCESS],
    ).fetchall()
    reader, found = _Stored(catalog), []
    for source, *values, records, crews, scenarios, kinds in rows:
        own = dict(zip((*_FIELDS, "sheet", "errors"), values, strict=True))
        held = Held(
            id=source,
            **own,
            records=_names(records),
            crews=_names(crews),
            scenarios=_names(scenarios),
            kinds={key(name): kind for name, kind, _ in kinds or []},
            psfs={key(name) for name, _, scope in kinds or [] if scope != TRACE},
            read_content=partial(reader.content, source, own["taxonomy"]),
            read_runs=partial(reader.runs, source),
            read_levels=partial(reader.levels, source),
        )
        found.append(held)
    return found
