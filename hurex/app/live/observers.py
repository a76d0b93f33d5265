"""Two observers of one live run: their own marks, and the settling of their differences.

Agreement is measured on the marks that each made alone. Measured after settling, it would be full.
"""

from __future__ import annotations

from pathlib import Path

from hurex.app.live import drafts, marks
from hurex.app.live.marks import ACT, RESPONSE
from hurex.app.live_runs import Live
from hurex.app.reviews import Run
from hurex.app.state import state
from hurex.capture.observers import NOT_COUNTED
from hurex.capture.review import Review, Row
from hurex.ingest.decisions import is_error
from hurex.output import review as workbook
from hurex.taxonomy import HUREX
from hurex.taxonomy.outcomes import EOO
from hurex.taxonomy.proposals import CUE_TIME, NO_OPPORTUNITY, PUT_RIGHT_AT, pass_of

SIDES = FIRST, SECOND = "first", "second"
_PART = "observers"


def pairs() -> list[tuple[Live, Live]]:
    """The runs that both have finished."""
    lives = state().lives
    found = ((lives.partner(second), second) for second in lives.seconds())
    return [(one, other) for one, other in found if one and one.own_marks and other.own_marks]


def workbooks() -> list[Path]:
    """One for each side, with all those runs."""
    return [state().folder.place(_PART, f"{side}.xlsx") for side in SIDES]


def write_workbooks() -> None:
    found = pairs()
    for side, path in enumerate(workbooks()):
        review = Review()
        for pair in found:
            for sheet, rows in (pair[side].own_marks or {}).items():
                review.sheets[sheet] += rows
        path.unlink(missing_ok=True)
        if found:
            state().folder.made(_PART)
            workbook.write(review, HUREX, path)


def keep_own_marks(live: Live) -> None:
    """An observer may still correct a slip, until the other has finished too."""
    partner = state().lives.partner(live)
    if live.own_marks and partner and partner.own_marks:
        return
    live.own_marks = state().reviews.whole(live.review).sheets
    state().lives.put(live)
    if partner:
        write_workbooks()


def settle(first: Live, task: str, side: str, outcome: str) -> None:
    """`outcome` is that of the side whose mark stands."""
    with state().database.transaction():
        if not first.logged:
            drafts.with_passes(first, pass_of(task))
        if side == SECOND or task in first.settled:
            outcome = NO_OPPORTUNITY if outcome == NOT_COUNTED else outcome
            run = drafts.run_of(first)
            marks.write(first.review, run, _settled(first, run, task, side, outcome))
        first.settled[task] = side
        state().lives.put(first)


def _own_row(live: Live | None, sheet: str, task: str) -> Row:
    rows = live.own_marks[sheet] if live and live.own_marks else []
    return next((row for row in rows if row.get("task_id") == task), {})


def _settled(first: Live, run: Run, task: str, side: str, outcome: str) -> list[marks.Change]:
    """The two have clocks of their own, so all times are the first observer's."""
    second = state().lives.partner(first)
    (number, _), (_, act) = (marks.line_of(run, each, task) for each in (RESPONSE, ACT))
    own_row, own_act = (_own_row(first, each, task) for each in (RESPONSE, ACT))
    time = marks.time_of(run, task) if marks.was_done(run, task) else None
    if time is None:
        omitted = own_row.get("outcome") == outcome == EOO
        time = marks.seconds_in(own_act.get("time", "") if omitted else own_row.get("elapsed", ""))
    response, of_act = marks.marking(task, outcome, time)
    if not number:
        theirs = _own_row(second, RESPONSE, task)
        response = response._replace(cells=marks.as_added(theirs) | {CUE_TIME: ""} | response.cells)
    if is_error(outcome):
        seen = [act, own_act] if side == FIRST else [act, own_act, _own_row(second, ACT, task)]
        for name in ("description", "recovered", PUT_RIGHT_AT):
            texts = (each.get(name) for each in seen[: 2 if name == PUT_RIGHT_AT else None])
            of_act.cells[name] = next(filter(None, texts), "")
    return [response, of_act]
