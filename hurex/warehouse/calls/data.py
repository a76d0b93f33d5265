"""Putting data into a store, and seeing what it holds."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from hurex.errors import UsageError
from hurex.names import as_list
from hurex.options import method_takes
from hurex.requests.data import ActsRequest, DebriefRequest, DumpRequest, LoadRequest, UnloadRequest
from hurex.requests.shared import Names
from hurex.result import Result
from hurex.store import queries
from hurex.store.selection import one_taxonomy
from hurex.taxonomy import Taxonomy, outcomes
from hurex.taxonomy.attributes import RATING_PREFIX
from hurex.warehouse import records, selecting
from hurex.warehouse.calls.base import Calls
from hurex.warehouse.records import ActsResult, Choices, Reading, SourcesResult

if TYPE_CHECKING:
    from hurex.warehouse.debrief import DebriefResult


class DataCalls(Calls):
    """The calls that change a store, or list what it holds."""

    @method_takes(LoadRequest)
    def load(self, request: LoadRequest) -> Result:
        """Loads files, folders or data frames: all of them, or none.

        Returns:
            A row for each source, with its status and totals.

        Raises:
            DataError: A source cannot be used. Its `problems` has every fault.
            StoreError: The store is locked, cannot be written, or is not a hurex store.
            UsageError: There is no source, or the options do not fit the sources.
        """
        from hurex.ingest.load import load

        return load(self.path, request, self.progress)

    @method_takes(UnloadRequest)
    def unload(self, request: UnloadRequest) -> SourcesResult:
        """Removes a source, with all that it brought and the app's copies of it.

        Returns:
            The source's row, as `sources` gave it.

        Raises:
            UsageError: There is no such source.
            StoreError: The store is missing, locked or cannot be written.
        """
        return records.unload(self.path, str(request.source))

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
        with selecting.single(self.path, task=None, where=None, taxonomy=taxonomy) as selection:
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

    @method_takes(DumpRequest)
    def dump(self, request: DumpRequest) -> Result:
        """Writes the whole store, and the work in its app, to a folder that `load` restores.

        Returns:
            A row for each source, with the file that holds it. If anonymous, `tables` also has
            "columns".

        Raises:
            HurexError: The folder is not empty, or cannot be written.
            UsageError: There is no such column, or the dump is not anonymous.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.ingest import dump
        from hurex.ingest.anonymous import Anonymizer
        from hurex.sparh.profile_reader import load_profile

        if not request.anonymous:
            if request.keep:
                raise UsageError("Only an anonymous dump drops columns, so only that keeps any.")
            return dump.backup(self.path, Path(request.folder), request.format, self.progress)
        # The columns that hold SPAR-H ratings, each with its published levels.
        ratings: dict[str, list[str]] = {}
        for worksheet in load_profile(None).worksheets.values():
            for name, factor in worksheet.factors.items():
                ratings.setdefault(RATING_PREFIX + name, []).extend(factor.levels)
        with selecting.catalog(self.path) as catalog:
            anonymizer = Anonymizer(catalog, as_list(request.keep), ratings)
            return dump.anonymous(anonymizer, Path(request.folder), request.format, self.progress)

    @method_takes(ActsRequest)
    def acts(self, request: ActsRequest) -> ActsResult:
        """The unsafe acts behind a figure.

        Returns:
            A row for each act, or count of acts, with its file and row.

        Raises:
            UsageError: A name is unknown, or a value is out of range.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        mode = outcomes.pick_mode(request.mode, outcomes.DETAILED_MODES)
        with selecting.each_taxonomy(
            self.path, request.task, request.where, request.taxonomy
        ) as selections:
            return records.acts(selections, mode)

    @method_takes(DebriefRequest)
    def debrief(self, request: DebriefRequest) -> DebriefResult:
        """One run, step by step, beside the other crews' runs.

        Returns:
            A row for each step and unplanned action. Its `write` saves a page to print, for a name
            that ends in .html. `tables` also has "run".

        Raises:
            UsageError: The store has no such run.
            StoreError: The store is missing, empty, locked or not a hurex store.
        """
        from hurex.warehouse.debrief import debrief

        return debrief(self.path, request.record, request.taxonomy)
