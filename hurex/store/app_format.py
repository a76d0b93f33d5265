"""The format of the app's SQLite file, and its migration. The app and a restore both use it.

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


def version_of(connection: sqlite3.Connection) -> int:
    """The format of an open file; 0 for a new one, and for format 1."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    return int(version)


def migrate(connection: sqlite3.Connection) -> None:
    """Brings a new file, or one of any earlier format, to the current one in one transaction.

    Format 1 has only the tables `review` and `line`, which have not changed since.
    """
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        version = version_of(connection)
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

    A tap is one press of a button by an observer. `old_taps` has each one's id, live run, token and
    what Undo needs, as JSON. The tokens stay in the table `tap`, as a browser may still send those
    taps again. The clock, passes and unplanned actions move from the run's `facts` to its
    checkpoint.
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
