from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hurex.names import plural
from hurex.output.blocks import (
    Block,
    Grid,
    Heading,
    Text,
    count,
    number,
    percent,
    sci,
    with_limits,
)
from hurex.psa.importance import FUSSELL_VESELY, RAW
from hurex.psa.notices import NOTICEABLE
from hurex.psa.result import PsaResult
from hurex.result import TableRow

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COMBINATIONS, _MOST_PLOTTED = 15, 30


def _changed(result: PsaResult) -> bool:
    totals = result.tables["totals"]
    moved = ~np.isclose(totals.after, totals.total, rtol=1e-12, atol=0)
    return bool(result.new_events) or bool(moved.any())


def _after(row: TableRow) -> str:
    return f"{'at least ' if row.at_least else ''}{sci(row.after, 4)}"


def _change(result: PsaResult) -> str:
    row = next(result.tables["totals"].itertuples())
    found = result.chosen()
    causes = {
        "the new HEPs": result.new_events,
        "dependence": found.has_dependence,
        "the floor": found.floor,
    }
    *others, last = [name for name, given in causes.items() if given] or ["your answers"]
    said = f"With {', '.join(others)}{' and ' if others else ''}{last}, it is "
    if pd.isna(row.lower):
        said += _after(row)
    else:
        said += "at least " if row.at_least else ""
        said += with_limits(row.after, row, result.level, lambda value: sci(value, 3))
    return f"{said}, or {number(row.after / row.total)} times that." if row.total else f"{said}."


def total(result: PsaResult) -> str:
    row = next(result.tables["totals"].itertuples())
    said = f"{result.subject} has a {row.unit} of {sci(row.total, 4)}."
    if abs(row.total - row.stated) > NOTICEABLE * row.stated:
        said = f"{said[:-1]} by these cut sets, but the model's tool states {sci(row.stated, 4)}."
    return f"{said} {_change(result)}" if _changed(result) else said


def lead(result: PsaResult) -> str:
    if not result.combinations:
        kind = result.table.kind[0]
        return f"The model has {plural(len(result.table), kind)}. Choose one to rank its events."
    said = [total(result)]
    if result.table.empty:
        return " ".join([*said, "No human event is in its cut sets."])
    if result.human_share > 0:
        said.append(
            f"{'After that' if _changed(result) else 'In the model'}, "
            f"{percent(result.human_share)} of it has a human failure, and "
            f"{percent(result.combined_share)} two or more. {result.table.event[0]} matters most."
        )
    return " ".join(said)


def _totals(result: PsaResult, table: pd.DataFrame) -> Grid:
    headers = [table.kind.iloc[0].capitalize(), ">Cut sets", ">Total", "Unit"]
    rows = [[r.name, count(r.cut_sets), sci(r.total, 4), r.unit] for r in table.itertuples()]
    if ((table.total - table.stated).abs() > NOTICEABLE * table.stated).any():
        headers.append(">Its tool's")
        rows = [[*row, sci(stated, 4)] for row, stated in zip(rows, table.stated, strict=True)]
    if _changed(result):
        headers.append(">After")
        rows = [[*row, _after(r)] for row, r in zip(rows, table.itertuples(), strict=True)]
    return Grid(headers, rows)


def _changes(result: PsaResult) -> Iterator[Block]:
    """The table of new HEPs, with what each does to the total."""
    conditional = [result.model.names[code] for code in result.chosen().changes.made_independent]
    rows = [
        [
            r.event,
            ("*" if r.event in conditional else "") + sci(r.hep, 3),
            sci(r.new_hep, 3),
            r.basis,
            sci(r.total_alone, 4),
            f"{r.part:+.2E}",
        ]
        for r in result.tables["changes"].itertuples()
    ]
    yield Heading("New HEPs")
    yield Grid(
        ["Event", ">Model", ">New", "Basis", ">Total with only this change", ">Contribution"], rows
    )
    if conditional:
        yield Text(
            "* The model's value is conditional on an earlier failure, and the new HEP is "
            "independent. So the two cannot be compared as they stand."
        )
    yield Text("The contributions add up to what these HEPs change.")
    if any(event.distribution for event in result.new_events.values()):
        yield Text("The total's interval holds the uncertainty of these HEPs alone.")
    if result.chosen().has_dependence or result.chosen().floor:
        yield Text(
            "The new HEPs are before dependence. Each total has the dependence and the floor in "
            "it; the contributions do not add those."
        )


