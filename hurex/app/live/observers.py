"""Two observers of one live run: their own marks, and the settling of their differences.

Agreement is measured on the marks that each made alone. Measured after settling, it would be full.
"""

from __future__ import annotations

from pathlib import Path

from hurex.app.live import drafts, marks
from hurex.app.live_runs import Live
from hurex.app.state import state
from hurex.capture.observers import NOT_COUNTED
from hurex.capture.review import Review
from hurex.output import review as workbook
from hurex.taxonomy import HUREX
from hurex.taxonomy.proposals import NO_OPPORTUNITY, pass_of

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


def settle(first: Live, task: str, side: str, outcome: str, description: str) -> None:
    """`outcome` and `description` are those of the side whose mark stands."""
    with state().database.transaction():
        if not first.logged:
            drafts.with_passes(first, pass_of(task))
        run = drafts.run_of(first)
        number, _ = marks.line_of(run, marks.RESPONSE, task)
        outcome = NO_OPPORTUNITY if outcome == NOT_COUNTED else outcome
        if side == SECOND or task in first.settled:
            # The two have clocks of their own, so no time is taken over.
            time = marks.time_of(run, task) if marks.was_done(run, task) else None
            changes = marks.marking(task, outcome, time) if number else marks.unplanned(task, None)
            _, act = marks.line_of(run, marks.ACT, task)
            changes[-1].cells["description"] = act.get("description") or description
            marks.write(first.review, run, changes)
        first.settled[task] = side
        state().lives.put(first)
