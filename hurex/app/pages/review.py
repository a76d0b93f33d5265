"""Going through a review's runs, and loading those that are finished."""

from __future__ import annotations

from collections.abc import Iterable

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex.app import load_status, request_args, result_pages
from hurex.app.edits import Edits, edits
from hurex.app.live.marks import seconds_in
from hurex.app.reviews import Run, choices, outcome_of
from hurex.app.state import state
from hurex.capture.review import Row
from hurex.errors import UsageError
from hurex.ingest.decisions import is_error
from hurex.names import listed, plural, quote
from hurex.output import review as workbook
from hurex.store.app_folder import MAPPINGS
from hurex.tables.times import clock_text
from hurex.taxonomy.attributes import flag_of
from hurex.taxonomy.outcomes import MEANINGS, OUTCOMES
from hurex.taxonomy.proposals import (
    AGREED_ACTION,
    AGREED_CAUSE,
    NO_OPPORTUNITY,
    STOPPED_AFTER,
    TO_THE_END,
    UNGUIDED,
)

pages = Blueprint("review", __name__)
_TEXTS = ("description", AGREED_CAUSE, AGREED_ACTION)
_DIGITS = {name: digit for digit, name in enumerate((*OUTCOMES, NO_OPPORTUNITY), 1)}
"""An outcome has the same key in every row."""
_MEANINGS = MEANINGS | {
    NO_OPPORTUNITY: "does not count",
    "order": "out of order",
    "late": "past its time limit",
    UNGUIDED: "no step asks for it",
}


def _run(name: str) -> Run:
    if not (found := state().reviews.runs(name, request.values.get("record", ""))):
        abort(404)
    return found[0]


def yes_or_no(text: str) -> str:
    return {"true": "yes", "false": "no"}.get(flag_of(text), "")


def _is_synthetic(runs: Iterable[Run]) -> bool:
    return any(yes_or_no(run.overview.get("synthetic", "")) == "yes" for run in runs)


def summary_of(run: Run) -> str:
    if run.undecided:
        return f"{plural(run.undecided, 'deviation')} to decide"
    if run.unmarked and run.overview.get("watched"):
        return f"{plural(run.unmarked, 'step')} to mark"
    if run.unmarked:
        return f"{plural(run.unmarked, 'step')} to mark, or say whether you watched"
    if run.may_have_stopped:
        return "The last steps are blank. Say how far the run got"
    return "Finished" if run.finished else "No step counts yet"


def counted(run: Run) -> str:
    rows = [row for number, row in run.steps.items() if run.standings[number].counts]
    blank = sum(not row.get("outcome") for row in rows)
    return f"Steps that count: {len(rows)}" + (f", with {blank} left blank" if blank else "")


def stops_of(run: Run) -> dict[str, str]:
    """The answers to how far a run got, with their labels."""
    found = {"": "Not said", TO_THE_END: "To the end"}
    for row in run.steps.values():
        if row.get("step") and (task := row.get("task_id")):
            found[task] = f"It stopped after {task} {row.get('instruction', '')}".strip()
    if typed := run.overview.get(STOPPED_AFTER):
        found.setdefault(typed, f"It stopped after {typed}")
    return found


@pages.get("/review")
def home() -> ResponseReturnValue:
    reviews, live = state().reviews, state().lives.review_names()
    own = {name: reviews.runs(name) for name in reviews.mappings() if name not in live}
    return render_template("reviews.html", reviews=own)


@pages.get("/review/<name>")
def runs(name: str) -> ResponseReturnValue:
    found = state().reviews.runs(name)
    return render_template(
        "runs.html",
        name=name,
        runs=found,
        summary=summary_of,
        synthetic=_is_synthetic(found),
        states=load_status.states(found),
        changed=load_status.CHANGED,
        stored=(load_status.LOADED, load_status.CHANGED),
    )


@pages.get("/review/<name>/run")
def run(name: str) -> ResponseReturnValue:
    own, reviews = _run(name), state().reviews
    records, taxonomy = reviews.records(name), reviews.taxonomy(name)
    place = records.index(own.record)
    found = {number: seconds_in(row.get("elapsed", "")) for number, row in own.steps.items()}
    times = {number: time for number, time in found.items() if time is not None}
    everything = request_args.flag("all") or not times or not own.deviations
    return render_template(
        "run.html",
        name=name,
        run=own,
        live=state().lives.of_review(name),
        shown=list(own.steps) if everything else own.deviations,
        everything=everything,
        times=times,
        end=max([*times.values(), 1]),
        clock=clock_text,
        meanings=_MEANINGS,
        digits=_DIGITS,
        choices=lambda row: choices(row, taxonomy),
        outcome_of=outcome_of,
        yes_or_no=yes_or_no,
        is_error=is_error,
        stops=stops_of(own),
        **standing(own),
        synthetic=_is_synthetic([own]),
        earlier=records[place - 1] if place else None,
        later=records[place + 1] if place + 1 < len(records) else None,
    )


