"""The layout of a SPAR-H worksheet.

An event has a diagnosis part, an action part or both. `result.table` has a row for each, and its
last row is the whole event's. `result.posterior` is set if the multipliers come from a calibration,
with their uncertainty.
"""

from __future__ import annotations

from collections.abc import Iterator

from hurex.output.blocks import Block, Grid, Heading, Text, limit_headers, sci, with_limits
from hurex.sparh.worksheet import CalcResult


def lead(result: CalcResult) -> str:
    """The event's HEP with its interval, in a sentence."""
    row = list(result.table.itertuples())[-1]
    name = "mean HEP" if result.posterior else "HEP"
    return f"The {name} is {with_limits(row.mean, row, result.level)}."


def blocks(result: CalcResult) -> Iterator[Block]:
    """The arithmetic of each part, and then a table of the parts with their intervals."""
    for part, lines in result.tables["arithmetic"].groupby("part", sort=False):
        yield Heading(f"{part.capitalize()} ({result.profile.name})")
        yield from (Text(line, indent=2) for line in lines.line)
    headers = ["Part", ">HEP", *limit_headers(result.level)]
    rows = [
        [r.part, sci(r.hep, digits=4), sci(r.lower), sci(r.upper)]
        for r in result.table.itertuples()
    ]
    if not result.posterior:
        yield Grid(headers, rows)
        yield Text(
            "Intervals are from the constrained noninformative beta with the HEP as its mean."
        )
        return
    for row, mean in zip(rows, result.table["mean"], strict=True):
        row.append(sci(mean, digits=3))
    yield Grid([*headers, ">Mean"], rows)
    yield Text(
        "The column HEP is the arithmetic with median multipliers. The mean and the interval are "
        "from their joint posterior, with any spread between task types that the calibration "
        "found. A task analysis and a PSA take the mean."
    )
