"""The cells of a review that an observer's marks fill."""

from __future__ import annotations

from typing import NamedTuple

from hurex.app.reviews import Run
from hurex.app.state import state
from hurex.capture.review import COLUMNS, Row
from hurex.errors import UsageError
from hurex.ingest.decisions import is_error
from hurex.tables.table import cell_text
from hurex.tables.times import clock_text, read_duration
from hurex.taxonomy import HUREX
from hurex.taxonomy.outcomes import EOC, EOO
from hurex.taxonomy.proposals import CAPTURED, NO_OPPORTUNITY, PUT_RIGHT_AT

OVERVIEW, RESPONSE, ACT = "overview", "response", "ua"
NOT_DONE = ("", EOO, NO_OPPORTUNITY)


class Change(NamedTuple):
    sheet: str
    task: str
    """Blank for the overview. Unlike a line's id, it outlasts a new capture."""
    cells: Row


def line_of(run: Run, sheet: str, task: str) -> tuple[int | None, Row]:
    """A row with its id; or what a new one starts as."""
    if sheet == OVERVIEW:
        return run.id, run.overview
    rows = run.steps if sheet == RESPONSE else run.acts
    found = (each for each in rows.items() if each[1].get("task_id") == task)
    return next(found, (None, {"record": run.record, "task_id": task}))


def write(review: str, run: Run, changes: list[Change]) -> None:
    """At most one change for each row."""
    lines = []
    for sheet, task, cells in changes:
        number, row = line_of(run, sheet, task)
        if number or any(cells.values()):
            lines.append((number, sheet, row | cells))
    state().reviews.save(review, lines)


def seconds_in(text: str) -> float | None:
    try:
        return read_duration(text)
    except UsageError:
        return None


def stamp(seconds: float | None) -> str:
    return "" if seconds is None else cell_text(round(float(seconds), 1))


def time_of(run: Run, task: str) -> float | None:
    """When it was marked."""
    (_, row), (_, act) = line_of(run, RESPONSE, task), line_of(run, ACT, task)
    omitted = row.get("outcome") == EOO
    return seconds_in(act.get("time", "") if omitted else row.get("elapsed", ""))


def was_done(run: Run, task: str) -> bool:
    """Rightly or wrongly."""
    return line_of(run, RESPONSE, task)[1].get("outcome", "") not in NOT_DONE


def marking(task: str, outcome: str, time: float | None) -> list[Change]:
    """An omission has no time of its own, only that at which the observer noticed it."""
    done = outcome not in NOT_DONE
    act = {"time": "", "recovered": "", PUT_RIGHT_AT: ""}
    if is_error(outcome):
        act = {"time": "" if time is None else clock_text(time)}
    cells = {"outcome": outcome, "elapsed": stamp(time if done else None), "changed": ""}
    return [Change(RESPONSE, task, cells), Change(ACT, task, act)]


def as_added(row: Row) -> Row:
    """As if the observer had typed it, so that no later capture takes it away."""
    return row | dict.fromkeys(("proposed", "evidence", CAPTURED), "")


def unplanned(task: str, time: float | None) -> list[Change]:
    response, act = marking(task, EOC, time)
    cells = {name: "" for name in COLUMNS[RESPONSE] if name not in ("record", "task_id")}
    cells |= {"instruction": "Unplanned action", "task_type": HUREX.unguided or ""}
    return [response._replace(cells=cells | response.cells), act]
