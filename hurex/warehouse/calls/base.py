"""What the calls of a store share."""

from __future__ import annotations

from contextlib import AbstractContextManager
from pathlib import Path

from hurex.files import PathLike
from hurex.requests.shared import OfTasks, Scoped
from hurex.result import Progress, no_progress
from hurex.store.selection import Selection
from hurex.warehouse import selecting


class Calls:
    """The base of each group of calls: it knows the store's file, and where to report progress."""

    def __init__(self, path: PathLike, progress: Progress = no_progress) -> None:
        self.path = Path(path).expanduser()
        self.progress = progress

    def _select(self, request: OfTasks) -> AbstractContextManager[Selection]:
        """Opens the store, and selects the rows of one taxonomy that a request means."""
        self.progress("Counting", None)
        fixed = request.fixed if isinstance(request, Scoped) else None
        return selecting.single(self.path, request.task, request.where, request.taxonomy, fixed)
