"""Opening the store, and saying plainly why that failed."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb

from hurex.errors import StoreError
from hurex.store import FORMAT_VERSION, engine
from hurex.version import __version__

Connection = engine.Connection
_OF_THE_STORE = (
    duckdb.OperationalError,
    duckdb.FatalException,
    duckdb.InternalException,
    duckdb.PermissionException,
    OSError,
)


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if "interrupted" in str(error).lower():
            raise KeyboardInterrupt from error
        raise
    except UnicodeDecodeError as error:
        # Windows words its errors in the local code page, which DuckDB takes for UTF-8.
        raise StoreError(_reason(path, error.object.decode("utf-8", "replace"))) from error
    except duckdb.InterruptException as error:
        raise KeyboardInterrupt from error
    except (duckdb.Error, OSError) as error:
        # A corrupt file is reported with the base class. Any other subclass is a fault in a query.
        if not isinstance(error, _OF_THE_STORE) and type(error) is not duckdb.Error:
            raise
        raise StoreError(_reason(path, str(error))) from error


def _reason(path: Path, text: str) -> str:
    # DuckDB quotes the path, and a folder may be named "quotas" or "checksums".
    words = re.sub(r'"[^"]*"', "", text)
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
        return _foreign(path)
    if re.search("No space left|not enough space|File too large|quota", words):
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


def _foreign(path: Path) -> str:
    return f"{path} is not a hurex store. Point --db at a store, or at a new name to start one."


def _check_format(connection: Connection, path: Path) -> None:
    try:
        # Not fetchone: while a result is unfinished, DuckDB refuses a query through `sql`.
        rows = connection.execute(
            "SELECT CAST(value AS INTEGER) FROM hurex_meta WHERE name = 'format_version'"
        ).fetchall()
    except (duckdb.CatalogException, duckdb.BinderException, duckdb.ConversionException):
        rows = []
    if not rows:
        raise StoreError(_foreign(path))
    if (version := rows[0][0]) > FORMAT_VERSION:
        raise StoreError(
            f"{path} has store format {version}, which is newer than this hurex reads "
            f"(up to {FORMAT_VERSION}). Upgrade hurex to open it."
        )


def require(path: Path) -> None:
    if not path.exists():
        raise StoreError(
            f"There is no store at {path}. Start one with `hurex load FILE`, "
            "point --db at yours, or try `hurex demo`."
        )


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    require(path)
    with _explained(path), engine.attached(path) as connection:
        _check_format(connection, path)
        yield connection


@contextmanager
def for_checks() -> Iterator[Connection]:
    """For queries that need no store and create no table. It opens sooner than `scratch`."""
    with _explained(Path(tempfile.gettempdir())), engine.for_queries() as connection:
        yield connection


@contextmanager
def scratch() -> Iterator[Connection]:
    """A database in memory, whose tables end with the call."""
    with _explained(Path(tempfile.gettempdir())), engine.in_memory() as connection:
        yield connection


@contextmanager
def writing(path: Path, keep: bool = True) -> Iterator[Connection]:
    """One transaction. A new store is built under another name and appears only when whole.

    A caller that will roll back says so with `keep`, and a new store then touches no disk.
    """
    new = not path.exists()
    if new and not keep:
        with scratch() as connection:
            _create(connection)
            yield connection
        return
    target = path.with_name(f"{path.name}.{os.getpid()}.partial") if new else path
    with _explained(path):
        try:
            if new:
                path.parent.mkdir(parents=True, exist_ok=True)
                _remove(target)
            with _room_for_log(target), engine.opened(target) as connection:
                if not new:
                    _check_format(connection, path)
                # Merging the log must not be part of the commit: if that fails for want of space,
                # the data is already safe and the load must not be reported as undone.
                connection.execute("SET checkpoint_threshold = '1TB'")
                connection.begin()
                if new:
                    _create(connection)
                yield connection
                connection.commit()
                try:
                    connection.execute("CHECKPOINT")
                except duckdb.Error:
                    if new:
                        raise
            if new:
                _publish(target, path)
        finally:
            if new:
                _remove(target)


def _log_of(database: Path) -> Path:
    """DuckDB takes all from a ? onwards for the query of an address, and puts .wal before it."""
    whole = os.path.realpath(database)
    start, mark, rest = (whole, "", "") if whole.startswith("\\\\?\\") else whole.partition("?")
    return Path(f"{start}.wal{mark}{rest}")


@contextmanager
def _room_for_log(database: Path) -> Iterator[None]:
    """With a ? in a folder's name, the log belongs in a folder that does not exist."""
    folder = _log_of(database).parent
    missing = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        for each in missing:
            with suppress(OSError):
                each.rmdir()


def _remove(database: Path) -> None:
    for leftover in (database, _log_of(database)):
        with suppress(OSError):
            leftover.unlink()


def _create(connection: Connection) -> None:
    from hurex.store.tables import ddl

    for statement in ddl():
        connection.execute(statement)
    connection.execute(
        "INSERT INTO hurex_meta VALUES ('format_version', ?), ('created_by', ?)",
        [str(FORMAT_VERSION), f"hurex {__version__}"],
    )


def _publish(built: Path, path: Path) -> None:
    if not path.exists():
        # The log of a deleted store would be replayed into this one.
        _log_of(path).unlink(missing_ok=True)
    try:
        os.link(built, path)  # unlike a rename, this never overwrites
    except OSError as error:
        if path.exists():
            raise StoreError(
                f"Another program created {path} during this load, so nothing was added. "
                "Run the load again."
            ) from error
        os.rename(built, path)  # the file system has no hard links
