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
_EVIDENT = ""
"""In place of an order, for a text that shows its own, such as 3 March 2025."""
_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(r"(?:,? +|T)(\d\d?:\d\d.*)$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_PIECE = re.compile(r"(\d+)(?:st|nd|rd|th)?|([a-z]+)")
_THREE_PIECES = re.compile(r"(?:(?:\d+(?:st|nd|rd|th)?|[a-z]+)(?:[-/., 년월일年月日]+|$)){3}")


@dataclass
class Dates:
    """The dates in some texts. Each dict is by the text's index, and a missing value is in none.

    Attributes:
        values: The dates that could be read.
        words: A message for each text that is no date.
        unclear: A message for each date whose day and month cannot be told apart.
    """

    values: dict[int, dt.date] = field(default_factory=dict)
    words: dict[int, str] = field(default_factory=dict)
    unclear: dict[int, str] = field(default_factory=dict)

    @property
    def faults(self) -> dict[int, str]:
        """A message for each text that is neither a clear date nor missing."""
        return self.words | self.unclear

    def standard(self, texts: Sequence[str]) -> list[str]:
        """The texts that were read, as 2025-03-24 with any time as typed; blank if no date."""
        standard_texts = [""] * len(texts)
        for index, date in self.values.items():
            _, time = _split_time(texts[index])
            standard_texts[index] = f"{date} {time}".strip()
        return standard_texts


def _split_time(text: str) -> tuple[str, str]:
    """The date's part of a text, and any time of day after it."""
    match = _TIME.search(text)
    # A date ends in a digit, so anything else before a time may be a word for AM or PM.
    if len(text) > len("2025-03-24") and not (match and text[match.start() - 1].isdigit()):
        match = _TIME.search(respelled(text))
    return (match.string[: match.start()], match[1]) if match else (text, "")


def _month_number(word: str) -> int:
    """The number of the month whose English name begins with these three or more letters, or 0."""
    matching = (number for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(word))
    return next(matching, 0) if len(word) > 2 else 0


def _date_in_order(pieces: list[str], order: str) -> dt.date | None:
    """The date that three pieces give in an order such as "dmy", if that is a plausible one."""
    year, month, day = (pieces[order.index(letter)] for letter in "ymd")
    if not (year.isdigit() and day.isdigit()) or len(year) not in (2, 4) or len(day) > 2:
        return None
    # Two digits are read as POSIX reads them.
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        date = dt.date(
            century + int(year), int(month) if month.isdigit() else _month_number(month), int(day)
        )
    except (ValueError, OverflowError):
        return None
    return date if 1900 < date.year < 2200 else None


def _possible_dates(text: str) -> dict[str, dt.date]:
    """The dates that a text could be, by order; or its one date under `_EVIDENT`."""
    text, _ = _split_time(plain(text))
    text = _WEEKDAY.sub("", text.casefold())
    if re.fullmatch(r"\d{8}", text, re.ASCII):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if len(text) > 40 or not _THREE_PIECES.fullmatch(text):
        return {}
    pieces = [number or word for number, word in _PIECE.findall(text)]
    if len(pieces) != 3:
        return {}
    dates = {order: date for order in ORDERS if (date := _date_in_order(pieces, order))}
    if re.search("[년年]", text) or (len(pieces[0]) == 4 and pieces[0].isdigit()):
        return {_EVIDENT: dates["ymd"]} if "ymd" in dates else {}
    if not (pieces[0].isdigit() and pieces[1].isdigit()):
        dates.pop("ymd", None)  # 03-Mar-25 is how spreadsheets write 3 March
        return {_EVIDENT: next(iter(dates.values()))} if dates else {}
    return dates


def read_dates(texts: Sequence[str], order: str | None = None, typed: bool = False) -> Dates:
    """Parses a column's dates, all in one order of day, month and year.

    Args:
        texts: The column's distinct texts.
        order: One of `ORDERS`. By default, any that fits all the texts.
        typed: The texts come from a workbook, whose real dates arrive as 2025-03-04.
    """
    result = Dates()
    readings: dict[int, dict[str, dt.date]] = {}
    for index, text in enumerate(texts):
        if by_order := _possible_dates(text):
            readings[index] = by_order
        elif not is_missing(text):
            result.words[index] = f"{quote(text)} is not a date. Write it as 2025-03-24."
    needing_order = [by_order for by_order in readings.values() if _EVIDENT not in by_order]
    orders = [order] if order else [o for o in ORDERS if all(o in each for each in needing_order)]
    # A spreadsheet set to the other order turns 04/03 into a date, and leaves 24/03 as text.
    # The sign of that is that every date which needs an order can be read in only one way.
    may_be_swapped = (
        typed and needing_order and all(len(set(each.values())) == 1 for each in needing_order)
    )
    for index, by_order in readings.items():
        # No dates: no order fits the whole column. Several: the fitting orders disagree here.
        quoted, evident = quote(texts[index]), by_order.get(_EVIDENT)
        dates = {evident} if evident else {by_order.get(each) for each in orders}
        if evident and may_be_swapped and evident.day <= 12 and evident.day != evident.month:
            result.unclear[index] = (
                f"{quoted} is a date cell among dates that are text, so the spreadsheet may have "
                "swapped its day and month. Retype the column's dates as 2025-03-24."
            )
        elif len(dates) == 1 and (date := next(iter(dates))):
            result.values[index] = date
        elif order:
            result.unclear[index] = f"{quoted} is no date in the order {order}. Correct it."
        elif not dates:
            result.unclear[index] = (
                f"{quoted} and other dates here have day and month in different orders. "
                "Write them as 2025-03-24."
            )
        else:
            result.unclear[index] = _ambiguous(quoted, {each: by_order[each] for each in orders})
    return result


def _ambiguous(quoted: str, date_by_order: dict[str, dt.date]) -> Message:
    """Asks the user to choose between the dates that a text gives in different orders."""
    choices = [
        Message("{date} with {option.dates:{order}}", date=date, order=order)
        for order, date in date_by_order.items()
    ]
    return Message(
        "{text} is ambiguous: {choices}. Say which.", text=quoted, choices=joined(choices, ", ")
    )
