"""A mapping as choices from lists: what each column and each unknown code means.

A mapping is a TOML file that says how to read a user's file. Its `columns` has the file's header
for each standard name (the column's "meaning"). Its `codes` translates a column's texts, `drop`
lists the values that mark rows to leave out, and `ignore` lists headers to leave out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import tomli_w

from hurex.errors import UsageError
from hurex.files import parse_toml
from hurex.ingest import fields
from hurex.ingest.mapping import Mapping, parse_mapping
from hurex.ingest.templates import AIDS
from hurex.names import code_key, key, quote
from hurex.tables.numbers import is_missing
from hurex.tables.table import Table
from hurex.taxonomy import CATALOGUE, Taxonomy
from hurex.taxonomy.attributes import DATE, FLAG, flag_of
from hurex.taxonomy.outcomes import OUTCOMES, find_outcome

IGNORE = "(ignore)"
BLANK = "(blank)"
LOAD = {
    "task_type": "the kind of task",
    "outcome": "success, or the error mode",
    "count": "how many performances a row stands for",
    "opportunities": "in a table of counts",
    "errors": "of any kind, in a table of counts",
    "eoo": "omissions, in a table of counts",
    "eoc": "commissions, in a table of counts",
    "error_mode": "in counts with a row for each mode",
    "record": "the run's id",
    "crew": "the crew's id",
    "scenario": "the simulated event",
    DATE: "of the run",
    "operator": "who had the task",
    "procedure": "the procedure in use",
    "step": "its step",
    "task_id": "the task's id within its run",
    "elapsed": "seconds from the run's start",
    "description": "of an unsafe act",
    "recovered": "whether the crew put it right",
    "note": "free text",
}
LOG = {
    "record": "the run's id",
    "time": "when it was done",
    "action": "the device's tag",
    "value": "its new state or setting",
    "operator": "who did it",
    "lifecycle": "whether it was started, completed or aborted",
}
_MOST_CODES = 200
_UNCODED = set(
    map(key, (IGNORE, DATE, "time", "elapsed", "count", *fields.COUNTS, *fields.FREE_TEXT))
)
"""The meanings of columns whose texts are not offered as codes."""


class Code(NamedTuple):
    """A text in a column that stands for something else, such as SAT for success."""

    text: str
    meaning: str
    """Blank while none is chosen."""


@dataclass(frozen=True, kw_only=True)
class Heading:
    """One column, in whichever files have it."""

    header: str
    examples: list[str]
    chosen: str
    """Its meaning in the mapping: a standard name, `IGNORE`, or blank for none."""
    recognised: bool
    """Its header is a standard name already."""
    codes: list[Code]
    choices: list[str]
    """The meanings that its codes can be given. With none, a code may mean any text."""


def headings(tables: list[Table], mapping: Mapping, known: Iterable[str]) -> list[Heading]:
    """Each column of these tables, with what the mapping makes of it and of its codes.

    `known` are the column names that this kind of file may have, besides the catalogue's.
    """
    meanings = {key(old): new for new, old in mapping.columns.items()}
    meanings |= dict.fromkeys(map(key, mapping.ignore), IGNORE)
    standard = {*map(key, known), *fields.BY_KEY, *CATALOGUE}
    columns = []
    for header, texts in _texts_by_header(tables).items():
        meaning = meanings.get(key(header), "")
        allowed_values, is_valid = _vocabulary(meaning or header, mapping.taxonomy)
        has_codes = allowed_values or key(meaning or header) not in _UNCODED
        names = {key(header), key(meaning)}
        columns.append(
            Heading(
                header=header,
                examples=texts[:4],
                chosen=meaning,
                recognised=key(header) in standard,
                codes=_codes(texts, names, mapping, is_valid) if has_codes else [],
                choices=allowed_values,
            )
        )
    return columns


def _texts_by_header(tables: list[Table]) -> dict[str, list[str]]:
    """The distinct texts under each header, in whichever tables have it.

    A template's sheets of help (`AIDS`) are left out, and at most 5,000 texts of a column are read.
    """
    texts: dict[str, dict[str, None]] = {}
    spellings: dict[str, str] = {}
    for table in (t for t in tables if key(t.sheet or "") not in AIDS):
        for column in table.columns:
            header = spellings.setdefault(key(column.name), column.name)
            texts.setdefault(header, {}).update(dict.fromkeys(filter(None, column.texts[:5_000])))
    return {header: list(distinct) for header, distinct in texts.items()}


def _codes(
    texts: list[str], names: set[str], mapping: Mapping, is_valid: Callable[[str], object]
) -> list[Code]:
    """The texts of a column that the mapping translates, or that still need a meaning.

    `names` are the keys of the column's header and of its meaning: a mapping may use either.
    A text needs no meaning if it `is_valid` as it stands, or if its rows are dropped.
    """
    translated = next((c for name, c in mapping.codes.items() if key(name) in names), {})
    dropped = {
        code_key(text)
        for name, values in mapping.drop.items()
        if key(name) in names
        for text in values
    }
    codes = [
        Code(text, (translated[text] or BLANK) if text in translated else "")
        for text in texts
        if text in translated or not (is_valid(text) or code_key(text) in dropped)
    ]
    # Those that have a meaning must be on the form, and words are likelier codes than numbers.
    if len(codes) > _MOST_CODES:
        codes.sort(key=lambda code: (not code.meaning, code.text[:1].isdigit()))
    return codes[:_MOST_CODES]


def _vocabulary(name: str, taxonomy: Taxonomy) -> tuple[list[str], Callable[[str], object]]:
    """The values that the column `name` may hold, and a test of whether a text is one of them.

    If its values are not fixed, the list is empty and no text passes.
    """
    field_name, attribute = fields.field_of(name), CATALOGUE.get(key(name))
    if field_name == "task_type":
        return [taxonomy.label(task.name) for task in taxonomy.task_types], taxonomy.find
    if field_name == "outcome":
        return list(OUTCOMES), find_outcome
    if field_name == "recovered" or (attribute and attribute.kind == FLAG):
        return ["yes", "no", BLANK], lambda text: flag_of(text) or is_missing(text)
    return [], lambda text: False


def _headers_by_meaning(columns: dict[str, str]) -> dict[str, str]:
    """Inverts the meanings of headers, for the setting `columns`. No two may mean the same."""
    renamed: dict[str, str] = {}
    for header, meaning in columns.items():
        if meaning in renamed:
            raise UsageError(
                f"{quote(renamed[meaning])} and {quote(header)} cannot both be {meaning}. "
                "Choose one."
            )
        if meaning not in ("", IGNORE):
            renamed[meaning] = header
    return renamed


def _with_codes(
    earlier: dict[str, dict[str, str]], columns: dict[str, str], codes: dict[str, dict[str, str]]
) -> dict[str, dict[str, str]]:
    """Returns the mapping's `earlier` codes with the form's `codes`, both by column and text.

    `earlier` may name a column by its header, or by its meaning in `columns`. A code whose meaning
    is empty on the form is removed, and one that the form does not have stays.
    """
    translated = dict(earlier)
    for header, meanings in codes.items():
        names = (key(header), key(columns.get(header, "")))
        name = next((each for each in translated if key(each) in names), header)
        kept = {
            text: meaning
            for text, meaning in translated.get(name, {}).items()
            if text not in meanings
        }
        translated[name] = kept | {t: "" if m == BLANK else m for t, m in meanings.items() if m}
    return {name: meanings for name, meanings in translated.items() if meanings}


def as_toml(mapping: Mapping, columns: dict[str, str], codes: dict[str, dict[str, str]]) -> str:
    """Returns the mapping's TOML with the form's choices in it. Its other settings stay.

    `columns` has the meaning of each header in the file, which may be blank or `IGNORE`. `codes`
    has, by header, the meaning of each code. A renamed column that the file no longer has is left
    out, and its settings are filed under its meaning, so that they apply to its new header.
    """
    settings, present = parse_toml(mapping.text or "", "the mapping"), set(map(key, columns))
    meaning_of_lost = {
        key(old): new for new, old in mapping.columns.items() if key(old) not in present
    }
    renamed = _headers_by_meaning(columns)
    ignored = [name for name in mapping.ignore if key(name) not in present]
    ignored += [header for header, meaning in columns.items() if meaning == IGNORE]
    translated = {
        meaning_of_lost.get(key(name), name): dict(meanings)
        for name, meanings in mapping.codes.items()
    }
    translated = _with_codes(translated, columns, codes)
    for part in {"drop", "types"} & set(settings):
        settings[part] = {
            meaning_of_lost.get(key(name), name): setting
            for name, setting in settings[part].items()
        }
    settings |= {"ignore": ignored, "columns": renamed, "codes": translated}
    text = tomli_w.dumps({name: value for name, value in settings.items() if value not in ([], {})})
    parse_mapping(text, "This mapping")  # raises if it is not valid
    return text
