from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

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
)
from hurex.stats.timing import SECONDS, TimingResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _time(result: TimingResult, value: float) -> str:
    return duration(value) if result.unit == SECONDS else number(value)


def blocks(result: TimingResult) -> Iterator[Block]:
    (row,) = result.table.itertuples()
    yield Heading(f"{result.subject}, with {_time(result, row.available)} available")
    headers = [">N", ">Unfinished", ">Median", ">Sigma", ">P(late)", *limit_headers(result.level)]
    figures = [count(row.n), count(row.unfinished), _time(result, row.median), number(row.sigma)]
    yield Grid(headers, [[*figures, *map(sci, (row.p_late, row.lower, row.upper))]])
    yield Text(
        f"P(late) includes the fit's uncertainty; the fit alone gives {sci(row.p_late_fitted)}. "
        f"Seen to be late: {row.seen_late:,} of {row.n:,}."
    )
    yield from map(Text, result.remarks)


def plot(result: TimingResult, figure: Figure) -> str:
    from hurex.output import figures

    (row,), axes = result.table.itertuples(), figure.subplots()
    scale, unit = (60, "Minutes") if result.unit == SECONDS else (1, result.unit)
    times = result.tables["times"].sort_values(["time", "finished"], ascending=[True, False])
    # Kaplan and Meier's estimate, in which an unfinished crew counts for as long as it was watched.
    at_risk, seen = np.arange(len(times), 0, -1), times.time.to_numpy() / scale
    left = np.cumprod(np.where(times.finished, 1 - 1 / at_risk, 1))
    axes.step([0, *seen], [1, *left], where="post", color="black", linewidth=1, label="Observed")
    if (cut := ~times.finished.to_numpy()).any():
        axes.plot(seen[cut], left[cut], ">", color=figures.RED, markersize=5, label="Unfinished")
    grid = np.linspace(0, 1.1 * max(seen.max(), row.available / scale), 300)[1:]
    fitted = ndtr(np.log(row.median / scale / grid) / row.sigma)
    axes.plot(grid, fitted, color=figures.BLUE, label="Lognormal")
    axes.axvline(row.available / scale, color=figures.GREY, linestyle="dashed", label="Available")
    axes.set(xlabel=figures.label(unit), ylabel="Share not yet finished", xlim=(0, grid[-1]))
    axes.set_title(f"P(late) {sci(row.p_late)} ({sci(row.lower)} to {sci(row.upper)})")
    figures.legend(figure, 4)
    return f"{figures.label(result.subject, 40)}: time required"
