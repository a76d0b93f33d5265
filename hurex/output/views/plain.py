from __future__ import annotations

from collections.abc import Iterator

from hurex.output.blocks import Block, frame_grid
from hurex.result import Result


def blocks(result: Result) -> Iterator[Block]:
    yield frame_grid(result.table.drop(columns="synthetic", errors="ignore"))
