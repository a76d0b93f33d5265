"""The view of a result that has none of its own."""

from __future__ import annotations

from collections.abc import Iterator

from hurex.output.blocks import Block, frame_grid
from hurex.result import Result


def blocks(result: Result) -> Iterator[Block]:
    """The main table as it is."""
    yield frame_grid(result.table.drop(columns="synthetic", errors="ignore"))
