"""Reading times (seconds, clock times and timestamps) and durations."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hurex.errors import UsageError
from hurex.names import plain, quote
from hurex.notices import Notice, note
from hurex.tables.clock_spellings import all_respelled
from hurex.tables.dates import read_dates
from hurex.tables.numbers import read_numbers
from hurex.tables.table import Column

SECONDS, CLOCK, STAMP, MISSING = range(4)
KIND_NAMES = ("seconds", "a clock time", "a timestamp", "blank")
CLOCKS = ("h:mm", "m:ss")
"""What a time of two parts can mean."""
DAY = 86_400
DAYS = "days"
TIME_UNITS = {"s": 1, "ms": 0.001, "min": 60, "h": 3600, DAYS: DAY}
"""What a bare number in a log can count. Days are a spreadsheet's."""
_EPOCH, _SPREADSHEET_EPOCH = dt.date(1970, 1, 1), dt.date(1899, 12, 30)
_SINCE_EPOCH = 1e8
"""More seconds than these three years can only be a Unix time."""
_PLAIN = r"^\d{1,12}(\.\d+)?$"
_USUAL = r"^(-?[\d.,]*|([\d/.-]+[ T])?\d+:\d\d(:\d\d)?([.,]\d+)?(Z|[+-]\d\d:?\d\d)?)$"
_CLOCK = (
    r"(?i)^(?:(?P<day>[^:]*?[^:\s,]),?[ T]+)?(?P<first>\d{1,4}):(?P<second>[0-5]?\d)"
    r"(?::(?P<third>[0-5]?\d))?(?:[.,](?P<fraction>\d+))?\s*(?:(?P<half>[ap])\.?m\.?)?\s*"
    r"(?P<zone>Z|UTC|(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)
_AS_HOURS = "Excel takes 5:30 for hours and minutes; for minutes and seconds, type 0:05:30."
_UNITS = {"": 1, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_UNITS |= {"h": 3600, "hr": 3600, "hour": 3600}


@dataclass
class Times:
    """For each distinct text of a column. A timestamp counts from 1970, as its clock shows it."""

    seconds: np.ndarray
    kind: np.ndarray
    zone: np.ndarray
    """Seconds ahead of UTC; NaN where it is not given."""
    faults: dict[int, str] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    clock: str | None = None
    """What its times of two parts were taken to mean."""


def read_times(
    column: Column,
    *,
    decimal: str | None = None,
    dates: str | None = None,
    clock: str | None = None,
    unit: str | None = None,
) -> Times:
    """A log has a different time in most rows, so the usual forms are read as whole arrays.

    `unit` is that of bare numbers, by default seconds.
    """
    size = len(column.values)
    result = Times(np.full(size, np.nan), np.full(size, MISSING, np.int8), np.full(size, np.nan))
    parts = pc.extract_regex(_usual(column.values), _CLOCK)
    clocked = parts.is_valid().to_numpy(zero_copy_only=False)
    if clocked.any():
        _read_clocks(parts.drop_null(), np.flatnonzero(clocked), result, dates=dates, clock=clock)
    clocks = result.seconds[result.kind == CLOCK]
    if column.place.sheet and len(clocks) > 1 and not (clocks % 60).any():
        result.notices.append(
            note("whole_minutes", "every time is a whole minute. {advice}", advice=_AS_HOURS)
        )
    if not clocked.all():
        _read_others(column, np.flatnonzero(~clocked), result, decimal=decimal, dates=dates)
        _in_unit(result, unit)
    return result


def _usual(texts: pa.Array) -> pa.Array:
    """Respelling takes many passes, which most logs do not need."""
    return (
        texts if pc.all(pc.match_substring_regex(texts, _USUAL)).as_py() else all_respelled(texts)
    )


def _read_clocks(
    parts: pa.StructArray,
    places: np.ndarray,
    result: Times,
    *,
    dates: str | None,
    clock: str | None,
) -> None:
    def given(name: str) -> np.ndarray:
        return np.asarray(pc.not_equal(parts.field(name), "").to_numpy(zero_copy_only=False))

    def number(name: str, prefix: str = "0") -> np.ndarray:
        digits = pc.binary_join_element_wise(prefix, parts.field(name), "")
        return np.asarray(digits.cast(pa.float64()).to_numpy())

    first, dated, halved = number("first"), given("day"), given("half")
    afternoon = pc.equal(pc.ascii_lower(parts.field("half")), "p").to_numpy(zero_copy_only=False)
    first = np.where(halved, first % 12 + np.where(afternoon, 12, 0), first)
    seconds = 3600 * first + 60 * number("second") + number("third")
    short = ~(given("third") | dated | halved)
    if short.any() and not clock:
        clock = "m:ss" if (short & ((first > 24) | given("fraction"))).any() else "h:mm"
        other = "h:mm" if clock == "m:ss" else "m:ss"
        result.notices.append(
            note(
                "clock_guessed",
                'times of two parts are read as {clock}. If not, put clock = "{other}" in a '
                "mapping.",
                clock=clock,
                other=other,
            )
        )
    result.clock = clock
    if clock == "m:ss":
        seconds[short] /= 60
    seconds += number("fraction", "0.")
    days = parts.field("day").dictionary_encode()
    read, codes = read_dates(days.dictionary.to_pylist(), dates), days.indices.to_numpy()
    starts = [_midnight(read.values.get(code, _EPOCH)) for code in range(len(days.dictionary))]
    for code, message in read.faults.items():
        result.faults |= dict.fromkeys(places[codes == code].tolist(), message)
    result.seconds[places] = seconds + np.take(starts, codes)
    result.kind[places] = np.where(dated, STAMP, CLOCK)
    west = pc.equal(parts.field("sign"), "-").to_numpy(zero_copy_only=False)
    zone = (3600 * number("hours") + 60 * number("minutes")) * np.where(west, -1, 1)
    result.zone[places] = np.where(given("zone"), zone, np.nan)


def _read_others(
    column: Column, places: np.ndarray, result: Times, *, decimal: str | None, dates: str | None
) -> None:
    """Seconds; and bare dates, which is how a workbook gives a timestamp at midnight."""
    texts = column.values.take(places)
    points = decimal != "," and not column.place.semicolons
    if points and pc.all(pc.match_substring_regex(texts, _PLAIN)).as_py():
        result.seconds[places], result.kind[places] = texts.cast(pa.float64()).to_numpy(), SECONDS
    else:
        numbers = read_numbers(replace(column, values=texts), decimal)
        for code, value in numbers.values.items():
            result.seconds[places[code]], result.kind[places[code]] = value, SECONDS
        result.faults |= {int(places[code]): text for code, text in numbers.unclear.items()}
        words = [int(places[code]) for code in numbers.words]
        days = read_dates([column.texts[place] for place in words], dates).values
        for code, place in enumerate(words):
            if code in days and (result.kind == STAMP).any():
                result.seconds[place], result.kind[place] = _midnight(days[code]), STAMP
            else:
                result.faults[place] = (
                    f"{quote(column.texts[place])} is not a time. Give seconds, a clock time such "
                    "as 14:05:30, or a timestamp."
                )


def _in_unit(result: Times, unit: str | None) -> None:
    """Bare numbers become seconds; or moments, if they count from 1900 or from 1970."""
    bare = result.kind == SECONDS
    result.seconds[bare] *= TIME_UNITS[unit or "s"]
    if unit == DAYS:
        # Eight decimals of a day are good to a millisecond.
        result.seconds[bare] = result.seconds[bare].round(2)
        dated = bare & (result.seconds > _SINCE_EPOCH)
        result.seconds[dated] += _midnight(_SPREADSHEET_EPOCH)
        result.kind[bare], result.kind[dated] = CLOCK, STAMP
        return
    unix = bare & (result.seconds > _SINCE_EPOCH)
    result.kind[unix], result.zone[unix] = STAMP, 0
    for place in np.flatnonzero(unix & (result.seconds > 1e10)).tolist():
        result.faults[place] = (
            'it is too large. If it is milliseconds, put time_unit = "ms" in a mapping.'
        )


def _midnight(date: dt.date) -> int:
    return (date - _EPOCH).days * DAY


def read_duration(text: str) -> float:
    """Seconds, from "90", "90 s", "10min", "1.5h", "1h 30min" or "0:10:00"."""
    typed = plain(text).casefold()
    if clock := re.fullmatch(r"(\d+):([0-5]?\d):([0-5]?\d(?:\.\d+)?)", typed):
        return 3600 * float(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    if re.fullmatch(r"\d+:\d\d|[1-9]\d{0,2},\d{3}\D*", typed):
        raise UsageError(f"{quote(text)} is ambiguous. Write it as 600, 10min or 0:10:00.")
    piece = r"(\d+(?:[.,]\d+)?) ?([a-z]*) ?"
    parts = re.findall(piece, typed, re.ASCII) if not re.sub(piece, "", typed) else []
    units = [_UNITS.get(unit if len(unit) < 3 else unit.removesuffix("s"), 0) for _, unit in parts]
    if not parts or not all(units) or (len(parts) > 1 and not all(unit for _, unit in parts)):
        raise UsageError(f"{quote(text)} is not a duration. Write it as 600, 10min or 0:10:00.")
    numbers = [float(number.replace(",", ".")) for number, _ in parts]
    return float(np.dot(numbers, units))


def hours_for_minutes(text: str) -> Notice | None:
    """A note on a duration that may have been typed into a spreadsheet as minutes."""
    if re.fullmatch(r"0*[1-9]\d*:\d\d:00", text):
        return note(
            "hours_for_minutes",
            "{text:quote} is an hour or more. {advice}",
            text=text,
            advice=_AS_HOURS,
        )
    return None


def clock_text(seconds: float) -> str:
    """As 1:02:03."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
