"""What follows an error: `hurex recovery` and `hurex dependence`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.delivery import shows_tables
from hurex.result import Result


@click.command()
@shows_tables
@common.db
@common.filters
@click.option(
    "--by",
    multiple=True,
    metavar="NAME",
    help="Split by an attribute, crew, scenario, cognitive_activity or year. Repeatable.",
)
@click.option("--pool", is_flag=True, help="Add the task types together.")
@click.option(
    "--within",
    multiple=True,
    metavar="TIME",
    help="Give the chance that an error still stands after this long, such as 10min. Repeatable.",
)
@common.fixed
@common.level
@common.plot
def recovery(db: Path, **settings: Any) -> Result:
    """How often an error is put right, and how soon.

    Other table: times.

    \b
    Example: hurex recovery --pool --within 10min --plot recovery.png
    """
    with common.opened(db) as store:
        return store.recovery(**settings)


@click.command()
@shows_tables
@common.db
@common.task
@common.where
@common.taxonomy
@click.option(
    "--by",
    multiple=True,
    metavar="NAME",
    help="gap (the time between the two steps), operator (same or other), crew, scenario, "
    "procedure or source. Repeatable.",
)
@click.option(
    "--gap",
    multiple=True,
    metavar="TIME",
    help="Split the gaps here, such as 2min; by default at their median. Repeatable.",
)
@click.option(
    "--order",
    metavar="rows|NAME",
    help="What orders a run's steps: the file's rows, or a numeric column. By default their times.",
)
@common.fixed
@common.level
@common.plot
def dependence(db: Path, **settings: Any) -> Result:
    """The chance of an error after an error, and its THERP level.

    Filters choose the later of the two steps.

    \b
    Example: hurex dependence --by gap --gap 2min
    """
    with common.opened(db) as store:
        return store.dependence(**settings)
