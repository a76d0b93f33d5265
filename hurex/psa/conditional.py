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
_FITS = 0.05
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
    evidence: str
    bases: tuple[int, ...] = ()
    """The events that it stands in for."""
    after: frozenset[int] = frozenset()
    """The failures on which it depends, where a rule names them."""
    level: str | None = None
    """None if it cannot be told."""

    @property
    def is_guess(self) -> bool:
        return self.evidence in (NAME, DESCRIPTION)

    @property
    def base(self) -> int | None:
        return self.bases[0] if len(self.bases) == 1 else None


def can_include(value: float, level: str = "low") -> bool:
    """Whether a HEP is high enough to include this level of dependence."""
    return value >= Dependence(level).share * (1 - ROUNDING)


def find(
    model: Model,
    values: np.ndarray,
    human: Collection[int],
    changed: Collection[int],
    typed: Mapping[int, bool],
) -> dict[int, Conditional]:
    """By event. `typed` has the analyst's word on some, which overrules all else.

    The model's rules and worksheets are facts. Names and descriptions give only guesses, and
    only for a value that is high enough.
    """
    found = dict(_by_words(model, values, human))
    found |= _by_names(model, values, human, changed)
    found |= _by_rules(model, human)
    for name, sheet in (model.worksheets or {}).items():
        if sheet.dependence != "zero" and (code := model.code(name)) is not None:
            own = found.get(code, Conditional(WORKSHEET))
            evidence = WORKSHEET if own.is_guess else own.evidence
            found[code] = replace(own, evidence=evidence, level=sheet.dependence)
    for code, is_conditional in typed.items():
        if not is_conditional:
            found.pop(code, None)
        elif (own := found.get(code, Conditional(NAME))).is_guess:
            found[code] = replace(own, evidence=ANSWER)
    return {
        code: own if own.level else replace(own, level=_level(model, values, code, own.base))
        for code, own in found.items()
    }


def _by_words(
    model: Model, values: np.ndarray, human: Collection[int]
) -> Iterator[tuple[int, Conditional]]:
    """Its base is the event whose name and description its own begin with."""
    texts = list(model.events.description)
    for code in human:
        if can_include(values[code]) and _WORDS.search(texts[code]):
            bases = [
                other
                for other in human
                if other != code
                and model.names[code].startswith(model.names[other])
                and texts[other]
                and texts[code].startswith(texts[other])
            ]
            longest = sorted(bases, key=lambda other: len(model.names[other]))[-1:]
            yield code, Conditional(DESCRIPTION, tuple(longest))


def _by_names(
    model: Model, values: np.ndarray, human: Collection[int], changed: Collection[int]
) -> Iterator[tuple[int, Conditional]]:
    """DEP may also mean to depressurise, so it counts only after another event's name."""
    for code, name in enumerate(model.names):
        if (named := _TWIN.match(name)) and can_include(values[code]):
            base = model.code(named[1])
            if base is not None and (base in human or base in changed):
                yield code, Conditional(NAME, (base,))
            elif code in human and (named[2] or named[3]):
                yield code, Conditional(NAME)


def _by_rules(model: Model, human: Collection[int]) -> dict[int, Conditional]:
    """A rule is about dependence if it acts on cut sets with several human failures."""
    found: dict[int, Conditional] = {}
    for rule in model.substitutions:
        bases = tuple(code for name in rule.deleted if (code := model.code(name)) is not None)
        after = {code for code in map(model.code, rule.given) if code is not None and code in human}
        joins = sum(code in human for code in bases) > 1
        if (added := model.code(rule.added)) is not None and (after or joins):
            earlier = found.get(added, Conditional(RULE))
            bases = tuple(dict.fromkeys([*earlier.bases, *bases]))
            found[added] = Conditional(RULE, bases, earlier.after | after)
    return found


def _level(model: Model, values: np.ndarray, code: int, base: int | None) -> str | None:
    """The level that takes its base's value to its own. Its name must not contradict that."""
    named = _TWIN.match(model.names[code])
    stated = _BY_LETTER.get((named[2] or named[3] or "").lower()) if named else None
    if base is None or math.isnan(values[base]) or not values[code] > 0:
        return stated if stated and can_include(values[code], stated) else None
    if stated:
        return stated if nearest_level(values[code], values[base]) == stated else None
    (gap, level), (next_gap, _), *_ = sorted(
        (abs(float(Dependence(each).apply(values[base])) / values[code] - 1), each)
        for each in DIVISORS
    )
    return level if gap <= _FITS and next_gap > 2 * gap else None
