"""Opening the store to read it, or to change it in one transaction.

"The log" is DuckDB's write-ahead log, a file beside the database that holds committed changes until
a CHECKPOINT moves them into the database's own file.
"""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

import duckdb

from hurex.errors import StoreError
from hurex.messages import Message
from hurex.store import FORMAT_VERSION, engine
from hurex.store.faults import (
    DISK_FULL,
    as_store_errors,
    may_be_locked,
    not_a_store,
    text_without_paths,
)
from hurex.version import __version__

Connection = engine.Connection
PATIENCE = 15.0
"""Seconds to wait for another program to let go of the store, as a report soon does."""
_PAUSE = 0.05
_may_wait = ContextVar("may_wait", default=True)
_REWRITE_DUE = "rewrite_due"
"""In `hurex_meta`, from a removal until the file has been written anew."""
_Opened = TypeVar("_Opened")


def identifier(name: str) -> str:
    """A name in quotes, as SQL needs it for a column."""
    return '"' + name.replace('"', '""') + '"'


def _check_format(connection: Connection, path: Path) -> None:
    """Refuses a database that is no hurex store, or whose format is too new."""
    try:
        # Not fetchone: while a result is unfinished, DuckDB refuses a query through `sql`.
        rows = connection.execute(
            "SELECT CAST(value AS INTEGER) FROM hurex_meta WHERE name = 'format_version'"
        ).fetchall()
    except (duckdb.CatalogException, duckdb.BinderException, duckdb.ConversionException):
        rows = []
    if not rows:
        raise StoreError(not_a_store(path))
    if (version := rows[0][0]) > FORMAT_VERSION:
        raise StoreError(
            f"{path} has store format {version}, which is newer than this hurex reads "
            f"(up to {FORMAT_VERSION}). Upgrade hurex to open it."
        )


def require(path: Path) -> None:
    """Raises a StoreError if there is no file at `path`."""
    if not path.exists():
        raise StoreError(
            Message(
                "There is no store at {path}. Start one with `hurex load FILE`, point {option.db} "
                "at yours, or try `hurex demo`.",
                path=path,
            )
        )


@contextmanager
def without_waiting() -> Iterator[None]:
    """Within this, a locked store raises at once. It is for callers that can do without it."""
    token = _may_wait.set(False)
    try:
        yield
    finally:
        _may_wait.reset(token)


def _retry_while_locked(attempt: Callable[[], _Opened]) -> _Opened:
    """What `attempt` returns once the file is free. After `PATIENCE`, its error is raised."""
    deadline = time.monotonic() + (PATIENCE if _may_wait.get() else 0)
    while True:
        try:
            return attempt()
        except (duckdb.IOException, UnicodeDecodeError, PermissionError) as error:
            locked = isinstance(error, PermissionError) or may_be_locked(error)
            if not locked or time.monotonic() >= deadline:
                raise
        time.sleep(_PAUSE)


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    """A read-only connection to an existing store. Other readers may have it open too."""
    require(path)
    with as_store_errors(path), ExitStack() as stack:
        connection = _retry_while_locked(lambda: stack.enter_context(engine.attached(path)))
        _check_format(connection, path)
        yield connection


@contextmanager
def for_checks() -> Iterator[Connection]:
    """A connection for queries that need no store and create no table. It opens quickly."""
    with as_store_errors(Path(tempfile.gettempdir())), engine.for_queries() as connection:
        yield connection


@contextmanager
def scratch() -> Iterator[Connection]:
    """A database in memory, whose tables end with the call."""
    with as_store_errors(Path(tempfile.gettempdir())), engine.in_memory() as connection:
        yield connection


@contextmanager
def writing(path: Path, keep: bool = True) -> Iterator[Connection]:
    """A connection within one transaction, which is committed unless the block raises.

    A new store is built under another name, and appears at `path` only when it is complete. A
    caller that will roll back passes `keep=False`, and a new store is then built in memory only.
    """
    if path.exists():
        with as_store_errors(path), _transaction(path) as connection:
            yield connection
    elif keep:
        with as_store_errors(path), _partial_file(path) as built:
            with _folder_for_log(built), engine.opened(built) as connection:
                connection.begin()
                _create_tables(connection)
                yield connection
                connection.commit()
                connection.execute("CHECKPOINT")
            _publish(built, path)
    else:
        with scratch() as connection:
            _create_tables(connection)
            yield connection


