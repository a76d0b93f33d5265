"""A source as a load compares it with others, whether it is stored or about to be.

A *source* is one loaded file, sheet or data frame, and its `records` are its run ids. A row's
`weight` is the number of performances that it stands for, and its *digest* is a 64-bit hash of its
cells. A *key* is a name without case, spacing and punctuation. A `Staged` is a source's checked
rows and attributes. An attribute with the scope `TRACE` only locates or times a row, and is no PSF.
"""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from hurex.ingest import fields, flat_table
from hurex.ingest.fingerprint import digest_part, performance_count, row_digests
from hurex.ingest.identity import Run, Runs
from hurex.names import key, plain
from hurex.store.catalog import Catalog
from hurex.store.writer import Staged
from hurex.taxonomy.attributes import DATE, TRACE
from hurex.taxonomy.outcomes import OUTCOMES, SUCCESS

Tally = frozenset[tuple[str, int, int]]
"""A run's performances, as (task type's key, outcome's position, count)."""
_FIELDS = ("name", "file", "sha256", "fingerprint", "taxonomy", "mapping", "synthetic", "loaded_at")


class RunOutline(NamedTuple):
    """What an anonymous dump leaves of a run."""

    task_digests: bytes
    """Of its rows' task types, outcomes and weights, in order."""
    errors: int


