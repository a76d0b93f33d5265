"""From rows of cells to a table: find the header, and drop only what holds nothing.

`options.expected` holds the column names that the caller looks for, as `key` gives them: without
case or punctuation. A `Place` names the file and the sheet. A `Column` has its distinct texts in
`values` (as a list, `texts`), and for each row the index of its text in `codes`.
"""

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
    """The number of a row's cells up to the last that holds something."""
    return next((len(row) - i for i, cell in enumerate(reversed(row)) if cell.strip()), 0)


def count_expected(rows: Iterable[Row], expected: frozenset[str]) -> list[int]:
    """How many of the expected names each row has. A text that recurs is looked at once."""
    row_texts = [set(row[:MAX_COLUMNS]) for row in rows]
    names = {text for text in set().union(*row_texts) if len(text) < 200 and key(text) in expected}
    return [len(set(map(key, names & texts))) for texts in row_texts]


def find_header(head: list[Row], options: ReadOptions) -> int | None:
    """The index of the header among a file's first rows; None if they are all blank.

    It is the first row with the most expected names, or else the first that is nearly full.
    """
    rows = head[options.skip_rows :]
    distinct_cells = [len([*filter(str.strip, set(row))]) for row in rows]
    if not any(distinct_cells):
        return None
    first_full = next(
        index for index, count in enumerate(distinct_cells) if count >= 0.6 * max(distinct_cells)
    )
    scores = count_expected(rows, options.expected)
    best = scores.index(max(scores))
    # A lone expected word in a data row is no header.
    if scores[best] == 0 or (scores[best] == 1 and best > first_full):
        return options.skip_rows + first_full
    # An earlier row with much the same names is the header of a first table, and is no title.
    earlier = (i for i in range(best) if scores[i] > 1 and _shares_most_names(rows[i], rows[best]))
    return options.skip_rows + next(earlier, best)


def _shares_most_names(row: Row, header: Row) -> bool:
    """Whether over half of a row's filled cells are names in the header."""
    names = [key(cell) for cell in row if cell.strip()]
    return 2 * len(set(names) & set(map(key, header))) > len(names)


class Header(NamedTuple):
    """The columns' names, and the index of the last row that gives them."""

    names: Row
    last_row: int
    has_two_rows: bool = False


def header_at(head: list[Row], index: int, options: ReadOptions) -> Header:
    """Returns the header at row `index` of a file's first rows, `head`.

    The row below or above is joined to it if the two look like one header, and give at least as
    many expected names.
    """
    for upper in (index, index - 1):
        if not options.skip_rows <= upper < len(head) - 1:
            continue
        if names := _join_header_rows(head[upper], head[upper + 1], options.expected):
            joined_score, single_score = count_expected([names, head[index]], options.expected)
            if joined_score >= single_score:
                return Header(names, upper + 1, has_two_rows=True)
    return Header(head[index], index)


def _join_header_rows(upper: Row, lower: Row, expected: frozenset[str]) -> Row | None:
    """The names that two rows give together; None unless they look like one header.

    In such a header, some expected name stands alone in the upper row. A group of columns has its
    title in the upper row and its members in the lower. A repeated member is named with its title.
    """
    pairs = [(a.strip(), b.strip()) for a, b in itertools.zip_longest(upper, lower, fillvalue="")]
    has_lone_name = any(key(above) in expected and below in ("", above) for above, below in pairs)
    members = [below for above, below in pairs if below and not above]
    group_starts = [
        i for i, (above, below) in enumerate(pairs) if above and below not in ("", above)
    ]
    # A title spans columns, so the cell to its right is blank.
    titles_span = all(i + 1 < len(pairs) and not pairs[i + 1][0] for i in group_starts)
    if not (has_lone_name and members and titles_span):
        return None
    if not group_starts and members[0][0].isdigit():  # the lower row is data
        return None
    uses = Counter(key(below) for _, below in pairs)
    names, title = [], ""
    for above, below in pairs:
        title = above or title
        if not below:
            names.append(above)
        else:
            names.append(below if uses[key(below)] == 1 else f"{title} {below}")
    return names


def from_rows(rows: Iterable[Row], place: Place, options: ReadOptions) -> Table | None:
    """The table in these rows of cells, below its header. None if every cell is blank.

    With `options.ragged`, all rows are data, under a spreadsheet's letters. With `options.header`,
    the file has no header, and those are the names. Otherwise the header is searched for.
    """
    rows = iter(rows)
    if options.ragged:
        all_rows = list(rows)
        size = max(map(width, all_rows), default=0)
        if not size:
            return None
        check_width(size, place)
        padded = ((row + [""] * size)[:size] for row in all_rows)
        names = [f"column {letters(position)}" for position in range(size)]
        return _table_from_body([names], padded, first_row=1, place=place, header_in_file=False)
    if options.header:
        body, first_row = itertools.islice(rows, options.skip_rows, None), options.skip_rows + 1
        return _table_from_body(
            [list(options.header)], body, first_row, place, header_in_file=False
        )
    head = list(itertools.islice(rows, options.skip_rows + HEAD_ROWS))
    index = find_header(head, options)
    if index is None:
        if any(map(width, rows)):
            message = f"no header in the first {len(head)} rows. Set skip_rows in a mapping."
            raise refuse(place.file, message, place.sheet)
        return None
    header = header_at(head, index, options)
    top = [*head[: header.last_row], header.names]  # all the rows above the data
    if header.has_two_rows:
        top[-2] = []  # the header's upper row, which would else be reported as a title left out
    data_rows = itertools.chain(head[len(top) :], rows)
    return _table_from_body(top, data_rows, first_row=len(top) + 1, place=place)


