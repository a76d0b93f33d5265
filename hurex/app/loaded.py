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
from hurex.errors import DataError
from hurex.files import digest
from hurex.ingest.review import cell_mark
from hurex.taxonomy.proposals import CAPTURED

NOT_LOADED, LOADED, CHANGED = "Not loaded", "Loaded", "Changed since it was loaded"
ELSEWHERE = "In the store, from a file that the app does not have"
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


def states(runs: list[Run]) -> dict[str, str]:
    """By record."""
    found = dict.fromkeys((run.record for run in runs), NOT_LOADED)
    if not (sources := state().sources()):
        return found
    records = state().store.records()
    for source in sources.table.itertuples():
        if own := [run for run in runs if run.record in records[source.source]]:
            loaded = _as_loaded(source.file, source.sha256)
            for run in own:
                now = _content([run.overview, *run.steps.values(), *run.acts.values()])
                same = LOADED if loaded.get(run.record) == now else CHANGED
                found[run.record] = same if run.record in loaded else ELSEWHERE
    return found


def set_aside(path: Path) -> None:
    """Before a workbook is written anew, since its load may never be confirmed."""
    sources = state().sources()
    if sources and path.is_file() and digest(path) in set(sources.table.sha256):
        path.replace(f"{path}{_EARLIER}")
