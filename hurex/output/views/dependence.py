"""The tables and the plot of dependence between neighbouring steps.

`result.table` has a row for each group of pairs of steps, by the attributes in `result.by`. The raw
figures are the chance that the later step fails after an error (`p_after_error`, with `lower` and
`upper`) and after a success. In a row, `level` is the THERP level of dependence that matches them;
`result.level` is the probability of the intervals. The adjusted odds ratio allows for crew, run and
step. Only runs with two errors or more bear on it, and it is missing if they are too few. In a
`Grid`, a header that starts with ">" marks a column of numbers, the first `grouped` columns name a
group of rows, and `ordered` rows must stay in their order.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from hurex.names import NOT_RECORDED
from hurex.output.blocks import (
    Block,
    Grid,
    Heading,
    Text,
    chance,
    count,
    limit_headers,
    number,
    with_limits,
)
from hurex.result import TableRow
from hurex.stats.dependence.api import DependenceResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _labels(result: DependenceResult) -> list[list[str]]:
    """For each row of the table, its value of each attribute in `result.by`."""
    levels: list[list[str]] = result.table[list(result.by)].to_numpy().tolist()
    return levels


def levels_allowed(row: TableRow) -> str:
    """The range of THERP levels that a row's interval allows, such as "low to high".

    It is one level if both limits give the same, and a dash if they give none.
    """
    ends = (row.level_lower, row.level_upper)
    return " to ".join(dict.fromkeys(end for end in ends if isinstance(end, str))) or "-"


def _verdict(row: TableRow) -> str:
    """A sentence on the adjusted odds ratio."""
    if pd.isna(row.adjusted_odds_ratio):
        return "Too few runs have two errors to say whether an error itself brings on the next."
    ratio = (
        f"odds ratio {number(row.adjusted_odds_ratio)}, "
        f"{number(row.adjusted_lower)} to {number(row.adjusted_upper)}"
    )
    if row.adjusted_lower > 1:
        return f"An error makes the next likelier even within a run ({ratio})."
    if row.adjusted_upper < 1:
        return f"Within a run, an error makes the next less likely ({ratio})."
    return f"Within a run, the data does not show that an error brings on the next ({ratio})."


def lead(result: DependenceResult) -> str:
    """The result in a few sentences, for the group with the highest lower limit after an error.

    A group whose attribute was not recorded is chosen only if no other has an interval.
    """
    labels = [
        ", ".join(f"{name} {value}" for name, value in zip(result.by, values, strict=True))
        for values in _labels(result)
    ]
    table = result.table.assign(label=labels)
    if table.p_after_error.isna().all():
        return "No step follows an error, so nothing is known of dependence."
    is_unrecorded = table[list(result.by)].eq(NOT_RECORDED).any(axis=1)
    known = table[~is_unrecorded & table.lower.notna()]
    (row,) = (known if len(known) else table).nlargest(1, "lower").itertuples()
    start = (
        f"The lower limit is highest for {row.label}. There, after" if len(table) > 1 else "After"
    )
    return (
        f"{start} an error, the next step fails with a chance of "
        f"{with_limits(row.p_after_error, row, result.level, chance)}, against "
        f"{chance(row.p_after_success)} after a success. THERP's level for that is {row.level}. "
        f"{_verdict(row)}"
    )


def blocks(result: DependenceResult) -> Iterator[Block]:
    """The raw and the adjusted figures, and when to use which."""
    rows = list(zip(result.table.itertuples(), _labels(result), strict=True))
    limits = limit_headers(result.level)
    yield Heading("Raw: for a joint HEP")
    yield Grid(
        [*result.by, "After", ">E", ">N", ">P(error)", *limits, "THERP", "Allowed"],
        [line for row, label in rows for line in _raw_rows(row, label)],
        grouped=len(result.by),
        ordered=True,
    )
    yield Heading("Adjusted for crew, run and step: does an error itself bring on the next?")
    yield Grid(
        [*result.by, ">Raw odds ratio", ">Adjusted", *limits, ">Runs"],
        [
            [
                *label,
                *map(number, (row.odds_ratio, row.adjusted_odds_ratio)),
                *map(number, (row.adjusted_lower, row.adjusted_upper)),
                count(row.adjusted_runs),
            ]
            for row, label in rows
        ],
    )
    yield Text(lead(result))
    yield Text(
        "Use the raw figure for a joint HEP: errors also come together because some crews and "
        "runs go badly throughout. Use the adjusted one to judge whether breaking the chain, as "
        "by a pause after an error, would help. It rests on the runs with two errors or more."
    )


def _raw_rows(row: TableRow, label: list[str]) -> Iterator[list[str]]:
    """A group's two rows of the raw table: after an error, and after a success.

    `label` holds the group's values of the attributes. `after_error` counts the steps that followed
    an error, and `errors_after_error` those of them that failed.
    """
    yield [
        *label,
        "an error",
        *map(count, (row.errors_after_error, row.after_error)),
        *map(chance, (row.p_after_error, row.lower, row.upper)),
        row.level if isinstance(row.level, str) else "-",
        levels_allowed(row),
    ]
    yield [
        *label,
        "a success",
        *map(count, (row.errors_after_success, row.after_success)),
        *map(chance, (row.p_after_success, row.success_lower, row.success_upper)),
        *("", ""),  # no THERP level, and no range of levels
    ]


def plot(result: DependenceResult, figure: Figure) -> str:
    """Draws the raw chances beside the odds ratios, and returns the title."""
    from hurex.output import figures

    labels = [", ".join(each) or "All pairs" for each in _labels(result)]
    # `place` is a row's position on the y axis. `intervals` draws from `lower` to `upper`.
    chance_axes, ratio_axes = figure.subplots(1, 2, sharey=True)
    table = result.table.assign(place=figures.rows_axes(chance_axes, labels))
    ratio_axes.tick_params(axis="y", length=0)
    ratio_axes.spines["left"].set_visible(False)
    figure.set_figheight(figures.height_for(2 * len(labels) + 1))
    success = table.assign(
        place=table.place + 0.12, lower=table.success_lower, upper=table.success_upper
    )
    error = table.assign(place=table.place - 0.12)
    figures.log_axis(chance_axes, [*error.lower, *error.upper, *success.lower, *success.upper])
    figures.intervals(chance_axes, error, "p_after_error", figures.RED, "s", "After an error")
    figures.intervals(chance_axes, success, "p_after_success", figures.BLUE, "o", "After a success")
    chance_axes.set_xlabel(f"Chance of an error, with {100 * result.level:g}% interval")
    adjusted = table.assign(lower=table.adjusted_lower, upper=table.adjusted_upper)
    figures.ratio_axis(ratio_axes, adjusted[["odds_ratio", "lower", "upper"]])
    figures.intervals(ratio_axes, adjusted, "adjusted_odds_ratio", figures.GREEN, "D", "Adjusted")
    ratio_axes.plot(table.odds_ratio, table.place, "x", color=figures.GREY, label="Raw")
    ratio_axes.set_xlabel("Odds ratio")
    figures.legend(figure, columns=4)
    return "An error after an error"
