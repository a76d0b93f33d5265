"""Going through a review's runs, and loading those that are finished."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex.app import asked, loaded, showing
from hurex.app.edits import Edits, edits
from hurex.app.folder import MAPPINGS, REVIEWS
from hurex.app.reviews import Run
from hurex.app.state import state
from hurex.capture.review import Review, Row
from hurex.errors import UsageError
from hurex.ingest.decisions import is_error
from hurex.names import file_key, listed, plural, quote
from hurex.output import review as workbook
from hurex.tables.times import clock_text, read_duration
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.attributes import flag_of
from hurex.taxonomy.outcomes import OUTCOMES, SUCCESS, TIMING, find_outcome
from hurex.taxonomy.proposals import NO_OPPORTUNITY, STOPPED_AFTER, TO_THE_END, UNGUIDED

pages = Blueprint("review", __name__)
_DIGITS = {name: digit for digit, name in enumerate((*OUTCOMES, NO_OPPORTUNITY), 1)}
"""An outcome has the same key in every row."""
_MEANINGS = {
    SUCCESS: "done well",
    "EOO": "omitted",
    "EOC": "done wrongly",
    "WDEV": "wrong device",
    "WDIR": "wrong direction",
    "WQTY": "wrong quantity",
    "ANY": "an error",
    TIMING: "mistimed",
    NO_OPPORTUNITY: "does not count",
    "order": "out of order",
    "late": "past its time limit",
    UNGUIDED: "no step asks for it",
}


def _run(name: str) -> Run:
    if not (found := state().reviews.runs(name, request.values.get("record", ""))):
        abort(404)
    return found[0]


def _choices(row: Row, taxonomy: Taxonomy) -> list[str]:
    """The outcomes that a load would accept for this row."""
    task = taxonomy.find(row.get("task_type", ""))
    found = list(task.outcomes if task else OUTCOMES)
    if row["proposed"] != UNGUIDED and any(TIMING in t.error_modes for t in taxonomy.task_types):
        found.append(TIMING)
    return list(dict.fromkeys([*found, NO_OPPORTUNITY, *filter(None, [_outcome(row)])]))


def _outcome(row: Row) -> str:
    return find_outcome(row.get("outcome", "")) or row.get("outcome", "")


def _seconds(row: Row) -> float | None:
    try:
        return read_duration(row.get("elapsed", ""))
    except UsageError:
        return None


def _yes_or_no(text: str) -> str:
    return {"true": "yes", "false": "no"}.get(flag_of(text), "")


def _is_synthetic(runs: Iterable[Run]) -> bool:
    return any(_yes_or_no(run.overview.get("synthetic", "")) == "yes" for run in runs)


def _summary(run: Run) -> str:
    if run.undecided:
        return f"{plural(run.undecided, 'deviation')} to decide"
    if run.unmarked and run.overview.get("watched"):
        return f"{plural(run.unmarked, 'step')} to mark"
    if run.unmarked:
        return f"{plural(run.unmarked, 'step')} to mark, or say whether you watched"
    if run.may_have_stopped:
        return "The last steps are blank. Say how far the run got"
    return "Finished" if run.finished else "No step counts yet"


def _counted(run: Run) -> str:
    counted = [row for number, row in run.steps.items() if run.standings[number].counts]
    blank = sum(not row.get("outcome") for row in counted)
    return f"Steps that count: {len(counted)}" + (f", with {blank} left blank" if blank else "")


def _stops(run: Run) -> dict[str, str]:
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
    reviews = state().reviews
    return render_template(
        "reviews.html", reviews={name: reviews.runs(name) for name in reviews.mappings()}
    )


@pages.get("/review/<name>")
def runs(name: str) -> ResponseReturnValue:
    found = state().reviews.runs(name)
    return render_template(
        "runs.html",
        name=name,
        runs=found,
        summary=_summary,
        synthetic=_is_synthetic(found),
        states=loaded.states(found),
        changed=loaded.CHANGED,
    )


@pages.get("/review/<name>/run")
def run(name: str) -> ResponseReturnValue:
    own, reviews = _run(name), state().reviews
    records, taxonomy = reviews.records(name), reviews.taxonomy(name)
    place = records.index(own.record)
    times = {n: time for n, row in own.steps.items() if (time := _seconds(row)) is not None}
    everything = asked.flag("all") or not times or not own.deviations
    return render_template(
        "run.html",
        name=name,
        run=own,
        shown=list(own.steps) if everything else own.deviations,
        everything=everything,
        times=times,
        end=max([*times.values(), 1]),
        clock=clock_text,
        meanings=_MEANINGS,
        digits=_DIGITS,
        choices=lambda row: _choices(row, taxonomy),
        outcome_of=_outcome,
        yes_or_no=_yes_or_no,
        is_error=is_error,
        stops=_stops(own),
        **_standing(own),
        synthetic=_is_synthetic([own]),
        earlier=records[place - 1] if place else None,
        later=records[place + 1] if place + 1 < len(records) else None,
    )


def _standing(run: Run) -> dict[str, object]:
    """What a run's page says of it, and brings up to date after each save."""
    return {
        "summary": _summary(run),
        "counted": _counted(run),
        "loaded": loaded.states([run])[run.record],
        "open": [number for number, each in run.standings.items() if each.open],
        "unreached": [number for number, each in run.standings.items() if each.unreached],
    }


