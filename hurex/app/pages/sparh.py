"""SPAR-H: the worksheet, the simulator and task analyses."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex import sparh
from hurex.app import asked, showing
from hurex.app.calls import Call
from hurex.app.pages.data import write_samples
from hurex.app.state import state
from hurex.errors import HurexError, UsageError
from hurex.hfe import analyse
from hurex.hfe.vocabulary import USES
from hurex.output.starter import write_starter
from hurex.sparh.profile import WORKSHEETS
from hurex.stats.dependence.therp import DIVISORS
from hurex.store.app_folder import FILES, PROFILES
from hurex.warehouse.api import Warehouse

pages = Blueprint("sparh", __name__)
_PARTS = {"both": WORKSHEETS, **{name: (name,) for name in WORKSHEETS}}


def _calc(profile: Path | None) -> Call:
    options: dict[str, object] = {
        "dependence": asked.choice("dependence", DIVISORS),
        "profile": profile,
    }
    for name in _PARTS[asked.choice("parts", _PARTS) or "both"]:
        options[name] = ",".join(asked.texts(name)) or "nominal"
    return Call("sparh calc", sparh.calc, options)


def _simulate() -> Call:
    subtasks = asked.number("subtasks")
    if subtasks is not None and subtasks not in range(1, 101):
        raise UsageError("Give a whole number of subtasks, from 1 to 100.")
    options = {
        "profile": _profile(),
        "worksheet": asked.choice("worksheet", WORKSHEETS),
        "frequencies": asked.choice("frequencies", ["hera", "uniform"]),
        "subtasks": subtasks and int(subtasks),
        **{name: asked.flag(name) for name in ("contexts", "compare", "continuous")},
    }
    return Call("sparh simulate", sparh.simulate, options)


def _hfe() -> Call:
    if not (analysis := asked.file("analysis")):
        raise UsageError("Drop a task analysis on the SPAR-H page first.")
    options: dict[str, object] = {"profile": _profile()}
    if asked.flag("judged_only") or not state().sources():
        return Call("hfe", analyse, options, [analysis])
    return Call(
        "hfe",
        Warehouse.hfe,
        options | {"taxonomy": asked.taxonomy(), "use": asked.choice("use", USES)},
        [analysis],
        state().store.path,
    )


def _profile() -> Path | None:
    return asked.file("profile", PROFILES)


_PUBLISHED = showing.Analysis(pages, "/sparh/published", lambda: _calc(None))
_CALIBRATED = showing.Analysis(pages, "/sparh/calibrated", lambda: _calc(_profile()))
_SIMULATION = showing.Analysis(pages, "/sparh/simulate", _simulate)
HFE = showing.Analysis(pages, "/sparh/hfe", _hfe)


def _page(tab: str, **parts: object) -> ResponseReturnValue:
    """Says so if the store no longer has the sources that the profile was calibrated on."""
    stale = False
    with suppress(HurexError):
        if used := sparh.load_profile(_profile()).provenance.get("sources"):
            sources = state().sources()
            rows = list(sources.table.itertuples()) if sources else []
            held = {(row.sha256, each) for row in rows for each in (row.mapping_sha256, None)}
            stale = not {(each.get("sha256"), each.get("mapping_sha256")) for each in used} <= held
    return render_template(
        "sparh.html", tab=tab, profiles=state().folder.names(PROFILES), stale=stale, **parts
    )


@pages.get("/sparh")
def worksheet() -> ResponseReturnValue:
    return _page(
        "worksheet",
        sheets=sparh.load_profile(None).worksheets,
        ratings={
            name: dict(text.partition("=")[::2] for text in asked.texts(name))
            for name in WORKSHEETS
        },
        dependence=list(DIVISORS),
        published=_PUBLISHED.outcome(),
        calibrated=_CALIBRATED.outcome() if asked.flag("profile") else None,
    )


@pages.get("/sparh/simulate")
def simulate() -> ResponseReturnValue:
    return _page("simulate", outcome=_SIMULATION.outcome())


@pages.get("/sparh/hfe")
def hfe() -> ResponseReturnValue:
    return _page("hfe", outcome=HFE.outcome() if asked.flag("analysis") else None)


@pages.post("/sparh/hfe")
def drop_analysis() -> ResponseReturnValue:
    names = state().folder.receive(FILES, request.files.getlist("upload")[:1])
    return redirect(asked.address("sparh.hfe", analysis=names), 303)


@pages.post("/sparh/demo")
def demo() -> ResponseReturnValue:
    write_samples()
    return redirect(url_for("sparh.hfe", analysis="tube_rupture.yaml"), 303)


@pages.post("/sparh/profile")
def drop_profile() -> ResponseReturnValue:
    names = state().folder.receive(PROFILES, request.files.getlist("upload")[:1])
    return redirect(asked.address("sparh.worksheet", profile=names), 303)


@pages.get("/sparh/analysis.xlsx")
def starter() -> ResponseReturnValue:
    return showing.written("analysis.xlsx", write_starter)
