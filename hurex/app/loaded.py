"""Whether the store has a review's runs as they now stand.

A review is loaded as a workbook, and the store has that file's digest. So the workbook in the app's
folder with that digest shows what was loaded.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hurex.app.folder import FILES, REVIEWS
from hurex.app.reviews import Run
from hurex.app.state import state
from hurex.capture.review import Row, read_review
from hurex.errors import DataError, StoreError
from hurex.files import digest
from hurex.ingest.marks import cell_mark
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


@functools.lru_cache(20)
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


def set_aside(path: Path) -> None:
    """Before a workbook is written anew, since its load may never be confirmed."""
    sources = state().sources()
    if sources and path.is_file() and digest(path) in set(sources.table.sha256):
        path.replace(f"{path}{_EARLIER}")
