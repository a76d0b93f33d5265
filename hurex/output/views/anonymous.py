"""The layout of what an anonymous dump kept and dropped."""

from __future__ import annotations

from collections.abc import Iterator

from hurex.names import listed
from hurex.output.blocks import Block, Grid, Text
from hurex.result import Result


def blocks(result: Result) -> Iterator[Block]:
    """The user's own texts that the dump kept, to be read before sharing, then the other columns.

    The table `columns` has a row for each column of the data, with its `treatment` (such as kept or
    dropped) and examples of its `values`. A kept column is `optional` if it was kept only on
    request.
    """
    columns = result.tables["columns"]
    has_user_text = columns.optional | (columns.column == "task_type")
    to_read = columns[(columns.treatment == "kept") & has_user_text & (columns["values"] != "")]
    if not to_read.empty:
        yield Text("Read these before you share them:")
        yield Grid(["Kept", "With the values"], to_read[["column", "values"]].to_numpy().tolist())
    for treatment, group in columns.drop(to_read.index).groupby("treatment", sort=False):
        yield Text(f"{str(treatment).capitalize()}: {listed(group.column, most=len(group))}.")
