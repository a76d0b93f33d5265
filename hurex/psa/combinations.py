"""Combinations of human failures in one cut set, and their joint HEPs."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.names import file_key, hint, listed, plural, quote
from hurex.psa.answers import JOIN, Answer, Key, Sheet
from hurex.psa.model import Model
from hurex.psa.total import Total
from hurex.sparh.dependence import Dependence
from hurex.stats.dependence.therp import DIVISORS

DEPENDENT = re.compile(r"(?<!in)dependen|given that .* failed", re.IGNORECASE)
"""In a description."""
_NAMED_SO = re.compile(r"(.+?)[-_](?:(H-[LMHC]D)|DEP)(?![A-Z])", re.IGNORECASE)
ANSWERED, FROM_PARTS = "answered", "from its parts"


def _named_so(model: Model, name: str) -> bool:
    """DEP may also mean to depressurise, so it counts only after another event's name."""
    found = _NAMED_SO.match(name)
    return bool(found and (found[2] or model.code(found[1]) is not None))


def already_dependent(model: Model, human: Sequence[int]) -> set[int]:
    """The events that stand for a failure after another: by a rule, a worksheet or their words."""
    by_rule = [
        rule.added
        for rule in model.substitutions
        if any(model.code(name) in human for name in rule.given)
    ]
    by_sheet = [
        name for name, each in (model.worksheets or {}).items() if each.dependence != "zero"
    ]
    return {
        code
        for code in human
        if model.names[code] in (*by_rule, *by_sheet)
        or _named_so(model, model.names[code])
        or DEPENDENT.search(model.events.description[code])
    }


class Link(NamedTuple):
    """An event of a combination, with its dependence on the one before it."""

    event: int
    dependence: Dependence


class Assessment(NamedTuple):
    chain: list[Link]
    basis: str = "not assessed"
    spared: tuple[int, ...] = ()
    """Those that were given a level, but are dependent already."""


