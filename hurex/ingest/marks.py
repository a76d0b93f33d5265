"""The marks in a review's hidden column, which say what `capture` wrote there."""

from __future__ import annotations

import zlib

from hurex.names import key, plain, printable

TIME_WATCHED, TIME_OF_MISTAKE = "watched", "mistake"
"""For an `elapsed` at which the step was not finished."""


def cell_mark(name: str, text: str) -> str:
    """There is one for each cell as it was written, by which a person's changes show."""
    return f"c{zlib.crc32(f'{key(name)}={plain(printable(text))}'.encode()):08x}"
