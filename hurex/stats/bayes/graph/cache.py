"""The folder that keeps the compiled graph from one run to the next.

Numba's files are pickles with machine code in them, so loading one runs whatever it holds. The
folder must be writable by its user alone. The seal here finds damage, not tampering.
"""

from __future__ import annotations

import hashlib
import os
import shutil
from contextlib import suppress
from pathlib import Path

from hurex.errors import HurexError
from hurex.files import scratch_in, write_text

_SEAL, _START = "sha256.txt", "hurex-graph-"
_KEPT_VERSIONS = 4


def folder_for(version: int) -> Path | None:
    """The first writable cache folder for this version of the graph, or None if there is none.

    It tries `NUMBA_CACHE_DIR`, then the package's own folder, then the user's cache folder.
    """
    from platformdirs import user_cache_path

    roots = [Path(__file__).with_name("__pycache__"), user_cache_path("hurex", appauthor=False)]
    if configured := os.environ.get("NUMBA_CACHE_DIR"):
        roots.insert(0, Path(configured))
    for root in roots:
        with suppress(OSError):
            folder = root / f"{_START}{version:x}"
            folder.mkdir(0o700, parents=True, exist_ok=True)
            with scratch_in(folder):  # making a subfolder tests that it is writable
                return folder
    return None


def _digest(folder: Path) -> str:
    """The SHA-256 checksum of numba's index and data files."""
    files = sorted(folder.glob("*/*.nb[ic]"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def is_intact(folder: Path) -> bool:
    """Whether the cached files still have the checksum that `seal` wrote."""
    try:
        return (folder / _SEAL).read_bytes() == _digest(folder).encode()
    except OSError:
        return False


def seal(folder: Path) -> None:
    """Writes the checksum of the cached files, and removes the oldest other versions.

    A seal that is missing or wrong, as after two first runs at once, costs only a new compilation.
    """
    with suppress(OSError, HurexError):
        write_text(folder / _SEAL, _digest(folder))
        versions = sorted(folder.parent.glob(f"{_START}*"), key=os.path.getmtime)
        for old in versions[:-_KEPT_VERSIONS]:
            shutil.rmtree(old, ignore_errors=True)


def clear(folder: Path) -> None:
    """Deletes the cached machine code and its seal."""
    # Not the folders, nor half-written files: another first run may be using those.
    for path in (folder / _SEAL, *folder.glob("*/*.nb[ic]")):
        with suppress(OSError):
            path.unlink()
