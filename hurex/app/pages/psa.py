"""The plant's PSA: its human events, their dependence, and what new HEPs do."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex import risk
from hurex.app import forms, request_args, result_pages
from hurex.app.calls import Call
from hurex.app.folder import zip_folder
from hurex.app.pages.data import write_samples
from hurex.app.state import state
from hurex.command_line import as_flag
from hurex.errors import HurexError, UsageError
from hurex.messages import worded
from hurex.psa import PsaResult
from hurex.psa.model import END_STATE
from hurex.psa.reading import read_model
from hurex.requests.events import PsaRequest, TotalRequest
from hurex.samples import demo as samples
from hurex.store.app_folder import FILES
from hurex.warehouse.api import Warehouse

pages = Blueprint("psa", __name__)
_FILES = ("model", "events", "analysis", "set", "answers")


def outcome_and_events() -> dict[str, object]:
    """Reads the options `end_state` and `human`, which the form holds in its own way.

    The form's list always has an end state selected, so that is ignored if a sequence or a fault
    tree is typed. `human` has the patterns for the names of human events, all typed in one field.
    """
    is_typed = request_args.flag("sequence") or request_args.flag("fault_tree")
    return {
        "end_state": None if is_typed else request_args.texts("end_state"),
        "human": " ".join(request_args.texts("human")).replace(",", " ").split(),
    }


def _call() -> Call:
    """Builds the analysis of the dropped PSA model.

    Without a task analysis (`request.hfe`), only the model's total is computed. With one, the
    store's data are used too, if it has any.
    """
    if not request_args.flag("model"):
        raise UsageError("Drop a model on the PSA page first.")
    request = forms.read(PsaRequest, **outcome_and_events())
    if not request.hfe:
        return Call(request.part(TotalRequest), risk.without_data)
    if not state().sources():
        return Call(request, risk.without_data)
    return Call(request, Warehouse.psa, state().store.path)


_PSA = result_pages.Analysis(pages, "/psa", _call)


def _end_states() -> list[str]:
    """The model's end states. If it cannot be read, the page's result says why."""
    with suppress(HurexError):
        if model := request_args.file("model"):
            return [
                each.name
                for each in read_model(model, [END_STATE], request_args.file("events")).outcomes
            ]
    return []


@pages.get("/psa")
def home() -> ResponseReturnValue:
    """The model's human events and its total, once a model is dropped.

    The page carries over the arguments `files`, and passes the options `choices` to other pages.
    """
    request_type = PsaRequest if request_args.flag("analysis") else TotalRequest
    return render_template(
        "psa.html",
        outcome=_PSA.outcome() if request_args.flag("model") else None,
        end_states=_end_states(),
        files=_FILES,
        form=forms.Form(request_type),
        choices=forms.query_names(request_type),
    )


@pages.post("/psa/drop/<any(model, events, analysis, set, answers):kind>")
def drop(kind: str) -> ResponseReturnValue:
    """Takes a dropped file as one of the page's inputs."""
    names = state().folder.receive(FILES, request.files.getlist("upload")[:1])
    # Another model has other names, so no argument is kept. None keeps them all.
    keep = list[str]() if kind == "model" else None
    return redirect(request_args.address("psa.home", keep=keep, route=None, **{kind: names}), 303)


@pages.post("/psa/demo")
def demo() -> ResponseReturnValue:
    """Leads to the sample model, with the sample task analysis."""
    write_samples()
    return redirect(url_for("psa.home", model=samples.MODEL, analysis=samples.ANALYSIS), 303)


def _zip_rules(result: PsaResult, path: Path) -> None:
    """Writes SAPHIRE's dependence rules as a zip file, with their notices as a README."""
    folder = path.with_suffix("")
    notices = result.write_rules(folder / "DEPENDENCE.FAY")
    (folder / "README.txt").write_text(
        "\n".join(worded(each, as_flag) for each in notices), "utf-8"
    )
    zip_folder(folder, path)


_WRITERS = {
    "dependence.xlsx": PsaResult.save,
    "rules.zip": _zip_rules,
    "analysis.xlsx": PsaResult.write_analysis,
}


@pages.get(f"/psa/files/<any({', '.join(map(repr, _WRITERS))}):name>")
def file(name: str) -> ResponseReturnValue:
    """The workbook for answers on dependence, SAPHIRE's rules, or the model's worksheets."""
    result = _call().run()
    assert isinstance(result, PsaResult)
    return result_pages.written(name, lambda path: _WRITERS[name](result, path))
