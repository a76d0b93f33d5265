"""When a step happened and when it was finished, which its `elapsed` alone does not say.

Times are in seconds from the run's start. A row's `layout` says what kind of source it is from. In
a log, `elapsed` is the time of the act. In a review, where a person has judged each step, it is the
time at which the step was at last done right, and an error has its own `act_time`. For an omission
(EOO), `elapsed` may be only how long the observer watched.

`put_right_at` is when an error was recovered, and `watched_for` is how long the run lasted.
"""

from __future__ import annotations

import math

import pandas as pd

from hurex.errors import UsageError
from hurex.names import key
from hurex.requests.shared import Durations
from hurex.store.catalog import SET_APART
from hurex.store.selection import Selection
from hurex.tables.times import read_duration
from hurex.taxonomy.attributes import NUMBER
from hurex.taxonomy.outcomes import EOO, SUCCESS
from hurex.taxonomy.proposals import PUT_RIGHT_AT, REVIEW, WATCHED_FOR

ELAPSED = "elapsed"


def durations(times: Durations, option: str) -> list[float]:
    """The distinct `times` in seconds, from the shortest up. Each is a number or like "5min".

    `option` is the name of the option that they came from, for the error message.
    """
    several = [times] if isinstance(times, int | float | str) else times or []
    in_seconds = {read_duration(each) if isinstance(each, str) else float(each) for each in several}
    if not all(0 < each < math.inf for each in in_seconds):
        raise UsageError(option + " must be a time above 0, such as 5min.")
    return sorted(in_seconds)


def elapsed_column(selection: Selection) -> str | None:
    """The store's name for the attribute of elapsed times, numeric or not; None if it has none."""
    known = {key(name): name for name in selection.attributes}
    # If the user's data had an `elapsed` of its own, that of reviews got the suffix `SET_APART`.
    return known.get(key(ELAPSED + SET_APART), known.get(ELAPSED))


def numeric_elapsed(selection: Selection) -> str | None:
    """The store's name for the attribute of elapsed times, if that holds numbers."""
    name = elapsed_column(selection)
    return name if name and selection.attributes[name].kind == NUMBER else None


def put_right(rows: pd.DataFrame) -> pd.Series:
    """Marks the rows that are known to have been recovered."""
    return rows.recovered.eq(True).fillna(False).astype(bool)


def unfinished(rows: pd.DataFrame) -> pd.Series:
    """Marks the steps that were unfinished when their run ended.

    Those are the steps done wrongly and not known to be recovered, and the omitted ones, unless the
    time of their recovery is known.
    """
    omitted_without_recovery_time = (rows.outcome == EOO) & rows[PUT_RIGHT_AT].isna()
    return (rows.outcome != SUCCESS) & (omitted_without_recovery_time | ~put_right(rows))


def finished_at(rows: pd.DataFrame, elapsed: pd.Series) -> pd.Series:
    """When each step was at last done right: `elapsed`, or in a log the time of its recovery.

    `elapsed` has each row's recorded time. The result has no meaning for steps that never finished.
    """
    recovered_in_log = put_right(rows) & (rows.layout != REVIEW) & rows[PUT_RIGHT_AT].notna()
    return elapsed.mask(recovered_in_log, rows[PUT_RIGHT_AT])


def seconds(texts: pd.Series) -> pd.Series:
    """Each text as a duration in seconds, or NaN if it is none."""

    def read(text: str) -> float:
        try:
            return read_duration(text)
        except UsageError:
            return math.nan

    return texts.map({text: read(text) for text in texts.dropna().unique()}).astype(float)


def act_times(rows: pd.DataFrame) -> pd.Series:
    """The time of each error that comes from a review, and NaN for all other rows.

    In other sources, `act_time` may be a time of day, so it is not used.
    """
    return seconds(rows.act_time.where((rows.outcome != SUCCESS) & (rows.layout == REVIEW)))


def timed(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, which must hold all of each run, with `happened_at` and `ended_at` added.

    `happened_at` is when the act itself took place, and `ended_at` is the latest time of any kind
    in its run. Either is NaN if it is unknown.
    """
    latest = rows[[ELAPSED, WATCHED_FOR, PUT_RIGHT_AT]].max(axis=1)
    ended_at = latest.groupby(rows.run).transform("max")
    omitted, review = rows.outcome == EOO, rows.layout == REVIEW
    # An omission's `elapsed` is no time of the act in a review, nor in a log if it reaches the
    # recovery or the run's last time. Nor is that of a recovered error in a review.
    watched_to = rows[PUT_RIGHT_AT].fillna(rows.elapsed.groupby(rows.run).transform("max"))
    only_watched = omitted & (review | (rows.elapsed >= watched_to))
    act_elapsed = rows.elapsed.mask(only_watched | (review & put_right(rows)))
    return rows.assign(happened_at=act_times(rows).fillna(act_elapsed), ended_at=ended_at)
