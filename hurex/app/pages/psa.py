"""The plant's PSA: its human events, their dependence, and what new HEPs do."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex import risk
from hurex.app import asked, showing
from hurex.app.calls import Call
from hurex.app.folder import FILES, zip_folder
from hurex.app.pages.data import write_samples
from hurex.app.state import state
from hurex.errors import HurexError, UsageError
from hurex.hfe.exporting import USES
from hurex.psa import PsaResult, analyse
from hurex.psa.model import END_STATE, METHODS
from hurex.psa.reading import read_model
from hurex.samples import demo as samples
from hurex.warehouse.api import Warehouse

pages = Blueprint("psa", __name__)
_FILES = ("model", "analysis", "set", "answers")


def outcomes() -> dict[str, object]:
    """A typed sequence or fault tree goes before the list of end states."""
    typed = {name: asked.text(name) for name in ("sequence", "fault_tree") if asked.flag(name)}
    return dict(typed) or {"end_state": asked.text("end_state")}


def human() -> list[str]:
    return (asked.text("human") or "").replace(",", " ").split()


def _call() -> Call:
    if not (model := asked.file("model")):
        raise UsageError("Drop a model on the PSA page first.")
    options = outcomes() | {
        "human": human(),
        "set": asked.file("set"),
        "dependence": asked.file("answers"),
        "joint_floor": asked.number("joint_floor"),
        "method": asked.choice("method", METHODS),
    }
    if not (analysis := asked.file("analysis")):
        return Call("psa", analyse, options, [model])
    options |= {"hfe": analysis, "use": asked.choice("use", USES)}
    if not state().sources():
        return Call("psa", risk.without_data, options, [model])
    options["taxonomy"] = asked.taxonomy()
    return Call("psa", Warehouse.psa, options, [model], state().store.path)


_PSA = showing.Analysis(pages, "/psa", _call)


def _end_states() -> list[str]:
    with suppress(HurexError):
        if model := asked.file("model"):
            return [each.name for each in read_model(model, [END_STATE]).outcomes]
    return []


@pages.get("/psa")
def home() -> ResponseReturnValue:
    return render_template(
        "psa.html",
        outcome=_PSA.outcome() if asked.flag("model") else None,
        end_states=_end_states(),
        files=_FILES,
    )


@pages.post("/psa/drop/<any(model, analysis, set, answers):kind>")
def drop(kind: str) -> ResponseReturnValue:
    names = state().folder.receive(FILES, request.files.getlist("upload")[:1])
    # Another model has other names, so the choices start afresh.
    keep = list[str]() if kind == "model" else None
    return redirect(asked.address("psa.home", keep, None, **{kind: names}), 303)


@pages.post("/psa/demo")
def demo() -> ResponseReturnValue:
    write_samples()
    return redirect(url_for("psa.home", model=samples.MODEL, analysis=samples.ANALYSIS), 303)


def _zip_rules(result: PsaResult, path: Path) -> None:
    folder = path.with_suffix("")
    notices = result.write_rules(folder / "DEPENDENCE.FAY")
    (folder / "README.txt").write_text("\n".join(notices), "utf-8")
    zip_folder(folder, path)


_WRITERS = {
    "dependence.xlsx": PsaResult.save,
    "rules.zip": _zip_rules,
    "analysis.xlsx": PsaResult.write_analysis,
}


@pages.get(f"/psa/files/<any({', '.join(map(repr, _WRITERS))}):name>")
def file(name: str) -> ResponseReturnValue:
    result = _call().run()
    assert isinstance(result, PsaResult)
    return showing.written(name, lambda path: _WRITERS[name](result, path))
