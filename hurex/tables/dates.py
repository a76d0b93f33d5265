"""Reading dates as people type them.

General parsers settle 03/04/2025 by a default. Here the whole column must settle it.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from hurex.messages import Message, joined
from hurex.names import plain, quote
from hurex.tables.clock_spellings import respelled
from hurex.tables.numbers import is_missing

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(r"(?:,? +|T)(\d\d?:\d\d.*)$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_PIECE = re.compile(r"(\d+)(?:st|nd|rd|th)?|([a-z]+)")
_SHAPE = re.compile(r"(?:(?:\d+(?:st|nd|rd|th)?|[a-z]+)(?:[-/., 년월일年月日]+|$)){3}")


@dataclass
class Dates:
    """By place among the texts: the date, or why there is none. A missing value is in none."""

    values: dict[int, dt.date] = field(default_factory=dict)
    words: dict[int, str] = field(default_factory=dict)
    unclear: dict[int, str] = field(default_factory=dict)

    @property
    def faults(self) -> dict[int, str]:
        return self.words | self.unclear

    def standard(self, texts: Sequence[str]) -> list[str]:
        """For the texts that were read: 2025-03-24 and any time as typed; blank if no date."""
        found = [""] * len(texts)
        for place, date in self.values.items():
            _, time = _split_time(texts[place])
            found[place] = f"{date} {time}".strip()
        return found


def _split_time(text: str) -> tuple[str, str]:
    """The date's part of a text, and any time of day after it."""
    match = _TIME.search(text)
    # A date ends in a digit, so anything else before a time may be a word for AM or PM.
    if len(text) > len("2025-03-24") and not (match and text[match.start() - 1].isdigit()):
        match = _TIME.search(respelled(text))
    return (match.string[: match.start()], match[1]) if match else (text, "")


def _month(word: str) -> int:
    """0 if it is none."""
    named = (n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(word))
    return next(named, 0) if len(word) > 2 else 0


def _date(pieces: list[str], order: str) -> dt.date | None:
    year, month, day = (pieces[order.index(letter)] for letter in "ymd")
    if not (year.isdigit() and day.isdigit()) or len(year) not in (2, 4) or len(day) > 2:
        return None
    # Two digits are read as POSIX reads them.
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        found = dt.date(
            century + int(year), int(month) if month.isdigit() else _month(month), int(day)
        )
    except (ValueError, OverflowError):
        return None
    return found if 1900 < found.year < 2200 else None


def _readings(text: str) -> dict[str, dt.date]:
    """By order; or under "" if the text itself shows its order."""
    text, _ = _split_time(plain(text))
    text = _WEEKDAY.sub("", text.casefold())
    if re.fullmatch(r"\d{8}", text, re.ASCII):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if len(text) > 40 or not _SHAPE.fullmatch(text):
        return {}
    pieces = [number or word for number, word in _PIECE.findall(text)]
    if len(pieces) != 3:
        return {}
    found = {order: date for order in ORDERS if (date := _date(pieces, order))}
    if re.search("[년年]", text) or (len(pieces[0]) == 4 and pieces[0].isdigit()):
        return {"": found["ymd"]} if "ymd" in found else {}
    if not (pieces[0].isdigit() and pieces[1].isdigit()):
        found.pop("ymd", None)  # 03-Mar-25 is how spreadsheets write 3 March
        return {"": next(iter(found.values()))} if found else {}
    return found


def read_dates(texts: Sequence[str], order: str | None = None, typed: bool = False) -> Dates:
    """`typed` says that the texts come from a workbook, whose real dates arrive as 2025-03-04."""
    result, readings = Dates(), dict[int, dict[str, dt.date]]()
    for place, text in enumerate(texts):
        if options := _readings(text):
            readings[place] = options
        elif not is_missing(text):
            result.words[place] = f"{quote(text)} is not a date. Write it as 2025-03-24."
    open_ones = [options for options in readings.values() if "" not in options]
    orders = [order] if order else [o for o in ORDERS if all(o in each for each in open_ones)]
    # A spreadsheet set to the other order turns 04/03 into a date, and leaves 24/03 as text.
    suspect = typed and bool(open_ones) and all(len(set(e.values())) == 1 for e in open_ones)
    for place, options in readings.items():
        shown = quote(texts[place])
        dates = set(options.values()) if "" in options else {options.get(o) for o in orders}
        if "" in options and suspect and options[""].month != options[""].day <= 12:
            result.unclear[place] = (
                f"{shown} is a date cell among dates that are text, so the spreadsheet may have "
                "swapped its day and month. Retype the column's dates as 2025-03-24."
            )
        elif len(dates) == 1 and (date := next(iter(dates))):
            result.values[place] = date
        elif order:
            result.unclear[place] = f"{shown} is no date in the order {order}. Correct it."
        elif not dates:
            result.unclear[place] = (
                f"{shown} and other dates here have day and month in different orders. "
                "Write them as 2025-03-24."
            )
        else:
            choices = [
                Message("{date} with {option.dates:{order}}", date=options[each], order=each)
                for each in orders
            ]
            result.unclear[place] = (
                f"{shown} is ambiguous: " + joined(choices, ", ") + ". Say which."
            )
    return result
