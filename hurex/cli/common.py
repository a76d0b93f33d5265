"""Options that commands share, and the one way in which a result leaves the program."""

from __future__ import annotations

import functools
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hurex.errors import HurexError, UsageError
from hurex.names import parse_pairs, printable
from hurex.result import SYNTHETIC_NOTICE, Exportable, Progress, Result, no_progress
from hurex.stats import DEFAULT_DRAWS, DEFAULT_LEVEL, DEFAULT_SEED

if TYPE_CHECKING:
    from hurex.warehouse import Warehouse

_INPUTS = (
    "paths",
    "file",
    "mapping",
    "profile",
    "timeline",
    "crosswalk",
    "frequencies",
    "db",
    "psa",
)
Command = Callable[..., Any]
FILE = click.Path(dir_okay=False, path_type=Path)


def options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda c, add: add(c), reversed(decorators), command)


db = click.option(
    "--db",
    type=click.Path(path_type=Path),
    envvar="HUREX_DB",
    default="hurex.duckdb",
    show_envvar=True,
    help="The store.",
)
taxonomy = click.option("--taxonomy", metavar="NAME", help="Which one, if the store has several.")
where = click.option(
    "--where",
    multiple=True,
    metavar="NAME=VALUE",
    help="Keep matching rows; also != and, for numbers, < <= > >=. Repeatable.",
)
filters = options(
    click.option("--task", multiple=True, metavar="NAME", help="A task type. Repeatable."),
    click.option("--mode", metavar="MODE", help="An error mode: EOO, EOC or ANY."),
    where,
    taxonomy,
)
level = click.option("--level", default=DEFAULT_LEVEL, help="Coverage of the intervals.")
seed = click.option(
    "--seed", type=click.IntRange(0, 2**32 - 1), default=DEFAULT_SEED, help="Random seed."
)
export = click.option("--export", type=FILE, help="Write Open-PSA basic events (.xml).")
plot = click.option("--plot", type=FILE, help="Draw the result as .png, .svg or .pdf.")


def validation(folds: str | None = "10", by_default: str = "") -> Callable[[Command], Command]:
    return options(
        click.option("--validate", is_flag=True, help="Score predictions on held-out groups."),
        click.option(
            "--folds",
            default=folds,
            metavar="N|NAME",
            callback=lambda _, __, text: int(text) if text and text.isdecimal() else text,
            help=f"How many folds, or the attribute that assigns them. {by_default}".strip(),
        ),
    )


profile = click.option(
    "--profile", type=FILE, help="A SPAR-H profile; by default the published one."
)
adjust = click.option(
    "--adjust",
    type=click.Choice(["auto", "always", "never"], case_sensitive=False),
    default="auto",
    help="auto adjusts at three or more multipliers above 1.",
)
floor = click.option(
    "--floor/--no-floor", default=True, help="Raise a total to the profile's floor."
)


class Ordered(click.Group):
    """Lists commands in the order of the work."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


def choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


def pairs(name: str, help: str) -> Callable[[Command], Command]:
    """An option that takes NAME=VALUE, and gives a dict."""

    def parse(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
        return parse_pairs(texts, name)

    return click.option(name, multiple=True, metavar="NAME=VALUE", callback=parse, help=help)


sampling = options(
    pairs("--prior", "Change a prior, such as task_sd=1. Repeatable."),
    click.option(
        "--draws", type=click.IntRange(10), default=DEFAULT_DRAWS, help="For each of 4 chains."
    ),
    seed,
)


def say(text: str) -> None:
    """A notice, on standard error."""
    text = printable(text)
    if sys.stderr.isatty():
        width = min(shutil.get_terminal_size().columns, 100)
        text = textwrap.fill(text, width, subsequent_indent="  ", break_on_hyphens=False)
    click.echo(text, err=True)


@contextmanager
def progress_bar() -> Iterator[Progress]:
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
            bar.tasks[0].total = None if fraction is None else 1.0
            bar.update(task, description=printable(text), completed=0.99 * (fraction or 0))

        yield update


@contextmanager
def opened(path: Path) -> Iterator[Warehouse]:
    with progress_bar() as progress:
        from hurex.warehouse import Warehouse

        yield Warehouse(path, progress)


def _check_targets(context: click.Context, *targets: Path | None) -> None:
    """Before a long run, not after it."""
    inputs = [
        each
        for name, value in context.params.items()
        if name in _INPUTS
        for each in (value if isinstance(value, tuple) else [value])
        if each and Path(each).is_file()
    ]
    for target in targets:
        if target and target.is_file() and any(map(target.samefile, inputs)):
            raise UsageError(f"{target} is an input and will not be overwritten. Use a new name.")


def shows_tables(command: Callable[..., Result | None]) -> Command:
    """Like `shows_result`, for a result with several tables."""
    pick = click.option("--table", metavar="NAME", help="Give one of the result's other tables.")
    return pick(shows_result(command))


def shows_result(command: Callable[..., Result | None]) -> Command:
    """Adds the output options to a command that returns a result, and delivers that."""

    @functools.wraps(command)
    def run(
        file_format: str | None, output: Path | None, table: str | None = None, **arguments: Any
    ) -> None:
        from hurex.output import tables

        picture, events = arguments.pop("plot", None), arguments.pop("export", None)
        written = (events, *(arguments.get(name) for name in ("problems", "save", "funnel")))
        _check_targets(click.get_current_context(), output, picture, *written)
        if output:
            tables.format_for(output, file_format)
        if events and (events.suffix.lower() != ".xml" or arguments.get("effects")):
            raise UsageError("--export writes HEPs, not effects, to a name that ends in .xml.")
        if picture:
            from hurex.output import figures

            figures.check_path(picture)
        if (result := command(**arguments)) is None:
            return
        if output:
            try:
                tables.write_result(result, output, file_format, table)
            except HurexError as error:
                if command.__name__ in ("load", "unload"):
                    error.args = (f"The {command.__name__} itself succeeded, but {error}",)
                raise
        else:
            click.echo(tables.render(result, file_format or "table", table), nl=False)
        bannered = not output and file_format in (None, "table")
        for notice in result.notices + (() if bannered and not table else result.remarks):
            if not (bannered and notice == SYNTHETIC_NOTICE):
                say(f"Note: {notice}")
        if picture and figures.missing_glyphs(result.plot(picture)) and picture.suffix != ".svg":
            say("Note: no installed font has some of the plot's letters. Save it as .svg instead.")
        if events and isinstance(result, Exportable):
            for notice in result.export(events):
                say(f"Note: {notice}")
        for path in filter(None, (output, picture, events)):
            say(f"Wrote {path}")

    return options(
        click.option(
            "--format",
            "file_format",
            type=click.Choice(["table", "csv", "json"]),
            help="By default a table, or what the --output name implies.",
        ),
        click.option("-o", "--output", type=FILE, help="Write to .csv, .json, .xlsx or .txt."),
    )(run)