def _events(result: PsaResult) -> Iterator[Block]:
    table = result.table
    if _changed(result):
        rows = [
            [
                r.event,
                sci(r.hep_after),
                *map(number, (r.fussell_vesely_after, r.raw_after, r.fussell_vesely, r.raw)),
                "yes" if r.significant_after else "",
            ]
            for r in table.itertuples()
        ]
        yield Heading("Human events, after the changes")
        yield Grid(["Event", ">HEP", ">FV", ">RAW", ">FV was", ">RAW was", "Significant"], rows)
    else:
        rows = [
            [
                r.event,
                sci(r.hep),
                *map(number, (r.fussell_vesely, r.raw)),
                count(r.cut_sets),
                "yes" if r.significant else "",
            ]
            for r in table.itertuples()
        ]
        yield Heading("Human events, at the model's own values")
        yield Grid(["Event", ">HEP", ">FV", ">RAW", ">Cut sets", "Significant"], rows)
    yield Text(
        "FV is Fussell-Vesely: the share of the total that goes if the event never fails. RAW is "
        "risk achievement worth: what the total is multiplied by if it always does. An event is "
        f"significant if FV is over {FUSSELL_VESELY:g} or RAW over {RAW:g}."
    )


def _combinations(result: PsaResult) -> Iterator[Block]:
    table = result.tables["combinations"]
    headers = ["Events", ">Joint HEP", ">Share", ">If dependent"]
    shown = table.head(_MOST_COMBINATIONS)
    rows = [
        [r.events, sci(r.joint_hep), percent(r.share), sci(r.total_if_dependent, 3)]
        for r in shown.itertuples()
    ]
    if _changed(result):
        headers.append(">Joint now")
        rows = [[*row, sci(joint)] for row, joint in zip(rows, shown.joint_after, strict=True)]
    yield Heading("Combinations in one cut set, by the total that complete dependence would give")
    yield Grid(headers, rows)
    if len(table) > len(shown):
        yield Text(
            f"These are the first {len(shown)} of {len(table):,}; the table combinations has all."
        )
    worst = sci(result.all_dependent, 4)
    yield Text(f"If all were completely dependent, the model's own values would give {worst}.")


def blocks(result: PsaResult) -> Iterator[Block]:
    yield Text(lead(result))
    totals = result.tables["totals"]
    if not result.combinations:
        yield _totals(result, result.table)
        yield Text("They may overlap, so they are not added up.")
        if others := totals.kind[totals.kind != result.table.kind[0]].value_counts().to_dict():
            named = " and ".join(plural(size, kind) for kind, size in others.items())
            yield Text(f"The table totals also has {named}.")
    else:
        if len(totals) > 1:
            yield _totals(result, totals)
        if result.new_events:
            yield from _changes(result)
        if len(result.table):
            yield from _events(result)
        if len(result.tables["combinations"]):
            yield from _combinations(result)
    if len(sheets := result.tables["worksheets"]):
        reproduced = f"{sheets.reproduces.sum()} of {plural(len(sheets), 'SPAR-H worksheet')}"
        yield Text(f"{reproduced} reproduce.", apart=True)


def _plot_totals(totals: pd.DataFrame, figure: Figure) -> str:
    from hurex.output import figures

    axes, shown = figure.subplots(), totals.nlargest(_MOST_PLOTTED, "total")
    places = figures.rows_axes(axes, list(shown.name))
    figure.set_figheight(figures.height_for(len(shown)))
    least, _ = figures.log_axis(axes, shown.total, probability=shown.total.max() <= 1)
    axes.plot(shown.total.clip(least), places, "o", color=figures.BLUE, ms=5)
    axes.set_xlabel(" or ".join(shown.unit.unique()).capitalize())
    return "The largest totals" if len(shown) < len(totals) else "Totals"


def plot(result: PsaResult, figure: Figure) -> str:
    from hurex.output import figures

    if not result.combinations:
        return _plot_totals(result.table, figure)
    table = result.table.sort_values("significant_after", ascending=False, kind="stable")
    table = table.head(_MOST_PLOTTED).sort_index()
    shares, worths = figure.subplots(1, 2, sharey=True)
    places = figures.rows_axes(shares, list(table.event))
    worths.tick_params(axis="y", length=0)
    worths.spines["left"].set_visible(False)
    figure.set_figheight(figures.height_for(len(table)))
    for axes, values, threshold, name in (
        (shares, table.fussell_vesely_after, FUSSELL_VESELY, "Fussell-Vesely"),
        (worths, table.raw_after, RAW, "Risk achievement worth"),
    ):
        least, _ = figures.log_axis(
            axes, [*values.clip(1e-6), threshold], probability=axes is shares
        )
        if axes is worths:
            axes.set_xlim(left=(least := min(0.9, np.nanmin([*values, 1]).clip(least))))
        over = (values > threshold).to_numpy()
        axes.axvline(threshold, color=figures.GREY, linestyle="--", lw=0.9, label="Threshold")
        for own, colour, marker, label in (
            (over, figures.RED, "s", "Over it"),
            (~over, figures.BLUE, "o", "Under it"),
        ):
            axes.plot(values.clip(least)[own], places[own], marker, color=colour, ms=5, label=label)
        axes.set_xlabel(f"{name}, with its threshold of {threshold:g}")
        axes.yaxis.grid(True)
    figures.legend(figure)
    cut = f", {len(table)} of {len(result.table)}" if len(table) < len(result.table) else ""
    return (
        f"Human events in {result.subject}{', after the changes' if _changed(result) else ''}{cut}"
    )
