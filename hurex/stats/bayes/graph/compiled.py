"""The graph as C functions that nutpie samples, cached on disk by numba.

This file and `translation` use names that nutpie and PyTensor do not promise to keep. If one is
gone, `first_use` raises `Unavailable`, and the sampler takes the stated model instead.

`Contents` has the names and types of the graph's vectors. The C functions take the `dimension` of
the sampled point, and pointers to that `point`, to `out` for the gradient or the variables, to
`logp` for the log density, and to the block of `data`. They return 0 for success.
"""

from __future__ import annotations

import ctypes
import dataclasses
import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numba
import numpy as np
import pandas as pd
from numba import types
from numba.core.errors import NumbaError
from numba.extending import overload

from hurex.result import Progress, no_progress
from hurex.stats.bayes.graph import cache
from hurex.stats.bayes.graph.packing import Contents, Packed

if TYPE_CHECKING:
    from numba.core.ccallback import CFunc

_VECTOR = types.CPointer(types.double)
_DENSITY = types.int64(types.uint64, _VECTOR, _VECTOR, _VECTOR, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _VECTOR, _VECTOR, types.voidptr)
_ASK_VERSION = 2**40
"""As a `dimension`, it makes the machine code return its version."""
_SOURCES = "compiled guided kernel nested packing rows sparse translation ../design ../model"
"""What becomes machine code. Priors and `layout`'s arrays reach it as data."""


class Unavailable(Exception):
    """The graph cannot be compiled, or handed to nutpie, with these libraries."""


class Functions(NamedTuple):
    """The two C functions that nutpie calls: the log density, and a draw's variables."""

    density: CFunc
    """With a `dimension` of 0 it gives the variables in place of the gradient."""
    expand: CFunc


_loaded: dict[Contents, Functions] = {}


def _version(contents: Contents) -> int:
    """A hash of all that the machine code rests on: its arguments, its source and the libraries."""
    digest = hashlib.sha256(repr(contents).encode())
    for name in _SOURCES.split():
        digest.update((Path(__file__).parent / f"{name}.py").read_bytes())
    for library in ("pymc", "pytensor", "numpy", "numba"):
        digest.update(metadata.version(library).encode())
    return int.from_bytes(digest.digest()[:7])


def _evaluate(dimension: Any, point: Any, out: Any, logp: Any, data: Any) -> int:
    """A placeholder, for which numba compiles the translated graph."""
    raise NotImplementedError("Only compiled code can call this.")


def _entry(contents: Contents, version: int, progress: Progress) -> Callable[..., int]:
    """The log density function for numba to compile, which can also report its `version`."""

    # Numba asks for this only if it finds no machine code in its cache.
    def translate(*arguments: types.Type) -> Callable[..., int]:
        """Gives numba the body of `_evaluate`."""
        progress("Compiling the model, the first time only", None)
        return _translated(contents)

    overload(_evaluate, strict=False, jit_options={"no_cfunc_wrapper": True})(translate)

    def entry(dimension: int, point: Any, out: Any, logp: Any, data: Any) -> int:
        if dimension == _ASK_VERSION:
            return version
        try:
            return _evaluate(dimension, point, out, logp, data)
        except Exception:
            return 1  # to nutpie, a divergence

    return entry


def _load_or_compile(folder: Path, entry: Callable[..., int]) -> CFunc:
    """The C function from the cache in that folder. If absent, it is compiled and saved there."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.cfunc(_DENSITY, cache=True)(entry)
    finally:
        numba.config.CACHE_DIR = usual


def _verified_density(entry: Callable[..., int], version: int) -> CFunc:
    """Compiles `entry`, or loads it from the cache if the cached code reports this `version`.

    Newly cached files get a checksum (`seal`). If the cache fails, `entry` is compiled without it.
    """
    if folder := cache.folder_for(version):
        if not cache.is_intact(folder):
            cache.clear(folder)
        # A full disk, or another first run, can spoil saving or loading in many ways. A fault in
        # the graph itself is not hidden by this: it comes again below.
        with suppress(Exception):
            density = _load_or_compile(folder, entry)
            spare = (ctypes.c_double * 1)()  # for the pointers, which this call does not use
            if density.ctypes(_ASK_VERSION, spare, spare, spare, spare) == version:
                if not density.cache_hits:
                    cache.seal(folder)
                return density
        cache.clear(folder)
    return numba.cfunc(_DENSITY)(entry)


@functools.cache
def _translated(contents: Contents) -> Callable[..., int]:
    """The graph as a function for numba. PyMC is imported only if the cache has no machine code."""
    from hurex.stats.bayes.graph.translation import translated

    return translated(contents)


def _expand(density: CFunc) -> CFunc:
    """The C function that counts a draw, and turns the sampled point into the model's variables.

    It calls `density` by address, so that the graph is not compiled a second time.
    """
    call = density.ctypes

    def expand(dimension: int, expanded: int, point: Any, out: Any, data: Any) -> int:
        """Adds 1 to the count of draws, the block's first int64, and writes the variables."""
        numba.carray(data, 1, np.int64)[0] += 1
        failed = call(0, point, out, out, data)  # a dimension of 0 asks for the variables
        return -2 if failed else 0

    return numba.cfunc(_EXPAND)(expand)


def functions(contents: Contents, progress: Progress = no_progress) -> Functions:
    """The compiled functions, which a process loads or compiles only once."""
    if contents not in _loaded:
        version = _version(contents)
        density = _verified_density(_entry(contents, version, progress), version)
        _loaded[contents] = Functions(density, _expand(density))
    return _loaded[contents]


@contextmanager
def first_use() -> Iterator[None]:
    """Raises `Unavailable` if a library's private name fails while first compiling or sampling."""
    try:
        yield
    except (AttributeError, ImportError, TypeError, NumbaError) as error:
        reason = str(error).partition("\n")[0]
        raise Unavailable(f"{type(error).__name__}: {reason}") from error


def for_nutpie(packed: Packed, progress: Progress = no_progress) -> object:
    """The compiled graph with these data, as the model object that `nutpie.sample` takes.

    Chains start at points that are uniform between -1 and 1. `n_expanded` is the length of one
    saved draw. A variable has one of its `places` for each entry, and without a `dim` is a scalar.
    """
    from nutpie.compile_pymc import CompiledPyMCModel

    compiled = functions(packed.contents, progress)
    variables, size = packed.variables, packed.size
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
