"""The chance that an error is not recovered: a rate over the errors whose recovery is known.

An error is "watched" from when it is made until it is recovered or its run ends. Of a `KaplanMeier`
curve, `time` has those durations, `finished` marks the recovered errors, and `last` is the longest.
A line is a task type, or several pooled, with an error mode. `level` is the confidence level.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hurex.notices import Notice, doubt, note
from hurex.requests.rates import RecoveryRequest
from hurex.result import Result
from hurex.stats.cells import Counted
from hurex.stats.clusters import Counts, design_effects
from hurex.stats.durations.kaplan_meier import KaplanMeier
from hurex.stats.hep_rows import POOLED, Grouping, Line, lines_for, parts_of
from hurex.stats.intervals import bounds
from hurex.stats.rates import figure_column
from hurex.stats.structure import Structure
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.outcomes import ANY, SUCCESS

OUTCOME, DELAY = "\0recovery", "\0delay"
"""Columns of the counts. The first is 1 if an error was recovered, 0 if not and NaN if unknown. The
second has the seconds from the error until its recovery, or else until its run ended."""
WITHIN = (60.0, 300.0, 900.0, 3_600.0)
_ACTIVITY = "cognitive_activity"
_FEWEST_TIMED = 3
_UNEVEN = 0.1
"""By how much the timed shares of recovered and unrecovered errors may differ without a doubt."""
_FIGURES = (
    *("errors", "recovered", "unrecovered", "unknown", "p_fail", "lower", "upper"),
    *("p_fail_least", "p_fail_most", "design_effect", "timed", "median_time"),
)
_TIME_FIGURES = ("within", "still_watched", "p_not_yet", "lower", "upper")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RecoveryResult(Result):
    """`tables["times"]` has the chance that an error is still unrecovered after some seconds."""

    view: ClassVar[str] = "recovery"
    taxonomy: Taxonomy
    by: tuple[str, ...]
    level: float
    overall: pd.DataFrame
    """One row like those of `table`, for all of its errors together."""
    curve: KaplanMeier | None
    """Their times to recover."""

    def column(self, name: str) -> pd.Series:
        """A column of figures, even if an attribute in `by` has taken its name."""
        return self.table[figure_column(name, self.by)]


class _Errors(NamedTuple):
    """Rows of counts that are errors, with the number in each as `n`. Each array is (rows,)."""

    n: np.ndarray
    outcome: np.ndarray
    """1 if recovered, 0 if not, and NaN if unknown."""
    delay: np.ndarray
    """Seconds until the recovery, or else until the run ended; NaN if unknown."""
    structure: Structure
    """Each row's crew, run and scenario."""

    @classmethod
    def of(cls, counts: pd.DataFrame, rows: np.ndarray, n: np.ndarray) -> _Errors:
        """The `rows` of `counts`, which have `n` errors each."""
        outcome, delay = (counts[name].to_numpy(float)[rows] for name in (OUTCOME, DELAY))
        return cls(n, outcome, delay, Structure.of(counts, rows))

    def at(self, which: np.ndarray) -> _Errors:
        """The rows that `which` selects."""
        return _Errors(
            self.n[which], self.outcome[which], self.delay[which], self.structure.at(which)
        )

    @property
    def timed(self) -> np.ndarray:
        """Marks the single errors whose recovery and its time are both known."""
        return np.asarray(~np.isnan(self.delay) & ~np.isnan(self.outcome) & (self.n == 1))

    def curve(self) -> KaplanMeier | None:
        """The Kaplan-Meier curve of the time to recover, or None if too few errors have times.

        It would be biased if only the recovered errors had times, or only the unrecovered ones.
        """
        timed = self.at(self.timed)
        known_outcomes = {0, 1} & set(self.outcome)
        outcomes_never_timed = known_outcomes - set(timed.outcome)
        if outcomes_never_timed or len(timed.n) < _FEWEST_TIMED or np.ptp(timed.delay) == 0:
            return None
        return KaplanMeier(timed.delay, timed.outcome == 1, timed.structure)


