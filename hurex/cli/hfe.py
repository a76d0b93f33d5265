"""`hurex hfe`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common, risk
from hurex.cli.delivery import shows_tables
from hurex.errors import UsageError
from hurex.result import Result


@click.command()
@click.argument("file", required=False, type=common.INPUT_OR_FOLDER)
@shows_tables
@click.option("--template", type=common.OUTPUT, help="Write a starter (.yaml or .xlsx) and stop.")
@click.option("--error-modes", is_flag=True, help="List the error codes and stop.")
@click.option("--db", type=common.INPUT_OR_FOLDER, help="Add measured HEPs from this store.")
@common.where
@common.taxonomy
@click.option(
    "--psa",
    type=common.INPUT_OR_FOLDER,
    help="The PSA's own events: a model, or a table with a column hfe.",
)
@risk.human
@click.option("--joint-floor", type=float, help="The least joint HEP; by default the file's own.")
@common.profile
@common.adjust
@common.floor
@common.seed
@common.fixed
@common.level
@common.plot
@common.export
@risk.use
def hfe(
    file: Path | None, template: Path | None, error_modes: bool, db: Path | None, **settings: Any
) -> Result | None:
    """Turn a task analysis into quantified human failure events.

    Other tables: steps, drivers, arithmetic, decomposition, sequences, flags, comparison; with
    --db, runs and dependence.

    \b
    Example: hurex hfe analysis.yaml --db hurex.duckdb --export events.xml
    """
    if [bool(file), bool(template), error_modes].count(True) != 1:
        raise UsageError("Give a FILE to analyse, or --template FILE for a starter.")
    if template:
        from hurex.output.starter import write_starter

        write_starter(template)
        common.say(f"Wrote {template}")
        return None
    import pandas as pd

    from hurex.hfe import analyse, vocabulary

    if not file:
        return Result(table=pd.DataFrame(vocabulary.ERROR_MODES.items(), columns=["code", "error"]))
    settings["use"] = settings["use"] or vocabulary.HIGHER
    if db:
        with common.opened(db) as store:
            return store.hfe(file, **settings)
    if any([settings.pop("where"), settings.pop("taxonomy"), settings.pop("fixed")]):
        raise UsageError("--where, --taxonomy and --fixed need --db.")
    return analyse(file, **settings)
