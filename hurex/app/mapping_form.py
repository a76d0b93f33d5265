"""A mapping as choices from lists: what each column and each unknown code means."""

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


class Code(NamedTuple):
    text: str
    meaning: str
    """Blank while none is chosen."""


@dataclass(frozen=True, kw_only=True)
class Heading:
    """One column, in whichever files have it."""

    header: str
    examples: list[str]
    chosen: str
    """What the mapping makes of it; blank if it leaves it alone."""
    recognised: bool
    codes: list[Code]
    choices: list[str]
    """For its codes. With none, a code may mean any text."""


def headings(tables: list[Table], mapping: Mapping, known: Iterable[str]) -> list[Heading]:
    texts: dict[str, dict[str, None]] = {}
    headers: dict[str, str] = {}
    for table in (t for t in tables if key(t.sheet or "") not in AIDS):
        for column in table.columns:
            header = headers.setdefault(key(column.name), column.name)
            texts.setdefault(header, {}).update(dict.fromkeys(filter(None, column.texts[:5_000])))
    chosen = {key(old): new for new, old in mapping.columns.items()}
    chosen |= dict.fromkeys(map(key, mapping.ignore), IGNORE)
    standard, found = {*map(key, known), *fields.BY_KEY, *CATALOGUE}, []
    for header, own in texts.items():
        meaning = chosen.get(key(header), "")
        choices, recognise = _vocabulary(meaning or header, mapping.taxonomy)
        names = (key(header), key(meaning))
        given = next((c for name, c in mapping.codes.items() if key(name) in names), {})
        dropped = {code_key(t) for n, own in mapping.drop.items() if key(n) in names for t in own}
        codes = [
            Code(text, (given[text] or BLANK) if text in given else "")
            for text in own
            if text in given or not (recognise(text) or code_key(text) in dropped)
        ]
        # Those that have a meaning must be on the form, and words are likelier codes than numbers.
        if len(codes) > _MOST_CODES:
            codes.sort(key=lambda code: (not code.meaning, code.text[:1].isdigit()))
        found.append(
            Heading(
                header=header,
                examples=list(own)[:4],
                chosen=meaning,
                recognised=key(header) in standard,
                codes=codes[:_MOST_CODES]
                if choices or key(meaning or header) not in _UNCODED
                else [],
                choices=choices,
            )
        )
    return found


def _vocabulary(name: str, taxonomy: Taxonomy) -> tuple[list[str], Callable[[str], object]]:
    """The values that a column may hold, if those are fixed, and the test for one."""
    field_name, attribute = fields.field_of(name), CATALOGUE.get(key(name))
    if field_name == "task_type":
        return [taxonomy.label(task.name) for task in taxonomy.task_types], taxonomy.find
    if field_name == "outcome":
        return list(OUTCOMES), find_outcome
    if field_name == "recovered" or (attribute and attribute.kind == FLAG):
        return ["yes", "no", BLANK], lambda text: flag_of(text) or is_missing(text)
    return [], lambda text: False


def as_toml(mapping: Mapping, columns: dict[str, str], codes: dict[str, dict[str, str]]) -> str:
    """The mapping with these meanings of headers, and of their codes. Its other settings stay.

    A column that the file no longer has is left out, and its settings wait for its new heading.
    """
    settings, seen = parse_toml(mapping.text or "", "the mapping"), set(map(key, columns))
    gone = {key(old): new for new, old in mapping.columns.items() if key(old) not in seen}
    renamed: dict[str, str] = {}
    for header, meaning in columns.items():
        if meaning in renamed:
            raise UsageError(
                f"{quote(renamed[meaning])} and {quote(header)} cannot both be {meaning}. "
                "Choose one."
            )
        if meaning not in ("", IGNORE):
            renamed[meaning] = header
    ignored = [name for name in mapping.ignore if key(name) not in seen]
    ignored += [header for header, meaning in columns.items() if meaning == IGNORE]
    translated = {gone.get(key(name), name): dict(own) for name, own in mapping.codes.items()}
    for header, own in codes.items():
        names = (key(header), key(columns.get(header, "")))
        name = next((each for each in translated if key(each) in names), header)
        kept = {
            text: meaning for text, meaning in translated.get(name, {}).items() if text not in own
        }
        translated[name] = kept | {t: "" if m == BLANK else m for t, m in own.items() if m}
    translated = {name: own for name, own in translated.items() if own}
    for part in {"drop", "types"} & set(settings):
        settings[part] = {gone.get(key(name), name): own for name, own in settings[part].items()}
    settings |= {"ignore": ignored, "columns": renamed, "codes": translated}
    text = tomli_w.dumps({name: value for name, value in settings.items() if value not in ([], {})})
    parse_mapping(text, "This mapping")
    return text
