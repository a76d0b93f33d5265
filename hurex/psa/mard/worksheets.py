"""SPAR-H worksheets (.BEH), and the rules that put dependent events in place (.FAY).

Both are files of SAPHIRE's MAR-D export. A part of a worksheet is diagnosis, action or dependency.
A rule reads "if A * B then DeleteEvent = B; AddEvent = B-DEP; endif", and | starts a comment.
"""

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

    A line's first four cells are the event, analysis type, phase and project. Only the usual
    analysis type is read. The fifth cell is N for no worksheet; or Y, which starts one, whose
    stated HEP is in the seventh cell; or a part's heading, such as "Action is modeled"; or the name
    of a factor that is rated in the current part.
    """
    worksheets: dict[str, Worksheet] = {}
    for file in files:
        part = ""
        for line, cells in file.rows():
            # A comment, the end of a section, or a section's heading such as "PROJECT =".
            if cells[0].startswith(("*", "^EOS")) or cells[0].endswith("="):
                continue
            if len(cells) < 5:
                raise file.layout_error(line, "an event, its analysis type, phase and project")
            name, fifth, rest = cells[0], cells[4], [*cells[5:], "", "", ""]
            if fifth == "N" or analysis_of(*cells[1:3]) != USUAL:
                continue
            if fifth == "Y":
                worksheets[name], part = Worksheet(stated=number(rest[1])), ""
            elif name not in worksheets:
                raise file.layout_error(line, "Y or N")
            elif heading := _PART.match(fifth):
                part = "" if heading["not"] else heading["part"].lower()
                _start_part(file, line, worksheets[name], part, rest)
            elif part in worksheets[name].ratings:
                worksheets[name].ratings[part].append(_rating(file, line, fifth, rest))
            elif part != "dependency":
                raise file.layout_error(line, '"Diagnosis is modeled" or the like')
    return worksheets


def _start_part(file: File, line: int, sheet: Worksheet, part: str, cells: list[str]) -> None:
    """Reads into `sheet` the `cells` after a part's heading: a nominal HEP or a dependence level.

    `part` is empty for a part that is not modeled. `file` and `line` locate any error.
    """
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
            # The events in the condition, but for those negated by ~ or /.
            in_condition = re.findall(r"(?<![^\s*+(])[^\s*+()~/]+", condition)
            if not deleted:
                continue
            for name, replaced in _pairs(added, deleted):
                others = [event for event in in_condition if event not in replaced]
                yield Substitution(added=name, deleted=replaced, condition=others)


def _pairs(added: list[str], deleted: list[str]) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yields each event that a rule adds, with the deleted events that it replaces.

    If the two lists differ in length, each added event replaces all the deleted ones. Otherwise
    they are paired one to one: by name if each added name starts with a different deleted one, as
    B-DEP does with B, and else in their order.
    """
    if len(added) != len(deleted):
        yield from ((name, tuple(deleted)) for name in added)
        return
    by_name = [max(filter(name.startswith, deleted), key=len, default="") for name in added]
    paired = by_name if sorted(by_name) == sorted(deleted) else deleted
    yield from ((name, (old,)) for name, old in zip(added, paired, strict=True))
