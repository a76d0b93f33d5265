"""From a log's times to seconds since a run's start, across midnight and time zones."""

from __future__ import annotations

import numpy as np

from hurex.capture.runs import Moment
from hurex.errors import UsageError
from hurex.tables.times import CLOCK, DAY, KIND_NAMES, SECONDS, STAMP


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
