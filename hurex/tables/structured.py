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


def _encoded(codes: np.ndarray, values: Iterable[object]) -> pa.ChunkedArray:
    """Code -1 is a blank."""
    texts = [cell_text(value) for value in values]
    if (codes < 0).any():
        texts.append("")
    indices = pa.array(np.where(codes < 0, len(texts) - 1, codes), pa.int32())
    return pa.chunked_array([pa.DictionaryArray.from_arrays(indices, pa.array(texts, pa.string()))])


def _table(
    name: str, columns: list[tuple[str, pd.Series]], rows: np.ndarray | None = None
) -> Table | None:
    if not columns:
        return None
    arrays = []
    for header, column in columns:
        try:
            if column.dtype == np.float32:
                column = column.astype(str).astype(float)  # keeps 0.1 from becoming 0.100000001
            arrays.append(_encoded(*pd.factorize(column)))
        except (TypeError, NotImplementedError, UnicodeError) as error:
            message = f"column {quote(header)} holds lists or objects. Give each cell one value."
            raise refuse(name, message) from error
    if rows is None:
        rows = np.arange(1, len(columns[0][1]) + 1, dtype=np.int32)
    return grid.from_columns(
        [[h for h, _ in columns]], arrays, Place(name, None, "", typed=True), rows
    )


def read_frame(frame: pd.DataFrame, name: str) -> Table | None:
    levels = [level for level in frame.index.names if level is not None]
    index = [(str(n), frame.index.get_level_values(n)) for n in levels if n not in frame.columns]
    return _table(name, index + [(str(header), column) for header, column in frame.items()])


def read_parquet(path: Path) -> Table | None:
    from pyarrow import parquet

    try:
        with path.open("rb") as file:
            source = parquet.ParquetFile(file)
            names = source.schema_arrow.names
            grid.check_width(len(names), Place(path.name, None, ""))
            data = source.read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise refuse(path.name, "it is a damaged Parquet file. Export it again.") from error
    columns = [c.to_pandas(integer_object_nulls=True) for c in data.columns]
    return _table(path.name, list(zip(names, columns, strict=True)))


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(entry := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return entry


def read_json_lines(path: Path, encoding: str) -> Table | None:
    # Numbers stay as typed, so that steps 1.10 and 1.1 remain two.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, object_pairs_hook=_without_repeats)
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
    names = list(dict.fromkeys(name for entry in entries for name in entry))
    grid.check_width(len(names), Place(file, None, ""))
    columns = [(n, pd.Series([entry.get(n) for entry in entries], dtype=object)) for n in names]
    return _table(file, columns, np.array(rows, np.int32))
