from __future__ import annotations

from collections.abc import Iterator

from hurex.output.blocks import Block, Grid, Heading, Text, plain
from hurex.result import Result


def blocks(result: Result) -> Iterator[Block]:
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
        for r in result.tables["attributes"].itertuples():
            meaning = f"{r.description} Levels: {r.levels}." if r.levels else r.description
            rows.append([r.attribute, r.type, r.scope, meaning])
        yield Grid(["Attribute", "Type", "Scope", "Meaning"], rows)
