"""The report, and exports for PSA tools."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import pandas as pd
from flask import Blueprint, redirect, render_template
from flask.typing import ResponseReturnValue

from hurex.app import asked, outputs, showing
from hurex.app.calls import Call
from hurex.app.facets import facets
from hurex.app.pages import heps, models, psa, sparh
from hurex.app.state import state
from hurex.errors import HurexError, UsageError
from hurex.output import html
from hurex.output.blocks import Grid, number, sci
from hurex.warehouse.commands import model_flags, shell_words
from hurex.warehouse.study import conduct

pages = Blueprint("report", __name__)
_TITLE = "Report"
_EXPORTS = {"hep": heps.HEP, "update": heps.UPDATE, "hfe": sparh.HFE}


def _file(name: str) -> Path | None:
    """One that was dropped here, or else the one that the PSA page had."""
    return models.dropped(name) or asked.file(name)


def _call() -> Call:
    method, step, time = (
        asked.choice("calibrate", ["firth", "bayes"]),
        asked.text("step"),
        asked.text("available"),
    )
    if bool(step) != bool(time):
        raise UsageError("To time a step, give both the step and the time available.")
    if (crosswalk := models.dropped("crosswalk")) and not method:
        raise UsageError("Those rules are for a SPAR-H calibration. Choose one, or leave them out.")
    model, analysis = _file("model"), _file("analysis")
    of_model, of_analysis = psa.options(_file), psa.of_the_analysis() if analysis else {}
    of_model["use"] = of_analysis.get("use")
    options = {
        **asked.filters(),
        **asked.intervals(),
        "title": asked.text("title"),
        **{name: asked.flag(name) for name in ("update", "trend", "bayes", "effects", "validate")},
        "robust": asked.flag("update") and asked.flag("robust"),
        "calibrate": method or False,
        "crosswalk": crosswalk,
        "hfe": analysis,
        "profile": of_analysis.get("profile"),
        "timing": {step: time} if step else None,
        "psa": model,
        "psa_options": of_model,
        "plan": asked.flag("plan"),
    }
    flags = {
        "validate": None,
        "no_validate": not options["validate"],
        "calibrate": bool(method),
        "method": method,
        "timing": f"{step}={time}" if step else None,
        "psa_options": None,
        **model_flags(of_model),
    }
    return Call("report", conduct, options, db=state().store.path, flags=flags)


@pages.get("/report")
def home() -> ResponseReturnValue:
    return showing.empty_store(_TITLE) or render_template(
        "report.html",
        of_the_psa=psa.CHOICES,
        facets=facets(),
        jobs=models.jobs_of("report"),
        version=state().version(),
    )


@pages.post("/report")
def start() -> ResponseReturnValue:
    return models.started(_TITLE, _call())


def _as_events(outcome: showing.Outcome, project: str) -> showing.Outcome:
    """What the files hold, and where that differs from the result."""
    if not (outcome.result and outcome.shown):
        return outcome
    notices = list(outcome.shown.notices)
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
        notices=list(dict.fromkeys(notices)),
        lead="",
        plots=[],
        downloads=outputs.EXPORTS,
    )
    return replace(
        outcome, shown=shown, command=outcome.command + shell_words(export=f"{project}.MARD")
    )


@pages.post("/export/<any(hep, update):kind>")
def export_chosen(kind: str) -> ResponseReturnValue:
    """From the report's form, with its filters."""
    kept = [*asked.FILTERS, "robust"] if kind == "update" else asked.FILTERS
    return redirect(asked.address("report.export", kept, {"kind": kind}), 303)


@pages.get("/export/<any(hep, update, hfe):kind>")
def export(kind: str) -> ResponseReturnValue:
    project = asked.text("project") or outputs.DEFAULT_PROJECT
    try:
        outcome = _as_events(_EXPORTS[kind].outcome(), project)
    except HurexError as error:
        outcome = showing.Outcome(error=error)
    return render_template("export.html", outcome=outcome, project=project)
