"""A review as sheets of text: the HuREX templates, with further columns.

The templates are the sheets overview (a row for each run), response (for each step) and ua (for
each unsafe act). A fourth sheet, withdrawn, keeps decisions whose rows a later capture has lost.
`CAPTURED` is the hidden column of each sheet.
"""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import NamedTuple

from hurex.errors import DataError, Problem
from hurex.names import key, printable, quote
from hurex.review.rows import ROW_TYPES, Act, Cells, Overview, Response, Row, Withdrawn
from hurex.review.runs import Review
from hurex.tables import grid
from hurex.tables.reader import read_tables
from hurex.tables.table import Place, ReadOptions, Table
from hurex.taxonomy.proposals import CAPTURED, PROPOSALS

_COLUMN_OF_KEY = {
    key(column): column
    for row_type in ROW_TYPES.values()
    for column in (*row_type.columns, *row_type.optional_columns, CAPTURED)
}
_OPTIONS = ReadOptions(
    expected=frozenset(_COLUMN_OF_KEY),
    ids=frozenset(map(key, ("record", "task_id", "procedure", "step", "crew", "scenario"))),
)


class SheetText(NamedTuple):
    """One sheet's header, and the cells of its rows."""

    columns: list[str]
    rows: list[Cells]


def is_review(table: Table) -> bool:
    """Whether a table is the responses of a review, and not a plain log."""
    proposed = table.get("proposed")
    return bool(proposed and table.get("evidence") and set(proposed.texts) & set(PROPOSALS))


def sheets_of(review: Review) -> dict[str, SheetText]:
    """Lays a review out as sheets, by name. That of withdrawn rows is left out if it is empty."""
    rows: dict[str, list[Cells]] = {sheet: [] for sheet in ROW_TYPES}
    for row in review.rows():
        rows[row.sheet].append(row.cells())
    if not review.withdrawn:
        del rows[Withdrawn.sheet]
    sheets = {}
    for sheet, cells in rows.items():
        columns = [*ROW_TYPES[sheet].columns, *(column for row in cells for column in row)]
        visible = dict.fromkeys(column for column in columns if column != CAPTURED)
        sheets[sheet] = SheetText([*visible, CAPTURED], cells)
    return sheets


def tables_of(review: Review, file: str) -> dict[str, Table]:
    """Returns the three templates for a load, as it would read them from a workbook `file`."""
    tables = {}
    for sheet, (columns, rows) in sheets_of(review).items():
        texts = [[printable(row.get(column, "")) for column in columns] for row in rows]
        place = Place(file, sheet, header="", typed=True)  # typed: numbers have a decimal point
        table = grid.from_rows([columns, *texts], place, _OPTIONS)
        if table is not None and sheet != Withdrawn.sheet:
            tables[sheet] = table
    return tables


def read_review(path: Path) -> Review:
    """Reads a review's workbook, with any columns that a person has added.

    Raises:
        DataError: It is no review, cannot be read, or has a row that belongs to no single run.
    """
    tables = {key(table.sheet or ""): table for table in read_tables(path, _OPTIONS)}
    if Response.sheet not in tables or not is_review(tables[Response.sheet]):
        raise DataError(f"{path} is not a review, and was left as it is. Choose a new name.")
    rows: list[Row] = []
    for sheet, row_type in ROW_TYPES.items():
        if (table := tables.get(sheet)) is None:
            continue
        problems = list(table.problems)
        if not table.get("record"):
            problems.append(table.problem('there is no column "record". Put it back.'))
        if problems:
            raise DataError(f"{path} cannot be read, and was left as it is.", problems)
        for _, cells in table.records():
            respelt = {_COLUMN_OF_KEY.get(key(name), name): text for name, text in cells.items()}
            rows.append(row_type.from_cells(respelt))
    if problems := _rows_without_a_run(tables):
        raise DataError(f"{path} cannot be used, and was left as it is.", problems)
    return Review.from_rows(rows)


def _rows_without_a_run(tables: dict[str, Table]) -> list[Problem]:
    """Reports each row whose record the overview does not list exactly once."""
    sheets = (Overview.sheet, Response.sheet, Act.sheet)
    records = {sheet: tables[sheet].column("record") for sheet in sheets if sheet in tables}
    listings = Counter(records[Overview.sheet].cells() if Overview.sheet in records else ())
    return [
        column.place.problem(row, f"the overview must list record {quote(text)} once. Correct one.")
        for column in records.values()
        for row, text in zip(column.rows.tolist(), column.cells(), strict=True)
        if not text or listings[text] != 1
    ]
