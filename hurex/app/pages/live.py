"""The live checklist, and the page that ends a run.

A tap is one press of a button on the checklist. `number` is a live run's id. `live.logged` says
that the simulator's log has been added, after which the run is edited in its review.
"""

from __future__ import annotations

import secrets
import time
from dataclasses import replace

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex.app import request_args
from hurex.app.live import checklist as rows
from hurex.app.live import running, storing
from hurex.app.live_runs import Live
from hurex.app.pages.review import stops_of, summary_of
from hurex.app.pages.runs import form_of_details, live_run, sent_details
from hurex.app.state import state
from hurex.errors import HurexError, UsageError
from hurex.review.clock import read_clock
from hurex.review.taps import Kind, LiveState, Tap
from hurex.tables.times import clock_text
from hurex.taxonomy.proposals import STOPPED_AFTER, TO_THE_END, split_pass

pages = Blueprint("live", __name__)
_DAY = 86_400


def _to_its_review(live: Live) -> ResponseReturnValue:
    return redirect(url_for("review.run", name=live.review, record=live.record), 303)


def _page(live: Live, current: LiveState) -> str:
    """Renders the checklist from the run's `current` state, after all its taps."""
    items = rows.items(live, current)
    return render_template(
        "checklist.html",
        live=live,
        run=current.run,
        items=items,
        cues=rows.cues(items),
        slots=rows.SLOTS,
        # The run's clock as it was last set: when, to what reading, and whether it ran on.
        last_setting=list(current.clock[-1]) if current.clock else [0, 0, False],
        now=read_clock(current.clock, time.time()),
        undoable=current.undoable[-1].label if current.undoable else "",
        clock=clock_text,
    )


@pages.get("/runs/<int:number>/checklist")
def checklist(number: int) -> ResponseReturnValue:
    """Shows a run's checklist, or its review once the log has been added."""
    live = live_run(number)
    return _to_its_review(live) if live.logged else _page(live, state().reviews.live_state(live))


def _sent_tap() -> Tap:
    """Reads a tap from the form. A button sends its kind, and perhaps a value after a colon."""
    kind, colon, value = request.form.get("do", "").partition(":")
    step, loop_pass = split_pass(request.form.get("task", ""))
    at = request_args.number("at") or time.time()
    if not 0 < at < time.time() + _DAY:
        raise UsageError("Not saved: the browser's clock is wrong. Set the computer's clock.")
    return Tap(
        token=request_args.text("tap") or secrets.token_hex(8),
        kind=kind,
        at=at,
        step=step,
        loop_pass=loop_pass,
        value=value if colon else request_args.text("value") or "",
    )


@pages.post("/runs/<int:number>/tap")
def tap(number: int) -> ResponseReturnValue:
    """Saves a tap. The checklist's script gets the new page back, and a plain form a redirect."""
    live, sent = live_run(number), _sent_tap()
    # A tap that saves a note is held back if another tab has saved one that this page has not seen.
    notes_seen = [text.strip() for text in request.form.getlist("was")]
    receipt = running.receive(live, sent, notes_seen)
    ends_run = sent.kind in (Kind.END, Kind.STOP)
    next_address = url_for("live.end" if ends_run else "live.checklist", number=number)
    if request.headers.get("Accept") != "application/json":
        if receipt.refusal:
            raise UsageError(receipt.refusal)
        if receipt.other_note is not None:
            raise UsageError(
                f"Not saved: in another tab this became {receipt.other_note}. Reload the page."
            )
        return redirect(next_address, 303)
    page = _page(live, receipt.state)
    if receipt.refusal:
        # Unlike a full disk, this will not pass, so the browser must not send the tap again.
        return {"refused": receipt.refusal, "page": page}
    return {
        "said": receipt.reply.remark,
        "task": receipt.reply.task_id,
        "conflict": receipt.other_note,
        "page": page,
        "go": next_address if ends_run else None,
    }


def _end_page(live: Live, error: HurexError | None = None) -> str:
    """Renders the page that asks how far the run got, and what its blank steps mean."""
    now = state().reviews.live_state(live)
    run, stop = now.run, now.run.overview.stopped_after
    # The steps are listed as if the run had not stopped, so that the answer can be changed.
    unstopped = run.with_rows(replace(run.overview, stopped_after=""))
    items = rows.items(live, replace(now, run=unstopped))
    steps = [item for item in items if item.step]
    last_due = next((item for item in reversed(steps) if item.status.counts), None)
    offered = {item.row.task_id for item in steps} | {"", TO_THE_END, stop}
    return render_template(
        "end.html",
        live=live,
        run=run,
        items=items,
        steps=steps,
        # An unmarked last step may mean that the run never got there.
        ask_how_far=bool(stop or not (last_due and last_due.row.outcome)),
        stops={task: label for task, label in stops_of(run).items() if task in offered},
        error=error,
        **form_of_details(running.details_of(run)),
    )


@pages.get("/runs/<int:number>/end")
def end(number: int) -> ResponseReturnValue:
    """Shows the page that ends a run."""
    live = live_run(number)
    return _to_its_review(live) if live.logged else _end_page(live)


def _save_answers(live: Live) -> None:
    """Saves the answers of the page that ends a run. Raises if the run is still not finished."""
    now = state().reviews.live_state(live)
    run = now.run
    stop = request_args.text(STOPPED_AFTER) or ""
    if stop not in stops_of(run):
        raise UsageError("This run has no such step. Reload the page.")
    if now.clock and now.clock[-1].running:
        raise UsageError("The clock is running. End the run on its checklist.")
    # Whether the observer saw the run, so that each step left blank went well.
    watched = request_args.choice("watched", ["yes", "no"]) or ""
    # A condition that nobody recorded gets no column.
    columns = run.overview.cells()
    cells = {name: text for name, text in sent_details().items() if text or name in columns}
    cells |= {STOPPED_AFTER: stop, "watched": watched}
    overview = run.overview.with_cells(cells)
    state().reviews.save(live.review, run, [overview])
    run = run.with_rows(overview)
    if any(item.status.conflict for item in rows.items(live, replace(now, run=run))):
        raise UsageError("A branch is not settled. Go back to the checklist.")
    if not run.finished:
        raise UsageError(f"{summary_of(run)}.")


def _after_finishing(live: Live) -> ResponseReturnValue:
    """Redirects the first observer to the debrief.

    The second goes to the comparison if the first has finished too, and else to the list of runs.
    """
    is_first_observer = not live.second_to
    if is_first_observer:
        return redirect(url_for("debrief.show", record=live.record), 303)
    first_observer = state().lives.partner(live)
    both_finished = first_observer and first_observer.own_marks
    return redirect(url_for("agree.home" if both_finished else "runs.home"), 303)


@pages.post("/runs/<int:number>/end")
def conclude(number: int) -> ResponseReturnValue:
    """Saves the last answers, and stores the run."""
    live = live_run(number)
    try:
        _save_answers(live)
        storing.finish(live)
    except HurexError as error:
        return _end_page(live, error), 400
    return _after_finishing(live)


@pages.post("/runs/<int:number>/store")
def store(number: int) -> ResponseReturnValue:
    """Stores a run again, after a change in its debrief or its review."""
    live = live_run(number)
    storing.finish(live)
    return {} if request.headers.get("Accept") == "application/json" else _after_finishing(live)
