"""A run's clock, which stands while the simulator is frozen."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from hurex.errors import UsageError
from hurex.tables.times import read_duration

_WEEK = 7 * 86_400


class Setting(NamedTuple):
    """The clock's reading at one moment, and whether it ran on from there.

    A clock is a list of these. So it needs no running process, and a tap that arrives late still
    gets the time at which it was made.
    """

    at: float
    """By the computer's clock, in seconds since 1970."""
    reading: float
    running: bool


def read_clock(clock: Sequence[Setting], at: float) -> Setting:
    """Returns what the clock showed at the moment `at`, in seconds since 1970.

    Before its first setting, a clock stands at 0.
    """
    last = next((each for each in reversed(clock) if each.at <= at), Setting(at, 0, False))
    return Setting(at, last.reading + (at - last.at if last.running else 0), last.running)


def typed_time(text: str) -> float:
    """Reads a typed time as seconds. Beside a clock, 3:20 can only be minutes and seconds."""
    if short := re.fullmatch(r"(\d+):([0-5]\d)", text):
        seconds = 60 * float(short[1]) + int(short[2])
    else:
        seconds = read_duration(text)
    if seconds > _WEEK:
        raise UsageError("Not saved: that is over a week. Type the time as the clock shows it.")
    return seconds
