"""One library call, and the command line that gives the same."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hurex.command_line import command_line
from hurex.options import Request
from hurex.result import Progress, Result, no_progress
from hurex.warehouse.api import Warehouse


@dataclass(frozen=True)
class Call:
    """A library function with the request to give it. It can be pickled, for a job's process."""

    request: Request
    function: Callable[..., Result]
    """With `db`, its first argument is the store."""
    db: Path | None = None

    def run(self, progress: Progress = no_progress) -> Result:
        """Calls the function with the request's options, and returns its result."""
        store = [Warehouse(self.db, progress)] if self.db else []
        return self.request.passed_to(self.function, *store)

    def line(self) -> str:
        """The command that gives the same result."""
        return command_line(self.request, self.db)
