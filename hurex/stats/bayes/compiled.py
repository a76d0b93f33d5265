"""A PyMC graph as one C function that nutpie samples, cached on disk.

nutpie's own route compiles two functions, and links both anew in every process, which is most of a
short run. Its route for Python functions makes a small model ten times slower to sample.
"""

from __future__ import annotations

import dataclasses
import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numba import types
from numba.core.ccallback import CFunc
from nutpie.compile_pymc import CompiledPyMCModel
from pymc.pytensorf import compile as compile_graph
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src
from pytensor.tensor import TensorVariable

_VECTOR = types.CPointer(types.double)
_DENSITY = types.int64(types.uint64, _VECTOR, _VECTOR, _VECTOR, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _VECTOR, _VECTOR, types.voidptr)
# With a `dimension` of 0 it gives the variables in place of the gradient. To nutpie, a positive
# status is a divergence. It is text because that is what PyTensor's cache takes.
_SOURCE = """
def density(dimension, point, out, logp, data):
    try:
        value, gradient, variables = graph(
            carray(point, ({size},)), carray(data, ({data_size},), np.float64)
        )
        if dimension == 0:
            carray(out, variables.shape)[:] = variables
            return 0
        carray(out, ({size},))[:] = gradient
        carray(logp, ())[()] = value
        return 0 if np.isfinite(value) and np.isfinite(gradient).all() else 1
    except Exception:
        return 1
"""


class Run(NamedTuple):
    model: CompiledPyMCModel
    drawn: Callable[[], float]
    """About how many draws its chains have made, warm-up included."""


class Compiled:
    def __init__(self, graph: pm.Model) -> None:
        self.coords = {name: pd.Index(values) for name, values in graph.coords.items()}
        self.inputs = {each.name: each.type.shape for each in graph.data_vars}
        kept = [each for each in graph.unobserved_value_vars if not each.name.endswith("__")]
        self.dims = {each.name: graph.named_vars_to_dims.get(each.name, ()) for each in kept}
        free = [self._shape(graph.named_vars_to_dims.get(rv.name, ())) for rv in graph.free_RVs]
        self.size = sum(map(math.prod, free))
        # The last place counts the draws.
        data_size = sum(map(math.prod, self.inputs.values())) + 1

        logp = rewrite_graph(graph.logp(), include=["canonicalize", "stabilize"])
        gradient = pt.concatenate([each.ravel() for each in pt.grad(logp, graph.value_vars)])
        variables = pt.concatenate([each.ravel() for each in kept])
        point, data = pt.dvector(shape=(self.size,)), pt.dvector(shape=(data_size,))
        given = dict(zip(graph.value_vars, _split(point, free), strict=True))
        given |= zip(graph.data_vars, _split(data, self.inputs.values()), strict=True)
        given |= {length: pt.constant(length.get_value()) for length in graph.dim_lengths.values()}
        outputs = clone_replace([logp, gradient, variables], given, rebuild_strict=False)
        function = compile_graph([point, data], outputs, mode="NUMBA")
        self._density = _density(function.vm.jit_fn, self.size, data_size)
        self._expand = _expand(self._density, data_size)

    def _shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        return tuple(len(self.coords[name]) for name in dims)

    def with_data(self, data: Mapping[str, np.ndarray]) -> Run:
        parts = [data[name].reshape(math.prod(shape)) for name, shape in self.inputs.items()]
        packed = np.concatenate([*parts, [0.0]], dtype=float)
        shapes = {name: self._shape(dims) for name, dims in self.dims.items()}
        # Its other fields serve nutpie's own `with_data`, and differ between its releases.
        fields: dict[str, Any] = dict.fromkeys(
            f.name
            for f in dataclasses.fields(CompiledPyMCModel)
            if f.default is dataclasses.MISSING
        )
        fields.update(
            compiled_logp_func=self._density,
            compiled_expand_func=self._expand,
            initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-1, 1, self.size),
            user_data=packed,
            n_expanded=sum(map(math.prod, shapes.values())),
            shape_info=(list(shapes), None, list(shapes.values())),
            dims={name: tuple(dims) for name, dims in self.dims.items() if dims},
            _n_dim=self.size,
            _shapes=shapes,
            _coords=self.coords,
        )
        return Run(CompiledPyMCModel(**fields), drawn=lambda: float(packed[-1]))


def _density(graph: Any, size: int, data_size: int) -> CFunc:
    """PyTensor's key for the graph covers its every operation and constant."""
    source, key = _SOURCE.format(size=size, data_size=data_size), None
    if graph.stats.cache_path:
        key = hashlib.sha256(f"{CACHED_SRC_FUNCTIONS[graph.py_func]}{source}".encode()).hexdigest()
    # Nothing calls it from Python, and each wrapper takes seconds to compile.
    inner = numba.njit(graph.py_func, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    names = {"graph": inner, "carray": numba.carray, "np": np, "__name__": __name__}
    function = compile_numba_function_src(source, "density", names, cache_key=key)
    return numba.cfunc(_DENSITY, cache=key is not None)(function)


def _expand(density: CFunc, data_size: int) -> CFunc:
    """It calls by address, so that the graph is not compiled a second time."""
    call = density.ctypes

    def expand(dimension: int, expanded: int, point: Any, out: Any, data: Any) -> int:
        numba.carray(data, (data_size,), np.float64)[-1] += 1
        return -2 if call(0, point, out, out, data) else 0

    return numba.cfunc(_EXPAND)(expand)


def _split(vector: TensorVariable, shapes: Iterable[tuple[int, ...]]) -> Iterator[TensorVariable]:
    start = 0
    for shape in shapes:
        yield vector[start : start + math.prod(shape)].reshape(shape)
        start += math.prod(shape)
