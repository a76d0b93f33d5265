"""The tables and the plot of HEPs over time.

`result.table` has a row for each cell, which is a task type with an error mode. Its odds ratio is
for one year or, if `request.split` gives a date, for after that date against before. Its `verdict`
is that the HEP rises, falls or shows no clear change, or that there is too little data, for the
`reason` given. The table `periods` has each cell's HEP in each period. `result.period_column` names
the column of those periods, such as "year". In a `Grid`, a header that starts with ">" marks a
column of numbers.
"""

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
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS, _MOST_SCENARIOS = 8, 8


def _label(result: TrendResult, row: TableRow) -> str:
    """The name of a row's cell: its task type and error mode."""
    return f"{result.taxonomy.label(row.task_type)}, {row.error_mode}"


def _cells_to_show(result: TrendResult) -> pd.DataFrame:
    """The cells with enough data, or else those with the most errors."""
    enough = result.table[result.table.verdict != TOO_LITTLE]
    return enough if len(enough) else result.table.nlargest(_MOST_PANELS, "errors").sort_index()


def _periods(result: TrendResult, row: TableRow) -> pd.DataFrame:
    """The rows of the table `periods` that belong to the cell of `row`."""
    table = result.tables["periods"]
    return table[(table.task_type == row.task_type) & (table.error_mode == row.error_mode)]


def _scenarios(result: TrendResult, row: TableRow) -> pd.DataFrame:
    """The HEPs of the cell of `row`, with a row for each period and a column for each scenario.

    Only scenarios that were run in several periods are kept. The result is empty if there is just
    one, or so many that their lines would hide the plot.
    """
    table = result.by_scenario
    of_cell = table[(table.task_type == row.task_type) & (table.error_mode == row.error_mode)]
    heps = of_cell.pivot(index="period", columns="scenario", values="hep")
    heps = heps.loc[:, heps.count() > 1]
    return heps if 1 < heps.shape[1] <= _MOST_SCENARIOS else heps.iloc[:0, :0]


def lead(result: TrendResult) -> str:
    """A sentence on the HEPs that change.

    With several tests, it adds how many would show a change by chance alone: tests × (1 - level),
    where `level` is the intervals' confidence level.
    """
    table, level = result.table, result.request.level
    tested = table[table.verdict.isin([RISES, FALLS, UNCLEAR])]
    changed = tested[tested.verdict != UNCLEAR]
    if tested.empty:
        return "The data cannot tell whether any HEP has changed."
    if changed.empty:
        some_have = have(len(tested), of=len(table), noun="HEP")  # such as "2 of 5 HEPs have"
        return f"No HEP shows a clear change. {some_have} enough data to tell."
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
    """The HEPs by period, each cell's odds ratio, and remarks on those."""
    request, shown = result.request, _cells_to_show(result)
    limits = limit_headers(request.level)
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
    yield from _remarks(result, shown)


def _remarks(result: TrendResult, shown: pd.DataFrame) -> Iterator[Text]:
    """Why some cells cannot be tested, and cautions on pooling and on making many tests.

    `shown` has the rows of the result's table that are displayed.
    """
    request = result.request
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

    shown = _cells_to_show(result).nlargest(_MOST_PANELS, "errors").sort_index()
    if shown.empty:
        return figures.nothing(figure.subplots(), "No cell has data.", "HEPs over time")
    names = _period_names(result)
    figure.set_figheight(0.9 + 1.9 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    key_to_lines = ""
    for axes, row in zip(panels, shown.itertuples(), strict=True):
        by_scenario = _scenarios(result, row)
        _draw_cell(axes, result, row, by_scenario, names)
        if len(by_scenario.columns):
            key_to_lines = "; grey lines are single scenarios"
    step = len(names) // 10 + 1
    panels[-1].set_xticks(range(0, len(names), step), names[::step])
    panels[-1].set_xlim(-0.5, len(names) - 0.5)
    panels[-1].set_xlabel(
        f"With {100 * result.request.level:g}% intervals; a bar alone has no error{key_to_lines}"
    )
    split = result.request.split
    return f"HEPs before and after {split}" if split else f"HEPs by {result.period_column}"


def _period_names(result: TrendResult) -> list[str]:
    """The names of all periods from the first to the last, including those with no data."""
    if result.request.split:
        return ["before", "after"]
    column = result.period_column
    frequency = column[0].upper()  # pandas' code, such as Y for "year"
    # hurex writes a quarter as 2024-Q1, and pandas as 2024Q1.
    names = result.tables["periods"][column].str.replace("-Q", "Q")
    observed = pd.PeriodIndex(names, freq=frequency)
    every_period = pd.period_range(observed.min(), observed.max())
    return [str(period).replace("Q", "-Q") for period in every_period]


def _draw_cell(
    axes: Axes, result: TrendResult, row: TableRow, by_scenario: pd.DataFrame, names: list[str]
) -> None:
    """Draws the HEP and interval of the cell of `row` in each period, and its verdict as a title.

    Each column of `by_scenario` holds a scenario's HEPs by period, and becomes a grey line. A
    period's x position is its index in `names`.
    """
    from hurex.output import figures

    periods = _periods(result, row)
    x, has_errors = periods[result.period_column].map(names.index), periods.errors > 0
    values = np.append(periods[["hep", "lower", "upper"]], by_scenario)
    bottom, _ = figures.log_axis(axes, values, which="y")
    for _, heps in by_scenario.items():
        line = heps.dropna().rename(names.index).sort_index().clip(lower=bottom)
        axes.plot(line.index, line, color="0.6", linewidth=1, zorder=1)
    axes.vlines(
        x, periods["lower"].clip(lower=bottom), periods["upper"], figures.BLUE, linewidth=1.2
    )
    axes.plot(x[has_errors], periods.hep[has_errors], "o", color=figures.BLUE, markersize=5)
    change = row.verdict
    if pd.notna(row.odds_ratio):
        change += f", odds ×{number(row.odds_ratio)} ({number(row.lower)} to {number(row.upper)})"
    axes.set(title=f"{figures.label(_label(result, row), most=44)}: {change}", ylabel="HEP")
