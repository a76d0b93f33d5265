"""CSV and its relatives. Python's parser is the reference; Arrow's reads large, regular files.

`options.expected` has the column names that the caller looks for. With `options.header` (names
given by the user) or `options.ragged` (rows taken as they are), the file has no header row.
"""

from __future__ import annotations

import csv
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
from pyarrow import csv as arrow_csv

from hurex.errors import refuse
from hurex.result import Progress
from hurex.tables import aligned, grid
from hurex.tables.table import MAX_CELL, Place, ReadOptions, Table

LARGE_FILE = 2_000_000
_BLOCK = 1 << 22
_DELIMITERS = ",;\t|"
_MARKUP = re.compile(
    r"\s*(<\?xml|<!doctype|MIME-Version:|(?=<).*?<(html|table|head|body)\b)",
    re.IGNORECASE | re.DOTALL,
)
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t|]*\s*', re.IGNORECASE)


def read(path: Path, encoding: str, options: ReadOptions, progress: Progress) -> Table | None:
    """Reads a text file whose columns are set apart by a delimiter or by spaces. None if blank."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL + 1))
    with path.open(encoding=encoding, newline="") as file:
        lines = [file.readline(20 * MAX_CELL) for _ in range(options.skip_rows + grid.HEAD_ROWS)]
    if _MARKUP.match("".join(lines)[:100_000]):
        raise refuse(path.name, "it is a web page or XML. Open it in Excel and save it as xlsx.")
    # A first line such as "sep=;" is Excel's way to state the delimiter.
    declared = _SEP_LINE.fullmatch(lines[0])
    delimiter = options.delimiter or (declared[1] if declared else _guess_delimiter(lines, options))
    if not (options.delimiter or declared or options.header or options.ragged):
        # Columns are taken as set apart by spaces if that finds more of the expected names.
        cells = (line.split(delimiter) for line in lines)
        names_found = max(grid.count_expected(cells, options.expected))
        if split := aligned.find_splitter(lines, options, names_found):
            with path.open(encoding=encoding) as file:
                return grid.from_rows(
                    map(split, file), Place(path.name, sheet=None, header=""), options
                )
    place = Place(path.name, sheet=None, header="", delimiter=delimiter)

    def rows() -> Iterator[grid.Row]:
        """The rows by Python's parser. A "sep=" line is left empty, to keep the row numbers."""
        with path.open(encoding=encoding, newline="") as file:
            number = 0
            try:
                for number, row in enumerate(csv.reader(file, delimiter=delimiter), 1):
                    if number % 50_000 == 0:
                        progress(f"Reading {path.name}", None)
                    yield [] if declared and number == 1 else row
            except csv.Error as error:
                raise refuse(path.name, grid.HUGE_CELL, row=number + 1) from error

    table = None
    has_header = not (options.header or options.ragged)
    if path.stat().st_size >= LARGE_FILE and delimiter.isascii() and has_header:
        head = list(itertools.islice(rows(), options.skip_rows + grid.HEAD_ROWS))
        header_index = grid.find_header(head, options)
        # A header of two rows is left to the other parser.
        if (
            header_index is not None
            and not grid.header_at(head, header_index, options).has_two_rows
        ):
            table = _read_large(path, encoding, head[: header_index + 1], place, progress)
    if table is None:
        table = grid.from_rows(rows(), place, options)
    return table


def _guess_delimiter(lines: list[str], options: ReadOptions) -> str:
    """The delimiter that best splits a file's first lines."""

    def score(delimiter: str) -> tuple[int, int, int]:
        """The expected names in the header, the rows as long as the header, and that length."""
        if not any(delimiter in line for line in lines):
            return (0, 0, 0)
        try:
            rows = [row for row in csv.reader(lines, delimiter=delimiter) if row]
        except csv.Error:
            return (0, 0, 0)
        if options.header:
            return 0, sum(len(row) == len(options.header) for row in rows), 0
        header_index = grid.find_header(rows, ReadOptions(expected=options.expected))
        header = [] if header_index is None else rows[header_index]
        if len(header) < 2:
            return (0, 0, 0)
        (names_found,) = grid.count_expected([header], options.expected)
        return names_found, sum(len(row) == len(header) for row in rows), len(header)

    return max(_DELIMITERS, key=score)


def _read_large(
    path: Path, encoding: str, top: list[grid.Row], place: Place, progress: Progress
) -> Table | None:
    """Reads the rows below `top`, which ends with the header, with Arrow's parser.

    Returns None for an irregular file, since only Python's parser can say where its faults are.
    """
    grid.check_width(len(top[-1]), place)
    names = [str(position) for position in range(len(top[-1]))]
    breaks_in_cells = sum(len(re.findall(r"\r\n?|\n", cell)) for row in top for cell in row)
    chunks: list[list[pa.Array]] = [[] for _ in names]
    text_type = pa.dictionary(pa.int32(), pa.string())
    try:
        with pa.OSFile(os.fsencode(path)) as file:
            for batch in arrow_csv.open_csv(
                file,
                arrow_csv.ReadOptions(
                    skip_rows=len(top) + breaks_in_cells,
                    column_names=names,
                    block_size=_BLOCK,
                    encoding=encoding.removesuffix("-sig"),
                ),
                arrow_csv.ParseOptions(
                    delimiter=place.delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, text_type)),
            ):
                for pieces, column in zip(chunks, batch.columns, strict=True):
                    pieces.append(column)
                fraction_done = len(chunks[0]) * _BLOCK / path.stat().st_size
                progress(f"Reading {path.name}", min(fraction_done, 1))
    except pa.ArrowInvalid:
        return None
    arrays = [pa.chunked_array(chunks.pop(0), text_type) for _ in names]
    return grid.from_columns(top, arrays, place)
