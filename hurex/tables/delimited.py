"""CSV and its relatives. Python's parser is the reference; Arrow's reads large, regular files."""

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
_DELIMITERS = ",;\t|"
_MARKUP = re.compile(
    r"\s*(<\?xml|<!doctype|MIME-Version:|(?=<).*?<(html|table|head|body)\b)",
    re.IGNORECASE | re.DOTALL,
)
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t|]*\s*', re.IGNORECASE)


def read(path: Path, encoding: str, options: ReadOptions, progress: Progress) -> Table | None:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL + 1))
    with path.open(encoding=encoding, newline="") as file:
        lines = [file.readline(20 * MAX_CELL) for _ in range(options.skip_rows + grid.HEAD_ROWS)]
    if _MARKUP.match("".join(lines)[:100_000]):
        raise refuse(path.name, "it is a web page or XML. Open it in Excel and save it as xlsx.")
    declared = _SEP_LINE.fullmatch(lines[0])
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(lines, options))
    if not (options.delimiter or declared or options.header or options.ragged):
        known = max(grid.hits_in((line.split(delimiter) for line in lines), options.expected))
        if split := aligned.splitter(lines, options, known):
            with path.open(encoding=encoding) as file:
                return grid.from_rows(map(split, file), Place(path.name, None, ""), options)
    place = Place(path.name, None, "", delimiter=delimiter)

    def rows() -> Iterator[grid.Row]:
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
        at = grid.find_header(head, options)
        # A header of two rows is left to the other parser.
        if at is not None and grid.header_at(head, at, options).names is head[at]:
            table = _read_large(path, encoding, head[: at + 1], place, progress)
    if table is None:
        table = grid.from_rows(rows(), place, options)
    return table


def _delimiter(lines: list[str], options: ReadOptions) -> str:
    def score(delimiter: str) -> tuple[int, int, int]:
        if not any(delimiter in line for line in lines):
            return (0, 0, 0)
        try:
            rows = [row for row in csv.reader(lines, delimiter=delimiter) if row]
        except csv.Error:
            return (0, 0, 0)
        if options.header:
            return 0, sum(len(row) == len(options.header) for row in rows), 0
        at = grid.find_header(rows, ReadOptions(options.expected))
        if at is None or (size := len(rows[at])) < 2:
            return (0, 0, 0)
        return grid.hits(rows[at], options.expected), sum(len(r) == size for r in rows), size

    return max(_DELIMITERS, key=score)


def _read_large(
    path: Path, encoding: str, top: list[grid.Row], place: Place, progress: Progress
) -> Table | None:
    """None for an irregular file, whose faults the other parser can place."""
    grid.check_width(len(top[-1]), place)
    names = [str(position) for position in range(len(top[-1]))]
    breaks = sum(len(re.findall(r"\r\n?|\n", cell)) for row in top for cell in row)
    chunks: list[list[pa.Array]] = [[] for _ in names]
    kind = pa.dictionary(pa.int32(), pa.string())
    try:
        with pa.OSFile(os.fsencode(path)) as file:
            for batch in arrow_csv.open_csv(
                file,
                arrow_csv.ReadOptions(
                    skip_rows=len(top) + breaks,
                    column_names=names,
                    block_size=1 << 22,
                    encoding=encoding.removesuffix("-sig"),
                ),
                arrow_csv.ParseOptions(
                    delimiter=place.delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, kind)),
            ):
                for pieces, column in zip(chunks, batch.columns, strict=True):
                    pieces.append(column)
                done = len(chunks[0]) * (1 << 22) / path.stat().st_size
                progress(f"Reading {path.name}", min(done, 1))
    except pa.ArrowInvalid:
        return None
    arrays = [pa.chunked_array(chunks.pop(0), kind) for _ in names]
    return grid.from_columns(top, arrays, place)
