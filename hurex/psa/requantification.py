"""All that is changed in a model: new HEPs, dependence and a floor. None depends on the outcome.

An event's value here is its independent HEP p wherever that is known. In a cut set it then
counts as a + (1 - a) p, which is THERP's formula with the `share` a of its level.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hurex.errors import DataError
from hurex.events import BasicEvent
from hurex.names import listed, quote
from hurex.psa import conditional
from hurex.psa.answers import JOIN, Answers
from hurex.psa.conditional import Conditional, can_include
from hurex.psa.model import Model
from hurex.psa.statements import ANSWERED, Statement, Statements, Typed
from hurex.psa.total import Cases
from hurex.sparh.dependence import Dependence

AS_IN_THE_MODEL = "as in the model"
_WORKBOOK = "--save, without the new values, writes the workbook for --dependence."


class Link(NamedTuple):
    """An event of a combination, with its dependence there."""

    event: int
    dependence: Dependence = Dependence()
    share: float = 0.0

    @classmethod
    def at(cls, event: int, dependence: Dependence) -> Link:
        return cls(event, dependence, dependence.share)

    def hep(self, independent: float) -> float:
        return self.share + (1 - self.share) * independent if independent else 0.0


class Assessment(NamedTuple):
    chain: list[Link]
    basis: str
    spared: tuple[int, ...] = ()
    """Those that were given a level, but whose values include dependence already."""
    overruled: bool = False
    """An answer takes the place of another level in the task analysis."""


class Requantification:
    def __init__(
        self,
        model: Model,
        values: np.ndarray,
        *,
        human: Collection[int],
        likely_human: Collection[int],
        events: Mapping[int, BasicEvent],
        answers: Answers,
        floor: float,
    ) -> None:
        """`values` are the model's, `events` the new ones. `likely_human` tells rules apart."""
        self.model, self.values, self.events, self.floor = model, values, events, floor
        self.answers = answers
        named = {code for code, event in events.items() if event.dependence}
        named |= {code for each in answers.statements for code in each.order}
        self.conditional = conditional.find(
            model, values, {*human, *likely_human, *named}, events, answers.already
        )
        twins = {code: c.base for code, c in self.conditional.items() if c.base is not None}
        links = [
            Statement((after, code), {code: Dependence(link.level)}, whole=True)
            for code, event in events.items()
            if (link := event.dependence) and link.level
            if (after := model.code(link.after) if link.after else None) is not None
        ]
        self._turned: dict[frozenset[int], int] = {}
        self.statements = Statements(map(self._counted_once, answers.statements), links, twins)
        named |= {code for each in links for code in each.order}

        self.followers: dict[int, int] = {}
        """Twins that take their base's new value, with that base."""
        self._independent: dict[int, float] = {}
        """In the model, of the conditional events for which such a value is used."""
        self._usual: dict[int, Link | None] = {}
        """Their dependence where none is typed. None if it cannot be told."""
        for code, own in self.conditional.items():
            if code in events:
                self._give_own_value(code, own)
            elif own.base in events or {code, own.base} & named:
                self._take_independent_value(code, own)
        self.human = sorted({*human, *named, *self._independent, *self._joint_events()})
        self.varied = list(dict.fromkeys([*events, *self._independent]))
        self._assessed: dict[tuple[int, ...], Assessment] = {}

    @property
    def changes_anything(self) -> bool:
        return bool(self.events or self.statements or self.floor)

    def _give_own_value(self, code: int, own: Conditional) -> None:
        """A plain new value is the event's as it stands, unless it is too low for that."""
        event = self.events[code]
        as_it_stands = own.bases or own.evidence == conditional.ANSWER or can_include(event.mean)
        if not event.dependence and as_it_stands:
            return
        typed = event.dependence.level if event.dependence else ""
        level = "zero" if typed and not own.after else own.level
        self._usual[code] = Link.at(code, Dependence(level)) if level else None
        before = self._without(code, own, own.level or typed)
        self._independent[code] = event.mean if before is None else before

    def _take_independent_value(self, code: int, own: Conditional) -> None:
        if (before := self._without(code, own, own.level)) is None:
            return
        share = (self.values[code] - before) / (1 - before) if before < 1 else 0.0
        self._independent[code] = before
        self._usual[code] = Link(code, Dependence(own.level or "zero", AS_IN_THE_MODEL), share)
        if own.base is not None and own.base in self.events:
            self.followers[code] = own.base
            if not math.isclose(self.events[own.base].mean, before, rel_tol=1e-3):
                level = own.level and Dependence(own.level, AS_IN_THE_MODEL)
                self._usual[code] = Link.at(code, level) if level else None

    def _without(self, code: int, own: Conditional, level: str | None) -> float | None:
        """A conditional event's independent HEP in the model, if that can be told."""
        if own.base is not None and not math.isnan(self.values[own.base]):
            return float(self.values[own.base])
        share = Dependence(level).share if level else 1.0
        found = (self.values[code] - share) / (1 - share) if share < 1 else 0.0
        return float(found) if found > 0 and not own.bases else None

    def _joint_events(self) -> list[int]:
        """Those that stand for several failures, of which one has a new value."""
        return [
            code
            for code, own in self.conditional.items()
            if code not in self.events and code not in self.followers
            if any(
                not math.isclose(self.events[base].mean, self.values[base], rel_tol=1e-3)
                for base in own.bases
                if base in self.events
            )
        ]

    def _counted_once(self, answer: Statement) -> Statement:
        """An answer may put a conditional event first, and so turn its dependence round."""
        first, second, *others = answer.order
        if not (own := self.conditional.get(first)):
            return answer
        level = answer.levels.get(second, Dependence()).level
        same_pair = second in own.after or not (own.after or others)
        included = level != "zero" and can_include(self.values[first], level)
        if same_pair and included and not own.is_guess:
            self._turned[frozenset(answer.order)] = second
            return answer._replace(levels={**answer.levels, second: Dependence()})
        if own.after and not same_pair and not own.after & set(others):
            return answer
        return answer._replace(levels={**answer.levels, first: Dependence()})

    @property
    def old(self) -> np.ndarray:
        """(new events, 1): their values in the model, before dependence where the new ones are."""
        found = [self._independent.get(code, self.values[code]) for code in self.events]
        return np.array(found).reshape(-1, 1)

    @property
    def new(self) -> np.ndarray:
        """(new events, 1)"""
        return np.array([event.mean for event in self.events.values()]).reshape(-1, 1)

    def cases(self, values: np.ndarray | None = None) -> Cases:
        """From `values` of the new events, (new events, cases); by default their means."""
        values = self.new if values is None else values
        rows = dict(zip(self.events, values, strict=True))
        for code in self.varied[len(rows) :]:
            constant = np.full(values.shape[1], self._independent[code])
            rows[code] = rows[self.followers[code]] if code in self.followers else constant
        return Cases(self.varied, np.array(list(rows.values())).reshape(len(rows), values.shape[1]))

    def hep_after(self, code: int, value: float) -> float:
        """What an event that has this `value` here has in the PSA, once the new HEPs are in."""
        if code in self.events or code not in self._usual:
            return value
        usual = self._usual[code]
        return usual.hep(value) if usual else math.nan

    def assess(self, events: tuple[int, ...]) -> Assessment:
        """Of the human failures of one cut set."""
        if events not in self._assessed:
            stated = self.statements.on(events)
            links, spared = [], list[int]()
            if (turned := self._turned.get(frozenset(events))) is not None:
                spared.append(turned)
            for code in stated.order:
                links.append(self._link(code, stated.typed.get(code), events, spared))
            self._assessed[events] = Assessment(
                links, stated.basis, tuple(spared), stated.overruled
            )
        return self._assessed[events]

    def _link(
        self, code: int, typed: Typed | None, events: Sequence[int], spared: list[int]
    ) -> Link:
        link = Link.at(code, typed.dependence) if typed else Link(code)
        if not (own := self.conditional.get(code)):
            return link
        if code in self._usual:
            usual = self._usual[code]
            if not (typed or usual):
                raise self._level_unknown(code, own, events)
            if usual and not (
                typed and (typed.basis == ANSWERED or _is_its_own(typed, own, events))
            ):
                return max(usual, link, key=lambda each: each.share) if typed else usual
            return link
        if len(own.bases) > 1 and code in self._joint_events():
            raise self._cannot_follow(code, own)
        if not link.share:
            return link
        value = self.events[code].mean if code in self.events else self.values[code]
        if own.evidence != conditional.ANSWER and not can_include(value, link.dependence.level):
            return link
        if own.is_guess and code not in self.events:
            raise self._perhaps_included(code, own, events)
        spared.append(code)
        return Link(code)

    def _label(self, events: Sequence[int]) -> str:
        return quote(JOIN.join(sorted(self.model.names[code] for code in events)))

    def _level_unknown(self, code: int, own: Conditional, events: Sequence[int]) -> DataError:
        name, value = self.model.names[code], self.values[code]
        answer = f"answer the combination {self._label(events)}. {_WORKBOOK}"
        if code in self.followers:
            base = self.model.names[self.followers[code]]
            return DataError(
                f"{name} stands in for {base} after another failure, by {own.evidence}. Its level "
                f"of dependence cannot be told from its {value:.3G}, so it cannot follow the new "
                f"value of {base}. Give it a value of its own with --set"
                + (f", or {answer}" if len(events) > 1 else ".")
            )
        return DataError(
            f"The model's {value:.3G} for {name} includes dependence on an earlier failure, by "
            f"{own.evidence}. Its new HEP does not, and would drop that. Give the event `after` "
            "and `dependence`, or `dependence` zero if it has none"
            + (f". Or {answer}" if len(events) > 1 else ".")
        )

    def _cannot_follow(self, code: int, own: Conditional) -> DataError:
        bases = listed(self.model.names[base] for base in own.bases)
        return DataError(
            f"{self.model.names[code]} stands in for {bases}, by {own.evidence}, so it cannot "
            "follow a new value of one of them. Give it a value of its own with --set."
        )

    def _perhaps_included(self, code: int, own: Conditional, events: Sequence[int]) -> DataError:
        return DataError(
            f"The model's {self.values[code]:.3G} for {self.model.names[code]} may include its "
            f"dependence already, by {own.evidence}. In the answers on {self._label(events)}, set "
            "its already_dependent to yes to keep that value, or to no to raise it by your level."
        )


def _is_its_own(typed: Typed, own: Conditional, events: Sequence[int]) -> bool:
    """Whether a typed level is for the very dependence that the model has, and so replaces it."""
    return typed.after in own.after if own.after else len(events) == 2
