"""Opening a model, whichever tool wrote it."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from hurex.errors import DataError, UsageError, refuse
from hurex.files import PathLike
from hurex.messages import Message
from hurex.psa import cut_set_rows, scram, table_file
from hurex.psa.mard import api as mard
from hurex.psa.mard.files import is_export
from hurex.psa.model import KINDS, Model
from hurex.tables.decompress import inflated
from hurex.tables.reader import read_table, read_tables
from hurex.tables.table import ReadOptions


def _first_bytes(path: Path) -> bytes:
    """The start of a file, without a byte-order mark, white space or the zeros of UTF-16."""
    with path.open("rb") as file:
        return file.read(400).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")


def _read_tool_output(path: Path, kinds: Collection[str]) -> Model | None:
    """Reads SAPHIRE's export or SCRAM's report. Any other file gives None, and may be a table.

    From SAPHIRE's export, only the outcomes of these `kinds` are read, such as end states.
    """
    try:
        if is_export(path):
            return mard.read(path, kinds)
        if path.is_file():
            with inflated(path) as content:
                start = _first_bytes(content)
                if start.startswith((b"<?xml", b"<report", b"<opsa-mef", b"<!")):
                    return scram.read(content)
            if b'"saphireresults"' in start or b'"saphiresolveinput"' in start:
                raise refuse(
                    path.name,
                    "it is a file of SAPHSOLVE, SAPHIRE's solver, which hurex does not read. In "
                    "SAPHIRE, export the basic events and the cut sets as MAR-D, and give those.",
                )
    except OSError as error:
        raise refuse(str(path), f"{error.strerror or error}. Check the path.") from error
    return None


def read_model(
    path: PathLike, kinds: Collection[str] = KINDS, events: PathLike | None = None
) -> Model:
    """Reads a model in any format. Outcomes of other `kinds` may be left unread.

    `events` is the table of values, for a model that is a table with a row for each cut set.
    """
    model = _read_tool_output(Path(path), kinds)
    if model and events:
        raise UsageError(
            Message(
                "This model has its events' values, so leave out {option.events}. {option.set} "
                "gives new ones."
            )
        )
    if events:
        model = cut_set_rows.read(Path(path), Path(events))
    return (model or _read_plain_table(Path(path))).checked()


def _read_plain_table(path: Path) -> Model:
    """Reads a table with a row for each event, and advises on one with a row for each cut set."""
    try:
        return table_file.read(path)
    except DataError as error:
        if cut_set_rows.has_this_layout(path):
            message = "it has no values of events. You can " + table_file.ROW_FOR_EACH
            raise refuse(path.name, message) from error
        raise


def read_events(path: PathLike) -> Model | list[str]:
    """Reads a file that names a PSA's events: a model, or a table with a column `hfe`.

    Such a table gives just the names in that column. A table with a column `cut_set` instead is
    read as a model.
    """
    if model := _read_tool_output(Path(path), kinds=()):
        return model
    try:
        return [name for name in read_table(path, ["hfe"], ids=["hfe"]).column("hfe").texts if name]
    except DataError:
        if not any(table.get("cut_set") for table in read_tables(Path(path), ReadOptions())):
            raise
    return table_file.read(Path(path))
