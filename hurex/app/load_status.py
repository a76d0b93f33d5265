"""Loading a review's runs, and whether the store has them as they now stand.

The store has a digest of each source. A live run is loaded from its rows, under their digest. Any
other review is loaded as a workbook, and the one in the app's folder with that digest shows what
was loaded.

A source is one loaded file. A live run is one that was marked in the app as it happened. A `name`
is a review's, such as "march.xlsx", and a `record` is a run's id.
"""

from __future__ import annotations

import functools
import re
from pathlib import Path
from typing import NamedTuple

from hurex.app.state import state
from hurex.errors import DataError, StoreError, UsageError
from hurex.files import digest
from hurex.ingest import inputs
from hurex.ingest.load import load_input
from hurex.ingest.mapping import load_mapping
from hurex.names import file_key, listed
from hurex.output import review as workbook
from hurex.review.cells import checksum
from hurex.review.runs import Review, Run
from hurex.review.workbook import read_review
from hurex.store.app_folder import FILES, REVIEWS
from hurex.store.connection import without_waiting
from hurex.taxonomy.proposals import CAPTURED

NOT_LOADED, LOADED, CHANGED = "Not loaded", "Loaded", "Changed since it was loaded"
ELSEWHERE = "In the store, from a file that the app does not have"
_BUSY = "The store is in use"
_SET_ASIDE = ".loaded"
"""The ending of a workbook that the store has, once a newer one has taken its name."""

_Content = frozenset[frozenset[str]]


class _StoredFile(NamedTuple):
    path: str
    sha256: str


class Target(NamedTuple):
    """The source that a review is loaded as."""

    source: str
    replaces: bool
    """The store has an earlier load of the same review under that name."""


def _content(run: Run) -> _Content:
    """Returns a run's visible cells, in a form that does not change on its way through a file."""
    return frozenset(
        frozenset(checksum(n, text) for n, text in row.cells().items() if text and n != CAPTURED)
        for row in run.rows
    )


@functools.lru_cache(200)
def _workbook_contents(path: Path, sha256: str) -> dict[str, _Content]:
    """Reads the content of each run in a workbook, by its id. The digest is there for the cache."""
    try:
        return {run.record: _content(run) for run in read_review(path).runs}
    except DataError:
        return {}


def _contents_as_loaded(stored: _StoredFile) -> dict[str, _Content]:
    """Returns the content of each run of a source, if the app's folder has its workbook."""
    root, name = state().folder.root, Path(stored.path).name
    for path in (root / REVIEWS / name, root / REVIEWS / (name + _SET_ASIDE), root / FILES / name):
        if path.is_file() and digest(path) == stored.sha256:
            return _workbook_contents(path, stored.sha256)
    return {}


def _stored_files() -> dict[str, _StoredFile]:
    """Returns the file of each run in the store, by the run's id."""
    store = state().store.path
    return _read_stored_files(store, store.stat().st_mtime_ns) if store.exists() else {}


@functools.lru_cache(4)
def _read_stored_files(store: Path, changed_at: int) -> dict[str, _StoredFile]:
    """Reads each run's file from the store. The arguments serve only as the cache's key.

    It is cached because each keystroke in a note is saved, and asks for this.
    """
    if not (sources := state().sources()):
        return {}
    records = state().store.records()
    return {
        record: _StoredFile(source.file, source.sha256)
        for source in sources.table.itertuples()
        for record in records[source.source]
    }


def states(runs: list[Run]) -> dict[str, str]:
    """Says of each run, by its id, whether the store has it as it now stands."""
    try:
        with without_waiting():
            stored = _stored_files()
    except StoreError:  # a review goes on while a command writes to the store
        return {run.record: _BUSY for run in runs}
    files = {stored[run.record] for run in runs if run.record in stored}
    workbooks = {file: _contents_as_loaded(file) for file in files}

    def state_of(run: Run) -> str:
        """Compares a run with the workbook that was loaded, or else with its source's digest."""
        if not (file := stored.get(run.record)):
            return NOT_LOADED
        if (as_loaded := workbooks[file].get(run.record)) is not None:
            return LOADED if as_loaded == _content(run) else CHANGED
        if file.sha256 == Review([run]).digest():
            return LOADED
        # The digest differs. If the source is named after this run's live review, that has changed.
        live_reviews = state().lives.review_names() & {*state().reviews.names_with_run(run.record)}
        return CHANGED if any(_is_file_of(name, file) for name in live_reviews) else ELSEWHERE

    return {run.record: state_of(run) for run in runs}


