"""Options that commands share, and their notices and progress."""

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

from hurex.files import expanded
from hurex.names import parse_pairs, printable
from hurex.result import Progress, no_progress
from hurex.stats import DEFAULT_DRAWS, DEFAULT_LEVEL, DEFAULT_SEED, GUIDED, SAMPLERS

if TYPE_CHECKING:
    from hurex.warehouse import Warehouse

Command = Callable[..., Any]


class Read:
    """Marks the type of a parameter that names an input, which no output may overwrite."""


class ReadPath(click.Path, Read):
    pass


class NameOrFile(click.types.StringParamType, Read):
    """A built-in name, or a file."""


class Written(click.Path):
    """The type of a parameter that names an output."""


INPUT = ReadPath(dir_okay=False, path_type=Path)
INPUT_OR_FOLDER = ReadPath(path_type=Path)
OUTPUT = Written(dir_okay=False, path_type=Path)


def options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda c, add: add(c), reversed(decorators), command)


db = click.option(
    "--db",
    type=INPUT_OR_FOLDER,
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
    help="Keep matching rows; also != and, for numbers and dates, < <= > >=. Repeatable.",
)
generic = options(
    click.option(
        "--generic",
        type=NameOrFile(),
        metavar="opera|STORE|FILE",
        help="The generic data: counts, or a table of priors. By default opera.",
    ),
    click.option(
        "--spread", type=float, help="Between plants, in log odds. By default estimated, or 0.7."
    ),
    click.option("--robust", is_flag=True, help="Let evidence win that conflicts with the prior."),
)
task = click.option("--task", multiple=True, metavar="NAME", help="A task type. Repeatable.")
filters = options(
    task,
    click.option("--mode", metavar="MODE", help="An error mode: EOO, EOC or ANY."),
    where,
    taxonomy,
)
mapping = click.option(
    "--map",
    "mapping",
    type=NameOrFile(),
    metavar="FILE",
    help="A mapping file (.toml), or the built-in `sacada`.",
)
decimal = click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
dates = click.option(
    "--dates",
    type=click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
    help="The order of day, month and year, if it is in doubt.",
)
encoding = click.option("--encoding", metavar="NAME", help="Such as cp949, if the guess is wrong.")
fixed = click.option(
    "--fixed",
    type=click.Choice(["scenario"], case_sensitive=False),
    help="Give figures for the observed scenarios alone, and not for a new one.",
)
level = click.option("--level", default=DEFAULT_LEVEL, help="Coverage of the intervals.")
seed = click.option(
    "--seed", type=click.IntRange(0, 2**32 - 1), default=DEFAULT_SEED, help="Random seed."
)
export = click.option(
    "--export", type=OUTPUT, help="Write basic events: Open-PSA (.xml), SAPHIRE (.MARD) or .csv."
)
plot = click.option("--plot", type=OUTPUT, help="Draw the result as .png, .svg or .pdf.")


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
    "--profile", type=INPUT, help="A SPAR-H profile; by default the published one."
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


def expand(_: click.Context, __: click.Parameter, paths: tuple[Path, ...]) -> tuple[Path, ...]:
    """The callback of an argument that takes * and ?."""
    return tuple(each for path in paths for each in expanded(path))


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
    click.option(
        "--sampler",
        type=choice(*SAMPLERS),
        default=GUIDED,
        help="stated samples the model just as it is written, for an audit. It is much slower.",
    ),
    seed,
)


def wrapped(text: str) -> str:
    """For standard error. A file or a program gets each line whole, so that it can be searched."""
    if not sys.stderr.isatty():
        return text
    width = min(shutil.get_terminal_size().columns, 100)

    def fill(line: str) -> str:
        # A path must stay in one piece to be copied.
        indent = " " * (len(line) - len(line.lstrip()) + 2)
        return textwrap.fill(
            line, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
        )

    return "\n".join(map(fill, text.split("\n")))


def say(text: str) -> None:
    """A notice, on standard error."""
    click.echo(wrapped(printable(text)), err=True)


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
