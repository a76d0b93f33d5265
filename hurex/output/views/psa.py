"""The layout and the plots of `hurex psa`.

A total is the frequency or probability of one of the PSA's outcomes, such as core damage, and
`result.subject` names the chosen outcome. In the table `totals`, `total` is computed from the cut
sets at the model's own values, and `stated` is what the PSA's own tool gave. `after` includes the
changes: new HEPs, dependence, and a floor on joint HEPs. `result.table` ranks the human events. If
no outcome was chosen, `result.combinations` is None and that table lists the outcomes. A
combination is a set of human failures in one cut set. In a `Grid`, a header that starts with ">"
marks a column of numbers.
"""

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
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COMBINATIONS, _MOST_PLOTTED = 15, 30


def _is_requantified(result: PsaResult) -> bool:
    """Whether there are new HEPs, or anything else that moves the total."""
    totals = result.tables["totals"]
    moved = ~np.isclose(totals.after, totals.total, rtol=1e-12, atol=0)
    return bool(result.new_events) or bool(moved.any())


def _total_after(row: TableRow) -> str:
    """A row's total after the changes, with "at least" if it is known to be a lower bound."""
    return f"{'at least ' if row.at_least else ''}{sci(row.after, 4)}"


def _change_in_words(result: PsaResult) -> str:
    """A sentence on the changes that apply, the total after them, and its ratio to the model's.

    Row 0 of `totals` has the total of all chosen outcomes. `at_least` marks a lower bound.
    """
    row = next(result.tables["totals"].itertuples())
    combinations = result.require_combinations()
    causes = {
        "the new HEPs": result.new_events,
        "dependence": combinations.has_dependence,
        "the floor": combinations.floor,
    }
    *others, last = [name for name, applies in causes.items() if applies] or ["your answers"]
    sentence = f"With {', '.join(others)}{' and ' if others else ''}{last}, it is "
    has_interval = pd.notna(row.lower)
    if not has_interval:
        sentence += _total_after(row)
    else:
        sentence += "at least " if row.at_least else ""
        sentence += with_limits(row.after, row, result.level, lambda value: sci(value, 3))
    return (
        f"{sentence}, or {number(row.after / row.total)} times that."
        if row.total
        else f"{sentence}."
    )


def total(result: PsaResult) -> str:
    """The total in a sentence, and in a second what any changes make of it."""
    row = next(result.tables["totals"].itertuples())
    sentence = f"{result.subject} has a {row.unit} of {sci(row.total, 4)}."
    if abs(row.total - row.stated) > NOTICEABLE * row.stated:
        sentence = (
            f"{sentence.removesuffix('.')} by these cut sets, but the model's tool states "
            f"{sci(row.stated, 4)}."
        )
    return f"{sentence} {_change_in_words(result)}" if _is_requantified(result) else sentence


def lead(result: PsaResult) -> str:
    """The answer in a few sentences: the total, and how much of it is owed to human failures."""
    if not result.combinations:
        kind = result.table.kind[0]
        return f"The model has {plural(len(result.table), kind)}. Choose one to rank its events."
    sentences = [total(result)]
    if result.table.empty:
        return " ".join([*sentences, "No human event is in its cut sets."])
    if result.human_share > 0:
        sentences.append(
            f"{'After that' if _is_requantified(result) else 'In the model'}, "
            f"{percent(result.human_share)} of it has a human failure, and "
            f"{percent(result.combined_share)} two or more. {result.table.event[0]} matters most."
        )
    return " ".join(sentences)


def _totals_grid(result: PsaResult, table: pd.DataFrame) -> Grid:
    """A row for each outcome in `table`, with its total.

    The PSA tool's own totals are added if any differs noticeably, and the totals after the changes
    if there are changes.
    """
    headers = [table.kind.iloc[0].capitalize(), ">Cut sets", ">Total", "Unit"]
    rows = [[r.name, count(r.cut_sets), sci(r.total, 4), r.unit] for r in table.itertuples()]
    if ((table.total - table.stated).abs() > NOTICEABLE * table.stated).any():
        headers.append(">Its tool's")
        rows = [[*row, sci(stated, 4)] for row, stated in zip(rows, table.stated, strict=True)]
    if _is_requantified(result):
        headers.append(">After")
        rows = [[*row, _total_after(r)] for row, r in zip(rows, table.itertuples(), strict=True)]
    return Grid(headers, rows)


def _new_heps(result: PsaResult) -> Iterator[Block]:
    """The table of new HEPs, with what each does to the total.

    `total_alone` is the total with only that HEP changed, and `part` is that HEP's contribution to
    the change from all of them together.
    """
    table = result.tables["changes"]
    rows = [
        [
            r.event,
            ("*" if r.hep_is_conditional else "") + sci(r.hep, 3),
            sci(r.new_hep, 3),
            r.basis,
            sci(r.total_alone, 4),
            f"{r.part:+.2E}",
        ]
        for r in table.itertuples()
    ]
    yield Heading("New HEPs")
    yield Grid(
        ["Event", ">Model", ">New", "Basis", ">Total with only this change", ">Contribution"], rows
    )
    if table.hep_is_conditional.any():
        yield Text(
            "* The model's value is conditional on an earlier failure, and the new HEP is "
            "independent. So the two cannot be compared as they stand."
        )
    yield Text("The contributions add up to what these HEPs change.")
    if any(event.distribution for event in result.new_events.values()):
        yield Text("The total's interval holds the uncertainty of these HEPs alone.")
    if result.require_combinations().has_dependence or result.require_combinations().floor:
        yield Text(
            "The new HEPs are before dependence. Each total has the dependence and the floor in "
            "it; the contributions do not add those."
        )


