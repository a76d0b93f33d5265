"""The live checklist, and the page that ends a run."""

from __future__ import annotations

import secrets
import time
from dataclasses import replace

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex.app import clock, request_args
from hurex.app.live import checklist as rows
from hurex.app.live import drafts, marks, storing, taps
from hurex.app.live_runs import Live
from hurex.app.pages.review import stops_of, summary_of
from hurex.app.pages.runs import form_of_details, live_run, sent_details
from hurex.app.state import state
from hurex.errors import HurexError, UsageError
from hurex.tables.times import clock_text
from hurex.taxonomy.proposals import STOPPED_AFTER, TO_THE_END

pages = Blueprint("live", __name__)
_DAY = 86_400


def _to_its_review(live: Live) -> ResponseReturnValue:
    return redirect(url_for("review.run", name=live.review, record=live.record), 303)


def _page(live: Live) -> str:
    run = drafts.run_of(live)
    items = rows.items(live, run)
    return render_template(
        "checklist.html",
        live=live,
        run=run,
        items=items,
        cues=rows.cues(items),
        slots=rows.SLOTS,
        now=clock.read(live.clock, time.time()),
        undoable=taps.undoable(live),
        clock=clock_text,
    )


@pages.get("/runs/<int:number>/checklist")
def checklist(number: int) -> ResponseReturnValue:
    live = live_run(number)
    return _to_its_review(live) if live.logged else _page(live)


def _sent_tap() -> taps.Tap:
    """A button's value is its kind, and perhaps a value after a colon."""
    kind, colon, value = request.form.get("do", "").partition(":")
    at = request_args.number("at") or time.time()
    if not 0 < at < time.time() + _DAY:
        raise UsageError("Not saved: the browser's clock is wrong. Set the computer's clock.")
    return taps.Tap(
        token=request_args.text("tap") or secrets.token_hex(8),
        kind=kind,
        task=request.form.get("task", ""),
        value=value if colon else request_args.text("value") or "",
        at=at,
        was=[text.strip() for text in request.form.getlist("was")],
    )


@pages.post("/runs/<int:number>/tap")
def tap(number: int) -> ResponseReturnValue:
    live, sent = live_run(number), _sent_tap()
    ends = sent.kind in (taps.END, taps.STOP)
    following = url_for("live.end" if ends else "live.checklist", number=number)
    if request.headers.get("Accept") != "application/json":
        if (conflict := taps.apply(live, sent).conflict) is not None:
            raise UsageError(f"Not saved: in another tab this became {conflict}. Reload the page.")
        return redirect(following, 303)
    try:
        effect = taps.apply(live, sent)
    except UsageError as error:
        # Unlike a full disk, this will not pass, so the browser must not send the tap again.
        return {"refused": str(error), "page": _page(live_run(number))}
    reply = {"said": effect.said, "conflict": effect.conflict, "page": _page(live)}
    changed = effect.changes[0].task if effect.changes else ""
    return reply | {"go": following if ends else None, "task": changed}


def _end_page(live: Live, error: HurexError | None = None) -> str:
    run = drafts.run_of(live)
    whole = replace(run, overview=run.overview | {STOPPED_AFTER: ""})
    items = rows.items(live, whole)
    steps = [item for item in items if item.step]
    last_due = next((item for item in reversed(steps) if item.due), None)
    shown = {item.task for item in steps} | {"", TO_THE_END, run.overview.get(STOPPED_AFTER)}
    return render_template(
        "end.html",
        live=live,
        run=run,
        items=items,
        steps=steps,
        # An unmarked last step may mean that the run never got there.
        ask_how_far=bool(run.overview.get(STOPPED_AFTER) or not (last_due and last_due.outcome)),
        stops={task: label for task, label in stops_of(run).items() if task in shown},
        error=error,
        **form_of_details(drafts.details_of(run)),
    )


@pages.get("/runs/<int:number>/end")
def end(number: int) -> ResponseReturnValue:
    live = live_run(number)
    return _to_its_review(live) if live.logged else _end_page(live)


def _conclude(live: Live) -> None:
    """Saves the answers of the page that ends a run."""
    run = drafts.run_of(live)
    stop = request_args.text(STOPPED_AFTER) or ""
    if stop not in stops_of(run):
        raise UsageError("This run has no such step. Reload the page.")
    if live.clock and live.clock[-1].running:
        raise UsageError("The clock is running. End the run on its checklist.")
    watched = request_args.choice("watched", ["yes", "no"]) or ""
    # A condition that nobody recorded gets no column.
    cells = {name: text for name, text in sent_details().items() if text or name in run.overview}
    cells |= {STOPPED_AFTER: stop, "watched": watched}
    marks.write(live.review, run, [marks.Change(marks.OVERVIEW, "", cells)])
    run = drafts.run_of(live)
    if any(item.doubt for item in rows.items(live, run)):
        raise UsageError("A branch is not settled. Go back to the checklist.")
    if not run.finished:
        raise UsageError(f"{summary_of(run)}.")


def _after(live: Live) -> ResponseReturnValue:
    if not live.second_to:
        return redirect(url_for("debrief.show", record=live.record), 303)
    first = state().lives.partner(live)
    both = first and first.own_marks
    return redirect(url_for("agree.home" if both else "runs.home"), 303)


@pages.post("/runs/<int:number>/end")
def conclude(number: int) -> ResponseReturnValue:
    live = live_run(number)
    try:
        _conclude(live)
        storing.finish(live)
    except HurexError as error:
        return _end_page(live, error), 400
    return _after(live)


@pages.post("/runs/<int:number>/store")
def store(number: int) -> ResponseReturnValue:
    """After a change in its debrief or its review."""
    live = live_run(number)
    storing.finish(live)
    return {} if request.headers.get("Accept") == "application/json" else _after(live)
