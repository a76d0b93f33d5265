"""What `hurex.open` returns: the Python face of every command that uses a store."""

from hurex.warehouse.models import Warehouse
from hurex.warehouse.records import ActsResult

__all__ = ["ActsResult", "Warehouse"]