@dataclass(frozen=True, eq=False)
class Combinations:
    model: Model
    total: Total
    already: set[int]
    answers: Mapping[Key, Answer]
    floor: float

    @cached_property
    def members(self) -> dict[int, list[int]]:
        """The events of those with two or more, by their place in `total.combinations`."""
        every = enumerate(self.total.combinations.tuples())
        return {
            place: sorted((term >> 1 for term in terms), key=self.model.names.__getitem__)
            for place, terms in every
            if len(terms) > 1
        }

    def label(self, events: Sequence[int]) -> str:
        return JOIN.join(self.model.names[code] for code in events)

    def key(self, events: Sequence[int]) -> Key:
        return frozenset(file_key(self.model.names[code]) for code in events)

    @cached_property
    def assessed(self) -> dict[int, Assessment]:
        return {place: self._assess(events) for place, events in self.members.items()}

    def _assess(self, events: list[int]) -> Assessment:
        """Where it lacks answers, a combination takes those of the ones that it contains."""
        own = self.answers.get(key := self.key(events))
        if own and own.whole:
            return self._applied(events, own, ANSWERED)
        parts = [self._applied(events, a, FROM_PARTS) for k, a in self.answers.items() if k < key]
        parts.sort(key=lambda each: -_product(each.chain, self.total.values))
        if own:
            parts.insert(0, self._applied(events, own, "answered in part"))
        if not parts:
            return Assessment([Link(code, Dependence()) for code in events])
        spared = tuple(code for each in parts for code in each.spared)
        return Assessment(_merged([each.chain for each in parts]), parts[0].basis, spared)

    def _applied(self, events: list[int], answer: Answer, basis: str) -> Assessment:
        codes = {file_key(self.model.names[code]): code for code in events}
        order = [codes.pop(name) for name in answer.levels]
        already = [
            answer.already.get(name, code in self.already)
            for name, code in zip(answer.levels, order, strict=True)
        ]
        # A dependent event that is put first has that link turned round, and not a second one.
        already[1] |= already[0]
        chain, spared = [], []
        for code, level, is_in in zip(order, answer.levels.values(), already, strict=True):
            if level.level != "zero" and is_in:
                spared.append(code)
            chain.append(Link(code, Dependence() if is_in else level))
        rest = [Link(code, Dependence()) for code in codes.values()]
        return Assessment(chain + rest, basis, tuple(spared))

    def floored(self, joint: np.ndarray, heps: np.ndarray) -> np.ndarray:
        """`heps` is (events, cases). The floor is never above the least of them."""
        return np.asarray(np.maximum(joint, heps.min(axis=0).clip(max=self.floor)))

    def joint(self, p: np.ndarray) -> np.ndarray:
        """(combinations, cases) from the events' values, (events, cases)."""
        joint = self.total.combinations.products(p)
        for place, each in self.assessed.items() if self.answers or self.floor else ():
            joint[place] = self.floored(_product(each.chain, p), p[self.members[place]])
        return joint

    def complete(self, p: np.ndarray) -> np.ndarray:
        """Failures cannot come together more often than the rarest of them comes."""
        joint = self.total.combinations.products(p)
        for place, events in self.members.items():
            joint[place] = p[events].min(axis=0)
        return joint

    def table(self, after: np.ndarray) -> pd.DataFrame:
        """At the model's values, but for `joint_after`, which is at those in `after`."""
        total, places = self.total, list(self.members)
        p, (base,) = total.matrix(), total()
        plain, assessed = total.combinations.products(p)[:, 0], self.assessed.values()
        table = pd.DataFrame(
            {
                "events": [self.label(events) for events in self.members.values()],
                "cut_sets": np.bincount(total.combination, minlength=len(plain))[places],
                "joint_hep": plain[places],
                "share": -total.change_by_each(0 * plain)[places] / (base or np.nan),
                "total_if_dependent": base + total.change_by_each(self.complete(p)[:, 0])[places],
                "already_dependent": [
                    self.label([code for code in events if code in self.already])
                    for events in self.members.values()
                ],
                "basis": [each.basis for each in assessed],
                "dependence": [self._described(each) for each in assessed],
                "joint_after": self.joint(after)[places, 0],
            }
        )
        order = ["total_if_dependent", "events"]
        return table.sort_values(order, ascending=[False, True], ignore_index=True)

    def _described(self, found: Assessment) -> str:
        return "; ".join(
            f"{self.model.names[code]} {level.level}"
            + (f" ({level.reason})" if level.reason else "")
            for code, level in found.chain
            if level.level != "zero"
        )

    def notices(self, p: np.ndarray) -> Iterator[str]:
        if not self.answers:
            return
        assessed = self.assessed.values()
        if spared := sorted({code for each in assessed for code in each.spared}):
            yield (
                f"Not raised again, as the model has their dependence already: "
                f"{listed((self.model.names[code] for code in spared), 6)}. If it has not, set "
                "already_dependent to no."
            )
        if unanswered := sum(each.basis != ANSWERED for each in assessed):
            yield (
                f"{unanswered:,} of {plural(len(assessed), 'combination')} lack some answers. "
                "Their events stay independent, but for answers on a smaller one within them."
            )
        links = [link for each in assessed for link in each.chain]
        if raised := {code for code, level in links if level.reason.startswith("raised")}:
            names = listed(sorted(self.model.names[code] for code in raised), 6)
            yield (
                "SPAR-H asks at least moderate of a third failure, and high of a later one. So "
                f"your level was raised for {names}."
            )
        keys = [self.key(events) for events in self.members.values()]
        if unused := sum(not any(part <= key for key in keys) for part in self.answers):
            yield f"Not in these cut sets: {plural(unused, 'answered combination')}."
        if above := int((self.joint(p) > self.complete(p) * (1 + 1e-9)).sum()):
            yield (
                f"THERP's formula puts the joint HEP of {plural(above, 'combination')} above "
                "that of its rarest event. That is customary, and cautious."
            )


def _merged(chains: list[list[Link]]) -> list[Link]:
    """Each event gets its highest level, unless it would then depend on itself through others."""
    order, levels = list(DIVISORS), {link.event: Dependence() for link in chains[0]}
    before: dict[int, int] = {}
    for earlier, (code, level) in (pair for chain in chains for pair in pairwise(chain)):
        root = earlier.event
        while root in before and root != code:
            root = before[root]
        if root != code and order.index(level.level) > order.index(levels[code].level):
            levels[code], before[code] = level, earlier.event
    return sorted(map(Link, levels, levels.values()), key=lambda link: link.event in before)


def _product(chain: list[Link], p: np.ndarray) -> np.ndarray:
    return np.asarray(np.prod([level.apply(p[code]) for code, level in chain], axis=0))


def checked_answers(sheet: Sheet, model: Model) -> dict[Key, Answer]:
    """An answer for an event that the model lacks would silently do nothing."""
    answers = sheet.answers()
    problems = [
        sheet.problem(
            row,
            "event",
            f"the model has no {quote(row['event'])}. {hint(row['event'], model.names)}",
        )
        for key in answers
        for row in sheet.rows[key]
        if model.code(row["event"]) is None
    ]
    if problems:
        raise DataError("The answers do not fit the model.", problems)
    return answers
