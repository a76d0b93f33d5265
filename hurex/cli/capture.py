"""`hurex capture` and `hurex agree`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.delivery import shows_tables
from hurex.result import Result


@click.command()
@click.argument("steps", type=common.INPUT)
@click.argument(
    "actions", metavar="[ACTIONS]...", nargs=-1, type=common.INPUT_OR_FOLDER, callback=common.expand
)
@shows_tables
@click.option("--runs", type=common.INPUT, help="The table of runs; by default those in the log.")
@click.option("--save", type=common.OUTPUT, help="Write the review (.xlsx), keeping its decisions.")
@click.option("--record", multiple=True, metavar="ID", help="Only this run. Repeatable.")
@click.option("--passes", default=4, help="Passes to offer for a loop that no log shows.")
@common.mapping
@click.option("--synthetic", is_flag=True, help="Mark the data as generated.")
@common.encoding
@common.decimal
@common.dates
@common.plot
def capture(steps: Path, actions: tuple[Path, ...], save: Path | None, **settings: Any) -> Result:
    """Propose outcomes from procedure steps and action logs.

    A person decides in the review, which `hurex load` then reads. With no ACTIONS the review is
    an observer's checklist. Other table: runs.

    \b
    Example: hurex capture steps.xlsx logs --runs runs.csv --save review.xlsx
    """
    with common.progress_bar() as progress:
        from hurex.capture import propose

        result = propose(steps, *actions, progress=progress, **settings)
        if save:
            progress("Writing the review", None)
            result = result.noting(result.save(save))
    if save:
        common.say(f"Wrote {save}")
    return result


@click.command()
@click.argument("first", type=common.INPUT)
@click.argument("second", type=common.INPUT)
@shows_tables
@common.mapping
@common.level
def agree(first: Path, second: Path, **settings: Any) -> Result:
    """How far two observers of the same runs agree.

    Each file is a review or a log, and they are joined by record and task_id. Other table:
    differences.

    \b
    Example: hurex agree first.xlsx second.xlsx
    """
    from hurex.capture import agree

    return agree(first, second, **settings)
