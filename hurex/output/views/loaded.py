"""The layout of a load's result."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from hurex.names import listed, plural
from hurex.output.blocks import Block, Text
from hurex.output.views import sources

if TYPE_CHECKING:
    from hurex.ingest.load import LoadResult


def lead(result: LoadResult) -> str:
    """A sentence on the sources that a replacement takes out, if there are any."""
    removed = [
        f"{row.source} ({plural(row.rows, 'row')}, {plural(row.errors, 'error')}, loaded on "
        f"{row.loaded_at[:10]})"
        for row in result.removed.itertuples()
    ]
    verb = "would remove" if result.dry_run else "removed"
    return f"This {verb} from the store: {listed(removed)}." if removed else ""


def blocks(result: LoadResult) -> Iterator[Block]:
    """The sources, each with its totals and what became of it."""
    yield sources.grid(result.table) if len(result.table) else Text("The backup has no sources.")
