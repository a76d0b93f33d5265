"""From a log's times to seconds since a run's start, across midnight and time zones.

Arrays have one item for each of a run's rows. A time's *kind* is `SECONDS` (a bare number), `CLOCK`
(a time of day, in seconds since midnight) or `STAMP` (a date and time, in seconds since 1970 by its
own clock). Its *zone* is its seconds ahead of UTC, or NaN if the log gives none. `start` is the
run's start in the same terms, or None if it is not given.
"""

from __future__ import annotations

import re

import numpy as np

from hurex.capture.runs import Moment
from hurex.errors import UsageError
from hurex.tables.table import Column
from hurex.tables.times import CLOCK, DAY, KIND_NAMES, SECONDS, STAMP, Times

HOUR = 3600
_FIRST_SERIAL_DAY, _LAST_SERIAL_DAY = 20_000, 80_000
"""A spreadsheet's numbers for the days from 1954 to 2119."""
_SHORTEST_RUN_SECONDS, _LEAST_JUMP_SECONDS = 10, 60


def are_spreadsheet_days(time: Column, times: Times, record: Column) -> bool:
    """Whether a log's bare numbers are days, as a spreadsheet stores times, and not seconds.

    They are if all lie below 2 (times of day) or among the serial numbers of dates, some have four
    decimals or more, and as seconds they would leave every run under `_SHORTEST_RUN_SECONDS`.
    `time` and `record` are the log's columns of times and run ids, whose `codes` index their
    distinct texts. `times` has the parsed value of each distinct text of `time`.
    """
    if not (times.kind == SECONDS).all():
        return False
    low, high = times.seconds.min(), times.seconds.max()
    if not (0 <= low <= high < 2 or _FIRST_SERIAL_DAY < low <= high < _LAST_SERIAL_DAY):
        return False
    numbers = times.seconds[time.codes]
    run_starts, run_ends = np.full(len(record.values), high), np.full(len(record.values), low)
    np.minimum.at(run_starts, record.codes, numbers)
    np.maximum.at(run_ends, record.codes, numbers)
    has_many_decimals = any(re.search(r"[.,]\d{4}", text) for text in time.texts)
    return bool(has_many_decimals and (run_ends - run_starts).max() < _SHORTEST_RUN_SECONDS)


def is_newest_first(seconds: np.ndarray) -> bool:
    """Whether time falls from row to row more often than it rises."""
    changes = np.diff(seconds)
    return bool((changes < 0).sum() > (changes > 0).sum())


