from __future__ import annotations

from collections.abc import Iterator

from hurex.names import listed
from hurex.output.blocks import Block, Grid, Text
from hurex.result import Result


def blocks(result: Result) -> Iterator[Block]:
    columns = result.tables["columns"]
    with_texts = columns[columns["values"] != ""]
    if not with_texts.empty:
        yield Grid(
            ["Kept", "With the values"], with_texts[["column", "values"]].to_numpy().tolist()
        )
    for treatment, own in columns.drop(with_texts.index).groupby("treatment", sort=False):
        yield Text(f"{str(treatment).capitalize()}: {listed(own.column, len(own))}.")
