"""Reading times (seconds, clock times and timestamps) and durations.

A column's distinct texts are read once each. A text's "code" is its index among those. `decimal`
(the decimal mark), `dates` (an order such as "dmy") and `clock` are None unless the user has given
them.
"""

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
_LONGEST_ELAPSED = 1e8
"""More seconds than these three years can only be a Unix time."""
_PLAIN_NUMBER = r"^\d{1,12}(\.\d+)?$"
_STANDARD_SPELLING = r"^(-?[\d.,]*|([\d/.-]+[ T])?\d+:\d\d(:\d\d)?([.,]\d+)?(Z|[+-]\d\d:?\d\d)?)$"
_CLOCK_PATTERN = (
    r"(?i)^(?:(?P<day>[^:]*?[^:\s,]),?[ T]+)?(?P<first>\d{1,4}):(?P<second>[0-5]?\d)"
    r"(?::(?P<third>[0-5]?\d))?(?:[.,](?P<fraction>\d+))?\s*(?:(?P<half>[ap])\.?m\.?)?\s*"
    r"(?P<zone>Z|UTC|(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)
_AS_HOURS = "Excel takes 5:30 for hours and minutes; for minutes and seconds, type 0:05:30."
_DURATION_UNITS = {"": 1, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_DURATION_UNITS |= {"h": 3600, "hr": 3600, "hour": 3600}


@dataclass
class Times:
    """The time in each distinct text of a column. Arrays have shape (texts,).

    A timestamp counts from 1970, as its own clock shows it.
    """

    seconds: np.ndarray
    kind: np.ndarray
    """`SECONDS`, `CLOCK`, `STAMP` or `MISSING`."""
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
    """Parses a column of seconds, times of day and timestamps.

    A log has a different time in most rows, so the usual forms are read as whole arrays.

    Args:
        column: Only its distinct texts are read.
        decimal: The decimal mark, if the user has given it.
        dates: The order of day, month and year, likewise.
        clock: One of `CLOCKS`, likewise.
        unit: One of `TIME_UNITS`, for bare numbers; by default seconds.
    """
    size = len(column.values)
    result = Times(np.full(size, np.nan), np.full(size, MISSING, np.int8), np.full(size, np.nan))
    parts = pc.extract_regex(_in_standard_spelling(column.values), _CLOCK_PATTERN)
    has_clock = parts.is_valid().to_numpy(zero_copy_only=False)
    if has_clock.any():
        _read_clocks(parts.drop_null(), np.flatnonzero(has_clock), result, dates=dates, clock=clock)
    times_of_day = result.seconds[result.kind == CLOCK]
    is_from_workbook = bool(column.place.sheet)
    if is_from_workbook and len(times_of_day) > 1 and not (times_of_day % 60).any():
        result.notices.append(
            note("whole_minutes", "every time is a whole minute. {advice}", advice=_AS_HOURS)
        )
    if not has_clock.all():
        _read_numbers_and_dates(
            column, np.flatnonzero(~has_clock), result, decimal=decimal, dates=dates
        )
        _convert_bare_numbers(result, unit)
    return result


def _in_standard_spelling(texts: pa.Array) -> pa.Array:
    """The texts, respelled only if any needs it. That takes many passes over them."""
    if pc.all(pc.match_substring_regex(texts, _STANDARD_SPELLING)).as_py():
        return texts
    return all_respelled(texts)


def _read_clocks(
    parts: pa.StructArray,
    codes: np.ndarray,
    result: Times,
    *,
    dates: str | None,
    clock: str | None,
) -> None:
    """Fills in `result` at these `codes`, whose texts have the `parts` of `_CLOCK_PATTERN`.

    The parts "first", "second" and "third" are the numbers between the colons, and "half" is the a
    or p of AM or PM. "hours" and "minutes" are those of the time zone.
    """

    def has_part(name: str) -> np.ndarray:
        return np.asarray(pc.not_equal(parts.field(name), "").to_numpy(zero_copy_only=False))

    def number(name: str, prefix: str = "0") -> np.ndarray:
        """One part of each text as a number. The prefix makes a missing part 0."""
        digits = pc.binary_join_element_wise(prefix, parts.field(name), "")
        return np.asarray(digits.cast(pa.float64()).to_numpy())

    hours, has_date, has_am_pm = number("first"), has_part("day"), has_part("half")
    is_pm = pc.equal(pc.ascii_lower(parts.field("half")), "p").to_numpy(zero_copy_only=False)
    hours = np.where(has_am_pm, hours % 12 + np.where(is_pm, 12, 0), hours)
    # Times of two parts are taken as h:mm here, and divided by 60 below if they are m:ss.
    seconds = 3600 * hours + 60 * number("second") + number("third")
    has_two_parts = ~(has_part("third") | has_date | has_am_pm)
    if has_two_parts.any() and not clock:
        cannot_be_hours = has_two_parts & ((hours > 24) | has_part("fraction"))
        clock = "m:ss" if cannot_be_hours.any() else "h:mm"
        result.notices.append(_clock_guessed(clock))
    result.clock = clock
    if clock == "m:ss":
        seconds[has_two_parts] /= 60
    seconds += number("fraction", prefix="0.")
    midnights, day_faults = _read_days(parts.field("day"), codes, dates)
    result.faults |= day_faults
    result.seconds[codes] = seconds + midnights
    result.kind[codes] = np.where(has_date, STAMP, CLOCK)
    is_west = pc.equal(parts.field("sign"), "-").to_numpy(zero_copy_only=False)
    zone = (3600 * number("hours") + 60 * number("minutes")) * np.where(is_west, -1, 1)
    result.zone[codes] = np.where(has_part("zone"), zone, np.nan)


def _clock_guessed(clock: str) -> Notice:
    """Tells the user which of `CLOCKS` was assumed, and how to choose the other."""
    return note(
        "clock_guessed",
        'times of two parts are read as {clock}. If not, put clock = "{other}" in a mapping.',
        clock=clock,
        other="h:mm" if clock == "m:ss" else "m:ss",
    )


def _read_days(
    day_texts: pa.Array, codes: np.ndarray, dates: str | None
) -> tuple[np.ndarray, dict[int, str]]:
    """Reads the date parts of the texts with these `codes`. Both have shape (texts,).

    Returns each date's midnight in seconds since 1970, which is 0 where there is no readable date,
    and a message by the code of each text whose date is at fault.
    """
    days = day_texts.dictionary_encode()
    parsed_days, day_codes = read_dates(days.dictionary.to_pylist(), dates), days.indices.to_numpy()
    midnights = [
        _midnight(parsed_days.values.get(day_code, _EPOCH))
        for day_code in range(len(days.dictionary))
    ]
    faults: dict[int, str] = {}
    for day_code, message in parsed_days.faults.items():
        faults |= dict.fromkeys(codes[day_codes == day_code].tolist(), message)
    return np.take(midnights, day_codes), faults


def _read_numbers_and_dates(
    column: Column, codes: np.ndarray, result: Times, *, decimal: str | None, dates: str | None
) -> None:
    """Fills in `result` at these `codes`, whose texts have no time of day.

    They are seconds; or bare dates, which is how a workbook gives a timestamp at midnight.
    """
    texts = column.values.take(codes)
    # A file delimited by semicolons may have decimal commas, so it is read the careful way.
    has_decimal_points = decimal != "," and not column.place.semicolons
    if has_decimal_points and pc.all(pc.match_substring_regex(texts, _PLAIN_NUMBER)).as_py():
        result.seconds[codes], result.kind[codes] = texts.cast(pa.float64()).to_numpy(), SECONDS
    else:
        numbers = read_numbers(replace(column, values=texts), decimal)
        for index, value in numbers.values.items():
            result.seconds[codes[index]], result.kind[codes[index]] = value, SECONDS
        result.faults |= {int(codes[index]): text for index, text in numbers.unclear.items()}
        # `words` are the texts that are no number. A date counts only among timestamps.
        word_codes = [int(codes[index]) for index in numbers.words]
        days = read_dates([column.texts[code] for code in word_codes], dates).values
        for index, code in enumerate(word_codes):
            if index in days and (result.kind == STAMP).any():
                result.seconds[code], result.kind[code] = _midnight(days[index]), STAMP
            else:
                result.faults[code] = (
                    f"{quote(column.texts[code])} is not a time. Give seconds, a clock time such "
                    "as 14:05:30, or a timestamp."
                )


def _convert_bare_numbers(result: Times, unit: str | None) -> None:
    """Converts the bare numbers in `result` from `unit` to seconds, in place.

    A very large number is a timestamp: a Unix time, or with `DAYS` a spreadsheet's date. A smaller
    number of days is a spreadsheet's time of day.
    """
    bare = result.kind == SECONDS
    result.seconds[bare] *= TIME_UNITS[unit or "s"]
    if unit == DAYS:
        # Eight decimals of a day are good to a millisecond.
        result.seconds[bare] = result.seconds[bare].round(2)
        dated = bare & (result.seconds > _LONGEST_ELAPSED)
        result.seconds[dated] += _midnight(_SPREADSHEET_EPOCH)
        result.kind[bare], result.kind[dated] = CLOCK, STAMP
        return
    unix = bare & (result.seconds > _LONGEST_ELAPSED)
    result.kind[unix], result.zone[unix] = STAMP, 0
    for code in np.flatnonzero(unix & (result.seconds > 1e10)).tolist():
        result.faults[code] = (
            'it is too large. If it is milliseconds, put time_unit = "ms" in a mapping.'
        )


def _midnight(date: dt.date) -> int:
    """The start of a day, in seconds since 1970."""
    return (date - _EPOCH).days * DAY


def read_duration(text: str) -> float:
    """The seconds in a text such as "90", "90 s", "10min", "1.5h", "1h 30min" or "0:10:00".

    Raises:
        UsageError: The text is no duration, or is ambiguous.
    """
    typed = plain(text).casefold()
    if clock := re.fullmatch(r"(\d+):([0-5]?\d):([0-5]?\d(?:\.\d+)?)", typed):
        return 3600 * float(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    # "5:30" may be hours or minutes, and the comma of "1,500" may mark decimals or thousands.
    if re.fullmatch(r"\d+:\d\d|[1-9]\d{0,2},\d{3}\D*", typed):
        raise UsageError(f"{quote(text)} is ambiguous. Write it as 600, 10min or 0:10:00.")
    number_and_unit = r"(\d+(?:[.,]\d+)?) ?([a-z]*) ?"
    has_other_text = bool(re.sub(number_and_unit, "", typed))
    parts = [] if has_other_text else re.findall(number_and_unit, typed, re.ASCII)
    # A plural loses its s, but "ms" must not become minutes.
    names = [unit if len(unit) < 3 else unit.removesuffix("s") for _, unit in parts]
    units = [_DURATION_UNITS.get(name, 0) for name in names]
    lacks_a_unit = len(parts) > 1 and not all(names)
    if not parts or not all(units) or lacks_a_unit:
        raise UsageError(f"{quote(text)} is not a duration. Write it as 600, 10min or 0:10:00.")
    numbers = [float(number.replace(",", ".")) for number, _ in parts]
    return float(np.dot(numbers, units))


def hours_for_minutes(text: str) -> Notice | None:
    """Warns of a duration such as 5:30:00, which a spreadsheet makes of a typed 5:30.

    Returns None for any other text.
    """
    if re.fullmatch(r"0*[1-9]\d*:\d\d:00", text):
        return note(
            "hours_for_minutes",
            "{text:quote} is an hour or more. {advice}",
            text=text,
            advice=_AS_HOURS,
        )
    return None


def clock_text(seconds: float) -> str:
    """Seconds as hours, minutes and seconds, such as 1:02:03."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
