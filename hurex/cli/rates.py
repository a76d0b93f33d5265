"""Commands on how often steps fail, how long they take, and what follows an error.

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
from hurex.cli.output_options import WithPage, shows_result, shows_tables
from hurex.cli.parameters import options_of
from hurex.requests.data import ActsRequest, DebriefRequest
from hurex.requests.rates import (
    DependenceRequest,
    HepRequest,
    RecoveryRequest,
    TimingRequest,
    TrendRequest,
    UpdateRequest,
)
from hurex.result import Result


@click.command()
@shows_tables
@common.db
@options_of(HepRequest)
@common.plot
@click.option(
    "--funnel", type=common.OUTPUT, help="With --by crew or the like, draw a funnel plot."
)
@common.export
def hep(db: Path, funnel: Path | None, **options: Any) -> Result:
    """Human error probabilities, with intervals.

    With --by crew or another identifier, --table gives two further tables: "differences", which
    tests whether the groups differ, and "groups", which has each group's observed and expected
    errors.

    \b
    Example: hurex hep --task "Directing manipulation" --by crew
    """
    with opened(db) as store:
        result = store.hep(**options)
    if funnel:
        result.funnel(funnel)
        common.say(f"Wrote {funnel}")
    return result


@click.command()
@shows_result
@common.db
@options_of(ActsRequest)
def acts(db: Path, **options: Any) -> Result:
    """List the unsafe acts behind a figure, with file and row.

    \b
    Example: hurex acts --task Diagnosing --mode EOC
    """
    with opened(db) as store:
        return store.acts(**options)


@click.command(cls=WithPage)
@options_of(DebriefRequest)
@shows_tables
@common.db
@common.plot
def debrief(db: Path, **options: Any) -> Result:
    """One run's errors and times, beside other crews'.

    With an --output that ends in .html, the debrief is a page to print. Use --table run to get the
    facts about the run, such as its scenario and crew.

    \b
    Example: hurex debrief R07 -o debrief.html
    """
    with opened(db) as store:
        return store.debrief(**options)


@click.command()
@shows_tables
@common.db
@options_of(UpdateRequest)
@common.plot
@common.export
def update(db: Path, **options: Any) -> Result:
    """Update generic HEPs with this plant's evidence.

    The generic HEPs are the priors, and the counts in your store are the evidence. If --generic
    names a file of priors, --map, --encoding and --decimal say how to read that file. If the
    generic data is counts, --table generic gives those counts and how far its plants differ.

    \b
    Example: hurex update --generic opera --export PLANT.MARD
    """
    with opened(db) as store:
        return store.update(**options)


@click.command()
@shows_tables
@common.db
@options_of(TrendRequest)
@common.plot
def trend(db: Path, **options: Any) -> Result:
    """How HEPs change with time.

    Use --table periods to get the HEP of each period.

    \b
    Example: hurex trend --pool --plot trend.png
    """
    with opened(db) as store:
        return store.trend(**options)


@click.command()
@shows_tables
@common.db
@options_of(TimingRequest)
@common.plot
def timing(db: Path, **options: Any) -> Result:
    """How long a step takes, and the chance of being late.

    Use --table to get one of the further tables "times" and "scenarios".

    \b
    Example: hurex timing --where step=4.2 --available 10min
    """
    with opened(db) as store:
        return store.timing(**options)


@click.command()
@shows_tables
@common.db
@options_of(RecoveryRequest)
@common.plot
def recovery(db: Path, **options: Any) -> Result:
    """How often an error is recovered, and how soon.

    Use --table times to get the chance that an error is still unrecovered after a given time.

    \b
    Example: hurex recovery --pool --within 10min --plot recovery.png
    """
    with opened(db) as store:
        return store.recovery(**options)


@click.command()
@shows_tables
@common.db
@options_of(DependenceRequest)
@common.plot
def dependence(db: Path, **options: Any) -> Result:
    """The chance of an error after an error, and its THERP level.

    It compares pairs of neighbouring steps. The filters apply to the later step of each pair.

    \b
    Example: hurex dependence --by gap --gap 2min
    """
    with opened(db) as store:
        return store.dependence(**options)
