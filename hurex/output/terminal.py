"""Results as plain text.

A result is laid out as blocks: headings, paragraphs (`Text`) and tables (`Grid`), in which a header
that starts with ">" marks a column of numbers. Its notices are doubts, which change how a figure
may be used, notes, and routine remarks. A `wording` writes the options that a text names, as flags
or as Python keywords.
"""

from __future__ import annotations

import io
import shutil
from collections.abc import Iterable, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text as RichText

from hurex.command_line import as_flag
from hurex.messages import Message, Wording, as_keyword, worded
from hurex.names import plural, printable
from hurex.output.blocks import KEPT_SPACE, Block, Grid, Heading, Text
from hurex.output.display import answer_and_blocks, notice_blocks
from hurex.result import Result

MAX_ROWS = 2_000
_RULED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
_LONGEST_WORD = 36


def as_text(result: Result, width: int | None = None) -> str:
    """A result as text for a terminal or a file, with its doubts but no other notices.

    `width` is in characters, and is by default that of the terminal.
    """
    return _layout(answer_and_blocks(result), as_flag, width)


def as_repr(result: Result) -> str:
    """A result as text for Python's prompt, with all its notices but the routine remarks."""
    blocks = answer_and_blocks(result) + notice_blocks(result.notes)
    if result.remarks:
        blocks.append(Text(f"`.remarks` has {plural(len(result.remarks), 'routine remark')}."))
    return _layout(blocks, as_keyword)


def _layout(blocks: list[Block], wording: Wording, width: int | None = None) -> str:
    """Blocks as text of this `width`, by default the terminal's, with blank lines between them.

    A paragraph follows a heading or another paragraph directly, unless it is marked `apart`.
    """
    width = width or shutil.get_terminal_size((80, 24)).columns
    parts: list[str] = []
    for above, block in zip([None, *blocks], blocks, strict=False):
        joined = isinstance(block, Text) and not block.apart and isinstance(above, Text | Heading)
        if parts and not joined:
            parts.append("")
        if isinstance(block, Grid):
            parts += _grid(block, width, wording)
        else:
            indent = block.indent if isinstance(block, Text) else 0
            text = Padding(RichText(printable(worded(block.text, wording))), (0, 0, 0, indent))
            parts += _lines(text, min(width, 100))
    return "\n".join(parts)


def _lines(renderable: Table | Padding, width: int) -> list[str]:
    """What Rich would print at this width, without colour."""
    buffer = io.StringIO()
    Console(
        file=buffer, width=width, color_system=None, force_jupyter=False, legacy_windows=False
    ).print(renderable)
    return [line.replace(KEPT_SPACE, " ").rstrip() for line in buffer.getvalue().splitlines()]


def _grid(grid: Grid, width: int, wording: Wording) -> list[str]:
    """A table's lines. Its widest columns wrap until it fits the width."""
    headers = [printable(header.removeprefix(">")) for header in grid.headers]
    rows = _without_repeats(
        ([*map(printable, r)] for r in grid.rows[:MAX_ROWS]), columns=grid.grouped
    )
    columns = list(zip(headers, *rows, strict=True))
    numeric = [header.startswith(">") for header in grid.headers]
    sizes, gap = _column_widths(columns, numeric, width)
    # Rich puts one space between columns itself, so the padding on the right is one less.
    table = Table(box=_RULED, show_edge=False, pad_edge=False, padding=(0, gap - 1, 0, 0))
    for header, size, is_number in zip(headers, sizes, numeric, strict=True):
        table.add_column(
            RichText(header), justify="right" if is_number else "left", width=size, overflow="fold"
        )
    for row in rows:
        table.add_row(*map(RichText, row))
    lines = _lines(table, sum(sizes) + gap * len(sizes))
    if len(grid.rows) > MAX_ROWS:
        rest = len(grid.rows) - MAX_ROWS
        cut = Message("... and {rest:,} more rows. Use {option.format:csv} for all.", rest=rest)
        lines.append(worded(cut, wording))
    return lines


def _column_widths(
    columns: Sequence[tuple[str, ...]], numeric: Sequence[bool], width: int
) -> tuple[list[int], int]:
    """The width of each column and of the gap between columns, for a screen of this `width`.

    Each column is its header and then its cells. The widest columns shrink until the table fits.
    The gap is 2, or 1 if text must wrap and has under 30 characters to spare over its least width.
    """
    sizes = [max(1, *map(cell_len, column)) for column in columns]
    narrowest = list(map(_least_width, columns, numeric))
    gaps = len(sizes) - 1
    fits_unwrapped = sum(sizes) + 2 * gaps <= width
    has_room_to_wrap = sum(narrowest) + 2 * gaps + 30 <= width
    gap = 2 if fits_unwrapped or has_room_to_wrap else 1
    while sum(sizes) + gap * gaps > width and sizes != narrowest:
        can_shrink = [i for i, size in enumerate(sizes) if size > narrowest[i]]
        widest = max(can_shrink, key=sizes.__getitem__)
        sizes[widest] -= 1
    return sizes, gap


def _least_width(column: tuple[str, ...], is_number: bool) -> int:
    """The width below which a column, given as its header and then its cells, may not shrink.

    Text wraps between words and a number never does, even if the table then outgrows the screen.
    """
    if is_number:
        header, *cells = column
        return max(1, *map(cell_len, [*cells, *header.split()]))
    words = " ".join(column).split()
    return min(_LONGEST_WORD, max(map(cell_len, words), default=1))


def _without_repeats(rows: Iterable[Sequence[str]], columns: int) -> list[list[str]]:
    """Blanks the leading cells that repeat the row above, so that groups stand out.

    Only the first `columns` cells of a row can be blanked.
    """
    shown: list[list[str]] = []
    above: Sequence[str] = ()
    for row in rows:
        first_changed = next((i for i in range(columns) if row[: i + 1] != above[: i + 1]), columns)
        shown.append([""] * first_changed + list(row[first_changed:]))
        above = row
    return shown
