from __future__ import annotations

from collections.abc import Iterator

from hurex.output.blocks import Block, Grid, Heading, Text, plain
from hurex.result import Result


def blocks(result: Result) -> Iterator[Block]:
    for activity, tasks in result.table.groupby("cognitive_activity", sort=False, dropna=False):
        rows = [
            [row.task_type, row.error_modes + " (no HEP)" * (not row.has_hep)]
            for row in tasks.itertuples()
        ]
        yield Grid([plain(activity) or "Task type", "Error modes"], rows)
    yield Text(
        "EOO: omission. EOC: commission, whose kinds are WDEV (wrong device), WDIR (wrong "
        "direction) and WQTY (wrong quantity). ANY: modes not told apart."
    )
    if "attributes" in result.tables:
        yield Heading("PSF attributes")
        rows = [
            [r.attribute, r.type, r.scope, r.description + f" Levels: {r.levels}." * bool(r.levels)]
            for r in result.tables["attributes"].itertuples()
        ]
        yield Grid(["Attribute", "Type", "Scope", "Meaning"], rows)
