"""The list of live runs, and the form that starts one.

A live run is one that an observer marks as it happens. `state().lives.details()` lists the earlier
ones, newest first, each as its first procedure's name and the cells of its overview.
"""

from __future__ import annotations

import datetime as dt
import itertools
from collections.abc import Iterable
from contextlib import suppress

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex.app import load_status, request_args
from hurex.app.live import logs, running, storing
from hurex.app.live_runs import Live
from hurex.app.pages.review import summary_of
from hurex.app.state import state
from hurex.errors import HurexError, StoreError, UsageError
from hurex.names import level_key, plain, quote
from hurex.review.rows import Cells
from hurex.store.app_folder import FILES, MAPPINGS
from hurex.store.connection import without_waiting

pages = Blueprint("runs", __name__)
_ON_A_PAGE = 20
_OF_THE_SCENARIO = (
    *("plant_type", "simulation_mode", "multiple_events"),
    *("failed_component", "failed_indicator", "time_pressure"),
)
"""These conditions hold for a scenario's next run too. The others are one crew's."""


def live_run(number: int) -> Live:
    """Returns the live run with this id, or answers that there is no such page."""
    return state().lives.get(number) or abort(404)


def _earlier_values(name: str) -> list[str]:
    """Lists the values that earlier live runs have in this column, newest first."""
    values = (overview.get(name, "") for _, overview in state().lives.details())
    return list(dict.fromkeys(filter(None, values)))


def _stored_values(name: str) -> list[str]:
    """Lists the values that the store has in this column."""
    # A run can start while the store is empty or in use.
    with suppress(HurexError), without_waiting():
        levels = state().store.choices(taxonomy="hurex").levels
        return next((each.values for each in levels if each.name == name), [])
    return []


def _spelt_as_before(typed: str, known: Iterable[str]) -> str:
    """Returns the known spelling of a typed name, or crew a and crew A would count as two."""
    alike = [each for each in known if level_key(each) == level_key(typed)]
    return typed if typed in alike or not alike else alike[0]


def sent_details() -> Cells:
    """Reads and checks a run's scenario, crew, observer, date and conditions from the form."""
    details = {name: plain(request_args.text(name) or "") for name in running.DETAILS}
    details["crew"] = plain(request_args.text("new_crew") or details["crew"])
    for name, label in (("scenario", "scenario"), ("crew", "crew"), ("reviewer", "observer")):
        if not details[name]:
            raise UsageError(f"Name the {label}.")
        details[name] = _spelt_as_before(
            details[name], [*_earlier_values(name), *_stored_values(name)]
        )
    try:
        details["date"] = dt.date.fromisoformat(details["date"] or str(dt.date.today())).isoformat()
    except ValueError:
        raise UsageError("Write the date as 2025-03-24.") from None
    for condition in running.CONDITIONS:
        details[condition.name] = (
            request_args.choice(condition.name, condition.levels or ("yes", "no")) or ""
        )
    return details | {"synthetic": "true" if details["synthetic"] else ""}


def form_of_details(details: Cells) -> dict[str, object]:
    """Returns what details.html needs: these details, and what earlier runs suggest."""
    last_conditions_by_scenario: dict[str, Cells] = {}
    last_scenario_by_procedure: dict[str, str] = {}
    for procedure, overview in state().lives.details():
        conditions = {name: overview.get(name, "") for name in _OF_THE_SCENARIO}
        last_conditions_by_scenario.setdefault(overview["scenario"], conditions)
        last_scenario_by_procedure.setdefault(procedure, overview["scenario"])
    return {
        "details": details,
        "conditions": running.CONDITIONS,
        "remembered": {
            "conditions": last_conditions_by_scenario,
            "scenarios": last_scenario_by_procedure,
        },
        "of_the_scenario": _OF_THE_SCENARIO,
        "crews": sorted(_earlier_values("crew")[:16], key=level_key),
        "known": {
            name: list(dict.fromkeys([*_earlier_values(name), *_stored_values(name)]))
            for name in ("scenario", "crew", "reviewer")
        },
    }


def _form(details: Cells, error: HurexError | None = None) -> str:
    """Renders the form for a new run with these values, and any error from the last attempt."""
    ready = [each.name for each in state().procedures.all() if each.ready]
    return render_template("new-run.html", ready=ready, error=error, **form_of_details(details))


