"""From rows of cells to a table: find the header, and drop only what holds nothing."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hurex.errors import Problem, refuse
from hurex.names import key, plain, plural
from hurex.notices import note
from hurex.tables.table import MAX_CELL, MAX_COLUMNS, Column, Place, ReadOptions, Table, letters

HEAD_ROWS = 50
_CHUNK = 50_000
_INDEX_HEADER = re.compile(r"|Unnamed: \d+|\.\.\.1|__index_level_\d__")
HUGE_CELL = f"a cell has over {MAX_CELL:,} characters. Look for an unclosed quote, or shorten it."

Row = list[str]


def width(row: Row) -> int:
    """Up to the last cell that holds something."""
    return next((len(row) - i for i, cell in enumerate(reversed(row)) if cell.strip()), 0)


def hits(row: Row, expected: frozenset[str]) -> int:
    return hits_in([row], expected)[0]


def hits_in(rows: Iterable[Row], expected: frozenset[str]) -> list[int]:
    """How many of the expected names each row has. A text that recurs is looked at once."""
    cells = [set(row[:MAX_COLUMNS]) for row in rows]
    names = {cell for cell in set().union(*cells) if len(cell) < 200 and key(cell) in expected}
    return [len(set(map(key, names & own))) for own in cells]


def find_header(head: list[Row], options: ReadOptions) -> int | None:
    """The first row with the most expected names, or else the first that is nearly full."""
    rows = head[options.skip_rows :]
    filled = [len([*filter(str.strip, set(row))]) for row in rows]
    if not any(filled):
        return None
    full = [n >= 0.6 * max(filled) for n in filled]
    scores = hits_in(rows, options.expected)
    # A lone expected word in a data row is no header.
    known = max(scores) > 1 or (max(scores) == 1 and scores.index(1) <= full.index(True))
    if not known:
        return options.skip_rows + full.index(True)
    best = scores.index(max(scores))
    # A second block may have more columns than the first, which is no title for all that.
    first = next((i for i in range(best) if scores[i] > 1 and _repeats(rows[i], rows[best])), best)
    return options.skip_rows + first


def _repeats(row: Row, header: Row) -> bool:
    names = [key(cell) for cell in row if cell.strip()]
    return 2 * len(set(names) & set(map(key, header))) > len(names)


class Header(NamedTuple):
    names: Row
    last_row: int


def header_at(head: list[Row], at: int, options: ReadOptions) -> Header:
    """The columns' names, and the last row that gives them.

    In a header of two rows, a name that stands alone is in one of them, and a group has its title
    in the upper and its members in the lower.
    """
    for upper in (at, at - 1):
        if options.skip_rows <= upper < len(head) - 1:
            names = _joined(head[upper], head[upper + 1], options.expected)
            if names and hits(names, options.expected) >= hits(head[at], options.expected):
                return Header(names, upper + 1)
    return Header(head[at], at)


def _joined(upper: Row, lower: Row, expected: frozenset[str]) -> Row | None:
    pairs = [(a.strip(), b.strip()) for a, b in itertools.zip_longest(upper, lower, fillvalue="")]
    alone = [a for a, b in pairs if key(a) in expected and b in ("", a)]
    members = [b for a, b in pairs if b and not a]
    grouped = [place for place, (a, b) in enumerate(pairs) if a and b not in ("", a)]
    # A title spans columns, so one of its members stands under a blank.
    spanning = all(place + 1 < len(pairs) and not pairs[place + 1][0] for place in grouped)
    if not (alone and members and spanning) or any(
        b[0].isdigit() for b in members[:1] if not grouped
    ):
        return None
    titles = [""]
    for name, _ in pairs:
        titles.append(name or titles[-1])
    counted = Counter(key(b) for _, b in pairs)
    return [
        a if not b else b if counted[key(b)] == 1 else f"{title} {b}"
        for (a, b), title in zip(pairs, titles[1:], strict=True)
    ]


def from_rows(rows: Iterable[Row], place: Place, options: ReadOptions) -> Table | None:
    """None if every cell is blank."""
    rows = iter(rows)
    if options.ragged:
        every = list(rows)
        size = max(map(width, every), default=0)
        check_width(size, place)
        padded = ((row + [""] * size)[:size] for row in every)
        names = [f"column {letters(position)}" for position in range(size)]
        return _under([names], padded, 1, place, given=True) if size else None
    if options.header:
        body = itertools.islice(rows, options.skip_rows, None)
        return _under([list(options.header)], body, options.skip_rows + 1, place, given=True)
    head = list(itertools.islice(rows, options.skip_rows + HEAD_ROWS))
    at = find_header(head, options)
    if at is None:
        if any(map(width, rows)):
            message = f"no header in the first {len(head)} rows. Set skip_rows in a mapping."
            raise refuse(place.file, message, place.sheet)
        return None
    (header, last), first = header_at(head, at, options), at
    # The upper row of a header is no title to be mentioned.
    top, at = [*head[:last], header], last
    if header is not head[first]:
        top[last - 1] = []
    return _under(top, itertools.chain(head[at + 1 :], rows), at + 2, place)


def _under(
    top: list[Row], rows: Iterable[Row], first: int, place: Place, given: bool = False
) -> Table:
    """`top` ends with the header, which may be `given` by a mapping. `rows` count from `first`."""
    header = top[-1]
    check_width(len(header), place)
    problems: list[Problem] = []
    body = _even(rows, header, first, place, problems)
    chunks: list[list[pa.Array]] = [[] for _ in header]
    while chunk := list(itertools.islice(body, _CHUNK)):
        for cells, pieces in zip(zip(*chunk, strict=True), chunks, strict=True):
            pieces.append(pa.array(cells, pa.string()).dictionary_encode())
    kind = pa.dictionary(pa.int32(), pa.string())
    arrays = [pa.chunked_array(pieces, kind) for pieces in chunks]
    numbers = np.arange(first, first + len(arrays[0]), dtype=np.int32) if given else None
    table = from_columns(top, arrays, place, numbers)
    return replace(table, problems=table.problems + problems)


def check_width(columns: int, place: Place) -> None:
    if columns > MAX_COLUMNS:
        message = f"{columns:,} columns, and the limit is {MAX_COLUMNS:,}. Remove unused ones."
        raise refuse(place.file, message, place.sheet)


def _even(
    rows: Iterable[Row], header: Row, first: int, place: Place, problems: list[Problem]
) -> Iterator[Row]:
    """Rows of the header's length. A ragged one is reported, and blanked to keep the numbering."""
    size, named = len(header), width(header)
    padded: list[tuple[int, int]] = []
    exact = False

    def ragged(number: int, cells: int) -> None:
        column = header[cells].strip() if cells < size else f"column {letters(size)}"
        message = (
            f"the row has {plural(cells, 'cell')} and the header {named}. "
            "Add what is missing, or put quotes around text that holds the separator."
        )
        problems.append(Problem(place.file, place.sheet, number, column, message))

    for number, row in enumerate(rows, first):
        if len(row) == size:
            exact = exact or any(row)
            yield row
        elif (used := width(row)) and (len(row) < named or used > size):
            ragged(number, len(row))
            yield [""] * size
        else:
            if used and len(row) > size:
                padded.append((number, len(row)))
            yield (row + [""] * size)[:size]
    if exact:
        # An extra empty cell in only some rows can mean that their values have shifted.
        for number, cells in padded:
            ragged(number, cells)


