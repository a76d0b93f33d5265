"""Two observers' reviews, side by side."""

from __future__ import annotations

from flask import Blueprint, redirect, render_template, request
from flask.typing import ResponseReturnValue

from hurex.app import asked, showing
from hurex.app.calls import Call
from hurex.app.folder import FILES, safe_name
from hurex.app.state import state
from hurex.capture import agree
from hurex.errors import UsageError

pages = Blueprint("agree", __name__)
_SIDES = ("first", "second")


def _call() -> Call:
    files = [file for side in _SIDES if (file := asked.file(side))]
    if len(files) < len(_SIDES):
        raise UsageError("Choose a file for each of the two observers.")
    return Call("agree", agree, {"mapping": asked.mapping(), "level": asked.number("level")}, files)


_AGREE = showing.Analysis(pages, "/agree", _call)


@pages.get("/agree")
def home() -> ResponseReturnValue:
    return render_template("agree.html", outcome=_AGREE.outcome() if asked.flag("first") else None)


@pages.post("/agree/drop")
def drop() -> ResponseReturnValue:
    names = {}
    for side in _SIDES:
        uploads = request.files.getlist(side)[:1]
        for upload in uploads:
            # Both observers' workbooks may well have the same name.
            upload.filename = upload.filename and f"{side} {safe_name(upload.filename)}"
        names[side] = state().folder.receive(FILES, uploads)
    return redirect(asked.address("agree.home", [], route=None, **names), 303)
