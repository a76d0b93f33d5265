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
    have,
    limit_headers,
    number,
    sci,
)
from hurex.result import TableRow
from hurex.stats.trend import FALLS, RISES, TOO_LITTLE, UNCLEAR, TrendResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS, _MOST_SCENARIOS = 8, 8


def _label(result: TrendResult, row: TableRow) -> str:
    return f"{result.taxonomy.label(row.task_type)}, {row.error_mode}"


def _shown(result: TrendResult) -> pd.DataFrame:
    """Cells with too little are only counted, unless there are no others."""
    enough = result.table[result.table.verdict != TOO_LITTLE]
    return enough if len(enough) else result.table.nlargest(_MOST_PANELS, "errors").sort_index()


def _periods(result: TrendResult, row: TableRow) -> pd.DataFrame:
    table = result.tables["periods"]
    return table[(table.task_type == row.task_type) & (table.error_mode == row.error_mode)]


def _scenarios(result: TrendResult, row: TableRow) -> pd.DataFrame:
    """Periods by scenarios: the HEP in those that recur. Many would hide the plot."""
    table = result.by_scenario
    own = table[(table.task_type == row.task_type) & (table.error_mode == row.error_mode)]
    heps = own.pivot(index="period", columns="scenario", values="hep")
    heps = heps.loc[:, heps.count() > 1]
    return heps if 1 < heps.shape[1] <= _MOST_SCENARIOS else heps.iloc[:0, :0]


def lead(result: TrendResult) -> str:
    table, level = result.table, result.request.level
    tested = table[table.verdict.isin([RISES, FALLS, UNCLEAR])]
    changed = tested[tested.verdict != UNCLEAR]
    if tested.empty:
        return "The data cannot tell whether any HEP has changed."
    if changed.empty:
        enough = have(len(tested), len(table), "HEP")
        return f"No HEP shows a clear change. {enough} enough data to tell."
    named = "; ".join(f"{_label(result, r)} {r.verdict}" for r in changed.head(4).itertuples())
    if len(tested) == 1:
        return f"The HEP of {named}."
    return (
        f"{len(changed):,} of {len(tested):,} HEPs change, where chance alone gives "
        f"{len(tested) * (1 - level):.1f}: {named}{'; and more' if len(changed) > 4 else ''}."
    )


def blocks(result: TrendResult) -> Iterator[Block]:
    request, shown, limits = result.request, _shown(result), limit_headers(result.request.level)
    rows = [
        [
            _label(result, r),
            getattr(p, request.by),
            f"{p.errors:,}/{p.opportunities:,}",
            sci(p.errors / p.opportunities),
            sci(p.lower),
            sci(p.upper),
        ]
        for r in shown.itertuples()
        for p in _periods(result, r).itertuples()
    ]
    yield Grid(["Cell", request.by.capitalize(), ">E/N", ">HEP", *limits], rows, grouped=1)
    yield Heading(
        f"From {request.split} on, against before" if request.split else "Change in a year"
    )
    rows = [
        [_label(result, r), *map(number, (r.odds_ratio, r.lower, r.upper)), r.verdict]
        for r in shown.itertuples()
    ]
    yield Grid(["Cell", ">Odds ratio", *limits, ""], rows)
    reasons = result.table.reason[result.table.verdict == TOO_LITTLE]
    for reason, cells in reasons.value_counts().items():
        pool = " Try --pool." if "errors" in reason and not request.pool else ""
        yield Text(f"Too little to tell in {plural(cells, 'cell')}: {reason}.{pool}")
    if request.pool:
        yield Text("The odds ratio allows for the mix of task types; the pooled HEPs do not.")
    tested = int(result.table.verdict.isin([RISES, FALLS, UNCLEAR]).sum())
    if tested > 2 and shown.verdict.isin([RISES, FALLS]).any():
        yield Text(
            f"Of {tested} cells, chance alone gives a change in {tested * (1 - request.level):.1f}."
        )
    yield from map(Text, result.remarks)


def plot(result: TrendResult, figure: Figure) -> str:
    from hurex.output import figures

    shown, by = _shown(result).nlargest(_MOST_PANELS, "errors").sort_index(), result.request.by
    if shown.empty:
        return figures.nothing(figure.subplots(), "No cell has data.", "HEPs over time")
    names = ["before", "after"]
    if not result.request.split:
        seen = pd.PeriodIndex(
            result.tables["periods"][by].str.replace("-Q", "Q"), freq=by[0].upper()
        )
        names = [str(each).replace("Q", "-Q") for each in pd.period_range(seen.min(), seen.max())]
    figure.set_figheight(0.9 + 1.9 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    note = ""
    for axes, row in zip(panels, shown.itertuples(), strict=True):
        own = _periods(result, row)
        at, seen = own[by].map(names.index), own.errors > 0
        lines = _scenarios(result, row)
        values = np.append(own[["hep", "lower", "upper"]], lines)
        bottom, _ = figures.log_axis(axes, values, "y")
        for _, line in lines.items():
            line = line.dropna().rename(names.index).sort_index().clip(lower=bottom)
            axes.plot(line.index, line, color="0.6", linewidth=1, zorder=1)
            note = "; grey lines are single scenarios"
        axes.vlines(at, own["lower"].clip(lower=bottom), own["upper"], figures.BLUE, linewidth=1.2)
        axes.plot(at[seen], own.hep[seen], "o", color=figures.BLUE, markersize=5)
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
        f"With {100 * result.request.level:g}% intervals; a bar alone has no error{note}"
    )
    return (
        f"HEPs before and after {result.request.split}" if result.request.split else f"HEPs by {by}"
    )
