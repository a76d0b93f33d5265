"""What the app keeps of a live run: its setup, its taps, and the checkpoint they go on from.

A live run is one that an observer marks on a checklist as it happens, and a tap is one press of a
button there. The run's rows are saved as a review, in the SQL table `line`. A checkpoint records
which taps those saved rows include already; the later taps are replayed on top of them.
"""

from __future__ import annotations

import functools
import json
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from hurex.app.database import Database
from hurex.app.procedures import frame_of, parse_steps
from hurex.capture import propose
from hurex.capture.procedures import Step
from hurex.ingest.fields import FREE_TEXT
from hurex.review.clock import Setting
from hurex.review.rows import ROW_TYPES, Act, Cells, Overview, Response
from hurex.review.runs import Review, Run
from hurex.review.taps import Kind, LiveState, RowChange, Setup, StepFlow, Tap, Undoable
from hurex.review.workbook import sheets_of

_ERASED = "(erased)"
_SINCE_CHECKPOINT = "tap.id > coalesce((SELECT last_tap FROM checkpoint WHERE live = tap.live), 0)"


@dataclass(kw_only=True)
class Live:
    """One observer's live run, apart from its marks. `Reviews.live_state` works those out."""

    id: int = 0
    review: str
    """The name of the review that has its rows."""
    second_to: int | None = None
    """The first observer's id, if this is the second's. The second's marks are never loaded."""
    record: str
    token: str
    """Under this a browser keeps the taps that it could not send."""
    steps: list[Cells]
    """The rows of its procedures, as they stood when the run began."""
    logged: bool = False
    """The simulator's log has been added."""
    own_times: dict[str, Cells] = field(default_factory=dict)
    """For each task, the cells with the observer's times as they were before any log."""
    notices: list[str] = field(default_factory=list)
    """The texts of that log's notices."""
    own_marks: Review | None = None
    """The finished review, as it was before the observers could see each other's."""
    settled: dict[str, str] = field(default_factory=dict)
    """For each task on which they differed, whose mark stands."""

    @property
    def procedures(self) -> list[str]:
        """The names of its procedures, in their order."""
        return list(dict.fromkeys(step["procedure"] for step in self.steps))

    @functools.cached_property
    def _steps_json(self) -> str:
        return json.dumps(self.steps)

    def step_of(self, row: Response) -> Step | None:
        """Looks up a row's step. Returns None for an action that no step asks for."""
        return _parsed_steps(self._steps_json).get((row.procedure, row.step))

    @functools.cached_property
    def setup(self) -> Setup:
        """What a replay of its taps needs: each step's loop and cue, and the blank checklist."""
        loops_and_cues = {
            procedure_and_step: StepFlow(
                loop=step.loop and f"{step.procedure};{step.loop}",
                cue=step.cue.text if step.cue else "",
                continuous=step.continuous,
            )
            for procedure_and_step, step in _parsed_steps(self._steps_json).items()
        }
        return Setup(
            steps=loops_and_cues,
            blank_rows=functools.partial(_blank_rows, self._steps_json),
            observer=self.token[:4],  # keeps two observers' unplanned actions apart
        )


@functools.lru_cache(32)
def _parsed_steps(steps_json: str) -> dict[tuple[str, str], Step]:
    """Parses a run's procedures, once for all its taps. The keys are procedure and step."""
    procedures = parse_steps(frame_of(json.loads(steps_json))).values()
    return {(step.procedure, step.name): step for each in procedures for step in each.steps}


@functools.lru_cache(256)
def _blank_rows(steps_json: str, passes: int) -> tuple[Response, ...]:
    """Returns an unmarked checklist's rows, with so many passes of each loop."""
    steps = json.loads(steps_json)
    procedures = ";".join(dict.fromkeys(step["procedure"] for step in steps))
    runs = pd.DataFrame([{"record": "blank", "procedure": procedures}])
    (run,) = propose(frame_of(steps), runs=runs, passes=passes).review().runs
    return run.responses


def _live_from_row(number: int, review: str, second_to: int | None, text: str) -> Live:
    """Builds a `Live` from a row of the table `live`. `text` is its other fields, as JSON."""
    facts = json.loads(text)
    if sheets := facts["own_marks"]:
        rows = [ROW_TYPES[sheet].from_cells(cells) for sheet in sheets for cells in sheets[sheet]]
        facts["own_marks"] = Review.from_rows(rows)
    return Live(id=number, review=review, second_to=second_to, **facts)


