"""The layout and plot of a calibration.

A calibration estimates SPAR-H's multipliers from data. `result.table` has a row for each level of
each PSF on each worksheet (diagnosis or action). A worksheet's first row is its nominal HEP, which
is held in the column `multiplier` too. `published` is SPAR-H's own value, and `unconstrained` the
estimate when worse levels need not have higher multipliers. `note` says if a value was fixed, had
no data, or is doubtful. The crosswalk is the set of rules that turn recorded attributes into
levels, and `result.mismatch` is set if it matched no data. In a `Grid`, a header that starts with
">" marks a column of numbers, and the first `grouped` columns need not be repeated down the rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from hurex.messages import Message
from hurex.names import plural
from hurex.output.blocks import (
    Block,
    Grid,
    Heading,
    Text,
    limit_headers,
    number,
    sampled_title,
    sci,
)
from hurex.output.views import checks
from hurex.output.views.levels import multiplier
from hurex.result import TableRow
from hurex.sparh.calibration.api import CalibrationResult
from hurex.sparh.profile import (
    CONFOUNDED,
    FIXED,
    MOSTLY_PRIOR,
    NO_DATA,
    NOMINAL_HEP,
    OUT_OF_ORDER,
    TOO_LITTLE,
    UNRATED,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKS = {MOSTLY_PRIOR: "p", TOO_LITTLE: "p", OUT_OF_ORDER: "o", CONFOUNDED: "c"}


def lead(result: CalibrationResult) -> str:
    """How many multipliers the data bears on, and how many differ from the published values."""
    table = result.table
    if not table.converged.all():
        return checks.FAILED  # a sentence that the sampling failed
    if result.mismatch:
        return "Every multiplier stays as published."
    estimated = table[
        (table.psf != NOMINAL_HEP) & (table.opportunities > 0) & (table.note != FIXED)
    ]
    estimated = estimated[estimated.published.notna() & estimated["lower"].notna()]
    is_outside = (estimated.published < estimated["lower"]) | (
        estimated.published > estimated["upper"]
    )
    return (
        f"The data bears on {plural(len(estimated), 'multiplier')}. For {is_outside.sum():,}, the "
        f"published value lies outside the {100 * result.level:g}% interval."
    )


def _proposals(rules: pd.DataFrame) -> Iterator[Block]:
    """The rules that hurex proposes for the user's columns, if the crosswalk matched none."""
    yield Heading("Proposed rules for your columns")
    rows = [[r.attribute, r.when, r.psf or "?", r.level or "?"] for r in rules.itertuples()]
    yield Grid(["Column", "Values", "Factor", "Level"], rows, grouped=1)
    yield Text(
        Message(
            "They are guessed from the names alone, and ? is for you to fill in. {option.propose} "
            "writes them to a file. Review it, and pass it with {option.crosswalk}."
        )
    )


def _level_cells(row: TableRow) -> list[str]:
    """A PSF level's row of the table, with letters for its notes. A fixed level has no estimate."""
    figures = [number(value, 2) for value in (row.multiplier, row.lower, row.upper)]
    return [
        row.psf,
        "(unrated)" if row.level == UNRATED else row.level,
        multiplier(row.published),
        *(["", "", ""] if row.note == FIXED else figures),
        "" if pd.isna(row.unconstrained) else number(row.unconstrained, 2),
        f"{row.errors:,}/{row.opportunities:,}",
        "".join(mark for text, mark in _MARKS.items() if text in row.note),
    ]


