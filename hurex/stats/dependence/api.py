"""The chance of an error after an error, for pairs of consecutive steps.

The raw figure is counted. The adjusted one is an odds ratio from which the difficulty of the run
and of the step is taken out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.result import Result
from hurex.stats.dependence.adjusted import Adjusted, Steps, adjusted_odds_ratios
from hurex.stats.dependence.raw import AllPairs, Raw, count_pairs
from hurex.stats.hep_rows import Grouping
from hurex.stats.structure import Structure, codes_of


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DependenceResult(Result):
    """`table` has the raw and the adjusted figures. A pair is a step and the next in its run."""

    view: ClassVar[str] = "dependence"
    by: tuple[str, ...]
    level: float


def dependence(rows: pd.DataFrame, by: Sequence[str], level: float) -> DependenceResult:
    """The chance of an error after an error, raw and adjusted, for each combination of `by`.

    `rows` has a row for each step, sorted by run and by order within it. Its columns are `error`,
    `run`, `task_type`, `step_id`, those in `by`, and any crew, record and scenario. Its column
    `paired` marks the later step of each pair to count. `level` is the confidence level.
    """
    paired = rows.paired.to_numpy(bool)
    grouping, group = Grouping.of(rows[paired], list(by)), np.full(len(rows), -1)
    group[paired] = grouping.of_row  # an index into `grouping.levels`; -1 if not paired
    steps = Steps(
        error=rows.error.to_numpy(bool),
        run=codes_of(rows, "run"),
        task=codes_of(rows, "task_type"),
        step=codes_of(rows, "step_id"),
        group=group,
        structure=Structure.of(rows),
    )
    after_error, all_pairs = steps.after_error, None
    # A group of `by` may have a larger share of pairs that follow an error than all pairs have. Its
    # overall error rate would then hide the dependence, so `count_pairs` weights that rate by the
    # share in `all_pairs`.
    if by and (after_success := paired & ~after_error).any():
        all_pairs = AllPairs(
            share_after_error=after_error[paired].mean(),
            p_after_success=steps.error[after_success].mean(),
        )
    figures = []
    for number, adjusted in enumerate(adjusted_odds_ratios(steps, len(grouping.levels), level)):
        in_group = group == number
        raw = count_pairs(
            after_error[in_group],
            steps.error[in_group],
            steps.structure.at(in_group),
            level,
            all_pairs,
        )
        figures.append([*grouping.levels[number], *raw, *adjusted])
    table = pd.DataFrame(figures, columns=[*by, *Raw._fields, *Adjusted._fields])
    return DependenceResult(table=table, by=tuple(by), level=level)
