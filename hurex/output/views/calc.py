from __future__ import annotations

from collections.abc import Iterator

from hurex.output.blocks import Block, Grid, Heading, Text, limit_headers, sci
from hurex.sparh.worksheet import CalcResult


def blocks(result: CalcResult) -> Iterator[Block]:
    for part, lines in result.tables["arithmetic"].groupby("part", sort=False):
        yield Heading(f"{part.capitalize()} ({result.profile.name})")
        yield from (Text(line, indent=2) for line in lines.line)
    posterior = result.posterior
    rows = [
        [r.part, sci(r.hep, 4), sci(r.lower), sci(r.upper), *[sci(r.mean, 3)] * posterior]
        for r in result.table.itertuples()
    ]
    yield Grid(["Part", ">HEP", *limit_headers(result.level), *[">Mean"] * posterior], rows)
    yield Text(
        "The HEP uses median multipliers. The interval and mean are from their joint posterior, "
        "with any spread between task types that the calibration found."
        if posterior
        else "Intervals are from the constrained noninformative beta with the HEP as its mean."
    )
