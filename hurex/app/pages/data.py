"""Data: what is loaded, and the dry run before each load.

A source is one loaded file, and a mapping is a TOML file that says how to read it.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hurex.app import excerpts, fitting, forms, outputs, request_args, result_pages
from hurex.app.calls import Call
from hurex.app.folder import zip_folder
from hurex.app.state import state
from hurex.capture import sources
from hurex.command_line import command_line
from hurex.errors import DataError, HurexError, UsageError
from hurex.files import digest
from hurex.ingest import app_work
from hurex.ingest.mapping import Mapping, load_mapping
from hurex.options import Request
from hurex.output.tables import write_problems
from hurex.output.template import write_template
from hurex.requests.data import DumpRequest, LoadRequest, SourcesRequest, StatusRequest
from hurex.result import Result
from hurex.samples import demo as samples
from hurex.store.app_folder import FILES, MAPPINGS, REVIEWS, SHARED
from hurex.tables.table import ReadOptions
from hurex.warehouse.api import Warehouse

pages = Blueprint("data", __name__)
_SAMPLE_REVIEW = "tube_rupture_reviewed.xlsx"


def dropped() -> list[Path]:
    """The files that a request asks to load."""
    review = request_args.file("review", REVIEWS)
    return [review] if review else request_args.files("file")


def _load(dry_run: bool) -> Call:
    """Builds the load of the request's files, or with `dry_run` only its check."""
    request = forms.read(LoadRequest, sources=dropped(), dry_run=dry_run)
    return Call(request, Warehouse.load, state().store.path)


def _of_store(request: Request, method: Callable[..., Result]) -> Callable[[], Call]:
    """Returns a function that builds the call of this method of the store with a fixed request."""
    return lambda: Call(request, method, state().store.path)


_SOURCES = result_pages.Analysis(
    pages, "/data/sources", _of_store(SourcesRequest(), Warehouse.sources)
)
_STATUS = result_pages.Analysis(pages, "/data/status", _of_store(StatusRequest(), Warehouse.status))
_CHECK = result_pages.Analysis(pages, "/data/check", lambda: _load(dry_run=True))


@pages.get("/")
def home() -> ResponseReturnValue:
    """What is loaded, and the place to drop files."""
    outcome = _SOURCES.outcome() if state().sources() else None
    has_work = bool(outcome or app_work.members(state().folder.root))
    return render_template("data.html", outcome=outcome, has_work=has_work)


@pages.get("/data/status")
def status() -> ResponseReturnValue:
    """The quality of the data."""
    return result_pages.empty_store("Data quality") or render_template(
        "status.html", outcome=_STATUS.outcome()
    )


@pages.post("/data/drop")
def drop() -> ResponseReturnValue:
    """Takes dropped files, and leads to their dry run, or to a capture if they are action logs.

    The dry run's mapping is a dropped one; else that of the source which the files replace; else
    the saved one that fits them, if only one does.
    """
    folder, uploads = state().folder, request.files.getlist("upload")
    toml_uploads = [each for each in uploads if (each.filename or "").lower().endswith(".toml")]
    mappings = folder.receive(MAPPINGS, toml_uploads)
    names = folder.receive(FILES, [each for each in uploads if each not in toml_uploads])
    if not names:
        raise UsageError("Choose a file with data. A mapping can be dropped together with it.")
    if for_capture := _for_capture(names, mappings):
        return redirect(
            request_args.address("review.home", keep=[], map=mappings[:1], **for_capture), 303
        )
    paths = [folder.find(FILES, name) for name in names]
    read_with = dict[str, Any](map=mappings[:1])
    if request_args.flag("replace") and (source := request_args.text("name")):
        read_with = _as_before(source, paths) | (read_with if mappings else {})
    elif not mappings:
        fits = fitting.fitting(paths)  # the saved mappings that suit these files best
        read_with = {"map": fits} if len(fits) < 2 else {}
        read_with["fits"] = fits  # for the page to name them
    return redirect(
        request_args.address(
            "data.check", keep=["name", "replace", "synthetic"], file=names, **read_with
        ),
        303,
    )


def _as_before(source: str, paths: list[Path]) -> dict[str, Any]:
    """Returns the dry run's arguments for replacing a source by the files at `paths`.

    They are the mapping with which the source was loaded, and its sheet if the new files have that.
    A false value leaves its argument out of the address.
    """
    mapping_text, sheet = state().store.readings().get(source, (None, None))
    sheets = [table.sheet for table in excerpts.tables_in(paths, ReadOptions(sheet=sheet))]
    mapping_name = mapping_text and fitting.saved_as(mapping_text, source)
    return {"map": mapping_name, "sheet": sheet in sheets and sheet}


