"""Opening a model, whichever tool wrote it."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from hurex.errors import DataError, refuse
from hurex.files import PathLike
from hurex.psa import scram, table_file
from hurex.psa.mard import api as mard
from hurex.psa.mard.files import is_export
from hurex.psa.model import KINDS, Model
from hurex.tables.inflation import inflated
from hurex.tables.reader import read_table, read_tables
from hurex.tables.table import ReadOptions


def _is_xml(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(200).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith((b"<?xml", b"<report", b"<opsa-mef", b"<!"))


def _of_a_tool(path: Path, kinds: Collection[str]) -> Model | None:
    """None for a table."""
    try:
        if is_export(path):
            return mard.read(path, kinds)
        if path.is_file():
            with inflated(path) as content:
                return scram.read(content) if _is_xml(content) else None
    except OSError as error:
        raise refuse(str(path), f"{error.strerror or error}. Check the path.") from error
    return None


def read_model(path: PathLike, kinds: Collection[str] = KINDS) -> Model:
    """Outcomes of other `kinds` may be left unread."""
    return (_of_a_tool(Path(path), kinds) or table_file.read(Path(path))).checked()


def read_events(path: PathLike) -> Model | list[str]:
    """A model, or the names in a table's column `hfe`."""
    if model := _of_a_tool(Path(path), ()):
        return model
    try:
        return [name for name in read_table(path, ["hfe"], ids=["hfe"]).column("hfe").texts if name]
    except DataError:
        if not any(table.get("cut_set") for table in read_tables(Path(path), ReadOptions())):
            raise
    return table_file.read(Path(path))
