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


def most_bytes(path: Path) -> int:
    return min(MAX_INFLATED, max(_ALWAYS_ALLOWED, MAX_RATIO * path.stat().st_size))


def inner_name(path: Path) -> Path:
    """log.csv for log.csv.gz."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


@contextmanager
def inflated(path: Path) -> Iterator[Path]:
    """The file itself; or, for a gzip file, its content under the same name."""
    with path.open("rb") as file:
        compressed = file.read(len(_GZIP)) == _GZIP
    if not compressed:
        yield path
        return
    _check(path)
    with tempfile.TemporaryDirectory() as folder:
        with gzip.open(path) as source, Path(folder, path.name).open("wb") as target:
            shutil.copyfileobj(source, target, _BLOCK)
        yield Path(folder, path.name)


def _check(path: Path) -> None:
    """By counting, before anything is written. The size that a gzip file states may be false."""
    size, most = 0, most_bytes(path)
    try:
        with gzip.open(path) as source:
            while size <= most and (block := source.read(_BLOCK)):
                size += len(block)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise refuse(path.name, "it is a damaged gzip file. Copy or export it again.") from error
    if size > most:
        message = f"it inflates to over {most / 1e6:,.0f} MB, past the limit. Unpack it first."
        raise refuse(path.name, message)
