"""Settings for a process that is hurex's own. The library leaves a caller's process alone."""

from __future__ import annotations

import atexit
import gc
import os
import sys

_M_ARENA_MAX = -8
"""The name and number of that setting in glibc's malloc.h."""


def tune() -> None:
    """Call it before NumPy is imported, where that is possible."""
    # Collecting garbage while pandas is imported, and again at exit, is a fifth of a short run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # Our matrices are small, and BLAS threads slow them tenfold on a busy machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        _allow_more_heaps()


def _allow_more_heaps() -> None:
    """glibc has eight heaps a core, and the libraries' threads take them all.

    Two chains of the sampler may then share one, and waiting for its lock doubles their time.
    """
    import ctypes

    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):  # musl has none
        mallopt(_M_ARENA_MAX, 64 * (os.cpu_count() or 1))
