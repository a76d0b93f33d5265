"""DuckDB itself: one instance for all of a process's reading, and a new one for each change.

Starting an instance takes 26 ms, which is longer than most queries; attaching a file takes 2 ms.
A store is attached only while it is read, so it is locked no longer than if it had been opened.
"""

from __future__ import annotations

import functools
import hashlib
import os
import re
import secrets
import shutil
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb

from hurex.errors import StoreError
from hurex.files import take_rights
from hurex.store import locks

Connection = duckdb.DuckDBPyConnection

_CONFIG: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    # Lets the older DuckDB in an analyst's R installation read the file.
    "storage_compatibility_version": "v1.2.0",
}
_NO_BAR = "SET enable_progress_bar = false"


def _target(path: Path) -> str:
    # The prefix stops DuckDB from opening a CSV, Parquet or SQLite file as if it were a store.
    target = f"duckdb:{path.absolute()}"
    if re.search("[\ud800-\udfff]", target):
        raise StoreError(f"The path {path} is not valid Unicode. Rename the file or its folder.")
    return target


def opened(path: Path | None) -> Connection:
    """An instance of its own, so that a failed write can harm no other call. None is in memory."""
    connection = duckdb.connect(_target(path) if path else ":memory:", config=_CONFIG)
    connection.execute(_NO_BAR)
    return connection


def copy(connection: Connection, path: Path, like: Path) -> None:
    """All that the connection's database has, to a new file that stays attached as `hurex_copy`."""
    ((name,),) = connection.execute("SELECT current_database()").fetchall()
    own, literal = name.replace('"', '""'), _target(path).replace("'", "''")
    connection.execute(f"ATTACH '{literal}' AS hurex_copy")
    if os.name == "posix":  # before it holds anything
        take_rights(path, like.stat())
    connection.execute(f'COPY FROM DATABASE "{own}" TO hurex_copy')


@contextmanager
def in_memory() -> Iterator[Connection]:
    """An instance of its own, with a folder for what overflows memory."""
    with tempfile.TemporaryDirectory(prefix="hurex-") as folder, opened(None) as connection:
        connection.execute("SET temp_directory = ?", [folder])
        yield connection


class _Shared:
    def __init__(self) -> None:
        self.root = opened(None)
        self.spill = Path(f"hurex-{secrets.token_hex(8)}").absolute()
        with suppress(OSError):  # a store can be read on a full or read-only disk too
            self.spill = Path(tempfile.gettempdir(), self.spill.name)
        self.root.execute("SET temp_directory = ?", [str(self.spill)])
        self.users = 0
        # Threads share an attachment: under POSIX, closing a file drops all the process's locks.
        self.readers: Counter[str] = Counter()


_lock = threading.Lock()
_shared = functools.cache(_Shared)
if hasattr(os, "register_at_fork"):
    # A child would inherit the instance without its threads.
    os.register_at_fork(before=_shared.cache_clear)


@contextmanager
def _in_use() -> Iterator[_Shared]:
    """The folder for what overflows memory exists only meanwhile, so a killed app leaves none."""
    with _lock:
        shared = _shared()
        if not shared.users:
            with suppress(OSError):
                shared.spill.mkdir(mode=0o700)
        shared.users += 1
    try:
        yield shared
    except (duckdb.FatalException, duckdb.InternalException):
        # After these, an instance may refuse all further work.
        _shared.cache_clear()
        raise
    finally:
        with _lock:
            shared.users -= 1
            if not shared.users:
                shutil.rmtree(shared.spill, ignore_errors=True)


@contextmanager
def _cursor(shared: _Shared) -> Iterator[Connection]:
    with _lock:
        connection = shared.root.cursor()
    with connection:
        connection.execute(_NO_BAR)
        yield connection


@contextmanager
def for_queries() -> Iterator[Connection]:
    """With no tables but those that the caller registers, which end with it."""
    with _in_use() as shared, _cursor(shared) as connection:
        yield connection


@contextmanager
def attached(path: Path) -> Iterator[Connection]:
    """Read-only."""
    literal = _target(path).replace("'", "''")  # ATTACH takes no parameter
    name = "store_" + hashlib.sha256(os.fsencode(os.path.realpath(path))).hexdigest()
    with _in_use() as shared:
        try:
            with _lock:
                shared.readers[name] += 1
                shared.root.execute(f"ATTACH IF NOT EXISTS '{literal}' AS {name} (READ_ONLY)")
            with _cursor(shared) as connection:
                connection.execute(f"USE {name}")
                yield connection
        finally:
            with _lock:
                shared.readers[name] -= 1
                if not shared.readers[name]:
                    shared.root.execute(f"DETACH DATABASE IF EXISTS {name}")
                    locks.restore(path)