def unwrap_hours(
    seconds: np.ndarray, kind: int, minutes_only: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The times with any hours added that the clock lost, and the positions where it lost them.

    A clock loses an hour if it shows only minutes and seconds (`minutes_only`), or is set back at
    the end of summer time. It then drops by most of an hour, and goes on in order. Rows that are
    merely unsorted drop to times after the first row's, so a drop to such a time must be larger to
    count. Unless every drop counts, nothing is added.
    """
    changes = np.diff(seconds)
    wraps = np.flatnonzero(changes < 0) + 1  # the rows that are earlier than the row before
    drops = -changes[wraps - 1]
    if kind == STAMP:
        can_wrap = len(wraps) == 1 and _is_changeover_hour(seconds[wraps[0]])
    else:
        can_wrap = minutes_only and seconds.max() < HOUR
    lands_before_first_row = seconds[wraps] < seconds[0]
    least_drops = np.where(lands_before_first_row, HOUR / 2, 3 * HOUR / 4)
    if not (can_wrap and ((drops > least_drops) & (drops <= HOUR)).all()):
        return seconds, np.array([], int)
    wraps_so_far = np.searchsorted(wraps, np.arange(len(seconds)), "right")
    return seconds + HOUR * wraps_so_far, wraps


def _is_changeover_hour(seconds: np.ndarray) -> np.ndarray:
    """Whether each timestamp lies between 1:00 and 4:00, when summer time begins and ends."""
    return np.asarray((seconds % DAY >= HOUR) & (seconds % DAY < 4 * HOUR))


def find_skipped_hour(seconds: np.ndarray) -> int | None:
    """The position of the first timestamp after a gap that could be the start of summer time."""
    changes = np.diff(seconds)
    is_gap = (changes > HOUR) & (changes < 2 * HOUR) & _is_changeover_hour(seconds[:-1])
    return int(is_gap.argmax()) + 1 if is_gap.any() else None


def find_jump_back(elapsed: np.ndarray) -> int | None:
    """The position at which time first falls by `_LEAST_JUMP_SECONDS` or more.

    None if it never does, or if time falls more than once and in over a tenth of the rows, which
    are then merely unsorted.
    """
    changes = np.diff(elapsed)
    is_jump = changes <= -_LEAST_JUMP_SECONDS
    is_unsorted = (changes < 0).sum() > max(1, len(changes) / 10)
    return int(is_jump.argmax()) + 1 if is_jump.any() and not is_unsorted else None


def seconds_since_start(
    seconds: np.ndarray, kinds: np.ndarray, zones: np.ndarray, start: Moment | None
) -> np.ndarray:
    """Each row's time since the run's start.

    With no `start`, bare seconds count from 0, and other times from the first entry.

    Raises:
        UsageError: The times are of kinds that cannot be compared.
    """
    kind, *other_kinds = np.unique(kinds).tolist()
    if other_kinds:
        raise UsageError(
            f"the log has {KIND_NAMES[kind]} and {KIND_NAMES[other_kinds[0]]}. Use one."
        )
    # Bare seconds cannot be compared with a clock, but a start of zero fits any log.
    if start and (start.kind == SECONDS) != (kind == SECONDS) and start.seconds:
        raise UsageError(
            f"the start is {KIND_NAMES[start.kind]}, but the log has {KIND_NAMES[kind]}. "
            "Give it as the log would."
        )
    if kind == SECONDS:
        return np.asarray(seconds - (start.seconds if start else 0))
    if kind == CLOCK:
        return _clock_times_since(seconds, zones, start)
    return _timestamps_since(seconds, zones, start)


def _clock_times_since(seconds: np.ndarray, zones: np.ndarray, start: Moment | None) -> np.ndarray:
    """Times of day as seconds since the start, or since the earliest of them."""
    if not np.isnan(zones).any():
        common_zone = start.zone if start and not np.isnan(start.zone) else zones[0]
        seconds = (seconds - zones + common_zone) % DAY
    if not start:
        times = _unwrap_midnight(seconds)
        return np.asarray(times - times.min())
    start_time = start.seconds % DAY if start.kind == STAMP else start.seconds
    times = _unwrap_midnight(np.append(seconds, start_time))
    return np.asarray(times[:-1] - times[-1])


def _timestamps_since(seconds: np.ndarray, zones: np.ndarray, start: Moment | None) -> np.ndarray:
    """Timestamps as seconds since the start, or since the earliest of them."""
    if np.isnan(zones).any() and not np.isnan(zones).all():
        raise UsageError("only some timestamps have a time zone. Give it for all, or for none.")
    instants = seconds - np.nan_to_num(zones)
    first = instants.argmin()
    if not start:
        return np.asarray(instants - instants[first])
    # A start without a zone is by the log's own clock. One without a date is taken to lie within
    # 12 hours of the first entry.
    wait_for_first = seconds[first] - start.seconds
    if not (np.isnan(start.zone) or np.isnan(zones[first])):
        wait_for_first += start.zone - zones[first]
    if start.kind != STAMP:
        wait_for_first = (wait_for_first + DAY / 2) % DAY - DAY / 2
    return np.asarray(instants - instants[first] + wait_for_first)


def _unwrap_midnight(times_of_day: np.ndarray) -> np.ndarray:
    """Adds a day to the times after midnight.

    A run is taken to begin after the longest gap on the clock's face, whatever the rows' order.
    """
    ordered = np.sort(times_of_day)
    gaps = np.diff(ordered, append=ordered[0] + DAY)
    counts_past_24_hours = ordered[-1] >= DAY
    longest_gap_spans_midnight = gaps.argmax() == len(gaps) - 1
    if counts_past_24_hours or longest_gap_spans_midnight:
        return times_of_day
    end_of_run = ordered[gaps.argmax()]
    return np.where(times_of_day <= end_of_run, times_of_day + DAY, times_of_day)
