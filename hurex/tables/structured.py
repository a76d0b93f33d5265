"""Inputs that name their own columns: Parquet, JSON Lines and data frames."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from hurex.errors import refuse
from hurex.names import quote
from hurex.tables import grid
from hurex.tables.table import Place, Table, cell_text


def _dictionary_array(codes: np.ndarray, values: Iterable[object]) -> pa.ChunkedArray:
    """A column of text from the output of `pandas.factorize`, in which code -1 is a blank."""
    texts = [cell_text(value) for value in values]
    if (codes < 0).any():
        texts.append("")
    indices = pa.array(np.where(codes < 0, len(texts) - 1, codes), pa.int32())
    return pa.chunked_array([pa.DictionaryArray.from_arrays(indices, pa.array(texts, pa.string()))])


def _table_from_series(
    file: str, columns: list[tuple[str, pd.Series]], rows: np.ndarray | None = None
) -> Table | None:
    """The table of these headers and columns, if there are any. By default, `rows` count from 1."""
    if not columns:
        return None
    arrays = []
    for header, column in columns:
        try:
            if column.dtype == np.float32:
                column = column.astype(str).astype(float)  # keeps 0.1 from becoming 0.100000001
            arrays.append(_dictionary_array(*pd.factorize(column)))
        except (TypeError, NotImplementedError, UnicodeError) as error:
            message = f"column {quote(header)} holds lists or objects. Give each cell one value."
            raise refuse(file, message) from error
    if rows is None:
        rows = np.arange(1, len(columns[0][1]) + 1, dtype=np.int32)
    return grid.from_columns(
        [[header for header, _ in columns]],
        arrays,
        Place(file, sheet=None, header="", typed=True),
        rows,
    )


def read_frame(frame: pd.DataFrame, name: str) -> Table | None:
    """A data frame as a table, with its named index levels as columns. `name` is for messages."""
    levels = [level for level in frame.index.names if level is not None]
    index = [(str(n), frame.index.get_level_values(n)) for n in levels if n not in frame.columns]
    return _table_from_series(
        name, index + [(str(header), column) for header, column in frame.items()]
    )


def read_parquet(path: Path) -> Table | None:
    """Reads a Parquet file. None if it has no columns."""
    from pyarrow import parquet

    try:
        with path.open("rb") as file:
            source = parquet.ParquetFile(file)
            names = source.schema_arrow.names
            grid.check_width(len(names), Place(path.name, sheet=None, header=""))
            data = source.read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise refuse(path.name, "it is a damaged Parquet file. Export it again.") from error
    columns = [c.to_pandas(integer_object_nulls=True) for c in data.columns]
    return _table_from_series(path.name, list(zip(names, columns, strict=True)))


def _dict_of_unique_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Builds a JSON object. The decoder itself would silently keep the last of a repeated key."""
    if len(entry := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return entry


def read_json_lines(path: Path, encoding: str) -> Table | None:
    """Reads a file with one JSON object on each line. None if there are none."""
    # Numbers stay as typed, so that steps 1.10 and 1.1 remain two.
    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, object_pairs_hook=_dict_of_unique_keys
    )
    entries, rows = [], []
    with path.open(encoding=encoding) as file:
        for number, line in enumerate(file, 1):
            if not line.strip():
                continue
            try:
                entry = decoder.decode(line)
                if not isinstance(entry, dict):
                    raise ValueError("it is not an object")
            except (ValueError, RecursionError) as error:
                reason = getattr(error, "msg", error)
                message = f"not JSON Lines ({reason}). Put one {{...}} object on each line."
                raise refuse(path.name, message, row=number) from error
            entries.append(entry)
            rows.append(number)
    return from_entries(path.name, entries, rows)


def from_entries(
    file: str, entries: Sequence[Mapping[str, object]], rows: Sequence[int]
) -> Table | None:
    """The table with a row for each entry and a column for each key. `rows` are their numbers."""
    names = list(dict.fromkeys(name for entry in entries for name in entry))
    grid.check_width(len(names), Place(file, sheet=None, header=""))
    columns = [(n, pd.Series([entry.get(n) for entry in entries], dtype=object)) for n in names]
    return _table_from_series(file, columns, np.array(rows, np.int32))
