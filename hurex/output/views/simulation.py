"""The layout and plot of a SPAR-H simulation.

The simulation draws contexts, each a combination of PSF levels, and computes the HEP of each.
`result.table` has a row for each `unit` whose HEP is given: the task first, then any such as a way
of combining subtasks. `result.distributions` has each unit's HEPs with their weights. In a `Grid`,
a header that starts with ">" marks a column of numbers.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from hurex.output.blocks import Block, Grid, Heading, Text, limit_headers, number, percent, sci
from hurex.sparh.simulation.api import SimulationResult
from hurex.sparh.simulation.subtasks import REFERENCE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def lead(result: SimulationResult) -> str:
    """A task's mean HEP and the range of its HEPs over contexts, in a sentence."""
    row = next(result.table.itertuples())
    return (
        f"The mean HEP ({row.unit}) is {sci(row.mean, digits=3)}, and {100 * result.level:g}% of "
        f"HEPs lie from {sci(row.lower)} to {sci(row.upper)}."
    )


def blocks(result: SimulationResult) -> Iterator[Block]:
    """The distributions, any tests between them, the sources of spread, and the drivers."""
    limits = limit_headers(result.level)
    yield Heading(result.description)
    rows = [
        [
            r.unit,
            sci(r.mean, digits=3),
            *map(sci, (r.median, r.lower, r.upper)),
            number(r.p_certain_failure),
            "exact" if r.method == "exact" else sci(r.mc_error),
        ]
        for r in result.table.itertuples()
    ]
    yield Grid(["Unit", ">Mean", ">Median", *limits, ">P(HEP=1)", ">MC error"], rows)
    if "published" in result.distributions:
        yield Text("Published is one task with the published multipliers, in the same contexts.")
    if REFERENCE in result.distributions:  # the task has several subtasks
        yield from _comparisons(result)
    if "variation" in result.tables:
        yield _variation(result)
    yield from _drivers(result)


def _comparisons(result: SimulationResult) -> Iterator[Block]:
    """The ways of combining subtasks, and the Kruskal-Wallis tests between their distributions."""
    yield Text(
        "Max, median, mean and product combine the subtasks' multipliers into one event. "
        "Probabilistic is the reference: the chance that at least one subtask fails."
    )
    rows = [
        [
            r.unit,
            str(r.df),
            f"{r.chi_square:,.1f}",
            "<0.001" if r.p_value < 1e-3 else f"{r.p_value:.3f}",
        ]
        for r in result.tables["comparisons"].itertuples()
    ]
    yield Grid(["Kruskal-Wallis, with the subtasks", ">df", ">Chi-square", ">p"], rows)


def _variation(result: SimulationResult) -> Grid:
    """How much of the HEP's spread comes from the contexts, and from uncertain multipliers."""
    names = {
        "contexts": "HEP between contexts",
        "multipliers": "Mean HEP, by uncertain multipliers",
    }
    rows = [
        [names[r.source], sci(r.lower), sci(r.upper), percent(r.share_of_variance)]
        for r in result.tables["variation"].itertuples()
    ]
    return Grid(["Source of spread", *limit_headers(result.level), ">Variance"], rows)


def _drivers(result: SimulationResult) -> Iterator[Block]:
    """How much each PSF adds to the mean HEP and to its upper tail, with the legend."""
    rows = [
        [r.psf, percent(r.share_of_mean), percent(r.share_of_tail)]
        for r in result.tables["drivers"].itertuples()
    ]
    yield Grid(["Factor", ">Drives the mean", ">Drives the tail"], rows)
    yield Text(
        "Each is the part of a task's mean HEP, or of its chance to reach the upper percentile, "
        "that would go if the factor were never worse than nominal."
    )


def plot(result: SimulationResult, figure: Figure) -> str:
    """Draws a violin for each distribution, with its mean. Returns the title."""
    from hurex.output import figures

    axes = figure.subplots()
    shown = dict(result.distributions)
    if "published" in shown:  # the profile is calibrated, so its task is drawn beside the published
        shown = {"published": shown.pop("published"), "calibrated": shown.pop("task"), **shown}
    figures.violins(axes, {name: (d.values, d.weights) for name, d in shown.items()})
    means = [np.average(d.values, weights=d.weights) for d in shown.values()]
    axes.plot(range(len(shown)), means, "D", color=figures.RED, markersize=5, label="Mean")
    axes.set_title(figures.wrapped(result.description))
    figures.legend(figure)
    return "Distribution of the HEP"
