"""How the agreement of two observers is shown.

`result.table` has one row. Of the steps `compared`, it counts those that `both` observers marked as
errors, and those that only the first or the second did. `kappa` is Cohen's. It is missing if both
marked every step, or both marked none.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from hurex.capture.observers import AgreeResult
from hurex.names import plural
from hurex.output.blocks import Block, Grid, Heading, Text, plain

_MOST_SHOWN = 200


def summary(result: AgreeResult) -> Iterator[Text]:
    """States kappa with its interval, and how many errors both observers or only one marked."""
    (row,) = result.table.itertuples()
    steps = plural(row.compared, "step")
    if pd.isna(row.kappa):
        marked = "every one" if row.both else "none"
        yield Text(
            f"Both marked {marked} of {steps} as an error, so their agreement cannot be told."
        )
    else:
        yield Text(
            f"On {steps}, kappa is {row.kappa:.2f} ({100 * result.level:g}% interval "
            f"{row.lower:.2f} to {row.upper:.2f}). It is 1 for full agreement, and 0 for chance."
        )
        yield Text(
            f"Both marked {plural(row.both, 'error')}, only the first {row.only_first:,} and only "
            f"the second {row.only_second:,}. So {row.positive_agreement:.0%} of one observer's "
            "errors are the other's too."
        )


def blocks(result: AgreeResult) -> Iterator[Block]:
    """Lays out the summary, and then the steps on which the observers differ."""
    yield from summary(result)
    differences = result.tables["differences"]
    if differences.empty:
        return
    yield Heading(f"{plural(len(differences), 'difference')} to settle")
    rows = [
        [
            row.record,
            row.task_id,
            _mark_label(row.first, row.first_description),
            _mark_label(row.second, row.second_description),
        ]
        for row in differences.head(_MOST_SHOWN).itertuples()
    ]
    yield Grid(["Record", "Task", "First", "Second"], rows, grouped=1)
    if len(differences) > len(rows):
        yield Text(f"... and {len(differences) - len(rows):,} more in the table differences.")
    yield Text("Settle them in one of the two files, and load only that one.")


def _mark_label(outcome: str, description: str | None) -> str:
    """The outcome that one observer gave a step, followed by that observer's description if any."""
    return outcome if pd.isna(description) else f"{outcome}: {plain(description)}"
