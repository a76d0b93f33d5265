"""An effect in plain words."""

from __future__ import annotations

import pandas as pd

from hurex.names import quote
from hurex.output.blocks import number
from hurex.result import TableRow
from hurex.stats.regression.terms import NEST
from hurex.taxonomy.attributes import plain_name


def in_words(row: TableRow) -> str:
    """An effect's term and level in plain words."""
    name = " within ".join(map(plain_name, reversed(row.term.split(NEST))))
    reference = getattr(row, "reference", None)
    if pd.isna(reference):
        return f"one more in {name}"
    if (row.level, reference) == ("true", "false"):
        return f"having {name}"
    return f"{name} being {quote(row.level)} rather than {quote(str(reference))}"


def size(row: TableRow) -> str:
    """An odds ratio with its limits."""
    # A limit just off 1 must not read as 1.
    digits = 3 if any(number(limit, 2) == "1" for limit in (row.lower, row.upper)) else 2
    ratio, lower, upper = (
        number(value, digits) for value in (row.odds_ratio, row.lower, row.upper)
    )
    return f"{ratio} ({lower} to {upper})"
