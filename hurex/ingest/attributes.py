"""Reading a column as flags, numbers, levels, free text, durations or dates.

A column's `texts` are its distinct values, and a value's *code* is its index there. Three kinds
stay open until other sources settle them: `BIT` (only 0 and 1), `LETTER` (only Y, N, T and F) and
`BLANK`. Of parsed numbers or dates, `values` has those that were read, `words` a message for each
text that is none, and `unclear` one for each that is ambiguous; all are by code. `decimal` is the
decimal mark, if the user gave one.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from hurex.errors import UsageError
from hurex.names import NOT_RECORDED, key, level_key, near, plain, quote, spelling
from hurex.notices import Notice, note
from hurex.store.catalog import BIT, BLANK, LETTER
from hurex.tables.dates import read_dates
from hurex.tables.numbers import could_be_number, is_missing, read_counts, read_numbers
from hurex.tables.table import Column, cell_text
from hurex.tables.times import hours_for_minutes, read_duration
from hurex.taxonomy import Attribute
from hurex.taxonomy.attributes import CATEGORY, DATE, FLAG, NUMBER, flag_of, is_note


@dataclass
class TypedColumn:
    """A column's kind, with the standard text of each distinct value ("" if not recorded)."""

    kind: str
    texts: list[str]
    faults: dict[int, str] = field(default_factory=dict)
    """A message for each value that does not fit the kind, by the value's code."""
    notices: list[Notice] = field(default_factory=list)
    is_free_text: bool = False
    """It is kept as typed."""


def counts_by_row(column: Column, decimal: str | None) -> np.ndarray:
    """Each row's whole number, or 0 where it has none."""
    counts = read_counts(column, decimal).values
    return np.take([counts.get(code, 0) for code in range(len(column.values))], column.codes)


def read_flags(column: Column) -> TypedColumn:
    """Reads a column as `true` or `false`, from any of their usual spellings."""
    # A spreadsheet may write 1 as 1.0. `flag_of` gives a blank for what is no flag.
    texts = [flag_of(re.sub(r"^([01])[.,]0+$", r"\1", text)) for text in column.texts]
    faults = {
        code: f"{quote(text)} is not a flag. Use true or false, yes or no, 1 or 0, or a blank."
        for code, text in enumerate(column.texts)
        if not texts[code] and not is_missing(text)
    }
    return TypedColumn(FLAG, texts, faults)


def read_attribute(
    column: Column, kind: str | None, catalogued: Attribute | None, decimal: str | None
) -> TypedColumn:
    """Reads a column as `kind`, or if that is None, as the narrowest kind that fits all its values.

    The kinds are tried in this order: free text, numbers, flags, levels. A value such as 007 is
    taken as a label, and no number. `catalogued` is hurex's built-in attribute of the column's
    name, if there is one; its numbers must be counts.
    """
    if kind == FLAG:
        return read_flags(column)
    if kind != NUMBER and _is_free_text(column):
        texts = ["" if text == NOT_RECORDED else text for text in column.texts]
        return TypedColumn(CATEGORY, texts, is_free_text=True)
    if kind == CATEGORY:
        return _read_levels(column, catalogued)
    numbers = read_numbers(column, decimal, whole=bool(catalogued))
    has_leading_zeros = any(re.fullmatch(r"0\d+", text) for text in column.texts)
    if kind == NUMBER or not (numbers.words or has_leading_zeros):
        if not kind and not numbers.unclear:
            kind = _numeric_kind(set(numbers.values.values()))
        texts = [cell_text(numbers.values.get(code)) for code in range(len(column.texts))]
        faults = numbers.faults
        if catalogued:
            faults |= read_counts(column, decimal).words
        return TypedColumn(kind or NUMBER, texts, faults)
    flags = read_flags(column)
    if not flags.faults:
        # N may be "no" here and "night" beside D in the next file, so letters stay as they are.
        letters = [
            plain(text).upper() if flag else ""
            for text, flag in zip(column.texts, flags.texts, strict=True)
        ]
        return TypedColumn(LETTER, letters) if set(letters) <= {"", *"YNTF"} else flags
    levels = _read_levels(column, None)
    notice = _near_miss(column, NUMBER, numbers.words) or _near_miss(column, FLAG, flags.faults)
    if notice:
        levels.notices.append(notice)
    return levels


def _numeric_kind(numbers: set[float]) -> str:
    """The kind of a column with these distinct numbers: blank, only 0 and 1, or numbers."""
    if not numbers:
        return BLANK
    return BIT if numbers <= {0, 1} else NUMBER


