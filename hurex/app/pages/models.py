"""Models, which run in the background; and the page of any such job."""

from __future__ import annotations

from pathlib import Path

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex.app import asked, outputs, showing
from hurex.app.calls import Call
from hurex.app.facets import facets
from hurex.app.jobs import Job
from hurex.app.state import state
from hurex.sparh.crosswalk import SHIPPED, shipped_crosswalk
from hurex.store.app_folder import FILES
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


PLAN = "What to observe next"


def _section(title: str) -> str:
    """The page that starts such a job."""
    return "models" if title in _TITLES.values() else "plan" if title == PLAN else "report"


def jobs_of(section: str) -> list[Job]:
    return [each for each in state().jobs.all() if _section(each.title) == section]


def _call(kind: str) -> Call:
    db, options = state().store.path, asked.filters() | asked.intervals()
    if kind == "bayes":
        return Call("bayes", Warehouse.bayes, options, db=db)
    options["validate"] = asked.flag("validate")
    if kind == "fit":
        return Call("fit", Warehouse.fit, options | {"psf": asked.texts("psf")}, db=db)
    if kind == "effects":
        return Call(
            "bayes --effects", Warehouse.effects, options | {"psf": asked.texts("psf")}, db=db
        )
    options |= {"method": "firth" if kind == "firth" else None, "crosswalk": dropped("crosswalk")}
    return Call("sparh calibrate", Warehouse.calibrate, options, db=db)


def dropped(name: str) -> Path | None:
    """The file that came with this request under `name`."""
    folder = state().folder
    names = folder.receive(FILES, request.files.getlist(name)[:1])
    return folder.find(FILES, names[0]) if names else None


def started(title: str, call: Call) -> ResponseReturnValue:
    project = asked.text("project") or outputs.DEFAULT_PROJECT
    name = state().jobs.start(title, call, state().version(), project)
    return redirect(url_for("models.job", name=name), 303)


@pages.get("/models")
def home() -> ResponseReturnValue:
    return showing.empty_store("Models") or render_template(
        "models.html", facets=facets(), jobs=jobs_of("models"), version=state().version()
    )


@pages.post("/models")
def start() -> ResponseReturnValue:
    kind = asked.choice("kind", _TITLES) or "fit"
    return started(_TITLES[kind], _call(kind))


@pages.get("/models/crosswalk.toml")
def crosswalk() -> ResponseReturnValue:
    """Any other taxonomy starts from HuREX's rules."""
    name = asked.text("taxonomy")
    rules = shipped_crosswalk(name if name in SHIPPED else HUREX.name)
    return showing.download("rules.toml", rules.encode())


@pages.get("/jobs/<name>")
def job(name: str) -> ResponseReturnValue:
    own, outcome = state().jobs.get(name), None
    if own.shown:
        names = (*own.shown.plots, *own.shown.downloads)
        addresses = {each: url_for("models.file", name=name, file=each) for each in names}
        outcome = showing.Outcome(shown=own.shown, command=own.command, addresses=addresses)
    return render_template(
        "job.html",
        job=own,
        outcome=outcome,
        progress=state().jobs.progress(name),
        stale=own.version != state().version(),
        section=_section(own.title),
    )


@pages.get("/jobs/<name>/progress")
def progress(name: str) -> ResponseReturnValue:
    jobs = state().jobs
    return {"status": jobs.get(name).status, **jobs.progress(name)}


@pages.get("/jobs/<name>/files/<file>")
def file(name: str, file: str) -> ResponseReturnValue:
    own = state().jobs.get(name)
    if not own.shown or file not in (*own.shown.plots, *own.shown.downloads):
        abort(404)
    return showing.download(file, (own.folder / file).read_bytes())


@pages.post("/jobs/<name>/cancel")
def cancel(name: str) -> ResponseReturnValue:
    state().jobs.cancel(name)
    return redirect(url_for("models.job", name=name), 303)


@pages.post("/jobs/<name>/delete")
def delete(name: str) -> ResponseReturnValue:
    section = _section(state().jobs.get(name).title)
    state().jobs.delete(name)
    return redirect(url_for(f"{section}.home"), 303)
