"""`hurex timing`: which times a request means, and which of them are unfinished."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.names import key, listed, plural
from hurex.stats.timing import SECONDS, TimingResult, timing
from hurex.store import queries
from hurex.store.catalog import SET_APART
from hurex.store.selection import Selection
from hurex.tables.times import read_duration
from hurex.taxonomy.attributes import NUMBER, TRACE
from hurex.taxonomy.outcomes import EOO

ELAPSED = "elapsed"
_MOST_TIMES = 5_000_000


def estimate(
    selection: Selection, available: float | str, of: str | None, level: float
) -> TimingResult:
    name, notices = _column(selection, of), queries.selection_notices(selection)
    limit = read_duration(available) if isinstance(available, str) else float(available)
    if not 0 < limit < math.inf:
        raise UsageError("--available must be a time above 0, such as 10min.")
    from_start = key(name) in (ELAPSED, key(ELAPSED + SET_APART))
    in_seconds = from_start and selection.attributes[name].scope == TRACE
    if not in_seconds and isinstance(available, str) and re.search("[a-zA-Z:]", available):
        notices.append(
            f"{name} is taken as seconds. If it is not, give --available as a bare number."
        )
    rows = queries.times(selection, name)
    if not from_start:
        # The longest of a run's durations does not say how long it was watched.
        rows["watched"] = math.nan
    if (step := _only_step(rows)) and (blank := rows.weight[rows.step.isna()].sum()):
        notices.append(f"Left out, having no step: {plural(blank, 'performance')}.")
        rows = rows.dropna(subset="step")
    times = _censored(rows, name, notices)
    if step and from_start:
        times = _once_a_run(times, notices)
        stopped = queries.stopped_before(selection.of_whole_runs(), name, *step)
        if len(stopped):
            times = pd.concat([times, stopped.assign(finished=False)]).astype({"row": "Int64"})
            notices.append(
                f"Unfinished, having ended before this step: {listed(stopped.record, 5)}. Leave "
                f'out any in which it was not due, as with --where "record!={stopped.record[0]}".'
            )
    result = timing(
        times,
        limit,
        subject=f"Step {step}" if step else name,
        unit=SECONDS if in_seconds else name,
        level=level,
    )
    return result.noting(notices).marked(bool(rows.synthetic.any()))


class _Step(NamedTuple):
    procedure: str | None
    step: str

    def __str__(self) -> str:
        return " ".join(filter(None, self))


def _only_step(rows: pd.DataFrame) -> _Step | None:
    found = rows[["procedure", "step"]].dropna(subset="step").drop_duplicates()
    steps = [
        _Step(None if pd.isna(procedure) else procedure, step)
        for procedure, step in found.to_numpy()
    ]
    if len(steps) > 1:
        raise UsageError(
            f"These are the times of {len(steps):,} steps ({listed(map(str, steps), 4)}). Choose "
            "one with --where step=ID, and if need be --where procedure=NAME."
        )
    return steps[0] if steps else None


def _column(selection: Selection, of: str | None) -> str:
    known = {key(name): name for name in selection.attributes}
    name = selection.field(of) if of else known.get(key(ELAPSED + SET_APART), known.get(ELAPSED))
    if name is None:
        raise DataError("The data has no elapsed times. Name another column of times with --of.")
    if name not in selection.attributes or selection.attributes[name].kind != NUMBER:
        raise UsageError(f"{name} holds no numbers, so it gives no times. Name a column with --of.")
    return name


def _censored(rows: pd.DataFrame, name: str, notices: list[str]) -> pd.DataFrame:
    """A step omitted, or done wrongly and not put right, was unfinished when its run ended."""
    omitted, wrong = rows.outcome == EOO, rows.recovered.eq(False).fillna(False).astype(bool)
    until_end = (wrong & ~omitted) | (omitted & rows.time.isna())
    rows = rows.assign(
        time=rows.time.mask(until_end, rows.watched.fillna(rows.time)), finished=~(omitted | wrong)
    )
    usable = rows.time > 0
    if left := rows.weight[~usable].sum():
        notices.append(f"Left out, having no {name} above 0: {plural(left, 'performance')}.")
    if lost := rows.weight[~usable & ~rows.finished].sum():
        notices.append(
            f"Of those, {lost:,} never finished, so the chance of being late is too low."
        )
    if rows.weight[usable].sum() > _MOST_TIMES:
        raise UsageError(f"There are over {_MOST_TIMES:,} times. Narrow them with --where.")
    rows = rows.loc[rows.index[usable].repeat(rows.weight[usable])]
    return rows[["time", "finished", "crew", "record", "source", "row"]]


def _once_a_run(times: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """A step of several tasks is finished when its last one is, and only if all are."""
    several = times.record.notna() & times.duplicated("record", keep=False)
    if not several.any():
        return times
    runs = times[several].sort_values("time", kind="stable", ignore_index=True)
    runs["finished"] = runs.groupby("record").finished.transform("all")
    runs = runs.drop_duplicates("record", keep="last")
    notices.append(f"The step has several rows in {plural(len(runs), 'run')}; the last one counts.")
    return pd.concat([times[~several], runs], ignore_index=True)
