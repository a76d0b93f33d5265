"""Text whose columns are set apart by spaces, as in a printed log."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable

from hurex.tables import grid
from hurex.tables.table import ReadOptions

_RULER = re.compile(r"[-=_+ ]+")
_GAPS = (re.compile(r" {2,}"), re.compile(" +"))

Splitter = Callable[[str], grid.Row]


def find_splitter(lines: list[str], options: ReadOptions, names_to_beat: int) -> Splitter | None:
    """Returns a function that splits a line at spaces, or None if no header is found so.

    Each of the file's first `lines` is tried as the header, split at each kind of gap. The best
    must have at least two of the expected column names, and more than `names_to_beat`, the number
    found by splitting at a delimiter.
    """
    lines = [line.rstrip() for line in lines[options.skip_rows :]]
    trials = list(itertools.product(_GAPS, lines))
    scores = grid.count_expected(
        (gap.split(line.strip()) for gap, line in trials), options.expected
    )
    if max(scores, default=0) <= max(names_to_beat, 1):
        return None
    gap, header = trials[scores.index(max(scores))]
    return _splitter_for_header(gap, header)


def _splitter_for_header(gap: re.Pattern[str], header: str) -> Splitter:
    """A function that splits a line at this gap, or else where the header's columns begin."""
    starts = [0, *(match.end() for match in gap.finditer(header) if match.start())]

    def split(line: str) -> grid.Row:
        """Splits at the gaps. If that miscounts the cells, uses `starts` unless one cuts a word."""
        line = line.rstrip()
        if _RULER.fullmatch(line):
            return []
        cells = gap.split(line.strip())
        # A blank cell, or one that fills its column, shows only by where the others stand.
        cuts_a_word = any(line[start - 1 : start].strip() for start in starts[1:])
        if len(cells) == len(starts) or cuts_a_word:
            return cells
        return [line[start:end].strip() for start, end in itertools.pairwise([*starts, None])]

    return split
