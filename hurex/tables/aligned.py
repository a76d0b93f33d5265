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


def splitter(lines: list[str], options: ReadOptions, known: int) -> Splitter | None:
    """None unless spaces give a header with more expected names than the `known` of a delimiter."""
    lines = [line.rstrip() for line in lines[options.skip_rows :]]
    tried = list(itertools.product(_GAPS, lines))
    hits = grid.hits_in((gap.split(line.strip()) for gap, line in tried), options.expected)
    if max(hits, default=0) <= max(known, 1):
        return None
    return _for_header(*tried[hits.index(max(hits))])


def _for_header(gap: re.Pattern[str], header: str) -> Splitter:
    starts = [0, *(each.end() for each in gap.finditer(header) if each.start())]

    def split(line: str) -> grid.Row:
        line = line.rstrip()
        if _RULER.fullmatch(line):
            return []
        cells = gap.split(line.strip())
        # A blank cell, or one that fills its column, shows only by where the others stand.
        cuts_a_word = any(line[at - 1 : at].strip() for at in starts[1:])
        if len(cells) == len(starts) or cuts_a_word:
            return cells
        return [line[a:b].strip() for a, b in itertools.pairwise([*starts, None])]

    return split
