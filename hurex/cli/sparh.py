"""`hurex sparh ...`"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.common import choice, opened, say
from hurex.cli.delivery import shows_result, shows_tables
from hurex.errors import UsageError
from hurex.result import Result


@click.group(cls=common.Ordered)
def sparh() -> None:
    """SPAR-H: worksheet, simulator and calibration."""


@sparh.command()
@shows_result
@common.profile
@click.option("--save", type=common.OUTPUT, help="Write the profile to a new file, to edit.")
def levels(profile: Path | None, save: Path | None) -> Result:
    """List a profile's factors, levels and multipliers.

    \b
    Example: hurex sparh levels --save my-profile.toml
    """
    from hurex.files import read_text, refuse_existing, write_text
    from hurex.sparh import levels
    from hurex.sparh.profile_reader import shipped

    result = levels(profile)
    if save:
        refuse_existing(save)
        write_text(
            save, read_text(profile) if profile and profile.is_file() else shipped("sparh.toml")
        )
        say(f"Wrote {save}")
    return result


@sparh.command()
@shows_tables
@click.option(
    "--diagnosis", multiple=True, metavar="PSF=LEVEL,...", help="Its ratings, or `nominal`."
)
@click.option("--action", multiple=True, metavar="PSF=LEVEL,...", help="Its ratings, or `nominal`.")
@click.option("--dependence", type=choice("zero", "low", "moderate", "high", "complete"))
@click.option(
    "--crew", type=choice("same", "different"), help="With the next three, sets dependence."
)
@click.option("--time", type=choice("close", "not-close"))
@click.option("--location", type=choice("same", "different"))
@click.option("--cues", type=choice("none", "new"))
@click.option("--sequence", type=click.IntRange(1), help="This failure's place in its sequence.")
@common.adjust
@common.floor
@common.profile
@common.level
def calc(**settings: Any) -> Result:
    """Work out one event's HEP, line by line.

    Unnamed factors are nominal. Other table: arithmetic.

    \b
    Example: hurex sparh calc --diagnosis stress=high --action nominal
    """
    from hurex.sparh import calc

    conditions = {n: v for n in ("crew", "time", "location", "cues") if (v := settings.pop(n))}
    if conditions and settings["dependence"]:
        raise UsageError("Give either --dependence or the four conditions, not both.")
    settings["dependence"] = settings["dependence"] or conditions
    for name in ("diagnosis", "action"):
        settings[name] = ",".join(settings[name]) if settings[name] else None
    return calc(**settings)


@sparh.command()
@shows_tables
@common.profile
@click.option("--worksheet", type=choice("diagnosis", "action"), help="By default, action.")
@click.option(
    "--frequencies",
    type=common.NameOrFile(),
    metavar="hera|uniform|FILE",
    help="By default, the profile's own.",
)
@click.option("--contexts", is_flag=True, help="Resample a calibrated profile's whole contexts.")
@click.option("--continuous", is_flag=True, help="Draw multipliers from fitted lognormals.")
@click.option("--subtasks", type=click.IntRange(1, 1_000), help="Also build events of this many.")
@click.option("--compare", is_flag=True, help="Set published beside calibrated.")
@click.option(
    "--timeline", type=common.INPUT, help="A table of subtasks with durations and levels."
)
@click.option("--method", type=choice("auto", "exact", "monte-carlo"), default="auto")
@click.option("--draws", type=click.IntRange(2), help="Use Monte Carlo with this many.")
@common.adjust
@common.seed
@common.level
@common.plot
def simulate(timeline: Path | None, **settings: Any) -> Result:
    """The distribution of the HEP over contexts.

    Other tables: drivers, comparisons, variation.

    \b
    Example: hurex sparh simulate --subtasks 3 --plot violins.png
    """
    from hurex import sparh

    if not timeline:
        return sparh.simulate(**settings)
    for name in ("contexts", "continuous", "subtasks", "compare"):
        if settings.pop(name):
            raise UsageError(f"--{name} cannot be combined with --timeline.")
    if settings.pop("method") == "exact":
        raise UsageError("--method cannot be combined with --timeline.")
    return sparh.timeline(timeline, **settings)


@sparh.command()
@shows_tables
@common.db
@common.filters
@common.profile
@click.option("--crosswalk", type=common.INPUT, help="Rules from attributes to levels.")
@click.option("--method", type=choice("bayes", "firth"), default="bayes", help="firth is quick.")
@click.option("--save", type=common.OUTPUT, help="Write the calibrated profile (.toml).")
@click.option(
    "--propose",
    type=common.OUTPUT,
    help="If the crosswalk matches no column, write rules for the store's own (.toml).",
)
@common.validation()
@common.sampling
@click.option("--check", is_flag=True, help="Posterior predictive check.")
@common.fixed
@common.level
@common.plot
def calibrate(db: Path, save: Path | None, propose: Path | None, **settings: Any) -> Result:
    """Estimate nominal HEPs and multipliers from the store.

    Other tables: coverage, diagnostics, spreads, check, validation, proposals.

    \b
    Example: hurex sparh calibrate --save plant.toml --plot multipliers.png
    """
    with opened(db) as store:
        result = store.calibrate(**settings)
    if propose:
        result.write_proposal(propose)
        say(f"Wrote {propose}")
    if save:
        result.profile.save(save)
        say(f"Wrote {save}")
    return result


@sparh.command()
@click.argument("file", type=common.OUTPUT)
@click.option("--taxonomy", type=choice("hurex", "sacada"), default="hurex")
def crosswalk(file: Path, taxonomy: str) -> None:
    """Write a copy of a shipped crosswalk, to edit.

    \b
    Example: hurex sparh crosswalk my-rules.toml
    """
    from hurex.files import refuse_existing, write_text
    from hurex.sparh.crosswalk import shipped_crosswalk

    refuse_existing(file)
    write_text(file, shipped_crosswalk(taxonomy))
    say(f"Wrote {file}")
