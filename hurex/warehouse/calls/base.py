"""What the calls of a store share."""

from __future__ import annotations

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from hurex.files import PathLike
from hurex.result import Progress, no_progress
from hurex.store.selection import Names, Selection, Where
from hurex.warehouse import selecting

if TYPE_CHECKING:
    pass


class Calls:
    def __init__(self, path: PathLike, progress: Progress = no_progress) -> None:
        self.path = Path(path).expanduser()
        self.progress = progress

    def _select(
        self, task: Names, where: Where, taxonomy: str | None, fixed: str | None
    ) -> AbstractContextManager[Selection]:
        self.progress("Counting", None)
        return selecting.single(self.path, task, where, taxonomy, fixed)
