"""The funnel plot (Spiegelhalter 2005): groups beside the limits of chance, and in no order.

A group is one crew, scenario or the like. The table `differences` has a row for each test of
whether the groups differ. The table `groups` has each group's `expected` errors, given its tasks,
and the `ratio` of observed to expected errors.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hurex.errors import UsageError
from hurex.messages import Message
from hurex.output import figures
from hurex.result import TableRow
from hurex.stats.homogeneity import ALPHA, funnel_limits, outer_level
from hurex.stats.rates import HepResult

_MOST_NAMED = 20


def plot(result: HepResult, figure: Figure) -> str:
    """Draws a panel for each test between groups, and returns the title."""
    if "differences" not in result.tables:
        raise UsageError(
            Message("A funnel plot compares groups. Use {option.by:crew}, or another identifier.")
        )
    tests, groups = result.tables["differences"].dropna(subset="p_value"), result.tables["groups"]
    if tests.empty:
        return figures.nothing(figure.subplots(), "No groups can be compared.", "Funnel plot")
    figure.set_figheight(1.0 + 2.9 * len(tests))
    panels = figure.subplots(len(tests), squeeze=False)[:, 0]
    for axes, test in zip(panels, tests.itertuples(), strict=True):
        tested = groups[
            (groups.by == test.by)
            & (groups.error_mode == test.error_mode)
            & (groups.taxonomy == test.taxonomy)
        ]
        _panel(axes, test, tested, result.level)
    figures.legend(figure, columns=4)
    return "Errors beside what chance would give"


def _panel(axes: Axes, test: TableRow, groups: pd.DataFrame, level: float) -> None:
    """Draws one test's groups, as observed over expected errors, inside two funnels of chance.

    If the groups are alike, any one lies in the inner funnel with the probability `level`. All lie
    in the outer one with 1 - ALPHA (Bonferroni), and `outside` marks those that do not.
    `test.scale` is the variance of a count over its mean. A group is left out unless it is
    `told_apart`, that is, not confounded with the scenarios that it ran.
    """
    outer_probability = outer_level(len(groups))
    groups = groups[(groups.expected > 0) & groups.told_apart]
    right = 1.12 * groups.expected.max()
    expected = np.linspace(min(right / 50, groups.expected.min()), right, 200)
    outer_lower, outer_upper = funnel_limits(expected, test.scale, outer_probability)
    label = f"All groups, {1 - ALPHA:.0%}"
    axes.fill_between(expected, outer_lower, outer_upper, color="#e8f1f8", lw=0, label=label)
    inner_lower, inner_upper = funnel_limits(expected, test.scale, level)
    label = f"One group, {100 * level:g}%"
    axes.fill_between(expected, inner_lower, inner_upper, color="#c3dcee", lw=0, label=label)
    axes.axhline(1, color=figures.GREY, linewidth=0.8)
    outside = groups.outside.astype(bool)
    for rows, colour, marker, name in (
        (groups[~outside], figures.BLUE, "o", "Within chance"),
        (groups[outside], figures.RED, "D", "Beyond chance"),
    ):
        if len(rows):
            axes.plot(rows.expected, rows.ratio, marker, color=colour, markersize=4, label=name)
    # The funnel is very wide at its left end, so its width in the middle sets the axis.
    top = 1.1 * max(groups.ratio.max(), outer_upper[len(expected) // 2])
    named = groups if len(groups) <= _MOST_NAMED else groups[outside].head(_MOST_NAMED)
    _name_points(axes, named, right, top)
    verdict = "more than chance" if test.differ else "no more than chance"
    axes.set(
        xlim=(0, right),
        ylim=(-0.03 * top, top),
        xlabel="Errors expected from the group's tasks",
        ylabel="Observed / expected",
        title=f"{test.error_mode} by {test.by}: differences are {verdict}",
    )


def _name_points(axes: Axes, groups: pd.DataFrame, right: float, top: float) -> None:
    """Writes each group's name beside its point, unless an earlier name is in the way.

    `right` and `top` are the ends of the axes, by which distances are scaled.
    """
    labelled: list[tuple[float, float]] = []
    for row in groups.itertuples():
        x, y = row.expected / right, row.ratio / top
        if any(
            abs(x - other_x) < 0.035 and abs(y - other_y) < 0.04 for other_x, other_y in labelled
        ):
            continue
        labelled.append((x, y))
        axes.annotate(
            figures.label(row.group, most=16),
            (row.expected, row.ratio),
            xytext=(4, 0),
            textcoords="offset points",
            fontsize=7,
            va="center",
        )
