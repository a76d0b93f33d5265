"""HEPs, the unsafe acts behind them, and the other views of the same selection."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd
from flask import Blueprint, redirect, render_template, request
from flask.typing import ResponseReturnValue
from markupsafe import Markup

from hurex.app import forms, outputs, request_args, result_pages
from hurex.app.calls import Call
from hurex.app.facets import facets
from hurex.app.state import state
from hurex.names import key
from hurex.options import Request
from hurex.output import display, html
from hurex.output.views import hep as hep_view
from hurex.requests.data import ActsRequest
from hurex.requests.rates import (
    DependenceRequest,
    HepRequest,
    RecoveryRequest,
    TimingRequest,
    TrendRequest,
    UpdateRequest,
)
from hurex.result import Result
from hurex.stats.hep_rows import POOLED
from hurex.stats.rates import HepResult
from hurex.store.app_folder import FILES
from hurex.store.conditions import Condition, conditions
from hurex.taxonomy import Taxonomy, outcomes
from hurex.warehouse.api import Warehouse

pages = Blueprint("heps", __name__)


def _analysis(
    rule: str,
    method: Callable[..., Result],
    request_type: type[Request],
    layout: Callable[[Any], Markup] | None = None,
) -> result_pages.Analysis:
    """Sets up a method of the store as the analysis at the path `rule`.

    Its options are read from the page's form. `layout` renders the result, if not in the usual way.
    """

    def call() -> Call:
        return Call(forms.read(request_type), method, state().store.path)

    return result_pages.Analysis(pages, rule, call, layout)


def _acts_address(result: HepResult, row: dict[str, Any]) -> str:
    """The address of the page that lists the unsafe acts behind one row of the HEP table.

    The page's filters are kept. But for each column that the table is split by (`result.by`), its
    filters of the form name=value give way to the row's own value.
    """
    split = set(map(key, result.by))
    where = [
        str(each)
        for each in conditions(request_args.texts("where"))
        if each.comparison != "=" or key(each.name) not in split
    ]
    levels = {name: "" if pd.isna(row[name]) else str(row[name]) for name in result.by}
    where += [str(Condition(name, "=", level)) for name, level in levels.items()]
    tasks = [row["task_type"]]
    if row["task_type"] == POOLED:
        tasks = _pooled_tasks(result.taxonomies[row["taxonomy"]], row["error_mode"])
    return request_args.address(
        "heps.acts", keep=["taxonomy", "level"], task=tasks, mode=row["error_mode"], where=where
    )


def _pooled_tasks(taxonomy: Taxonomy, mode: str) -> list[str]:
    """The task types to filter on, to list the acts behind a pooled HEP of this error mode.

    An empty list means all. A task type without opportunities (acts that answer no instruction) is
    in no pooled HEP, so it is filtered out if it can have errors of this mode.
    """
    named, errors = request_args.texts("task"), outcomes.rule(mode).errors
    chosen = list(map(taxonomy.task, named)) or taxonomy.task_types
    if all(task.has_opportunities or errors.isdisjoint(task.error_modes) for task in chosen):
        return named
    return [taxonomy.label(task.name) for task in chosen if task.has_opportunities]


def _linked(result: HepResult) -> Markup:
    """The HEP table, in which each figure with errors links to its unsafe acts."""
    grid, rows = hep_view.grid(result), result.table[hep_view.shown_rows(result)]
    # ">" marks a right-aligned header. A row without an HEP has its link on the count of errors.
    errors_column, hep_column = grid.headers.index(">E"), grid.headers.index(">HEP")
    modes_with_listable_acts = outcomes.DETAILED_MODES
    links = {
        (index, errors_column if pd.isna(row["hep"]) else hep_column): _acts_address(result, row)
        for index, row in enumerate(rows.head(html.MAX_ROWS).to_dict("records"))
        if row["errors"] > 0 and row["error_mode"] in modes_with_listable_acts
    }
    return html.table(grid, links) + outputs.rendered(
        display.scoped(hep_view.footnotes(result), result)
    )


HEP = _analysis("/heps", Warehouse.hep, HepRequest, _linked)
UPDATE = _analysis("/update", Warehouse.update, UpdateRequest)
_TABS: dict[str, tuple[result_pages.Analysis, type[Request]]] = {
    "heps": (HEP, HepRequest),
    "update": (UPDATE, UpdateRequest),
    **{
        tab: (_analysis(f"/{tab}", method, request_type), request_type)
        for tab, method, request_type in (
            ("acts", Warehouse.acts, ActsRequest),
            ("recovery", Warehouse.recovery, RecoveryRequest),
            ("dependence", Warehouse.dependence, DependenceRequest),
            ("trend", Warehouse.trend, TrendRequest),
            ("timing", Warehouse.timing, TimingRequest),
        )
    },
}


def _page(tab: str, is_ready: bool = True) -> ResponseReturnValue:
    """Renders one tab. Its analysis is run only if the form `is_ready` for it."""
    analysis, request_type = _TABS[tab]
    return result_pages.empty_store("HEPs") or render_template(
        "heps.html",
        tab=tab,
        form=forms.Form(request_type),
        facets=facets(),
        outcome=analysis.outcome() if is_ready else None,
    )


@pages.get("/heps")
def heps() -> ResponseReturnValue:
    """The table of HEPs."""
    return _page("heps")


@pages.get("/acts")
def acts() -> ResponseReturnValue:
    """The unsafe acts behind a figure."""
    return _page("acts")


@pages.get("/recovery")
def recovery() -> ResponseReturnValue:
    """How often errors are recovered."""
    return _page("recovery")


@pages.get("/dependence")
def dependence() -> ResponseReturnValue:
    """The chance of an error after an error."""
    return _page("dependence")


@pages.get("/trend")
def trend() -> ResponseReturnValue:
    """How HEPs change with time."""
    return _page("trend")


@pages.get("/timing")
def timing() -> ResponseReturnValue:
    """A step's times, once a time available is given, and a step if the store has any."""
    is_given = request_args.flag
    # A filter, a task type or a column of times ("of") counts as a choice of what to time.
    subject_chosen = is_given("where") or is_given("task") or is_given("of")
    is_ready = is_given("available") and (
        subject_chosen or not (state().sources() and facets().steps)
    )
    return _page("timing", is_ready)


@pages.get("/update")
def update() -> ResponseReturnValue:
    """Generic HEPs, updated with this plant's evidence."""
    return _page("update")


@pages.post("/update/priors")
def priors() -> ResponseReturnValue:
    """Takes a dropped table of priors, and updates with it."""
    names = state().folder.receive(FILES, request.files.getlist("upload")[:1])
    return redirect(
        request_args.address("heps.update", keep=[*request_args.FILTERS, "robust"], generic=names),
        303,
    )