@dataclass(eq=False, kw_only=True)
class StoredSource:
    """A source's description and ids. Its rows, runs and levels are read only on demand."""

    id: int | None
    """None if it is yet to be written."""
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
    """Each attribute's kind, by the key of its name."""
    psfs: set[str]
    """The keys of the attributes that are PSFs, unlike a date or a review's evidence."""
    dump: str | None = None
    """The dump from which it is being restored."""
    read_content: Callable[[], Staged]
    read_runs: Callable[[], list[Run]]
    read_levels: Callable[[], list[str]]
    """These three fetch its rows, its runs and its attributes' values, when first needed."""
    _sequences: dict[frozenset[str], dict[tuple[str, ...], np.ndarray]] = field(
        default_factory=dict, init=False
    )
    """The results of `row_sequences` so far, by its argument."""

    @classmethod
    def from_staged(cls, staged: Staged) -> StoredSource:
        """Describes a source that is yet to be written."""
        rows = staged.rows
        return cls(
            id=None,
            **staged.source.model_dump(include=set(_FIELDS)),
            sheet=rows["source_sheet"][0].as_py() if len(rows) else None,
            records=_plain_names(rows["record"].combine_chunks().dictionary.to_pylist()),
            crews=_plain_names(rows["crew"].combine_chunks().dictionary.to_pylist()),
            scenarios=_plain_names(rows["scenario"].combine_chunks().dictionary.to_pylist()),
            errors=int(_errors_by_row(staged).sum()),
            kinds={key(each.name): each.kind for each in staged.attributes},
            psfs={key(each.name) for each in staged.attributes if each.scope != TRACE},
            dump=staged.dump,
            read_content=lambda: staged,
            read_runs=lambda: _staged_runs(staged),
            read_levels=lambda: [text for each in staged.attributes for text in each.values],
        )

    def rename(self, name: str) -> None:
        """Changes the name under which a new source will be written."""
        self.name = self.content.source.name = name

    def respell_taxonomy(self, name: str) -> None:
        """Changes how a new source spells the name of its taxonomy."""
        self.taxonomy = self.content.source.taxonomy = name
        self.content = replace(self.content, taxonomy=replace(self.content.taxonomy, name=name))

    @cached_property
    def content(self) -> Staged:
        """Its rows and attributes."""
        return self.read_content()

    @cached_property
    def runs(self) -> Runs:
        """Its runs, each with as much of its id, crew, scenario and date as is known."""
        return Runs(self.read_runs())

    @cached_property
    def levels(self) -> set[str]:
        """The values of all its attributes."""
        return set(self.read_levels())

    @cached_property
    def size(self) -> int:
        """Its number of performances."""
        return performance_count(self.fingerprint)

    @property
    def is_dated(self) -> bool:
        """Whether it has a column of dates."""
        return DATE in self.kinds.values()

    def has_same_rows(self, other: StoredSource) -> bool:
        """Whether the two have the same rows, in any order and spelling."""
        return digest_part(self.fingerprint) == digest_part(other.fingerprint)

    @cached_property
    def filled_columns(self) -> frozenset[str]:
        """The keys of its identifiers, texts and attributes that have a value in some row."""
        rows = self.content.rows
        filled = (n for n in (*fields.RUN, *fields.TEXTS) if rows[n].null_count < len(rows))
        return frozenset([*filled, *(key(a.name) for a in self.content.attributes if a.values)])

    def row_sequences(self, columns: frozenset[str]) -> dict[tuple[str, ...], np.ndarray]:
        """For each (crew, scenario), the digests of its rows in order.

        Only the task type, the outcome and the `columns` with these keys count. If crew or scenario
        is not among them, it is blank in every group.
        """
        if columns not in self._sequences:
            digests = self._weighted_digests(columns)
            names = self.content.rows.select(["crew", "scenario"]).to_pandas()
            names = names.astype(object).fillna("")
            not_compared = [name for name in names if name not in columns]
            names[not_compared] = ""
            self._sequences[columns] = {
                tuple(map(plain, group)): digests[rows]
                for group, rows in names.groupby(["crew", "scenario"]).indices.items()
            }
        return self._sequences[columns]

    def _weighted_digests(self, columns: frozenset[str]) -> np.ndarray:
        """Each row's digest times its weight, over its task type, its outcome and `columns`."""
        weight = self.content.rows["weight"].to_numpy().astype(np.uint64)
        return np.asarray(row_digests(self.content, columns) * weight)

    @cached_property
    def run_outlines(self) -> Counter[RunOutline]:
        """How many of its runs have each outline."""
        digests, errors = self._weighted_digests(columns=frozenset()), _errors_by_row(self.content)
        rows_by_run = pd.Series(errors).groupby(self.content.rows["run"].to_numpy()).indices
        return Counter(
            RunOutline(digests[rows].tobytes(), int(errors[rows].sum()))
            for rows in rows_by_run.values()
        )

    def tallies(self, run_codes: np.ndarray) -> dict[int, Tally]:
        """Each run's tally by its code, where `run_codes` says to which run each row belongs."""
        rows, tasks = self.content.rows, [key(t.name) for t in self.content.taxonomy.task_types]
        outcomes = rows["outcome"].combine_chunks().indices.to_numpy()
        weights = pd.Series(rows["weight"].to_numpy())
        counts = weights.groupby([run_codes, rows["task"].to_numpy(), outcomes]).sum()
        entries: dict[int, list[tuple[str, int, int]]] = {}
        for (run, task, outcome), count in counts[counts > 0].items():
            entries.setdefault(run, []).append((tasks[task], outcome, count))
        return {run: frozenset(tally) for run, tally in entries.items()}