def _worksheet(name: str, table: pd.DataFrame, interval_level: float) -> Iterator[Block]:
    """One worksheet's nominal HEP, a table of its levels with data, and a list of those without.

    `table` has the rows of the worksheet called `name`. A level with no data may still have been
    moved to keep the levels in order. It is listed as moved if it is over 5% off the published one.
    """
    nominal, levels = table.iloc[0], table[table.psf != NOMINAL_HEP]
    if not nominal.opportunities:
        yield Heading(f"{name.capitalize()}: no data, so all stays as published")
        return
    yield Heading(f"{name.capitalize()}: {nominal.errors:,} errors in {nominal.opportunities:,}")
    note = f" Note: {nominal.note}." if nominal.note else ""
    yield Text(
        f"Nominal HEP {sci(nominal.multiplier)} ({sci(nominal['lower'])} to "
        f"{sci(nominal['upper'])}); published {sci(nominal.published)}.{note}"
    )
    headers = [
        "Factor",
        "Level",
        ">Publ.",
        ">Data",
        *limit_headers(interval_level),
        ">Free",
        ">E/N",
        "",
    ]
    rows = [_level_cells(row) for row in levels[levels.opportunities > 0].itertuples()]
    yield Grid(headers, rows, grouped=1)
    for row in levels[levels.note.str.contains(CONFOUNDED)].itertuples():
        yield Text(f"{row.psf}={row.level}: {row.note}.")
    no_data = levels[levels.note == NO_DATA]
    is_moved = (no_data.multiplier / no_data.published - 1).abs() > 0.05
    unmoved = [f"{r.psf}={r.level}" for r in no_data[~is_moved].itertuples()]
    moved = [f"{r.psf}={r.level} {number(r.multiplier, 2)}" for r in no_data[is_moved].itertuples()]
    if unmoved:
        yield Text(f"No data, so as published: {', '.join(unmoved)}.")
    if moved:
        yield Text(f"No data, and moved to keep the order: {', '.join(moved)}.")


def blocks(result: CalibrationResult) -> Iterator[Block]:
    """Any proposed rules, each worksheet beside its published values, and the model's checks."""
    if result.mismatch and len(result.mismatch.rules):
        yield from _proposals(result.mismatch.rules)
    for name, table in result.table.groupby("worksheet", sort=False):
        yield from _worksheet(name, table, result.level)
    yield Text(
        "A worse level never has a lower multiplier than a better one. Free is the estimate "
        "without that constraint. Marks: p mostly prior, o the free estimate is out of order, "
        "c confounded. Unrated counts as nominal.",
        apart=True,
    )
    yield from checks.blocks(result, result.level)


def plot(result: CalibrationResult, figure: Figure) -> str:
    """Draws each calibrated multiplier and its interval beside the published. Returns the title."""
    from hurex.output import figures

    table = result.table[
        (result.table.psf != NOMINAL_HEP) & ~result.table.note.isin([FIXED, NO_DATA])
    ]
    axes, placed, heading_rows = figure.subplots(), [], []
    if table.empty:
        return figures.nothing(axes, "No level other than nominal has data.", "SPAR-H multipliers")
    # The y axis has a heading for each worksheet, and then its levels. `place` is a level's row.
    labels: list[str] = []
    for name, rows in table.groupby("worksheet", sort=False):
        heading_rows.append(len(labels))
        placed.append(rows.assign(place=range(len(labels) + 1, len(labels) + 1 + len(rows))))
        labels += [
            name.capitalize(),
            *(f"{r.psf}: {r.level} ({r.errors:,}/{r.opportunities:,})" for r in rows.itertuples()),
        ]
    rows = pd.concat(placed)
    figures.rows_axes(axes, labels, bold=heading_rows)
    figure.set_figheight(figures.height_for(len(labels)))
    figures.ratio_axis(axes, rows[["published", "lower", "upper", "unconstrained"]])
    axes.plot(rows.published, rows.place, "s", color=figures.RED, mfc="white", label="Published")
    name = f"Calibrated, {100 * result.level:g}% interval"
    figures.intervals(axes, rows, "multiplier", figures.BLUE, marker="o", name=name)
    axes.plot(rows.unconstrained, rows.place, "x", color=figures.GREY, label="Unconstrained")
    axes.set_xlabel("Multiplier (errors/opportunities in brackets)")
    figures.legend(figure)
    return sampled_title("SPAR-H multipliers", table.converged.all())
