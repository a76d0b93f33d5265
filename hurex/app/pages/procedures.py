"""Writing, pasting and dropping the procedures that the app keeps."""

from __future__ import annotations

import secrets

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex.app import excerpts, pasted, procedures, request_args, result_pages
from hurex.app.procedures import SavedProcedure
from hurex.app.state import state
from hurex.capture.sources import STEPS, Reader
from hurex.errors import DataError, UsageError
from hurex.ingest.mapping import load_mapping
from hurex.names import key, listed, plain, quote
from hurex.output.template import write_steps_template
from hurex.review.rows import Cells
from hurex.store.app_folder import FILES
from hurex.taxonomy import CATALOGUE, HUREX

pages = Blueprint("procedures", __name__)
_OF_STEPS = [each for each in CATALOGUE.values() if each.scope != "record"]
"""The catalogue's attributes that can be rated for a step, as they are not a whole run's."""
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


def _procedure(number: int) -> SavedProcedure:
    return state().procedures.get(number) or abort(404)


def _editor(number: int, anchor: str | None = None) -> ResponseReturnValue:
    """Redirects to a procedure's editor."""
    return redirect(url_for("procedures.edit", number=number, _anchor=anchor), 303)


@pages.get("/procedures")
def home() -> ResponseReturnValue:
    """Lists the procedures, with the forms for a new one."""
    return render_template("procedures.html", saved=state().procedures.all())


@pages.post("/procedures")
def create() -> ResponseReturnValue:
    """Saves a new procedure from pasted text, and opens its editor."""
    steps = pasted.steps_in(request.form.get("text", ""))
    procedure = SavedProcedure(
        name=request_args.text("name") or "",
        steps=steps or [{"step": "1"}],
        guessed=any(step["task_type"] for step in steps),
    )
    try:
        return _editor(state().procedures.put(procedure))
    except UsageError as error:  # the page comes back with the pasted text
        return render_template("procedures.html", saved=state().procedures.all(), error=error), 400


@pages.post("/procedures/drop")
def drop() -> ResponseReturnValue:
    """Saves the procedures of a dropped table of steps."""
    folder, saved = state().folder, state().procedures
    if not (names := folder.receive(FILES, request.files.getlist("upload")[:1])):
        raise UsageError("Choose a table of steps.")
    path = folder.find(FILES, names[0])
    try:
        dropped = procedures.in_file(path)
    except DataError as error:
        options = Reader(load_mapping(name=None), encoding=None).options(STEPS)
        excerpt = excerpts.of_error(error, lambda: excerpts.tables_in([path], options))
        return render_template("procedures.html", saved=saved.all(), error=error, **excerpt), 400
    existing = {each.name: other for each in dropped if (other := saved.named(each.name))}
    if existing and not request_args.flag("replace"):
        raise UsageError(
            f"Nothing was changed: {listed(map(quote, existing))} is kept already. Tick Replace, "
            "and drop the file again."
        )
    with state().database.transaction():
        for procedure in dropped:
            procedure.id = existing[procedure.name].id if procedure.name in existing else None
            procedure.saved_by = secrets.token_hex(8)
            saved.put(procedure)
    return redirect(url_for("procedures.home"), 303)


def _columns(procedure: SavedProcedure) -> list[str]:
    """Lists a procedure's columns beyond those that every step has."""
    names = (name for step in procedure.steps for name in step if name not in _LABELS)
    return list(dict.fromkeys(names))


@pages.get("/procedures/<int:number>")
def edit(number: int) -> ResponseReturnValue:
    """Shows a procedure's editor.

    For the template, `columns` are the procedure's extra columns, each with its entry in the
    catalogue of attributes if any, and `further` the attributes that can still be added. `page` is
    a token by which a save tells this editor from one in another tab.
    """
    procedure = _procedure(number)
    columns = _columns(procedure)
    return render_template(
        "procedure.html",
        procedure=procedure,
        problems=procedure.problems(),
        labels=_LABELS,
        columns={name: CATALOGUE.get(key(name)) for name in columns},
        further=[each.name for each in _OF_STEPS if key(each.name) not in map(key, columns)],
        taxonomy=HUREX,
        page=secrets.token_hex(8),
    )


