"""The commands that manage a store and count what is in it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from dataclasses import replace as changed
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.names import pick, split_names
from hurex.result import Progress, Result, no_progress
from hurex.stats import DEFAULT_LEVEL, quality, rates
from hurex.stats.cells import coverage
from hurex.store import connection, queries
from hurex.store.catalog import Catalog
from hurex.store.selection import (
    Names,
    Selection,
    Where,
    one_taxonomy,
    select,
    taxonomies_for,
)
from hurex.taxonomy import Taxonomy, outcomes

if TYPE_CHECKING:
    from hurex.ingest.load import Source


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SourcesResult(Result):
    view: ClassVar[str] = "sources"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ActsResult(Result):
    view: ClassVar[str] = "acts"
    taxonomies: dict[str, Taxonomy]


class Records:
    """The half of `Warehouse` that fits no model."""

    def __init__(self, path: PathLike, progress: Progress = no_progress) -> None:
        self.path = Path(path).expanduser()
        self.progress = progress

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        return None

    def __repr__(self) -> str:
        return f"hurex.open({str(self.path)!r})"

    @contextmanager
    def _catalog(self) -> Iterator[Catalog]:
        with connection.reading(self.path) as database:
            yield Catalog(database)

    @contextmanager
    def _selections(
        self, task: Names, where: Where, taxonomy: str | None
    ) -> Iterator[list[Selection]]:
        with self._catalog() as catalog:
            chosen = taxonomies_for(catalog, task, taxonomy)
            try:
                yield [select(catalog, each, task, where) for each in chosen]
            except UsageError as error:
                if len(chosen) == 1:
                    raise
                names = ", ".join(each.name for each in chosen)
                raise UsageError(f"{error} Or choose one --taxonomy: {names}.") from error

    @contextmanager
    def _selection(self, task: Names, where: Where, taxonomy: str | None) -> Iterator[Selection]:
        self.progress("Counting", None)
        with self._catalog() as catalog:
            yield select(catalog, one_taxonomy(catalog, task, taxonomy), task, where)

    def load(
        self,
        *sources: Source | Iterable[Source],
        mapping: PathLike | None = None,
        name: str | None = None,
        synthetic: bool = False,
        replace: bool = False,
        dry_run: bool = False,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> Result:
        """Loads files, folders or data frames: all of them, or none."""
        from hurex.ingest.load import load
        from hurex.ingest.mapping import load_mapping

        single = str | os.PathLike | pd.DataFrame
        groups: list[Any] = [[each] if isinstance(each, single) else each for each in sources]
        flat = [source for group in groups for source in group]
        if not flat or not all(isinstance(each, single) for each in flat):
            raise UsageError("Name at least one file, folder or data frame to load.")
        if decimal not in (None, ".", ","):
            raise UsageError('--decimal must be "." or ",".')
        rules = load_mapping(mapping)
        rules = changed(
            rules,
            synthetic=synthetic or rules.synthetic,
            sheet=sheet or rules.sheet,
            encoding=encoding or rules.encoding,
            decimal=decimal or rules.decimal,
        )
        return load(self.path, flat, rules, name, replace, dry_run, self.progress)

    def unload(self, source: str) -> SourcesResult:
        """Removes a source, named as `sources` lists it, with all that it brought."""
        from hurex.store import view, writer

        connection.require(self.path)
        with connection.writing(self.path) as database:
            catalog = Catalog(database)
            totals = queries.source_totals(catalog)
            by_file = totals.source[totals.file == str(source)]
            named = by_file.iloc[0] if len(by_file) == 1 else str(source)
            name = pick(named, totals.source, "source")
            writer.remove_source(database, int(catalog.sources.set_index("name").id[name]))
            view.refresh(database)
        return SourcesResult(table=totals[totals.source == name].assign(status="unloaded"))

    def taxonomy(self, task: Names = None, name: str | None = None) -> Taxonomy:
        """The store's taxonomy; if it has several, the one with this name or these task types."""
        with self._catalog() as catalog:
            return one_taxonomy(catalog, task, name)

    def sources(self) -> SourcesResult:
        """What is loaded."""
        with self._catalog() as catalog:
            table = queries.source_totals(catalog)
        return SourcesResult(table=table, synthetic=bool(table.synthetic.any()))

    def dump(self, folder: PathLike, format: str = "csv") -> Result:
        """Writes the whole store to a new folder, as `csv` or `parquet`, that `load` can read."""
        from hurex.ingest import dump

        with self._catalog() as catalog:
            taxonomies_for(catalog, None, None)
            kind = pick(format, ("csv", "parquet"), "dump format")
            table = dump.write(catalog, Path(folder), kind, self.progress)
            return Result(table=table.assign(synthetic=catalog.sources.synthetic))

    def status(self, *, taxonomy: str | None = None) -> quality.StatusResult:
        """Coverage by task type, blank attributes, and cells too thin to model."""
        heps = self.hep(taxonomy=taxonomy)
        with self._selections(None, None, taxonomy) as selections:
            sources = queries.source_totals(selections[0].catalog)
            attributes = [
                queries.attribute_coverage(each).assign(taxonomy=each.taxonomy.name)
                for each in selections
            ]
        sources = sources[sources.taxonomy.isin(heps.taxonomies)]
        result = quality.StatusResult(
            table=quality.coverage(heps.table),
            tables={"attributes": pd.concat(attributes, ignore_index=True)},
            taxonomies=heps.taxonomies,
        ).marked(heps.synthetic)
        return changed(result, tables={"sources": sources, **result.tables})

    def hep(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        by: Names = None,
        pool: bool = False,
        detail: bool = False,
        zero_rule: str = "third",
        interval: str = "jeffreys",
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
    ) -> rates.HepResult:
        """Errors over opportunities for each task type and error mode, with intervals."""
        mode = outcomes.pick_mode(mode, (*outcomes.MODES, *outcomes.EOC_KINDS, outcomes.TIMING))
        level = coverage(level)
        tables, notices, synthetic = [], [], False
        with self._selections(task, where, taxonomy) as selections:
            for each in selections:
                groups = list(dict.fromkeys(map(each.field, split_names(by, each.attributes))))
                counts = queries.outcome_counts(each, groups)
                table, said = rates.hep_table(
                    counts,
                    each.tasks,
                    mode=mode,
                    by=groups,
                    pool=pool,
                    detail=detail,
                    zero_rule=zero_rule,
                    interval=interval,
                    level=level,
                )
                tables.append(table.assign(taxonomy=each.taxonomy.name))
                notices += said + ["No performance matches the filters."] * counts.empty
                synthetic |= bool(counts.synthetic.any())
        return rates.HepResult(
            table=pd.concat(tables, ignore_index=True),
            notices=tuple(dict.fromkeys(notices)),
            taxonomies=_taxonomies(selections),
            by=tuple(groups),
            level=level,
            interval=pick(interval, rates.INTERVALS, "interval"),
        ).marked(synthetic)

    def acts(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        taxonomy: str | None = None,
    ) -> ActsResult:
        """The unsafe acts behind a figure, each with its file and row."""
        mode = outcomes.pick_mode(mode, (*outcomes.MODES, *outcomes.EOC_KINDS, outcomes.TIMING))
        errors = outcomes.rule(mode or outcomes.ANY).errors
        with self._selections(task, where, taxonomy) as selections:
            tables = [queries.unsafe_acts(each, errors) for each in selections]
        table = pd.concat(tables, ignore_index=True)
        result = ActsResult(table=table, taxonomies=_taxonomies(selections))
        return changed(result.marked(bool(table.synthetic.any())), table=table)


def _taxonomies(selections: Iterable[Selection]) -> dict[str, Taxonomy]:
    return {each.taxonomy.name: each.taxonomy for each in selections}
