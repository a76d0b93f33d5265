"""The plant's PSA: its human events, their dependence, and what new HEPs do."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex import risk
from hurex.app import asked, showing
from hurex.app.calls import Call
from hurex.app.folder import zip_folder
from hurex.app.pages.data import write_samples
from hurex.app.state import state
from hurex.errors import HurexError, UsageError
from hurex.hfe.vocabulary import USES
from hurex.psa import PsaResult, analyse
from hurex.psa.model import END_STATE, METHODS
from hurex.psa.reading import read_model
from hurex.samples import demo as samples
from hurex.store.app_folder import FILES, PROFILES
from hurex.warehouse.api import Warehouse

pages = Blueprint("psa", __name__)
_FILES = ("model", "events", "analysis", "set", "answers")
CHOICES = (
    *_FILES,
    *("end_state", "sequence", "fault_tree", "human", "joint_floor", "method", "use", "profile"),
)
"""All that decides a total. The pages of the report and the plan take them from this one."""


def options(file: Callable[[str], Path | None] = asked.file) -> dict[str, object]:
    """Those of `hurex.psa.analyse`. A typed sequence or fault tree goes before an end state."""
    typed = {name: asked.text(name) for name in ("sequence", "fault_tree") if asked.flag(name)}
    return {
        **(typed or {"end_state": asked.text("end_state")}),
        "human": (asked.text("human") or "").replace(",", " ").split(),
        "events": file("events"),
        "set": file("set"),
        "dependence": file("answers"),
        "joint_floor": asked.number("joint_floor"),
        "method": asked.choice("method", METHODS),
    }


def of_the_analysis() -> dict[str, object]:
    return {"use": asked.choice("use", USES), "profile": asked.file("profile", PROFILES)}


def _call() -> Call:
    if not (model := asked.file("model")):
        raise UsageError("Drop a model on the PSA page first.")
    if not (analysis := asked.file("analysis")):
        return Call("psa", analyse, options(), [model])
    chosen = options() | {"hfe": analysis} | of_the_analysis()
    if not state().sources():
        return Call("psa", risk.without_data, chosen, [model])
    chosen["taxonomy"] = asked.taxonomy()
    return Call("psa", Warehouse.psa, chosen, [model], state().store.path)


_PSA = showing.Analysis(pages, "/psa", _call)


def _end_states() -> list[str]:
    with suppress(HurexError):
        if model := asked.file("model"):
            return [
                each.name for each in read_model(model, [END_STATE], asked.file("events")).outcomes
            ]
    return []


@pages.get("/psa")
def home() -> ResponseReturnValue:
    return render_template(
        "psa.html",
        outcome=_PSA.outcome() if asked.flag("model") else None,
        end_states=_end_states(),
        files=_FILES,
        choices=CHOICES,
        profiles=state().folder.names(PROFILES),
    )


@pages.post("/psa/drop/<any(model, events, analysis, set, answers):kind>")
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
