"""Saying plainly why the store could not be opened or written."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from hurex.errors import StoreError

FULL = re.compile("No space left|not enough space|File too large|quota")
_OF_THE_STORE = (
    duckdb.OperationalError,
    duckdb.FatalException,
    duckdb.InternalException,
    duckdb.PermissionException,
    OSError,
)


def may_be_locked(error: Exception) -> bool:
    """Windows gives the cause in its own language, so there it may be any failure to open."""
    words = words_of(error)
    unclear = "Cannot open file" in words and not re.search("denied|Read-only|directory", words)
    return unclear or "Could not set lock" in words


def words_of(error: Exception) -> str:
    """DuckDB quotes the path, and a folder may be named "quotas" or "checksums"."""
    return re.sub(r'"[^"]*"', "", _text(error))


def _text(error: Exception) -> str:
    # Windows words its errors in the local code page, which DuckDB takes for UTF-8.
    if isinstance(error, UnicodeDecodeError):
        return error.object.decode("utf-8", "replace")
    return str(error)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if "interrupted" in str(error).lower():
            raise KeyboardInterrupt from error
        raise
    except UnicodeDecodeError as error:
        raise StoreError(_reason(path, error)) from error
    except duckdb.InterruptException as error:
        raise KeyboardInterrupt from error
    except (duckdb.Error, OSError) as error:
        # A corrupt file is reported with the base class. Any other subclass is a fault in a query.
        if not isinstance(error, _OF_THE_STORE) and type(error) is not duckdb.Error:
            raise
        raise StoreError(_reason(path, error)) from error


def _reason(path: Path, error: Exception) -> str:
    text, words = _text(error), words_of(error)
    if re.search("Could not set lock|another process|already open|different configuration", words):
        holder = re.search(r"PID (\d+)", words)
        return (
            f"{path} is in use by another program{f' (process {holder[1]})' if holder else ''}, "
            "which has locked it. Wait for that to finish, or close it there, and try again."
        )
    if "already attached" in words:
        return (
            f"{path} is in use by another connection of this program. Close that and try again. "
            "One with read_only=True may stay open while hurex reads, but not for a change."
        )
    if re.search("not a valid DuckDB|Is a directory", words):
        return foreign(path)
    if FULL.search(words):
        return f"The disk is full, so {path} was left as it was. Free some space and try again."
    if re.search("version number|newer version", words):
        return f"{path} was written by a newer DuckDB. Upgrade hurex and duckdb to open it."
    if re.search("Permission denied|Read-only|Access is denied", words):
        return f"No permission to use {path}. Check the file and its folder, or change --db."
    if "checksum" in words:
        return f"{path} is damaged. Restore a copy, or load the sources into a new store."
    if re.search("Cannot open file|Could not (open|write|move)", words):
        # The rest is in the language of the system, so the cause cannot be read from it.
        return (
            f"{path} cannot be opened or written: {text.splitlines()[0]} It may be in use by "
            "another program; else check the permissions and the free space."
        )
    return (
        f"{path} cannot be used: {text.splitlines()[0]}. "
        "If the file is damaged, restore a copy or load the sources into a new store."
    )


def foreign(path: Path) -> str:
    return f"{path} is not a hurex store. Point --db at a store, or at a new name to start one."
