"""The layout of a profile's levels.

A profile is a set of SPAR-H's nominal HEPs and multipliers, on worksheets such as diagnosis and
action. `result.table` has a row for each worksheet, PSF and level. Its `frequency` is the share of
contexts that have the level, and may be missing. In a `Grid`, a header that starts with ">" marks a
column of numbers, and the first `grouped` columns name a group of rows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from hurex.output.blocks import Block, Grid, Heading, Text, number, sci
from hurex.sparh.listing import LevelsResult
from hurex.sparh.profile import UNITS


def multiplier(value: float) -> str:
    """A multiplier as text, with "fail" for certain failure."""
    return "fail" if math.isinf(value) else number(value)


def blocks(result: LevelsResult) -> Iterator[Block]:
    """A row for each level, with its multiplier and share on each worksheet, and its meaning."""
    profile, sheets = result.profile, list(result.profile.worksheets)
    nominal = ", ".join(f"{name} {sci(s.nominal)}" for name, s in profile.worksheets.items())
    yield Heading(f"{profile.name}, for {UNITS[profile.unit]}. Nominal HEP: {nominal}.")
    rows = []
    for psf, levels in result.table.groupby("psf", sort=False):
        for level, of_level in levels.groupby("level", sort=False):
            by_worksheet = {
                r.worksheet: [multiplier(r.multiplier), f"{r.frequency:.1%}".replace("nan%", "-")]
                for r in of_level.itertuples()
            }
            row = [psf, level]
            for sheet in sheets:
                row += by_worksheet.get(sheet, ["-", "-"])
            rows.append(row)
    headers = [header for name in sheets for header in (f">{name.capitalize()}", ">Share")]
    yield Grid(["Factor", "Level", *headers], rows, grouped=1)
    for (psf, level), meaning in profile.meanings.items():
        yield Text(f"{psf}={level}: {meaning}.")
