"""SPAR-H: the worksheet, the simulator and task analyses.

A profile is a set of SPAR-H's nominal HEPs and multipliers, either the published or calibrated
ones. `request_args.flag(name)` says whether the web request has that argument filled in.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex import sparh
from hurex.app import forms, request_args, result_pages
from hurex.app.calls import Call
from hurex.app.pages.data import write_samples
from hurex.app.state import state
from hurex.errors import HurexError, UsageError
from hurex.hfe import analyse
from hurex.options import declared, reference
from hurex.output.starter import write_starter
from hurex.requests.events import HfeRequest, JudgedHfeRequest
from hurex.requests.sparh import CalcRequest, SimulateRequest, TimelineRequest
from hurex.sparh.profile import WORKSHEETS
from hurex.store.app_folder import FILES, PROFILES
from hurex.warehouse.api import Warehouse

pages = Blueprint("sparh", __name__)
_PARTS = {"both": WORKSHEETS, **{name: (name,) for name in WORKSHEETS}}


def _calc(profile: Path | None) -> Call:
    """Builds the call for one event's worksheets, under this profile or else the published one.

    A worksheet that is chosen but has no ratings is nominal; one that is not chosen is left out.
    """
    chosen = _PARTS[request_args.choice("parts", _PARTS) or "both"]
    ratings = {
        name: (",".join(request_args.texts(name)) or "nominal") if name in chosen else None
        for name in WORKSHEETS
    }
    return Call(forms.read(CalcRequest, profile=profile, **ratings), sparh.calc)


def _simulate() -> Call:
    """Builds the simulation: along a timeline if one was dropped, and else over contexts."""
    if not request_args.flag("timeline"):
        return Call(forms.read(SimulateRequest), sparh.simulate)
    filled_for_contexts = forms.sent(SimulateRequest, but=declared(TimelineRequest))
    for name in filled_for_contexts:
        raise UsageError(reference(name) + " cannot be combined with a timeline.")
    return Call(forms.read(TimelineRequest), sparh.timeline)


def _has_runs() -> bool:
    """Whether to use the store's data: it has some, and the user has not chosen to ignore it."""
    return bool(state().sources()) and not request_args.flag("judged_only")


def _hfe() -> Call:
    """Builds the analysis of the dropped task analysis, with the store's data if that is used."""
    if not request_args.flag("analysis"):
        raise UsageError("Drop a task analysis on the SPAR-H page first.")
    if _has_runs():
        return Call(forms.read(HfeRequest), Warehouse.hfe, state().store.path)
    return Call(forms.read(JudgedHfeRequest, use=None), analyse)


def _profile() -> Path | None:
    return request_args.file("profile", PROFILES)


_PUBLISHED = result_pages.Analysis(pages, "/sparh/published", lambda: _calc(None))
_CALIBRATED = result_pages.Analysis(pages, "/sparh/calibrated", lambda: _calc(_profile()))
_SIMULATION = result_pages.Analysis(pages, "/sparh/simulate", _simulate)
HFE = result_pages.Analysis(pages, "/sparh/hfe", _hfe)


def _is_profile_stale() -> bool:
    """Whether the chosen profile was calibrated on a source that the store no longer has.

    A source is known by the SHA-256 of its file, and of its mapping if the profile records that.
    """
    with suppress(HurexError):
        if calibrated_on := sparh.load_profile(_profile()).provenance.get("sources"):
            sources = state().sources()
            rows = list(sources.table.itertuples()) if sources else []
            # Each is also listed with None, to match a profile that records no mapping.
            stored = {(row.sha256, each) for row in rows for each in (row.mapping_sha256, None)}
            needed = {(each.get("sha256"), each.get("mapping_sha256")) for each in calibrated_on}
            return not needed <= stored
    return False


def _page(tab: str, **parts: object) -> ResponseReturnValue:
    """Renders one tab. `parts` are the further values for its template."""
    stale = _is_profile_stale()
    return render_template(
        "sparh.html", tab=tab, profiles=state().folder.names(PROFILES), stale=stale, **parts
    )


@pages.get("/sparh")
def worksheet() -> ResponseReturnValue:
    """One event's worksheet, under the published and a calibrated profile."""
    return _page(
        "worksheet",
        sheets=sparh.load_profile(None).worksheets,
        # Each rating is sent as "psf=level".
        ratings={
            name: dict(text.partition("=")[::2] for text in request_args.texts(name))
            for name in WORKSHEETS
        },
        form=forms.Form(CalcRequest),
        published=_PUBLISHED.outcome(),
        calibrated=_CALIBRATED.outcome() if request_args.flag("profile") else None,
    )


@pages.get("/sparh/simulate")
def simulate() -> ResponseReturnValue:
    """The distribution of the HEP over contexts, or along a timeline."""
    return _page(
        "simulate", form=forms.Form(SimulateRequest, TimelineRequest), outcome=_SIMULATION.outcome()
    )


@pages.get("/sparh/hfe")
def hfe() -> ResponseReturnValue:
    """The events of a task analysis, once one is dropped."""
    form = forms.Form(HfeRequest if _has_runs() else JudgedHfeRequest)
    return _page("hfe", form=form, outcome=HFE.outcome() if request_args.flag("analysis") else None)


@pages.post("/sparh/hfe")
def drop_analysis() -> ResponseReturnValue:
    """Takes a dropped task analysis."""
    names = state().folder.receive(FILES, request.files.getlist("upload")[:1])
    return redirect(request_args.address("sparh.hfe", analysis=names), 303)


@pages.post("/sparh/drop/<any(psa, timeline, frequencies):kind>")
def drop(kind: str) -> ResponseReturnValue:
    """Takes a dropped file as one of a page's inputs."""
    names = state().folder.receive(FILES, request.files.getlist("upload")[:1])
    page = "sparh.hfe" if kind == "psa" else "sparh.simulate"
    return redirect(request_args.address(page, keep=None, route=None, **{kind: names}), 303)


@pages.post("/sparh/demo")
def demo() -> ResponseReturnValue:
    """Leads to the sample task analysis."""
    write_samples()
    return redirect(url_for("sparh.hfe", analysis="tube_rupture.yaml"), 303)


@pages.post("/sparh/profile")
def drop_profile() -> ResponseReturnValue:
    """Takes a dropped profile."""
    names = state().folder.receive(PROFILES, request.files.getlist("upload")[:1])
    return redirect(request_args.address("sparh.worksheet", profile=names), 303)


@pages.get("/sparh/analysis.xlsx")
def starter() -> ResponseReturnValue:
    """A starter workbook for a task analysis."""
    return result_pages.written("analysis.xlsx", write_starter)
