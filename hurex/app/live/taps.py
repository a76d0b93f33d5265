"""What each tap on the checklist does, and how it is taken back."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hurex.app import clock
from hurex.app.live import drafts, marks
from hurex.app.live.marks import ACT, OVERVIEW, RESPONSE, Change, line_of
from hurex.app.live_runs import Live, loop_of
from hurex.app.reviews import choices
from hurex.app.state import state
from hurex.capture.review import Row
from hurex.errors import UsageError
from hurex.ingest.decisions import is_error
from hurex.requests.data import MOST_PASSES
from hurex.taxonomy import HUREX
from hurex.taxonomy.outcomes import MEANINGS, SUCCESS
from hurex.taxonomy.proposals import (
    CUE_TIME,
    NO_OPPORTUNITY,
    PUT_RIGHT_AT,
    STOPPED_AFTER,
    WATCHED_FOR,
    pass_of,
)

UNDO, NOTE, END, STOP = "undo", "note", "end", "stop"
_NO_TIME = "The clock is not running, so this has no time."


class Tap(NamedTuple):
    token: str
    """A browser sends a tap until it has an answer, and it must count once."""
    kind: str
    task: str
    value: str
    at: float
    was: list[str]
    """For a note, the texts that its page has seen or sent."""


@dataclass
class Effect:
    label: str = ""
    """What Undo would take back. Without one, there is nothing to take back."""
    changes: list[Change] = field(default_factory=list)
    said: str = ""
    conflict: str | None = None
    """The note that another tab has saved."""


class _Tapped:
    """One tap on one run. A method changes `live` in place, and returns the cells to change."""

    def __init__(self, live: Live, tap: Tap) -> None:
        self.live, self.tap, self.run = live, tap, drafts.run_of(live)
        self.now = clock.read(live.clock, tap.at)
        # During a freeze, observers catch up on what happened earlier.
        self.time = self.now.reading if self.now.running else None

    @property
    def row(self) -> Row:
        number, row = line_of(self.run, RESPONSE, self.tap.task)
        if not number:
            raise UsageError("Not saved: this run has no such step. Reload the page.")
        return row

    @property
    def name(self) -> str:
        return self.row.get("step") or "unplanned action"

    @property
    def _put_right_at(self) -> float | None:
        return marks.seconds_in(line_of(self.run, ACT, self.tap.task)[1].get(PUT_RIGHT_AT, ""))

    def _set_clock(self, label: str, reading: float, running: bool) -> Effect:
        if (reading, running) == (self.now.reading, self.now.running):
            return Effect()
        self.live.clock.append(clock.Setting(self.tap.at, reading, running))
        return Effect(label)

    def start(self) -> Effect:
        return self._set_clock("start", self.now.reading, running=True)

    def pause(self) -> Effect:
        return self._set_clock("pause", self.now.reading, running=False)

    def set_clock(self) -> Effect:
        return self._set_clock("set clock", clock.typed_time(self.tap.value), self.now.running)

    def mark(self) -> Effect:
        before, outcome, time = self.row.get("outcome", ""), self.tap.value, self.time
        if outcome not in ("", *choices(self.row, HUREX)):
            raise UsageError("Not saved: this step cannot have that outcome.")
        if outcome == before:
            return Effect()
        # A correction of what was done does not change when it was done.
        put_right = is_error(outcome) and self._put_right_at is not None
        if put_right or {before, outcome}.isdisjoint(marks.NOT_DONE):
            time = marks.time_of(self.run, self.tap.task)
        said = ""
        if is_error(before) and outcome == SUCCESS:
            said = "The error is gone. If the crew made it and put it right, undo and say so."
        elif time is None and not before and outcome != NO_OPPORTUNITY:
            said = _NO_TIME
        label = f"{self.name} {MEANINGS.get(outcome, outcome or 'cleared')}"
        return Effect(label, marks.marking(self.tap.task, outcome, time), said)

    def set_time(self) -> Effect:
        time = clock.typed_time(self.tap.value) if self.tap.value else None
        _check_order(time, self._put_right_at)
        changes = marks.marking(self.tap.task, self.row.get("outcome", ""), time)
        return Effect(f"time of {self.name}", changes)

    def put_right(self) -> Effect:
        _, act = line_of(self.run, ACT, self.tap.task)
        answer = self.tap.value
        if answer not in ("yes", "no") or not is_error(self.row.get("outcome", "")):
            raise UsageError("Not saved: only an error can be put right.")
        if act.get("recovered") == answer:
            return Effect()
        time = self.time if answer == "yes" else None
        return Effect(
            f"{self.name} {'put right' if answer == 'yes' else 'not put right'}",
            [Change(ACT, self.tap.task, {"recovered": answer, PUT_RIGHT_AT: marks.stamp(time)})],
            _NO_TIME if answer == "yes" and time is None else "",
        )

    def set_put_right(self) -> Effect:
        if not is_error(self.row.get("outcome", "")):
            raise UsageError("Not saved: only an error can be put right.")
        time = clock.typed_time(self.tap.value) if self.tap.value else None
        _check_order(marks.time_of(self.run, self.tap.task), time)
        cells = {"recovered": "yes", PUT_RIGHT_AT: marks.stamp(time)}
        return Effect(f"recovery of {self.name}", [Change(ACT, self.tap.task, cells)])

    def note(self) -> Effect:
        _, act = line_of(self.run, ACT, self.row["task_id"])
        saved = act.get("description", "")
        if self.tap.was and saved not in (*self.tap.was, self.tap.value):
            return Effect(conflict=saved)
        return Effect(changes=[Change(ACT, self.tap.task, {"description": self.tap.value})])

    def _cue_of(self, row: Row) -> object:
        """The same for all the rows that one occurrence of a cue makes due."""
        if not ((step := self.live.step_of(row)) and step.cue):
            return None
        return step.cue.text, step.loop and loop_of(step), pass_of(row["task_id"])

    def _cue_at(self, time: float | None) -> Effect:
        if not (cue := self._cue_of(self.row)):
            raise UsageError("Not saved: this step has no cue.")
        rows = [row for row in self.run.steps.values() if self._cue_of(row) == cue]
        cells = {CUE_TIME: marks.stamp(time)}
        return Effect(f"cue of {self.name}", [Change(RESPONSE, r["task_id"], cells) for r in rows])

    def cue(self) -> Effect:
        if self.row.get(CUE_TIME):
            return Effect()
        effect = self._cue_at(self.now.reading)
        effect.said = "" if self.now.running else "The clock is not running. Check the cue's time."
        return effect

    def set_cue(self) -> Effect:
        return self._cue_at(clock.typed_time(self.tap.value) if self.tap.value else None)

    def another_pass(self) -> Effect:
        if not ((step := self.live.step_of(self.row)) and step.loop):
            raise UsageError("Not saved: this step is in no loop.")
        if (number := pass_of(self.tap.task) + 1) > MOST_PASSES:
            raise UsageError(f"A loop can have {MOST_PASSES} passes at most.")
        if number <= self.live.passes.get(loop_of(step), 1):
            return Effect()
        self.live.passes[loop_of(step)] = number
        drafts.with_passes(self.live, number)
        return Effect(f"pass {number}")

    def _furthest(self) -> str:
        """The last marked step of those that have a place in the order."""
        marked = [
            row["task_id"]
            for row in self.run.steps.values()
            if row.get("outcome") and (step := self.live.step_of(row)) and not step.continuous
        ]
        return marked[-1] if marked else ""

    def unplanned(self) -> Effect:
        # Two observers' first unplanned actions need not be the same act, so the ids must differ.
        task = f"unplanned {len(self.live.unplanned) + 1} ({self.live.token[:4]})"
        self.live.unplanned[task] = self._furthest()
        said = _NO_TIME if self.time is None else ""
        return Effect("unplanned action", marks.unplanned(task, self.time), said)

    def end(self) -> Effect:
        self.pause()
        length = marks.stamp(self.now.reading or None)
        return Effect("end", [Change(OVERVIEW, "", {WATCHED_FOR: length})])

    def stop(self) -> Effect:
        if not (last := self._furthest()):
            raise UsageError("No step is marked yet. Mark the last one that was due.")
        (change,) = self.end().changes
        return Effect("stop", [change._replace(cells=change.cells | {STOPPED_AFTER: last})])


def _check_order(erred_at: float | None, put_right_at: float | None) -> None:
    if erred_at is not None and put_right_at is not None and round(put_right_at) < round(erred_at):
        raise UsageError("Not saved: the error would be put right before it was made.")


_KINDS = {
    "start": _Tapped.start,
    "pause": _Tapped.pause,
    "clock": _Tapped.set_clock,
    "mark": _Tapped.mark,
    "time": _Tapped.set_time,
    "right": _Tapped.put_right,
    "right-time": _Tapped.set_put_right,
    NOTE: _Tapped.note,
    "cue": _Tapped.cue,
    "cue-time": _Tapped.set_cue,
    "pass": _Tapped.another_pass,
    "unplanned": _Tapped.unplanned,
    END: _Tapped.end,
    STOP: _Tapped.stop,
}


def _kept_state(live: Live) -> dict[str, Any]:
    return {"clock": list(live.clock), "passes": dict(live.passes)}


def apply(live: Live, tap: Tap) -> Effect:
    """All of it is saved, or none."""
    database = state().database
    if live.logged:
        raise UsageError("Not saved: the log has been added, so go on in this run's review.")
    with database.transaction():
        if database.rows("SELECT 1 FROM tap WHERE live = ? AND token = ?", live.id, tap.token):
            return Effect()
        effect, undo = (_undo(live), None) if tap.kind == UNDO else _do(live, tap)
        if effect.label:
            _ask_again(live, tap)
            drafts.mark_begun_passes(live)
        state().lives.put(live)
        # A note comes letter by letter, and saving one twice does no harm.
        if tap.kind != NOTE:
            database.change("INSERT INTO tap VALUES (NULL, ?, ?, ?)", live.id, tap.token, undo)
    return effect


def _do(live: Live, tap: Tap) -> tuple[Effect, str | None]:
    if tap.kind not in _KINDS:
        raise UsageError("Not saved: the checklist has no such button. Reload the page.")
    before, tapped = _kept_state(live), _Tapped(live, tap)
    effect = _KINDS[tap.kind](tapped)
    cells = []
    for sheet, task, new in effect.changes:
        number, row = line_of(tapped.run, sheet, task)
        added = sheet == RESPONSE and not number
        cells.append([sheet, task, None if added else {n: row.get(n, "") for n in new}, new])
    marks.write(live.review, tapped.run, effect.changes)
    undo = {"label": effect.label, "cells": cells, **before}
    return effect, json.dumps(undo) if effect.label else None


def _ask_again(live: Live, tap: Tap) -> None:
    """What the observer said of the blank steps was about the run as it then stood."""
    cells = {"watched": ""}
    if tap.kind == "start":  # it goes on after all
        cells |= {STOPPED_AFTER: "", WATCHED_FOR: ""}
    marks.write(live.review, drafts.run_of(live), [Change(OVERVIEW, "", cells)])


def _last(live: Live) -> tuple[int, dict[str, Any]] | None:
    query = "SELECT id, undo FROM tap WHERE live = ? AND undo IS NOT NULL ORDER BY id DESC LIMIT 1"
    found = state().database.rows(query, live.id)
    return next(((number, json.loads(undo)) for number, undo in found), None)


def undoable(live: Live) -> str:
    return last[1]["label"] if (last := _last(live)) else ""


def _undo(live: Live) -> Effect:
    if not (last := _last(live)):
        return Effect(said="There is nothing to undo.")
    (number, undo), run = last, drafts.run_of(live)
    changes, removed = [], list[int | None]()
    for sheet, task, old, new in undo["cells"]:
        line, row = line_of(run, sheet, task)
        if old is None:
            removed += [line, line_of(run, ACT, task)[0]]
        else:
            # A cell that another page has changed since keeps that change.
            cells = {name: text for name, text in old.items() if row.get(name, "") == new[name]}
            changes.append(Change(sheet, task, cells))
    marks.write(live.review, run, changes)
    state().reviews.remove(filter(None, removed))
    live.clock, live.passes = [clock.Setting(*each) for each in undo["clock"]], undo["passes"]
    state().database.change("UPDATE tap SET undo = NULL WHERE id = ?", number)
    return Effect("undo", said=f"Undone: {undo['label']}")
