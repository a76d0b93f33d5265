"""Reading a PSF attribute's column as flags, numbers, levels or notes."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from hurex.errors import UsageError
from hurex.names import NOT_RECORDED, key, level_key, listed, near, plain, quote, spelling
from hurex.store.catalog import BIT, BLANK, LETTER
from hurex.tables.dates import read_dates
from hurex.tables.numbers import could_be_number, is_missing, read_counts, read_numbers
from hurex.tables.table import Column, cell_text
from hurex.tables.times import hours_for_minutes, read_duration
from hurex.taxonomy import Attribute
from hurex.taxonomy.attributes import CATEGORY, DATE, FLAG, NUMBER, flag_of, is_note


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
    texts = [flag_of(re.sub(r"^([01])[.,]0+$", r"\1", t)) for t in column.texts]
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
    return 2 * sum(could_be_number(text, column.place) for text in sample) < len(sample)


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


def read_durations(column: Column) -> Typed | None:
    """Seconds, from times such as 0:07:00 or 7min. None unless every value is a duration."""
    given = {code: text for code, text in enumerate(column.texts) if not is_missing(text)}
    if not any(re.search(r"\d:\d|\d ?[a-zA-Z]+$", text) for text in given.values()):
        return None
    try:
        seconds = {code: read_duration(text) for code, text in given.items()}
    except UsageError:
        return None
    typed = Typed(NUMBER, [cell_text(seconds.get(code)) for code in range(len(column.texts))])
    doubts = [hours_for_minutes(text) for text in given.values()]
    if column.place.sheet and all(doubts):
        typed.notices.append(str(doubts[0]))
    return typed


def read_date_attribute(column: Column, order: str | None) -> Typed | None:
    """None for a column that only has the name: bare numbers, or mostly other text."""
    if all(text.isdigit() for text in column.texts if text):
        return None
    dates = read_dates(column.texts, order, typed=bool(column.place.sheet))
    if len(dates.words) >= len(dates.values) + len(dates.unclear):
        return None
    return Typed(DATE, dates.standard(column.texts), dates.faults)
