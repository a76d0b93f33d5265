"""Whether those who watched the runs mark errors alike. No interval allows for it if not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd

from hurex.names import plural, quote
from hurex.stats import DEFAULT_LEVEL, MIN_CREWS
from hurex.stats.differences import compare_groups
from hurex.stats.lines import lines_for
from hurex.stats.structure import CREW
from hurex.taxonomy import TaskType
from hurex.taxonomy.outcomes import ANY

_RARELY = 0.01


def disagreement(counts: pd.DataFrame, tasks: Sequence[TaskType], name: str) -> Iterator[str]:
    """`counts` are split by the attribute `name`, and have the columns of `structure`.

    Observers are compared within task types and scenarios, against the scatter of the crews that
    each one watched. One who watched a single crew of several cannot be told from that crew.
    """
    counts = counts.astype({name: "category"})
    if counts[CREW].nunique() > 1:
        counts = counts[counts.groupby(name, observed=True)[CREW].transform("nunique") != 1]
    if counts[name].nunique() < 2 or not any(task.rated for task in tasks):
        return
    # So few crews have no scatter to go by, so each is only compared with itself.
    strata = [CREW] if counts[CREW].nunique() < MIN_CREWS else []
    tests, groups = compare_groups(
        counts,
        lines_for(counts, tasks, ANY),
        name,
        strata=strata,
        crossing=[CREW],
        level=DEFAULT_LEVEL,
    )
    if not (tests.p_value < _RARELY).any():
        return
    # By Pearson's residuals, so that one who saw few runs is not named for a high ratio alone.
    groups = groups[groups.told_apart & (groups.expected > 0)]
    residual = (groups.errors - groups.expected) / groups.expected**0.5
    most, least = groups.loc[residual.idxmax()], groups.loc[residual.idxmin()]
    yield (
        f"The errors differ by {name}, by more than chance: {quote(most.group)} marked "
        f"{plural(most.errors, 'error')} where {most.expected:,.0f} were expected, and "
        f"{quote(least.group)} {least.errors:,} where {least.expected:,.0f} were. If they judge "
        "differently, the intervals are too narrow, and a trend or an effect may be theirs. Have "
        "both watch the same runs."
    )
