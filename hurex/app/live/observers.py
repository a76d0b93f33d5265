"""Two observers of one live run: their own marks, and the settling of their differences.

Agreement is measured on the marks that each made alone. Measured after settling, it would be full.

Each observer has a `Live` run, whose `own_marks` is their finished review before they saw the
other's. Differences are settled in the first observer's run, whose `settled` has the side that
stands for each task. A task has two rows: a `Response` with its outcome, and an `Act` with the
details of any error.
"""

from __future__ import annotations

import secrets
import time
from dataclasses import replace
from pathlib import Path

from hurex.app.live import running
from hurex.app.live_runs import Live
from hurex.app.state import state
from hurex.capture.observers import NOT_COUNTED
from hurex.output import review as workbook
from hurex.review.cells import NO_TIME
from hurex.review.rows import Act, Overview, Response, is_error
from hurex.review.runs import Review, Run
from hurex.review.taps import NOT_DONE, Kind, Tap, marked
from hurex.taxonomy import HUREX
from hurex.taxonomy.outcomes import EOO
from hurex.taxonomy.proposals import NO_OPPORTUNITY, pass_of

SIDES = FIRST, SECOND = "first", "second"
_FOLDER = "observers"


def pairs() -> list[tuple[Live, Live]]:
    """Lists the first and the second observer's marks of each run that both have finished."""
    lives = state().lives
    both = ((lives.partner(second), second) for second in lives.of_second_observers())
    return [(one, other) for one, other in both if one and one.own_marks and other.own_marks]


def workbooks() -> list[Path]:
    """Returns the paths of the two observers' workbooks, each with all the runs of `pairs`."""
    return [state().folder.place(_FOLDER, f"{side}.xlsx") for side in SIDES]


def write_workbooks() -> None:
    """Writes a workbook of each observer's own marks, or deletes both if no run has two."""
    finished = pairs()
    for side, path in enumerate(workbooks()):
        path.unlink(missing_ok=True)
        if finished:
            state().folder.made(_FOLDER)
            workbook.write(Review([_own_marks(pair[side]) for pair in finished]), HUREX, path)


def keep_own_marks(live: Live) -> None:
    """Saves an observer's finished marks for the comparison.

    An observer may still correct a slip, until the other has finished too.
    """
    partner = state().lives.partner(live)
    if live.own_marks and partner and partner.own_marks:
        return
    live.own_marks = state().reviews.get(live.review)
    state().lives.put(live)
    if partner:
        write_workbooks()


def settle(first: Live, task_id: str, side: str, outcome: str) -> None:
    """Lets one side's mark on a task stand in the first observer's run. `outcome` is that mark."""
    with state().database.transaction():
        run, loop_pass = running.run_of(first), pass_of(task_id)
        # The second observer may have marked a pass of a loop for which the first has no rows.
        # They are added, unless the simulator's log has been added to the run (`logged`).
        if not first.logged and loop_pass > run.most_passes:
            token = secrets.token_hex(8)
            tap = Tap(token=token, kind=Kind.ADD_ROWS, at=time.time(), loop_pass=loop_pass)
            state().lives.append(first, tap)
            run = running.run_of(first)
        # The first's mark is in the run already, unless an earlier settling replaced it.
        if side == SECOND or task_id in first.settled:
            outcome = NO_OPPORTUNITY if outcome == NOT_COUNTED else outcome
            rows = _settled_rows(first, run, task_id, side, outcome)
            state().reviews.save(first.review, run, rows)
        first.settled[task_id] = side
        state().lives.put(first)


def _own_marks(live: Live | None) -> Run:
    """Returns the marks that an observer made alone. Before they have finished, there are none."""
    run = live.own_marks.run(live.record) if live and live.own_marks else None
    return run or Run(Overview())


def _settled_rows(
    first: Live, run: Run, task_id: str, side: str, outcome: str
) -> tuple[Response, Act]:
    """Returns a task's two rows in `run`, the first observer's, with the settled `outcome`.

    `side` is the observer whose mark stands. The two have clocks of their own, so all times are the
    first's. An error keeps its details; blank ones are filled from the first observer's own marks,
    and then from the second's if the second's mark stands.
    """
    first_marks, second_marks = _own_marks(first), _own_marks(state().lives.partner(first))
    blank = Response(record=run.record, task_id=task_id)
    row, act = run.response(task_id), run.act(task_id)
    first_row, first_act = first_marks.response(task_id) or blank, first_marks.act(task_id)
    # The mark keeps its time in `run` if the task stands there as performed. Otherwise the time
    # comes from the first's own marks, where that of an omission (EOO) is in the act's row.
    marked_at = run.marked_at(row) if row and row.outcome not in NOT_DONE else None
    if marked_at is None:
        still_omitted = first_row.outcome == outcome == EOO
        marked_at = (first_act.time if still_omitted else first_row.elapsed).seconds
    if row is None:  # the second's row is copied, as one that the reviewer added by hand
        row = replace((second_marks.response(task_id) or blank).as_added(), cue_time=NO_TIME)
    if is_error(outcome):
        last_resort = second_marks.act(task_id) if side == SECOND else first_act
        act = replace(
            act,
            description=act.description or first_act.description or last_resort.description,
            recovered=act.recovered or first_act.recovered or last_resort.recovered,
            put_right_at=act.put_right_at or first_act.put_right_at,
        )
    return marked(row, act, outcome, marked_at)