def is_source_of(name: str, record: str) -> bool:
    """Whether the store has this run from the review of this name."""
    file = _stored_files().get(record)
    return file is not None and _is_file_of(name, file)


def _is_file_of(name: str, file: _StoredFile) -> bool:
    """Whether a source is named after this review. `_target` may have added a number."""
    stem = re.escape(file_key(Path(name).stem))
    return bool(re.fullmatch(rf"{stem}( \(\d+\))?\.xlsx", file_key(Path(file.path).name)))


def _target(name: str, records: set[str], finished: set[str]) -> Target:
    """Chooses the source name under which to load the review `name`.

    `records` are the ids of its runs, of which some are `finished`. The candidates are the review's
    name, then "name (2).xlsx" and so on. The first is taken that is unused, or whose stored runs
    all belong to this review; that source is then replaced.
    """
    stored: dict[str, set[str]] = {}
    if state().sources():
        stored = {file_key(source): runs for source, runs in state().store.records().items()}
    source, number = name, 1
    while file_key(source) in stored:
        loaded = stored[file_key(source)]
        if loaded and loaded <= records:
            if reopened := sorted(loaded - finished):
                raise UsageError(
                    f"Finish {listed(reopened, 8)} first. Loaded earlier, that would now leave "
                    "the store."
                )
            return Target(source, replaces=True)
        number += 1
        source = f"{Path(name).stem} ({number}).xlsx"
    return Target(source, replaces=False)


def _finished_part(name: str) -> tuple[Review, Target]:
    """Returns a review's finished runs, and the source that they are loaded as."""
    review = state().reviews.get(name)
    if not (runs := [run for run in review.runs if run.finished]):
        raise UsageError("No run is finished yet.")
    finished = {run.record for run in runs}
    withdrawn = [row for row in review.withdrawn if row.record in finished]
    return Review(runs, withdrawn), _target(name, {run.record for run in review.runs}, finished)


def write_finished(name: str) -> Target:
    """Writes the finished runs of the review `name` as a workbook, named as its source will be.

    An earlier workbook of that name is set aside if the store has it, to show what was loaded.
    """
    review, target = _finished_part(name)
    state().folder.made(REVIEWS)
    path, sources = state().folder.place(REVIEWS, target.source), state().sources()
    if sources and path.is_file() and digest(path) in set(sources.table.sha256):
        path.replace(f"{path}{_SET_ASIDE}")  # the new one's load may never be confirmed
    workbook.write(review, state().reviews.taxonomy(name), path)
    return target


def load_rows(name: str) -> None:
    """Loads a live run's review from its rows, through the checks that a workbook would pass."""
    review, target = _finished_part(name)
    store, path = state().store, state().folder.place(REVIEWS, target.source)
    # An earlier load is replaced by its name, since the run's crew or date may have been corrected.
    if len(review.runs) == 1:
        no_mapping = load_mapping(None)
        source = inputs.from_review(review, path, no_mapping)
        load_input(store.path, source, replace=target.replaces)
        # Unloading would not find an earlier workbook of this run, which has its notes.
        _delete_workbook(target)
    else:  # other runs were captured into it, and only a workbook can show which of them changed
        write_finished(name)
        store.load(path, name=target.source, replace=target.replaces)


def unload(name: str, record: str) -> None:
    """Takes a review of one run out of the store, if it is there, and deletes any workbook."""
    target = _target(name, {record}, {record})
    if target.replaces:
        state().store.unload(target.source)
    _delete_workbook(target)


def _delete_workbook(target: Target) -> None:
    """Deletes the workbook that was written for a source, and any copy that was set aside."""
    for ending in ("", _SET_ASIDE):
        state().folder.place(REVIEWS, target.source + ending).unlink(missing_ok=True)
