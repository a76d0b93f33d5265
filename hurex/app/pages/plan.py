"""What to observe next. It simulates many runs, and so is a job."""

from __future__ import annotations

from flask import Blueprint, render_template
from flask.typing import ResponseReturnValue

from hurex.app import forms, request_args, result_pages
from hurex.app.calls import Call
from hurex.app.facets import facets
from hurex.app.pages import models, psa
from hurex.app.state import state
from hurex.errors import UsageError
from hurex.requests.events import PlanRequest
from hurex.warehouse.api import Warehouse

pages = Blueprint("plan", __name__)
_GOALS = ("error_factor", "odds_ratio")


@pages.get("/plan")
def home() -> ResponseReturnValue:
    """The form for a plan, and the earlier ones; or a page that says that the store is empty."""
    return result_pages.empty_store("Plan") or render_template(
        "plan.html",
        form=forms.Form(PlanRequest, posted=True),
        facets=facets(),
        jobs=models.jobs_of("plan"),
        version=state().version(),
    )


@pages.post("/plan")
def start() -> ResponseReturnValue:
    """Starts the job that makes a plan, and goes on to the job's page.

    The argument "goal" names the form's field that holds the figure to plan for.
    """
    goal = request_args.choice("goal", _GOALS) or _GOALS[0]
    is_filled_in = request_args.flag(goal)
    if not is_filled_in:
        raise UsageError(f"Give the {goal.replace('_', ' ')} to plan for.")
    # The form has fields for both goals. Those of the other goal are cleared.
    cleared = (
        {"odds_ratio": None, "psf": None} if goal == "error_factor" else {"error_factor": None}
    )
    request = forms.read(PlanRequest, **cleared, **psa.outcome_and_events())
    return models.started(models.PLAN, Call(request, Warehouse.plan, state().store.path))
