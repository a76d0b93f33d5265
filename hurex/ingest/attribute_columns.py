"""Reading a source's attributes: the columns that are not hurex's own *fields*.

An attribute's *kind* is its type. Its *scope* is "task", "record" (one value for a whole run) or
`TRACE` (kept, but no PSF). The *catalogue* has the attributes that hurex knows.

A column's `codes` give each row's index into its distinct `texts`. `checks.values(column, faults)`
reports the rows whose code has a message in `faults`.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hurex.ingest import fields, mode_rows
from hurex.ingest.attributes import (
    TypedColumn,
    read_attribute,
    read_date_attribute,
    read_durations,
)
from hurex.ingest.checks import Checks
from hurex.ingest.layouts import Performances
from hurex.ingest.mapping import Mapping
from hurex.names import key, near
from hurex.notices import note
from hurex.store.catalog import BIT, BLANK, LETTER
from hurex.store.writer import StagedAttribute
from hurex.tables.table import Column, Table
from hurex.taxonomy import CATALOGUE, Attribute
from hurex.taxonomy.attributes import CATEGORY, DATE, FLAG, NUMBER, RATING_PREFIX, TRACE
from hurex.taxonomy.proposals import PUT_RIGHT_AT, WATCHED_FOR

_ABOUT_TIME = re.compile("dat[eu]|day|time|when|month|start|end|일자|날짜|일시", re.IGNORECASE)
_FORMULA_ERRORS = pa.array(["#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!"])
_MONTH = "(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_DATE = rf"^(\d{{4}}-\d\d-\d\d( .*)?|\d\d?-{_MONTH}|{_MONTH}-\d\d|\d+/\d+/\d{{4}}|\d+월 \d+일)$"
_DURATIONS = tuple(map(key, ("elapsed", PUT_RIGHT_AT, WATCHED_FOR)))


class _AttributeColumn(NamedTuple):
    """A checked attribute, with its values in their standard spelling."""

    column: Column
    kind: str
    scope: str

    def staged(self) -> StagedAttribute:
        """The attribute with its distinct values, but for the blank."""
        values = [text for text in self.column.texts if text]
        return StagedAttribute(self.column.name, self.kind, self.scope, values)

    def codes(self, performances: Performances) -> pa.Array:
        """For each performance, its position among the staged values; null for a blank."""
        # The staged values lack the blank, so a text's position counts only the filled ones.
        filled = np.array([bool(text) for text in self.column.texts])
        positions = (np.cumsum(filled) - 1).astype(self.column.codes.dtype)
        codes = performances.from_table_rows(self.column.codes)
        return pa.array(positions[codes], mask=performances.from_table_rows(self.column.blank))


def note_spreadsheet_damage(column: Column, checks: Checks) -> None:
    """Notes what a spreadsheet leaves in a column of labels: formula errors, and a date for 1-2."""
    is_constant = column.place.position < 0  # it is not in the file, but was added
    # Each formula error and each form of `_DATE` has one of these characters.
    if is_constant or not column.may_hold("#-/월"):
        return
    error_code = pc.index(pc.is_in(column.values, _FORMULA_ERRORS), True).as_py()
    if error_code >= 0:
        notice = note(
            "formula_error_kept",
            "cell {cell} holds the formula error {text}, which is kept as text.",
            cell=column.place.cell(column.first_row(error_code)),
            text=column.texts[error_code],
        )
        checks.add_notice(column, notice)
    date_codes = pc.indices_nonzero(pc.match_substring_regex(column.values, _DATE)).to_pylist()
    # A record may be named by its day, and a column may be one of days.
    may_hold_dates = column.name == "record" or _ABOUT_TIME.search(column.name)
    is_column_of_dates = may_hold_dates and len(date_codes) == len(set(column.texts) - {""})
    if date_codes and not is_column_of_dates:
        notice = note(
            "date_among_labels",
            "cell {cells:list:8} holds a date ({text:quote}), probably made by Excel. If so, "
            "format the column as text and retype it.",
            cells=[column.place.cell(column.first_row(code)) for code in date_codes[:9]],
            text=column.texts[date_codes[0]],
        )
        checks.add_notice(column, notice)


def read_attributes(
    table: Table, record: Column, mapping: Mapping, scopes: dict[str, str], checks: Checks
) -> list[_AttributeColumn]:
    """Names, types and checks each column that is not one of hurex's own fields.

    `record` is the column of run ids. `scopes` has the scope of each column that does not describe
    a single task, by the column's name.
    """
    attributes, uncatalogued = [], []
    for column in table.columns:
        if column.name in fields.DERIVED:
            notice = note(
                "derived_column_not_stored",
                "not stored; it follows from the task type and the mapping.",
            )
            checks.add_notice(column, notice)
        if fields.field_of(column.name) or column.name == mode_rows.MODE:
            continue
        name = _attribute_name(column, checks)
        catalogued = CATALOGUE.get(key(name))
        kind = _declared_kind(table, column, name, mapping, checks)
        scope = catalogued.scope if catalogued else scopes.get(column.name, "task")
        if not kind and key(name) in (DATE, *_DURATIONS):
            scope = TRACE
        column = replace(column, name=name)
        typed = _read_values(column, kind, catalogued, mapping, scope)
        checks.values(column, typed.faults)
        for notice in typed.notices:
            checks.add_notice(column, notice)
        if typed.kind == CATEGORY and not typed.is_free_text:
            note_spreadsheet_damage(column, checks)
        # A guessed type is reported, unless it is a date or a duration that reads as expected, or
        # the mapping has `variants`: further settings for tables of different layouts.
        usual_kinds = (DATE if key(name) == DATE else NUMBER, BLANK)
        reads_as_expected = scope == TRACE and typed.kind in usual_kinds
        if not (kind or mapping.variants or reads_as_expected):
            uncatalogued.append(_name_and_type(name, typed, scope))
            _note_similar_name(column, checks)
        column = column.recoded(typed.texts)
        if scope == "record" and not record.blank.all():
            column = checks.one_per_record(column, record)
        attributes.append(_AttributeColumn(column, typed.kind, scope))
    if uncatalogued:
        notice = note(
            "attributes_not_in_catalogue",
            "attributes outside the catalogue: {attributes:list}.",
            attributes=uncatalogued,
        )
        checks.notices.append(notice.about(table.file))
    return attributes


def _attribute_name(column: Column, checks: Checks) -> str:
    """The name under which a column is stored.

    A catalogued attribute takes the catalogue's spelling, a name that results use gets
    "_attribute", and a SPAR-H rating such as "SPAR-H available time" becomes sparh_available_time.
    """
    name = key(column.name)
    if name in CATALOGUE:
        return CATALOGUE[name].name
    if name in fields.RESERVED:
        stored_as = f"{column.name}_attribute"
        notice = note(
            "reserved_name",
            'stored as "{stored_as}", as results use this name.',
            stored_as=stored_as,
        )
        checks.add_notice(column, notice)
        return stored_as
    if rating := re.fullmatch(r"spar\W?h[\W_]+(.+)", column.name, re.IGNORECASE):
        return RATING_PREFIX + re.sub(r"\W+", "_", rating[1]).lower()
    return column.name


def _declared_kind(
    table: Table, column: Column, name: str, mapping: Mapping, checks: Checks
) -> str | None:
    """The kind that the catalogue or the mapping gives the attribute `name`, if either does."""
    mapped_kind = mapping.kind_of(column)
    if catalogued := CATALOGUE.get(key(name)):
        if mapped_kind not in (None, catalogued.kind):
            message = (
                f"the catalogue has it as a {catalogued.kind}. Rename it to give it another type."
            )
            checks.problems.append(table.problem(message, column.place.header))
        return catalogued.kind
    return CATEGORY if name.startswith(RATING_PREFIX) else mapped_kind


def _read_values(
    column: Column, kind: str | None, catalogued: Attribute | None, mapping: Mapping, scope: str
) -> TypedColumn:
    """Reads an attribute as its declared `kind`, or else as its name and its values suggest.

    `kind` is None if nothing declares it, and `catalogued` is the catalogue's entry, if any. Text
    that is no PSF, such as a review's evidence, is kept as typed.
    """
    typed = None
    if not kind and key(column.name) == DATE:
        typed = read_date_attribute(column, mapping.dates)
    elif not kind and key(column.name) in _DURATIONS:
        typed = read_durations(column)
    elif scope == TRACE and kind == CATEGORY:
        typed = TypedColumn(CATEGORY, column.texts, is_free_text=True)
    return typed or read_attribute(column, kind, catalogued, mapping.decimal)


def _name_and_type(name: str, typed: TypedColumn, scope: str) -> str:
    """An attribute as a notice lists it, such as "shift (category)"."""
    # A `BIT` column has only 0 and 1, and a `LETTER` column only Y, N, T and F.
    kind = FLAG if typed.kind in (BIT, LETTER) else typed.kind
    if typed.is_free_text:
        kind = "note"
    return f"{name} ({kind}, no PSF)" if scope == TRACE else f"{name} ({kind})"


def _note_similar_name(column: Column, checks: Checks) -> None:
    """Notes an unknown column whose name may be a misspelling of a known one."""
    known_names = [*(each.name for each in CATALOGUE.values()), *fields.MEASURED, *fields.RUN]
    if similar := near(column.name, known_names, cutoff=0.85):
        notice = note(
            "similar_column_name",
            "taken as an attribute of its own; is it {similar:quote}?",
            similar=similar[0],
        )
        checks.add_notice(column, notice)
