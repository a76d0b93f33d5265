"""A data warehouse and statistics toolkit for empirical human reliability analysis."""

from __future__ import annotations

import importlib
import os
from types import ModuleType
from typing import TYPE_CHECKING

from hurex.errors import DataError, HurexError, StoreError, UsageError
from hurex.version import __version__

if TYPE_CHECKING:
    from hurex import capture, hfe, psa, sparh
    from hurex.warehouse import Warehouse

__all__ = [
    "DataError",
    "HurexError",
    "StoreError",
    "UsageError",
    "__version__",
    "capture",
    "hfe",
    "open",
    "psa",
    "sparh",
]


def open(path: str | os.PathLike[str] | None = None) -> Warehouse:
    """Opens a store. Nothing is read until a call needs it, and the first load creates it.

    Args:
        path: Its file; by default `$HUREX_DB`, then `hurex.duckdb`.

    Returns:
        The store, whose methods are the commands.
    """
    from hurex.warehouse import Warehouse

    return Warehouse(path or os.environ.get("HUREX_DB") or "hurex.duckdb")


def __getattr__(name: str) -> ModuleType:
    """Loads the subpackages on first use, so that the command line starts quickly."""
    if name in ("capture", "hfe", "psa", "sparh"):
        return importlib.import_module(f"hurex.{name}")
    raise AttributeError(f"module 'hurex' has no attribute {name!r}")
