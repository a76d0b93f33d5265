"""Putting data into a store, and seeing what it holds."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.names import as_list
from hurex.result import Result
from hurex.store import queries
from hurex.store.selection import Names, Where, one_taxonomy
from hurex.taxonomy import Taxonomy, outcomes
from hurex.taxonomy.attributes import RATING_PREFIX
from hurex.warehouse import records, selecting
from hurex.warehouse.calls.base import Calls
from hurex.warehouse.records import ActsResult, Choices, Reading, SourcesResult

if TYPE_CHECKING:
    from hurex.ingest.load import Source
    from hurex.warehouse.debrief import DebriefResult


class DataCalls(Calls):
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
        dates: str | None = None,
    ) -> Result:
        """Loads files, folders or data frames: all of them, or none.

        Args:
            *sources: Paths, which may hold * and ?; data frames; or lists of those. A folder that
                `dump` wrote, or the app's backup, is restored.
            mapping: A mapping file, or the built-in "sacada".
            name: The source's name, if not the file's.
            synthetic: Mark the data as generated.
            replace: Swap out the earlier version of each source.
            dry_run: Check and report, but write nothing.
            sheet: The sheet of a workbook to read.
            encoding: Such as "cp949", if the guess is wrong.
            decimal: The decimal mark, "." or ",", if the file does not settle it.
            dates: The order of day, month and year ("dmy", "mdy" or "ymd"), likewise.

        Returns:
            A row for each source, with its status and totals.

        Raises:
            DataError: A source cannot be used. Its `problems` has every fault.
            StoreError: The store is locked, cannot be written, or is not a hurex store.
            UsageError: There is no source, or the options do not fit the sources.
        """
        from hurex.ingest.load import flattened, load
        from hurex.ingest.mapping import load_mapping

        flat = flattened(sources)
        rules = load_mapping(mapping).overridden(
            synthetic=synthetic, sheet=sheet, encoding=encoding, decimal=decimal, dates=dates
        )
        return load(
            self.path,
            flat,
            rules,
            name=name,
            replacing=replace,
            dry_run=dry_run,
            progress=self.progress,
        )

    def unload(self, source: str) -> SourcesResult:
        """Removes a source, with all that it brought and the app's copies of it.

        Args:
            source: Its name or its file, as `sources` lists them.

        Returns:
            The source's row, as `sources` gave it.

        Raises:
            UsageError: There is no such source.
            StoreError: The store is missing, locked or cannot be written.
        """
        return records.unload(self.path, str(source))

    def taxonomy(self, task: Names = None, name: str | None = None) -> Taxonomy:
        """The store's task types and their error modes.

        Args:
            task: Task types that it must have.
            name: Its name, if the store has several.

        Returns:
            The one taxonomy that fits.

        Raises:
            UsageError: None fits, or several do.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        with selecting.catalog(self.path) as catalog:
            return one_taxonomy(catalog, task, name)

    def sources(self) -> SourcesResult:
        """What is loaded.

        Returns:
            A row for each source, with its totals, file and SHA-256.

        Raises:
            StoreError: The store is missing, locked or not a hurex store.
        """
        with selecting.catalog(self.path) as catalog:
            return records.sources(catalog)

    def records(self) -> dict[str, set[str]]:
        """Which runs each source holds.

        Returns:
            The ids of its records, by the name of the source.

        Raises:
            StoreError: The store is missing, locked or not a hurex store.
        """
        with selecting.catalog(self.path) as catalog:
            return queries.records_by_source(catalog)

    def choices(self, *, taxonomy: str | None = None, most: int = 300) -> Choices:
        """What can be filtered on or split by.

        Args:
            taxonomy: Which one, if the store has several.
            most: The number of values to list for one name.

        Returns:
            The taxonomies, and each identifier and attribute with its values.

        Raises:
            UsageError: There is no such taxonomy, or there are several and none is named.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        with selecting.single(self.path, None, None, taxonomy) as selection:
            return records.choices(selection, most)

    def readings(self) -> dict[str, Reading]:
        """How each source was read.

        Returns:
            The text of its `mapping` and its `sheet`, where it has those, by the source's name.

        Raises:
            StoreError: The store is missing, locked or not a hurex store.
        """
        with selecting.catalog(self.path) as catalog:
            return records.readings(catalog)

    def dump(
        self, folder: PathLike, format: str = "csv", *, anonymous: bool = False, keep: Names = None
    ) -> Result:
        """Writes the whole store, and the work in its app, to a folder that `load` restores.

        Args:
            folder: A new or empty one.
            format: "csv" or "parquet".
            anonymous: For sharing: keep only the counts, task types, flags and the catalogue's
                attributes, with new names for all identifiers. HEPs and intervals stay the same.
            keep: Further columns that an anonymous dump keeps as they are.

        Returns:
            A row for each source, with the file that holds it. If anonymous, other table: columns.

        Raises:
            HurexError: The folder is not empty, or cannot be written.
            UsageError: There is no such column, or the dump is not anonymous.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.ingest import dump
        from hurex.ingest.anonymous import Disguise
        from hurex.sparh.profile_reader import load_profile

        if not anonymous:
            if keep:
                raise UsageError("Only an anonymous dump drops columns, so only that keeps any.")
            return dump.backup(self.path, Path(folder), format, self.progress)
        ratings: dict[str, list[str]] = {}
        for sheet in load_profile(None).worksheets.values():
            for name, factor in sheet.factors.items():
                ratings.setdefault(RATING_PREFIX + name, []).extend(factor.levels)
        with selecting.catalog(self.path) as catalog:
            disguise = Disguise(catalog, as_list(keep), ratings)
            return dump.anonymous(disguise, Path(folder), format, self.progress)

    def acts(
        self,
        task: Names = None,
        mode: str | None = None,
        *,
        where: Where = None,
        taxonomy: str | None = None,
    ) -> ActsResult:
        """The unsafe acts behind a figure.

        Args:
            task: One task type or several; by default all.
            mode: EOO, EOC or a kind of EOC; by default all.
            where: Filters, as a dict such as {"crew": ["A", "B"]}, or as text such as
                "substep_count>=3". Values for one name are alternatives, and different names must
                all hold.
            taxonomy: Which one, if the store has several; by default all.

        Returns:
            A row for each act, or count of acts, with its file and row.

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        mode = outcomes.pick_mode(mode, outcomes.DETAILED_MODES)
        with selecting.each_taxonomy(self.path, task, where, taxonomy) as selections:
            return records.acts(selections, mode)

    def debrief(self, record: str, *, taxonomy: str | None = None) -> DebriefResult:
        """One run, step by step, beside the other crews' runs.

        Args:
            record: The run's id.
            taxonomy: Which one, if several have a run of that name.

        Returns:
            A row for each step and unplanned action. Its `write` saves a page to print, for a name
            that ends in .html. Other table: run.

        Raises:
            UsageError: The store has no such run.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse.debrief import debrief

        return debrief(self.path, record, taxonomy)
