"""All of a run's arrays in one block of memory, which is what nutpie hands to the compiled graph.

The block starts with a table of two int64 columns. Its first row has the number of draws so far,
and the block's size in bytes, which bounds every length. Each further row has a start and a stop:

    for each sampled (free) vector, within the point that nutpie proposes;
    for each data vector, within the block;
    for each of the graph's `KEPT` vectors, of the indices of its entries to save, within the block.

Positions within the block count items of the vector's own type.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hurex.stats.bayes.graph.layout import Arrays, Layout
from hurex.stats.bayes.graph.variables import KEPT, Variable, variables_of

_PLACES = ("indptr", "indices", "parent", "pairs", "places")
"""The endings of the names of vectors that hold indices."""


class Contents(NamedTuple):
    """The order of the table's rows, which is the same for every design."""

    free: tuple[str, ...]
    data: tuple[tuple[str, str], ...]
    """Names and types."""
    kept: tuple[str, ...]


class Packed(NamedTuple):
    """One run's data as a block of memory, with what is needed to read its draws."""

    contents: Contents
    block: np.ndarray
    size: int
    """The length of the point that is sampled."""
    variables: list[Variable]
    """The model's variables, in the order in which a draw holds them."""
    coords: Mapping[str, Sequence[object]]

    def drawn(self) -> int:
        """About how many draws the chains have made, warm-up included."""
        return int(self.block[0])


def _vectors(arrays: Arrays) -> dict[str, np.ndarray]:
    """The arrays as flat vectors of the graph's types. A sparse matrix becomes three."""
    vectors = {}
    for name, values in sorted(arrays.items()):
        if sparse.issparse(values):
            matrix = sparse.csr_array(values).sorted_indices()
            for part in ("indptr", "indices", "data"):
                vectors[f"{name}.{part}"] = getattr(matrix, part)
        else:
            vectors[name] = values.ravel()
    return {
        name: values.astype(np.uint32 if name.endswith(_PLACES) else np.float64)
        for name, values in vectors.items()
    }


def _indices_to_save(variables: list[Variable], vector: str) -> np.ndarray:
    """The indices of the entries of one of the graph's vectors that are the model's variables."""
    indices = [index for each in variables if each.vector == vector for index in each.places]
    return np.array(indices, np.uint32)


def pack(layout: Layout, arrays: Arrays) -> Packed:
    """Copies the arrays into one block, after the table that says where each starts and stops.

    `layout.free()` has the length of each sampled vector, by its name. Those get rows in the table,
    but no room in the block.
    """
    sampled_sizes, data = layout.free(), _vectors(arrays)
    variables = variables_of(layout)
    parts = [*data.values(), *(_indices_to_save(variables, vector) for vector in KEPT)]
    sampled_ends = np.cumsum([0, *sampled_sizes.values()])
    spans, padded_parts = list(itertools.pairwise(sampled_ends)), []
    bytes_used = 16 * (1 + len(sampled_sizes) + len(parts))  # 16 for each row of the table
    for part in parts:
        start = bytes_used // part.itemsize
        spans.append((start, start + len(part)))
        padding = bytes(-part.nbytes % 8)  # so that the next part starts at a multiple of 8 bytes
        padded_parts.append(part.tobytes() + padding)
        bytes_used += len(padded_parts[-1])
    table = np.array([(0, bytes_used), *spans], np.int64)
    types = tuple((name, values.dtype.name) for name, values in data.items())
    return Packed(
        contents=Contents(tuple(sampled_sizes), types, KEPT),
        block=np.frombuffer(bytearray(table.tobytes() + b"".join(padded_parts)), np.int64),
        size=int(sampled_ends[-1]),
        variables=variables,
        coords=layout.coords,
    )
