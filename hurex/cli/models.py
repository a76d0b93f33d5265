"""`hurex fit` and `hurex bayes`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.common import opened
from hurex.cli.delivery import shows_tables
from hurex.errors import UsageError
from hurex.result import Result

_candidates = common.options(
    click.option("--psf", multiple=True, metavar="NAME", help="Try only these. Repeatable."),
    click.option("--exclude", multiple=True, metavar="NAME", help="Never try these. Repeatable."),
    common.pairs("--reference", "The level that odds ratios compare with. Repeatable."),
    common.pairs("--predict", "Give the HEP in this context. Repeatable."),
)


@click.command()
@shows_tables
@common.db
@common.filters
@_candidates
@click.option("--force", multiple=True, metavar="NAME", help="Always keep these. Repeatable.")
@click.option("--nest", multiple=True, metavar="OUTER/INNER", help="Try INNER within OUTER.")
@click.option("--criterion", type=common.choice("bic", "aic"), default="bic")
@click.option(
    "--missing",
    type=common.choice("level", "drop"),
    default="level",
    help="Blanks as a level of their own, or complete cases only.",
)
@click.option(
    "--estimator",
    type=common.choice("auto", "ml", "firth"),
    default="auto",
    help="auto is Firth for separated models and ML for the rest.",
)
@click.option(
    "--cluster",
    type=common.choice("auto", "crew", "record", "none"),
    default="auto",
    help="What intervals allow for, beside scenarios. auto is crews, or records where there are "
    "too few.",
)
@click.option("--trace", is_flag=True, help="Show the steps of the search.")
@common.validation(None, "By default 10, or one for each of up to 20 scenarios or crews.")
@click.option("--resamples", type=click.IntRange(0), default=50, help="For the selection shares.")
@common.seed
@common.fixed
@common.level
@common.plot
def fit(db: Path, **settings: Any) -> Result:
    """PSF effects by stepwise logistic regression.

    Other tables: models, skipped, trace, validation, stability, predictions.

    \b
    Example: hurex fit --task "Directing manipulation" --mode EOO --validate
    """
    with opened(db) as store:
        return store.fit(**settings)


@click.command()
@shows_tables
@common.db
@common.filters
@click.option(
    "--typical-crew", is_flag=True, help="For the median crew, not the average over crews."
)
@click.option("--effects", is_flag=True, help="Estimate PSF effects. The next six options need it.")
@_candidates
@common.validation()
@common.sampling
@click.option("--sensitivity", is_flag=True, help="Run again under four other priors.")
@click.option("--check", is_flag=True, help="Posterior predictive check.")
@click.option("--save", type=common.OUTPUT, help="Write the draws as ArviZ NetCDF (.nc).")
@common.fixed
@common.level
@common.plot
@common.export
def bayes(db: Path, effects: bool, save: Path | None, **settings: Any) -> Result:
    """Bayesian HEPs for sparse cells, or PSF effects.

    Other tables: diagnostics, spreads, by_task, sensitivity, check, validation, predictions.

    \b
    Example: hurex bayes --task Diagnosing --plot pooled.png
    """
    if effects and click.get_current_context().params["export"]:
        raise UsageError("--export writes HEPs, not effects. Leave it out, or leave out --effects.")
    if not effects:
        for name in ("psf", "exclude", "reference", "predict", "validate"):
            if settings.pop(name):
                raise UsageError(f"--{name} needs --effects.")
        del settings["folds"]
    with opened(db) as store:
        result = store.effects(**settings) if effects else store.bayes(**settings)
    if save:
        result.save(save)
        common.say(f"Wrote {save}")
    return result
