"""The table and the plot of the chance of being late."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from hurex.output.blocks import (
    Block,
    Grid,
    Heading,
    Text,
    count,
    duration,
    limit_headers,
    number,
    sci,
    with_limits,
)
from hurex.stats.timing import LOGNORMAL, SECONDS, TimingResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_POINTS = 120


def _time(result: TimingResult, value: float) -> str:
    """A time as a duration, or as a bare number if its unit is unknown."""
    return duration(value) if result.unit == SECONDS else number(value)


def lead(result: TimingResult) -> str:
    """A sentence on the chance of being late."""
    (row,) = result.table.itertuples()
    chance = with_limits(row.p_late, row, result.level)
    caution = " Read the cautions before you use it." if result.doubts else ""
    return f"{result.subject} is late with a chance of {chance}.{caution}"


def blocks(result: TimingResult) -> Iterator[Block]:
    """The one row of figures, with its legend."""
    (row,) = result.table.itertuples()
    ends = dict.fromkeys(_time(result, end) for end in (row.available_least, row.available_most))
    yield Heading(f"{result.subject}, with {' to '.join(ends)} available")
    figures = {
        ">N": count(row.n),
        ">Unfinished": count(row.unfinished),
        ">Median": _time(result, result.median),
        **({">Sigma": number(row.sigma)} if row.method == LOGNORMAL else {}),
        ">P(late)": sci(row.p_late),
        **dict(zip(limit_headers(result.level), (sci(row.lower), sci(row.upper)), strict=True)),
        "Method": row.method,
    }
    yield Grid(list(figures), [list(figures.values())])
    if row.method == LOGNORMAL:
        fitted = sci(row.p_late_fitted)
        yield Text(f"P(late) includes the fit's uncertainty; the fit alone gives {fitted}.")
    yield Text(f"Seen to be late: {row.seen_late:,} of {row.n:,}.")


def plot(result: TimingResult, figure: Figure) -> str:
    """Draws the share not yet finished against time, with its band, and returns the title."""
    from hurex.output import figures

    (row,), axes = result.table.itertuples(), figure.subplots()
    scale, unit = (60, "Minutes") if result.unit == SECONDS else (1, result.unit)
    times = result.tables["times"].sort_values(["time", "finished"], ascending=[True, False])
    # Kaplan and Meier's estimate, in which an unfinished crew counts for as long as it was watched.
    at_risk, observed = np.arange(len(times), 0, -1), times.time.to_numpy()
    survival = np.cumprod(np.where(times.finished, 1 - 1 / at_risk, 1))
    if row.method != LOGNORMAL and len(survival) > 1:
        survival[-1] = survival[-2]  # the tails go on from there
    axes.step(
        [0, *observed / scale], [1, *survival], where="post", c="black", lw=1, label="Observed"
    )
    if (censored := ~times.finished.to_numpy()).any():
        axes.plot(
            observed[censored] / scale,
            survival[censored],
            ">",
            c=figures.RED,
            ms=5,
            label="Unfinished",
        )
    end = 1.1 * max(observed.max(), row.available_most)
    steps = np.quantile(observed, np.linspace(0, 1, min(len(observed), _POINTS)), method="nearest")
    curve = result.curve(np.union1d(np.linspace(0, end, _POINTS)[1:], steps).tolist())
    x, band = curve.available / scale, f"{100 * result.level:g}% band"
    axes.fill_between(
        x,
        curve["lower"],
        curve["upper"],
        step="post",
        color=figures.BLUE,
        alpha=0.2,
        lw=0,
        label=band,
    )
    if row.method == LOGNORMAL:
        axes.plot(x, curve.p_late, color=figures.BLUE, label="Lognormal")
    else:
        beyond = curve.available >= observed.max()
        axes.plot(x[beyond], curve.p_late[beyond], ":", color=figures.BLUE, label="Extrapolated")
    axes.axvline(row.available / scale, color=figures.GREY, linestyle="dashed", label="Available")
    axes.axvspan(
        row.available_least / scale,
        row.available_most / scale,
        color=figures.GREY,
        alpha=0.15,
        lw=0,
    )
    axes.set(xlabel=figures.label(unit), ylabel="Share not yet finished", xlim=(0, end / scale))
    axes.set_title(f"P(late) {sci(row.p_late)} ({sci(row.lower)} to {sci(row.upper)})")
    figures.legend(figure, 5)
    return f"{figures.label(result.subject, 40)}: time required"
