"""Models, which run in the background; and the page of any such job."""

from __future__ import annotations

from collections.abc import Callable

from flask import Blueprint, abort, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from hurex.app import forms, outputs, request_args, result_pages
from hurex.app.calls import Call
from hurex.app.facets import facets
from hurex.app.jobs import Job
from hurex.app.state import state
from hurex.errors import UsageError
from hurex.options import Request, declared, reference
from hurex.requests.models import BayesRequest, EffectsRequest, FitRequest
from hurex.requests.sparh import CalibrateRequest
from hurex.result import Result
from hurex.sparh.crosswalk import SHIPPED, shipped_crosswalk
from hurex.taxonomy import HUREX
from hurex.warehouse.api import Warehouse

pages = Blueprint("models", __name__)
_TITLES = {
    "fit": "PSF effects by stepwise regression",
    "bayes": "Bayesian HEPs",
    "effects": "Bayesian PSF effects",
    "firth": "SPAR-H calibration (Firth)",
    "calibrate": "SPAR-H calibration (Bayesian)",
}
_MODELS: dict[str, tuple[Callable[..., Result], type[Request]]] = {
    "fit": (Warehouse.fit, FitRequest),
    "bayes": (Warehouse.bayes, BayesRequest),
    "effects": (Warehouse.effects, EffectsRequest),
    "firth": (Warehouse.calibrate, CalibrateRequest),
    "calibrate": (Warehouse.calibrate, CalibrateRequest),
}
_REQUESTS = (FitRequest, EffectsRequest, CalibrateRequest)
PLAN = "What to observe next"


def _section(title: str) -> str:
    """Returns the name of the page that starts jobs with this title."""
    if title in _TITLES.values():
        return "models"
    return "plan" if title == PLAN else "report"


def jobs_of(section: str) -> list[Job]:
    """The jobs that one page has started."""
    return [each for each in state().jobs.all() if _section(each.title) == section]


def _call(kind: str) -> Call:
    """Builds the call for this kind of model from the form.

    One form serves all kinds. An option that belongs only to another kind is refused, and not
    silently ignored.
    """
    method, request_type = _MODELS[kind]
    for other in _REQUESTS:
        filled_for_other_kind = forms.sent(other, but=declared(request_type))
        for name in filled_for_other_kind:
            raise UsageError(reference(name) + " does not apply to this model. Clear it.")
    by_method = {"method": "firth" if kind == "firth" else "bayes"}
    request = forms.read(request_type, **(by_method if request_type is CalibrateRequest else {}))
    return Call(request, method, state().store.path)


def started(title: str, call: Call) -> ResponseReturnValue:
    """Starts a job, and leads to its page."""
    project = request_args.text("project") or outputs.DEFAULT_PROJECT
    name = state().jobs.start(title, call, state().version(), project)
    return redirect(url_for("models.job", name=name), 303)


@pages.get("/models")
def home() -> ResponseReturnValue:
    """The form for a model, and the earlier ones."""
    return result_pages.empty_store("Models") or render_template(
        "models.html",
        form=forms.Form(*_REQUESTS, posted=True),
        facets=facets(),
        jobs=jobs_of("models"),
        version=state().version(),
    )


@pages.post("/models")
def start() -> ResponseReturnValue:
    """Starts the chosen kind of model."""
    kind = request_args.choice("kind", _TITLES) or "fit"
    return started(_TITLES[kind], _call(kind))


@pages.get("/models/crosswalk.toml")
def crosswalk() -> ResponseReturnValue:
    """The shipped crosswalk, to edit. Any other taxonomy starts from HuREX's rules."""
    name = request_args.text("taxonomy")
    rules = shipped_crosswalk(name if name in SHIPPED else HUREX.name)
    return result_pages.download("rules.toml", rules.encode())


@pages.get("/jobs/<name>")
def job(name: str) -> ResponseReturnValue:
    """A job's progress, or its result."""
    entry, outcome = state().jobs.get(name), None
    if entry.shown:  # the rendered result, which only a finished job has
        names = (*entry.shown.plots, *entry.shown.downloads)
        addresses = {each: url_for("models.file", name=name, file=each) for each in names}
        outcome = result_pages.Outcome(
            shown=entry.shown, command=entry.command, addresses=addresses
        )
    return render_template(
        "job.html",
        job=entry,
        outcome=outcome,
        progress=state().jobs.progress(name),
        stale=entry.version != state().version(),
        section=_section(entry.title),
    )


@pages.get("/jobs/<name>/progress")
def progress(name: str) -> ResponseReturnValue:
    """How far a job is, as JSON for the progress bar."""
    jobs = state().jobs
    return {"status": jobs.get(name).status, **jobs.progress(name)}


@pages.get("/jobs/<name>/files/<file>")
def file(name: str, file: str) -> ResponseReturnValue:
    """One of a finished job's plots or downloads."""
    entry = state().jobs.get(name)
    if not entry.shown or file not in (*entry.shown.plots, *entry.shown.downloads):
        abort(404)
    return result_pages.download(file, (entry.folder / file).read_bytes())


@pages.post("/jobs/<name>/cancel")
def cancel(name: str) -> ResponseReturnValue:
    """Ends a running job."""
    state().jobs.cancel(name)
    return redirect(url_for("models.job", name=name), 303)


@pages.post("/jobs/<name>/delete")
def delete(name: str) -> ResponseReturnValue:
    """Deletes a job with its files."""
    section = _section(state().jobs.get(name).title)
    state().jobs.delete(name)
    return redirect(url_for(f"{section}.home"), 303)
