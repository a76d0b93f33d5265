"""All of a run's arrays in one block of memory, which is what nutpie hands to the compiled graph.

The block starts with a table of starts and stops: for the sampled vectors, within the point; for
the data; and for the places to keep of each result. Its first row has the number of draws so far,
and a bound on every length.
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
    """Of the point that is sampled."""
    variables: list[Variable]
    """In the order in which they come out."""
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


def pack(layout: Layout, arrays: Arrays) -> Packed:
    """Copies the arrays into one block, after the table that says where each starts and stops."""
    free, data = layout.free(), _vectors(arrays)
    variables = variables_of(layout)
    kept = [[p for each in variables if each.vector == name for p in each.places] for name in KEPT]
    parts = [*data.values(), *(np.array(places, np.uint32) for places in kept)]
    ends = np.cumsum([0, *free.values()])
    spans, blocks = list(itertools.pairwise(ends)), []
    used = 16 * (1 + len(free) + len(parts))
    for part in parts:
        spans.append((used // part.itemsize, used // part.itemsize + len(part)))
        blocks.append(part.tobytes() + bytes(-part.nbytes % 8))
        used += len(blocks[-1])
    table = np.array([(0, used), *spans], np.int64)
    types = tuple((name, values.dtype.name) for name, values in data.items())
    return Packed(
        contents=Contents(tuple(free), types, KEPT),
        block=np.frombuffer(bytearray(table.tobytes() + b"".join(blocks)), np.int64),
        size=int(ends[-1]),
        variables=variables,
        coords=layout.coords,
    )