def _undoable_as_json(undoable: Undoable) -> dict[str, Any]:
    """Writes what Undo needs to take one tap back.

    That is the cells of each row before and after the tap, and the stopwatch and the loops' passes
    before it. A row that the tap added has None for `before`.
    """
    cells = [
        [after.sheet, after.task_id, before and before.cells(), after.cells()]
        for before, after in undoable.changes
    ]
    return {
        "label": undoable.label,
        "cells": cells,
        "clock": undoable.clock,
        "passes": undoable.passes,
    }


def _undoable_from_json(saved: dict[str, Any]) -> Undoable:
    """Reads what Undo needs to take one tap back: changed rows, and the earlier clock and passes.

    A row's saved cells may be all of them, or only those that the tap wrote.
    """
    changes = []
    for sheet, task_id, before, after in saved["cells"]:
        blank = ROW_TYPES[sheet](task_id=task_id)
        earlier = None if before is None else blank.with_cells(before)
        changes.append(RowChange(earlier, blank.with_cells(after)))
    clock = tuple(Setting(*each) for each in saved["clock"])
    return Undoable(saved["label"], tuple(changes), clock, saved["passes"])


class LiveRuns:
    """The live runs in the app's database."""

    def __init__(self, database: Database) -> None:
        self.database = database

    def _select(self, condition: str, *parameters: object) -> list[Live]:
        query = f"SELECT id, review, second_to, facts FROM live WHERE {condition}"
        return [_live_from_row(*row) for row in self.database.rows(query, *parameters)]

    def get(self, number: int) -> Live | None:
        """Finds the run with this id."""
        return next(iter(self._select("id = ?", number)), None)

    def of_review(self, name: str) -> Live | None:
        """Finds the run whose review has this name."""
        return next(iter(self._select("review = ?", name)), None)

    def partner(self, live: Live) -> Live | None:
        """Finds the other observer's marks on the same run."""
        return next(iter(self._select("second_to = ? OR id = ?", live.id, live.second_to)), None)

    def latest(self, most: int, skipped: int = 0) -> list[Live]:
        """Lists the first observers' runs, newest first."""
        return self._select("second_to IS NULL ORDER BY id DESC LIMIT ? OFFSET ?", most, skipped)

    def of_second_observers(self) -> list[Live]:
        """Lists the second observers' runs, in the order of the first's."""
        return self._select("second_to IS NOT NULL ORDER BY second_to")

    def review_names(self) -> set[str]:
        """Returns the names of the reviews that belong to live runs."""
        return {name for (name,) in self.database.rows("SELECT review FROM live")}

    def details(self) -> list[tuple[str, Cells]]:
        """Lists the first observers' runs, newest first: each one's first procedure and overview.

        The overview is the saved one with any later edits. That makes its scenario, crew and
        conditions current, since no other tap changes them, without replaying every run.
        """
        corrections: dict[int, Cells] = {}
        edits = f"SELECT live, cells FROM tap WHERE kind = ? AND value = ? AND {_SINCE_CHECKPOINT}"
        for number, cells in self.database.rows(f"{edits} ORDER BY id", Kind.EDIT, Overview.sheet):
            corrections.setdefault(number, {}).update(json.loads(cells))
        overviews = self.database.rows(
            "SELECT live.id, json_extract(facts, '$.steps[0].procedure'), cells FROM live "
            "JOIN line USING (review) WHERE sheet = 'overview' AND second_to IS NULL "
            "ORDER BY live.id DESC"
        )
        return [
            (procedure, json.loads(cells) | corrections.get(number, {}))
            for number, procedure, cells in overviews
        ]

    def put(self, live: Live) -> None:
        """Saves a run, and gives a new one its id."""
        sheets = sheets_of(live.own_marks) if live.own_marks else {}
        facts = {
            "record": live.record,
            "token": live.token,
            "steps": live.steps,
            "logged": live.logged,
            "own_times": live.own_times,
            "notices": live.notices,
            "own_marks": {name: sheet.rows for name, sheet in sheets.items()} or None,
            "settled": live.settled,
        }
        row = live.id or None, live.review, live.second_to, json.dumps(facts)
        live.id = self.database.change("REPLACE INTO live VALUES (?, ?, ?, ?)", *row)

    def delete(self, live: Live) -> None:
        """Deletes a run with its taps. Its review is left to the caller."""
        self.database.change("DELETE FROM tap WHERE live = ?", live.id)
        self.database.change("DELETE FROM checkpoint WHERE live = ?", live.id)
        self.database.change("DELETE FROM live WHERE id = ?", live.id)

    def append(self, live: Live, tap: Tap) -> None:
        """Adds a tap to the end of a run's list."""
        if tap.kind == Kind.NOTE:
            self._erase_text(live, tap, Act.sheet, "description")
        for column in tap.cells.keys() & FREE_TEXT:
            self._erase_text(live, tap, tap.value, column)
        self.database.change(
            "INSERT INTO tap VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
            *(live.id, tap.token, tap.kind, tap.at, tap.step, tap.loop_pass, tap.value),
            json.dumps(tap.cells) if tap.cells else None,
        )

    def _erase_text(self, live: Live, tap: Tap, sheet: str, column: str) -> None:
        """Erases the earlier texts of a free-text cell that `tap` is about to overwrite.

        A name that someone has typed and deleted must not live on in backups. The earlier taps
        stay, with a stand-in for their text, so a replay leads to the same state.
        """
        change, path = self.database.change, f"$.{column}"
        of_step = "live = ? AND step = ? AND pass = ?"
        step = live.id, tap.step, tap.loop_pass
        if (sheet, column) == (Act.sheet, "description"):
            notes = f"UPDATE tap SET value = ? WHERE {of_step} AND kind = ? AND value != ''"
            change(notes, _ERASED, *step, Kind.NOTE)
        in_cells = "SET cells = json_replace(cells, ?, ?) WHERE json_extract(cells, ?) != ''"
        erasing = path, _ERASED, path
        change(f"UPDATE tap {in_cells} AND {of_step} AND value = ?", *erasing, *step, sheet)
        of_row = (
            "review = ? AND record = ? AND sheet = ? AND ifnull(json_extract(cells, ?), '') = ?"
        )
        row = live.review, live.record, sheet, "$.task_id", tap.task_id
        change(f"UPDATE line {in_cells} AND {of_row}", *erasing, *row)

    def has_tap(self, live: Live, token: str) -> bool:
        """Whether a tap with this token is in the run's list."""
        query = "SELECT 1 FROM tap WHERE live = ? AND token = ?"
        return bool(self.database.rows(query, live.id, token))

    def taps(self, live: Live) -> list[Tap]:
        """Lists the taps since the run's checkpoint, in the order of their arrival."""
        rows = self.database.rows(
            "SELECT token, kind, at, step, pass, value, cells FROM tap "
            f"WHERE live = ? AND {_SINCE_CHECKPOINT} ORDER BY id",
            live.id,
        )
        return [
            Tap(
                token=token,
                kind=kind,
                at=at,
                step=step,
                loop_pass=loop_pass,
                value=value,
                cells=json.loads(cells) if cells else {},
            )
            for token, kind, at, step, loop_pass, value, cells in rows
        ]

    def checkpoint(self, live: Live, saved_rows: Run) -> LiveState:
        """Returns the state on which the taps since the checkpoint are replayed.

        `saved_rows` is the run as its review has it. A checkpoint adds the stopwatch, the passes
        begun of each loop, the step at which each unplanned action came, and what Undo can take
        back. Most runs have none, and their saved rows are a blank checklist.
        """
        rows = self.database.rows("SELECT state FROM checkpoint WHERE live = ?", live.id)
        if not rows:
            return LiveState(saved_rows)
        saved = json.loads(rows[0][0])
        return LiveState(
            run=saved_rows,
            clock=tuple(Setting(*each) for each in saved["clock"]),
            passes=saved["passes"],
            unplanned=saved["unplanned"],
            undoable=tuple(map(_undoable_from_json, saved["undoable"])),
        )

    def set_checkpoint(self, live: Live, state: LiveState) -> None:
        """Records that the run's saved rows now include all its taps, which led to `state`."""
        saved = {
            "clock": state.clock,
            "passes": state.passes,
            "unplanned": state.unplanned,
            "undoable": list(map(_undoable_as_json, state.undoable)),
        }
        self.database.change(
            "REPLACE INTO checkpoint SELECT ?, coalesce(max(id), 0), ? FROM tap WHERE live = ?",
            *(live.id, json.dumps(saved), live.id),
        )