def from_columns(
    top: list[Row], arrays: list[pa.ChunkedArray], place: Place, rows: np.ndarray | None = None
) -> Table:
    """`top` ends with the header; `arrays` are dictionary-encoded and are used up."""
    header = [plain(name) for name in top[-1]]
    check_width(len(header), place)
    at = len(top) if rows is None else 0
    if rows is None:
        rows = np.arange(at + 1, at + 1 + len(arrays[0]), dtype=np.int32)
    table = Table(place.file, place.sheet, at, rows, [])
    if titles := sum(bool(width(row)) for row in top[:-1]):
        table.add_notice(
            note(
                "rows_above_header",
                "the header is in row {header_row}; {rows:plural:row} above it left out.",
                header_row=at,
                rows=titles,
            )
        )
    empty = np.ones(len(rows), bool)
    for position, name in enumerate(header):
        array = arrays.pop(0).combine_chunks()
        where = replace(place, header=name or f"column {letters(position)}", position=position)
        column = Column(name, array.indices.to_numpy(), array.dictionary, rows, where)
        table.problems.extend(_swallowed_rows(column, width(top[-1])))
        column = column.recoded(_composed(array.dictionary))
        _check_cells(column)
        empty &= column.blank
        table.columns.append(column)
    if empty.any():
        table = table.take(np.flatnonzero(~empty))
    table = _without_further_headers(table)
    return replace(table, columns=list(_named(table)))


