"""`hurex fit` and `hurex bayes`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.common import opened
from hurex.result import Result

_candidates = common.options(
    click.option("--psf", multiple=True, metavar="NAME", help="Try only these. Repeatable."),
    click.option("--exclude", multiple=True, metavar="NAME", help="Never try these. Repeatable."),
    common.pairs("--reference", "The level that odds ratios compare with. Repeatable."),
    common.pairs("--predict", "Give the HEP in this context. Repeatable."),
)


@click.command()
@common.shows_tables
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
    "--cluster", type=common.choice("record", "crew"), help="Cluster the standard errors."
)
@click.option("--trace", is_flag=True, help="Show the steps of the search.")
@common.validation
@click.option("--resamples", type=click.IntRange(0), default=50, help="For the selection shares.")
@common.seed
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
