"""The tables and the plot of recovery from errors.

`result.table` has a row for each task type, error mode and combination of the attributes in
`result.by`, and `result.overall` one row for all errors together. `POOLED` stands for all of a
column's values together. `p_fail` is the share not recovered, of the errors whose recovery is
known. `unknown` counts the others, and `p_fail_least` and `p_fail_most` are the share if all or
none of those were recovered. `result.curve` is the Kaplan-Meier curve of the seconds to recovery,
if times were recorded. In a `Grid`, a header that starts with ">" marks a column of numbers.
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
    chance,
    count,
    duration,
    limit_headers,
    with_limits,
)
from hurex.stats.hep_rows import POOLED
from hurex.stats.rates import figure_column
from hurex.stats.recovery import RecoveryResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 40


def _groups(result: RecoveryResult) -> list[str]:
    """The names in `result.by` that get a column of their own.

    The cognitive activity does not, since it is shown in place of the task type.
    """
    return [name for name in result.by if name != "cognitive_activity"]


def _figure_columns(result: RecoveryResult, table: pd.DataFrame) -> pd.DataFrame:
    """`table` without its grouping columns, and with its figures under their usual names.

    If the user groups by an attribute called "errors", the figure of that name is in "errors_".
    """
    groups = _groups(result)
    return table.drop(columns=groups).rename(columns={figure_column(n, groups): n for n in groups})


def _labels(result: RecoveryResult, table: pd.DataFrame) -> list[list[str]]:
    """The labels of each row of `table`: task type, error mode, and its value of each grouping.

    A row that pools the task types of one cognitive activity is named after that activity.
    """
    return [
        [
            row.cognitive_activity
            if row.task_type == POOLED and isinstance(row.cognitive_activity, str)
            else result.taxonomy.label(row.task_type),
            row.error_mode,
            *(level if isinstance(level, str) else POOLED for level in levels),
        ]
        for row, levels in zip(table.itertuples(), table[_groups(result)].to_numpy(), strict=True)
    ]


def lead(result: RecoveryResult) -> str:
    """A sentence on all the errors together."""
    (row,) = result.overall.itertuples()
    if not row.errors:
        return "No error matches, so there is nothing to recover from."
    if pd.isna(row.p_fail):
        return f"Recovery was not recorded for any of {plural(row.errors, 'error')}."
    text = (
        f"An error goes unrecovered with a chance of "
        f"{with_limits(row.p_fail, row, result.level, chance)}: "
        f"{row.unrecovered:,} of {row.recovered + row.unrecovered:,}."
    )
    if row.unknown:
        ends = f"{chance(row.p_fail_least)} to {chance(row.p_fail_most)}"
        text += f" Another {row.unknown:,} unknown could make it {ends}."
    return text


def _time_blocks(result: RecoveryResult) -> Iterator[Block]:
    """The chance that an error is not yet recovered at some times, and the median time.

    The table `times` starts with the rows for all errors together. Only those are shown, since
    single task types have few errors.
    """
    times = result.tables["times"]
    labels = _labels(result, times)
    rows = [
        [duration(r.within), count(r.still_watched), *map(chance, (r.p_not_yet, r.lower, r.upper))]
        for r, label in zip(_figure_columns(result, times).itertuples(), labels, strict=True)
        if label == labels[0]
    ]
    (overall,) = result.overall.itertuples()
    yield Heading(f"Time to recover, from {plural(overall.timed, 'error')}")
    if rows:
        headers = [">After", ">Still watched", ">Not yet recovered", *limit_headers(result.level)]
        yield Grid(headers, rows, ordered=True)
    if pd.notna(overall.median_time):
        yield Text(f"Half are recovered within {duration(overall.median_time)}.")
    yield Text("An unrecovered error counts for as long as its run went on (Kaplan-Meier).")


def blocks(result: RecoveryResult) -> Iterator[Block]:
    """Each cell's share of unrecovered errors, and the time to recover."""
    if result.table.empty:
        return
    table = _figure_columns(result, result.table)
    first_header = "Cognitive activity" if "cognitive_activity" in result.by else "Task type"
    headers = [first_header, "Mode", *_groups(result), ">Errors", ">Unrecovered", ">P(fail)"]
    headers += limit_headers(result.level)
    rows = [
        [*label, *map(count, (r.errors, r.unrecovered)), *map(chance, (r.p_fail, r.lower, r.upper))]
        for r, label in zip(table.itertuples(), _labels(result, result.table), strict=True)
    ]
    if table.unknown.any():
        headers += [">Blank", ">Range"]
        for cells, r in zip(rows, table.itertuples(), strict=True):
            ends = f"{chance(r.p_fail_least)}-{chance(r.p_fail_most)}"
            cells += [count(r.unknown), ends if r.unknown else ""]
    yield Grid(headers, rows, grouped=2)
    if len(table) > 1:
        yield Text(lead(result))
    yield Text("P(fail) is the unrecovered share of the errors whose recovery is known.")
    if table.unknown.any():
        yield Text("The range is that share if all the blanks were recovered, and if none was.")
    if result.curve:
        yield from _time_blocks(result)


