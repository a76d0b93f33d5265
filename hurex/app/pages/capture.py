"""From dropped steps and logs, or from a workbook, to a review.

A capture matches a simulator's log (the file kind "actions") to a procedure's steps, and proposes
an outcome for each step. A mapping is a TOML file that says how to read the files.
"""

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
from hurex.errors import DataError, UsageError
from hurex.files import parse_toml
from hurex.ingest.mapping import Mapping, load_mapping
from hurex.notices import Notice
from hurex.output.template import write_steps_template
from hurex.requests.data import CaptureRequest
from hurex.review.runs import Review
from hurex.review.workbook import read_review
from hurex.samples import demo as samples
from hurex.store.app_folder import FILES, MAPPINGS
from hurex.tables.table import ReadOptions, Table

pages = Blueprint("capture", __name__)
_FORMS = {"steps": sources.STEPS, "actions": sources.ACTIONS, "runs": sources.RUNS}


def _call() -> Call:
    """Builds the capture that the request asks for."""
    if not request_args.flag("steps"):
        raise UsageError("Choose the file with the procedure's steps.")
    return Call(forms.read(CaptureRequest), propose)


_PREVIEW = result_pages.Analysis(pages, "/capture", _call)


def tables(*kinds: str, mapping: Mapping | None = None) -> list[Table]:
    """Reads the request's files of these kinds, which are steps, actions and runs."""
    reader = sources.Reader(
        mapping or load_mapping(request_args.mapping()), request_args.text("encoding")
    )
    return [
        table
        for kind in kinds
        for table in excerpts.tables_in(request_args.files(kind), reader.options(_FORMS[kind]))
    ]


def _log_options(mapping: Mapping) -> ReadOptions:
    """Returns the settings for reading a log of actions under this mapping."""
    return sources.Reader(mapping, None).options(sources.ACTIONS)


@pages.post("/capture/drop")
def drop() -> ResponseReturnValue:
    """Receives the files for a capture, and goes on to its preview.

    Files that were uploaded earlier are named by the arguments "given_steps" and so on, and a
    mapping by "map". With no mapping given, the saved one that fits the logs best is used, unless
    several tie.
    """
    folder = state().folder
    names = {kind: folder.receive(FILES, request.files.getlist(kind)) for kind in _FORMS}
    names = {kind: names[kind] or request_args.texts(f"given_{kind}") for kind in _FORMS}
    dropped_mappings = folder.receive(MAPPINGS, request.files.getlist("mapping"))
    mappings = dropped_mappings or request_args.texts("map")
    logs = [] if mappings else [folder.find(FILES, name) for name in names["actions"]]
    best_fitting = fitting.fitting(logs, _log_options) if logs else []
    if len(best_fitting) == 1:
        mappings = best_fitting
    query = {"map": mappings[:1], "fits": best_fitting}
    return redirect(
        request_args.address("capture.preview", keep=[], route=None, **query, **names), 303
    )


@pages.post("/capture/demo")
def demo() -> ResponseReturnValue:
    """Previews the capture of the sample runs."""
    write_samples()
    return redirect(
        url_for("capture.preview", steps=samples.STEPS, actions=samples.ACTIONS, runs=samples.RUNS),
        303,
    )


@pages.get("/capture")
def preview() -> ResponseReturnValue:
    """Shows what a capture proposes, before a review is made of it."""
    outcome = _PREVIEW.outcome()
    problems = excerpts.of_error(outcome.error, lambda: tables(*_FORMS))
    return render_template(
        "capture.html", form=forms.Form(CaptureRequest), outcome=outcome, **problems
    )


def _taxonomy_text() -> str | None:
    """Returns the taxonomy of the request's mapping as TOML. A load needs only that part."""
    settings = parse_toml(load_mapping(request_args.mapping()).text or "", "the mapping")
    return tomli_w.dumps({"taxonomy": settings["taxonomy"]}) if "taxonomy" in settings else None


def _save_review(
    typed: str,
    review: Review,
    merge: Callable[[Review, Review, bool], tuple[Review, list[Notice]]],
    **again: str,
) -> ResponseReturnValue:
    """Saves a review under the name that was `typed`, or merges it into one of that name.

    If an id stands for different runs in the two, a page asks what to do. It then repeats this
    request, with the further arguments `again`, and with either a "prefix" for the new runs' ids or
    "corrected", which confirms that runs with one id are the same. `merge` takes the new review,
    the earlier one, and that confirmation.
    """
    reviews = state().reviews
    mapping_by_review = reviews.mappings()
    name = state().folder.chosen_name(typed, ".xlsx", mapping_by_review)
    if name not in mapping_by_review:
        reviews.put(name, review, _taxonomy_text())
        return redirect(url_for("review.runs", name=name), 303)
    earlier, review = reviews.get(name), review.renamed(request.form.get("prefix", ""))
    if not request_args.flag("corrected") and (clashing := clashes(review, earlier)):
        address = request_args.address(
            str(request.endpoint), route=None, keep=None, prefix=None, **again
        )
        return render_template("clash.html", name=name, clashes=clashing, address=address), 409
    review, notices = merge(review, earlier, request_args.flag("corrected"))
    reviews.put(name, review, _taxonomy_text() or mapping_by_review[name])
    return render_template("merged.html", name=name, notices=notices)


@pages.post("/capture/start")
def start() -> ResponseReturnValue:
    """Captures the request's files into a review."""
    result = _call().run()
    assert isinstance(result, CaptureResult)
    return _save_review(request.values.get("review_name", ""), result.review(), merged)


@pages.post("/capture/workbook")
def workbook() -> ResponseReturnValue:
    """Takes a dropped workbook as a review, or merges it into the review of its name."""
    dropped = state().folder.receive(FILES, request.files.getlist("upload")[:1])
    if not (names := dropped or request_args.texts("file")):
        raise UsageError("Choose a review's workbook.")
    uploaded = read_review(state().folder.find(FILES, names[0]))
    if any(not row.task_id for run in uploaded.runs for row in (*run.responses, *run.acts)):
        raise DataError(
            f"{names[0]} has a row with no task_id. Give each added row one of its own."
        )
    name = request_args.text("review_name") or names[0]
    return _save_review(
        name, uploaded, lambda new, earlier, same: with_workbook(earlier, new, same), file=names[0]
    )


@pages.get("/capture/steps.xlsx")
def template() -> ResponseReturnValue:
    """Sends a blank workbook for a procedure's steps."""
    return result_pages.written("steps.xlsx", write_steps_template)
