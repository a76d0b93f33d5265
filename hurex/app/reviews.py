"""The reviews in the app's database. A live run's rows are its saved ones after all its taps.

A live run is one that an observer marks as it happens, and a tap is one change that they make. The
SQL table `line` has one row of a review in each of its rows. A `name` is a review's, and a `record`
is a run's id.
"""

from __future__ import annotations

import json
import secrets
import time
import zlib
from collections.abc import Iterable
from dataclasses import replace

from hurex.app.database import Database
from hurex.app.live_runs import Live, LiveRuns
from hurex.errors import UsageError
from hurex.ingest.mapping import parse_mapping
from hurex.names import quote
from hurex.review.rows import ROW_TYPES, Act, Response, Row
from hurex.review.runs import Review, Run
from hurex.review.taps import Kind, LiveState, Tap, replay
from hurex.taxonomy import HUREX, Taxonomy
from hurex.taxonomy.proposals import split_pass

_ABOVE_ALL_IDS = 2**32


class Reviews:
    """Reads and saves reviews by name. A row's `number` is new whenever its review is replaced."""

    def __init__(self, database: Database, lives: LiveRuns) -> None:
        self.database, self.lives = database, lives

    def mappings(self) -> dict[str, str | None]:
        """Returns each review's name, with the text of the mapping that has its taxonomy."""
        return dict(self.database.rows("SELECT name, mapping FROM review ORDER BY name"))

    def names_with_run(self, record: str) -> list[str]:
        """Lists the reviews that have a run with this id."""
        query = "SELECT review FROM line WHERE sheet = 'overview' AND record = ? ORDER BY id"
        return [name for (name,) in self.database.rows(query, record)]

    def taxonomy(self, name: str) -> Taxonomy:
        """Returns the taxonomy that a review was captured with."""
        text = self.mappings()[name]
        return parse_mapping(text, name).taxonomy if text else HUREX

    def records(self, name: str) -> list[str]:
        """Lists the ids of a review's runs."""
        query = "SELECT record FROM line WHERE review = ? AND sheet = 'overview' ORDER BY id"
        return [record for (record,) in self.database.rows(query, name)]

    def _saved(self, name: str, record: str | None) -> Review:
        """Reads the saved rows of one run, or with None those of all."""
        if name not in self.mappings():
            raise UsageError(f"There is no review {quote(name)}.")
        lines = self.database.rows(
            "SELECT id, sheet, cells FROM line "
            "WHERE review = ? AND record = coalesce(?, record) ORDER BY id",
            *(name, record),
        )
        return Review.from_rows(
            ROW_TYPES[sheet].from_cells(json.loads(cells), number) for number, sheet, cells in lines
        )

    def _replayed(self, live: Live, saved_rows: Run) -> LiveState:
        return replay(live.setup, self.lives.checkpoint(live, saved_rows), self.lives.taps(live))

    def live_state(self, live: Live) -> LiveState:
        """Returns a live run as it stands after all its taps."""
        with self.database.transaction():
            if not (saved_rows := self._saved(live.review, live.record).run(live.record)):
                raise UsageError("This run's review no longer has it. Delete the run.")
            return self._replayed(live, saved_rows)

    def get(self, name: str, record: str | None = None) -> Review:
        """Returns a review as it now stands, or only its run with this id."""
        review, live = self._saved(name, record), self.lives.of_review(name)
        for index, run in enumerate(review.runs):
            if live and run.record == live.record:
                review.runs[index] = _numbered(self._replayed(live, run).run)
        return review

    def put(self, name: str, review: Review, mapping: str | None) -> None:
        """Saves a review, in the place of any that has this name.

        `mapping` is the TOML text that defines its taxonomy, or None for HuREX.
        """
        lines = [(name, row.sheet, row.record, _as_json(row)) for row in review.rows()]
        with self.database.transaction() as connection:
            if live := self.lives.of_review(name):
                # The new rows were merged from the old ones, and so include the taps so far.
                # The checkpoint keeps those taps from being replayed on them again.
                self.lives.set_checkpoint(live, self.live_state(live))
            connection.execute("DELETE FROM line WHERE review = ?", [name])
            connection.execute("REPLACE INTO review VALUES (?, ?)", [name, mapping])
            connection.executemany("INSERT INTO line VALUES (NULL, ?, ?, ?, ?)", lines)

    def save(self, name: str, run: Run, rows: Iterable[Row]) -> None:
        """Saves changed copies of some of a run's rows. For a live run, each is a further tap."""
        with self.database.transaction() as connection:
            live = self.lives.of_review(name)
            for row in rows:
                if live and live.record == run.record:
                    if (tap := _edit(run, row)).cells:
                        self.lives.append(live, tap)
                elif row.number or row != Act(record=row.record, task_id=row.task_id):
                    # The row is saved already, or is not just a blank act, which needs no row.
                    line = row.number or None, name, row.sheet, row.record, _as_json(row)
                    connection.execute("REPLACE INTO line VALUES (?, ?, ?, ?, ?)", line)

    def delete(self, name: str) -> None:
        """Deletes a review with all its rows."""
        with self.database.transaction() as connection:
            connection.execute("DELETE FROM line WHERE review = ?", [name])
            connection.execute("DELETE FROM review WHERE name = ?", [name])


def _as_json(row: Row) -> str:
    return json.dumps(row.cells())


def _numbered(run: Run) -> Run:
    """Numbers the responses that taps have added, which have no id in the database.

    A page refers to a row by its number. This one comes from the task id, so it stays as further
    rows come.
    """

    def numbered(row: Response) -> Response:
        return replace(row, number=_ABOVE_ALL_IDS + zlib.crc32(row.task_id.encode()))

    return replace(run, responses=tuple(r if r.number else numbered(r) for r in run.responses))


def _edit(run: Run, changed: Row) -> Tap:
    """Returns the tap that turns the run's row for the same task into `changed`.

    Its `value` names the row's sheet, and its `cells` are only those that differ.
    """
    row = run.counterpart(changed)
    before, after = row.cells() if row else {}, changed.cells()
    after = dict.fromkeys(before, "") | after  # a cell that has gone is blanked
    step, loop_pass = split_pass(changed.task_id)
    return Tap(
        token=secrets.token_hex(8),
        kind=Kind.EDIT,
        at=time.time(),
        step=step,
        loop_pass=loop_pass,
        value=changed.sheet,
        cells={column: text for column, text in after.items() if before.get(column) != text},
    )
