"""Saying plainly why the store could not be opened or written."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from hurex.errors import StoreError
from hurex.messages import Message

DISK_FULL = re.compile("No space left|not enough space|File too large|quota")
_STORE_FAULTS = (
    duckdb.OperationalError,
    duckdb.FatalException,
    duckdb.InternalException,
    duckdb.PermissionException,
    OSError,
)


def may_be_locked(error: Exception) -> bool:
    """Whether an error may be due to another program's lock on the file.

    Windows gives the cause in the user's language. So "Cannot open file" counts as a possible lock,
    unless the text names some other cause.
    """
    words = text_without_paths(error)
    unclear = "Cannot open file" in words and not re.search("denied|Read-only|directory", words)
    return unclear or "Could not set lock" in words


def text_without_paths(error: Exception) -> str:
    """An error's text without the paths that it quotes, so that it can be searched for a cause.

    A folder named "quotas" would otherwise read as a full disk.
    """
    return re.sub(r'"[^"]*"', "", _error_text(error))


def _error_text(error: Exception) -> str:
    """An error's text, even if DuckDB failed to decode it."""
    # Windows words its errors in the local code page, which DuckDB takes for UTF-8.
    if isinstance(error, UnicodeDecodeError):
        return error.object.decode("utf-8", "replace")
    return str(error)


@contextmanager
def as_store_errors(path: Path) -> Iterator[None]:
    """Turns failures of the file at `path` into a StoreError, and a stopped query into Ctrl-C."""
    try:
        yield
    except RuntimeError as error:
        if "interrupted" in str(error).lower():
            raise KeyboardInterrupt from error
        raise
    except UnicodeDecodeError as error:
        raise StoreError(_explanation(path, error)) from error
    except duckdb.InterruptException as error:
        raise KeyboardInterrupt from error
    except (duckdb.Error, OSError) as error:
        # A corrupt file is reported with the base class. Any other subclass is a fault in a query.
        if not isinstance(error, _STORE_FAULTS) and type(error) is not duckdb.Error:
            raise
        raise StoreError(_explanation(path, error)) from error


def _explanation(path: Path, error: Exception) -> str:
    """The cause of an error and what to do about it, as far as DuckDB's text shows them."""
    text, words = _error_text(error), text_without_paths(error)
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
        return not_a_store(path)
    if DISK_FULL.search(words):
        return f"The disk is full, so {path} was left as it was. Free some space and try again."
    if re.search("version number|newer version", words):
        return f"{path} was written by a newer DuckDB. Upgrade hurex and duckdb to open it."
    if re.search("Permission denied|Read-only|Access is denied", words):
        return Message(
            "No permission to use {path}. Check the file and its folder, or choose another store "
            "with {option.db}.",
            path=path,
        )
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


def not_a_store(path: Path) -> Message:
    """The message for a file that something other than hurex wrote."""
    return Message(
        "{path} is not a hurex store. Point {option.db} at a store, or at a new name to start one.",
        path=path,
    )
