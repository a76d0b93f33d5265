"""The tables and the plot of HEPs over time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hurex.messages import Message
from hurex.output.blocks import (
    Block,
    Grid,
    Heading,
    Text,
    have,
    limit_headers,
    number,
    sci,
)
from hurex.result import TableRow
from hurex.stats.trend import (
    FALLS,
    RISES,
    TOO_FEW_DATES,
    TOO_FEW_ERRORS,
    TOO_LITTLE,
    UNCLEAR,
    TrendResult,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS, _MOST_SCENARIOS = 8, 8


def _label(result: TrendResult, row: TableRow) -> str:
    return f"{result.taxonomy.label(row.task_type)}, {row.error_mode}"


def _cells_to_show(result: TrendResult) -> pd.DataFrame:
    """The cells with enough data, or else those with the most errors."""
    enough = result.table[result.table.verdict != TOO_LITTLE]
    return enough if len(enough) else result.table.nlargest(_MOST_PANELS, "errors").sort_index()


def _periods(result: TrendResult, row: TableRow) -> pd.DataFrame:
    """One cell's rows of the table `periods`."""
    table = result.tables["periods"]
    return table[(table.task_type == row.task_type) & (table.error_mode == row.error_mode)]


def _scenarios(result: TrendResult, row: TableRow) -> pd.DataFrame:
    """One cell's HEPs as periods by scenarios, for those that recur.

    Empty if they would hide the plot.
    """
    table = result.by_scenario
    of_cell = table[(table.task_type == row.task_type) & (table.error_mode == row.error_mode)]
    heps = of_cell.pivot(index="period", columns="scenario", values="hep")
    heps = heps.loc[:, heps.count() > 1]
    return heps if 1 < heps.shape[1] <= _MOST_SCENARIOS else heps.iloc[:0, :0]


def lead(result: TrendResult) -> str:
    """A sentence on the HEPs that change."""
    table, level = result.table, result.request.level
    tested = table[table.verdict.isin([RISES, FALLS, UNCLEAR])]
    changed = tested[tested.verdict != UNCLEAR]
    if tested.empty:
        return "The data cannot tell whether any HEP has changed."
    if changed.empty:
        enough = have(len(tested), len(table), "HEP")
        return f"No HEP shows a clear change. {enough} enough data to tell."
    named = "; ".join(
        f"{_label(result, cell)} {cell.verdict}" for cell in changed.head(4).itertuples()
    )
    if len(tested) == 1:
        return f"The HEP of {named}."
    return (
        f"{len(changed):,} of {len(tested):,} HEPs change, where chance alone gives "
        f"{len(tested) * (1 - level):.1f}: {named}{'; and more' if len(changed) > 4 else ''}."
    )


def blocks(result: TrendResult) -> Iterator[Block]:
    """The HEPs by period, and each cell's odds ratio."""
    request, shown, limits = (
        result.request,
        _cells_to_show(result),
        limit_headers(result.request.level),
    )
    rows = [
        [
            _label(result, cell),
            getattr(period, result.period_column),
            f"{period.errors:,}/{period.opportunities:,}",
            sci(period.errors / period.opportunities),
            sci(period.lower),
            sci(period.upper),
        ]
        for cell in shown.itertuples()
        for period in _periods(result, cell).itertuples()
    ]
    yield Grid(
        ["Cell", result.period_column.capitalize(), ">E/N", ">HEP", *limits], rows, grouped=1
    )
    yield Heading(
        f"From {request.split} on, against before" if request.split else "Change in a year"
    )
    rows = [
        [
            _label(result, cell),
            *map(number, (cell.odds_ratio, cell.lower, cell.upper)),
            cell.verdict,
        ]
        for cell in shown.itertuples()
    ]
    yield Grid(["Cell", ">Odds ratio", *limits, ""], rows)
    reasons = result.table.reason[result.table.verdict == TOO_LITTLE]
    for reason, cells in reasons.value_counts().items():
        text = Message(
            "Too little to tell in {cells:plural:cell}: {reason}.", cells=cells, reason=reason
        )
        if reason.startswith(TOO_FEW_ERRORS) and not request.pool:
            text += Message(" Try {option.pool}.")
        elif reason.startswith(TOO_FEW_DATES):
            text += Message(" {option.split} compares two.")
        yield Text(text)
    if request.pool:
        yield Text("The odds ratio allows for the mix of task types; the pooled HEPs do not.")
    tested = int(result.table.verdict.isin([RISES, FALLS, UNCLEAR]).sum())
    if tested > 2 and shown.verdict.isin([RISES, FALLS]).any():
        yield Text(
            f"Of {tested} cells, chance alone gives a change in {tested * (1 - request.level):.1f}."
        )


def plot(result: TrendResult, figure: Figure) -> str:
    """Draws each cell's HEP by period, in a panel of its own, and returns the title."""
    from hurex.output import figures

    shown, by = (
        _cells_to_show(result).nlargest(_MOST_PANELS, "errors").sort_index(),
        result.period_column,
    )
    if shown.empty:
        return figures.nothing(figure.subplots(), "No cell has data.", "HEPs over time")
    names = ["before", "after"]
    if not result.request.split:
        observed = pd.PeriodIndex(
            result.tables["periods"][by].str.replace("-Q", "Q"), freq=by[0].upper()
        )
        names = [
            str(each).replace("Q", "-Q") for each in pd.period_range(observed.min(), observed.max())
        ]
    figure.set_figheight(0.9 + 1.9 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    key_to_lines = ""
    for axes, row in zip(panels, shown.itertuples(), strict=True):
        periods = _periods(result, row)
        x, has_errors = periods[by].map(names.index), periods.errors > 0
        lines = _scenarios(result, row)
        values = np.append(periods[["hep", "lower", "upper"]], lines)
        bottom, _ = figures.log_axis(axes, values, "y")
        for _, line in lines.items():
            line = line.dropna().rename(names.index).sort_index().clip(lower=bottom)
            axes.plot(line.index, line, color="0.6", linewidth=1, zorder=1)
            key_to_lines = "; grey lines are single scenarios"
        axes.vlines(
            x, periods["lower"].clip(lower=bottom), periods["upper"], figures.BLUE, linewidth=1.2
        )
        axes.plot(x[has_errors], periods.hep[has_errors], "o", color=figures.BLUE, markersize=5)
        change = row.verdict
        if pd.notna(row.odds_ratio):
            change += (
                f", odds ×{number(row.odds_ratio)} ({number(row.lower)} to {number(row.upper)})"
            )
        axes.set(title=f"{figures.label(_label(result, row), 44)}: {change}", ylabel="HEP")
    step = len(names) // 10 + 1
    panels[-1].set_xticks(range(0, len(names), step), names[::step])
    panels[-1].set_xlim(-0.5, len(names) - 0.5)
    panels[-1].set_xlabel(
        f"With {100 * result.request.level:g}% intervals; a bar alone has no error{key_to_lines}"
    )
    return (
        f"HEPs before and after {result.request.split}" if result.request.split else f"HEPs by {by}"
    )
