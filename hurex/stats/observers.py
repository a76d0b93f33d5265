"""Whether those who watched the runs judge alike. No interval allows for it if not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd

from hurex.names import plural, quote
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.stats import MIN_CREWS
from hurex.stats.hep_rows import lines_for
from hurex.stats.homogeneity import compare_groups
from hurex.stats.structure import CREW
from hurex.taxonomy import TaskType
from hurex.taxonomy.outcomes import ANY, SUCCESS

_RARELY = 0.01
_KIND = "\0kind of error"


def on_errors(counts: pd.DataFrame, tasks: Sequence[TaskType], name: str) -> Iterator[str]:
    """`counts` are split by the attribute `name`, and have the columns of `structure`."""
    if found := _extremes(counts, tasks, name):
        most, least = found
        yield (
            f"The errors differ by {name}, by more than chance: {quote(most.group)} marked "
            f"{plural(most.errors, 'error')} where {most.expected:,.0f} were expected, and "
            f"{quote(least.group)} {least.errors:,} where {least.expected:,.0f} were. If they "
            "judge differently, the intervals are too narrow, and a trend or an effect may be "
            "theirs. Have both watch the same runs."
        )


def on_recovery(
    errors: pd.DataFrame, put_right: pd.Series, tasks: Sequence[TaskType], name: str
) -> Iterator[str]:
    """Likewise. Each of the `errors` is an opportunity, which fails unless it was `put_right`."""
    outcome = errors.outcome.astype(object).mask(put_right, SUCCESS).astype("category")
    counts = errors.assign(**{_KIND: errors.outcome}, outcome=outcome)
    if found := _extremes(counts, tasks, name, within=[_KIND]):
        most, least = found
        yield (
            f"Recovery differs by {name}, by more than chance: {quote(most.group)} saw "
            f"{plural(most.errors, 'error')} stand where {most.expected:,.0f} were expected, and "
            f"{quote(least.group)} {least.errors:,} where {least.expected:,.0f} were. If they "
            "judge differently, the intervals are too narrow. Agree on what counts as put right."
        )


def _extremes(
    counts: pd.DataFrame, tasks: Sequence[TaskType], name: str, within: Sequence[str] = ()
) -> tuple[pd.Series, pd.Series] | None:
    """The observers furthest above and below what is expected, if that is more than chance.

    They are compared within task types and scenarios, against the scatter of the crews that each
    one watched. One who watched a single crew of several cannot be told from that crew.
    """
    counts = counts.astype({name: "category"})
    if counts[CREW].nunique() > 1:
        counts = counts[counts.groupby(name, observed=True)[CREW].transform("nunique") != 1]
    if counts[name].nunique() < 2 or not any(task.rated for task in tasks):
        return None
    # So few crews have no scatter to go by, so each is only compared with itself.
    strata = [CREW] if counts[CREW].nunique() < MIN_CREWS else []
    tests, groups = compare_groups(
        counts,
        lines_for(counts, tasks, ANY),
        name,
        strata=[*within, *strata],
        crossing=[CREW],
        level=DEFAULT_LEVEL,
    )
    if not (tests.p_value < _RARELY).any():
        return None
    # By Pearson's residuals, so that one who saw few runs is not named for a high ratio alone.
    groups = groups[groups.told_apart & (groups.expected > 0)]
    residual = (groups.errors - groups.expected) / groups.expected**0.5
    return groups.loc[residual.idxmax()], groups.loc[residual.idxmin()]
