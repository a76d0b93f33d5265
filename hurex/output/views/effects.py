"""The layout and plot of the Bayesian effects model.

`result.table` has a row for each error mode and each level of a PSF attribute (`term`), with its
odds ratio against the `reference` level. `p_raises` is the posterior probability that the level
raises the odds of an error. So the further that is from 0.5, the clearer the effect. In a `Grid`, a
header that starts with ">" marks a column of numbers.
With `grouped=1`, a terminal does not repeat the first column. In a plot, `place` is a row's y
position.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from hurex.output.blocks import (
    Block,
    Grid,
    Heading,
    Text,
    limit_headers,
    number,
    percent,
    sampled_title,
    sci,
    with_limits,
)
from hurex.output.views import checks, conditions
from hurex.stats.bayes.effects import EffectsResult
from hurex.stats.bayes.pooling import basis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED = 20


def _ranked_by_mode(result: EffectsResult) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each error mode with its rows, those whose direction is most certain first."""
    for mode, rows in result.table.groupby("error_mode", sort=False):
        yield mode, rows.sort_values("p_raises", key=lambda p: -(p - 0.5).abs(), kind="stable")


def _level_label(row: pd.Series) -> str:
    """A row's level with its reference, such as "high vs low".

    A numeric attribute has no reference, and the reference "false" goes without saying.
    """
    reference = getattr(row, "reference", None)
    return str(
        row.level if pd.isna(reference) or reference == "false" else f"{row.level} vs {reference}"
    )


def lead(result: EffectsResult) -> str:
    """How many effects have an interval that leaves out 1, and the clearest of them."""
    table = result.table
    if not table.converged.all():
        return checks.FAILED
    clear = table[(table["lower"] > 1) | (table["upper"] < 1)]
    if clear.empty:
        return "No condition has an effect whose interval leaves out 1."
    clearest = (clear.p_raises - 0.5).abs().idxmax()
    (row,) = clear.loc[[clearest]].itertuples()
    odds_ratio = with_limits(row.odds_ratio, row, result.request.level, number)
    return (
        f"{len(clear):,} of {len(table):,} effects differ from 1. The clearest: "
        f"{conditions.in_words(row)} multiplies the odds of {row.error_mode} by {odds_ratio}."
    )


def blocks(result: EffectsResult) -> Iterator[Block]:
    """The odds ratios by mode, the task types that differ, any predictions, and the checks."""
    limits = limit_headers(result.request.level)
    for mode, table in _ranked_by_mode(result):
        yield Heading(f"Error mode {mode}, clearest effects first")
        rows = [
            [
                r.term,
                _level_label(r),
                *map(number, (r.odds_ratio, r.lower, r.upper)),
                percent(r.p_raises),
            ]
            for r in table.itertuples()
        ]
        yield Grid(["Attribute", "Level", ">Odds ratio", *limits, ">P(raises)"], rows)
    yield Text(
        "Odds ratios are posterior medians, shrunk towards 1 and averaged over task types. "
        "The table by_task has each task type's own."
    )
    yield from _differing_task_types(result)
    if "predictions" in result.tables:
        yield from _predictions(result)
    yield from checks.blocks(result, result.request.level)


def _differing_task_types(result: EffectsResult) -> Iterator[Block]:
    """The table of a task type's own odds ratios, where they clearly differ from the average.

    `differs` marks those whose difference from the average has an interval that excludes 0.
    """
    table = result.tables["by_task"]
    if table.empty or not table.differs.any():
        return
    yield Heading("Where a task type differs from that")
    rows = [
        [
            f"{result.taxonomy.label(r.task_type)}, {r.error_mode}",
            f"{r.term}: {r.level}",
            *map(number, (r.odds_ratio, r.lower, r.upper)),
        ]
        for r in table[table.differs].itertuples()
    ]
    limits = limit_headers(result.request.level)
    yield Grid(["Cell", "Attribute", ">Odds ratio", *limits], rows, grouped=1)


def _predictions(result: EffectsResult) -> Iterator[Block]:
    """The table of each task type's HEPs at the PSF levels that the user gave, with any notes."""
    table = result.tables["predictions"]
    which_crews = basis(result.posterior.design, result.request.typical_crew)
    yield Heading(f"In the given context, for {which_crews}")
    rows = [
        [result.taxonomy.label(r.task_type), r.error_mode, *map(sci, (r.mean, r.lower, r.upper))]
        for r in table.itertuples()
    ]
    limits = limit_headers(result.request.level)
    yield Grid(["Task type", "Mode", ">Mean", *limits], rows, grouped=1)
    yield from (Text(f"Note: {note}.") for note in table.note.unique() if note)


def plot(result: EffectsResult, figure: Figure) -> str:
    """Draws a forest plot of each mode's clearest odds ratios. Returns the title."""
    from hurex.output import figures

    labels: list[str] = []
    heading_places, parts = [], []
    for mode, table in _ranked_by_mode(result):
        shown = table.head(_PLOTTED)
        heading_places.append(len(labels))
        cut = len(shown) < len(table)
        labels.append(f"{mode}, the clearest {len(shown)} of {len(table)}" if cut else mode)
        parts.append(shown.assign(place=range(len(labels), len(labels) + len(shown))))
        labels += [f"{row.term}: {_level_label(row)}" for row in shown.itertuples()]
    rows, axes = pd.concat(parts), figure.subplots()
    figures.rows_axes(axes, labels, heading_places)
    figure.set_figheight(figures.height_for(len(labels)))
    figures.ratio_axis(axes, rows[["lower", "upper"]])
    clear = (rows["lower"] > 1) | (rows["upper"] < 1)
    figures.intervals(axes, rows[clear], "odds_ratio", figures.BLUE, "o", "Interval excludes 1")
    figures.intervals(axes, rows[~clear], "odds_ratio", figures.GREY, "d", "Interval includes 1")
    axes.set_xlabel(f"Odds ratio with {100 * result.request.level:g}% interval")
    figures.legend(figure)
    return sampled_title("PSF effects under shrinkage", result.diagnostics.converged)
