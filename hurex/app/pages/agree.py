"""Two observers' reviews, side by side.

A `Call` is an analysis with its options, ready to run. An `Analysis` serves one on a page, and its
`outcome()` is the result or the error to show. `record` is a run's id, and a side is "first" or
"second". The table `differences` has a row for each difference, with a column for each side's mark.
`request_args.flag(name)` says whether the web request has that argument filled in.
"""

from __future__ import annotations

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup

from hurex.app import forms, outputs, request_args, result_pages
from hurex.app.calls import Call
from hurex.app.live import observers, running, storing
from hurex.app.state import state
from hurex.capture import AgreeResult, agree
from hurex.errors import UsageError
from hurex.output import display
from hurex.output.views import agree as agree_view
from hurex.requests.data import AgreeRequest
from hurex.store.app_folder import FILES, safe_name
from hurex.taxonomy.outcomes import MEANINGS

pages = Blueprint("agree", __name__)
_SIDES = observers.SIDES


def _call() -> Call:
    """Builds the comparison of the two observers' files that the request names."""
    if not all(map(request_args.flag, _SIDES)):
        raise UsageError("Choose a file for each of the two observers.")
    return Call(forms.read(AgreeRequest), agree)


def _of_live_runs() -> Call:
    """Returns the comparison of all live runs that two observers have finished."""
    if not observers.pairs():
        raise UsageError("No run has two observers who have both finished.")
    first, second = observers.workbooks()
    return Call(forms.read(AgreeRequest, first=first, second=second, mapping=None), agree)


def _summary(result: AgreeResult) -> Markup:
    """Renders the summary of the agreement, with the note on its scope."""
    return outputs.rendered(display.scoped(agree_view.summary(result), result))


_AGREE = result_pages.Analysis(pages, "/agree", _call)
_OF_LIVE_RUNS = result_pages.Analysis(pages, "/agree/live", _of_live_runs, _summary)


@pages.get("/agree")
def home() -> ResponseReturnValue:
    """Shows the agreement of two dropped files, or else that of the live runs."""
    if request_args.flag("first"):
        return render_template(
            "agree.html", form=forms.Form(AgreeRequest), outcome=_AGREE.outcome()
        )
    if not (pairs := observers.pairs()):
        return render_template("agree.html", outcome=None)
    first_observers_runs = {first.record: first for first, _ in pairs}
    outcome = _OF_LIVE_RUNS.outcome()
    differences = outcome.result.tables["differences"].fillna("") if outcome.result else None
    return render_template(
        "agree.html",
        outcome=outcome,
        firsts=first_observers_runs,
        differences=[] if differences is None else differences.to_dict("records"),
        runs={record: running.run_of(first) for record, first in first_observers_runs.items()},
        meanings=MEANINGS,
    )


@pages.post("/agree/settle")
def settle() -> ResponseReturnValue:
    """Lets one observer's mark on a task stand, and stores the run if that finishes it."""
    record, task = request.form.get("record"), request.form.get("task", "")
    side = request_args.choice("side", _SIDES)
    first = next((first for first, _ in observers.pairs() if first.record == record), None)
    if not (first and side):
        abort(404)
    differences = _of_live_runs().run().tables["differences"].fillna("")
    of_task = differences[(differences.record == record) & (differences.task_id == task)]
    for row in of_task.to_dict("records"):
        observers.settle(first, task, side, row[side])
    # One change of several, such as to another option, may leave the run open for now.
    if running.run_of(first).finished:
        storing.finish(first)
    anchor = f"at-{result_pages.digest(first.record + task)}"
    return redirect(url_for("agree.home", settled=record, _anchor=anchor), 303)


@pages.post("/agree/drop")
def drop() -> ResponseReturnValue:
    """Receives two observers' files, and goes to their comparison."""
    names = {}
    for side in _SIDES:
        uploads = request.files.getlist(side)[:1]
        for upload in uploads:
            # Both observers' workbooks may well have the same name.
            upload.filename = upload.filename and f"{side} {safe_name(upload.filename)}"
        names[side] = state().folder.receive(FILES, uploads)
    return redirect(request_args.address("agree.home", keep=[], route=None, **names), 303)
