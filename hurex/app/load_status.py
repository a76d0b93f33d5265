"""Loading a review's runs, and whether the store has them as they now stand.

A review is loaded as a workbook, and the store has that file's digest. So the workbook in the app's
folder with that digest shows what was loaded.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hurex.app.reviews import Run
from hurex.app.state import state
from hurex.capture.review import Review, Row, read_review
from hurex.errors import DataError, StoreError, UsageError
from hurex.files import digest
from hurex.ingest.marks import cell_mark
from hurex.names import file_key, listed
from hurex.output import review as workbook
from hurex.store.app_folder import FILES, REVIEWS
from hurex.store.connection import without_waiting
from hurex.taxonomy.proposals import CAPTURED

NOT_LOADED, LOADED, CHANGED = "Not loaded", "Loaded", "Changed since it was loaded"
ELSEWHERE = "In the store, from a file that the app does not have"
_BUSY = "The store is in use"
_EARLIER = ".loaded"

_Content = frozenset[frozenset[str]]


def _content(rows: Iterable[Row]) -> _Content:
    return frozenset(
        frozenset(cell_mark(name, text) for name, text in row.items() if text and name != CAPTURED)
        for row in rows
    )


@functools.lru_cache(200)
def _contents(path: Path, sha256: str) -> dict[str, _Content]:
    """By record. The digest is there for the cache."""
    by_record: dict[str, list[Row]] = {}
    with suppress(DataError):
        sheets = read_review(path).sheets
        for row in (*sheets["overview"], *sheets["response"], *sheets["ua"]):
            by_record.setdefault(row["record"], []).append(row)
    return {record: _content(rows) for record, rows in by_record.items()}


def _as_loaded(file: str, sha256: str) -> dict[str, _Content]:
    root, name = state().folder.root, Path(file).name
    for path in (root / REVIEWS / name, root / REVIEWS / f"{name}{_EARLIER}", root / FILES / name):
        if path.is_file() and digest(path) == sha256:
            return _contents(path, sha256)
    return {}


@functools.lru_cache(4)
def _holdings(store: Path, changed_at: int) -> dict[str, tuple[str, str]]:
    """For each record, its source's file and digest. Each letter of a note asks for this."""
    if not (sources := state().sources()):
        return {}
    records = state().store.records()
    rows = sources.table.itertuples()
    return {record: (each.file, each.sha256) for each in rows for record in records[each.source]}


def states(runs: list[Run]) -> dict[str, str]:
    """By record."""
    store = state().store.path
    try:
        with without_waiting():
            held = _holdings(store, store.stat().st_mtime_ns) if store.exists() else {}
    except StoreError:  # a review goes on while a command writes to the store
        return {run.record: _BUSY for run in runs}
    loaded = {
        source: _as_loaded(*source) for source in {held[r.record] for r in runs if r.record in held}
    }
    found = {}
    for run in runs:
        if run.record not in held:
            found[run.record] = NOT_LOADED
        elif (before := loaded[held[run.record]].get(run.record)) is None:
            found[run.record] = ELSEWHERE
        else:
            now = _content([run.overview, *run.steps.values(), *run.acts.values()])
            found[run.record] = LOADED if before == now else CHANGED
    return found


def _set_aside(path: Path) -> None:
    """Before a workbook is written anew, since its load may never be confirmed."""
    sources = state().sources()
    if sources and path.is_file() and digest(path) in set(sources.table.sha256):
        path.replace(f"{path}{_EARLIER}")


def _source_for(name: str, records: set[str], finished: set[str]) -> tuple[str, bool]:
    """The name to load under, and whether that replaces an earlier load of this review."""
    held: dict[str, set[str]] = {}
    if state().sources():
        held = {file_key(name): own for name, own in state().store.records().items()}
    source, number = name, 1
    # Another review, or any other file, may have had this name.
    while (earlier := held.get(file_key(source))) is not None and not (
        earlier and earlier <= records
    ):
        number += 1
        source = f"{Path(name).stem} ({number}).xlsx"
    if reopened := sorted((earlier or set()) - finished):
        raise UsageError(
            f"Finish {listed(reopened, 8)} first. Loaded earlier, that would now leave the store."
        )
    return source, earlier is not None


def write_finished(name: str) -> tuple[str, bool]:
    """Writes the finished runs as a workbook. Returns what `_source_for` does."""
    reviews, folder = state().reviews, state().folder
    if not (finished := {each.record for each in reviews.runs(name) if each.finished}):
        raise UsageError("No run is finished yet.")
    source, replacing = _source_for(name, set(reviews.records(name)), finished)
    sheets = reviews.whole(name).sheets
    review = Review(
        {n: [row for row in rows if row["record"] in finished] for n, rows in sheets.items()}
    )
    folder.made(REVIEWS)
    _set_aside(folder.place(REVIEWS, source))
    workbook.write(review, reviews.taxonomy(name), folder.place(REVIEWS, source))
    return source, replacing


def is_source_of(name: str, record: str) -> bool:
    """Whether the store has this run from this review. `_source_for` may have added a number."""
    store = state().store.path
    file, _ = _holdings(store, store.stat().st_mtime_ns).get(record, ("", ""))
    own = re.escape(file_key(Path(name).stem))
    return bool(re.fullmatch(rf"{own}( \(\d+\))?\.xlsx", file_key(Path(file).name)))


def unload(name: str, record: str) -> None:
    """Takes a review of one run out of the store, if it is there, and deletes its workbook."""
    source, is_loaded = _source_for(name, {record}, {record})
    if is_loaded:
        state().store.unload(source)
    for ending in ("", _EARLIER):
        state().folder.place(REVIEWS, source + ending).unlink(missing_ok=True)
