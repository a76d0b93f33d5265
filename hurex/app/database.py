"""The SQLite file with the instructor's work, in which a decision is one durable write."""

from __future__ import annotations

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from hurex.app.folder import Folder
from hurex.errors import HurexError
from hurex.store.app_folder import DATABASE

FORMAT_VERSION = 2
"""It stands in SQLite's `user_version`. A file with 0 there has format 1."""
# Format 1 has the first two tables. Adding the others is the whole migration.
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE IF NOT EXISTS review (name TEXT PRIMARY KEY, mapping TEXT);
    CREATE TABLE IF NOT EXISTS line (
        id INTEGER PRIMARY KEY AUTOINCREMENT, review TEXT, sheet TEXT, record TEXT, cells TEXT);
    CREATE INDEX IF NOT EXISTS line_of_run ON line (review, record);
    CREATE TABLE IF NOT EXISTS procedure (id INTEGER PRIMARY KEY AUTOINCREMENT, facts TEXT);
    CREATE TABLE IF NOT EXISTS live (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        review TEXT UNIQUE,
        second_to INTEGER UNIQUE,
        facts TEXT);
    CREATE TABLE IF NOT EXISTS tap (
        id INTEGER PRIMARY KEY, live INTEGER, token TEXT, undo TEXT, UNIQUE (live, token));
    PRAGMA user_version = {FORMAT_VERSION};
    COMMIT;
"""


class Database:
    """It is made when something is first put into it."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self._open = folder, threading.local()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """One that begins inside another is a part of that."""
        if outer := getattr(self._open, "connection", None):
            yield outer
            return
        path = self.folder.made() / DATABASE
        try:
            with closing(sqlite3.connect(path)) as connection:
                connection.execute("PRAGMA secure_delete = ON")  # what is deleted leaves the disk
                (found,) = connection.execute("PRAGMA user_version").fetchone()
                if found > FORMAT_VERSION:
                    raise HurexError(
                        f"{path} has review format {found}, which is newer than this hurex reads "
                        f"(up to {FORMAT_VERSION}). Upgrade hurex to open it."
                    )
                if found < FORMAT_VERSION:
                    connection.executescript(_SCHEMA)
                self._open.connection = connection
                with connection:
                    yield connection
        except sqlite3.Error as error:
            raise HurexError(
                f"{path} cannot be used: {error}. Check the free space and the permissions."
            ) from error
        finally:
            self._open.connection = None

    def rows(self, query: str, *parameters: object) -> list[Any]:
        if not (self.folder.root / DATABASE).exists():
            return []
        with self.transaction() as connection:
            return connection.execute(query, parameters).fetchall()

    def change(self, statement: str, *parameters: object) -> int:
        """Returns the id of the row that it added."""
        with self.transaction() as connection:
            return connection.execute(statement, parameters).lastrowid or 0
