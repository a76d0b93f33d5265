"""`hurex hep` and `hurex acts`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.common import opened
from hurex.cli.delivery import shows_result, shows_tables
from hurex.result import Result


@click.command()
@shows_tables
@common.db
@common.filters
@click.option(
    "--by",
    multiple=True,
    metavar="NAME",
    help="Split by an attribute, crew, scenario, source, cognitive_activity, year, quarter or "
    "month. Repeatable.",
)
@click.option("--pool", is_flag=True, help="Add the task types together.")
@click.option("--detail", is_flag=True, help="Show WDEV, WDIR and WQTY apart.")
@click.option("--unrecovered", is_flag=True, help="Count only errors that were not put right.")
@click.option(
    "--zero-rule",
    type=click.Choice(["third", "third-successes", "jeffreys", "none"], case_sensitive=False),
    default="third",
    help="For a cell with no errors: 1/(3N), 1/(3S), 0.5/(N+1) or 0.",
)
@click.option(
    "--interval",
    type=click.Choice(["auto", "clustered", "jeffreys", "exact"], case_sensitive=False),
    default="auto",
    help="auto allows for the crews, records and scenarios in the data. jeffreys and exact "
    "(Clopper-Pearson) take opportunities as independent.",
)
@common.fixed
@common.level
@common.plot
@click.option(
    "--funnel", type=common.OUTPUT, help="With --by crew or the like, draw a funnel plot."
)
@common.export
def hep(db: Path, funnel: Path | None, **settings: Any) -> Result:
    """Human error probabilities, with intervals.

    Other tables, with --by crew or another identifier: differences, groups.

    \b
    Example: hurex hep --task "Directing manipulation" --by crew
    """
    with opened(db) as store:
        result = store.hep(**settings)
    if funnel:
        result.funnel(funnel)
        common.say(f"Wrote {funnel}")
    return result


@click.command()
@shows_result
@common.db
@common.filters
def acts(db: Path, **settings: Any) -> Result:
    """List the unsafe acts behind a figure, with file and row.

    \b
    Example: hurex acts --task Diagnosing --mode EOC
    """
    with opened(db) as store:
        return store.acts(**settings)