def plot(result: RecoveryResult, figure: Figure) -> str:
    """Draws each cell's chance, above the curve of the time to recover, and returns the title."""
    from hurex.output import figures

    table = _figure_columns(result, result.table)
    labels = [", ".join(label) for label in _labels(result, result.table)]
    height = figures.height_for(len(labels))
    if result.curve:  # heights are in inches, of which the curve gets 2.6
        panels = figure.add_gridspec(2, height_ratios=[height - 0.7, 2.6])
        axes = figure.add_subfigure(panels[0]).subplots()
        _draw_curve(result, figure.add_subfigure(panels[1]).subplots())
    else:
        axes = figure.subplots()
    figure.set_figheight(height + (2.6 if result.curve else 0))
    table = table.assign(place=figures.rows_axes(axes, labels))  # each row's y position
    axes.set(xlim=(-0.02, 1.02), xlabel="Chance that an error is not recovered")
    axes.xaxis.grid(True)
    if len(blank := table[table.unknown > 0]):
        ends = (blank.p_fail_least, blank.p_fail_most)
        axes.hlines(blank.place, *ends, figures.ORANGE, lw=6, alpha=0.5, label="Range of blanks")
    name = f"Estimate with {100 * result.level:g}% interval"
    known = table.dropna(subset="p_fail")
    figures.intervals(axes, known, value="p_fail", colour=figures.BLUE, marker="o", name=name)
    figures.legend(figure)
    return "Recovery from errors"


def _draw_curve(result: RecoveryResult, axes: Axes) -> None:
    """Draws the Kaplan-Meier curve of all the errors, with its band.

    The curve falls to `survival` at the times `steps`, and ends at the time `last`. The band is
    computed at no more than `_POINTS` of those times, and at the end.
    """
    from hurex.output import figures

    curve = result.curve
    assert curve
    times = np.append(0, curve.steps)
    axes.step(
        np.append(times, curve.last) / 60,
        [1, *curve.survival, curve.survival[-1] if len(curve.survival) else 1],
        where="post",
        color=figures.BLUE,
    )
    some_times = np.quantile(times, np.linspace(0, 1, _POINTS), method="nearest")
    band_times = np.union1d(some_times, [curve.last])
    band = [curve.chance(time, result.level) for time in band_times]
    lower, upper = [each.lower for each in band], [each.upper for each in band]
    axes.fill_between(
        band_times / 60, lower, upper, step="post", color=figures.BLUE, alpha=0.2, lw=0
    )
    axes.set(xlabel="Minutes since the error", ylabel="Not yet recovered")
    axes.set(xlim=(0, curve.last / 60), ylim=(0, 1.02))
