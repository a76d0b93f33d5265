"""SPAR-H worksheets (.BEH), and the rules that put dependent events in place (.FAY)."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

from hurex.names import key
from hurex.psa.mard.events import analysis_of, number
from hurex.psa.mard.files import File
from hurex.psa.model import USUAL, Rating, Substitution, Worksheet
from hurex.sparh.formula import FAIL
from hurex.stats.dependence.therp import DIVISORS

_PART = re.compile(r"(?P<part>diagnosis|action|dependency) is (?P<not>not )?modeled", re.IGNORECASE)
_CERTAIN = ("inadequate", "unfit")
"""The starts of the levels that make failure certain."""
_START, _END = r"(?<![^\s;)])", r"(?![^\s;(])"
"""Of a keyword. A dash is part of a name, so the IF of A-IF-B is none."""
_RULE = re.compile(
    rf"{_START}(?:else|els)?if{_END}(.*?){_START}then{_END}(.*?)"
    rf"(?={_START}(?:else|(?:else|els|end)?if){_END})",
    re.IGNORECASE | re.DOTALL,
)


def read_worksheets(files: Sequence[File]) -> dict[str, Worksheet]:
    """Reads .BEH files: the SPAR-H worksheet of each event that has one, by the event's name.

    After four cells that name the event, a line has Y and the stated HEP, or the heading of a part
    such as "Action is modeled", or the rating of one factor in the last part.
    """
    worksheets: dict[str, Worksheet] = {}
    for file in files:
        part = ""
        for line, cells in file.rows():
            if cells[0].startswith(("*", "^EOS")) or cells[0].endswith("="):
                continue
            if len(cells) < 5:
                raise file.layout_error(line, "an event, its analysis type, phase and project")
            name, first, rest = cells[0], cells[4], [*cells[5:], "", "", ""]
            if first == "N" or analysis_of(*cells[1:3]) != USUAL:
                continue
            if first == "Y":
                worksheets[name], part = Worksheet(number(rest[1])), ""
            elif name not in worksheets:
                raise file.layout_error(line, "Y or N")
            elif heading := _PART.match(first):
                part = "" if heading["not"] else heading["part"].lower()
                _start_part(file, line, worksheets[name], part, rest)
            elif part in worksheets[name].ratings:
                worksheets[name].ratings[part].append(_rating(file, line, first, rest))
            elif part != "dependency":
                raise file.layout_error(line, '"Diagnosis is modeled" or the like')
    return worksheets


def _start_part(file: File, line: int, sheet: Worksheet, part: str, cells: list[str]) -> None:
    """Reads the cells after a part's heading: its nominal HEP, or the level of dependence."""
    if part == "dependency":
        levels = [level for level in DIVISORS if f"{level}dependen" in key("".join(cells))]
        if not levels:
            raise file.layout_error(line, "a level of dependence")
        sheet.dependence = levels[0]
    elif part:
        sheet.nominal[part], sheet.ratings[part] = number(cells[0]), []
        if not 0 < sheet.nominal[part] <= 1:
            raise file.layout_error(line, "a nominal HEP")


def _rating(file: File, line: int, factor: str, cells: list[str]) -> Rating:
    """Reads the cells after a factor's name: a level, its percentage and its multiplier."""
    level, share, multiplier = cells[0], number(cells[1].rstrip("%")) / 100, number(cells[2])
    if key(level).startswith(_CERTAIN):
        multiplier = FAIL
    if math.isnan(share) or math.isnan(multiplier):
        raise file.layout_error(line, "a factor, its level, a percentage and a multiplier")
    return Rating(factor, level, share, multiplier)


def read_substitutions(files: Sequence[File]) -> Iterator[Substitution]:
    """Reads .FAY files: the rules that delete and add events. No others bear on dependence."""
    for file in files:
        for condition, body in _RULE.findall(re.sub(r"\|.*", "", file.text)):
            added, deleted = (
                re.findall(rf"{verb}Event\s*=\s*([^\s;]+)", body, re.IGNORECASE)
                for verb in ("Add", "Delete")
            )
            names = re.findall(r"(?<![^\s*+(])[^\s*+()~/]+", condition)
            if not deleted:
                continue
            for name, replaced in _pairs(added, deleted):
                yield Substitution(name, replaced, [n for n in names if n not in replaced])


def _pairs(added: list[str], deleted: list[str]) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each added event, with those that it replaces: by their names, or else in their order."""
    if len(added) != len(deleted):
        yield from ((name, tuple(deleted)) for name in added)
        return
    by_name = [max(filter(name.startswith, deleted), key=len, default="") for name in added]
    paired = by_name if sorted(by_name) == sorted(deleted) else deleted
    yield from ((name, (old,)) for name, old in zip(added, paired, strict=True))
