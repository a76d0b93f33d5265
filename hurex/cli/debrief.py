"""`hurex debrief`."""

from __future__ import annotations

from pathlib import Path

import click

from hurex.cli import common
from hurex.cli.delivery import WithPage, shows_tables
from hurex.result import Result


@click.command(cls=WithPage)
@click.argument("record")
@shows_tables
@common.db
@click.option("--taxonomy", help="Which one, if several have a run of this name.")
@common.plot
def debrief(record: str, db: Path, taxonomy: str | None) -> Result:
    """One run's errors and times, beside other crews'.

    With an --output that ends in .html, it is a page to print. Other table: run.

    \b
    Example: hurex debrief R07 -o debrief.html
    """
    with common.opened(db) as store:
        return store.debrief(record, taxonomy=taxonomy)
