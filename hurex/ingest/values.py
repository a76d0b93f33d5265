"""Reading numbers, flags and levels from a column's distinct texts."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

from hurex.ingest.table import Column, Place, cell_text
from hurex.names import NOT_RECORDED, key, level_key, listed, near, plain, quote, spelling
from hurex.store.catalog import BIT, BLANK, LETTER
from hurex.taxonomy import Attribute
from hurex.taxonomy.attributes import CATEGORY, FLAG, FLAG_WORDS, NUMBER, is_note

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
            result.unclear[code] = (
                f"{quote(text)} is ambiguous: {cell_text(options['.'])} with a decimal point, "
                f"{cell_text(options[','])} with a decimal comma. Say which with --decimal."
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
        if (
            abs(value - round(value)) < 1e-13 * value
        ):  # what arithmetic leaves, as 7.000000000000001
            value = result.values[code] = float(round(value))
        if value < 0 or value > MAX_COUNT or not value.is_integer():
            del result.values[code]
            fault = "negative" if value < 0 else "too large" if value > MAX_COUNT else "fractional"
            result.words[code] = (
                f"{quote(column.texts[code])} is {fault}; a count is a whole number from 0 up."
            )
    return result


@dataclass
class Typed:
    """An attribute column's kind, with the standard text of each value ("" if not recorded)."""

    kind: str
    texts: list[str]
    faults: dict[int, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    note: bool = False
    """Free text, which is kept as typed."""


def read_flags(column: Column) -> Typed:
    texts = [FLAG_WORDS.get(key(re.sub(r"^([01])[.,]0+$", r"\1", t)), "") for t in column.texts]
    faults = {
        code: f"{quote(text)} is not a flag. Use true or false, yes or no, 1 or 0, or a blank."
        for code, text in enumerate(column.texts)
        if not texts[code] and not is_missing(text)
    }
    return Typed(FLAG, texts, faults)


def read_attribute(
    column: Column, kind: str | None, known: Attribute | None, decimal: str | None
) -> Typed:
    """Reads a column as `kind`, or as the narrowest kind that fits every one of its values."""
    if kind == FLAG:
        return read_flags(column)
    if kind != NUMBER and _is_free_text(column):
        return Typed(
            CATEGORY, ["" if text == NOT_RECORDED else text for text in column.texts], note=True
        )
    if kind == CATEGORY:
        return _read_levels(column, known)
    numbers = read_numbers(column, decimal, whole=bool(known))
    padded = any(re.fullmatch(r"0\d+", text) for text in column.texts)
    if kind == NUMBER or not (numbers.words or padded):
        seen = set(numbers.values.values())
        if not kind and not numbers.unclear:
            kind = BLANK if not seen else BIT if seen <= {0, 1} else NUMBER
        texts = [cell_text(numbers.values.get(code)) for code in range(len(column.texts))]
        faults = numbers.faults
        if known:
            faults |= read_counts(column, decimal).words
        return Typed(kind or NUMBER, texts, faults)
    flags = read_flags(column)
    if not flags.faults:
        # N may be "no" here and "night" beside D in the next file, so letters stay as they are.
        letters = [
            plain(t).upper() if flag else ""
            for t, flag in zip(column.texts, flags.texts, strict=True)
        ]
        return Typed(LETTER, letters) if set(letters) <= {"", *"YNTF"} else flags
    levels = _read_levels(column, None)
    for odd, fitting in ((numbers.words, "number"), (flags.faults, "flag")):
        fits = len(column.texts) - len(odd) - sum(map(is_missing, column.texts))
        if odd and fits >= max(2, len(odd)):
            code = min(odd)
            levels.notices.append(
                f"read as a category, because {quote(column.texts[code])} "
                f"in row {column.first_row(code)} is not a {fitting}."
            )
            break
    return levels


def _is_free_text(column: Column) -> bool:
    if not is_note(column.name, len(column.values), int((~column.blank).sum())):
        return False
    sample = column.values[:50].to_pylist()
    return 2 * sum(bool(_readings(text, column.place, None)) for text in sample) < len(sample)


def _read_levels(column: Column, known: Attribute | None) -> Typed:
    keys = [level_key(text) for text in column.texts]
    spellings: dict[str, list[str]] = {}
    for each, text in zip(keys, column.texts, strict=True):
        spellings.setdefault(each, []).append(plain(text))
    standard = {"": "", key(NOT_RECORDED): ""}
    if known:
        standard |= {key(level): level for level in known.levels} | known.synonyms
    new = {each: spelling(texts) for each, texts in spellings.items() if each not in standard}
    standard |= new
    result = Typed(CATEGORY, [standard[each] for each in keys])
    for texts in spellings.values():
        if len({re.sub(r"[\s_.\-\u2010-\u2015]", "", text.casefold()) for text in texts}) > 1:
            result.notices.append(f"{listed(map(quote, texts), 5)} are taken as one level.")
    if known and new:
        likely = near(next(iter(new.values())), known.levels)
        result.notices.append(
            f"new level {listed(map(quote, new.values()), 5)}, not in the catalogue"
            + (f" (which has {quote(likely[0])})." if likely else ".")
        )
    elif blanks := [text for text in new.values() if is_missing(text)]:
        result.notices.append(
            f"{quote(blanks[0])} is kept as a level. If it means not recorded, "
            "list it under `missing` in a mapping."
        )
    return result