def standing(run: Run) -> dict[str, object]:
    """What a run's page says of it, and brings up to date after each save."""
    return {
        "summary": summary_of(run),
        "counted": counted(run),
        "loaded": load_status.states([run])[run.record],
        "open": [number for number, each in run.standings.items() if each.open],
        "unreached": [number for number, each in run.standings.items() if each.unreached],
    }


def _saved(name: str, anchor: str, made: Edits) -> ResponseReturnValue:
    if request.headers.get("Accept") == "application/json":
        return standing(_run(name)) | {"conflicts": made.conflicts}
    if made.conflicts:
        theirs = listed(f"{field} is now {quote(text)}" for field, text in made.conflicts.items())
        raise UsageError(f"Not saved: it was changed in another tab, and {theirs}. Reload the run.")
    return redirect(
        request_args.address("review.run", ["record", "all"], {"name": name}) + anchor, 303
    )


@pages.post("/review/<name>/overview")
def overview(name: str) -> ResponseReturnValue:
    own = _run(name)
    sent = {
        "reviewer": request_args.text("reviewer") or "",
        "watched": request_args.choice("watched", ["yes", "no"]) or "",
        STOPPED_AFTER: request_args.text(STOPPED_AFTER) or "",
    }
    if sent[STOPPED_AFTER] not in stops_of(own):
        raise UsageError("Not saved: this run has no such step. Reload the page.")
    saved = {field: own.overview.get(field, "") for field in sent}
    made = edits(sent, saved | {"watched": yes_or_no(saved["watched"])})
    state().reviews.save(name, [(own.id, "overview", own.overview | made.changes)])
    return _saved(name, "", made)


@pages.post("/review/<name>/step/<int:number>")
def decide(name: str, number: int) -> ResponseReturnValue:
    own, reviews = _run(name), state().reviews
    if number not in own.steps:
        raise UsageError("Not saved: this review has been captured again. Reload the page.")
    step = own.steps[number]
    act = own.act_of(step)
    before = own.acts[act] if act else {"record": own.record, "task_id": step.get("task_id", "")}
    sent = {
        "outcome": request_args.choice("outcome", choices(step, reviews.taxonomy(name))) or "",
        **{name: request_args.text(name) or "" for name in _TEXTS},
        "recovered": request_args.choice("recovered", ["yes", "no"]) or "",
    }
    saved = {
        "outcome": outcome_of(step),
        **{name: before.get(name, "") for name in _TEXTS},
        "recovered": yes_or_no(before.get("recovered", "")),
    }
    made = edits(sent, saved, pressed="outcome")
    details, rows = dict(made.changes), list[tuple[int | None, str, Row]]()
    if (outcome := details.pop("outcome", None)) is not None:
        # To decide is to have checked what changed.
        changed = "" if outcome else step.get("changed", "")
        rows.append((number, "response", step | {"outcome": outcome, "changed": changed}))
    if act or any(details.values()):
        rows.append((act, "ua", before | details))
    reviews.save(name, rows)
    return _saved(name, f"#step-{number}", made)


@pages.get("/review/<name>/workbook.xlsx")
def download(name: str) -> ResponseReturnValue:
    reviews = state().reviews
    review, taxonomy = reviews.whole(name), reviews.taxonomy(name)
    return result_pages.written(
        "review.xlsx", lambda path: workbook.write(review, taxonomy, path), name
    )


@pages.post("/review/<name>/load")
def load(name: str) -> ResponseReturnValue:
    """Writes the finished runs as a workbook, which is then loaded as any other is."""
    if (live := state().lives.of_review(name)) and live.second_to:
        raise UsageError("These are a second observer's marks. Only the first's are loaded.")
    reviews, folder = state().reviews, state().folder
    source, replacing = load_status.write_finished(name)
    mapping = None
    if text := reviews.mappings()[name]:
        folder.write(MAPPINGS, mapping := f"{name}.toml", text)
    chosen = {"review": source, "map": mapping, "replace": replacing, "name": live and source}
    return redirect(request_args.address("data.check", [], route=None, **chosen), 303)


@pages.post("/review/<name>/delete")
def delete(name: str) -> ResponseReturnValue:
    if not request_args.flag("confirmed"):
        raise UsageError("Nothing was deleted. Tick the box to confirm.")
    if state().lives.of_review(name):
        raise UsageError("This is the review of a live run. Delete it under Runs.")
    state().reviews.delete(name)
    return redirect(url_for("review.home"), 303)
