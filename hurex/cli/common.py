"""What commands share besides their requests: the store, files, notices and progress."""

from __future__ import annotations

import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hurex.command_line import as_flag
from hurex.messages import worded
from hurex.names import printable
from hurex.result import Progress, no_progress

if TYPE_CHECKING:
    from hurex.warehouse import Warehouse

Command = Callable[..., Any]


class Read:
    """Marks the type of a parameter that names an input, which no output may overwrite."""


class ReadPath(click.Path, Read):
    """The type of a parameter that names an input file or folder."""


class NameOrFile(click.types.StringParamType, Read):
    """A built-in name, or a file."""


class Written(click.Path):
    """The type of a parameter that names an output."""


INPUT = ReadPath(dir_okay=False, path_type=Path)
INPUT_OR_FOLDER = ReadPath(path_type=Path)
OUTPUT = Written(dir_okay=False, path_type=Path)


def options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several of Click's decorators as one, as if they were stacked in this order."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


db = click.option(
    "--db",
    type=INPUT_OR_FOLDER,
    envvar="HUREX_DB",
    default="hurex.duckdb",
    show_envvar=True,
    help="The store.",
)
export = click.option(
    "--export", type=OUTPUT, help="Write basic events: Open-PSA (.xml), SAPHIRE (.MARD) or .csv."
)
plot = click.option("--plot", type=OUTPUT, help="Draw the result as .png, .svg or .pdf.")


class Ordered(click.Group):
    """Lists commands in the order of the work."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """The commands in the order in which they were added."""
        return list(self.commands)


def choice(*names: str) -> click.Choice[str]:
    """One of these words, in any case."""
    return click.Choice(names, case_sensitive=False)


def wrapped(text: str) -> str:
    """Text for standard error, wrapped for a terminal.

    A file or a program gets each line whole, so that it can be searched.
    """
    if not sys.stderr.isatty():
        return text
    width = min(shutil.get_terminal_size().columns, 100)

    def fill(line: str) -> str:
        """Wraps one line, with a hanging indent. A path stays in one piece, to be copied."""
        indent = " " * (len(line) - len(line.lstrip()) + 2)
        return textwrap.fill(
            line, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
        )

    return "\n".join(map(fill, text.split("\n")))


def say(text: str) -> None:
    """Prints a message on standard error. Any option that it names is written as a flag."""
    click.echo(wrapped(printable(worded(text, as_flag))), err=True)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A callback that draws a progress bar, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    from rich import progress as bars
    from rich.console import Console

    label = bars.TextColumn("{task.description}", markup=False)
    columns = (label, bars.BarColumn(), bars.TimeElapsedColumn())
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Working", total=None)

        def update(text: str, fraction: float | None) -> None:
            """Shows what is under way. `fraction` is the share done, or None if that is unknown."""
            bar.tasks[0].total = None if fraction is None else 1.0
            bar.update(task, description=printable(text), completed=0.99 * (fraction or 0))

        yield update


@contextmanager
def opened(path: Path) -> Iterator[Warehouse]:
    """The store, with a progress bar for its calls."""
    with progress_bar() as progress:
        from hurex.warehouse import Warehouse

        yield Warehouse(path, progress)
