from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from hurex.output.blocks import Block, Grid, Text, count
from hurex.result import Result


def blocks(result: Result) -> Iterator[Block]:
    yield grid(result.table) if len(result.table) else Text("Nothing is loaded.")


def grid(table: pd.DataFrame) -> Grid:
    last = table["status"] if "status" in table else table.loaded_at.str[:10]
    rows = [
        [
            f"{row.source} (synthetic)" if row.synthetic else row.source,
            row.taxonomy,
            *map(count, (row.rows, row.records, row.opportunities, row.errors)),
            text,
        ]
        for row, text in zip(table.itertuples(), last, strict=True)
    ]
    headers = ["Source", "Taxonomy", ">Rows", ">Records", ">N", ">E"]
    return Grid([*headers, "Status" if "status" in table else "Loaded"], rows)
