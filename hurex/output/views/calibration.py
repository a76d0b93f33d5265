from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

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
from hurex.sparh.calibration.api import CalibrationResult
from hurex.sparh.profile import NO_DATA, NOMINAL_HEP, OUT_OF_ORDER, TOO_LITTLE, UNRATED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKS = {"mostly prior": "p", TOO_LITTLE: "p", OUT_OF_ORDER: "o", "cannot be told": "c"}


def lead(result: CalibrationResult) -> str:
    table = result.table
    if "converged" in table and not table.converged.fillna(True).all():
        return checks.FAILED
    if result.mismatch:
        return result.mismatch.reason
    own = table[(table.psf != NOMINAL_HEP) & (table.opportunities > 0) & (table.note != "fixed")]
    own = own[own.published.notna() & own["lower"].notna()]
    apart = (own.published < own["lower"]) | (own.published > own["upper"])
    return (
        f"The data bears on {plural(len(own), 'multiplier')}. For {apart.sum():,}, the published "
        f"value lies outside the {100 * result.level:g}% interval."
    )


def _proposals(rules: pd.DataFrame) -> Iterator[Block]:
    yield Heading("Proposed rules for your columns")
    rows = [[r.attribute, r.when, r.psf or "?", r.level or "?"] for r in rules.itertuples()]
    yield Grid(["Column", "Values", "Factor", "Level"], rows, grouped=1)
    yield Text(
        "They are guessed from the names alone, and ? is for you to fill in. --propose FILE.toml "
        "writes them. Review that file, and pass it with --crosswalk."
    )


def blocks(result: CalibrationResult) -> Iterator[Block]:
    if result.mismatch and len(result.mismatch.rules):
        yield from _proposals(result.mismatch.rules)
    for name, table in result.table.groupby("worksheet", sort=False):
        nominal, levels = table.iloc[0], table[table.psf != NOMINAL_HEP]
        if not nominal.opportunities:
            yield Heading(f"{name.capitalize()}: no data, so all stays as published")
            continue
        yield Heading(
            f"{name.capitalize()}: {nominal.errors:,} errors in {nominal.opportunities:,}"
        )
        note = f" Note: {nominal.note}." if nominal.note else ""
        yield Text(
            f"Nominal HEP {sci(nominal.multiplier)} ({sci(nominal['lower'])} to "
            f"{sci(nominal['upper'])}); published {sci(nominal.published)}.{note}"
        )
        rows = [
            [
                r.psf,
                "(unrated)" if r.level == UNRATED else r.level,
                multiplier(r.published),
                *(
                    ["", "", ""]
                    if r.note == "fixed"
                    else [number(v, 2) for v in (r.multiplier, r.lower, r.upper)]
                ),
                "" if pd.isna(r.unconstrained) else number(r.unconstrained, 2),
                f"{r.errors:,}/{r.opportunities:,}",
                "".join(mark for text, mark in _MARKS.items() if text in r.note),
            ]
            for r in levels[levels.opportunities > 0].itertuples()
        ]
        headers = [
            "Factor",
            "Level",
            ">Publ.",
            ">Data",
            *limit_headers(result.level),
            ">Free",
            ">E/N",
            "",
        ]
        yield Grid(headers, rows, grouped=1)
        for r in levels[levels.note.str.contains("cannot")].itertuples():
            yield Text(f"{r.psf}={r.level}: {r.note}.")
        absent = levels[levels.note == NO_DATA]
        moved = (absent.multiplier / absent.published - 1).abs() > 0.05
        if names := [f"{r.psf}={r.level}" for r in absent[~moved].itertuples()]:
            yield Text(f"No data, so as published: {', '.join(names)}.")
        if names := [
            f"{r.psf}={r.level} {number(r.multiplier, 2)}" for r in absent[moved].itertuples()
        ]:
            yield Text(f"No data, and moved to keep the order: {', '.join(names)}.")
    yield Text(
        "A worse level never has a lower multiplier than a better one. Free is the estimate "
        "without that constraint. Marks: p mostly prior, o the free estimate is out of order, "
        "c confounded. Unrated counts as nominal.",
        apart=True,
    )
    yield from checks.blocks(result, result.level)


def plot(result: CalibrationResult, figure: Figure) -> str:
    from hurex.output import figures

    table = result.table[
        (result.table.psf != NOMINAL_HEP) & ~result.table.note.isin(["fixed", NO_DATA])
    ]
    axes, parts, headings = figure.subplots(), [], []
    if table.empty:
        return figures.nothing(axes, "No level other than nominal has data.", "SPAR-H multipliers")
    labels: list[str] = []
    for name, rows in table.groupby("worksheet", sort=False):
        headings.append(len(labels))
        parts.append(rows.assign(place=range(len(labels) + 1, len(labels) + 1 + len(rows))))
        labels += [
            name.capitalize(),
            *(f"{r.psf}: {r.level} ({r.errors:,}/{r.opportunities:,})" for r in rows.itertuples()),
        ]
    rows = pd.concat(parts)
    figures.rows_axes(axes, labels, headings)
    figure.set_figheight(figures.height_for(len(labels)))
    figures.ratio_axis(axes, rows[["published", "lower", "upper", "unconstrained"]])
    axes.plot(rows.published, rows.place, "s", color=figures.RED, mfc="white", label="Published")
    name = f"Calibrated, {100 * result.level:g}% interval"
    figures.intervals(axes, rows, "multiplier", figures.BLUE, "o", name)
    axes.plot(rows.unconstrained, rows.place, "x", color=figures.GREY, label="Unconstrained")
    axes.set_xlabel("Multiplier (errors/opportunities in brackets)")
    figures.legend(figure)
    return sampled_title("SPAR-H multipliers", table.converged.all())
