"""The SQLite file with the instructor's work, in which a decision is one durable write.

| table | has |
| --- | --- |
| `review`, `line` | each review, and its rows with their cells as JSON |
| `procedure` | the procedures |
| `live`, `tap` | each live run, and its taps in the order of their arrival |
| `checkpoint` | if a live run's lines include its taps up to `last_tap`, its clock and undo then |
"""

from __future__ import annotations

import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from hurex.app.folder import Folder
from hurex.errors import HurexError
from hurex.store.app_folder import DATABASE

FORMAT_VERSION = 3
"""It stands in SQLite's `user_version`. A file with 0 there has format 1."""
_SCHEMA = """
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
    CREATE TABLE tap (
        id INTEGER PRIMARY KEY, live INTEGER, token TEXT, kind TEXT, at REAL, step TEXT,
        pass INTEGER, value TEXT, cells TEXT, UNIQUE (live, token));
    CREATE INDEX tap_of_kind ON tap (kind, value);
    CREATE TABLE checkpoint (live INTEGER PRIMARY KEY, last_tap INTEGER, state TEXT)
"""


class Database:
    """The app's SQLite file. It is made when something is first put into it."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self._open = folder, threading.local()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Opens the file for one transaction. One that begins inside another is a part of that."""
        if outer := getattr(self._open, "connection", None):
            yield outer
            return
        path = self.folder.made() / DATABASE
        try:
            with _in_current_format(path) as connection, connection:
                self._open.connection = connection
                yield connection
        except sqlite3.Error as error:
            raise HurexError(
                f"{path} cannot be used: {error}. Check the free space and the permissions."
            ) from error
        finally:
            self._open.connection = None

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
        if (version := _version(connection)) > FORMAT_VERSION:
            raise HurexError(
                f"{path} has review format {version}, which is newer than this hurex reads "
                f"(up to {FORMAT_VERSION}). Upgrade hurex to open it."
            )
        try:
            if version < FORMAT_VERSION:
                _migrate(connection)
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
                raise
        else:
            yield connection
            return
        with closing(sqlite3.connect(":memory:")) as copy:
            connection.backup(copy)
            _migrate(copy)
            copy.execute("PRAGMA query_only = ON")
            yield copy


def _version(connection: sqlite3.Connection) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    return int(version)


def _migrate(connection: sqlite3.Connection) -> None:
    """Brings a new file, or one of any earlier format, to the current one in one transaction.

    Format 1 has only the tables `review` and `line`, which have not changed since.
    """
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        version = _version(connection)
        if version >= FORMAT_VERSION:  # another process was first
            return
        old_taps = []
        if version == 2:
            old_taps = connection.execute("SELECT * FROM tap ORDER BY id").fetchall()
            connection.execute("DROP TABLE tap")
        for statement in _SCHEMA.split(";"):
            connection.execute(statement)
        _checkpoint_format_2(connection, old_taps)
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _checkpoint_format_2(
    connection: sqlite3.Connection, old_taps: list[tuple[int, int, str, str | None]]
) -> None:
    """Gives each live run of format 2 a checkpoint, since its lines include all its taps.

    Of a tap, that format has only the token and what Undo needs. The tokens stay in the list, as a
    browser may still send those taps again.
    """
    connection.executemany(
        "INSERT INTO tap (id, live, token) VALUES (?, ?, ?)",
        ((number, live, token) for number, live, token, _ in old_taps),
    )
    last_tap: dict[int, int] = {}
    undoable: dict[int, list[object]] = {}
    for number, live, _, undo in old_taps:
        last_tap[live] = number
        if undo:
            undoable.setdefault(live, []).append(json.loads(undo))
    for live, text in connection.execute("SELECT id, facts FROM live").fetchall():
        facts = json.loads(text)
        state = {name: facts.pop(name) for name in ("clock", "passes", "unplanned")}
        state["undoable"] = undoable.get(live, [])
        checkpoint = live, last_tap.get(live, 0), json.dumps(state)
        connection.execute("INSERT INTO checkpoint VALUES (?, ?, ?)", checkpoint)
        connection.execute("UPDATE live SET facts = ? WHERE id = ?", [json.dumps(facts), live])
