"""The layout and plot of Bayesian HEPs.

`result.table` has a row for each cell, which is a task type with an error mode; `observed` marks
those with data. `hep` is the classical figure: errors over opportunities (E/N), or a stand-in where
`zero_rule` marks that no error was seen. `mean`, `median`, `lower` and `upper` are the posterior's,
from a model that pools related cells. In a `Grid`, a header that starts with ">" marks a column of
numbers, and the first `grouped` columns name a group of rows. In a plot, `place` is a row's
position on the y axis.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from hurex.messages import Message
from hurex.output.blocks import (
    Block,
    Grid,
    Text,
    count,
    limit_headers,
    never_observed,
    number,
    sampled_title,
    sci,
    unobserved,
    with_limits,
)
from hurex.output.views import checks
from hurex.stats.bayes.heps import BayesResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _hidden(result: BayesResult) -> pd.Series:
    """Marks the rows to leave out: those of task types that were never observed.

    If the user asked for particular task types (`result.narrowed`), no row is left out.
    """
    if result.narrowed:
        return pd.Series(False, result.table.index)
    return unobserved(result.table)


def lead(result: BayesResult) -> str:
    """The highest mean HEP among the cells with data, in a sentence."""
    table = result.table[result.table.observed]
    if not result.table.converged.all():
        return checks.FAILED
    if table.empty:
        return "No chosen cell has data, so each gets the distribution of its group."
    (row,) = table.nlargest(1, "mean").itertuples()
    which = "The HEP is that" if len(table) == 1 else f"Of {len(table):,} HEPs, the highest is that"
    cell = f"{result.taxonomy.label(row.task_type)}, {row.error_mode}"
    return f"{which} of {cell}: {with_limits(row.mean, row, result.request.level)}."


def blocks(result: BayesResult) -> Iterator[Block]:
    """A row for each cell, with its classical and posterior HEPs, and then the model's checks."""
    hidden = _hidden(result)
    table = result.table[~hidden]
    rows = [
        [
            result.taxonomy.label(r.task_type),
            r.error_mode,
            f"{count(r.errors)}/{count(r.opportunities)}" if r.observed else "no data",
            *map(sci, (r.hep, r.mean, r.median, r.lower, r.upper)),
            number(r.error_factor, digits=2),
        ]
        for r in table.itertuples()
    ]
    headers = ["Task type", "Mode", ">E/N", ">HEP", ">Mean", ">Median"]
    yield Grid([*headers, *limit_headers(result.request.level), ">EF"], rows, grouped=1)
    yield from never_observed(map(result.taxonomy.label, result.table.task_type[hidden]))
    for_whom = result.table.basis[0]  # the same in every row
    yield Text(
        f"HEP is the classical figure. The others are for {for_whom}; EF is the error "
        "factor. CSV, JSON and xlsx add beta and lognormal parameters."
    )
    if not result.table.observed.all():
        legend = "A cell with no data gets the predictive distribution of its group."
        if hidden.any():
            legend += Message(" To see it, use {option.task} or {option.format:csv}.")
        yield Text(legend)
    yield from checks.blocks(result, result.request.level, result.taxonomy.label)


def plot(result: BayesResult, figure: Figure) -> str:
    """Draws each cell's posterior mean and interval beside its classical HEP. Returns the title."""
    from hurex.output import figures

    table, axes = result.table[~_hidden(result)], figure.subplots()
    labels = [
        f"{result.taxonomy.label(r.task_type)}, {r.error_mode}{'' if r.observed else ' (no data)'}"
        for r in table.itertuples()
    ]
    table = table.assign(place=figures.rows_axes(axes, labels))
    figure.set_figheight(figures.height_for(len(labels)))
    figures.log_axis(axes, table[["hep", "mean", "lower", "upper"]])
    axes.hlines(table.place, table.hep, table["mean"], figures.ORANGE, linewidth=5, alpha=0.45)
    for no_error_seen, face, name in (
        (False, figures.RED, "E/N"),
        (True, "white", "1/(3N), no error seen"),
    ):
        if len(rows := table[table.observed & (table.zero_rule == no_error_seen)]):
            axes.plot(rows.hep, rows.place, "s", color=figures.RED, mfc=face, ms=6, label=name)
    name = f"Posterior mean, {100 * result.request.level:g}% interval"
    figures.intervals(axes, table, "mean", figures.BLUE, "o", name)
    axes.set_xlabel("HEP")
    figures.legend(figure)
    return sampled_title("How far pooling moves each HEP", table.converged.all())
