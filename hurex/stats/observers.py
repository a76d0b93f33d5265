"""Whether those who watched the runs judge alike. No interval allows for it if not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from hurex.notices import Notice, doubt
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.stats import MIN_CREWS
from hurex.stats.hep_rows import lines_for
from hurex.stats.homogeneity import compare_groups
from hurex.stats.structure import CREW
from hurex.taxonomy import TaskType
from hurex.taxonomy.outcomes import ANY, SUCCESS

_ALPHA = 0.01
_ERROR_KIND = "\0kind of error"


class _Observer(NamedTuple):
    name: str
    errors: int
    expected: float


class _Extremes(NamedTuple):
    most: _Observer
    least: _Observer


def on_errors(counts: pd.DataFrame, tasks: Sequence[TaskType], name: str) -> Iterator[Notice]:
    """A doubt, if observers mark different shares of errors, by more than chance.

    `counts` are split by the attribute `name`, which names the observer, and have the columns of
    `structure`.
    """
    if extremes := _extreme_observers(counts, tasks, name):
        yield doubt(
            "observers_differ",
            "The errors differ by {attribute}, by more than chance: {most.name:quote} marked "
            "{most.errors:plural:error} where {most.expected:,.0f} were expected, and "
            "{least.name:quote} {least.errors:,} where {least.expected:,.0f} were. If they judge "
            "differently, the intervals are too narrow, and a trend or an effect may be theirs. "
            "Have both watch the same runs.",
            attribute=name,
            most=extremes.most,
            least=extremes.least,
        )


def on_recovery(
    errors: pd.DataFrame, recovered: pd.Series, tasks: Sequence[TaskType], name: str
) -> Iterator[Notice]:
    """A doubt, if observers see different shares of errors recovered, by more than chance.

    Each row of `errors` is taken as an opportunity, which fails unless it was `recovered`.
    """
    outcome = errors.outcome.astype(object).mask(recovered, SUCCESS).astype("category")
    counts = errors.assign(**{_ERROR_KIND: errors.outcome}, outcome=outcome)
    if extremes := _extreme_observers(counts, tasks, name, within=[_ERROR_KIND]):
        yield doubt(
            "observers_differ_on_recovery",
            "Recovery differs by {attribute}, by more than chance: {most.name:quote} saw "
            "{most.errors:plural:unrecovered error} where {most.expected:,.0f} were expected, and "
            "{least.name:quote} {least.errors:,} where {least.expected:,.0f} were. If they judge "
            "differently, the intervals are too narrow. Agree on what counts as recovered.",
            attribute=name,
            most=extremes.most,
            least=extremes.least,
        )


def _extreme_observers(
    counts: pd.DataFrame, tasks: Sequence[TaskType], name: str, within: Sequence[str] = ()
) -> _Extremes | None:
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
    if not (tests.p_value < _ALPHA).any():
        return None
    # By Pearson's residuals, so that one who saw few runs is not named for a high ratio alone.
    groups = groups[groups.told_apart & (groups.expected > 0)]
    residual = (groups.errors - groups.expected) / groups.expected**0.5
    columns = groups[["group", "errors", "expected"]]
    return _Extremes(
        most=_Observer(*columns.loc[residual.idxmax()]),
        least=_Observer(*columns.loc[residual.idxmin()]),
    )
