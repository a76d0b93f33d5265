"""Where the tests' inputs are."""

import gzip
from pathlib import Path

ROOT = Path(__file__).parent.parent
SAMPLES, ETL, DATA = ROOT / "sample_data", ROOT / "etl", ROOT / "tests" / "data"
FILES, FAULTS = DATA / "files", DATA / "faults"
"""Synthetic inputs, each of a kind that was once misread, or that gave a wrong number."""


def unpack(name, path):
    """A file that a release wrote. Never regenerate one: it stands for those that users have."""
    Path(path).write_bytes(gzip.decompress((DATA / f"{name}.gz").read_bytes()))
