"""From a log's times to seconds since a run's start, across midnight and time zones."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from hurex.capture.runs import Moment
from hurex.errors import UsageError
from hurex.tables.table import Column
from hurex.tables.times import CLOCK, DAY, KIND_NAMES, SECONDS, STAMP, Times

HOUR = 3600
_SERIALS = 20_000, 80_000
"""A spreadsheet's numbers for the days from 1954 to 2119."""
_SHORTEST_RUN, _LEAST_JUMP = 10, 60


def are_days(time: Column, times: Times, record: Column) -> bool:
    """Whether a log's bare numbers are a spreadsheet's days.

    They are if they lie where those do, have many decimals, and as seconds would leave no run
    enough time.
    """
    if not (times.kind == SECONDS).all():
        return False
    low, high = times.seconds.min(), times.seconds.max()
    if not (0 <= low <= high < 2 or _SERIALS[0] < low <= high < _SERIALS[1]):
        return False
    numbers = times.seconds[time.codes]
    first, last = np.full(len(record.values), high), np.full(len(record.values), low)
    np.minimum.at(first, record.codes, numbers)
    np.maximum.at(last, record.codes, numbers)
    precise = any(re.search(r"[.,]\d{4}", text) for text in time.texts)
    return bool(precise and (last - first).max() < _SHORTEST_RUN)


def is_newest_first(seconds: np.ndarray) -> bool:
    changes = np.diff(seconds)
    return bool((changes < 0).sum() > (changes > 0).sum())


class Unwound(NamedTuple):
    seconds: np.ndarray
    jumps: np.ndarray
    """The places from which an hour was added."""


def unwound(seconds: np.ndarray, kind: int, minutes_only: bool) -> Unwound:
    """For a clock that has no hours, or that was set back at the end of summer time.

    Either drops by most of an hour, and then goes on in order. Rows that are merely unsorted
    drop into times that the log has had already.
    """
    changes = np.diff(seconds)
    jumps = np.flatnonzero(changes < 0) + 1
    drops = -changes[jumps - 1]
    if kind == STAMP:
        expected = len(jumps) == 1 and _at_night(seconds[jumps[0]])
    else:
        expected = minutes_only and seconds.max() < HOUR
    least = np.where(seconds[jumps] < seconds[0], HOUR / 2, 3 * HOUR / 4)
    if not (expected and ((drops > least) & (drops <= HOUR)).all()):
        return Unwound(seconds, jumps[:0])
    return Unwound(seconds + HOUR * np.searchsorted(jumps, np.arange(len(seconds)), "right"), jumps)


def _at_night(seconds: np.ndarray) -> np.ndarray:
    """In the hours in which summer time begins and ends."""
    return np.asarray((seconds % DAY >= HOUR) & (seconds % DAY < 4 * HOUR))


def set_forward(seconds: np.ndarray) -> np.ndarray:
    """For timestamps with no zone, the places after an hour's silence in the night."""
    changes = np.diff(seconds)
    return np.flatnonzero((changes > HOUR) & (changes < 2 * HOUR) & _at_night(seconds[:-1])) + 1


def going_back(elapsed: np.ndarray) -> int | None:
    """Where time jumps back in rows that are otherwise in order. Rows in no order show nothing."""
    changes = np.diff(elapsed)
    back = np.flatnonzero(changes <= -_LEAST_JUMP)
    if not len(back) or (changes < 0).sum() > max(1, len(changes) / 10):
        return None
    return int(back[0]) + 1


def since_start(
    seconds: np.ndarray, kinds: np.ndarray, zones: np.ndarray, start: Moment | None
) -> np.ndarray:
    kind, *others = np.unique(kinds).tolist()
    if others:
        raise UsageError(f"the log has {KIND_NAMES[kind]} and {KIND_NAMES[others[0]]}. Use one.")
    if start and (start.kind == SECONDS) != (kind == SECONDS) and start.seconds:
        raise UsageError(
            f"the start is {KIND_NAMES[start.kind]}, but the log has {KIND_NAMES[kind]}. "
            "Give it as the log would."
        )
    if kind == SECONDS:
        return np.asarray(seconds - (start.seconds if start else 0))
    if kind == CLOCK:
        if not np.isnan(zones).any():
            # By the start's zone if it has one, and else by the first entry's.
            zone = start.zone if start and not np.isnan(start.zone) else zones[0]
            seconds = (seconds - zones + zone) % DAY
        begin = [start.seconds % DAY if start.kind == STAMP else start.seconds] if start else []
        moments = _across_midnight(np.concatenate([seconds, begin]))
        return np.asarray(moments[: len(seconds)] - (moments[-1] if start else moments.min()))
    if np.isnan(zones).any() and not np.isnan(zones).all():
        raise UsageError("only some timestamps have a time zone. Give it for all, or for none.")
    instants = seconds - np.nan_to_num(zones)
    first = instants.argmin()
    if not start:
        return np.asarray(instants - instants[first])
    # A start without a zone is by the log's clock, and one without a day is on the nearest.
    lead = seconds[first] - start.seconds
    if not (np.isnan(start.zone) or np.isnan(zones[first])):
        lead += start.zone - zones[first]
    if start.kind != STAMP:
        lead = (lead + DAY / 2) % DAY - DAY / 2
    return np.asarray(instants - instants[first] + lead)


def _across_midnight(clock: np.ndarray) -> np.ndarray:
    """A run begins after the longest silence on the clock's face, whatever the rows' order."""
    ordered = np.sort(clock)
    gaps = np.diff(ordered, append=ordered[0] + DAY)
    if ordered[-1] >= DAY or gaps.argmax() == len(gaps) - 1:
        return clock
    return np.where(clock <= ordered[gaps.argmax()], clock + DAY, clock)