def recovery(
    data: Counted, request: RecoveryRequest, by: Sequence[str], within: Sequence[float]
) -> RecoveryResult:
    """The share of errors not recovered, for each task type, error mode and combination of `by`.

    `data.counts` has the columns `OUTCOME` and `DELAY`, and is split by crew, record, scenario and
    the columns `by`. `within` are the times, in seconds, at which to give the chance that an error
    is still unrecovered; if it is empty, they are `WITHIN`.
    """
    groups, level = [name for name in by if name != _ACTIVITY], request.level
    lines = lines_for(
        data.counts, data.tasks, request.mode, pool=request.pool, by_activity=_ACTIVITY in by
    )
    counts = data.counts[data.counts.outcome != SUCCESS]
    rows, time_rows, all_errors = _rows_of_lines(counts, lines, groups, within, level)

    curve = all_errors.curve()
    (overall_rates,) = _rates(
        all_errors, figure=np.zeros(len(all_errors.n), int), size=1, level=level
    )
    overall = [*overall_rates, curve.median if curve else np.nan]
    # The times of all errors together go first, unless a row of the table is that total already.
    no_levels, no_activity = [None] * len(groups), None
    label: list[object] = [POOLED, request.mode or ANY, *no_levels, no_activity]
    if len(rows) > 1 and label not in [row[: len(label)] for row in rows]:
        time_rows = [[*label, *point] for point in _curve_points(curve, within, level)] + time_rows
    result = RecoveryResult(
        table=_table(rows, groups, _FIGURES),
        tables={"times": _table(time_rows, groups, _TIME_FIGURES)},
        notices=tuple(_notices(all_errors, curve, within)),
        taxonomy=data.taxonomy,
        by=tuple(by),
        level=level,
        overall=pd.DataFrame([overall], columns=_FIGURES),
        curve=curve,
    )
    return data.annotate(result)


def _rows_of_lines(
    counts: pd.DataFrame,
    lines: Sequence[Line],
    groups: list[str],
    within: Sequence[float],
    level: float,
) -> tuple[list[list[object]], list[list[object]], _Errors]:
    """The rows of the main table, the rows of the table of times, and all the errors behind them.

    Each line gives a row for each combination of the columns `groups` that has errors. A row is its
    labels, then `_FIGURES`; or for a time in `within`, its labels, then `_TIME_FIGURES`.
    """
    grouping, errors_in_row = Grouping.of(counts, groups), np.zeros(len(counts), int)
    rows, time_rows = [], []
    for line in lines:
        # The rows of `counts` that belong to the line, and the errors of its mode in each.
        indexes, parts = parts_of(counts, line.tasks, line.mode)
        indexes, n = indexes[parts.errors > 0], parts.errors[parts.errors > 0]
        errors_in_row[indexes] = n  # not +=, since an error can be in two lines, as EOO and as ANY
        errors = _Errors.of(counts, indexes, n)
        combination_of_row, combinations = pd.factorize(grouping.of_row[indexes], sort=True)
        figures = _rates(errors, combination_of_row, len(combinations), level)
        for number, levels in enumerate(grouping.levels[combinations].tolist()):
            label = [line.label, line.mode, *levels, line.activity]
            curve = errors.at(combination_of_row == number).curve()
            rows.append([*label, *figures[number], curve.median if curve else np.nan])
            time_rows += [[*label, *point] for point in _curve_points(curve, within, level)]
    all_errors = _Errors.of(counts, np.flatnonzero(errors_in_row), errors_in_row[errors_in_row > 0])
    return rows, time_rows, all_errors


def _table(rows: list[list[object]], groups: list[str], figures: Sequence[str]) -> pd.DataFrame:
    """The `rows` of labels and then `figures` as a table, with the cognitive activity last."""
    labels = ["task_type", "error_mode", *groups, _ACTIVITY]
    table = pd.DataFrame(
        rows, columns=[*labels, *(figure_column(name, groups) for name in figures)]
    )
    return table[[*table.columns.drop(_ACTIVITY), _ACTIVITY]]


def _rates(errors: _Errors, figure: np.ndarray, size: int, level: float) -> list[tuple[float, ...]]:
    """The values of `_FIGURES`, without the median time, for each of `size` groups of errors.

    `figure` is each row's group, from 0 up. p_fail = U / (U + R), for U unrecovered and R recovered
    errors, and its limits allow for crews and scenarios. With B errors whose recovery is unknown,
    the unrecovered share of all errors lies between

        p_fail_least = U / (U + R + B)   and   p_fail_most = (U + B) / (U + R + B)
    """

    def total(which: np.ndarray) -> np.ndarray:
        """The number of errors in each group, among the rows that `which` marks."""
        return np.bincount(figure[which], errors.n[which], size).astype(np.int64)

    known, is_unrecovered = ~np.isnan(errors.outcome), errors.outcome == 0
    recovered, unrecovered, unknown = map(total, (errors.outcome == 1, is_unrecovered, ~known))
    counts = Counts(
        figure, errors=errors.n * is_unrecovered, n=errors.n, structure=errors.structure
    ).at(known)
    effect = design_effects(counts, size, level).design_effect
    n, all_errors = recovered + unrecovered, recovered + unrecovered + unknown
    n_or_nan, all_or_nan = np.where(n > 0, n, np.nan), np.where(all_errors > 0, all_errors, np.nan)
    columns = (
        *(all_errors, recovered, unrecovered, unknown, unrecovered / n_or_nan),
        *bounds(unrecovered, n_or_nan, level, design_effect=effect),
        *(unrecovered / all_or_nan, (unrecovered + unknown) / all_or_nan),
        *(np.where(n > 0, effect, np.nan), total(errors.timed)),
    )
    return list(zip(*columns, strict=True))


