"""Reading numbers from a column's distinct texts, as people type them."""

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
    return key(text) in _MISSING


def _reading(text: str, mark: str) -> float | None:
    """The number that `text` is if `mark` is the decimal mark."""
    if grouped := _GROUPED[mark].match(text):
        text = re.sub(r"[^\d+-]", "", grouped[0]) + text[grouped.end() :]
    if mark == ",":
        text = text.translate({ord(","): ".", ord("."): ","})
    return float(text) if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def _readings(text: str, place: Place, decimal: str | None) -> dict[str, float]:
    if text.isascii() and text.isdigit() and len(text) < 19:
        return {"": float(text)}
    text = plain(text).replace("\u2212", "-")
    # A real number in a workbook never reads "12.000"; only a text cell does.
    real = place.typed and _PLAIN.fullmatch(text) and not re.fullmatch(r"\d+\.\d\d0", text)
    marks = "." if real else decimal or ".,"
    found = {mark: n for mark in marks if (n := _reading(text, mark)) is not None}
    return {"": found["."]} if len(found) == 2 and found["."] == found[","] else found


def could_be_number(text: str, place: Place) -> bool:
    return bool(_readings(text, place, None))


@dataclass
class Numbers:
    """By code: the number, or why there is none. A missing value is in neither."""

    values: dict[int, float] = field(default_factory=dict)
    words: dict[int, str] = field(default_factory=dict)
    unclear: dict[int, str] = field(default_factory=dict)

    @property
    def faults(self) -> dict[int, str]:
        return self.words | self.unclear


def read_numbers(column: Column, decimal: str | None = None, whole: bool = False) -> Numbers:
    place, result = column.place, Numbers()
    readings = [_readings(text, place, decimal) for text in column.texts]
    evidence = {mark for each in readings if len(each) == 1 for mark in each if mark}
    for code, (text, options) in enumerate(zip(column.texts, readings, strict=True)):
        if not options:
            if not is_missing(text):
                result.words[code] = f"{quote(text)} is not a number. Correct it or leave it blank."
            continue
        if len(options) == 1:
            result.values[code] = next(iter(options.values()))
        elif mark := _settle(text, options, evidence, place, whole):
            result.values[code] = options[mark]
        else:
            result.unclear[code] = Message(
                "{text:quote} is ambiguous: {point} with a decimal point, {comma} with a decimal "
                "comma. Say which with {option.decimal}.",
                text=text,
                point=cell_text(options["."]),
                comma=cell_text(options[","]),
            )
    return result


def _settle(
    text: str, options: dict[str, float], evidence: set[str], place: Place, whole: bool
) -> str | None:
    """The decimal mark for a text such as 2,291, if anything decides it."""
    if len(evidence) == 1:
        return next(iter(evidence))
    if whole:
        as_thousands = "." if "," in text else ","
        only_whole_reading = not min(options.values(), key=abs).is_integer()
        natural = "," in text or place.semicolons
        if natural and (only_whole_reading or not place.semicolons):
            return as_thousands
        return None
    return "." if "." in text and not place.semicolons and not evidence else None


def read_counts(column: Column, decimal: str | None) -> Numbers:
    result = read_numbers(column, decimal, whole=True)
    for code, value in list(result.values.items()):
        # What arithmetic leaves, as 7.000000000000001.
        if abs(value - round(value)) < 1e-13 * value:
            value = result.values[code] = float(round(value))
        if value < 0 or value > MAX_COUNT or not value.is_integer():
            del result.values[code]
            fault = "negative" if value < 0 else "too large" if value > MAX_COUNT else "fractional"
            result.words[code] = (
                f"{quote(column.texts[code])} is {fault}; a count is a whole number from 0 up."
            )
    return result
