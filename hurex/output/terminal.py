"""Results as plain text."""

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
from hurex.output.display import notice_blocks, with_doubts
from hurex.result import Result

MAX_ROWS = 2_000
_RULED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
_LONGEST_WORD = 36


def as_text(result: Result, width: int | None = None) -> str:
    """For a terminal or a file, with the result's doubts but no other notices."""
    return _layout(with_doubts(result), as_flag, width)


def as_repr(result: Result) -> str:
    """For Python's prompt, with all but the routine notices."""
    blocks = with_doubts(result) + notice_blocks(result.notes)
    if result.remarks:
        blocks.append(Text(f"`.remarks` has {plural(len(result.remarks), 'routine remark')}."))
    return _layout(blocks, as_keyword)


def _layout(blocks: list[Block], wording: Wording, width: int | None = None) -> str:
    """Blocks as lines of text, with a blank line between paragraphs."""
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
    rows = _without_repeats(([*map(printable, r)] for r in grid.rows[:MAX_ROWS]), grid.grouped)
    columns = list(zip(headers, *rows, strict=True))
    numeric = [header.startswith(">") for header in grid.headers]
    sizes = [max(1, *map(cell_len, column)) for column in columns]
    # Text wraps between words and a number never does, even if the table then outgrows the screen.
    narrowest = [
        max(1, *map(cell_len, column[1:] + tuple(column[0].split())))
        if is_number
        else min(_LONGEST_WORD, max(map(cell_len, " ".join(column).split()), default=1))
        for column, is_number in zip(columns, numeric, strict=True)
    ]
    gaps = len(sizes) - 1
    gap = 2 if sum(sizes) + 2 * gaps <= width or sum(narrowest) + 2 * gaps + 30 <= width else 1
    while sum(sizes) + gap * gaps > width and sizes != narrowest:
        can_shrink = [i for i, size in enumerate(sizes) if size > narrowest[i]]
        sizes[max(can_shrink, key=sizes.__getitem__)] -= 1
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


def _without_repeats(rows: Iterable[Sequence[str]], columns: int) -> list[list[str]]:
    """Blanks leading cells that repeat the row above, so that groups stand out."""
    shown: list[list[str]] = []
    above: Sequence[str] = ()
    for row in rows:
        same = next((i for i in range(columns) if row[: i + 1] != above[: i + 1]), columns)
        shown.append([""] * same + list(row[same:]))
        above = row
    return shown
