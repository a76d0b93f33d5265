"""A load: read and check every source, then write them all in one transaction or not at all.

A *source* is one file, sheet, data frame or set of HuREX templates, and `records` are its run ids.
To *stage* it is to check it and shape it for the store. A *dump* is a backup of a store, which may
also hold the *app's work*, such as procedures and reviews in progress.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from hurex.errors import DataError, Problem, UsageError
from hurex.files import expanded
from hurex.ingest import app_copies, app_work, archives, inputs, migration, restore
from hurex.ingest.checks import Checks
from hurex.ingest.deduplication import StoreContents
from hurex.ingest.mapping import Mapping, load_mapping
from hurex.ingest.staging import stage
from hurex.ingest.stored_source import StoredSource
from hurex.messages import Message
from hurex.names import listed, storable
from hurex.notices import Notice, note
from hurex.requests.data import LoadRequest, Source
from hurex.result import Progress, Result, no_progress
from hurex.store import connection as store
from hurex.store import view, writer
from hurex.store.app_folder import app_folder_of
from hurex.store.catalog import Catalog
from hurex.store.queries import source_totals
from hurex.tables.folders import files_in


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LoadResult(Result):
    """What became of each source. `removed` has a row for each that a replacement takes out."""

    view: ClassVar[str] = "loaded"
    removed: pd.DataFrame = field(default_factory=pd.DataFrame)
    dry_run: bool = False


class _Reader(NamedTuple):
    """A source that is yet to be read. A dump's table comes back staged already."""

    label: str
    read: Callable[[], inputs.Input | writer.Staged]


class _AppWork(NamedTuple):
    """The app's part of a backup, unpacked."""

    folder: Path
    files: list[Path]
    """Relative to the folder."""


class _Outcome(NamedTuple):
    """What became of one source."""

    name: str
    stored_as: str
    status: str


class _RollBack(Exception):
    """Ends the transaction of a dry run, or of a load with problems."""


def flatten_sources(sources: Iterable[Source | Iterable[Source]]) -> list[Source]:
    """One list of paths and data frames, from arguments that may also be lists of those."""
    single = str | os.PathLike | pd.DataFrame
    groups: list[Any] = [[each] if isinstance(each, single) else each for each in sources]
    flat = [source for group in groups for source in group]
    if not flat or not all(isinstance(each, single) for each in flat):
        raise UsageError("Name at least one file, folder or data frame to load.")
    return flat


def load(path: Path, request: LoadRequest, progress: Progress) -> LoadResult:
    """Loads all of the request's sources into the store at `path`, or raises and loads none."""
    sources = flatten_sources(request.sources)
    mapping = load_mapping(request.mapping).overridden(
        synthetic=request.synthetic,
        sheet=request.sheet,
        encoding=request.encoding,
        decimal=request.decimal,
        dates=request.dates,
    )
    old_files = {}
    if path.exists():
        # This also reports a foreign or locked store before a long read, and not after it.
        with store.reading(path) as connection:
            # By SHA-256, the stored name of each file that an earlier release loaded.
            old_files = migration.files_read_by_old_rules(connection, mapping)
    with ExitStack() as temporary_files:
        with store.for_checks() as connection:
            loader = _Loader(path, request, Checks(connection), progress)
            loader.find_sources(sources, mapping, temporary_files)
            loader.stage_all(old_files={} if request.replace else old_files)
        return loader.finish()


def load_input(path: Path, source: inputs.Input, replace: bool) -> LoadResult:
    """Loads a source that is in memory, under its own name and through all the checks of a file."""
    with store.for_checks() as connection:
        request = LoadRequest(source.file, name=source.name, replace=replace)
        loader = _Loader(path, request, Checks(connection), no_progress)
        loader.readers.append(_Reader(source.name, lambda: source))
        loader.stage_all(old_files={})
    return loader.finish()