def _for_capture(names: list[str], mappings: list[str]) -> dict[str, Any]:
    """Sorts dropped files by kind, if they are for a capture and not for a load.

    The keys are "given_steps", "given_actions" and "given_runs". The result is empty if any file is
    of none of those kinds, or if all are tables of runs. The first of `mappings` is used to read
    them.
    """
    folder, by_kind = state().folder, dict[str, list[str]]()
    try:
        reader = sources.Reader(
            load_mapping(folder.find(MAPPINGS, mappings[0]) if mappings else None), encoding=None
        )
    except HurexError:  # the dry run will say why
        return {}
    for name in names:
        if not (kind := reader.form_of(folder.find(FILES, name))):
            return {}
        by_kind.setdefault(f"given_{kind.name}", []).append(name)
    return {} if list(by_kind) == [f"given_{sources.RUNS.name}"] else by_kind


def write_samples() -> None:
    """Puts the sample files among the dropped ones."""
    for name, text in samples.sample_files().items():
        state().folder.write(FILES, name, text)


@pages.post("/data/demo")
def demo() -> ResponseReturnValue:
    """Leads to a dry run of the sample data."""
    write_samples()
    review = state().folder.place(FILES, _SAMPLE_REVIEW)
    review.unlink(missing_ok=True)
    samples.write_review(review.parent, review)
    return redirect(url_for("data.check", file=[review.name, "synthetic_log.csv"]), 303)


def read_options(mapping: Mapping | None = None) -> ReadOptions:
    """How to read the dropped files: by their mapping, and the page's sheet and encoding."""
    typed = {name: request_args.text(name) for name in ("sheet", "encoding")}
    rules = mapping or load_mapping(request_args.mapping())
    return rules.overridden(sheet=typed["sheet"], encoding=typed["encoding"]).read_options


@pages.get("/data/check")
def check() -> ResponseReturnValue:
    """The dry run, with the rows of any problems."""
    outcome = _CHECK.outcome()
    problems = excerpts.of_error(
        outcome.error, lambda: excerpts.tables_in(dropped(), read_options())
    )
    seen = None if outcome.error else _what_is_read()
    return render_template(
        "check.html", form=forms.Form(LoadRequest), outcome=outcome, seen=seen, **problems
    )


def _what_is_read() -> str:
    """A digest of the files, the mapping and the store, to tell if a dry run is out of date."""
    files = [digest(path) for path in dropped() if path.is_file()]
    return result_pages.digest(
        repr((files, load_mapping(request_args.mapping()).text, state().version()))
    )


@pages.post("/data/load")
def load() -> ResponseReturnValue:
    """Loads what the dry run showed. If that has changed since, it shows a new dry run.

    The form's `seen` is the digest of the files, mapping and store at the time of the dry run.
    """
    if request_args.flag("seen") and request_args.text("seen") != _what_is_read():
        return redirect(request_args.address("data.check", seen=None, changed="yes"), 303)
    call = _load(dry_run=False)
    result = call.run()
    outcome = result_pages.Outcome(
        result=result, shown=replace(outputs.shown(result), downloads={}), command=call.line()
    )
    return render_template("loaded.html", outcome=outcome)


@pages.get("/data/source")
def source() -> ResponseReturnValue:
    """One source, to replace or unload."""
    sources = state().sources()
    for row in sources.table.itertuples() if sources else ():
        if row.source == request.args.get("source"):
            return render_template("source.html", source=row)
    abort(404)


@pages.post("/data/unload")
def unload() -> ResponseReturnValue:
    """Removes a source from the store."""
    if not request_args.flag("confirmed"):
        raise UsageError("Nothing was unloaded. Tick the box to confirm.")
    state().store.unload(request.form["source"])
    return redirect(url_for("data.home"), 303)


@pages.get("/data/backup.zip")
def backup() -> ResponseReturnValue:
    """A dump of the store and the app's work, as a zip file."""

    def write(path: Path) -> None:
        state().store.dump(path.with_suffix(""))
        zip_folder(path.with_suffix(""), path)

    return result_pages.written(
        "backup.zip", write, f"{state().store.path.stem}-{dt.date.today()}.zip"
    )


@pages.post("/data/share")
def share() -> ResponseReturnValue:
    """Makes an anonymous dump, and lists what it holds, to be read before it is passed on."""
    folder, keep = state().folder, request_args.texts("keep")
    with folder.scratch() as scratch:
        result = state().store.dump(scratch / "shared", anonymous=True, keep=keep)
        zip_folder(scratch / "shared", folder.made() / SHARED)
    if request_args.flag("download"):
        return redirect(url_for("data.shared"), 303)
    command = command_line(DumpRequest("shared", anonymous=True, keep=keep), state().store.path)
    return render_template("shared.html", result=result, command=command)


@pages.get("/data/shared.zip")
def shared() -> ResponseReturnValue:
    """The anonymous dump that was last made."""
    if not (path := state().folder.root / SHARED).is_file():
        abort(404)
    return result_pages.download(SHARED, path.read_bytes())


@pages.get("/data/template.xlsx")
def template() -> ResponseReturnValue:
    """A blank workbook for runs."""
    return result_pages.written("template.xlsx", write_template)


@pages.get("/data/problems.xlsx")
def problems() -> ResponseReturnValue:
    """All problems of the dry run, as a workbook."""
    error = _CHECK.outcome().error
    listed = error.problems if isinstance(error, DataError) else []
    return result_pages.written("problems.xlsx", lambda path: write_problems(listed, path))
