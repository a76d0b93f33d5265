"""Conditional events: those whose value in a model includes dependence on an earlier failure.

By THERP, such a value is a + (1 - a) p, for an independent HEP p and the share a of a level of
dependence. The least share, that of the level low, is 0.05. A twin is a conditional event that
stands in for a base event, as HFE-B-DEP does for HFE-B. A rule is one of the model's
post-processing rules: if a cut set meets its `condition`, it deletes some events and adds another.

An event's code is its index in the model. Throughout, `values` has the model's value of each event
by code, `human` the codes of the human events, and `changed` those of the events with a new HEP.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hurex.psa.model import Model
from hurex.sparh.dependence import Dependence
from hurex.stats.dependence.therp import DIVISORS, nearest_level

ROUNDING = 0.1
"""How far a conditional HEP that was rounded may lie below THERP's formula."""
_TOLERANCE = 0.05
"""How far a value may lie from THERP's formula for a level, and still be taken as that level."""
_WORDS = re.compile(
    r"\bgiven\b.*\b(fail|error)|\(dependent\)|(?<!\w-)\bdependenc[ey]\b"
    r"|(?<!\w-)\bdependent( (hep|hfe|failure|event|action)\b| (up)?on .*(hfe|xhe|operator|fail)|$)",
    re.IGNORECASE,
)
_TWIN = re.compile(r"(.+?)[-_](?:H-([LMHC])D|DEP(?:-([LMHC]))?)(?![A-Z])", re.IGNORECASE)
"""Its groups are the base's name, and the level's letter in either -H-MD or -DEP-M."""
_BY_LETTER = {level[0]: level for level in DIVISORS}
RULE, WORKSHEET, ANSWER, NAME, DESCRIPTION = (
    "a rule of the model",
    "its worksheet",
    "your answer",
    "its name",
    "its description",
)


@dataclass(frozen=True)
class Conditional:
    """What is known of the dependence that one event's value includes."""

    evidence: str
    """What shows it, in words for a message, such as "its worksheet"."""
    bases: tuple[int, ...] = ()
    """The events that it stands in for."""
    after: frozenset[int] = frozenset()
    """The failures on which it depends, where a rule names them."""
    level: str | None = None
    """None if it cannot be told."""

    @property
    def is_guess(self) -> bool:
        """Whether only the event's name or description suggests it."""
        return self.evidence in (NAME, DESCRIPTION)

    @property
    def base(self) -> int | None:
        """The one event that it stands in for, or None if there are several or none."""
        return self.bases[0] if len(self.bases) == 1 else None


def can_include(value: float, level: str = "low") -> bool:
    """Whether a HEP is high enough to include this level: a + (1 - a) p is at least a."""
    return value >= Dependence(level).share * (1 - ROUNDING)


def find_conditional(
    model: Model,
    values: np.ndarray,
    human: Collection[int],
    changed: Collection[int],
    answered: Mapping[int, bool],
) -> dict[int, Conditional]:
    """Finds the conditional events, and returns what is known of each by its code.

    Each source overrules those before it: descriptions and names, which give only guesses; the
    model's rules and worksheets, which are facts; and `answered`, the analyst's yes or no on
    whether an event is conditional. A level that no worksheet gives is inferred from the event's
    value.
    """
    conditionals = dict(_by_descriptions(model, values, human))
    conditionals |= _by_names(model, values, human, changed)
    conditionals |= _by_rules(model, human)
    for name, sheet in (model.worksheets or {}).items():
        if sheet.dependence != "zero" and (code := model.code(name)) is not None:
            known = conditionals.get(code, Conditional(WORKSHEET))
            evidence = WORKSHEET if known.is_guess else known.evidence
            conditionals[code] = replace(known, evidence=evidence, level=sheet.dependence)
    for code, is_conditional in answered.items():
        if not is_conditional:
            conditionals.pop(code, None)
            continue
        known = conditionals.get(code, Conditional(NAME))  # the default stands in for a guess
        if known.is_guess:
            conditionals[code] = replace(known, evidence=ANSWER)
    for code, known in conditionals.items():
        if not known.level:
            inferred_level = _included_level(model, values, code, known.base)
            conditionals[code] = replace(known, level=inferred_level)
    return conditionals