def _table_from_body(
    top: list[Row], rows: Iterable[Row], first_row: int, place: Place, header_in_file: bool = True
) -> Table:
    """The table of `rows`, which are numbered from `first_row`. `top` ends with their header.

    Each column is stored as its distinct texts and their codes, `_CHUNK` rows at a time.
    """
    header = top[-1]
    check_width(len(header), place)
    problems: list[Problem] = []
    body = _rectangular_rows(rows, header, first_row, place, problems)
    chunks: list[list[pa.Array]] = [[] for _ in header]
    while chunk := list(itertools.islice(body, _CHUNK)):
        for cells, pieces in zip(zip(*chunk, strict=True), chunks, strict=True):
            pieces.append(pa.array(cells, pa.string()).dictionary_encode())
    text_type = pa.dictionary(pa.int32(), pa.string())
    arrays = [pa.chunked_array(pieces, text_type) for pieces in chunks]
    row_numbers = None
    if not header_in_file:
        row_numbers = np.arange(first_row, first_row + len(arrays[0]), dtype=np.int32)
    table = from_columns(top, arrays, place, row_numbers)
    return replace(table, problems=table.problems + problems)


def check_width(columns: int, place: Place) -> None:
    """Refuses a table with more columns than the limit."""
    if columns > MAX_COLUMNS:
        message = f"{columns:,} columns, and the limit is {MAX_COLUMNS:,}. Remove unused ones."
        raise refuse(place.file, message, place.sheet)


def _rectangular_rows(
    rows: Iterable[Row], header: Row, first_row: int, place: Place, problems: list[Problem]
) -> Iterator[Row]:
    """Yields the rows at the header's length. They are numbered from `first_row`.

    A row that lacks a named column, or has a value beyond the header, is added to `problems`, and
    is blanked to keep the numbering.
    """
    size, named_width = len(header), width(header)
    overlong: list[tuple[int, int]] = []
    has_exact_rows = False

    def report_ragged(number: int, cells: int) -> None:
        """Reports that row `number` has so many `cells`, at the first missing or extra column."""
        column = header[cells].strip() if cells < size else f"column {letters(size)}"
        message = (
            f"the row has {plural(cells, 'cell')} and the header {named_width}. "
            "Add what is missing, or put quotes around text that holds the separator."
        )
        problems.append(Problem(place.file, place.sheet, number, column, message))

    for number, row in enumerate(rows, first_row):
        if len(row) == size:
            has_exact_rows = has_exact_rows or any(row)
            yield row
        elif (used := width(row)) and (len(row) < named_width or used > size):
            report_ragged(number, len(row))
            yield [""] * size
        else:
            if used and len(row) > size:
                overlong.append((number, len(row)))
            yield (row + [""] * size)[:size]
    if has_exact_rows:
        # An extra empty cell in only some rows can mean that their values have shifted.
        for number, cells in overlong:
            report_ragged(number, cells)


def from_columns(
    top: list[Row], arrays: list[pa.ChunkedArray], place: Place, rows: np.ndarray | None = None
) -> Table:
    """The table with these columns, without blank rows and repeated headers.

    Args:
        top: The rows above the data. The last is the header.
        arrays: The columns, dictionary-encoded. The list is emptied, to free their memory early.
        place: The file and the sheet.
        rows: The rows' numbers, if no header in the file stands just above them.
    """
    header = [plain(name) for name in top[-1]]
    check_width(len(header), place)
    header_row = len(top) if rows is None else 0
    if rows is None:
        rows = np.arange(header_row + 1, header_row + 1 + len(arrays[0]), dtype=np.int32)
    table = Table(place.file, place.sheet, header_row, rows, [])
    if title_rows := sum(bool(width(row)) for row in top[:-1]):
        table.add_notice(
            note(
                "rows_above_header",
                "the header is in row {header_row}; {rows:plural:row} above it left out.",
                header_row=header_row,
                rows=title_rows,
            )
        )
    is_blank_row = np.ones(len(rows), bool)
    for position, name in enumerate(header):
        array = arrays.pop(0).combine_chunks()
        column_place = replace(
            place, header=name or f"column {letters(position)}", position=position
        )
        column = Column(name, array.indices.to_numpy(), array.dictionary, rows, column_place)
        table.problems.extend(_swallowed_rows(column, width(top[-1])))
        column = column.recoded(_normalize_unicode(array.dictionary))
        _check_cell_sizes(column)
        is_blank_row &= column.blank
        table.columns.append(column)
    if is_blank_row.any():
        table = table.take(np.flatnonzero(~is_blank_row))
    table = _without_further_headers(table)
    return replace(table, columns=list(_named_columns(table)))


