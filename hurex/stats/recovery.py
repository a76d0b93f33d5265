"""The chance that an error is not put right: a rate over the errors whose recovery is known."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hurex.notices import Notice, doubt, note
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.result import Result
from hurex.stats.cells import Counted
from hurex.stats.clusters import Counts, design_effects
from hurex.stats.durations.kaplan_meier import Observed
from hurex.stats.hep_rows import POOLED, Line, Split, lines_for, parts_of
from hurex.stats.intervals import bounds
from hurex.stats.rates import own_name
from hurex.stats.structure import Structure
from hurex.taxonomy import Taxonomy
from hurex.taxonomy.outcomes import ANY, SUCCESS

OUTCOME, DELAY = "\0recovery", "\0delay"
"""Columns of the counts: 1 if put right, 0 if not and NaN if unknown; and the seconds from the
error until that, or else until its run ended."""
WITHIN = (60.0, 300.0, 900.0, 3_600.0)
_ACTIVITY = "cognitive_activity"
_FEWEST_TIMED = 3
_UNEVEN = 0.1
"""By how much the timed shares of recovered and of standing errors may differ without a warning."""
_FIGURES = (
    *("errors", "recovered", "unrecovered", "unknown", "p_fail", "lower", "upper"),
    *("p_fail_least", "p_fail_most", "design_effect", "timed", "median_time"),
)
_OF_TIMES = ("within", "still_watched", "p_not_yet", "lower", "upper")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RecoveryResult(Result):
    """`tables["times"]` has the chance that an error still stands after some seconds."""

    view: ClassVar[str] = "recovery"
    taxonomy: Taxonomy
    by: tuple[str, ...]
    level: float
    overall: pd.DataFrame
    """One row like those of `table`, for all of its errors together."""
    curve: Observed | None
    """Their times to recover."""

    def column(self, name: str) -> pd.Series:
        """A figure's, even if an attribute in `by` has its name."""
        return self.table[own_name(name, self.by)]


@dataclass(frozen=True, kw_only=True)
class Request:
    mode: str | None = None
    by: Sequence[str] = ()
    pool: bool = False
    within: Sequence[float] = ()
    level: float = DEFAULT_LEVEL


class _Errors(NamedTuple):
    """Some rows of counts. Each is (rows,)."""

    n: np.ndarray
    outcome: np.ndarray
    delay: np.ndarray
    structure: Structure

    @classmethod
    def of(cls, counts: pd.DataFrame, rows: np.ndarray, n: np.ndarray) -> _Errors:
        outcome, delay = (counts[name].to_numpy(float)[rows] for name in (OUTCOME, DELAY))
        return cls(n, outcome, delay, Structure.of(counts, rows))

    def at(self, which: np.ndarray) -> _Errors:
        return _Errors(
            self.n[which], self.outcome[which], self.delay[which], self.structure.at(which)
        )

    @property
    def timed(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.delay) & ~np.isnan(self.outcome) & (self.n == 1))

    def curve(self) -> Observed | None:
        """There is none if only the errors of one outcome have times."""
        own = self.at(self.timed)
        untimed = {0, 1} & set(self.outcome) - set(own.outcome)
        if untimed or len(own.n) < _FEWEST_TIMED or not np.ptp(own.delay):
            return None
        return Observed(own.delay, own.outcome == 1, own.structure)


