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
    label: str
    headers: list[str]
    rows: list[Line]
    more: int
    """Rows with problems that are not shown."""


class Line(NamedTuple):
    number: int
    cells: list[tuple[str, bool]]
    """Each text, and whether it is at fault."""
    messages: list[str]


def tables_in(paths: Iterable[Path], options: ReadOptions) -> list[Table]:
    """Those that can be read. Why the others cannot is among the problems."""
    found = []
    for path in paths:
        with suppress(HurexError):
            found += [table for table in read_tables(path, options) if table.readable]
    return found


def excerpts(problems: list[Problem], tables: list[Table]) -> tuple[list[Excerpt], list[str]]:
    """Also returns the problems that belong to no row, in words."""
    by_table: dict[tuple[str, str | None], list[Problem]] = {}
    for problem in problems:
        by_table.setdefault((problem.file, problem.sheet), []).append(problem)
    found = []
    for table in tables:
        places = {row: place for place, row in enumerate(table.rows.tolist())}
        own = by_table.get((table.file, table.sheet), [])
        by_table[table.file, table.sheet] = [each for each in own if each.row not in places]
        if in_rows := [each for each in own if each.row in places]:
            found.append(_excerpt(table, places, in_rows))
    others = list(dict.fromkeys(each.describe() for own in by_table.values() for each in own))
    if len(others) > _MOST_ROWS:
        others[_MOST_ROWS:] = [f"… and {len(others) - _MOST_ROWS:,} more."]
    return found, others


def _excerpt(table: Table, places: dict[int, int], problems: list[Problem]) -> Excerpt:
    by_row: dict[int, list[Problem]] = {}
    firsts: dict[tuple[str | None, str], int] = {}
    for problem in problems:
        by_row.setdefault(problem.row or 0, []).append(problem)
        firsts.setdefault((problem.column, problem.message), problem.row or 0)
    # One typo repeated down a column must not push the other faults off the page.
    numbers = sorted(list(dict.fromkeys([*firsts.values(), *by_row]))[:_MOST_ROWS])
    at_fault = {key(problem.column or "") for problem in problems}
    wanted = sorted(table.columns, key=lambda column: key(column.name) not in at_fault)
    columns = [column for column in table.columns if column in wanted[:_MOST_COLUMNS]]
    lines = []
    for number in numbers:
        own = {key(problem.column or "") for problem in by_row[number]}
        cells = [(column.text(places[number]), key(column.name) in own) for column in columns]
        said = [": ".join(filter(None, (each.column, each.message))) for each in by_row[number]]
        lines.append(Line(number, cells, said))
    return Excerpt(table.label, [c.place.header for c in columns], lines, len(by_row) - len(lines))


def of_error(error: HurexError | None, tables: Callable[[], list[Table]]) -> dict[str, object]:
    """What the template `problems` needs."""
    if not (isinstance(error, DataError) and error.problems):
        return {"excerpts": [], "others": []}
    found, others = excerpts(error.problems, tables())
    return {"excerpts": found, "others": others}
