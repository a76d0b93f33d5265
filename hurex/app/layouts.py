"""A mapping's settings for how a file is laid out, as the fields of a form."""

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
    """Headers that begin alike become one pattern, if that fits no other column."""
    # Each header without its last word or number, as "Crew " of "Crew A".
    start, *others = {re.sub(r"(?<=[\W_])[^\W_]+$|\d+$", "", header) for header in columns}
    if others or len(columns) < 2 or not re.search(r"\w", start):
        return columns
    trial = Mapping(unpivot=Unpivot((pattern := f"{start}*",), "", ""))
    return [pattern] if unpivoted_headers(trial, tables) == columns else columns


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def with_layout(mapping: Mapping, tables: list[Table]) -> Mapping:
    """The mapping with the layout that the form has sent. Its other settings stay."""
    form = request.form
    settings = parse_toml(mapping.text or "", "the mapping")
    drop: dict[str, list[str]] = {}
    for column, text in zip(form.getlist("drop_column"), form.getlist("drop_values"), strict=False):
        if bool(column) != bool(_lines(text)):
            raise UsageError("To leave rows out, give both a column and its values. Go back.")
        if column:
            drop.setdefault(column, []).extend("" if t == BLANK else t for t in _lines(text))
    unpivot: dict[str, Any] = {}
    if columns := form.getlist("turned"):
        # A pattern such as "Crew *" also fits the next file, so it stays while it says the same.
        has_patterns = mapping.unpivot and all("*" in each for each in mapping.unpivot.columns)
        same = has_patterns and columns == unpivoted_headers(mapping, tables)
        unpivot = {
            "columns": settings["unpivot"]["columns"] if same else _as_pattern(columns, tables),
            "names_to": form.get("names_to", ""),
            "values_to": form.get("values_to", ""),
            "skip_blanks": "skip_blanks" in form,
        }
    layout = {
        "header": _lines(form.get("header", "")),
        "from_name": form.get("from_name", "").strip(),
        "drop": drop,
        "unpivot": unpivot,
    }
    settings = {
        name: value for name, value in (settings | layout).items() if value or name not in layout
    }
    return parse_mapping(tomli_w.dumps(settings), "This mapping")
