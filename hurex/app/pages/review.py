"""Going through a review's runs, and loading those that are finished.

A `name` is a review's. A run's "deviations" are the rows that need a decision of their own;
`undecided` counts those still open, and `unmarked` the other rows that wait. A step "counts" if a
load would store it. A live run is one that was marked in the app as it happened. `edits` compares a
form with what is saved: it gives the `changes` to save, and the `conflicts` with another tab.
"""

from __future__ import annotations

from dataclasses import replace

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex.app import load_status, request_args, result_pages
from hurex.app.edits import Edits, edits
from hurex.app.state import state
from hurex.errors import UsageError
from hurex.names import listed, plural, quote
from hurex.output import review as workbook
from hurex.review.runs import Run
from hurex.store.app_folder import MAPPINGS
from hurex.tables.times import clock_text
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
"""The keyboard digit that chooses each outcome. It is the same in every row."""
_MEANINGS = MEANINGS | {
    NO_OPPORTUNITY: "does not count",
    "order": "out of order",
    "late": "past its time limit",
    UNGUIDED: "no step asks for it",
}


def _requested_run(name: str) -> Run:
    """Returns the review's run that the request names, or answers that there is no such page."""
    record = request.values.get("record", "")
    return state().reviews.get(name, record).run(record) or abort(404)


def summary_of(run: Run) -> str:
    """Says in a few words what is left to do in a run."""
    if run.undecided:
        return f"{plural(run.undecided, 'deviation')} to decide"
    if run.unmarked and run.overview.watched:
        return f"{plural(run.unmarked, 'step')} to mark"
    if run.unmarked:
        return f"{plural(run.unmarked, 'step')} to mark, or say whether you watched"
    if run.may_have_stopped:
        return "The last steps are blank. Say how far the run got"
    return "Finished" if run.finished else "No step counts yet"


def stops_of(run: Run) -> dict[str, str]:
    """Returns the possible answers to how far a run got, with their labels."""
    stops = {"": "Not said", TO_THE_END: "To the end"}
    for row in run.responses:
        if row.step and row.task_id:
            stops[row.task_id] = f"It stopped after {row.task_id} {row.instruction}".strip()
    if typed := run.overview.stopped_after:
        stops.setdefault(typed, f"It stopped after {typed}")
    return stops


@pages.get("/review")
def home() -> ResponseReturnValue:
    """Lists the reviews that belong to no live run, with the forms for a new one."""
    reviews, of_live_runs = state().reviews, state().lives.review_names()
    names = [name for name in reviews.mappings() if name not in of_live_runs]
    return render_template("reviews.html", reviews={name: reviews.get(name).runs for name in names})


@pages.get("/review/<name>")
def runs(name: str) -> ResponseReturnValue:
    """Lists a review's runs, each with how far it is decided and whether it is loaded."""
    review = state().reviews.get(name)
    return render_template(
        "runs.html",
        name=name,
        runs=review.runs,
        summary=summary_of,
        synthetic=any(run.overview.synthetic for run in review.runs),
        states=load_status.states(review.runs),
        changed=load_status.CHANGED,
        stored=(load_status.LOADED, load_status.CHANGED),
    )


@pages.get("/review/<name>/run")
def run(name: str) -> ResponseReturnValue:
    """Shows one run's rows to decide: its deviations, or all of them."""
    run, reviews = _requested_run(name), state().reviews
    records = reviews.records(name)
    index = records.index(run.record)
    timed = [row for row in run.responses if row.elapsed.seconds is not None]
    shows_all_rows = request_args.flag("all") or not timed or not run.deviations
    return render_template(
        "run.html",
        name=name,
        run=run,
        live=state().lives.of_review(name),
        shown=run.with_statuses if shows_all_rows else run.deviations,
        deviating={row.number for row, _ in run.deviations},
        everything=shows_all_rows,
        timed=timed,
        end=max([*(row.elapsed.seconds or 0 for row in timed), 1]),
        clock=clock_text,
        meanings=_MEANINGS,
        digits=_DIGITS,
        taxonomy=reviews.taxonomy(name),
        stops=stops_of(run),
        **_progress(run),
        earlier=records[index - 1] if index else None,
        later=records[index + 1] if index + 1 < len(records) else None,
    )


