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
    def __init__(self, path: PathLike, progress: Progress = no_progress) -> None:
        self.path = Path(path).expanduser()
        self.progress = progress

    def _select(self, request: OfTasks) -> AbstractContextManager[Selection]:
        """The rows that a request means, which must be of one taxonomy."""
        self.progress("Counting", None)
        fixed = request.fixed if isinstance(request, Scoped) else None
        return selecting.single(self.path, request.task, request.where, request.taxonomy, fixed)