@pages.get("/runs/new")
def new() -> ResponseReturnValue:
    """Shows the form for a new run, filled in as the last run of its procedure was."""
    earlier = state().lives.details()
    details = {"date": str(dt.date.today()), "procedure": request_args.text("procedure") or ""}
    if earlier:
        latest_procedure, latest_overview = earlier[0]
        details["reviewer"] = latest_overview.get("reviewer", "")
        details["procedure"] = details["procedure"] or latest_procedure
    last = next((row for procedure, row in earlier if procedure == details["procedure"]), {})
    return _form(details | {name: last.get(name, "") for name in ("scenario", *_OF_THE_SCENARIO)})


def _new_record(details: Cells) -> str:
    """Returns the new run's id: the typed one, or else its date, crew and a free number."""
    taken = {level_key(overview["record"]) for _, overview in state().lives.details()}
    with suppress(StoreError):
        taken |= {level_key(name) for names in state().store.records().values() for name in names}
    if typed := plain(request_args.text("record") or ""):
        if level_key(typed) in taken:
            raise UsageError(f"There is a run {quote(typed)} already. Choose another name.")
        return typed
    names = (f"{details['date']} {details['crew']} run {n}" for n in itertools.count(1))
    return next(name for name in names if level_key(name) not in taken)


@pages.post("/runs/new")
def start() -> ResponseReturnValue:
    """Begins a run, and opens its checklist."""
    try:
        steps = []
        for name in request_args.texts("procedure") or [""]:
            if not ((procedure := state().procedures.named(name)) and procedure.ready):
                raise UsageError("Choose a procedure that is ready, or finish it under Procedures.")
            steps += procedure.rows
        details = sent_details()
        live = running.begin(_new_record(details), steps, details)
    except HurexError as error:
        return _form(request.form.to_dict(), error), 400
    return redirect(url_for("live.checklist", number=live.id), 303)


@pages.get("/runs")
def home() -> ResponseReturnValue:
    """Lists one page of the live runs, newest first, after the number `skipped` of newer ones."""
    skipped = max(request.args.get("skipped", 0, int), 0) % 10**9
    lives = state().lives.latest(_ON_A_PAGE + 1, skipped)  # one more shows if there are older ones
    runs = [running.run_of(live) for live in lives[:_ON_A_PAGE]]
    return render_template(
        "live-runs.html",
        runs=list(zip(lives, runs, strict=False)),
        states=load_status.states(runs),
        loaded=load_status,
        older=skipped + _ON_A_PAGE if len(lives) > _ON_A_PAGE else None,
    )


@pages.get("/runs/<int:number>")
def more(number: int) -> ResponseReturnValue:
    """Shows what else can be done with a run: a second observer, its log, and deleting it."""
    live = live_run(number)
    run = running.run_of(live)
    return render_template(
        "live-run.html",
        live=live,
        run=run,
        partner=state().lives.partner(live),
        summary=summary_of(run),
        load_state=load_status.states([run])[run.record],
        loaded=load_status,
    )


@pages.post("/runs/<int:number>/second")
def second(number: int) -> ResponseReturnValue:
    """Begins a second observer's checklist for a run, or opens the one that it has."""
    first = live_run(number)
    if not (other := state().lives.partner(first)):
        details = running.details_of(running.run_of(first))
        name = plain(request_args.text("reviewer") or "")
        if level_key(name) in ("", level_key(details["reviewer"])):
            raise UsageError("Name the second observer, who must be another person than the first.")
        other = running.begin(
            first.record, first.steps, details | {"reviewer": name}, second_to=first.id
        )
    return redirect(url_for("live.checklist", number=other.id), 303)


@pages.post("/runs/<int:number>/log")
def add_log(number: int) -> ResponseReturnValue:
    """Adds the simulator's log to a run, and opens its review."""
    live, folder = live_run(number), state().folder
    if live.second_to:  # this is a second observer's checklist
        raise UsageError("Add the log to the first observer's run.")
    if not (uploaded_logs := folder.receive(FILES, request.files.getlist("upload")[:1])):
        raise UsageError("Choose the simulator's log.")
    uploaded_mappings = folder.receive(MAPPINGS, request.files.getlist("mapping")[:1])
    mapping = (
        folder.find(MAPPINGS, uploaded_mappings[0]) if uploaded_mappings else request_args.mapping()
    )
    log = folder.find(FILES, uploaded_logs[0])
    logs.add(
        live, log, mapping, name=request_args.text("name"), start=request_args.text("start") or ""
    )
    return redirect(url_for("review.run", name=live.review, record=live.record), 303)


@pages.post("/runs/<int:number>/delete")
def delete(number: int) -> ResponseReturnValue:
    """Deletes a run, once that is confirmed."""
    if not request_args.flag("confirmed"):
        raise UsageError("Nothing was deleted. Tick the box to confirm.")
    storing.delete(live_run(number))
    return redirect(url_for("runs.home"), 303)
