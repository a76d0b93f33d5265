"""Opening a workbook to write, and Excel's limits."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from hurex.files import PathLike, replacing

if TYPE_CHECKING:
    from xlsxwriter import Workbook

SHEET_ROWS, CELL_CHARACTERS = 1_048_575, 32_767
HEADING = {"bold": True, "bg_color": "#DDEBF7"}


@contextmanager
def new_workbook(path: PathLike) -> Iterator[Workbook]:
    """A workbook to fill, which is built in memory, so that a failure leaves no file."""
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        yield book
    with replacing(path) as scratch:
        scratch.write_bytes(buffer.getvalue())
