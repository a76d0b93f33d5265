"""One library call, and the command line that gives the same."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hurex.result import Progress, Result, no_progress
from hurex.warehouse.api import Warehouse
from hurex.warehouse.commands import shell_word, shell_words


@dataclass(frozen=True)
class Call:
    command: str
    function: Callable[..., Result]
    """With `db`, a method of `Warehouse`."""
    options: Mapping[str, object] = field(default_factory=dict)
    arguments: Sequence[Path | str] = ()
    db: Path | None = None
    flags: Mapping[str, object] = field(default_factory=dict)
    """In place of the options that the command line names or writes otherwise."""

    def run(self, progress: Progress = no_progress) -> Result:
        first = [Warehouse(self.db, progress)] if self.db else []
        given = {name: value for name, value in self.options.items() if value is not None}
        return self.function(*first, *self.arguments, **given)

    def line(self) -> str:
        flags = {"db": self.db, **self.options, **self.flags}
        flags["map"] = flags.pop("mapping", None)
        arguments = "".join(f" {shell_word(str(path))}" for path in self.arguments)
        return f"hurex {self.command}{arguments}{shell_words(**flags)}"
