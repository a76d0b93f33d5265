"""Opening a model, whichever tool wrote it."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from hurex.errors import refuse
from hurex.files import PathLike
from hurex.psa import scram, table_file
from hurex.psa.mard import api as mard
from hurex.psa.mard.files import is_export
from hurex.psa.model import KINDS, Model
from hurex.tables.inflation import inflated


def _is_xml(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(200).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith((b"<?xml", b"<report", b"<opsa-mef", b"<!"))


def read_model(path: PathLike, kinds: Collection[str] = KINDS) -> Model:
    """Outcomes of other `kinds` may be left unread."""
    path = Path(path)
    try:
        if is_export(path):
            return mard.read(path, kinds).checked()
        if path.is_file():
            with inflated(path) as content:
                if _is_xml(content):
                    return scram.read(content).checked()
    except OSError as error:
        raise refuse(str(path), f"{error.strerror or error}. Check the path.") from error
    return table_file.read(path).checked()
