"""Compressed files, and the limit that keeps a small one from filling the memory or the disk."""

from __future__ import annotations

import gzip
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hurex.errors import refuse

MAX_INFLATED = 2_000_000_000
MAX_RATIO = 100
_ALWAYS_ALLOWED, _BLOCK = 50_000_000, 1 << 20
_GZIP = b"\x1f\x8b"


def max_inflated_size(path: Path) -> int:
    """The largest size to which this compressed file may inflate."""
    return min(MAX_INFLATED, max(_ALWAYS_ALLOWED, MAX_RATIO * path.stat().st_size))


def inner_name(path: Path) -> Path:
    """The path without a final .gz: log.csv for log.csv.gz."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


@contextmanager
def inflated(path: Path) -> Iterator[Path]:
    """Yields the file itself; or, for a gzip file, its content in a temporary one of that name."""
    with path.open("rb") as file:
        compressed = file.read(len(_GZIP)) == _GZIP
    if not compressed:
        yield path
        return
    _check_inflated_size(path)
    with tempfile.TemporaryDirectory() as folder:
        with gzip.open(path) as source, Path(folder, path.name).open("wb") as target:
            shutil.copyfileobj(source, target, _BLOCK)
        yield Path(folder, path.name)


def _check_inflated_size(path: Path) -> None:
    """Refuses a gzip file that is damaged or inflates too far, before anything is written.

    The bytes are counted, since the size that such a file states may be false.
    """
    size, limit = 0, max_inflated_size(path)
    try:
        with gzip.open(path) as source:
            while size <= limit and (block := source.read(_BLOCK)):
                size += len(block)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise refuse(path.name, "it is a damaged gzip file. Copy or export it again.") from error
    if size > limit:
        message = f"it inflates to over {limit / 1e6:,.0f} MB, past the limit. Unpack it first."
        raise refuse(path.name, message)