def _saved(name: str, anchor: str, made: Edits) -> ResponseReturnValue:
    if request.headers.get("Accept") == "application/json":
        return _standing(_run(name)) | {"conflicts": made.conflicts}
    if made.conflicts:
        theirs = listed(f"{field} is now {quote(text)}" for field, text in made.conflicts.items())
        raise UsageError(f"Not saved: it was changed in another tab, and {theirs}. Reload the run.")
    return redirect(asked.address("review.run", ["record", "all"], {"name": name}) + anchor, 303)


@pages.post("/review/<name>/overview")
def overview(name: str) -> ResponseReturnValue:
    own = _run(name)
    sent = {
        "reviewer": asked.text("reviewer") or "",
        "watched": asked.choice("watched", ["yes", "no"]) or "",
        STOPPED_AFTER: asked.text(STOPPED_AFTER) or "",
    }
    if sent[STOPPED_AFTER] not in _stops(own):
        raise UsageError("Not saved: this run has no such step. Reload the page.")
    saved = {field: own.overview.get(field, "") for field in sent}
    made = edits(sent, saved | {"watched": _yes_or_no(saved["watched"])})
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
        "outcome": asked.choice("outcome", _choices(step, reviews.taxonomy(name))) or "",
        "description": asked.text("description") or "",
        "recovered": asked.choice("recovered", ["yes", "no"]) or "",
    }
    saved = {
        "outcome": _outcome(step),
        "description": before.get("description", ""),
        "recovered": _yes_or_no(before.get("recovered", "")),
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
    return showing.written("review.xlsx", lambda path: workbook.write(review, taxonomy, path), name)


def _source_for(name: str, records: set[str], finished: set[str]) -> tuple[str, bool]:
    """The name to load under, and whether that replaces an earlier load of this review."""
    held: dict[str, set[str]] = {}
    if state().sources():
        held = {file_key(name): own for name, own in state().store.records().items()}
    source, number = name, 1
    # Another review, or any other file, may have had this name.
    while (earlier := held.get(file_key(source))) is not None and not (
        earlier and earlier <= records
    ):
        number += 1
        source = f"{Path(name).stem} ({number}).xlsx"
    if reopened := sorted((earlier or set()) - finished):
        raise UsageError(
            f"Finish {listed(reopened, 8)} first. Loaded earlier, that would now leave the store."
        )
    return source, earlier is not None


@pages.post("/review/<name>/load")
def load(name: str) -> ResponseReturnValue:
    """Writes the finished runs as a workbook, which is then loaded as any other is."""
    reviews, folder = state().reviews, state().folder
    if not (finished := {each.record for each in reviews.runs(name) if each.finished}):
        raise UsageError("No run is finished yet.")
    source, replacing = _source_for(name, set(reviews.records(name)), finished)
    sheets = reviews.whole(name).sheets
    review = Review(
        {n: [row for row in rows if row["record"] in finished] for n, rows in sheets.items()}
    )
    folder.made(REVIEWS)
    loaded.set_aside(folder.place(REVIEWS, source))
    workbook.write(review, reviews.taxonomy(name), folder.place(REVIEWS, source))
    mapping = None
    if text := reviews.mappings()[name]:
        folder.write(MAPPINGS, mapping := f"{name}.toml", text)
    return redirect(
        asked.address("data.check", [], review=source, map=mapping, replace=replacing), 303
    )


@pages.post("/review/<name>/delete")
def delete(name: str) -> ResponseReturnValue:
    if not asked.flag("confirmed"):
        raise UsageError("Nothing was deleted. Tick the box to confirm.")
    state().reviews.delete(name)
    return redirect(url_for("review.home"), 303)
