"""Rules to propose when a crosswalk matches none of a store's columns.

A crosswalk's rule gives a SPAR-H factor (`psf`) a `level`, `when` an attribute has some value. The
proposed rules are guessed from names alone. A look at the errors would bias the multipliers that
follow. The lists of words are model-labelled: a language model wrote them. They are compared with a
name's `key`, which is the name without case, spaces and punctuation.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from hurex.names import key, listed
from hurex.notices import Notice, doubt
from hurex.sparh.calibration.rated import CalibrationInputs
from hurex.sparh.crosswalk import Crosswalk
from hurex.sparh.profile import NOMINAL
from hurex.stats.cells import Counted
from hurex.taxonomy.attributes import RATING_PREFIX

_MOST_VALUES = 12


class _Topic(NamedTuple):
    """Words in a column's name, and the levels for the two ends of what it measures."""

    psf: str
    words: str
    """A regular expression."""
    much: str
    """The level for a value in `_MUCH`."""
    little: str
    """The level for a value in `_LITTLE`."""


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


_IDENTIFIERS = ("crew", "scenario", "record", "source")


class Mismatch(NamedTuple):
    """Why a crosswalk rated no opportunity, and the rules that are proposed in its place."""

    reason: Notice
    rules: pd.DataFrame
    """attribute, when, psf and level. The last two are empty where nothing could be guessed."""
    crosswalk: str
    """The rules as the text of a file."""


def explain_mismatch(data: Counted, inputs: CalibrationInputs) -> Mismatch:
    """Says why the crosswalk rated none of these counts, and proposes rules for their columns."""
    # `inputs.contexts` names the columns that describe conditions.
    columns = [n for n in inputs.contexts if n in data.counts and n not in _IDENTIFIERS]
    levels = inputs.published.levels_by_factor()
    rows = [
        row for name in columns for row in _guess_rules(data.counts[name].dropna(), name, levels)
    ]
    rules = pd.DataFrame(rows, columns=["attribute", "when", "psf", "level"])
    return Mismatch(
        reason=_reason(columns, inputs.crosswalk),
        rules=rules,
        crosswalk=_as_toml(rules, inputs.crosswalk),
    )


def _reason(columns: list[str], crosswalk: Crosswalk) -> Notice:
    """The doubt that says why no multiplier was calibrated. `columns` are the data's attributes."""
    expected = list(dict.fromkeys(name for rule in crosswalk.rules for name in rule["when"]))
    if present := [name for name in columns if key(name) in crosswalk.attributes()]:
        cause = f"no rule of the crosswalk matches your values of {listed(present, 6)}"
    elif expected:
        cause = f"the crosswalk matches none of your columns. It expects {listed(expected, 4)}"
    else:
        cause = "the crosswalk has no rules"
    advice = ""
    if not columns:
        advice = (
            f" The data records no conditions. Add some, or ratings such as {RATING_PREFIX}stress."
        )
    return doubt(
        "crosswalk_matches_nothing",
        "No multiplier could be calibrated, because {cause}.{advice}",
        cause=cause,
        advice=advice,
        expected=expected,
        columns=columns,
    )


def _guess_rules(
    values: pd.Series, name: str, levels: dict[str, set[str]]
) -> Iterator[tuple[str, str, str, str]]:
    """A rule (attribute, when, psf, level) for each value of the column `name`.

    `levels` has each factor's levels. The factor is guessed from the column's name, and the level
    from the value: "Work load" with "heavy" gives stress=high. What cannot be guessed is "".
    """
    topic = next((t for t in _TOPICS if t.psf in levels and re.search(t.words, key(name))), None)
    factor_in_name = next((factor for factor in levels if key(factor) in key(name)), "")
    psf = topic.psf if topic else factor_in_name
    known_levels = levels.get(psf, set())
    for when, word in _conditions(values).items():
        level = next((each for each in known_levels if key(each) == word), "")
        # A column "stress" with the value "high" needs no guess. For a number (">=3"), the word
        # "high" is ours, and so names no level.
        names_its_level = level and key(psf) in key(name) and not when.startswith(">=")
        if psf and word in _USUAL:
            level = NOMINAL
        elif topic and not names_its_level:
            if word in _MUCH:
                level = topic.much
            elif word in _LITTLE:
                level = topic.little
        yield name, when, psf, level if level in known_levels else ""


def _conditions(values: pd.Series) -> dict[str, str]:
    """The conditions that rules could test on a column, each with a word that describes it.

    Numbers are split in two, as in {">=3": "high", "<3": "normal"}. A text is its own condition,
    and its key is the word. A column with too many texts gets no conditions.
    """
    distinct = sorted(values.unique())
    if pd.api.types.is_float_dtype(values) and len(distinct) > 1:
        # No number says where a level begins, so the middle one is only a start.
        middle = f"{distinct[len(distinct) // 2]:f}".rstrip("0").rstrip(".")
        return {f">={middle}": "high", f"<{middle}": "normal"}
    if len(distinct) > _MOST_VALUES:
        return {}
    return {str(text): key(str(text)) for text in distinct}


def _as_toml(rules: pd.DataFrame, crosswalk: Crosswalk) -> str:
    """The rules as a crosswalk file. One that lacks its factor or level is left as a comment."""
    import tomli_w

    settings = {"labelled_by": "model", "unit": crosswalk.unit, "worksheets": crosswalk.worksheets}
    parts = [
        "# These rules were guessed from the names of your columns and values. Review each one,\n"
        "# complete those that are comments, and put your name under labelled_by.\n"
        + tomli_w.dumps(settings)
    ]
    for rule in rules.itertuples():
        when = tomli_w.dumps({rule.attribute: rule.when}).strip()
        lines = tomli_w.dumps({"psf": rule.psf, "level": rule.level}).splitlines()
        comment_sign = "" if rule.level else "# "
        lines = ["[[rules]]", *lines, f"when = {{ {when} }}"]
        parts.append("".join(f"{comment_sign}{line}\n" for line in lines))
    return "\n".join(parts)
