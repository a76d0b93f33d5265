"""From dropped steps and logs, or from a workbook, to a review."""

from __future__ import annotations

from collections.abc import Callable

import tomli_w
from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex.app import excerpts, fitting, forms, request_args, result_pages
from hurex.app.calls import Call
from hurex.app.pages.data import write_samples
from hurex.app.state import state
from hurex.capture import sources
from hurex.capture.api import CaptureResult, propose
from hurex.capture.merge import clashes, merged, with_workbook
from hurex.capture.review import Review, read_review
from hurex.errors import DataError, UsageError
from hurex.files import parse_toml
from hurex.ingest.mapping import Mapping, load_mapping
from hurex.output.template import write_steps_template
from hurex.requests.data import CaptureRequest
from hurex.samples import demo as samples
from hurex.store.app_folder import FILES, MAPPINGS
from hurex.tables.table import Table

pages = Blueprint("capture", __name__)
_FORMS = {"steps": sources.STEPS, "actions": sources.ACTIONS, "runs": sources.RUNS}


def _call() -> Call:
    if not request_args.flag("steps"):
        raise UsageError("Choose the file with the procedure's steps.")
    return Call(forms.read(CaptureRequest), propose)


_PREVIEW = result_pages.Analysis(pages, "/capture", _call)


def tables(*kinds: str, mapping: Mapping | None = None) -> list[Table]:
    reader = sources.Reader(
        mapping or load_mapping(request_args.mapping()), request_args.text("encoding")
    )
    return [
        t
        for kind in kinds
        for t in excerpts.tables_in(request_args.files(kind), reader.options(_FORMS[kind]))
    ]


@pages.post("/capture/drop")
def drop() -> ResponseReturnValue:
    folder = state().folder
    names = {kind: folder.receive(FILES, request.files.getlist(kind)) for kind in _FORMS}
    names = {kind: own or request_args.texts(f"given_{kind}") for kind, own in names.items()}
    mappings = folder.receive(MAPPINGS, request.files.getlist("mapping")) or request_args.texts(
        "map"
    )
    logs = [] if mappings else [folder.find(FILES, name) for name in names["actions"]]
    fits = logs and fitting.fitting(
        logs, lambda m: sources.Reader(m, None).options(sources.ACTIONS)
    )
    chosen = {"map": mappings[:1] or (len(fits) == 1 and fits), "fits": fits}
    return redirect(request_args.address("capture.preview", [], route=None, **chosen, **names), 303)


@pages.post("/capture/demo")
def demo() -> ResponseReturnValue:
    write_samples()
    return redirect(
        url_for("capture.preview", steps=samples.STEPS, actions=samples.ACTIONS, runs=samples.RUNS),
        303,
    )


@pages.get("/capture")
def preview() -> ResponseReturnValue:
    outcome = _PREVIEW.outcome()
    problems = excerpts.of_error(outcome.error, lambda: tables(*_FORMS))
    return render_template(
        "capture.html", form=forms.Form(CaptureRequest), outcome=outcome, **problems
    )


def _own_taxonomy() -> str | None:
    """Of a capture's mapping, a load needs only this."""
    settings = parse_toml(load_mapping(request_args.mapping()).text or "", "the mapping")
    return tomli_w.dumps({"taxonomy": settings["taxonomy"]}) if "taxonomy" in settings else None


def _keep(
    typed: str,
    review: Review,
    merge: Callable[[Review, Review, bool], tuple[Review, list[str]]],
    **again: str,
) -> ResponseReturnValue:
    """`merge` joins it to the review that has this name. `again` is added to repeat the request."""
    reviews = state().reviews
    known = reviews.mappings()
    name = state().folder.chosen_name(typed, ".xlsx", known)
    if name not in known:
        reviews.put(name, review, _own_taxonomy())
        return redirect(url_for("review.runs", name=name), 303)
    held, review = reviews.whole(name), review.renamed(request.form.get("prefix", ""))
    if not request_args.flag("corrected") and (others := clashes(review, held)):
        address = request_args.address(
            str(request.endpoint), route=None, keep=None, prefix=None, **again
        )
        return render_template("clash.html", name=name, clashes=others, address=address), 409
    review, notices = merge(review, held, request_args.flag("corrected"))
    reviews.put(name, review, _own_taxonomy() or known[name])
    return render_template("merged.html", name=name, notices=notices)


@pages.post("/capture/start")
def start() -> ResponseReturnValue:
    result = _call().run()
    assert isinstance(result, CaptureResult)
    return _keep(request.values.get("review_name", ""), result.review(), merged)


@pages.post("/capture/workbook")
def workbook() -> ResponseReturnValue:
    names = state().folder.receive(
        FILES, request.files.getlist("upload")[:1]
    ) or request_args.texts("file")
    if not names:
        raise UsageError("Choose a review's workbook.")
    given = read_review(state().folder.find(FILES, names[0]))
    if any(not row.get("task_id") for sheet in ("response", "ua") for row in given.sheets[sheet]):
        raise DataError(
            f"{names[0]} has a row with no task_id. Give each added row one of its own."
        )
    name = request_args.text("review_name") or names[0]
    return _keep(name, given, lambda new, held, same: with_workbook(held, new, same), file=names[0])


@pages.get("/capture/steps.xlsx")
def template() -> ResponseReturnValue:
    return result_pages.written("steps.xlsx", write_steps_template)
