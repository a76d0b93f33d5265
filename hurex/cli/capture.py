"""`hurex capture` and `hurex agree`.

A command's docstring is its --help. `options_of` adds the options that a request class declares,
and `options` holds those that the user typed. `shows_tables` prints or saves the result that a
command returns.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.output_options import shows_tables
from hurex.cli.parameters import options_of
from hurex.requests.data import AgreeRequest, CaptureRequest
from hurex.result import Result


@click.command()
@options_of(CaptureRequest)
@shows_tables
@click.option("--save", type=common.OUTPUT, help="Write the review (.xlsx), keeping its decisions.")
@common.plot
def capture(steps: Path, save: Path | None, **options: Any) -> Result:
    """Propose outcomes from procedure steps and action logs.

    A person decides each outcome in the review, a workbook that `hurex load` then reads. With no
    ACTIONS the review is an observer's checklist. Use --table runs to get each run's counts of
    proposals.

    \b
    Example: hurex capture steps.xlsx logs --runs runs.csv --save review.xlsx
    """
    with common.progress_bar() as progress:
        from hurex.capture import propose

        result = propose(steps, *options.pop("actions", ()), progress=progress, **options)
        if save:
            progress("Writing the review", None)
            result = result.noting(result.save(save))
    if save:
        common.say(f"Wrote {save}")
    return result


@click.command()
@options_of(AgreeRequest)
@shows_tables
def agree(**options: Any) -> Result:
    """How far two observers of the same runs agree.

    Each file is a review or a log, and they are joined by record and task_id. Use --table
    differences to get the steps on which the observers differ.

    \b
    Example: hurex agree first.xlsx second.xlsx
    """
    from hurex.capture import agree

    return agree(**options)
