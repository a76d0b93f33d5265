"""What to observe next. It simulates many runs, and so is a job."""

from __future__ import annotations

from flask import Blueprint, render_template
from flask.typing import ResponseReturnValue

from hurex.app import asked, showing
from hurex.app.calls import Call
from hurex.app.facets import facets
from hurex.app.pages import models, psa
from hurex.app.state import state
from hurex.errors import UsageError
from hurex.warehouse.api import Warehouse
from hurex.warehouse.commands import model_flags

pages = Blueprint("plan", __name__)
_GOALS = ("error_factor", "odds_ratio")


@pages.get("/plan")
def home() -> ResponseReturnValue:
    return showing.empty_store("Plan") or render_template(
        "plan.html",
        of_the_psa=psa.CHOICES,
        facets=facets(),
        jobs=models.jobs_of("plan"),
        version=state().version(),
    )


@pages.post("/plan")
def start() -> ResponseReturnValue:
    goal = asked.choice("goal", _GOALS) or _GOALS[0]
    if not asked.flag(goal):
        raise UsageError(f"Give the {goal.replace('_', ' ')} to plan for.")
    options = asked.filters() | {
        goal: asked.number(goal),
        "psf": asked.text("psf") if goal == "odds_ratio" else None,
        "per_run": asked.number("per_run"),
        "fixed": asked.text("fixed"),
        "psa": asked.file("model"),
        "hfe": asked.file("analysis"),
        **psa.of_the_analysis(),
        "psa_options": (of_model := psa.options()),
    }
    flags = {"psa_options": None, **model_flags(of_model)}
    call = Call("plan", Warehouse.plan, options, db=state().store.path, flags=flags)
    return models.started(models.PLAN, call)