def _progress(run: Run) -> dict[str, object]:
    """Returns what a run's page says of its progress, and brings up to date after each save.

    "open" has the rows that keep the run from being loaded, and "unreached" those after the step at
    which it stopped.
    """
    counted = f"Steps that count: {len(run.counted)}"
    if blank := sum(not row.outcome for row in run.counted):
        counted += f", with {blank} left blank"
    return {
        "summary": summary_of(run),
        "counted": counted,
        "loaded": load_status.states([run])[run.record],
        "open": [row.number for row, status in run.with_statuses if status.open],
        "unreached": [row.number for row, status in run.with_statuses if status.unreached],
    }


def _answer_to_save(name: str, anchor: str, made: Edits) -> ResponseReturnValue:
    """Answers a script with the run's progress and conflicts, and a plain form by a redirect.

    `made.conflicts` has the fields that another tab changed meanwhile. `anchor` is the place on the
    run's page to go back to, such as "#step-4".
    """
    if request.headers.get("Accept") == "application/json":
        return _progress(_requested_run(name)) | {"conflicts": made.conflicts}
    if made.conflicts:
        theirs = listed(f"{field} is now {quote(text)}" for field, text in made.conflicts.items())
        raise UsageError(f"Not saved: it was changed in another tab, and {theirs}. Reload the run.")
    address = request_args.address("review.run", keep=["record", "all"], route={"name": name})
    return redirect(address + anchor, 303)


@pages.post("/review/<name>/overview")
def overview(name: str) -> ResponseReturnValue:
    """Saves who reviewed a run, whether they watched it, and how far it got."""
    run = _requested_run(name)
    sent = {
        "reviewer": request_args.text("reviewer") or "",
        "watched": request_args.choice("watched", ["yes", "no"]) or "",
        STOPPED_AFTER: request_args.text(STOPPED_AFTER) or "",
    }
    if sent[STOPPED_AFTER] not in stops_of(run):
        raise UsageError("Not saved: this run has no such step. Reload the page.")
    made = edits(sent, saved=run.overview.cells() | {"watched": run.overview.watched.word})
    state().reviews.save(name, run, [run.overview.with_cells(made.changes)])
    return _answer_to_save(name, "", made)


@pages.post("/review/<name>/step/<int:number>")
def decide(name: str, number: int) -> ResponseReturnValue:
    """Saves the outcome of the row with this `number`, or the details of its unsafe act."""
    run, reviews = _requested_run(name), state().reviews
    if not (row := next((row for row in run.responses if row.number == number), None)):
        raise UsageError("Not saved: this review has been captured again. Reload the page.")
    act = run.act(row.task_id)
    sent = {
        "outcome": request_args.choice("outcome", row.choices(reviews.taxonomy(name))) or "",
        **{field: request_args.text(field) or "" for field in _TEXTS},
        "recovered": request_args.choice("recovered", ["yes", "no"]) or "",
    }
    saved = {
        "outcome": row.decision,
        **{field: getattr(act, field) for field in _TEXTS},
        "recovered": act.recovered.word,
    }
    # An outcome comes from a button, so it is saved even if the page showed it already.
    made = edits(sent, saved, pressed="outcome")
    details = dict(made.changes)
    if (outcome := details.pop("outcome", None)) is not None:
        # `changed` warns that the evidence differs from when the row was decided. An outcome
        # that is chosen now clears that warning.
        row = replace(row, outcome=outcome, changed="" if outcome else row.changed)
    reviews.save(name, run, [row, act.with_cells(details)])
    return _answer_to_save(name, f"#step-{number}", made)


@pages.get("/review/<name>/workbook.xlsx")
def download(name: str) -> ResponseReturnValue:
    """Sends a review as a workbook."""
    reviews = state().reviews
    review, taxonomy = reviews.get(name), reviews.taxonomy(name)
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
    # These go to the page that checks a file before its load. A live run also names its source.
    query = {"review": source, "map": mapping, "replace": replacing, "name": live and source}
    return redirect(request_args.address("data.check", keep=[], route=None, **query), 303)


@pages.post("/review/<name>/delete")
def delete(name: str) -> ResponseReturnValue:
    """Deletes a review, once that is confirmed."""
    if not request_args.flag("confirmed"):
        raise UsageError("Nothing was deleted. Tick the box to confirm.")
    if state().lives.of_review(name):
        raise UsageError("This is the review of a live run. Delete it under Runs.")
    state().reviews.delete(name)
    return redirect(url_for("review.home"), 303)
