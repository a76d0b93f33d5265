"""The table and the plot of the chance of being late.

`result.table` has one row. `p_late` is the chance that a task takes longer than the time
`available`, which may be a range from `available_least` to `available_most`. It comes from a
lognormal fit or from the observed times themselves, as `method` says. The table `times` has each
observed time, and whether the crew had `finished` by then. In a `Grid`, a header that starts with
">" marks a column of numbers.
"""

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
    import pandas as pd
    from matplotlib.axes import Axes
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
    # A single time available has two equal ends, and is shown once.
    ends = dict.fromkeys(_time(result, end) for end in (row.available_least, row.available_most))
    yield Heading(f"{result.subject}, with {' to '.join(ends)} available")
    cell_by_header = {
        ">N": count(row.n),
        ">Unfinished": count(row.unfinished),
        ">Median": _time(result, result.median),
        **({">Sigma": number(row.sigma)} if row.method == LOGNORMAL else {}),
        ">P(late)": sci(row.p_late),
        **dict(zip(limit_headers(result.level), (sci(row.lower), sci(row.upper)), strict=True)),
        "Method": row.method,
    }
    yield Grid(list(cell_by_header), [list(cell_by_header.values())])
    if row.method == LOGNORMAL:
        fitted = sci(row.p_late_fitted)
        yield Text(f"P(late) includes the fit's uncertainty; the fit alone gives {fitted}.")
    yield Text(f"Seen to be late: {row.seen_late:,} of {row.n:,}.")


def plot(result: TimingResult, figure: Figure) -> str:
    """Draws the share not yet finished against time, with its band, and returns the title."""
    from hurex.output import figures

    (row,), axes = result.table.itertuples(), figure.subplots()
    scale, unit = (60, "Minutes") if result.unit == SECONDS else (1, result.unit)
    # At equal times the finished come first, so that the unfinished still count as at risk.
    times = result.tables["times"].sort_values(["time", "finished"], ascending=[True, False])
    observed, is_lognormal = times.time.to_numpy(), row.method == LOGNORMAL
    end = 1.1 * max(observed.max(), row.available_most)
    _draw_observed(axes, times, scale, is_lognormal)
    _draw_estimate(axes, result, observed, end, scale, is_lognormal)
    axes.axvline(row.available / scale, color=figures.GREY, linestyle="dashed", label="Available")
    least, most = row.available_least / scale, row.available_most / scale
    axes.axvspan(least, most, color=figures.GREY, alpha=0.15, lw=0)
    axes.set(xlabel=figures.label(unit), ylabel="Share not yet finished", xlim=(0, end / scale))
    axes.set_title(f"P(late) {sci(row.p_late)} ({sci(row.lower)} to {sci(row.upper)})")
    figures.legend(figure, columns=5)
    return f"{figures.label(result.subject, most=40)}: time required"


def _draw_observed(axes: Axes, times: pd.DataFrame, scale: float, is_lognormal: bool) -> None:
    """Draws the Kaplan-Meier curve of the sorted `times`, which are divided by `scale`.

    S(t) is the product of 1 - 1 / (number at risk) over the finishes up to t. So an unfinished crew
    counts for as long as it was watched. Without a lognormal fit, the last drop is left out, since
    the extrapolated tail goes on from there.
    """
    from hurex.output import figures

    x, at_risk = times.time.to_numpy() / scale, np.arange(len(times), 0, -1)
    survival = np.cumprod(np.where(times.finished, 1 - 1 / at_risk, 1))
    if not is_lognormal and len(survival) > 1:
        survival[-1] = survival[-2]
    axes.step([0, *x], [1, *survival], where="post", c="black", lw=1, label="Observed")
    if (censored := ~times.finished.to_numpy()).any():
        axes.plot(x[censored], survival[censored], ">", c=figures.RED, ms=5, label="Unfinished")


def _draw_estimate(
    axes: Axes,
    result: TimingResult,
    observed: np.ndarray,
    end: float,
    scale: float,
    is_lognormal: bool,
) -> None:
    """Draws the chance of being late, with its band, for each time available up to `end`.

    Times are divided by `scale`. Without a lognormal fit, the line is drawn only beyond the
    `observed` times, where it is extrapolated.
    """
    from hurex.output import figures

    # The band may jump at an observed time, so those are added to an even grid.
    shares = np.linspace(0, 1, min(len(observed), _POINTS))
    some_observed = np.quantile(observed, shares, method="nearest")
    even_grid = np.linspace(0, end, _POINTS)[1:]
    curve = result.curve(np.union1d(even_grid, some_observed).tolist())
    x, band = curve.available / scale, f"{100 * result.level:g}% band"
    lower, upper = curve["lower"], curve["upper"]
    axes.fill_between(x, lower, upper, step="post", color=figures.BLUE, alpha=0.2, lw=0, label=band)
    if is_lognormal:
        axes.plot(x, curve.p_late, color=figures.BLUE, label="Lognormal")
    else:
        beyond = curve.available >= observed.max()
        axes.plot(x[beyond], curve.p_late[beyond], ":", color=figures.BLUE, label="Extrapolated")
