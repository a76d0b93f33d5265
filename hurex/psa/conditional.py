"""The events of a model whose values already include dependence on an earlier failure.

A twin is one that stands in for a base event, as HFE-B-DEP does for HFE-B.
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
    """Whether a HEP is high enough to include this level of dependence."""
    return value >= Dependence(level).share * (1 - ROUNDING)


def find_conditional(
    model: Model,
    values: np.ndarray,
    human: Collection[int],
    changed: Collection[int],
    answered: Mapping[int, bool],
) -> dict[int, Conditional]:
    """The events whose values include dependence, by their code.

    `changed` are the events with a new HEP. `answered` has the analyst's yes or no on some events,
    which overrules all else. The model's rules and worksheets are facts. Names and descriptions
    give only guesses, and only for a value that is high enough.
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
        known = conditionals.get(code, Conditional(NAME))
        if known.is_guess:
            conditionals[code] = replace(known, evidence=ANSWER)
    return {
        code: known
        if known.level
        else replace(known, level=_included_level(model, values, code, known.base))
        for code, known in conditionals.items()
    }


def _by_descriptions(
    model: Model, values: np.ndarray, human: Collection[int]
) -> Iterator[tuple[int, Conditional]]:
    """The human events whose description says that they are dependent.

    Such an event's base is the one with whose name and description its own begin.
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
            yield code, Conditional(DESCRIPTION, tuple(longest))


def _by_names(
    model: Model, values: np.ndarray, human: Collection[int], changed: Collection[int]
) -> Iterator[tuple[int, Conditional]]:
    """The events whose names end like a twin's, in -DEP or -H-MD for example.

    DEP may also mean to depressurise. So it counts only after another event's name, or with the
    letter of a level.
    """
    for code, name in enumerate(model.names):
        if (match := _TWIN.match(name)) and can_include(values[code]):
            base = model.code(match[1])
            if base is not None and (base in human or base in changed):
                yield code, Conditional(NAME, (base,))
            elif code in human and (match[2] or match[3]):
                yield code, Conditional(NAME)


def _by_rules(model: Model, human: Collection[int]) -> dict[int, Conditional]:
    """The events that the model's rules add to cut sets with several human failures."""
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
            conditionals[added] = Conditional(RULE, bases, earlier.after | after)
    return conditionals


def _included_level(model: Model, values: np.ndarray, code: int, base: int | None) -> str | None:
    """The level of THERP's that takes the base's value to this event's, if that is clear.

    A level in the event's name must not contradict it.
    """
    match = _TWIN.match(model.names[code])
    in_name = _BY_LETTER.get((match[2] or match[3] or "").lower()) if match else None
    if base is None or math.isnan(values[base]) or not values[code] > 0:
        return in_name if in_name and can_include(values[code], in_name) else None
    if in_name:
        return in_name if nearest_level(values[code], values[base]) == in_name else None
    misfit = {
        level: abs(float(Dependence(level).apply(values[base])) / values[code] - 1)
        for level in DIVISORS
    }
    best, runner_up, *_ = sorted(misfit, key=lambda level: (misfit[level], level))
    is_clear = misfit[best] <= _TOLERANCE and misfit[runner_up] > 2 * misfit[best]
    return best if is_clear else None
