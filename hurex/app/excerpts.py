"""The rows of a user's files that problems point at."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hurex.errors import DataError, HurexError, Problem
from hurex.names import key
from hurex.tables.reader import read_tables
from hurex.tables.table import ReadOptions, Table

_MOST_ROWS, _MOST_COLUMNS = 25, 8


class Excerpt(NamedTuple):
    """The faulty rows of one table, in the columns that matter most."""

    label: str
    headers: list[str]
    rows: list[Line]
    more: int
    """Rows with problems that are not shown."""


class Line(NamedTuple):
    """One faulty row, by its number in the file."""

    number: int
    cells: list[tuple[str, bool]]
    """Each text, and whether it is at fault."""
    messages: list[str]


def tables_in(paths: Iterable[Path], options: ReadOptions) -> list[Table]:
    """The readable tables of these files. A load's problems say why any others are not."""
    tables = []
    for path in paths:
        with suppress(HurexError):
            tables += [table for table in read_tables(path, options) if table.readable]
    return tables


def excerpts(problems: list[Problem], tables: list[Table]) -> tuple[list[Excerpt], list[str]]:
    """An excerpt of each table with faulty rows, and in words the problems that have no row."""
    unshown_by_table: dict[tuple[str, str | None], list[Problem]] = {}
    for problem in problems:
        unshown_by_table.setdefault((problem.file, problem.sheet), []).append(problem)
    shown = []
    for table in tables:
        index_of = {number: index for index, number in enumerate(table.rows.tolist())}
        of_table = unshown_by_table.get((table.file, table.sheet), [])
        unshown_by_table[table.file, table.sheet] = [p for p in of_table if p.row not in index_of]
        if in_rows := [p for p in of_table if p.row in index_of]:
            shown.append(_excerpt(table, index_of, in_rows))
    others = list(
        dict.fromkeys(p.describe() for unshown in unshown_by_table.values() for p in unshown)
    )
    if len(others) > _MOST_ROWS:
        others[_MOST_ROWS:] = [f"… and {len(others) - _MOST_ROWS:,} more."]
    return shown, others


def _excerpt(table: Table, index_of: dict[int, int], problems: list[Problem]) -> Excerpt:
    """Lays out the rows of a table that have these problems, with the faulty cells flagged.

    `index_of` has each row's index in the table, by its number in the file. If rows or columns must
    be cut, the faulty columns and the first row of each kind of problem are preferred.
    """
    by_row: dict[int, list[Problem]] = {}
    first_row_of_kind: dict[tuple[str | None, str], int] = {}
    for problem in problems:
        by_row.setdefault(problem.row or 0, []).append(problem)
        first_row_of_kind.setdefault((problem.column, problem.message), problem.row or 0)
    # One typo repeated down a column must not push the other faults off the page.
    numbers = sorted(list(dict.fromkeys([*first_row_of_kind.values(), *by_row]))[:_MOST_ROWS])
    faulty_columns = {key(problem.column or "") for problem in problems}
    faulty_first = sorted(table.columns, key=lambda column: key(column.name) not in faulty_columns)
    columns = [column for column in table.columns if column in faulty_first[:_MOST_COLUMNS]]
    lines = []
    for number in numbers:
        faulty = {key(problem.column or "") for problem in by_row[number]}
        cells = [(column.text(index_of[number]), key(column.name) in faulty) for column in columns]
        messages = [f"{p.column}: " + p.message if p.column else p.message for p in by_row[number]]
        lines.append(Line(number, cells, messages))
    return Excerpt(table.label, [c.place.header for c in columns], lines, len(by_row) - len(lines))


def of_error(error: HurexError | None, tables: Callable[[], list[Table]]) -> dict[str, object]:
    """Returns an error's problems as the templates' macro `problems` takes them.

    `tables` is a function that reads the user's files; it is called only if there are problems.
    """
    if not (isinstance(error, DataError) and error.problems):
        return {"excerpts": [], "others": []}
    shown, others = excerpts(error.problems, tables())
    return {"excerpts": shown, "others": others}
