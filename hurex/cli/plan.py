"""`hurex plan`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common, risk
from hurex.cli.delivery import shows_tables
from hurex.result import Result


@click.command()
@shows_tables
@common.db
@common.filters
@click.option("--error-factor", type=float, help="Bring each HEP's down to this. By default 3.")
@click.option("--odds-ratio", type=float, help="Or show an effect of this size with 80% power.")
@click.option("--psf", metavar="NAME", help="The effect's attribute. By default half of each run.")
@click.option("--per-run", type=float, help="A cell's opportunities in a run, if none is named.")
@click.option("--psa", type=common.INPUT_OR_FOLDER, help="Rank events for this model's total.")
@click.option("--hfe", type=common.INPUT_OR_FOLDER, help="The task analysis with those events.")
@risk.of_a_model
@common.profile
@common.fixed
@common.seed
@common.plot
def plan(db: Path, **settings: Any) -> Result:
    """How much more data to collect, and of what kind.

    Other tables: together, for attributes that always occur together; with --psa, events.

    \b
    Example: hurex plan --error-factor 2 --psa plant.zip --end-state CD --hfe analysis.yaml
    """
    options = risk.pop_model_options(settings)
    with common.opened(db) as store:
        return store.plan(use=options.pop("use"), psa_options=options, **settings)
