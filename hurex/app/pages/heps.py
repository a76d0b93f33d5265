"""HEPs, the unsafe acts behind them, and the other views of the same selection."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd
from flask import Blueprint, redirect, render_template, request
from flask.typing import ResponseReturnValue
from markupsafe import Markup

from hurex.app import asked, showing
from hurex.app.calls import Call
from hurex.app.facets import facets
from hurex.app.state import state
from hurex.names import key
from hurex.output import display, html
from hurex.output.views import hep as hep_view
from hurex.result import Result
from hurex.stats.lines import POOLED
from hurex.stats.rates import HepResult
from hurex.store.app_folder import FILES
from hurex.store.selection import Condition, conditions
from hurex.taxonomy import Taxonomy, outcomes
from hurex.warehouse.api import Warehouse

pages = Blueprint("heps", __name__)


def _call(command: str, method: Callable[..., Result], **options: object) -> Call:
    chosen = asked.filters() | asked.intervals() | options
    return Call(command, method, chosen, db=state().store.path)


def _hep() -> Call:
    boxes = {name: asked.flag(name) for name in ("pool", "detail", "unrecovered")}
    return _call("hep", Warehouse.hep, by=asked.texts("by"), **boxes)


def _recovery() -> Call:
    own = {"by": asked.texts("by"), "pool": asked.flag("pool"), "within": asked.texts("within")}
    return _call("recovery", Warehouse.recovery, **own)


def _dependence() -> Call:
    own = {"by": asked.texts("by"), "gap": asked.texts("gap"), "order": asked.text("order")}
    return _call("dependence", Warehouse.dependence, mode=None, **own)


def _trend() -> Call:
    own = {"by": asked.text("period"), "pool": asked.flag("pool"), "split": asked.text("split")}
    return _call("trend", Warehouse.trend, **own)


def _timing() -> Call:
    return _call(
        "timing",
        Warehouse.timing,
        mode=None,
        available=asked.text("available") or "",
        of=asked.text("of"),
    )


def update_options() -> dict[str, object]:
    return {
        "generic": asked.file("generic"),
        "spread": asked.number("spread"),
        "robust": asked.flag("robust"),
    }


def _acts_address(result: HepResult, row: dict[str, Any]) -> str:
    """A row's own level takes the place of the filter's alternatives for that name."""
    split = set(map(key, result.by))
    where = [
        str(each)
        for each in conditions(asked.texts("where"))
        if each.comparison != "=" or key(each.name) not in split
    ]
    levels = {name: "" if pd.isna(row[name]) else str(row[name]) for name in result.by}
    where += [str(Condition(name, "=", level)) for name, level in levels.items()]
    tasks = [row["task_type"]]
    if row["task_type"] == POOLED:
        tasks = _pooled_tasks(result.taxonomies[row["taxonomy"]], row["error_mode"])
    return asked.address(
        "heps.acts", ["taxonomy", "level"], task=tasks, mode=row["error_mode"], where=where
    )


def _pooled_tasks(taxonomy: Taxonomy, mode: str) -> list[str]:
    """Acts that answer no instruction are in no pooled HEP, though they may have its mode."""
    named, errors = asked.texts("task"), outcomes.rule(mode).errors
    chosen = list(map(taxonomy.task, named)) or taxonomy.task_types
    if all(task.rated or errors.isdisjoint(task.error_modes) for task in chosen):
        return named
    return [taxonomy.label(task.name) for task in chosen if task.rated]


def _linked(result: HepResult) -> Markup:
    grid, rows = hep_view.grid(result), result.table[hep_view.shown_rows(result)]
    errors, hep = grid.headers.index(">E"), grid.headers.index(">HEP")
    links = {
        (place, errors if pd.isna(row["hep"]) else hep): _acts_address(result, row)
        for place, row in enumerate(rows.head(html.MAX_ROWS).to_dict("records"))
        if row["errors"] > 0 and row["error_mode"] in outcomes.DETAILED_MODES
    }
    return html.table(grid, links) + html.render(display.scoped(hep_view.footnotes(result), result))


HEP = showing.Analysis(pages, "/heps", _hep, _linked)
UPDATE = showing.Analysis(
    pages, "/update", lambda: _call("update", Warehouse.update, **update_options())
)
_ACTS = showing.Analysis(
    pages, "/acts", lambda: _call("acts", Warehouse.acts, level=None, fixed=None)
)
_RECOVERY = showing.Analysis(pages, "/recovery", _recovery)
_DEPENDENCE = showing.Analysis(pages, "/dependence", _dependence)
_TREND = showing.Analysis(pages, "/trend", _trend)
_TIMING = showing.Analysis(pages, "/timing", _timing)


def _page(tab: str, analysis: showing.Analysis | None) -> ResponseReturnValue:
    return showing.empty_store("HEPs") or render_template(
        "heps.html", tab=tab, facets=facets(), outcome=analysis.outcome() if analysis else None
    )


@pages.get("/heps")
def heps() -> ResponseReturnValue:
    return _page("heps", HEP)


@pages.get("/acts")
def acts() -> ResponseReturnValue:
    return _page("acts", _ACTS)


@pages.get("/recovery")
def recovery() -> ResponseReturnValue:
    return _page("recovery", _RECOVERY)


@pages.get("/dependence")
def dependence() -> ResponseReturnValue:
    return _page("dependence", _DEPENDENCE)


@pages.get("/trend")
def trend() -> ResponseReturnValue:
    return _page("trend", _TREND)


@pages.get("/timing")
def timing() -> ResponseReturnValue:
    chosen = asked.flag("where") or asked.flag("task") or asked.flag("of")
    ready = asked.flag("available") and (chosen or not (state().sources() and facets().steps))
    return _page("timing", _TIMING if ready else None)


@pages.get("/update")
def update() -> ResponseReturnValue:
    return _page("update", UPDATE)


@pages.post("/update/priors")
def priors() -> ResponseReturnValue:
    names = state().folder.receive(FILES, request.files.getlist("upload")[:1])
    return redirect(asked.address("heps.update", [*asked.FILTERS, "robust"], generic=names), 303)
