"""The layout of a list of sources."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from hurex.output.blocks import Block, Grid, Text, count
from hurex.result import Result


def blocks(result: Result) -> Iterator[Block]:
    """The sources, each with its totals."""
    yield grid(result.table) if len(result.table) else Text("Nothing is loaded.")


def grid(table: pd.DataFrame) -> Grid:
    """A row of totals for each source, which is a loaded file. N is opportunities, and E errors.

    The last column is what a load did with the source, if `table` has that `status`. Otherwise it
    is the day on which the source was loaded.
    """
    if "status" in table:
        last_header, last_column = "Status", table["status"]
    else:
        last_header, last_column = "Loaded", table.loaded_at.str[:10]
    rows = [
        [
            f"{row.source} (synthetic)" if row.synthetic else row.source,
            row.taxonomy,
            *map(count, (row.rows, row.records, row.opportunities, row.errors)),
            text,
        ]
        for row, text in zip(table.itertuples(), last_column, strict=True)
    ]
    return Grid(["Source", "Taxonomy", ">Rows", ">Records", ">N", ">E", last_header], rows)
