"""`hurex sparh ...`

A command's docstring is its --help. `options_of` adds the options that a request class declares,
and `options` holds those that the user typed. `shows_result` and its variants print or save the
result that a command returns, and `db` is the path of the store.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from hurex.cli import common
from hurex.cli.common import choice, opened, say
from hurex.cli.output_options import shows_result, shows_tables
from hurex.cli.parameters import options_of, refuse_others
from hurex.requests.sparh import (
    CalcRequest,
    CalibrateRequest,
    LevelsRequest,
    SimulateRequest,
    TimelineRequest,
)
from hurex.result import Result


@click.group(cls=common.Ordered)
def sparh() -> None:
    """SPAR-H: worksheet, simulator and calibration."""


@sparh.command()
@shows_result
@options_of(LevelsRequest)
@click.option("--save", type=common.OUTPUT, help="Write the profile to a new file, to edit.")
def levels(save: Path | None, profile: Path | None = None) -> Result:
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
@options_of(CalcRequest)
def calc(**options: Any) -> Result:
    """Work out one event's HEP, line by line.

    A factor that you do not rate is nominal. Use --table arithmetic to get the lines of the
    calculation.

    \b
    Example: hurex sparh calc --diagnosis stress=high --action nominal
    """
    from hurex.sparh import calc

    return calc(**options)


@sparh.command()
@shows_tables
@options_of(SimulateRequest, TimelineRequest, optional="path")
@common.plot
def simulate(**options: Any) -> Result:
    """The distribution of the HEP over contexts.

    A context is one combination of the factors' levels. Use --table to get one of the further
    tables "drivers", "comparisons" and "variation".

    \b
    Example: hurex sparh simulate --subtasks 3 --plot violins.png
    """
    from hurex import sparh

    has_timeline = "path" in options  # the field behind --timeline
    if not has_timeline:
        return sparh.simulate(**options)
    # A timeline is always sampled, so only --method exact is left in, to be refused.
    if options.get("method") != "exact":
        options.pop("method", None)
    refuse_others(options, TimelineRequest, "cannot be combined with --timeline.")
    return sparh.timeline(**options)


@sparh.command()
@shows_tables
@common.db
@options_of(CalibrateRequest)
@click.option("--save", type=common.OUTPUT, help="Write the calibrated profile (.toml).")
@click.option(
    "--propose",
    type=common.OUTPUT,
    help="If the crosswalk matches no column, write rules for the store's own (.toml).",
)
@common.plot
def calibrate(db: Path, save: Path | None, propose: Path | None, **options: Any) -> Result:
    """Estimate nominal HEPs and multipliers from the store.

    Use --table to get one of the further tables "coverage", "diagnostics", "spreads", "check",
    "validation" and "proposals".

    \b
    Example: hurex sparh calibrate --save plant.toml --plot multipliers.png
    """
    with opened(db) as store:
        result = store.calibrate(**options)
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

    A crosswalk is a set of rules that turn recorded attributes into SPAR-H levels.

    \b
    Example: hurex sparh crosswalk my-rules.toml
    """
    from hurex.files import refuse_existing, write_text
    from hurex.sparh.crosswalk import shipped_crosswalk

    refuse_existing(file)
    write_text(file, shipped_crosswalk(taxonomy))
    say(f"Wrote {file}")