def _curve_points(
    curve: KaplanMeier | None, within: Sequence[float], level: float
) -> Iterator[tuple[float, ...]]:
    """The `_TIME_FIGURES` at each of the times `within`, or at `WITHIN` if none were asked for.

    The curve ends at the longest time for which an error was watched. Beyond that, a time that was
    asked for gets a row of NaN, and a default time gets no row. With no curve there are no rows.
    """
    if curve is None:
        return
    for time in within or WITHIN:
        if time <= curve.last:
            chance = curve.chance(time, level)
            watched = int((curve.time >= time).sum())
            # `all_ended`: every error that was watched until the last time was recovered then.
            value = 0.0 if time == curve.last and curve.all_ended else chance.value
            yield time, watched, value, chance.lower, chance.upper
        elif within:
            yield time, 0, np.nan, np.nan, np.nan


def _notices(
    errors: _Errors, curve: KaplanMeier | None, within: Sequence[float]
) -> Iterator[Notice]:
    """Notices on blanks, missing times or short runs that bias the figures for these errors.

    `curve` is their time to recover, or None if too few have times. `within` are the times asked
    for.
    """
    recovered = int(errors.n[errors.outcome == 1].sum())
    unrecovered = int(errors.n[errors.outcome == 0].sum())
    unknown = int(errors.n.sum()) - recovered - unrecovered
    if unknown and recovered and not unrecovered:
        yield doubt(
            "recovered_never_no",
            "recovered is only ever yes or blank. If a blank means no, fill it in: the chance is "
            "then at the top of its range.",
        )
    if not recovered + unrecovered:
        return
    if curve is None:
        yield note(
            "recovery_untimed",
            "An error just before its run ended had little chance of recovery, and counts as "
            "unrecovered. To allow for that, record elapsed and put_right_at.",
        )
        return
    yield from _on_biased_curve(errors, curve, recovered, unrecovered)
    if max(within, default=0) > curve.last:
        yield note(
            "within_beyond_data",
            "No error was watched for as long as the longest time asked for, so it has no figure.",
        )


def _on_biased_curve(
    errors: _Errors, curve: KaplanMeier, recovered: int, unrecovered: int
) -> Iterator[Notice]:
    """Doubts, if having a time depends on recovery, or most unrecovered errors were barely watched.

    `recovered` and `unrecovered` count all the `errors` of each sort, with or without a time.
    """
    timed_recovered = int((errors.timed & (errors.outcome == 1)).sum())
    timed_unrecovered = int((errors.timed & (errors.outcome == 0)).sum())
    if recovered and unrecovered:
        imbalance = timed_recovered / recovered - timed_unrecovered / unrecovered
        if abs(imbalance) > _UNEVEN:
            yield doubt(
                "recovery_unevenly_timed",
                "Times are known for {timed_recovered:,} of {recovered:plural:recovered error} and "
                "{timed_unrecovered:,} of {unrecovered:,} unrecovered, so recovery looks too "
                "{bias}.",
                timed_recovered=timed_recovered,
                recovered=recovered,
                timed_unrecovered=timed_unrecovered,
                unrecovered=unrecovered,
                bias="slow" if imbalance < 0 else "quick",
            )
    if curve.finished.any():
        median_recovery = np.median(curve.time[curve.finished])
        briefly_watched = int((curve.time[~curve.finished] < median_recovery).sum())
        if briefly_watched > unrecovered / 2:
            yield doubt(
                "errors_briefly_watched",
                "{briefly_watched:,} of the {unrecovered:,} unrecovered errors were watched for "
                "less time than a recovery usually took. So the times rest on the others, and may "
                "be too hopeful.",
                briefly_watched=briefly_watched,
                unrecovered=unrecovered,
            )