def stored_sources(catalog: Catalog) -> list[StoredSource]:
    """All the sources in a store, in the order of loading."""
    rows = catalog.connection.execute(
        f"""SELECT id, {", ".join(_FIELDS)}, sheet, errors, records, crews, scenarios, attributes
        FROM source
        LEFT JOIN (SELECT source_id AS id, min(source_sheet) AS sheet,
            coalesce(sum(weight) FILTER (outcome <> ?), 0) AS errors FROM performance
            GROUP BY ALL) USING (id)
        LEFT JOIN (SELECT source_id AS id, list(name) AS records, list(DISTINCT crew) AS crews
            FROM record GROUP BY ALL) USING (id)
        LEFT JOIN (SELECT source_id AS id, list(name) AS scenarios FROM scenario
            GROUP BY ALL) USING (id)
        LEFT JOIN (SELECT source_id AS id, list([name, kind, scope]) AS attributes FROM attribute
            GROUP BY ALL) USING (id)
        ORDER BY id""",
        [SUCCESS],
    ).fetchall()
    reader, sources = _BulkReader(catalog), []
    for source_id, *values, records, crews, scenarios, attributes in rows:
        description = dict(zip((*_FIELDS, "sheet", "errors"), values, strict=True))
        source = StoredSource(
            id=source_id,
            **description,
            records=_plain_names(records),
            crews=_plain_names(crews),
            scenarios=_plain_names(scenarios),
            kinds={key(name): kind for name, kind, _ in attributes or []},
            psfs={key(name) for name, _, scope in attributes or [] if scope != TRACE},
            read_content=partial(
                flat_table.read_staged, catalog, source_id, description["taxonomy"]
            ),
            read_runs=partial(reader.runs, source_id),
            read_levels=partial(reader.levels, source_id),
        )
        sources.append(source)
    return sources


class _BulkReader:
    """Reads the runs or the levels of all sources in one query, when the first is asked for."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog

    def runs(self, source_id: int) -> list[Run]:
        """The runs of one source."""
        return _distinct_runs(self._runs_by_source.get_group(source_id))

    def levels(self, source_id: int) -> list[str]:
        """The attribute values of one source, if it has no record ids. No others are needed."""
        return self._levels_by_source.get(source_id, [])

    @cached_property
    def _runs_by_source(self) -> pd.api.typing.DataFrameGroupBy:
        """The id, crew, scenario and date of every stored run, grouped by the source's id.

        A performance's `context` lists the id of each attribute's value, at the attribute's `slot`.
        """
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
    def _levels_by_source(self) -> dict[int, list[str]]:
        """The attribute values of each source that has no run ids, by the source's id."""
        return dict(
            self.catalog.connection.execute(
                "SELECT source_id, list(value) FROM attribute_value "
                "WHERE source_id IN (SELECT source_id FROM record WHERE name IS NULL) GROUP BY ALL"
            ).fetchall()
        )


def _errors_by_row(staged: Staged) -> np.ndarray:
    """The number of errors in each row: its weight, or 0 for a success."""
    failed = staged.rows["outcome"].combine_chunks().indices.to_numpy() != OUTCOMES.index(SUCCESS)
    return np.where(failed, staged.rows["weight"].to_numpy(), 0)


def _plain_names(texts: list[str | None] | None) -> set[str]:
    """The distinct names in their standard Unicode form and spacing, without blanks."""
    return {plain(text) for text in texts or () if text}


def _distinct_runs(rows: pd.DataFrame) -> list[Run]:
    """The runs in rows of record, crew, scenario and date.

    A record with several dates, as over midnight, gets the first.
    """
    rows = rows.astype(object).fillna("")
    rows = rows.assign(undated=rows.date == "").sort_values(["undated", "date"])
    has_no_id, is_first_of_id = rows.record == "", ~rows.record.duplicated()
    rows = rows[has_no_id | is_first_of_id]
    return [Run(*map(plain, each)) for each in rows[list(Run._fields)].to_numpy()]


def _staged_runs(staged: Staged) -> list[Run]:
    """The distinct runs of a source that is yet to be written, with their dates if it has any."""
    columns = {name: staged.rows[name].cast(pa.string()) for name in ("record", "crew", "scenario")}
    columns["date"] = pa.nulls(len(staged.rows), pa.string())
    for index, attribute in enumerate(staged.attributes):
        if attribute.kind == DATE:
            dates = pa.array(attribute.values, pa.string())
            columns["date"] = dates.take(staged.attribute_codes(index))
    distinct = pa.table(columns).group_by(list(columns), use_threads=False).aggregate([])
    return _distinct_runs(distinct.to_pandas())
