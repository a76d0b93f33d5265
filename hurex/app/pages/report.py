"""The report, and exports for PSA tools."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd
from flask import Blueprint, redirect, render_template
from flask.typing import ResponseReturnValue

from hurex.app import forms, outputs, request_args, result_pages
from hurex.app.calls import Call
from hurex.app.facets import facets
from hurex.app.pages import heps, models, psa, sparh
from hurex.app.state import state
from hurex.command_line import as_flag
from hurex.errors import HurexError, UsageError
from hurex.names import parse_pairs
from hurex.options import reference
from hurex.output import html
from hurex.output.blocks import Grid, number, sci
from hurex.requests.report import StudyRequest
from hurex.requests.shared import CALIBRATION_METHODS
from hurex.warehouse.study import conduct

pages = Blueprint("report", __name__)
_TITLE = "Report"
_EXPORTS = {"hep": heps.HEP, "update": heps.UPDATE, "hfe": sparh.HFE}


def _call() -> Call:
    """Builds the report's call from the form.

    One control chooses both whether to calibrate and the method. Two controls, a step and its time
    available, add one pair to the option `timing`.
    """
    step, time = request_args.text("step"), request_args.text("available")
    if bool(step) != bool(time):
        raise UsageError("To time a step, give both the step and the time available.")
    timing = parse_pairs(request_args.texts("timing"), reference("timing")) | (
        {step: time} if step else {}
    )
    request = forms.read(
        StudyRequest,
        calibrate=request_args.choice("calibrate", CALIBRATION_METHODS) or False,
        timing=timing,
        **psa.outcome_and_events(),  # the options `end_state` and `human`
    )
    request.refuse_unused()
    return Call(request, conduct, state().store.path)


@pages.get("/report")
def home() -> ResponseReturnValue:
    """The form for a report, and the earlier ones."""
    return result_pages.empty_store(_TITLE) or render_template(
        "report.html",
        form=forms.Form(StudyRequest, posted=True),
        facets=facets(),
        jobs=models.jobs_of("report"),
        version=state().version(),
    )


@pages.post("/report")
def start() -> ResponseReturnValue:
    """Starts a report."""
    return models.started(_TITLE, _call())


def _as_events(outcome: result_pages.Outcome, project: str) -> result_pages.Outcome:
    """Turns a page's result into a preview of its export to a PSA.

    The table of exported basic events takes the place of the result's own, and the export's notices
    are added. `project` is the name of the SAPHIRE project. A failed outcome is returned as it is.
    """
    if not (outcome.result and outcome.shown):
        return outcome
    notices = list(outcome.result.notices)
    with state().folder.scratch() as scratch:
        for name in outputs.EXPORTS:
            notices += outputs.write(outcome.result, scratch / name, project)
        events = pd.read_csv(scratch / "events.csv", keep_default_na=False, na_values=[""])
    rows = [
        [r.name, sci(r.mean, 4), r.distribution, number(r.error_factor)]
        for r in events.itertuples()
    ]
    grid = Grid(["Name", ">Mean", "Distribution", ">Error factor"], rows)
    shown = replace(
        outcome.shown,
        body=html.table(grid),
        lead="",
        plots=[],
        downloads=outputs.EXPORTS,
    ).noting(notices)
    return replace(
        outcome, shown=shown, command=f"{outcome.command} {as_flag('export', f'{project}.MARD')}"
    )


@pages.post("/export/<any(hep, update):kind>")
def export_chosen(kind: str) -> ResponseReturnValue:
    """Leads from the report's form to the export of HEPs, or of updated HEPs, as `kind` says.

    The form's filters are carried over, and for an update also its options on the generic priors.
    """
    kept = (
        [*request_args.FILTERS, "generic", "spread", "robust"]
        if kind == "update"
        else request_args.FILTERS
    )
    return redirect(request_args.address("report.export", keep=kept, route={"kind": kind}), 303)


@pages.get("/export/<any(hep, update, hfe):kind>")
def export(kind: str) -> ResponseReturnValue:
    """The basic events that an export would hold, with its files."""
    project = request_args.text("project") or outputs.DEFAULT_PROJECT
    try:
        outcome = _as_events(_EXPORTS[kind].outcome(), project)
    except HurexError as error:
        outcome = result_pages.Outcome(error=error)
    return render_template("export.html", outcome=outcome, project=project)
