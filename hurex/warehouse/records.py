"""The commands that manage a store and count what is in it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from dataclasses import replace as changed
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

from hurex.errors import StoreError, UsageError
from hurex.files import PathLike
from hurex.names import pick
from hurex.result import Progress, Result, no_progress
from hurex.stats import DEFAULT_LEVEL, quality, rates
from hurex.stats.cells import coverage
from hurex.stats.intervals import INTERVALS, JEFFREYS
from hurex.store import connection, queries, view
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
from hurex.warehouse import heps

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
            outdated = view.is_unsafe(database)
            yield Catalog(database)
        if outdated:
            # For those who query the store from outside. If it is in use or read-only, next time.
            with suppress(StoreError), connection.writing(self.path) as database:
                view.refresh(database)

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
        from hurex.store import writer

        connection.require(self.path)
        with connection.writing(self.path) as database:
            catalog = Catalog(database)
            totals = queries.source_totals(catalog)
            by_file = totals.source[totals.file == str(source)]
            named = by_file.iloc[0] if len(by_file) == 1 else str(source)
            name = pick(named, totals.source, "source")
            writer.remove_sources(database, [int(catalog.sources.set_index("name").id[name])])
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
        cells = self.hep(taxonomy=taxonomy, interval=JEFFREYS)
        with self._selections(None, None, taxonomy) as selections:
            sources = queries.source_totals(selections[0].catalog)
            attributes = [
                queries.attribute_coverage(each).assign(taxonomy=each.taxonomy.name)
                for each in selections
            ]
        sources = sources[sources.taxonomy.isin(cells.taxonomies)]
        result = quality.StatusResult(
            table=quality.coverage(cells.table),
            tables={"attributes": pd.concat(attributes, ignore_index=True)},
            taxonomies=cells.taxonomies,
        ).marked(cells.synthetic)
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
        interval: str = "auto",
        level: float = DEFAULT_LEVEL,
        taxonomy: str | None = None,
    ) -> rates.HepResult:
        """Errors over opportunities for each task type and error mode, with intervals.

        Args:
            task: One task type or several; by default all.
            mode: EOO, EOC, ANY or a kind of EOC; by default those that the data tells apart.
            where: Filters, as a dict or as text such as "substep_count>=3".
            by: Attributes or identifiers to split by, such as "crew". For an identifier, the
                result also says whether the groups differ by more than chance.
            pool: Add the task types together.
            detail: Show the kinds of EOC apart.
            zero_rule: For a cell with no errors: "third", "third-successes", "jeffreys" or "none".
            interval: "auto" allows for crews or records where the data has them; "clustered"
                insists on that. "jeffreys" and "exact" take opportunities as independent.
            level: Coverage of the intervals.
            taxonomy: Which one, if the store has several; by default all.

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            DataError: `interval` is "clustered", and nothing can be.
        """
        request = heps.Request(
            mode=outcomes.pick_mode(mode, (*outcomes.MODES, *outcomes.EOC_KINDS, outcomes.TIMING)),
            by=by,
            pool=pool,
            detail=detail,
            zero_rule=zero_rule,
            interval=pick(interval, INTERVALS, "interval"),
            level=coverage(level),
        )
        with self._selections(task, where, taxonomy) as selections:
            return heps.estimate(selections, request)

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
            notices = [text for each in selections for text in queries.selection_notices(each)]
        table = pd.concat(tables, ignore_index=True)
        taxonomies = {each.taxonomy.name: each.taxonomy for each in selections}
        result = ActsResult(table=table, notices=tuple(notices), taxonomies=taxonomies)
        return changed(result.marked(bool(table.synthetic.any())), table=table)