def _sent_steps() -> list[Cells]:
    """Reads the steps from the editor's form, in which each field comes once for each step."""
    names = [name.removeprefix("cell ") for name in request.form if name.startswith("cell ")]
    columns = [request.form.getlist(f"cell {name}") for name in names]
    if len(set(map(len, columns))) > 1:
        raise UsageError("Not saved: the form is incomplete. Reload the page.")
    return [
        dict(zip(names, map(plain, cells), strict=True)) for cells in zip(*columns, strict=True)
    ]


def _is_filled_in(step: Cells) -> bool:
    """Whether a step has anything besides its number."""
    return any(text for column, text in step.items() if column != "step")


def _next_number(steps: list[Cells]) -> str:
    """Returns the number for a step that is added at the end."""
    numbers = [int(step["step"]) for step in steps if step.get("step", "").isdecimal()]
    return str(max(numbers, default=len(steps)) + 1)


def _rearrange(steps: list[Cells], button: str) -> int | None:
    """Adds, removes or moves a step in place. Returns the index of the step to scroll to.

    `button` is "add"; or "insert", "remove", "up" or "down" with a step's index, as in "up 3".
    Another button, such as "done", does nothing and gives None.
    """
    kind, _, index_text = button.partition(" ")
    if kind == "add":
        steps.append({"step": _next_number(steps)})
        return len(steps) - 1
    if not index_text.isdecimal() or (index := int(index_text)) >= len(steps):
        return None
    if kind == "insert":
        steps.insert(index + 1, {})
        return index + 1
    moved = steps.pop(index)
    if kind == "remove":
        return max(index - 1, 0)
    index = max(index - 1, 0) if kind == "up" else min(index + 1, len(steps))
    steps.insert(index, moved)
    return index


@pages.post("/procedures/<int:number>")
def save(number: int) -> ResponseReturnValue:
    """Saves the editor's form, and does what its button says.

    Each open editor has a token, `page`. The last save must be this editor's, or the one that it
    opened with, `seen`. The form's `column` names an attribute to add to every step.
    """
    procedure = _procedure(number)
    page, button = request.form.get("page", ""), request_args.text("button") or ""
    if procedure.saved_by not in (page, request.form.get("seen")):
        raise UsageError("Not saved: this procedure was changed in another tab. Reload the page.")
    procedure.name = request_args.text("name") or ""
    procedure.steps, procedure.saved_by = _sent_steps(), page
    index = _rearrange(procedure.steps, button)
    if column := request_args.choice("column", [each.name for each in _OF_STEPS]):
        procedure.steps = [{column: ""} | step for step in procedure.steps]
    if button == "done":
        procedure.guessed = False
        # A row that was added and never filled in is no step.
        procedure.steps = list(filter(_is_filled_in, procedure.steps))
    state().procedures.put(procedure)
    if request.headers.get("Accept") == "application/json":
        return {}  # the page's script saved it, and the page stays open
    if button == "done" and procedure.ready:
        return redirect(url_for("procedures.home"), 303)
    return _editor(number, None if index is None else f"row-{index}")


@pages.get("/procedures/<int:number>/steps.xlsx")
def download(number: int) -> ResponseReturnValue:
    """Sends a procedure as a workbook of steps."""
    rows = _procedure(number).rows
    return result_pages.written("steps.xlsx", lambda path: write_steps_template(path, steps=rows))


@pages.post("/procedures/<int:number>/delete")
def delete(number: int) -> ResponseReturnValue:
    """Deletes a procedure, once that is confirmed."""
    if not request_args.flag("confirmed"):
        raise UsageError("Nothing was deleted. Tick the box to confirm.")
    state().procedures.delete(number)
    return redirect(url_for("procedures.home"), 303)
