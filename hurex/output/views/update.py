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
    table = result.table[result.table.basis == UPDATED]
    names = [
        f"{result.taxonomy.label(r.task_type)} ({r.error_mode})"
        for r in table[table.conflict].itertuples()
    ]
    cells = plural(len(table), "cell")
    start = f"The evidence conflicts with {result.generic} in {len(names)} of {cells}"
    return f"{start}: {listed(names, 6)}." if names else f"{start}."


def blocks(result: UpdateResult) -> Iterator[Block]:
    table = result.table
    rows = [
        [
            result.taxonomy.label(r.task_type),
            f"{r.error_mode}!" if r.conflict else r.error_mode,
            "no prior" if r.basis == NO_PRIOR else sci(r.prior_mean),
            count(r.prior_worth),
            f"{r.errors:,}/{r.opportunities:,}" if r.opportunities else "-",
            *map(sci, (r.mean, r.lower, r.upper)),
        ]
        for r in table.itertuples()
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
    yield from map(Text, result.remarks)


def plot(result: UpdateResult, figure: Figure) -> str:
    from hurex.output import figures

    table, axes = result.table[result.table.basis != NO_PRIOR], figure.subplots()
    labels = [f"{result.taxonomy.label(r.task_type)}, {r.error_mode}" for r in table.itertuples()]
    conflicts = [place for place, conflict in enumerate(table.conflict) if conflict]
    table = table.assign(place=figures.rows_axes(axes, labels, conflicts))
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
    if len(seen := table[table.hep > 0]):
        axes.plot(seen.hep, seen.place, "s", color=figures.RED, ms=5, label="This plant's E/N")
    figures.intervals(
        axes, table[table.basis == UPDATED], "mean", figures.BLUE, "o", "Posterior mean"
    )
    axes.set_xlabel(f"HEP with {100 * result.level:g}% intervals; a conflict is in bold")
    figures.legend(figure)
    return f"{figures.label(result.generic, 30)}, updated"
