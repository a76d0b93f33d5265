"""The PyMC graph, its gradient and its variables as one function that numba can compile.

nutpie's own route fixes every length, compiles two functions, and links both anew in every process.

`Contents` names the sampled vectors (`free`), the `data` vectors with their types, and the vectors
that are `kept` of each draw. The block is one piece of memory with all the data. It starts with a
table that, after a header row, has a start and a stop for each of those vectors in that order. For
a kept vector, they locate the indices of the entries to save.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import get_mode
from pytensor.graph import clone_replace, graph_inputs, rewrite_graph

from hurex.stats.bayes.graph import guided
from hurex.stats.bayes.graph.packing import Contents

# It is text because the number of arguments comes from the graph.
_SOURCE = """
def evaluate(dimension, point, out, logp, data):
    table = carray(data, ({rows}, 2), np.int64)
    size = table[0, 1]
    free, result = carray(point, size), carray(out, size)
    float64, uint32 = carray(data, size, np.float64), carray(data, size, np.uint32)
    found = graph(*({arguments}))
    end = 0
    if dimension == 0:
        {variables}
        return 0
    {gradient}
    total = logp[0] = found[0].item()
    for place in range(end):
        total += result[place]
    return 0 if np.isfinite(total) else 1
"""
# Nothing calls these from Python, and each wrapper takes time to compile.
_inner = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _part(values: np.ndarray, table: np.ndarray, row: int) -> np.ndarray:
    """The slice of `values` whose start and stop stand in this row of the block's table."""
    return values[table[row, 0] : table[row, 1]]


def _write(target: np.ndarray, start: int, values: np.ndarray) -> int:
    """Copies `values` into `target` from `start` on, and returns where they end."""
    for index in range(len(values)):
        target[start + index] = values[index]
    return start + len(values)


def _write_some(target: np.ndarray, start: int, values: np.ndarray, places: np.ndarray) -> int:
    """Copies `values[places]` into `target` from `start` on, and returns where they end."""
    for index in range(len(places)):
        target[start + index] = values[places[index]]
    return start + len(places)


def _function(contents: Contents) -> object:
    """The graph as a numba function of the sampled vectors and then the data vectors.

    It returns the log density, its gradient by each sampled vector, and then the kept vectors.
    """
    model = guided.build()
    free = [model.rvs_to_values[model[name]] for name in contents.free]
    kept = {each.name: each for each in model.unobserved_value_vars}
    logp = rewrite_graph(model.logp(), include=["canonicalize", "stabilize"])
    outputs = [logp, *pt.grad(logp, free), *(kept[name] for name in contents.kept)]
    data = {name: pt.vector(name, dtype=dtype) for name, dtype in contents.data}
    # The graph holds its data as shared variables. They become arguments of the function.
    shared = [each for each in graph_inputs(outputs) if hasattr(each, "get_value")]
    outputs = clone_replace(outputs, {each: data[each.name] for each in shared})
    # The checks that lengths agree would be a fifth of the graph.
    mode = get_mode("NUMBA").including("local_remove_all_assert")
    with model:
        function = compile_graph(
            [*free, *data.values()], outputs, mode=mode, on_unused_input="ignore"
        )
    return _inner(function.vm.jit_fn.py_func)


def _slicing(kind: str, row: int) -> str:
    """The source text that reads the vector in this row of the table.

    `kind` is the array to slice: "free" for the point, or "float64" or "uint32" for the block.
    """
    # Numba would compile `_part` anew for each bare number.
    return f"_part({kind}, table, np.int64({row}))"


def _source(contents: Contents) -> str:
    """The source text of `evaluate`, for a block with these contents.

    `evaluate` writes the gradient to `out`, or the kept variables if `dimension` is 0. In its text,
    `found` is the graph's results: the log density, the gradients, and then the kept vectors.
    """
    free = len(contents.free)
    kinds = ["free"] * free + [dtype for _, dtype in contents.data]
    arguments = [_slicing(kind, row) for row, kind in enumerate(kinds, 1)]
    # Python builds a tuple of over 30 items one by one, which takes numba minutes.
    batches = [", ".join(arguments[start : start + 30]) for start in range(0, len(kinds), 30)]
    gradient = [f"end = _write(result, end, found[{k}])" for k in range(1, free + 1)]
    variables = [
        f"end = _write_some(result, end, found[{free + k}], {_slicing('uint32', len(kinds) + k)})"
        for k in range(1, len(contents.kept) + 1)
    ]
    return _SOURCE.format(
        rows=1 + len(kinds) + len(contents.kept),
        arguments=" + ".join(f"({batch},)" for batch in batches),
        gradient="; ".join(gradient),
        variables="; ".join(variables),
    )


def translated(contents: Contents) -> Callable[..., int]:
    """The function that gives the log density and its gradient, ready for numba to compile."""
    # Numba needs no C compiler, and without this PyTensor would still call one if present.
    # With fast maths, a seed would give other draws once the compiled code is cached.
    # Only the whole is cached, since caching each operation makes the first run slower.
    with pytensor.config.change_flags(cxx="", numba__fastmath=False, numba__cache=False):
        names: dict[str, Any] = {"graph": _function(contents), "carray": numba.carray, "np": np}
    names |= {helper.__name__: _inner(helper) for helper in (_part, _write, _write_some)}
    names["__name__"] = __name__
    exec(_source(contents), names)
    evaluate: Callable[..., int] = names["evaluate"]
    return evaluate
