"""Settings for a process that is hurex's own. The library leaves a caller's process alone."""

from __future__ import annotations

import atexit
import gc
import os


def tune() -> None:
    """Call it before NumPy is imported, where that is possible."""
    # Collecting garbage while pandas is imported, and again at exit, is a fifth of a short run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # Our matrices are small, and BLAS threads slow them tenfold on a busy machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
