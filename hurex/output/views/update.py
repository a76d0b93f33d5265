"""The table and the plot of generic priors that were updated.

`result.table` has a row for each cell, which is a task type with an error mode. Its prior comes
from the generic data that `result.generic` names, and its evidence is the plant's errors over
opportunities (E/N, in `hep`). `mean`, `lower` and `upper` are the posterior's. `basis` says whether
the cell was updated, had no evidence or had no prior. In a `Grid`, a header that starts with ">"
marks a column of numbers. In a plot, `place` is a row's position on the y axis.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from hurex.names import listed, plural
from hurex.output.blocks import (
    Block,
    Grid,
    Text,
    count,
    limit_headers,
    sci,
)
from hurex.stats.updating.api import NO_EVIDENCE, NO_PRIOR, UPDATED, UpdateResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def lead(result: UpdateResult) -> str:
    """A sentence on the cells whose evidence conflicts with the prior."""
    table = result.table[result.table.basis == UPDATED]
    names = [
        f"{result.taxonomy.label(row.task_type)} ({row.error_mode})"
        for row in table[table.conflict].itertuples()
    ]
    cells = plural(len(table), "cell")
    start = f"The evidence conflicts with {result.generic} in {len(names)} of {cells}"
    return f"{start}: {listed(names, 6)}." if names else f"{start}."


def blocks(result: UpdateResult) -> Iterator[Block]:
    """Each cell's prior, evidence and posterior, with a legend."""
    table = result.table
    rows = [
        [
            result.taxonomy.label(row.task_type),
            f"{row.error_mode}!" if row.conflict else row.error_mode,
            "no prior" if row.basis == NO_PRIOR else sci(row.prior_mean),
            count(row.prior_worth),
            f"{row.errors:,}/{row.opportunities:,}" if row.opportunities else "-",
            *map(sci, (row.mean, row.lower, row.upper)),
        ]
        for row in table.itertuples()
    ]
    headers = ["Task type", "Mode", ">Prior", ">Worth", ">E/N", ">Mean"]
    yield Grid([*headers, *limit_headers(result.level)], rows, grouped=1)
    yield Text("Prior is its mean, and Worth its weight in opportunities. ! marks a conflict.")
    if (table.basis == NO_EVIDENCE).any():
        yield Text("A cell with no evidence keeps its prior.")
    if (table.basis == NO_PRIOR).any():
        yield Text(
            f"For a cell that {result.generic} has no prior for, see `hurex hep` or `bayes`."
        )


def plot(result: UpdateResult, figure: Figure) -> str:
    """Draws each cell's prior, E/N and posterior, and returns the title."""
    from hurex.output import figures

    table, axes = result.table[result.table.basis != NO_PRIOR], figure.subplots()
    labels = [
        f"{result.taxonomy.label(row.task_type)}, {row.error_mode}" for row in table.itertuples()
    ]
    conflicts = [index for index, conflict in enumerate(table.conflict) if conflict]
    table = table.assign(place=figures.rows_axes(axes, labels, bold=conflicts))
    figure.set_figheight(figures.height_for(len(labels)))
    figures.log_axis(axes, table[["prior_lower", "prior_upper", "hep", "lower", "upper"]])
    axes.hlines(
        table.place,
        table.prior_lower,
        table.prior_upper,
        figures.ORANGE,
        lw=7,
        alpha=0.35,
        label="Prior",
    )
    if len(with_errors := table[table.hep > 0]):
        axes.plot(
            with_errors.hep,
            with_errors.place,
            "s",
            color=figures.RED,
            ms=5,
            label="This plant's E/N",
        )
    figures.intervals(
        axes,
        table[table.basis == UPDATED],
        value="mean",
        colour=figures.BLUE,
        marker="o",
        name="Posterior mean",
    )
    axes.set_xlabel(f"HEP with {100 * result.level:g}% intervals; a conflict is in bold")
    figures.legend(figure)
    return f"{figures.label(result.generic, 30)}, updated"
