"""Opening the store to read it, or to change it in one transaction."""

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
from hurex.store import FORMAT_VERSION, engine
from hurex.store.faults import FULL, explained, foreign, may_be_locked, words_of
from hurex.version import __version__

Connection = engine.Connection
PATIENCE = 15.0
"""Seconds to wait for another program to let go of the store, as a report soon does."""
_PAUSE = 0.05
_patient = ContextVar("patient", default=True)
_DUE = "rewrite_due"
"""In `hurex_meta`, from a removal until the file has been written anew."""
_Opened = TypeVar("_Opened")


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _check_format(connection: Connection, path: Path) -> None:
    try:
        # Not fetchone: while a result is unfinished, DuckDB refuses a query through `sql`.
        rows = connection.execute(
            "SELECT CAST(value AS INTEGER) FROM hurex_meta WHERE name = 'format_version'"
        ).fetchall()
    except (duckdb.CatalogException, duckdb.BinderException, duckdb.ConversionException):
        rows = []
    if not rows:
        raise StoreError(foreign(path))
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
def without_waiting() -> Iterator[None]:
    """For what can do without the store while another program has it."""
    token = _patient.set(False)
    try:
        yield
    finally:
        _patient.reset(token)


def _when_free(attempt: Callable[[], _Opened]) -> _Opened:
    deadline = time.monotonic() + PATIENCE * _patient.get()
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
    require(path)
    with explained(path), ExitStack() as stack:
        connection = _when_free(lambda: stack.enter_context(engine.attached(path)))
        _check_format(connection, path)
        yield connection


@contextmanager
def for_checks() -> Iterator[Connection]:
    """For queries that need no store and create no table. It opens sooner than `scratch`."""
    with explained(Path(tempfile.gettempdir())), engine.for_queries() as connection:
        yield connection


@contextmanager
def scratch() -> Iterator[Connection]:
    """A database in memory, whose tables end with the call."""
    with explained(Path(tempfile.gettempdir())), engine.in_memory() as connection:
        yield connection


@contextmanager
def writing(path: Path, keep: bool = True) -> Iterator[Connection]:
    """One transaction. A new store is built under another name and appears only when whole.

    A caller that will roll back says so with `keep`, and a new store then touches no disk.
    """
    if path.exists():
        with explained(path), _changing(path) as connection:
            yield connection
    elif keep:
        with explained(path), _beside(path) as built:
            with _room_for_log(built), engine.opened(built) as connection:
                connection.begin()
                _create(connection)
                yield connection
                connection.commit()
                connection.execute("CHECKPOINT")
            _publish(built, path)
    else:
        with scratch() as connection:
            _create(connection)
            yield connection


@contextmanager
def _changing(path: Path) -> Iterator[Connection]:
    """The change ends up in the store's own file, which is what people copy, or is undone."""
    with _room_for_log(path), _when_free(lambda: engine.opened(path)) as connection:
        _check_format(connection, path)
        # From here on, the log has nothing but this change.
        connection.execute("CHECKPOINT; SET checkpoint_threshold = '1TB'")
        connection.begin()
        yield connection
        connection.commit()
        try:
            connection.execute("CHECKPOINT")
        except duckdb.Error as error:
            if FULL.search(words_of(error)):
                connection.close()
                _log_of(path).unlink(missing_ok=True)
            raise
        if connection.execute("FROM hurex_meta WHERE name = ?", [_DUE]).fetchall():
            _rewrite(connection, Path(os.path.realpath(path)))


def mark_for_rewrite(connection: Connection) -> None:
    """DuckDB leaves deleted rows in its file, where anyone could still read them."""
    connection.execute("INSERT OR IGNORE INTO hurex_meta VALUES (?, 'true')", [_DUE])


def _rewrite(connection: Connection, path: Path) -> None:
    try:
        with _beside(path) as built:
            with _room_for_log(built):
                engine.copy(connection, built, like=path)
                connection.execute("DELETE FROM hurex_copy.hurex_meta WHERE name = ?", [_DUE])
                connection.execute("CHECKPOINT hurex_copy; DETACH hurex_copy")
            if os.name != "posix":
                connection.close()  # Windows replaces no file that is open
            _when_free(lambda: os.replace(built, path))
    except (duckdb.Error, OSError, UnicodeDecodeError) as error:
        raise StoreError(
            f"The change is stored, but {path} could not be written anew, so what was removed can "
            "still be read from its free space. Check the room on the disk and the folder's "
            "permissions. The next load or unload tries again. Delete any copy in the app's "
            "folder yourself."
        ) from error


@contextmanager
def _beside(path: Path) -> Iterator[Path]:
    """A name under which to build a store. Nothing is left of it afterwards."""
    built = path.with_name(f"{path.name}.{os.getpid()}.partial")
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove(built)
    try:
        yield built
    finally:
        _remove(built)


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
