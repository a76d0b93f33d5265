"""How a taxonomy and the catalogue of attributes are shown."""

from __future__ import annotations

from collections.abc import Iterator

from hurex.output.blocks import Block, Grid, Heading, Text, plain
from hurex.result import Result


def blocks(result: Result) -> Iterator[Block]:
    """The task types of each cognitive activity, a legend of the modes, and the attributes."""
    for activity, tasks in result.table.groupby("cognitive_activity", sort=False, dropna=False):
        rows = [
            [row.task_type, row.error_modes if row.has_hep else f"{row.error_modes} (no HEP)"]
            for row in tasks.itertuples()
        ]
        yield Grid([plain(activity) or "Task type", "Error modes"], rows)
    yield Text(
        "EOO: omission. EOC: commission, whose kinds are WDEV (wrong device), WDIR (wrong "
        "direction) and WQTY (wrong quantity). ANY: modes not told apart."
    )
    if "attributes" in result.tables:
        yield Heading("PSF attributes")
        rows = []
        for row in result.tables["attributes"].itertuples():
            meaning = f"{row.description} Levels: {row.levels}." if row.levels else row.description
            rows.append([row.attribute, row.type, row.scope, meaning])
        yield Grid(["Attribute", "Type", "Scope", "Meaning"], rows)