def _without_further_headers(table: Table) -> Table:
    """The table without the rows that repeat its header, as in exports that were joined.

    A row that repeats only the first names is a problem, since the other columns may be in
    another order.
    """
    named = [column for column in table.columns if column.name]
    begins_like_header = np.full(len(table), len(named) > 1)
    for column in named[:3]:
        if begins_like_header.any():
            begins_like_header &= _holds_its_name(column)
    if not begins_like_header.any():
        return table
    is_header = np.all([_holds_its_name(column) for column in table.columns], axis=0)
    for row in table.rows[begins_like_header & ~is_header]:
        message = "a second table begins here. Put all rows under one header, or in two files."
        table.problems.append(Problem(table.file, table.sheet, int(row), None, message))
    if is_header.any():
        table.add_notice(
            note(
                "header_repeated",
                "left out row {rows:list:5}, where the header is repeated.",
                rows=[str(row) for row in table.rows[is_header]],
            )
        )
    return table.take(np.flatnonzero(~is_header))


def _holds_its_name(column: Column) -> np.ndarray:
    """For each row, whether the cell is the column's name, perhaps after a byte order mark."""
    names = (column.name, f"\ufeff{column.name}")
    return np.isin(column.codes, [pc.index(column.values, name).as_py() for name in names])


def _normalize_unicode(values: pa.Array) -> pa.Array:
    """The texts in the form NFC. macOS writes an accent or a syllable as several characters."""
    if pc.all(pc.string_is_ascii(values)).as_py() is not False:
        return values
    # A cell that holds only invisible characters is blank.
    texts = (unicodedata.normalize("NFC", text) for text in values.to_pylist())
    return pa.array([text if len(text) > 8 or plain(text) else "" for text in texts])


def _swallowed_rows(column: Column, column_count: int) -> Iterator[Problem]:
    """Finds cells in which a stray quote has swallowed the following rows. No parser can object.

    The sign is that the cell's second line is a whole row of `column_count` cells; or that its
    first line would complete the row, and the second begin another. A line in which a space follows
    each delimiter is taken for prose.
    """
    delimiter, columns_before = column.place.delimiter, column.place.position
    if not delimiter or column_count < 2 or not column.may_hold("\r\n"):
        return
    has_line_break = pc.match_substring_regex(column.values, r"[\r\n]")
    for code in pc.indices_nonzero(has_line_break).to_pylist():
        first, second, *_ = re.split(r"[\r\n]+", column.values[code].as_py())
        is_prose = second.count(delimiter) == second.count(f"{delimiter} ")
        is_whole_row = second.count(delimiter) >= column_count - 1 and not is_prose
        completes_row = first.count(delimiter) >= column_count - 1 - columns_before
        begins_row = second.count(delimiter) >= columns_before and not (is_prose and columns_before)
        if is_whole_row or (completes_row and begins_row):
            message = "the cell holds what look like further rows. Close or remove its quote."
            yield column.place.problem(column.first_row(code), message)


def _check_cell_sizes(column: Column) -> None:
    """Refuses a column with a huge cell, or with a header that cannot be a name."""
    place = column.place
    if column.values.nbytes > MAX_CELL:
        too_long = pc.index(pc.greater(pc.utf8_length(column.values), MAX_CELL), True).as_py()
        if too_long >= 0:
            raise refuse(place.file, HUGE_CELL, place.sheet, column.first_row(too_long))
    if len(column.name) > 1_000 or "\0" in column.name:
        message = f"the header of column {letters(place.position)} is not a name. Retype it."
        raise refuse(place.file, message, place.sheet)


def _named_columns(table: Table) -> Iterator[Column]:
    """Yields the columns that have a header of their own, and reports the others.

    An unnamed column is dropped if it is blank, or comes first and has only row numbers.
    """
    column_by_key: dict[str, Column] = {}
    for column in table.columns:
        position = column.place.position
        if _INDEX_HEADER.fullmatch(column.name):
            if column.blank.all():
                continue
            is_first = not column_by_key
            if is_first and all(text.isdigit() for text in column.texts):
                table.add_notice(note("index_column", "left out an unnamed column of row numbers."))
                continue
            if not column.name:
                first = int(column.rows[~column.blank][0])
                message = f"it has no header, yet row {first} has a value. Name it or delete it."
                table.problems.append(table.problem(message, column.place.header))
                continue
        if (earlier := column_by_key.setdefault(key(column.name), column)) is column:
            yield column
        else:
            both = f"{letters(earlier.place.position)} and {letters(position)}"
            message = f"the header is repeated, in columns {both}. Give each its own name."
            table.problems.append(table.problem(message, column.name))
