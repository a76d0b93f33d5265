"""What `hurex.open` returns: the Python face of every command that uses a store."""

from hurex.warehouse.api import Warehouse
from hurex.warehouse.records import ActsResult

__all__ = ["ActsResult", "Warehouse"]