def _importances(result: PsaResult) -> Iterator[Block]:
    """The table of the human events' importances, before and after any changes."""
    table = result.table
    if _is_requantified(result):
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
    """The table of the combinations that would give the highest totals if completely dependent.

    A combination's `share` is the part of the total that its cut sets give.
    """
    table = result.tables["combinations"]
    headers = ["Events", ">Joint HEP", ">Share", ">If dependent"]
    shown = table.head(_MOST_COMBINATIONS)
    rows = [
        [r.events, sci(r.joint_hep), percent(r.share), sci(r.total_if_dependent, 3)]
        for r in shown.itertuples()
    ]
    if _is_requantified(result):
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
    """The totals, the new HEPs, the events' importances and their combinations.

    If the model has SPAR-H worksheets, a last line counts those whose stated HEP hurex reproduces.
    """
    yield Text(lead(result))
    totals = result.tables["totals"]
    if not result.combinations:
        yield _totals_grid(result, result.table)
        yield Text("They may overlap, so they are not added up.")
        if others := totals.kind[totals.kind != result.table.kind[0]].value_counts().to_dict():
            named = " and ".join(plural(size, kind) for kind, size in others.items())
            yield Text(f"The table totals also has {named}.")
    else:
        if len(totals) > 1:
            yield _totals_grid(result, totals)
        if result.new_events:
            yield from _new_heps(result)
        if len(result.table):
            yield from _importances(result)
        if len(result.tables["combinations"]):
            yield from _combinations(result)
    if len(sheets := result.tables["worksheets"]):
        reproduced = f"{sheets.reproduces.sum()} of {plural(len(sheets), 'SPAR-H worksheet')}"
        yield Text(f"{reproduced} reproduce.", apart=True)


def _plot_totals(totals: pd.DataFrame, figure: Figure) -> str:
    """Draws the largest totals of a model in which no outcome was chosen."""
    from hurex.output import figures

    axes, shown = figure.subplots(), totals.nlargest(_MOST_PLOTTED, "total")
    positions = figures.rows_axes(axes, list(shown.name))
    figure.set_figheight(figures.height_for(len(shown)))
    least, _ = figures.log_axis(axes, shown.total, probability=shown.total.max() <= 1)
    axes.plot(shown.total.clip(least), positions, "o", color=figures.BLUE, ms=5)
    axes.set_xlabel(" or ".join(shown.unit.unique()).capitalize())
    return "The largest totals" if len(shown) < len(totals) else "Totals"


def plot(result: PsaResult, figure: Figure) -> str:
    """Draws each event's two importances against their thresholds, and returns the title.

    They are Fussell-Vesely and risk achievement worth (RAW). A value below its log axis is drawn at
    the left edge.
    """
    from hurex.output import figures

    if not result.combinations:
        return _plot_totals(result.table, figure)
    # If there are too many events, the significant ones are kept. They stay in their order.
    table = result.table.sort_values("significant_after", ascending=False, kind="stable")
    table = table.head(_MOST_PLOTTED).sort_index()
    fv_axes, raw_axes = figure.subplots(1, 2, sharey=True)
    positions = figures.rows_axes(fv_axes, list(table.event))
    raw_axes.tick_params(axis="y", length=0)
    raw_axes.spines["left"].set_visible(False)
    figure.set_figheight(figures.height_for(len(table)))
    fussell_vesely, raw = table.fussell_vesely_after, table.raw_after
    left, _ = figures.log_axis(fv_axes, [*fussell_vesely.clip(1e-6), FUSSELL_VESELY])
    _draw_importance(
        fv_axes, fussell_vesely.clip(left), positions, FUSSELL_VESELY, "Fussell-Vesely"
    )
    left, _ = figures.log_axis(raw_axes, [*raw.clip(1e-6), RAW], probability=False)
    # RAW is seldom under 1, so its axis starts just below that, and not a whole decade lower.
    left = min(0.9, np.nanmin([*raw, 1]).clip(left))
    raw_axes.set_xlim(left=left)
    _draw_importance(raw_axes, raw.clip(left), positions, RAW, "Risk achievement worth")
    figures.legend(figure)
    cut = f", {len(table)} of {len(result.table)}" if len(table) < len(result.table) else ""
    when = ", after the changes" if _is_requantified(result) else ""
    return f"Human events in {result.subject}{when}{cut}"


def _draw_importance(
    axes: Axes, values: pd.Series, positions: np.ndarray, threshold: float, name: str
) -> None:
    """Draws the events' values of the importance measure `name`, in red if over its threshold.

    `positions` are the events' rows on the y axis.
    """
    from hurex.output import figures

    over = (values > threshold).to_numpy()
    axes.axvline(threshold, color=figures.GREY, linestyle="--", lw=0.9, label="Threshold")
    for which, colour, marker, label in (
        (over, figures.RED, "s", "Over it"),
        (~over, figures.BLUE, "o", "Under it"),
    ):
        axes.plot(values[which], positions[which], marker, color=colour, ms=5, label=label)
    axes.set_xlabel(f"{name}, with its threshold of {threshold:g}")
    axes.yaxis.grid(True)