@contextmanager
def _transaction(path: Path) -> Iterator[Connection]:
    """A transaction on an existing store.

    The change is undone, or ends up in the store's own file, which is what people copy. It never
    stays in DuckDB's write-ahead log.
    """
    with _folder_for_log(path), _retry_while_locked(lambda: engine.opened(path)) as connection:
        _check_format(connection, path)
        # Empty the log, and stop automatic checkpoints. The log then has nothing but this change,
        # so if the disk is too full for the checkpoint below, deleting the log undoes the change.
        connection.execute("CHECKPOINT; SET checkpoint_threshold = '1TB'")
        connection.begin()
        yield connection
        connection.commit()
        try:
            connection.execute("CHECKPOINT")
        except duckdb.Error as error:
            if DISK_FULL.search(text_without_paths(error)):
                connection.close()
                _log_path(path).unlink(missing_ok=True)
            raise
        if connection.execute("FROM hurex_meta WHERE name = ?", [_REWRITE_DUE]).fetchall():
            _rewrite(connection, Path(os.path.realpath(path)))


def mark_for_rewrite(connection: Connection) -> None:
    """Has the file written anew after this transaction, since DuckDB leaves deleted rows in it."""
    connection.execute("INSERT OR IGNORE INTO hurex_meta VALUES (?, 'true')", [_REWRITE_DUE])


def _rewrite(connection: Connection, path: Path) -> None:
    """Replaces the store's file at `path` with a fresh copy, which has no traces of deleted rows.

    `engine.copy` leaves the copy attached as `hurex_copy`. The mark that a rewrite is due is
    deleted only in the copy, so that a failed rewrite is tried again.
    """
    try:
        with _partial_file(path) as built:
            with _folder_for_log(built):
                engine.copy(connection, built, like=path)
                connection.execute(
                    "DELETE FROM hurex_copy.hurex_meta WHERE name = ?", [_REWRITE_DUE]
                )
                connection.execute("CHECKPOINT hurex_copy; DETACH hurex_copy")
            if os.name != "posix":
                connection.close()  # Windows replaces no file that is open
            _retry_while_locked(lambda: os.replace(built, path))
    except (duckdb.Error, OSError, UnicodeDecodeError) as error:
        raise StoreError(
            f"The change is stored, but {path} could not be written anew, so what was removed can "
            "still be read from its free space. Check the room on the disk and the folder's "
            "permissions. The next load or unload tries again. Delete any copy in the app's "
            "folder yourself."
        ) from error


@contextmanager
def _partial_file(path: Path) -> Iterator[Path]:
    """A name beside `path` under which to build a store. Nothing is left of it afterwards."""
    built = path.with_name(f"{path.name}.{os.getpid()}.partial")
    path.parent.mkdir(parents=True, exist_ok=True)
    _delete_database(built)
    try:
        yield built
    finally:
        _delete_database(built)


def _log_path(database: Path) -> Path:
    """The path of a database's write-ahead log, which is usually its own with ".wal" after it.

    DuckDB reads a ? as the start of a URL's query, so "a?b.db" has the log "a.wal?b.db". The ? in
    the prefix of a Windows extended path is not read so.
    """
    full_path = os.path.realpath(database)
    start, mark, rest = (
        (full_path, "", "") if full_path.startswith("\\\\?\\") else full_path.partition("?")
    )
    return Path(f"{start}.wal{mark}{rest}")


@contextmanager
def _folder_for_log(database: Path) -> Iterator[None]:
    """Makes sure that the folder of a database's log exists during the block.

    It is usually the database's own. But with a ? in a folder's name, DuckDB puts the log in a
    folder that does not exist. That one is created, and removed afterwards.
    """
    folder = _log_path(database).parent
    missing = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        for created in missing:
            with suppress(OSError):
                created.rmdir()


def _delete_database(database: Path) -> None:
    """Deletes a database's file and its log, as far as they exist."""
    for leftover in (database, _log_path(database)):
        with suppress(OSError):
            leftover.unlink()


def _create_tables(connection: Connection) -> None:
    """Creates the tables of an empty store, and records its format and hurex's version."""
    from hurex.store.tables import ddl

    for statement in ddl():
        connection.execute(statement)
    connection.execute(
        "INSERT INTO hurex_meta VALUES ('format_version', ?), ('created_by', ?)",
        [str(FORMAT_VERSION), f"hurex {__version__}"],
    )


def _publish(built: Path, path: Path) -> None:
    """Gives the new store in the file `built` the name `path`, unless that was taken meanwhile."""
    if not path.exists():
        # The log of a deleted store would be replayed into this one.
        _log_path(path).unlink(missing_ok=True)
    try:
        os.link(built, path)  # unlike a rename, this never overwrites
    except OSError as error:
        if path.exists():
            raise StoreError(
                f"Another program created {path} during this load, so nothing was added. "
                "Run the load again."
            ) from error
        os.rename(built, path)  # the file system has no hard links