class _Loader:
    """One load as it goes on: `find_sources`, `stage_all` and `finish`, in that order.

    They fill `readers` and `app_work`, then `staged`, and then `outcomes`. `checks` collects all
    problems and notices. `path` is the store's, and `user_named` says that the request names the
    source.
    """

    def __init__(
        self, path: Path, request: LoadRequest, checks: Checks, progress: Progress
    ) -> None:
        self.path, self.request, self.checks, self.progress = path, request, checks, progress
        self.user_named = request.name is not None
        self.readers: list[_Reader] = []
        self.staged: list[writer.Staged] = []
        self.app_work: list[_AppWork] = []
        self.outcomes: list[_Outcome] = []

    def find_sources(
        self, sources: Iterable[Source], mapping: Mapping, temporary_files: ExitStack
    ) -> None:
        """Adds a reader for each data frame, file, set of templates and table of a dump."""
        files: list[Path] = []
        for source in sources:
            if isinstance(source, pd.DataFrame):
                read = partial(inputs.from_frame, source, mapping)
                self.readers.append(_Reader("The data frame", read))
                continue
            for path in expanded(source):
                if archives.is_zipped(path):
                    path = temporary_files.enter_context(archives.unpacked(path))
                if restore.is_dump(path):
                    self.readers += self._open_dump(path, mapping.synthetic, temporary_files)
                elif path.is_dir():
                    files += files_in(path, self.checks.notices, mapping.read_options)
                else:
                    files.append(path)
        for group in inputs.grouped(files):
            read = partial(inputs.from_files, group, mapping, self.progress)
            self.readers.append(_Reader(listed(path.name for path in group), read))

    def _open_dump(self, dump: Path, synthetic: bool, temporary_files: ExitStack) -> list[_Reader]:
        """A reader for each table of a dump. The app's part is unpacked, to be restored last."""
        entries, app_archive = restore.read_manifest(dump, self.checks.notices)
        if app_archive:
            folder = Path(temporary_files.enter_context(tempfile.TemporaryDirectory()))
            self.app_work.append(_AppWork(folder, app_work.unpack(app_archive, folder)))
        return [
            _Reader(entry.path.name, partial(restore.read_source, entry, synthetic, self.progress))
            for entry in entries
        ]

    def stage_all(self, old_files: dict[str, str]) -> None:
        """Reads and checks each source.

        `old_files` maps a file's SHA-256 to its name in the store, for the files that an earlier
        release loaded. They count as already loaded even if they fail today's checks.
        """
        name = self.request.name
        if name is not None and (len(self.readers) > 1 or not name.strip()):
            raise UsageError(
                Message("{option.name} needs one source and a name that is not blank.")
            )
        for reader in self.readers:
            self._stage(reader, old_files)

    def _stage(self, reader: _Reader, old_files: dict[str, str]) -> None:
        """Reads and checks one source, and adds it to `staged` or its problems to `checks`.

        A faulty file whose SHA-256 is in `old_files` was loaded by an earlier release. It counts as
        already loaded, under the name given there, and its problems are dropped.
        """
        checks = self.checks
        try:
            source = reader.read()
        except DataError as error:
            checks.problems += error.problems or [Problem.of_file(reader.label, error.message)]
            return
        self.progress(f"Checking {reader.label}", None)
        earlier_problems = len(checks.problems)
        staged = source if isinstance(source, writer.Staged) else stage(source, checks)
        if staged:
            staged.source.name = storable(self.request.name or staged.source.name)
            self.staged.append(staged)
        elif isinstance(source, inputs.Input) and source.sha256 in old_files:
            del checks.problems[earlier_problems:]
            stored_as = old_files[source.sha256]
            self.outcomes.append(_Outcome(source.name, stored_as, "already loaded"))
            checks.notices.append(migration.reads_differently_notice(stored_as))

    def finish(self) -> LoadResult:
        """Writes the staged sources and restores the app's work, unless there are problems."""
        checks, dry_run = self.checks, self.request.dry_run
        table = removed = pd.DataFrame(columns=["source", "status", "synthetic", "sha256"])
        has_sources = bool(self.staged or self.outcomes)
        if has_sources:
            with suppress(_RollBack), store.writing(self.path, keep=not dry_run) as connection:
                table, removed = self._write(connection)
                if dry_run or checks.problems:
                    raise _RollBack
        if checks.problems or not (has_sources or self.app_work):
            summary = "Nothing was loaded"
            if len(self.readers) == 1:
                summary = f"{self.readers[0].label} was not loaded"
            raise DataError(f"{summary}; the store is unchanged.", checks.problems)
        for work in self.app_work:
            checks.notices += app_work.restore(
                work.folder, work.files, app_folder_of(self.path), dry_run
            )
        if dry_run:
            table["status"] = table.status.replace(
                {"loaded": "would load", "replaced": "would replace"}
            )
            checks.notices.append(note("dry_run", "This was a dry run: nothing was written."))
        else:
            # The app's copies of the files that have left the store go too.
            checks.notices += app_copies.forget(self.path, set(removed.sha256) - set(table.sha256))
        return LoadResult(
            table=table,
            removed=removed,
            dry_run=dry_run,
            notices=tuple(checks.notices),
            synthetic=bool(table.synthetic.any()),
        )

    def _write(self, connection: store.Connection) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Changes the store. Returns the totals of the new sources, and of those they replace."""
        migration.migrate_store(connection)
        contents = StoreContents(connection, self.path.parent)
        all_new = [StoredSource.from_staged(each) for each in self.staged]
        # A source that is stored already takes its stored name, however its path was typed.
        for new in all_new:
            contents.adopt_stored_names(new, keep_name=self.user_named)
        # Every old version goes first, so that a record may move between two corrected files.
        replaced = {
            new: contents.replaced_by(new, all_new, self.user_named) if self.request.replace else []
            for new in all_new
        }
        removed = pd.DataFrame(columns=["sha256"])
        if ids := [old.id for versions in replaced.values() for old in versions if old.id]:
            removed = source_totals(contents.catalog)[contents.catalog.sources.id.isin(ids)]
            writer.remove_sources(connection, ids)
            contents = StoreContents(connection, self.path.parent)  # as it is without them
        admitted = []
        for new in all_new:
            if staged := self._admit(contents, new, replaced[new], all_new):
                admitted.append(staged)
        if self.checks.problems:
            return removed, removed  # the caller rolls back, and uses neither table
        self.progress(f"Writing {listed((each.source.name for each in admitted), most=1)}", None)
        writer.add_sources(connection, admitted)
        view.refresh(connection)
        totals = source_totals(Catalog(connection)).set_index("source").to_dict("index")
        rows = [
            {"source": o.name, "status": o.status, **totals[o.stored_as]} for o in self.outcomes
        ]
        return pd.DataFrame(rows), removed

    def _admit(
        self,
        contents: StoreContents,
        new: StoredSource,
        replaced: list[StoredSource],
        all_new: list[StoredSource],
    ) -> writer.Staged | None:
        """Judges one new source against the store, and notes its outcome.

        `replaced` are the sources that it replaces, which have left the store already, and
        `all_new` are all the sources of this load. Returns its content if it is to be written, and
        None if it has problems or the store has the same rows (`verdict.same_as`).
        """
        notices = self.checks.notices
        if replaced and not self.user_named and contents.has_stored(new.name):
            new.rename(replaced[-1].name)  # another source has its file's name
        contents.adopt_stored_names(new, keep_name=True)  # only their spelling changes
        # A date or review column gets a longer name if the store uses its name for another thing.
        new = contents.set_clashing_attributes_apart(new, notices)
        verdict = contents.admit(new, self.request.replace)
        self.checks.problems += verdict.problems
        notices += verdict.notices
        if replaced:
            notices += _replacement_notices(new.name, replaced, all_new)
        elif self.request.replace and not verdict.same_as:
            if new.name.startswith(inputs.UNNAMED):
                raise UsageError("To replace a data frame, give the name that it was loaded under.")
            notices.append(
                note(
                    "replaces_nothing",
                    "{name} replaces nothing: it was added as a new source.",
                    name=new.name,
                )
            )
        if verdict.same_as:
            notices.append(
                note(
                    "already_loaded",
                    "{name} has the same content as {stored_as:quote}, which is already loaded, "
                    "so it is not counted twice.",
                    name=new.name,
                    stored_as=verdict.same_as,
                )
            )
            self.outcomes.append(_Outcome(new.name, verdict.same_as, "already loaded"))
            return None
        if verdict.problems:
            return None
        self.outcomes.append(_Outcome(new.name, new.name, "replaced" if replaced else "loaded"))
        return new.content


def _replacement_notices(
    name: str, replaced: list[StoredSource], all_new: list[StoredSource]
) -> Iterator[Notice]:
    """Says which sources the source `name` replaces, and which of their runs leave the store.

    A run stays if any of `all_new`, the sources of this load, has its id.
    """
    yield note(
        "source_replaced",
        "{name} takes the place of {replaced:list}.",
        name=name,
        replaced=[old.name for old in replaced],
    )
    old_records = {record for old in replaced for record in old.records}
    if lost := sorted(old_records.difference(*(new.records for new in all_new))):
        yield note(
            "records_removed",
            "Records that leave the store with it: {records:list:10}.",
            records=lost,
        )
