"""A mapping's settings for how a file is laid out, as the fields of a form.

A mapping is a TOML file that says how to read a user's file. Its layout settings are `header`
(names for a file that has none), `from_name` (a pattern for the file's name), `drop` (the values
that mark rows to leave out) and `unpivot` (the columns to turn into rows).
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import tomli_w
from flask import request

from hurex.app.mapping_form import BLANK
from hurex.errors import UsageError
from hurex.files import parse_toml
from hurex.ingest.mapping import Mapping, parse_mapping
from hurex.tables.table import Table
from hurex.tables.unpivot import Unpivot


def unpivoted_headers(mapping: Mapping, tables: list[Table]) -> list[str]:
    """The headers of the columns that the mapping turns into rows."""
    if not (unpivot := mapping.unpivot):
        return []
    # Each table is copied, since a header that fits no column would be added to its problems.
    return list(
        dict.fromkeys(
            c.name for t in tables for c in unpivot.matching_columns(replace(t, problems=[]))
        )
    )


def unpivoted(mapping: Mapping, tables: list[Table]) -> list[Table]:
    """The tables after the mapping has turned its chosen columns into rows."""
    if not (unpivot := mapping.unpivot):
        return tables
    return [
        unpivot.apply(table) if unpivoted_headers(mapping, [table]) else table for table in tables
    ]


def _as_pattern(columns: list[str], tables: list[Table]) -> list[str]:
    """Shortens headers that begin alike to one pattern, as ["Crew A", "Crew B"] to ["Crew *"].

    The headers are returned as they are unless the pattern fits exactly those columns of `tables`.
    """
    # Each header without its last word or number, as "Crew " of "Crew A".
    start, *others = {re.sub(r"(?<=[\W_])[^\W_]+$|\d+$", "", header) for header in columns}
    if others or len(columns) < 2 or not re.search(r"\w", start):
        return columns
    pattern = f"{start}*"
    trial = Mapping(unpivot=Unpivot(columns=(pattern,), names_to="", values_to=""))
    return [pattern] if unpivoted_headers(trial, tables) == columns else columns


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def _sent_drop() -> dict[str, list[str]]:
    """Reads from the form the values that mark a row to leave out, by their column.

    Each line of a field is one value. The word `BLANK` stands for an empty cell.
    """
    form = request.form
    drop: dict[str, list[str]] = {}
    for column, text in zip(form.getlist("drop_column"), form.getlist("drop_values"), strict=False):
        if bool(column) != bool(_lines(text)):
            raise UsageError("To leave rows out, give both a column and its values. Go back.")
        if column:
            drop.setdefault(column, []).extend("" if t == BLANK else t for t in _lines(text))
    return drop


def _sent_unpivot(
    mapping: Mapping, settings: dict[str, Any], tables: list[Table]
) -> dict[str, Any]:
    """Reads the setting `unpivot` from the form. It is empty if no column is chosen.

    `settings` is the parsed TOML of `mapping`, as it was before this form. The form's check boxes
    "turned" give the headers of the columns to turn into rows.
    """
    form = request.form
    if not (columns := form.getlist("turned")):
        return {}
    # A pattern such as "Crew *" also fits the next file, so it stays while it says the same.
    has_patterns = mapping.unpivot and all("*" in each for each in mapping.unpivot.columns)
    patterns_still_fit = has_patterns and columns == unpivoted_headers(mapping, tables)
    return {
        "columns": settings["unpivot"]["columns"]
        if patterns_still_fit
        else _as_pattern(columns, tables),
        "names_to": form.get("names_to", ""),
        "values_to": form.get("values_to", ""),
        "skip_blanks": "skip_blanks" in form,
    }


def with_layout(mapping: Mapping, tables: list[Table]) -> Mapping:
    """The mapping with the layout that the form has sent. Its other settings stay."""
    form = request.form
    settings = parse_toml(mapping.text or "", "the mapping")
    drop, unpivot = _sent_drop(), _sent_unpivot(mapping, settings, tables)
    layout = {
        "header": _lines(form.get("header", "")),
        "from_name": form.get("from_name", "").strip(),
        "drop": drop,
        "unpivot": unpivot,
    }
    # A layout setting that is empty is left out of the file.
    settings = {
        name: value for name, value in (settings | layout).items() if value or name not in layout
    }
    return parse_mapping(tomli_w.dumps(settings), "This mapping")
