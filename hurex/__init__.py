"""A data warehouse and statistics toolkit for empirical human reliability analysis."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from hurex.errors import DataError, HurexError, StoreError, UsageError
from hurex.version import __version__

if TYPE_CHECKING:
    from hurex.warehouse import Warehouse

__all__ = ["DataError", "HurexError", "StoreError", "UsageError", "__version__", "open"]


def open(path: str | os.PathLike[str] | None = None) -> Warehouse:
    """The store at `path` (default `$HUREX_DB`, then `hurex.duckdb`); a first load creates it."""
    from hurex.warehouse import Warehouse

    return Warehouse(path or os.environ.get("HUREX_DB") or "hurex.duckdb")
