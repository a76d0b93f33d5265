"""The chance that an error is not recovered: a rate over the errors whose recovery is known."""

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
    delay: np.ndarray
    structure: Structure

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
        outcomes_untimed = ({0, 1} & set(self.outcome)) - set(timed.outcome)
        if outcomes_untimed or len(timed.n) < _FEWEST_TIMED or not np.ptp(timed.delay):
            return None
        return KaplanMeier(timed.delay, timed.outcome == 1, timed.structure)


def recovery(
    data: Counted, request: RecoveryRequest, by: Sequence[str], within: Sequence[float]
) -> RecoveryResult:
    """The share of errors that were not recovered, for each cell and combination of `by`.

    `data` has `OUTCOME`, `DELAY` and the columns of `structure`. `by` and `within` are those of the
    request, as columns of the counts and as seconds.
    """
    groups = [name for name in by if name != _ACTIVITY]
    lines = lines_for(
        data.counts,
        data.tasks,
        request.mode,
        pool=request.pool,
        by_activity=_ACTIVITY in by,
    )
    counts = data.counts[data.counts.outcome != SUCCESS]
    grouping, errors_in_row = Grouping.of(counts, groups), np.zeros(len(counts), int)
    names = ["task_type", "error_mode", *groups, _ACTIVITY]
    rows, times = [], []
    for line in lines:
        indexes, parts = parts_of(counts, line.tasks, line.mode)
        indexes, n = indexes[parts.errors > 0], parts.errors[parts.errors > 0]
        errors_in_row[indexes] = n
        errors = _Errors.of(counts, indexes, n)
        figure, used = pd.factorize(grouping.of_row[indexes], sort=True)
        figures = _rates(errors, figure, len(used), request.level)
        for number, levels in enumerate(grouping.levels[used].tolist()):
            label, curve = _label(line, levels), errors.at(figure == number).curve()
            rows.append([*label, *figures[number], curve.median if curve else np.nan])
            times += [[*label, *point] for point in _curve_points(curve, within, request.level)]

    all_errors = _Errors.of(counts, np.flatnonzero(errors_in_row), errors_in_row[errors_in_row > 0])
    curve, label = all_errors.curve(), [POOLED, request.mode or ANY, *[None] * len(groups), None]
    (overall_rates,) = _rates(all_errors, np.zeros(len(all_errors.n), int), 1, request.level)
    overall = [*overall_rates, curve.median if curve else np.nan]
    if len(rows) > 1 and label not in [row[: len(label)] for row in rows]:
        times = [[*label, *point] for point in _curve_points(curve, within, request.level)] + times

    def frame(rows: list[list[object]], figures: Sequence[str]) -> pd.DataFrame:
        columns = [*names, *(figure_column(name, groups) for name in figures)]
        table = pd.DataFrame(rows, columns=columns)
        return table[[*table.columns.drop(_ACTIVITY), _ACTIVITY]]

    result = RecoveryResult(
        table=frame(rows, _FIGURES),
        tables={"times": frame(times, _TIME_FIGURES)},
        notices=tuple(_notices(all_errors, curve, within)),
        taxonomy=data.taxonomy,
        by=tuple(by),
        level=request.level,
        overall=pd.DataFrame([overall], columns=_FIGURES),
        curve=curve,
    )
    return data.annotate(result)


def _label(line: Line, levels: list[object]) -> list[object]:
    return [line.label, line.mode, *levels, line.activity]


def _rates(errors: _Errors, figure: np.ndarray, size: int, level: float) -> list[tuple[float, ...]]:
    """For each of `size` figures, all of `_FIGURES` but the last. `figure` is each row's.

    p_fail = U / (U + R), for U unrecovered and R recovered errors. With B unknown, the share among
    all lies between U / (U + R + B) and (U + B) / (U + R + B).
    """

    def total(which: np.ndarray) -> np.ndarray:
        return np.bincount(figure[which], errors.n[which], size).astype(np.int64)

    known, is_unrecovered = ~np.isnan(errors.outcome), errors.outcome == 0
    recovered, unrecovered, unknown = map(total, (errors.outcome == 1, is_unrecovered, ~known))
    counts = Counts(figure, errors.n * is_unrecovered, errors.n, errors.structure).at(known)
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
    """The `_TIME_FIGURES` at each of the times `within`, or else at the usual ones.

    The curve goes only as far as some error was watched. Beyond that, a time that was asked for has
    no figure, and a usual one has no row.
    """
    if curve is None:
        return
    for time in within or WITHIN:
        if time <= curve.last:
            chance = curve.chance(time, level)
            watched = int((curve.time >= time).sum())
            value = 0.0 if time == curve.last and curve.all_ended else chance.value
            yield time, watched, value, chance.lower, chance.upper
        elif within:
            yield time, 0, np.nan, np.nan, np.nan


def _notices(
    errors: _Errors, curve: KaplanMeier | None, within: Sequence[float]
) -> Iterator[Notice]:
    """Where blanks, missing times or short runs bias the figures for all errors together."""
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
    if max(within, default=0) > curve.last:
        yield note(
            "within_beyond_data",
            "No error was watched for as long as the longest time asked for, so it has no figure.",
        )
