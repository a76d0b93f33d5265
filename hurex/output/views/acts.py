"""The layout of a list of unsafe acts.

`result.table` has a row for each row of a loaded file that records unsafe acts, and `count` is
their number. An act that was captured from a simulator's log also has the outcome that hurex
`proposed`, the `evidence` for it, and the `reviewer` who decided.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from hurex.names import plural
from hurex.output.blocks import Block, Grid, Heading, Text, count, plain, task_label
from hurex.result import TableRow
from hurex.warehouse import ActsResult


def details(row: TableRow) -> str:
    """All that is known of one act, in words: who, when, what happened, and the evidence."""
    named = [("crew", row.crew), ("operator", row.operator), ("step", row.step), ("at", row.time)]
    parts = [f"{name} {value}" for name, value in named if pd.notna(value)]
    parts += [text for text in (row.description, row.note) if pd.notna(text)]
    if pd.notna(row.recovered):
        parts.append("recovered" if row.recovered else "not recovered")
    if pd.notna(row.agreed_cause):
        parts.append(f"agreed cause: {row.agreed_cause}")
    text = ", ".join(parts)
    if pd.notna(row.evidence):
        by = f" Reviewed by {row.reviewer}." if pd.notna(row.reviewer) else ""
        text = f"{text}. " if text else ""
        text += f"Proposed {row.proposed}: {row.evidence}.{by}"
    return text


def lead(result: ActsResult) -> str:
    """A sentence on how many acts there are, and how many were recovered."""
    table = result.table
    if table.empty:
        return "No unsafe act matches."
    acts = plural(table["count"].sum(), "unsafe act")
    recovered = table["count"][table.recovered.eq(True).fillna(False)].sum()
    return f"The filters leave {acts}, with {recovered:,} known to be put right."


def blocks(result: ActsResult) -> Iterator[Block]:
    """A table of acts for each source and sheet."""
    table = result.table
    for (source, sheet), acts in table.groupby(["source", "sheet"], dropna=False):
        yield Heading(source if pd.isna(sheet) else f"{source}, {sheet}")
        rows = [
            [
                task_label(result.taxonomies, row),
                row.error_mode,
                str(row.row),
                count(n),
                plain(row.record),
                details(row),
            ]
            for row, n in zip(acts.itertuples(), acts["count"], strict=True)
        ]
        # ">" marks a column of numbers. The `grouped` first column need not repeat its text.
        yield Grid(["Task type", "Mode", ">Row", ">Acts", "Record", "Details"], rows, grouped=1)
    yield Text(f"{plural(table['count'].sum(), 'unsafe act')}.")
