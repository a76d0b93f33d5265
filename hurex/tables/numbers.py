"""Reading numbers from a column's distinct texts, as people type them.

A text's "code" is its index among those texts. A column's `place` says whether its file is `typed`
(has real numbers, as a workbook does), and whether it is delimited by `semicolons`, as is usual
where the decimal mark is a comma.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

from hurex.messages import Message
from hurex.names import NOT_RECORDED, key, plain, quote
from hurex.tables.table import Column, Place, cell_text

MAX_COUNT = 10**12
_MISSING = {"", "na", "nan", "null", "-", "--", key(NOT_RECORDED)}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’\u00a0\u202f\u2009]\d{{3}})+(?=[{mark}]|$)")
    for mark, other in (".,", ",.")
}


def is_missing(text: str) -> bool:
    """Whether a text stands for no value, such as a blank, "n/a" or a dash."""
    return key(text) in _MISSING


def _parse_with_mark(text: str, mark: str) -> float | None:
    """The number that `text` is if `mark` is the decimal mark."""
    if grouped := _GROUPED[mark].match(text):
        text = re.sub(r"[^\d+-]", "", grouped[0]) + text[grouped.end() :]
    if mark == ",":
        text = text.translate({ord(","): ".", ord("."): ","})
    return float(text) if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def _possible_numbers(text: str, place: Place, decimal: str | None) -> dict[str, float]:
    """The numbers that a text could be, by decimal mark. The key is blank if either will do."""
    if text.isascii() and text.isdigit() and len(text) < 19:
        return {"": float(text)}
    text = plain(text).replace("\u2212", "-")
    # A real number in a workbook never reads "12.000"; only a text cell does.
    is_number_cell = (
        place.typed and _PLAIN.fullmatch(text) and not re.fullmatch(r"\d+\.\d\d0", text)
    )
    marks = "." if is_number_cell else decimal or ".,"
    by_mark = {
        mark: number for mark in marks if (number := _parse_with_mark(text, mark)) is not None
    }
    return {"": by_mark["."]} if len(by_mark) == 2 and by_mark["."] == by_mark[","] else by_mark


def could_be_number(text: str, place: Place) -> bool:
    """Whether a text is a number, with either decimal mark."""
    return bool(_possible_numbers(text, place, None))


@dataclass
class Numbers:
    """The numbers in a column. Each dict is by the text's code, and a missing value is in none.

    Attributes:
        values: The numbers that could be read.
        words: A message for each text that is no number, or no valid count.
        unclear: A message for each number whose decimal mark cannot be told.
    """

    values: dict[int, float] = field(default_factory=dict)
    words: dict[int, str] = field(default_factory=dict)
    unclear: dict[int, str] = field(default_factory=dict)

    @property
    def faults(self) -> dict[int, str]:
        """A message for each text that is neither a clear number nor missing."""
        return self.words | self.unclear


def read_numbers(column: Column, decimal: str | None = None, whole: bool = False) -> Numbers:
    """Parses a column's numbers. Its clear ones settle the decimal mark of the others.

    Args:
        column: Only its distinct texts are read.
        decimal: The decimal mark, if the user has given it.
        whole: The numbers are expected to be whole, which favours 2,291 as thousands.
    """
    place, result = column.place, Numbers()
    readings = [_possible_numbers(text, place, decimal) for text in column.texts]
    # The marks of the texts that only one mark can read. A blank key means that either will do.
    marks_in_use = {mark for each in readings if len(each) == 1 for mark in each if mark}
    for code, (text, by_mark) in enumerate(zip(column.texts, readings, strict=True)):
        if not by_mark:
            if not is_missing(text):
                result.words[code] = f"{quote(text)} is not a number. Correct it or leave it blank."
            continue
        if len(by_mark) == 1:
            result.values[code] = next(iter(by_mark.values()))
        elif mark := _infer_decimal_mark(text, by_mark, marks_in_use, place, whole):
            result.values[code] = by_mark[mark]
        else:
            result.unclear[code] = Message(
                "{text:quote} is ambiguous: {point} with a decimal point, {comma} with a decimal "
                "comma. Say which with {option.decimal}.",
                text=text,
                point=cell_text(by_mark["."]),
                comma=cell_text(by_mark[","]),
            )
    return result


def _infer_decimal_mark(
    text: str, by_mark: dict[str, float], marks_in_use: set[str], place: Place, whole: bool
) -> str | None:
    """The decimal mark for a text such as 2,291, or None if nothing decides it.

    `by_mark` has its value with each mark. If the column's unambiguous numbers all use one mark
    (`marks_in_use`), that decides. Otherwise, if `whole` numbers are expected, the text's mark may
    group thousands, and the other is then the decimal mark. If they are not, a point is decimal
    unless the file or the column suggests decimal commas.
    """
    if len(marks_in_use) == 1:
        return next(iter(marks_in_use))
    if not whole:
        return "." if "." in text and not place.semicolons and not marks_in_use else None
    if place.semicolons:  # either mark groups thousands, if as a decimal mark it gives a fraction
        groups_thousands = not min(by_mark.values(), key=abs).is_integer()
    else:
        groups_thousands = "," in text
    other_mark = "." if "," in text else ","
    return other_mark if groups_thousands else None


def read_counts(column: Column, decimal: str | None) -> Numbers:
    """Parses a column of whole numbers from 0 up. Any other number is a fault."""
    result = read_numbers(column, decimal, whole=True)
    for code, value in list(result.values.items()):
        # Arithmetic in a spreadsheet leaves counts such as 7.000000000000001.
        if abs(value - round(value)) < 1e-13 * value:
            value = result.values[code] = float(round(value))
        if fault := _count_fault(value):
            del result.values[code]
            result.words[code] = (
                f"{quote(column.texts[code])} is {fault}; a count is a whole number from 0 up."
            )
    return result


def _count_fault(value: float) -> str | None:
    """Why a number is no count, in a word or two; None if it is one."""
    if value < 0:
        return "negative"
    if value > MAX_COUNT:
        return "too large"
    return None if value.is_integer() else "fractional"
