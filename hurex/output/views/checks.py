"""The tables that several kinds of model share.

In a `Grid`, a header that starts with ">" marks a column of numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import pandas as pd

from hurex.names import listed
from hurex.output.blocks import Block, Grid, Heading, Text, count, number
from hurex.result import Result
from hurex.stats.cross_validation import CANNOT

FAILED = "The sampling failed its checks. Do not rely on these figures."
"""Stands in place of a result's lead, which would quote one of its figures."""


def validation(table: pd.DataFrame) -> Iterator[Grid]:
    """A table of scores on held-out data, with a row for each predictor that was compared.

    `table` is a result's table `validation`. Nothing is yielded if its verdict is that the data
    cannot validate the model.
    """
    if "verdict" in table and table.verdict[0] == CANNOT:
        return
    rows = [
        [
            r.predictor,
            f"{r.log_loss:,.1f}",
            number(r.brier, digits=4),
            count(r.observed),
            f"{r.expected:,.1f}",
        ]
        for r in table.itertuples()
    ]
    yield Grid(["Held out", ">Log loss", ">Brier", ">Errors", ">Expected"], rows)


def blocks(result: Result, level: float, label: Callable[[str], str] = str) -> Iterator[Block]:
    """Whichever of the sensitivity, predictive check and validation tables a result has.

    `level` is the probability of the intervals, and `label` shortens the names of task types.
    """
    if "sensitivity" in result.tables:
        yield from _sensitivity(result.tables["sensitivity"], label)
    if "check" in result.tables:
        yield from _predictive_check(result.tables["check"], level)
    if "validation" in result.tables:
        yield from validation(result.tables["validation"])


def _sensitivity(table: pd.DataFrame, label: Callable[[str], str]) -> Iterator[Block]:
    """Each figure under four alternative priors, as a multiple of the reported figure.

    The columns of `table` before "narrow" name the figure, and `label` shortens their texts.
    """
    priors = ["narrow", "wide", "low", "high"]
    name_columns = list(table.columns[: table.columns.get_loc("narrow")])
    yield Heading("Prior sensitivity: each figure as a multiple of the reported one")
    yield Text("Spreads halved (narrow) or doubled (wide); centre 10 times lower or higher.")
    names = table[name_columns].itertuples(index=False)
    ratios = table[priors].itertuples(index=False)
    rows = [
        [*map(label, row_names), *(f"{ratio:.2f}" for ratio in row_ratios)]
        for row_names, row_ratios in zip(names, ratios, strict=True)
    ]
    headers = [name.replace("_", " ").capitalize() for name in name_columns]
    yield Grid([*headers, *(f">{name}" for name in priors)], rows, grouped=1)


def _predictive_check(table: pd.DataFrame, level: float) -> Iterator[Block]:
    """The posterior predictive check: observed statistics beside the model's interval for them.

    `table` has a row for each statistic. It is of all the data, of one task type and error mode
    (`of_cell`), or of the differences by crew or by an attribute (`by`, which is otherwise empty).
    The overall statistics are shown, and any other that is `surprising`: far out in the model's
    distribution. A last line names the attributes by which the model fits.
    """
    is_overall = ~table.of_cell & (table.by == "")
    rows = [
        [r.statistic, count(r.observed), f"{r.lower:,.0f} to {r.upper:,.0f}", f"{r.p_value:.2f}"]
        for r in table[is_overall | table.surprising].itertuples()
    ]
    headers = ["Posterior predictive check", ">Observed", f">Model, {100 * level:g}%", ">P(more)"]
    yield Grid(headers, rows)
    if fitting := table.by[(table.by != "") & ~table.surprising].tolist():
        crews_first = sorted(fitting, key=lambda by: "crew" not in by)
        yield Text(f"No misfit by {listed(crews_first, most=5)}.")
