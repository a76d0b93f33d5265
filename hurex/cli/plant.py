"""`hurex update`, `hurex trend` and `hurex timing`."""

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
@common.generic
@click.option(
    "--plants",
    metavar="NAME",
    help="What tells the generic store's plants apart; by default plant.",
)
@common.mapping
@common.encoding
@common.decimal
@common.fixed
@common.level
@common.plot
@common.export
def update(db: Path, generic: str | None, **settings: Any) -> Result:
    """Update generic HEPs with this plant's evidence.

    Other table: generic.

    \b
    Example: hurex update --generic opera --export PLANT.MARD
    """
    with common.opened(db) as store:
        return store.update(generic=generic or "opera", **settings)


@click.command()
@shows_tables
@common.db
@common.filters
@click.option("--by", type=common.choice("year", "quarter", "month"), default="year")
@click.option("--pool", is_flag=True, help="One odds ratio for all the task types.")
@click.option(
    "--split", metavar="DATE", help="Compare the time from this date on with that before."
)
@common.fixed
@common.level
@common.plot
def trend(db: Path, **settings: Any) -> Result:
    """How HEPs change with time.

    Other table: periods.

    \b
    Example: hurex trend --pool --plot trend.png
    """
    with common.opened(db) as store:
        return store.trend(**settings)


@click.command()
@shows_tables
@common.db
@common.task
@common.where
@common.taxonomy
@click.option(
    "--available",
    required=True,
    metavar="TIME",
    help="Such as 10min, or a bare number. 15min..25min gives its 5% and 95% points.",
)
@click.option("--of", metavar="NAME", help="The column of times; by default elapsed.")
@click.option("--cue-step", metavar="ID", help="Count from this step, or from its cue.")
@click.option(
    "--model",
    type=common.choice("auto", "lognormal"),
    default="auto",
    help="auto is the observed curve, with several tails beyond it.",
)
@common.fixed
@common.level
@common.plot
def timing(db: Path, **settings: Any) -> Result:
    """How long a step takes, and the chance of being late.

    Other tables: times, scenarios.

    \b
    Example: hurex timing --where step=4.2 --available 10min
    """
    with common.opened(db) as store:
        return store.timing(**settings)
