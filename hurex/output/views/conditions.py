"""An effect in plain words.

A row is one coefficient of a regression. Its `term` is a PSF attribute, or "outer/inner" for one
nested in another. Its odds ratio compares `level` with the `reference` level.
"""

from __future__ import annotations

import pandas as pd

from hurex.names import quote
from hurex.output.blocks import number
from hurex.result import TableRow
from hurex.stats.regression.terms import NEST
from hurex.taxonomy.attributes import plain_name


def in_words(row: TableRow) -> str:
    """The condition that a row's odds ratio is for, such as "having confusing statements"."""
    name = " within ".join(map(plain_name, reversed(row.term.split(NEST))))
    reference = getattr(row, "reference", None)
    is_numeric = pd.isna(reference)
    if is_numeric:
        return f"one more in {name}"
    if (row.level, reference) == ("true", "false"):
        return f"having {name}"
    return f"{name} being {quote(row.level)} rather than {quote(str(reference))}"


def size(row: TableRow) -> str:
    """A row's odds ratio with its limits, such as "4.1 (2.5 to 6.8)"."""
    # A limit just off 1 must not read as 1.
    digits = 3 if any(number(limit, 2) == "1" for limit in (row.lower, row.upper)) else 2
    ratio, lower, upper = (
        number(value, digits) for value in (row.odds_ratio, row.lower, row.upper)
    )
    return f"{ratio} ({lower} to {upper})"
