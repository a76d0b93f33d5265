"""The layout and plot of a timeline.

A timeline is a sequence of subtasks whose PSF levels change with time. Each row of `result.table`
gives a simulated HEP from `start` to `end`. Its `unit` says of what: a stretch of "time", a
"subtask", or a human failure event ("hfe"). In a `Grid`, a header that starts with ">" marks a
column of numbers.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from hurex.messages import Message
from hurex.output.blocks import Block, Grid, Text, limit_headers, sci, with_limits
from hurex.sparh.simulation.timelines import TimelineResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def lead(result: TimelineResult) -> str:
    """The event with the highest mean HEP, in a sentence."""
    (row,) = result.table[result.table.unit == "hfe"].nlargest(1, "mean").itertuples()
    return f"The likeliest event is {row.name}, at {with_limits(row.mean, row, result.level)}."


def blocks(result: TimelineResult) -> Iterator[Block]:
    """A table of the subtasks, and one of the events."""
    for unit, title in (("subtask", "Subtask"), ("hfe", "HFE")):
        rows = [
            [r.name, f"{r.start:g}", f"{r.end:g}", *map(sci, (r.mean, r.median, r.lower, r.upper))]
            for r in result.table[result.table.unit == unit].itertuples()
        ]
        yield Grid([title, ">From", ">To", ">Mean", ">Median", *limit_headers(result.level)], rows)
    yield Text(
        Message(
            "An HFE fails if any of its subtasks does. Bands show uncertain levels, and a "
            "calibrated profile's uncertain multipliers. For the HEP over time, see {option.plot} "
            "or {option.format:csv}."
        )
    )


def plot(result: TimelineResult, figure: Figure) -> str:
    """Draws the HEP over time with its band, and marks subtasks and events. Returns the title."""
    from hurex.output import figures

    table, axes = result.table, figure.subplots()
    time, subtasks, events = (table[table.unit == unit] for unit in ("time", "subtask", "hfe"))
    figures.log_axis(axes, table[["mean", "lower", "upper"]], "y")
    edges, band = [*time.start, time.end.iloc[-1]], f"{100 * result.level:g}% band"
    axes.stairs(
        time["upper"],
        edges,
        baseline=time["lower"],
        fill=True,
        color=figures.SKY,
        alpha=0.35,
        label=band,
    )
    axes.stairs(
        time["mean"], edges, baseline=None, color=figures.BLUE, lw=1.8, label="Mean over time"
    )
    middle = (subtasks.start + subtasks.end) / 2
    axes.plot(middle, subtasks["mean"], "o", color="black", markersize=4, label="Subtask")
    axes.hlines(events["mean"], events.start, events.end, figures.RED, "dashed", label="HFE")
    centres = (events.start + events.end) / 2
    axes.vlines(centres, events["lower"], events["upper"], figures.RED, linewidth=0.8)
    for edge in subtasks.end:
        axes.axvline(edge, color=figures.GREY, linewidth=0.5, linestyle="dotted")
    # About 90 letters fit across the plot, and each event's name gets its share of those.
    room = 90 * (events.end - events.start) / edges[-1]
    names = [
        figures.label(n, int(r)) if r >= 4 else "" for n, r in zip(events.name, room, strict=True)
    ]
    axes.secondary_xaxis("top").set_xticks(centres, names)
    axes.set(xlabel="Time", ylabel="HEP", xlim=(0, edges[-1]))
    figures.legend(figure, 4)
    return "HEP over time"