def _by_descriptions(
    model: Model, values: np.ndarray, human: Collection[int]
) -> Iterator[tuple[int, Conditional]]:
    """Yields each human event that is described as dependent, and whose value is high enough.

    Its base is another human event whose name and description are the beginnings of this event's
    name and description. Of several, the one with the longest name is taken. There may be none.
    """
    descriptions = list(model.events.description)
    for code in human:
        if can_include(values[code]) and _WORDS.search(descriptions[code]):
            bases = [
                other
                for other in human
                if other != code
                and model.names[code].startswith(model.names[other])
                and descriptions[other]
                and descriptions[code].startswith(descriptions[other])
            ]
            longest = sorted(bases, key=lambda other: len(model.names[other]))[-1:]
            yield code, Conditional(DESCRIPTION, bases=tuple(longest))


def _by_names(
    model: Model, values: np.ndarray, human: Collection[int], changed: Collection[int]
) -> Iterator[tuple[int, Conditional]]:
    """The events whose names end like a twin's, in -DEP or -H-MD for example.

    DEP may also mean to depressurise. So it counts only after another event's name, or with the
    letter of a level.
    """
    for code, name in enumerate(model.names):
        if (match := _TWIN.match(name)) and can_include(values[code]):
            base, level_letter = model.code(match[1]), match[2] or match[3]
            if base is not None and (base in human or base in changed):
                yield code, Conditional(NAME, bases=(base,))
            elif code in human and level_letter:
                yield code, Conditional(NAME)


def _by_rules(model: Model, human: Collection[int]) -> dict[int, Conditional]:
    """The events that the model's rules add to cut sets with several human failures, by code.

    Such a rule has a human failure in its condition besides those that it deletes, or it deletes
    several. The deleted events are the added one's bases. Rules that add one event are merged.
    """
    conditionals: dict[int, Conditional] = {}
    for rule in model.substitutions:
        bases = tuple(code for name in rule.deleted if (code := model.code(name)) is not None)
        after = {
            code for code in map(model.code, rule.condition) if code is not None and code in human
        }
        replaces_several = sum(code in human for code in bases) > 1
        if (added := model.code(rule.added)) is not None and (after or replaces_several):
            earlier = conditionals.get(added, Conditional(RULE))
            bases = tuple(dict.fromkeys([*earlier.bases, *bases]))
            conditionals[added] = Conditional(RULE, bases=bases, after=earlier.after | after)
    return conditionals


def _included_level(model: Model, values: np.ndarray, code: int, base: int | None) -> str | None:
    """The level of dependence that the value of the event `code` includes, or None if unclear.

    It is the level whose formula takes the value of the `base` event to this event's value. A level
    in the event's name must be the nearest one. Without one in the name, the best level must fit
    within `_TOLERANCE`, and over twice as well as the next. With no base value to compare, only the
    name can tell.
    """
    match = _TWIN.match(model.names[code])
    level_letter = (match[2] or match[3] or "") if match else ""
    in_name = _BY_LETTER.get(level_letter.lower())
    if base is None or math.isnan(values[base]) or not values[code] > 0:
        return in_name if in_name and can_include(values[code], in_name) else None
    if in_name:
        return in_name if nearest_level(values[code], values[base]) == in_name else None
    relative_error = {
        level: abs(float(Dependence(level).apply(values[base])) / values[code] - 1)
        for level in DIVISORS
    }
    best, runner_up, *_ = sorted(relative_error, key=lambda level: (relative_error[level], level))
    is_clear = (
        relative_error[best] <= _TOLERANCE and relative_error[runner_up] > 2 * relative_error[best]
    )
    return best if is_clear else None
