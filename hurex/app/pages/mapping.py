"""Choosing what a file's columns and codes mean, and saving that as a mapping.

A code is a text in a column that stands for something else, such as SAT for success. The request
has the argument "steps" if the file is a log for a capture, and not data to load.
"""

from __future__ import annotations

import itertools

from flask import Blueprint, redirect, render_template, request
from flask.typing import ResponseReturnValue

from hurex.app import excerpts, forms, layouts, mapping_form, request_args, result_pages
from hurex.app.pages import capture, data
from hurex.app.state import state
from hurex.errors import UsageError
from hurex.ingest.mapping import Mapping, load_mapping, parse_mapping
from hurex.names import key
from hurex.requests.data import CaptureRequest, LoadRequest
from hurex.store.app_folder import MAPPINGS
from hurex.tables.table import Table
from hurex.taxonomy import CATALOGUE

pages = Blueprint("mapping", __name__)
_KEPT = sorted(
    {*forms.query_names(LoadRequest), *forms.query_names(CaptureRequest), "review"} - {"map"}
)
"""The choices of the dry run or the capture, to which this page leads back."""


def _known() -> dict[str, str]:
    """The column names that this kind of file may have, each with its meaning."""
    return mapping_form.LOG if request_args.flag("steps") else mapping_form.LOAD


def _tables(mapping: Mapping) -> list[Table]:
    """Reads the tables of the request's files under this mapping."""
    if request_args.flag("steps"):
        tables = capture.tables("actions", mapping=mapping)
    else:
        tables = excerpts.tables_in(data.dropped(), data.read_options(mapping))
    if not tables:
        raise UsageError(
            "These files cannot be read as tables, so there are no columns to explain."
        )
    return tables


def _headings(mapping: Mapping, tables: list[Table]) -> list[mapping_form.Heading]:
    """Lists the tables' columns for the form, after any have been turned into rows."""
    return mapping_form.headings(layouts.unpivoted(mapping, tables), mapping, _known())


@pages.get("/data/mapping")
def edit() -> ResponseReturnValue:
    """The form for what each column and code means.

    The template gets the columns that are `turned` into rows, the mapping's headers that are `gone`
    from these files, the request's arguments that are `kept`, and a `suggested` name to save under.
    """
    mapping = load_mapping(request_args.mapping())
    attributes = [] if request_args.flag("steps") else [each.name for each in CATALOGUE.values()]
    offered = {"known": _known(), "attributes": attributes, "ignore": mapping_form.IGNORE}
    taken = state().folder.names(MAPPINGS)
    names = (f"mapping-{number}.toml" for number in itertools.count(1))
    offered["suggested"] = next(name for name in names if name not in taken)
    tables = _tables(mapping)
    headings = _headings(mapping, tables)
    present = {key(each.header) for each in headings}
    return render_template(
        "mapping.html",
        mapping=mapping,
        headers=list(dict.fromkeys(c.name for table in tables for c in table.columns)),
        turned=layouts.unpivoted_headers(mapping, tables),
        headings=headings,
        gone=[old for old in mapping.columns.values() if key(old) not in present],
        blank=mapping_form.BLANK,
        kept=_KEPT,
        **offered,
    )


def _sent_meanings(
    headings: list[mapping_form.Heading],
) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """Reads from the form the meaning of each header, and by header that of each of its codes.

    `headings` are the columns as the form showed them, each with its earlier meaning, `chosen`.
    """
    form, columns, codes = request.form, {}, {}
    for index, heading in enumerate(headings):
        meaning = columns[heading.header] = form.get(f"column-{index}", heading.chosen)
        typed = {
            code.text: form.get(f"code-{index}-{number}", code.meaning).strip()
            for number, code in enumerate(heading.codes)
        }
        if meaning != heading.chosen:
            # The column means something else now, so its codes' earlier meanings are cleared.
            # Only meanings that the form has as free text, and not from a list, are kept.
            is_free_text = not heading.choices
            new = {code: text for code, text in typed.items() if text} if is_free_text else {}
            typed = {code.text: "" for code in heading.codes if code.meaning} | new
        codes[heading.header] = typed
    return columns, codes


@pages.post("/data/mapping")
def save() -> ResponseReturnValue:
    """Saves the form as a mapping. It asks again if that brings up new columns or codes."""
    mapping, form, folder = load_mapping(request_args.mapping()), request.form, state().folder
    tables = _tables(mapping)
    before = _headings(mapping, tables)
    columns, codes = _sent_meanings(before)
    # The argument "map" names the mapping that is being edited. Only that file may be replaced.
    name = folder.chosen_name(form.get("save_as", ""), ".toml", known=request_args.texts("map"))
    if name != request_args.text("map") and folder.place(MAPPINGS, name).exists():
        raise UsageError(f"There is a mapping {name} already. Go back, and choose another name.")
    # The layout includes `header`, the column names for a file that has none, and `unpivot`, the
    # columns to turn into rows.
    form_has_layout = "header" in form
    changed = layouts.with_layout(mapping, tables) if form_has_layout else mapping
    if changed.header != mapping.header:  # the sent meanings were for columns of other names
        columns, codes = dict.fromkeys(columns, ""), {}
    text = mapping_form.as_toml(changed, columns, codes)
    folder.write(MAPPINGS, name, text)
    if (changed.header, changed.unpivot) != (mapping.header, mapping.unpivot):
        return redirect(request_args.address("mapping.edit", _KEPT, map=name), 303)
    # A column's meaning is `chosen`. A new one can bring up `codes` that were not asked about yet,
    # whose meanings are to be picked from the list `choices`.
    asked_about = {(each.header, each.chosen) for each in before}
    after = _headings(parse_mapping(text, name), tables)
    if any(
        each.codes and each.choices and (each.header, each.chosen) not in asked_about
        for each in after
    ):
        return redirect(request_args.address("mapping.edit", _KEPT, map=name) + "#codes", 303)
    back = "capture.preview" if request_args.flag("steps") else "data.check"
    return redirect(request_args.address(back, _KEPT, map=name), 303)


@pages.get("/data/mappings/<name>")
def download(name: str) -> ResponseReturnValue:
    """A saved mapping's file."""
    return result_pages.download(name, state().folder.find(MAPPINGS, name).read_bytes())
