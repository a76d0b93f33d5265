"""When a step happened and when it was finished, which its `elapsed` alone does not say.

In a log, `elapsed` is the time of the act. In a review it is the time at which the step was right
at last, and the act has a time of its own. An omission's may be only how long it was watched.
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
    """The distinct times in seconds, from the shortest up. An error calls them `option`."""
    several = [times] if isinstance(times, int | float | str) else times or []
    in_seconds = {read_duration(each) if isinstance(each, str) else float(each) for each in several}
    if not all(0 < each < math.inf for each in in_seconds):
        raise UsageError(option + " must be a time above 0, such as 5min.")
    return sorted(in_seconds)


def elapsed_column(selection: Selection) -> str | None:
    """The store's name for the attribute of elapsed times, whatever that holds; or None."""
    known = {key(name): name for name in selection.attributes}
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
    untimed = (rows.outcome == EOO) & rows[PUT_RIGHT_AT].isna()
    return (rows.outcome != SUCCESS) & (untimed | ~put_right(rows))


def finished_at(rows: pd.DataFrame, elapsed: pd.Series) -> pd.Series:
    """When each step was right at last: its `elapsed`, or in a log the time of its recovery.

    It has no meaning for the rows that are `unfinished`.
    """
    later = put_right(rows) & (rows.layout != REVIEW) & rows[PUT_RIGHT_AT].notna()
    return elapsed.mask(later, rows[PUT_RIGHT_AT])


def seconds(texts: pd.Series) -> pd.Series:
    """Each text as a duration in seconds, or NaN if it is none."""

    def read(text: str) -> float:
        try:
            return read_duration(text)
        except UsageError:
            return math.nan

    return texts.map({text: read(text) for text in texts.dropna().unique()}).astype(float)


def act_times(rows: pd.DataFrame) -> pd.Series:
    """The time of each error in a review, and NaN elsewhere, where it may be the time of day."""
    return seconds(rows.act_time.where((rows.outcome != SUCCESS) & (rows.layout == REVIEW)))


def timed(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of whole runs, with `happened_at` and their run's `ended_at`. NaN is unknown."""
    latest = rows[[ELAPSED, WATCHED_FOR, PUT_RIGHT_AT]].max(axis=1)
    ended_at = latest.groupby(rows.run).transform("max")
    omitted, review = rows.outcome == EOO, rows.layout == REVIEW
    watched_to = rows[PUT_RIGHT_AT].fillna(rows.elapsed.groupby(rows.run).transform("max"))
    only_watched = omitted & (review | (rows.elapsed >= watched_to))
    act_elapsed = rows.elapsed.mask(only_watched | (review & put_right(rows)))
    return rows.assign(happened_at=act_times(rows).fillna(act_elapsed), ended_at=ended_at)
