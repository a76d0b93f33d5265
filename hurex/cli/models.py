"""`hurex fit` and `hurex bayes`.

A command's docstring is its --help. `options_of` adds the options that a request class declares,
and `options` holds those that the user typed. `shows_result` and its variants print or save the
result that a command returns, and `db` is the path of the store.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.common import opened
from hurex.cli.output_options import shows_tables
from hurex.cli.parameters import options_of, refuse_others
from hurex.errors import UsageError
from hurex.requests.models import BayesRequest, EffectsRequest, FitRequest
from hurex.result import Result


@click.command()
@shows_tables
@common.db
@options_of(FitRequest)
@common.plot
def fit(db: Path, **options: Any) -> Result:
    """PSF effects by stepwise logistic regression.

    Use --table to get one of the further tables "models", "skipped", "trace", "validation",
    "stability" and "predictions".

    \b
    Example: hurex fit --task "Directing manipulation" --mode EOO --validate
    """
    with opened(db) as store:
        return store.fit(**options)


@click.command()
@shows_tables
@common.db
@click.option("--effects", is_flag=True, help="Estimate PSF effects, and not HEPs.")
@options_of(BayesRequest, EffectsRequest)
@click.option("--save", type=common.OUTPUT, help="Write the draws as ArviZ NetCDF (.nc).")
@common.plot
@common.export
def bayes(db: Path, effects: bool, save: Path | None, **options: Any) -> Result:
    """Bayesian HEPs for sparse cells, or PSF effects.

    A cell is a task type with an error mode. The options on attributes and on validation need
    --effects. Use --table to get one of the further tables "diagnostics", "spreads", "by_task",
    "sensitivity", "check", "validation" and "predictions".

    \b
    Example: hurex bayes --task Diagnosing --plot pooled.png
    """
    if effects and click.get_current_context().params["export"]:
        raise UsageError("--export writes HEPs, not effects. Leave it out, or leave out --effects.")
    if not effects:
        refuse_others(options, BayesRequest, "needs --effects.")
    with opened(db) as store:
        result = store.effects(**options) if effects else store.bayes(**options)
    if save:
        result.save(save)
        common.say(f"Wrote {save}")
    return result
