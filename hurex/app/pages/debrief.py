"""The debrief of a run in the store, with the fields for what the crew agrees."""

from __future__ import annotations

from flask import Blueprint, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup

from hurex.app import load_status, request_args, result_pages
from hurex.app.calls import Call
from hurex.app.state import state
from hurex.output import html
from hurex.output.report import debrief as page
from hurex.output.views import debrief as view
from hurex.requests.data import DebriefRequest
from hurex.result import TableRow
from hurex.review.runs import Run
from hurex.warehouse.api import Warehouse
from hurex.warehouse.debrief import DebriefResult

pages = Blueprint("debrief", __name__)
CAUSES = (
    "Procedure unclear or wrong",
    "Display or control",
    "Time pressure",
    "Workload or distraction",
    "Knowledge or training",
    "Communication",
    "Supervision or checking",
    "Slip of attention",
    "Simulator or scenario",
    "Other",
)
"""A fixed list, so that causes can be counted."""


def _call() -> Call:
    """Builds the debrief of the run that the request names."""
    asked_for = DebriefRequest(
        request.values.get("record", ""), taxonomy=request_args.text("taxonomy")
    )
    return Call(asked_for, Warehouse.debrief, state().store.path)


_DEBRIEF = result_pages.Analysis(pages, "/debrief", _call, layout=lambda result: Markup("<p></p>"))


def _review_of(record: str) -> tuple[str, Run, str] | None:
    """Finds the review that a run was loaded from: its name, the run, and the run's load state."""
    reviews = state().reviews
    for name in reviews.names_with_run(record):
        if load_status.is_source_of(name, record):
            (run,) = reviews.get(name, record).runs
            return name, run, load_status.states([run])[record]
    return None


@pages.get("/debrief")
def show() -> ResponseReturnValue:
    """Shows a run's debrief. If the app has its review, each error has fields to fill in."""
    outcome = _DEBRIEF.outcome()  # the result or its error, and the addresses of its plots
    if not isinstance(result := outcome.result, DebriefResult):
        raise outcome.error or AssertionError
    record = result.tables["run"].record[0]
    review_name, run, load_state = _review_of(record) or ("", None, "")

    def notes(row: TableRow) -> Markup:
        """Renders one error's notes, with fields to edit them if the app has its review."""
        saved_notes = html.render(view.notes(row))
        if not (run and (response := run.response(row.task_id))):
            return saved_notes
        action = url_for("review.decide", name=review_name, number=response.number, record=record)
        fields = {"act": run.act(response.task_id), "causes": CAUSES}
        return Markup(render_template("agreed.html", action=action, written=saved_notes, **fields))

    timeline = Markup('<figure><img src="{}" alt="{}"></figure>')
    return render_template(
        "debrief.html",
        title=view.title(result),
        body=page.body(
            result, timeline.format(outcome.addresses["plot.svg"], page.TIMELINE), notes
        ),
        outcome=outcome,
        record=record,
        review=review_name,
        live=state().lives.of_review(review_name),
        changed=load_state == load_status.CHANGED,
    )


@pages.get("/debrief/page.html")
def download() -> ResponseReturnValue:
    """Sends the debrief as a page of its own."""
    return result_pages.written("debrief.html", _call().run().write)
