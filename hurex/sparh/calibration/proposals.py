"""Rules to propose when a crosswalk matches none of a store's columns.

They are guessed from names alone. A look at the errors would bias the multipliers that follow.
The lists of words are model-labelled.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from hurex.names import key, listed
from hurex.sparh.calibration.request import Request
from hurex.sparh.profile import NOMINAL
from hurex.stats.cells import Counted
from hurex.taxonomy.attributes import RATING_PREFIX

_MOST_VALUES = 12


class _Topic(NamedTuple):
    """Words in a column's name, and the levels for the two ends of what it measures."""

    psf: str
    words: str
    much: str
    little: str


_TOPICS = (
    _Topic("available_time", "timepress|urgen|deadline|rush|timecrit", "barely_adequate", NOMINAL),
    _Topic("available_time", "timeavail|availabletime|timemargin", "extra", "barely_adequate"),
    _Topic("stress", "stress|workload|pressure|distract|noise|interrupt", "high", NOMINAL),
    _Topic("complexity", "complex|difficult|ambigu|multitask", "moderate", NOMINAL),
    _Topic("experience", "novice|trainee|unfamiliar|inexperi", "low", NOMINAL),
    _Topic("experience", "experien|training|familiar|skill|senior", "high", "low"),
    _Topic("procedures", "procedure|checklist|guidance|instruction", NOMINAL, "poor"),
    _Topic("ergonomics", "ergonom|interface|hmi|hsi|display|label|lighting", "good", "poor"),
    _Topic("fitness", "fatigue|tired|sleepi|night|overtime", "degraded", NOMINAL),
    _Topic("fitness", "fitness|alertness", NOMINAL, "degraded"),
    _Topic("work_processes", "teamwork|communicat|supervis|handover|workprocess", "good", "poor"),
)
_MUCH = {"true", "high", "veryhigh", "extreme", "severe", "heavy", "good", "excellent", "urgent"}
_LITTLE = {"false", "low", "verylow", "none", "light", "poor", "bad", "inadequate"}
_USUAL = {"nominal", "normal", "medium", "average", "usual", "adequate"}


class Mismatch(NamedTuple):
    reason: str
    rules: pd.DataFrame
    """attribute, when, psf and level. The last two are empty where nothing could be guessed."""
    crosswalk: str
    """The rules as a file."""


def mismatch(data: Counted, request: Request) -> Mismatch:
    """For counts of which the crosswalk rated none."""
    expected = list(dict.fromkeys(n for rule in request.crosswalk.rules for n in rule["when"]))
    own = [name for name in request.contexts if name in data.counts and name not in _NO_CONDITIONS]
    if present := [name for name in own if key(name) in map(key, expected)]:
        cause = f"no rule of the crosswalk matches your values of {listed(present, 6)}"
    elif expected:
        cause = f"the crosswalk matches none of your columns. It expects {listed(expected, 4)}"
    else:
        cause = "the crosswalk has no rules"
    reason = f"No multiplier could be calibrated, because {cause}."
    if not own:
        reason += (
            f" The data records no conditions. Add some, or ratings such as {RATING_PREFIX}stress."
        )
    levels: dict[str, set[str]] = {}
    for sheet in request.published.worksheets.values():
        for factor in sheet.factors.values():
            levels.setdefault(factor.name, set()).update(factor.levels)
    rows = [row for name in own for row in _rules(data.counts[name].dropna(), name, levels)]
    rules = pd.DataFrame(rows, columns=["attribute", "when", "psf", "level"])
    return Mismatch(reason, rules, _as_toml(rules, request))


_NO_CONDITIONS = ("crew", "scenario", "record", "source")


def _rules(
    values: pd.Series, name: str, levels: dict[str, set[str]]
) -> Iterator[tuple[str, str, str, str]]:
    topic = next((t for t in _TOPICS if t.psf in levels and re.search(t.words, key(name))), None)
    psf = topic.psf if topic else next((each for each in levels if key(each) in key(name)), "")
    distinct = sorted(values.unique())
    if pd.api.types.is_float_dtype(values) and len(distinct) > 1:
        # No number says where a level begins, so the middle one is only a start.
        middle = f"{distinct[len(distinct) // 2]:f}".rstrip("0").rstrip(".")
        ends = {f">={middle}": "high", f"<{middle}": "normal"}
    else:
        ends = {str(text): key(str(text)) for text in distinct if len(distinct) <= _MOST_VALUES}
    for when, word in ends.items():
        level = next((each for each in levels.get(psf, ()) if key(each) == word), "")
        if psf and word in _USUAL:
            level = NOMINAL
        elif topic and not (level and key(psf) in key(name) and not when.startswith(">=")):
            level = topic.much if word in _MUCH else topic.little if word in _LITTLE else level
        yield name, when, psf, level if level in levels.get(psf, ()) else ""


def _as_toml(rules: pd.DataFrame, request: Request) -> str:
    """A rule that lacks its factor or its level is left as a comment."""
    import tomli_w

    crosswalk = request.crosswalk
    top = {"labelled_by": "model", "unit": crosswalk.unit, "worksheets": crosswalk.worksheets}
    parts = [
        "# These rules were guessed from the names of your columns and values. Review each one,\n"
        "# complete those that are comments, and put your name under labelled_by.\n"
        + tomli_w.dumps(top)
    ]
    for rule in rules.itertuples():
        when = tomli_w.dumps({rule.attribute: rule.when}).strip()
        lines = tomli_w.dumps({"psf": rule.psf, "level": rule.level}).splitlines()
        mark = "" if rule.level else "# "
        parts.append("".join(f"{mark}{x}\n" for x in ("[[rules]]", *lines, f"when = {{ {when} }}")))
    return "\n".join(parts)
