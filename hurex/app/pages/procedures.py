"""Writing, pasting and dropping the procedures that the app keeps."""

from __future__ import annotations

import secrets

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex.app import excerpts, pasted, procedures, request_args, result_pages
from hurex.app.procedures import Kept
from hurex.app.state import state
from hurex.capture.review import Row
from hurex.capture.sources import STEPS, Reader
from hurex.errors import DataError, UsageError
from hurex.ingest.mapping import load_mapping
from hurex.names import key, listed, plain, quote
from hurex.output.template import write_steps_template
from hurex.store.app_folder import FILES
from hurex.taxonomy import CATALOGUE, HUREX

pages = Blueprint("procedures", __name__)
_OF_STEPS = [each for each in CATALOGUE.values() if each.scope != "record"]
_LABELS = {
    "step": "Step",
    "instruction": "Instruction",
    "task_type": "Task type",
    "within": "Time limit",
    "operator": "Whose task",
    "on_cue": "Due only on this cue",
    "one_of": "Branch/option",
    "in_loop": "In the loop",
    "optional": "May be left out",
    "after": "Comes after",
    "action": "Tag in the log",
    "value": "Value in the log",
    "group": "Look-alike group",
}


def _kept(number: int) -> Kept:
    return state().procedures.get(number) or abort(404)


def _editor(number: int, anchor: str | None = None) -> ResponseReturnValue:
    return redirect(url_for("procedures.edit", number=number, _anchor=anchor), 303)


@pages.get("/procedures")
def home() -> ResponseReturnValue:
    return render_template("procedures.html", kept=state().procedures.all())


@pages.post("/procedures")
def create() -> ResponseReturnValue:
    steps = pasted.steps_in(request.form.get("text", ""))
    kept = Kept(
        name=request_args.text("name") or "",
        steps=steps or [{"step": "1"}],
        guessed=any(step["task_type"] for step in steps),
    )
    try:
        return _editor(state().procedures.put(kept))
    except UsageError as error:  # the page comes back with the pasted text
        return render_template("procedures.html", kept=state().procedures.all(), error=error), 400


@pages.post("/procedures/drop")
def drop() -> ResponseReturnValue:
    folder, known = state().folder, state().procedures
    if not (names := folder.receive(FILES, request.files.getlist("upload")[:1])):
        raise UsageError("Choose a table of steps.")
    path = folder.find(FILES, names[0])
    try:
        found = procedures.in_file(path)
    except DataError as error:
        options = Reader(load_mapping(None), None).options(STEPS)
        shown = excerpts.of_error(error, lambda: excerpts.tables_in([path], options))
        return render_template("procedures.html", kept=known.all(), error=error, **shown), 400
    earlier = {each.name: other for each in found if (other := known.named(each.name))}
    if earlier and not request_args.flag("replace"):
        raise UsageError(
            f"Nothing was changed: {listed(map(quote, earlier))} is kept already. Tick Replace, "
            "and drop the file again."
        )
    with state().database.transaction():
        for each in found:
            each.id = earlier[each.name].id if each.name in earlier else None
            each.saved_by = secrets.token_hex(8)
            known.put(each)
    return redirect(url_for("procedures.home"), 303)


def _columns(kept: Kept) -> list[str]:
    """Those beyond what every step has."""
    own = [name for step in kept.steps for name in step if name not in _LABELS]
    return list(dict.fromkeys(own))


@pages.get("/procedures/<int:number>")
def edit(number: int) -> ResponseReturnValue:
    kept = _kept(number)
    columns = _columns(kept)
    return render_template(
        "procedure.html",
        kept=kept,
        problems=kept.problems(),
        labels=_LABELS,
        columns={name: CATALOGUE.get(key(name)) for name in columns},
        further=[each.name for each in _OF_STEPS if key(each.name) not in map(key, columns)],
        taxonomy=HUREX,
        page=secrets.token_hex(8),
    )


def _sent_steps() -> list[Row]:
    """Each field comes once for each step, in their order."""
    names = [name.removeprefix("cell ") for name in request.form if name.startswith("cell ")]
    columns = [request.form.getlist(f"cell {name}") for name in names]
    if len(set(map(len, columns))) > 1:
        raise UsageError("Not saved: the form is incomplete. Reload the page.")
    return [
        dict(zip(names, map(plain, cells), strict=True)) for cells in zip(*columns, strict=True)
    ]


def _next_number(steps: list[Row]) -> str:
    numbers = [int(step["step"]) for step in steps if step.get("step", "").isdecimal()]
    return str(max(numbers, default=len(steps)) + 1)


def _rearranged(steps: list[Row], button: str) -> int | None:
    """Changes them in place, and returns the place to go to."""
    kind, _, text = button.partition(" ")
    if kind == "add":
        steps.append({"step": _next_number(steps)})
        return len(steps) - 1
    if not text.isdecimal() or (place := int(text)) >= len(steps):
        return None
    if kind == "insert":
        steps.insert(place + 1, {})
        return place + 1
    moved = steps.pop(place)
    if kind == "remove":
        return max(place - 1, 0)
    place = max(place - 1, 0) if kind == "up" else min(place + 1, len(steps))
    steps.insert(place, moved)
    return place


@pages.post("/procedures/<int:number>")
def save(number: int) -> ResponseReturnValue:
    kept, page, button = (
        _kept(number),
        request.form.get("page", ""),
        request_args.text("button") or "",
    )
    if kept.saved_by not in (page, request.form.get("seen")):
        raise UsageError("Not saved: this procedure was changed in another tab. Reload the page.")
    kept.name, kept.steps, kept.saved_by = request_args.text("name") or "", _sent_steps(), page
    place = _rearranged(kept.steps, button)
    if column := request_args.choice("column", [each.name for each in _OF_STEPS]):
        kept.steps = [{column: ""} | step for step in kept.steps]
    if button == "done":
        kept.guessed = False
        # A row that was added and never filled in is no step.
        kept.steps = [s for s in kept.steps if any(t for n, t in s.items() if n != "step")]
    state().procedures.put(kept)
    if request.headers.get("Accept") == "application/json":
        return {}
    if button == "done" and kept.ready:
        return redirect(url_for("procedures.home"), 303)
    return _editor(number, None if place is None else f"row-{place}")


@pages.get("/procedures/<int:number>/steps.xlsx")
def download(number: int) -> ResponseReturnValue:
    rows = _kept(number).rows
    return result_pages.written("steps.xlsx", lambda path: write_steps_template(path, steps=rows))


@pages.post("/procedures/<int:number>/delete")
def delete(number: int) -> ResponseReturnValue:
    if not request_args.flag("confirmed"):
        raise UsageError("Nothing was deleted. Tick the box to confirm.")
    state().procedures.delete(number)
    return redirect(url_for("procedures.home"), 303)
