"""Results as HTML, for notebooks and the report. `Markup.format` escapes all text.

A result is laid out as blocks: headings, paragraphs (`Text`) and tables (`Grid`), in which a header
that starts with ">" marks a column of numbers. A `wording` writes the options that a text names, as
flags or as Python keywords.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from markupsafe import Markup, escape

from hurex.command_line import as_flag
from hurex.messages import Wording, as_keyword, worded
from hurex.names import plural, printable
from hurex.output.blocks import KEPT_SPACE, Block, Grid, Heading, Text
from hurex.output.display import answer_and_blocks, notice_blocks
from hurex.result import Result

MAX_ROWS, MAX_TEXT = 500, 600


def shown(text: object, most: int = MAX_TEXT) -> str:
    """A user's text without control characters, cut to `most` letters. It is not yet escaped."""
    text = printable(str(text)).replace(KEPT_SPACE, "\N{FIGURE SPACE}")
    return text if len(text) <= most else f"{text[:most]}… (cut)"


def prose(text: str, wording: Wording = as_flag) -> Markup:
    """A sentence as HTML, in which a figure such as 1.2E-03 is not broken at its minus sign."""
    escaped = str(escape(shown(worded(text, wording), 5 * MAX_TEXT)))
    return Markup(re.sub(r"\d\.\d+E-\d+", r'<span class="figure">\g<0></span>', escaped))


def table(grid: Grid, links: Mapping[tuple[int, int], str] | None = None) -> Markup:
    """A table as HTML. `links` maps a cell's row and column to the address that it leads to."""
    kinds = ["number" if header.startswith(">") else "text" for header in grid.headers]
    head = Markup().join(
        Markup('<th scope="col" class="{}">{}</th>').format(kind, shown(header.removeprefix(">")))
        for kind, header in zip(kinds, grid.headers, strict=True)
    )

    def cell(row: int, column: int) -> Markup:
        text = shown(grid.rows[row][column])
        if target := (links or {}).get((row, column)):
            # The spaces that align a number stay outside the link.
            linked = text.rstrip()
            text = Markup('<a href="{}">{}</a>{}').format(target, linked, text[len(linked) :])
        return Markup('<td class="{}">{}</td>').format(kinds[column], text)

    body = Markup("\n").join(
        Markup("<tr>{}</tr>").format(Markup().join(cell(row, c) for c in range(len(kinds))))
        for row in range(min(len(grid.rows), MAX_ROWS))
    )
    frame = Markup(
        '<div class="scroll"><table{}><thead><tr>{}</tr></thead><tbody>{}</tbody></table></div>'
    )
    cut_notice = f"Cut: only the first {MAX_ROWS} of {len(grid.rows):,} rows are shown."
    # The rows of an `ordered` grid mean something only in their order.
    table_class = Markup(' class="ordered"' if grid.ordered else "")
    return frame.format(table_class, head, body) + (
        render([Text(cut_notice)]) if len(grid.rows) > MAX_ROWS else ""
    )


def render(blocks: Iterable[Block], wording: Wording = as_flag) -> Markup:
    """Tables, headings and paragraphs as HTML."""
    return Markup("\n").join(
        table(block)
        if isinstance(block, Grid)
        else Markup("<h3>{}</h3>" if isinstance(block, Heading) else "<p>{}</p>").format(
            prose(block.text, wording)
        )
        for block in blocks
    )


def notices(result: Result, wording: Wording = as_flag) -> Markup:
    """A result's notes as HTML, with its routine remarks folded away.

    Its doubts, the notices that change how a figure may be used, are left for the caller to show.
    """
    notes = render(notice_blocks(result.notes), wording)
    if not result.remarks:
        return notes
    return notes + Markup("<details><summary>{}</summary>{}</details>").format(
        plural(len(result.remarks), "routine remark"), render(map(Text, result.remarks), wording)
    )


def as_html(result: Result) -> str:
    """A whole result, for a notebook."""
    body = render(answer_and_blocks(result), as_keyword) + notices(result, as_keyword)
    # These classes stop a notebook from reading dollar signs in users' text as mathematics.
    return str(Markup('<div class="tex2jax_ignore mathjax_ignore">{}</div>').format(body))
