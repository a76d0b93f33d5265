"""The raw and the adjusted figure, for each group of pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.result import Result
from hurex.stats.dependence.adjusted import Adjusted, Steps, adjusted_odds_ratios
from hurex.stats.dependence.raw import Raw, count_pairs
from hurex.stats.hep_rows import Split
from hurex.stats.structure import Structure, codes_of


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DependenceResult(Result):
    """A pair is a step and the next one in its run."""

    view: ClassVar[str] = "dependence"
    by: tuple[str, ...]
    level: float


def dependence(rows: pd.DataFrame, by: Sequence[str], level: float) -> DependenceResult:
    """`rows` are whole runs, each in its order, with `error`, `run`, `task_type`, `step_id`, `by`
    and the columns of `structure`. `paired` marks the later steps of the pairs to count."""
    paired = rows.paired.to_numpy(bool)
    split, group = Split.of(rows[paired], list(by)), np.full(len(rows), -1)
    group[paired] = split.of_row
    steps = Steps(
        error=rows.error.to_numpy(bool),
        run=codes_of(rows, "run"),
        task=codes_of(rows, "task_type"),
        step=codes_of(rows, "step_id"),
        group=group,
        structure=Structure.of(rows),
    )
    found, before, of_all = [], steps.before, None
    if by and (after_success := paired & ~before).any():
        of_all = before[paired].mean(), steps.error[after_success].mean()
    for number, adjusted in enumerate(adjusted_odds_ratios(steps, len(split.levels), level)):
        own = group == number
        raw = count_pairs(before[own], steps.error[own], steps.structure.at(own), level, of_all)
        found.append([*split.levels[number], *raw, *adjusted])
    table = pd.DataFrame(found, columns=[*by, *Raw._fields, *Adjusted._fields])
    return DependenceResult(table=table, by=tuple(by), level=level)
