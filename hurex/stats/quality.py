"""How far a store's data can carry an analysis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.result import Result
from hurex.stats import MIN_ERRORS
from hurex.taxonomy import Taxonomy


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class StatusResult(Result):
    """`table` is the coverage of each cell; `tables` has `sources` and `attributes`."""

    view: ClassVar[str] = "status"
    taxonomies: dict[str, Taxonomy]


def coverage(rates: pd.DataFrame) -> pd.DataFrame:
    """For each task type and error mode in a table of HEPs, whether it has the data for a model."""
    can_have_hep = rates.opportunities.notna()  # blank for acts that are only counted
    cells = rates[can_have_hep].reset_index(drop=True)
    verdict = np.select(
        [cells.opportunities.to_numpy(int) == 0, cells.errors == 0, cells.errors < MIN_ERRORS],
        ["no data", "no errors", "too thin to model"],
        "enough to model",
    )
    columns = ["task_type", "error_mode", "errors", "opportunities", "taxonomy"]
    return cells[columns].assign(coverage=verdict)
