"""The SQLite file with the instructor's work, in which a decision is one durable write.

`hurex.store.app_format` has its tables.
"""

from __future__ import annotations

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from hurex.app.folder import Folder
from hurex.errors import HurexError
from hurex.store.app_folder import DATABASE
from hurex.store.app_format import FORMAT_VERSION, migrate, version_of


class Database:
    """The app's SQLite file. It is made when something is first put into it.

    `_per_thread.connection` is that of the thread's open transaction, if it has one.
    """

    def __init__(self, folder: Folder) -> None:
        self.folder, self._per_thread = folder, threading.local()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Opens the file for one transaction. One that begins inside another is a part of that."""
        if outer := getattr(self._per_thread, "connection", None):
            yield outer
            return
        path = self.folder.made() / DATABASE
        try:
            # To enter the connection itself commits at the end, or rolls back after an error.
            with _in_current_format(path) as connection, connection:
                self._per_thread.connection = connection
                yield connection
        except sqlite3.Error as error:
            raise HurexError(
                f"{path} cannot be used: {error}. Check the free space and the permissions."
            ) from error
        finally:
            self._per_thread.connection = None

    def rows(self, query: str, *parameters: object) -> list[Any]:
        """Runs a query. While there is no file, it has no rows."""
        if not (self.folder.root / DATABASE).exists():
            return []
        with self.transaction() as connection:
            return connection.execute(query, parameters).fetchall()

    def change(self, statement: str, *parameters: object) -> int:
        """Runs a statement, and returns the id of the row that it added."""
        with self.transaction() as connection:
            return connection.execute(statement, parameters).lastrowid or 0


@contextmanager
def _in_current_format(path: Path) -> Iterator[sqlite3.Connection]:
    """Connects to the file, and migrates it if it is older. A read-only one is read in a copy."""
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA secure_delete = ON")  # what is deleted leaves the disk
        if (version := version_of(connection)) > FORMAT_VERSION:
            raise HurexError(
                f"{path} has review format {version}, which is newer than this hurex reads "
                f"(up to {FORMAT_VERSION}). Upgrade hurex to open it."
            )
        try:
            if version < FORMAT_VERSION:
                migrate(connection)
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
                raise
        else:
            yield connection
            return
        # The file is older and cannot be written, so a copy in memory is migrated instead.
        with closing(sqlite3.connect(":memory:")) as copy:
            connection.backup(copy)
            migrate(copy)
            copy.execute("PRAGMA query_only = ON")
            yield copy