def _without_further_headers(table: Table) -> Table:
    """Exports that were joined repeat their header. Any other second header is a fault, since its
    columns may be in another order."""
    named = [column for column in table.columns if column.name]
    again = np.full(len(table), len(named) > 1)
    for column in named[:3]:
        if again.any():
            again &= _holds_its_name(column)
    if not again.any():
        return table
    same = np.all([_holds_its_name(column) for column in table.columns], axis=0)
    for row in table.rows[again & ~same]:
        message = "a second table begins here. Put all rows under one header, or in two files."
        table.problems.append(Problem(table.file, table.sheet, int(row), None, message))
    if same.any():
        table.add_notice(
            note(
                "header_repeated",
                "left out row {rows:list:5}, where the header is repeated.",
                rows=[str(row) for row in table.rows[same]],
            )
        )
    return table.take(np.flatnonzero(~same))


def _holds_its_name(column: Column) -> np.ndarray:
    """A joined file's first cell may have kept its byte order mark."""
    names = (column.name, f"\ufeff{column.name}")
    return np.isin(column.codes, [pc.index(column.values, name).as_py() for name in names])


def _composed(values: pa.Array) -> pa.Array:
    """macOS writes an accent or a Hangul syllable as several characters."""
    if pc.all(pc.string_is_ascii(values)).as_py() is not False:
        return values
    # A cell that holds only invisible characters is blank.
    texts = (unicodedata.normalize("NFC", text) for text in values.to_pylist())
    return pa.array([text if len(text) > 8 or plain(text) else "" for text in texts])


def _swallowed_rows(column: Column, size: int) -> Iterator[Problem]:
    """A stray quote makes the lines after it part of one cell, and no parser can object.

    The sign is that the cell's first line would complete its row, and the next begin another.
    """
    delimiter, before = column.place.delimiter, column.place.position
    if not delimiter or size < 2 or not column.may_hold("\r\n"):
        return
    for code in pc.indices_nonzero(pc.match_substring_regex(column.values, r"[\r\n]")).to_pylist():
        first, *rest = re.split(r"[\r\n]+", column.values[code].as_py())
        prose = rest[0].count(delimiter) == rest[0].count(f"{delimiter} ")
        whole_row = rest[0].count(delimiter) >= size - 1 and not prose
        begins_row = rest[0].count(delimiter) >= before and not (prose and before)
        if whole_row or (first.count(delimiter) >= size - 1 - before and begins_row):
            message = "the cell holds what look like further rows. Close or remove its quote."
            yield column.place.problem(column.first_row(code), message)


def _check_cells(column: Column) -> None:
    place = column.place
    if column.values.nbytes > MAX_CELL:
        too_long = pc.index(pc.greater(pc.utf8_length(column.values), MAX_CELL), True).as_py()
        if too_long >= 0:
            raise refuse(place.file, HUGE_CELL, place.sheet, column.first_row(too_long))
    if len(column.name) > 1_000 or "\0" in column.name:
        message = f"the header of column {letters(place.position)} is not a name. Retype it."
        raise refuse(place.file, message, place.sheet)


def _named(table: Table) -> Iterator[Column]:
    seen: dict[str, Column] = {}
    for column in table.columns:
        position = column.place.position
        if _INDEX_HEADER.fullmatch(column.name):
            if column.blank.all():
                continue
            if not seen and all(text.isdigit() for text in column.texts):
                table.add_notice(note("index_column", "left out an unnamed column of row numbers."))
                continue
            if not column.name:
                first = int(column.rows[~column.blank][0])
                message = f"it has no header, yet row {first} has a value. Name it or delete it."
                table.problems.append(table.problem(message, column.place.header))
                continue
        if (earlier := seen.setdefault(key(column.name), column)) is column:
            yield column
        else:
            both = f"{letters(earlier.place.position)} and {letters(position)}"
            message = f"the header is repeated, in columns {both}. Give each its own name."
            table.problems.append(table.problem(message, column.name))
