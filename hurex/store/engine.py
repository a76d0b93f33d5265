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
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb

from hurex.errors import StoreError
from hurex.files import take_rights

Connection = duckdb.DuckDBPyConnection

_CONFIG: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    # Lets the older DuckDB in an analyst's R installation read the file.
    "storage_compatibility_version": "v1.2.0",
}
_NO_BAR = "SET enable_progress_bar = false"


def _address(path: Path) -> str:
    """The text by which DuckDB is asked to open a store."""
    # The prefix stops DuckDB from opening a CSV, Parquet or SQLite file as if it were a store.
    target = f"duckdb:{path.absolute()}"
    # Python keeps a name's undecodable bytes as lone surrogates.
    if re.search("[\ud800-\udfff]", target):
        raise StoreError(f"The path {path} is not valid Unicode. Rename the file or its folder.")
    return target


def opened(path: Path | None) -> Connection:
    """Opens a database for writing, in memory if `path` is None.

    It gets an instance of its own, so that a failed write can harm no other call.
    """
    connection = duckdb.connect(_address(path) if path else ":memory:", config=_CONFIG)
    connection.execute(_NO_BAR)
    return connection


def copy(connection: Connection, path: Path, like: Path) -> None:
    """Copies the connection's database to a new file, with the permissions of the file `like`.

    The copy stays attached as `hurex_copy`.
    """
    ((name,),) = connection.execute("SELECT current_database()").fetchall()
    quoted, literal = name.replace('"', '""'), _address(path).replace("'", "''")
    connection.execute(f"ATTACH '{literal}' AS hurex_copy")
    if os.name == "posix":  # before it holds anything
        take_rights(path, like.stat())
    connection.execute(f'COPY FROM DATABASE "{quoted}" TO hurex_copy')


@contextmanager
def in_memory() -> Iterator[Connection]:
    """A new database in memory, with a temporary folder for what overflows memory."""
    with tempfile.TemporaryDirectory(prefix="hurex-") as folder, opened(None) as connection:
        connection.execute("SET temp_directory = ?", [folder])
        yield connection


class _SharedInstance:
    """The instance through which a process reads all stores.

    `root` is its first connection, and `spill_folder` takes the data that overflows memory. `users`
    counts the callers at work, and `readers` those of each attached store, by its name in DuckDB.
    """

    def __init__(self) -> None:
        self.root = opened(None)
        self.spill_folder = Path(f"hurex-{secrets.token_hex(8)}").absolute()
        with suppress(OSError):  # a store can be read on a full or read-only disk too
            self.spill_folder = Path(tempfile.gettempdir(), self.spill_folder.name)
        self.root.execute("SET temp_directory = ?", [str(self.spill_folder)])
        self.users = 0
        # Threads share an attachment: under POSIX, closing a file drops all the process's locks.
        self.readers: Counter[str] = Counter()


_lock = threading.Lock()
_shared = functools.cache(_SharedInstance)
if hasattr(os, "register_at_fork"):
    # A child would inherit the instance without its threads.
    os.register_at_fork(before=_shared.cache_clear)


@contextmanager
def _using_shared_instance() -> Iterator[_SharedInstance]:
    """Provides the shared instance, and counts the callers that are using it.

    Its spill folder, for data that overflows memory, exists only while there are any. So an idle
    app that is killed leaves no folder behind.
    """
    with _lock:
        shared = _shared()
        if not shared.users:
            with suppress(OSError):
                shared.spill_folder.mkdir(mode=0o700)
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
                shutil.rmtree(shared.spill_folder, ignore_errors=True)


@contextmanager
def _cursor(shared: _SharedInstance) -> Iterator[Connection]:
    """A connection of its own to the shared instance, which is closed after the block."""
    with _lock:
        connection = shared.root.cursor()
    with connection:
        connection.execute(_NO_BAR)
        yield connection


@contextmanager
def for_queries() -> Iterator[Connection]:
    """A connection with no tables but those that the caller registers, which end with it."""
    with _using_shared_instance() as shared, _cursor(shared) as connection:
        yield connection


@contextmanager
def attached(path: Path) -> Iterator[Connection]:
    """A read-only connection to the store at `path`, through the shared instance.

    Threads that read the same file share one attachment, and the last to finish detaches it.
    """
    literal = _address(path).replace("'", "''")  # ATTACH takes no parameter
    name = "store_" + hashlib.sha256(os.fsencode(os.path.realpath(path))).hexdigest()
    with _using_shared_instance() as shared:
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
                    _restore_callers_lock(path)


def _restore_callers_lock(path: Path) -> None:
    """Locks the store's file again, if the program that calls hurex still has it open to read.

    Under POSIX, closing a file drops every lock that the process has on it. So detaching the store
    also unlocks any read-only DuckDB connection of the user's own. This looks for such an open
    descriptor, and locks it again. The new lock ends when the user closes that connection.
    """
    if sys.platform == "win32":
        return
    import fcntl

    with suppress(OSError):
        store = path.stat()
        for descriptor in map(int, os.listdir("/dev/fd")):
            with suppress(OSError):  # such as the listing's own, which is closed by now
                reads = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY
                if reads and os.path.samestat(os.fstat(descriptor), store):
                    fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