def _near_miss(column: Column, kind: str, failures: dict[int, str]) -> Notice | None:
    """A notice if at least half of the distinct values are of this kind, and at least two.

    The others may then be typos. `failures` has their codes as its keys.
    """
    fitting = len(column.texts) - len(failures) - sum(map(is_missing, column.texts))
    if not failures or fitting < max(2, len(failures)):
        return None
    code = min(failures)
    return note(
        "read_as_category",
        "read as a category, because {text:quote} in row {row} is not a {kind}.",
        text=column.texts[code],
        row=column.first_row(code),
        kind=kind,
    )


def _is_free_text(column: Column) -> bool:
    """Whether it has too many distinct values for levels, and most of a sample are no numbers."""
    filled_rows = int((~column.blank).sum())
    if not is_note(column.name, distinct=len(column.values), filled_rows=filled_rows):
        return False
    sample = column.values[:50].to_pylist()
    return sum(could_be_number(text, column.place) for text in sample) < len(sample) / 2


def _read_levels(column: Column, catalogued: Attribute | None) -> TypedColumn:
    """Reads a column as a category, with one spelling for each level: the catalogue's, if any.

    Texts with the same key are one level. There are notices on merged spellings that differ in more
    than case and separators, on levels that the catalogue lacks, and on a level that looks like a
    code for a missing value.
    """
    keys = [level_key(text) for text in column.texts]
    texts_by_key: dict[str, list[str]] = {}
    for level, text in zip(keys, column.texts, strict=True):
        texts_by_key.setdefault(level, []).append(plain(text))
    spelling_by_key = {"": "", key(NOT_RECORDED): ""}
    if catalogued:
        spelling_by_key |= {key(level): level for level in catalogued.levels} | catalogued.synonyms
    new_levels = {
        level: spelling(texts)
        for level, texts in texts_by_key.items()
        if level not in spelling_by_key
    }
    spelling_by_key |= new_levels
    notices = [
        note(
            "spellings_merged",
            "{spellings:list:5} are taken as one level.",
            spellings=list(map(quote, texts)),
        )
        for texts in texts_by_key.values()
        if len({re.sub(r"[\s_.\-\u2010-\u2015]", "", text.casefold()) for text in texts}) > 1
    ]
    if catalogued and new_levels:
        notices.append(_new_levels_notice(list(new_levels.values()), catalogued))
    elif like_blanks := [text for text in new_levels.values() if is_missing(text)]:
        notice = note(
            "missing_code_kept",
            "{text:quote} is kept as a level. If it means not recorded, list it under `missing` "
            "in a mapping.",
            text=like_blanks[0],
        )
        notices.append(notice)
    return TypedColumn(CATEGORY, [spelling_by_key[level] for level in keys], notices=notices)


def _new_levels_notice(levels: list[str], catalogued: Attribute) -> Notice:
    """Lists the levels that the catalogue lacks, with a catalogued one that is like the first."""
    similar = near(levels[0], catalogued.levels)
    return note(
        "level_not_in_catalogue",
        "new level {levels:list:5}, not in the catalogue{hint}.",
        levels=list(map(quote, levels)),
        hint=f" (which has {quote(similar[0])})" if similar else "",
    )


def read_durations(column: Column) -> TypedColumn | None:
    """Reads times such as 0:07:00 or 7min as seconds.

    None unless every value is a duration, and some have a colon or a unit. If all the times of a
    workbook's column look like minutes and seconds that were taken as hours, there is a notice.
    """
    texts = {code: text for code, text in enumerate(column.texts) if not is_missing(text)}
    if not any(re.search(r"\d:\d|\d ?[a-zA-Z]+$", text) for text in texts.values()):
        return None
    try:
        seconds = {code: read_duration(text) for code, text in texts.items()}
    except UsageError:
        return None
    typed = TypedColumn(NUMBER, [cell_text(seconds.get(code)) for code in range(len(column.texts))])
    suspicions = list(filter(None, map(hours_for_minutes, texts.values())))
    if column.place.sheet and len(suspicions) == len(texts):
        typed.notices.append(suspicions[0])
    return typed


def read_date_attribute(column: Column, order: str | None) -> TypedColumn | None:
    """Reads a column as ISO dates. None if it holds bare numbers, or mostly other text.

    `order` is the order of day, month and year, if the user gave it.
    """
    if all(text.isdigit() for text in column.texts if text):
        return None
    from_workbook = bool(column.place.sheet)
    dates = read_dates(column.texts, order, typed=from_workbook)
    if len(dates.words) >= len(dates.values) + len(dates.unclear):
        return None
    return TypedColumn(DATE, dates.standard(column.texts), dates.faults)
