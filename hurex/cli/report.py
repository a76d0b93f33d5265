"""`hurex report`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common, risk
from hurex.errors import UsageError
from hurex.names import parse_pairs


@click.command()
@click.option("-o", "--output", type=common.OUTPUT, default="study.html", help="The file to write.")
@common.db
@common.filters
@click.option("--title", help="The report's title.")
@click.option("--validate/--no-validate", default=True, help="Cross-validate the PSF models.")
@click.option("--bayes", is_flag=True, help="Add Bayesian HEPs.")
@click.option("--effects", is_flag=True, help="Add Bayesian PSF effects.")
@click.option("--calibrate", is_flag=True, help="Add a SPAR-H calibration, with simulations.")
@click.option("--method", type=common.choice("bayes", "firth"), help="Of that; bayes by default.")
@click.option("--crosswalk", type=common.INPUT, help="Its rules from attributes to levels.")
@click.option("--hfe", type=common.INPUT_OR_FOLDER, help="Add this task analysis.")
@click.option(
    "--update", is_flag=True, help="Add generic HEPs, updated with this plant's evidence."
)
@common.generic
@click.option("--trend", is_flag=True, help="Add HEPs by year.")
@click.option(
    "--timing",
    multiple=True,
    metavar="STEP=TIME",
    help="Add a step's times, against the time available. Repeatable.",
)
@click.option("--psa", type=common.INPUT_OR_FOLDER, help="Add this model, with --hfe's HEPs.")
@risk.of_a_model
@click.option("--plan", is_flag=True, help="Add what to observe next.")
@click.option("--error-factor", type=float, help="The target of that; 3 by default.")
@common.profile
@common.seed
@common.fixed
@common.level
def report(db: Path, output: Path, calibrate: bool, method: str | None, **settings: Any) -> None:
    """Write a study as one self-contained HTML file.

    \b
    Example: hurex report -o study.html --bayes --hfe analysis.yaml
    """
    if not calibrate and (method or settings["crosswalk"]):
        raise UsageError("--method and --crosswalk need --calibrate.")
    if settings["profile"] and not (calibrate or settings["hfe"]):
        raise UsageError("--profile needs --calibrate or --hfe.")
    settings["update"] = settings.pop("generic") or settings["update"]
    if not settings["update"] and (settings["robust"] or settings["spread"] is not None):
        raise UsageError("--spread and --robust need --update.")
    settings["timing"] = parse_pairs(settings["timing"], "--timing")
    settings["psa_options"] = risk.pop_model_options(settings)
    if (factor := settings.pop("error_factor")) is not None:
        settings["plan"] = factor
    with common.opened(db) as store:
        study = store.report(output, calibrate=method or calibrate, **settings)
    click.echo(repr(study))
    common.say(f"Wrote {output}")