def recovery(data: Counted, request: Request) -> RecoveryResult:
    """`data` has `OUTCOME`, `DELAY` and the columns of `structure`."""
    groups = [name for name in request.by if name != _ACTIVITY]
    lines = lines_for(
        data.counts,
        data.tasks,
        request.mode,
        pool=request.pool,
        by_activity=_ACTIVITY in request.by,
    )
    counts = data.counts[data.counts.outcome != SUCCESS]
    split, shown = Split.of(counts, groups), np.zeros(len(counts), int)
    names = ["task_type", "error_mode", *groups, _ACTIVITY]
    rows, times = [], []
    for line in lines:
        places, parts = parts_of(counts, line.tasks, line.mode)
        places, n = places[parts.errors > 0], parts.errors[parts.errors > 0]
        shown[places] = n
        errors = _Errors.of(counts, places, n)
        figure, used = pd.factorize(split.of_row[places], sort=True)
        figures = _rates(errors, figure, len(used), request.level)
        for number, levels in enumerate(split.levels[used].tolist()):
            label, curve = _label(line, levels), errors.at(figure == number).curve()
            rows.append([*label, *figures[number], curve.median if curve else np.nan])
            times += [[*label, *point] for point in _points(curve, request)]

    every = _Errors.of(counts, np.flatnonzero(shown), shown[shown > 0])
    curve, label = every.curve(), [POOLED, request.mode or ANY, *[None] * len(groups), None]
    (of_all,) = _rates(every, np.zeros(len(every.n), int), 1, request.level)
    overall = [*of_all, curve.median if curve else np.nan]
    if len(rows) > 1 and label not in [row[: len(label)] for row in rows]:
        times = [[*label, *point] for point in _points(curve, request)] + times

    def frame(rows: list[list[object]], figures: Sequence[str]) -> pd.DataFrame:
        columns = [*names, *(own_name(name, groups) for name in figures)]
        table = pd.DataFrame(rows, columns=columns)
        return table[[*table.columns.drop(_ACTIVITY), _ACTIVITY]]

    result = RecoveryResult(
        table=frame(rows, _FIGURES),
        tables={"times": frame(times, _OF_TIMES)},
        notices=tuple(_notices(every, curve, request)),
        taxonomy=data.taxonomy,
        by=tuple(request.by),
        level=request.level,
        overall=pd.DataFrame([overall], columns=_FIGURES),
        curve=curve,
    )
    return data.annotate(result)


def _label(line: Line, levels: list[object]) -> list[object]:
    return [line.label, line.mode, *levels, line.activity]


def _rates(errors: _Errors, figure: np.ndarray, size: int, level: float) -> list[tuple[float, ...]]:
    """For each figure, all of `_FIGURES` but the last.

    p_fail = U / (U + R), for U errors that stood and R that were put right. With B unknown, the
    share among all lies between U / (U + R + B) and (U + B) / (U + R + B).
    """

    def total(which: np.ndarray) -> np.ndarray:
        return np.bincount(figure[which], errors.n[which], size).astype(np.int64)

    known, standing = ~np.isnan(errors.outcome), errors.outcome == 0
    recovered, unrecovered, unknown = map(total, (errors.outcome == 1, standing, ~known))
    counts = Counts(figure, errors.n * standing, errors.n, errors.structure).at(known)
    effect = design_effects(counts, size, level).design_effect
    n, every = recovered + unrecovered, recovered + unrecovered + unknown
    seen, any_error = np.where(n > 0, n, np.nan), np.where(every > 0, every, np.nan)
    columns = (
        *(every, recovered, unrecovered, unknown, unrecovered / seen),
        *bounds(unrecovered, seen, level, design_effect=effect),
        *(unrecovered / any_error, (unrecovered + unknown) / any_error),
        *(np.where(n > 0, effect, np.nan), total(errors.timed)),
    )
    return list(zip(*columns, strict=True))


def _points(curve: Observed | None, request: Request) -> Iterator[tuple[float, ...]]:
    """Only as far as some error was watched, unless all were put right by then."""
    for within in (request.within or WITHIN) if curve else ():
        assert curve
        if within <= curve.last:
            chance = curve.chance(within, request.level)
            watched = int((curve.time >= within).sum())
            value = 0.0 if within == curve.last and curve.all_ended else chance.value
            yield within, watched, value, chance.lower, chance.upper
        elif request.within:
            yield within, 0, np.nan, np.nan, np.nan


def _notices(errors: _Errors, curve: Observed | None, request: Request) -> Iterator[Notice]:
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
    if max(request.within, default=0) > curve.last:
        yield note(
            "within_beyond_data",
            "No error was watched for as long as the longest time asked for, so it has no figure.",
        )
