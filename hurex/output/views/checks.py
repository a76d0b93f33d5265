"""The tables that several kinds of model share."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import pandas as pd

from hurex.names import listed
from hurex.output.blocks import Block, Grid, Heading, Text, count, number
from hurex.result import Result
from hurex.stats.cross_validation import CANNOT

FAILED = "The sampling failed its checks. Do not rely on these figures."


def validation(table: pd.DataFrame) -> Iterator[Grid]:
    if "verdict" in table and table.verdict[0] == CANNOT:
        return
    rows = [
        [
            r.predictor,
            f"{r.log_loss:,.1f}",
            number(r.brier, 4),
            count(r.observed),
            f"{r.expected:,.1f}",
        ]
        for r in table.itertuples()
    ]
    yield Grid(["Held out", ">Log loss", ">Brier", ">Errors", ">Expected"], rows)


def blocks(result: Result, level: float, label: Callable[[str], str] = str) -> Iterator[Block]:
    if (table := result.tables.get("sensitivity")) is not None:
        names = ["narrow", "wide", "low", "high"]
        labels = list(table.columns[: table.columns.get_loc("narrow")])
        yield Heading("Prior sensitivity: each figure as a multiple of the reported one")
        yield Text("Spreads halved (narrow) or doubled (wide); centre 10 times lower or higher.")
        rows = [
            [*map(label, row[: len(labels)]), *(f"{ratio:.2f}" for ratio in row[len(labels) :])]
            for row in table[labels + names].itertuples(index=False)
        ]
        headers = [name.replace("_", " ").capitalize() for name in labels]
        yield Grid([*headers, *(f">{name}" for name in names)], rows, grouped=1)
    if (table := result.tables.get("check")) is not None:
        rows = [
            [
                r.statistic,
                count(r.observed),
                f"{r.lower:,.0f} to {r.upper:,.0f}",
                f"{r.p_value:.2f}",
            ]
            for r in table[~table.of_cell & (table.by == "") | table.surprising].itertuples()
        ]
        headers = ["Posterior predictive check", ">Observed", f">Model, {100 * level:g}%"]
        yield Grid([*headers, ">P(more)"], rows)
        if fitting := table.by[(table.by != "") & ~table.surprising].tolist():
            yield Text(
                f"No misfit by {listed(sorted(fitting, key=lambda by: 'crew' not in by), 5)}."
            )
    if "validation" in result.tables:
        yield from validation(result.tables["validation"])
    yield from map(Text, result.remarks)
