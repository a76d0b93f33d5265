"""The layout of a store's status.

`result.table` has a row for each cell, which is a task type with an error mode. Its `coverage` says
in words whether the cell has enough data to model the effects of PSFs. In a `Grid`, a header that
starts with ">" marks a column of numbers, and the first `grouped` columns name a group of rows.
"""

from __future__ import annotations

from collections.abc import Iterator

from hurex.output.blocks import (
    Block,
    Grid,
    Heading,
    Text,
    count,
    never_observed,
    percent,
    task_label,
    unobserved,
)
from hurex.output.views import sources
from hurex.stats import MIN_ERRORS
from hurex.stats.quality import StatusResult


def lead(result: StatusResult) -> str:
    """A sentence on how many cells have enough errors for a model."""
    observed = result.table[result.table.opportunities.fillna(0) > 0]
    return (
        f"{(observed.errors >= MIN_ERRORS).sum():,} of {len(observed):,} observed cells have the "
        f"{MIN_ERRORS} errors that a model of conditions needs."
    )


def blocks(result: StatusResult) -> Iterator[Block]:
    """The sources, each cell's coverage, and how often each attribute is blank."""
    yield sources.grid(result.tables["sources"])
    yield Heading("Coverage")
    tallies = ", ".join(f"{name}: {n}" for name, n in result.table.coverage.value_counts().items())
    yield Text(f"Cells by state: {tallies}. A PSF model needs {MIN_ERRORS} errors.")
    hidden = unobserved(result.table)  # the rows of task types with no opportunity, listed by name
    cells = [
        [
            task_label(result.taxonomies, r),
            r.error_mode,
            count(r.errors),
            count(r.opportunities),
            r.coverage,
        ]
        for r in result.table[~hidden].itertuples()
    ]
    yield Grid(["Task type", "Mode", ">Errors", ">N", "State"], cells, grouped=1)
    yield from never_observed(
        task_label(result.taxonomies, r) for r in result.table[hidden].itertuples()
    )
    yield Heading("Attributes")
    attributes = [
        [r.attribute, r.type, r.scope, count(r.values), count(r.blank), percent(r.share)]
        for r in result.tables["attributes"].itertuples()
    ]
    headers = ["Attribute", "Type", "Scope", ">Values", ">Blank", ">Share"]
    yield Grid(headers, attributes) if attributes else Text("The data has no PSF attributes.")
