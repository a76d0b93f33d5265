"""The graph as C functions that nutpie samples, cached on disk by numba."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
import pandas as pd
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import overload
from nutpie.compile_pymc import CompiledPyMCModel

from hurex.stats.bayes.graph.packing import Contents, Packed

_VECTOR = types.CPointer(types.double)
_DENSITY = types.int64(types.uint64, _VECTOR, _VECTOR, _VECTOR, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _VECTOR, _VECTOR, types.voidptr)


class Functions(NamedTuple):
    density: CFunc
    """With a `dimension` of 0 it gives the variables in place of the gradient."""
    expand: CFunc


def _version() -> int:
    """It changes with all that the machine code rests on, but for what numba itself watches."""
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parent / "model.py", here.parent / "design.py"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    for library in ("pymc", "pytensor", "numpy"):
        digest.update(metadata.version(library).encode())
    return int.from_bytes(digest.digest()[:7])


def _evaluate(dimension: Any, point: Any, out: Any, logp: Any, data: Any, version: Any) -> int:
    raise NotImplementedError("Only compiled code can call this.")


def _density(contents: Contents) -> CFunc:
    # Numba asks for this only if it finds no cached `density`.
    def translate(*arguments: types.Type) -> Callable[..., int]:
        return _translated(contents)

    overload(_evaluate, strict=False, jit_options={"no_cfunc_wrapper": True})(translate)
    version = _version()

    def density(dimension: int, point: Any, out: Any, logp: Any, data: Any) -> int:
        try:
            # Naming `version` makes it a part of the cache's key.
            return _evaluate(dimension, point, out, logp, data, version)
        except Exception:
            return 1  # to nutpie, a divergence

    try:
        return numba.cfunc(_DENSITY, cache=True)(density)
    except (OSError, RuntimeError):  # there is no folder to write to
        return numba.cfunc(_DENSITY)(density)


@functools.cache
def _translated(contents: Contents) -> Callable[..., int]:
    from hurex.stats.bayes.graph.translation import translated

    return translated(contents)


def _expand(density: CFunc) -> CFunc:
    """It calls by address, so that the graph is not compiled a second time."""
    call = density.ctypes

    def expand(dimension: int, expanded: int, point: Any, out: Any, data: Any) -> int:
        numba.carray(data, 1, np.int64)[0] += 1
        return -2 if call(0, point, out, out, data) else 0

    return numba.cfunc(_EXPAND)(expand)


@functools.cache
def functions(contents: Contents) -> Functions:
    density = _density(contents)
    return Functions(density, _expand(density))


def for_nutpie(packed: Packed) -> CompiledPyMCModel:
    compiled, variables, size = functions(packed.contents), packed.variables, packed.size
    shapes = {each.name: (len(each.places),) if each.dim else () for each in variables}
    # Its other fields serve nutpie's own `with_data`, and differ between its releases.
    fields: dict[str, Any] = dict.fromkeys(
        f.name for f in dataclasses.fields(CompiledPyMCModel) if f.default is dataclasses.MISSING
    )
    fields.update(
        compiled_logp_func=compiled.density,
        compiled_expand_func=compiled.expand,
        initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-1, 1, size),
        user_data=packed.block,
        n_expanded=sum(len(each.places) for each in variables),
        shape_info=(list(shapes), None, list(shapes.values())),
        dims={each.name: (each.dim,) for each in variables if each.dim},
        _n_dim=size,
        _shapes=shapes,
        _coords={name: pd.Index(values) for name, values in packed.coords.items()},
    )
    return CompiledPyMCModel(**fields)
