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
from hurex.messages import Message
from hurex.names import quote
from hurex.psa import conditional
from hurex.psa.answers import JOIN, Answers
from hurex.psa.conditional import Conditional, can_include
from hurex.psa.model import Model
from hurex.psa.statements import ANSWERED, IN_PART, Statement, Statements, Typed, before
from hurex.psa.total import Cases
from hurex.sparh.dependence import Dependence

AS_IN_THE_MODEL = "as in the model"
_NO_SUCH = "If the model's value includes none, set already_dependent to no there."
_WORKBOOK = Message(
    "{option.save}, without the new values, writes the workbook for {option.dependence}."
)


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
    unsettled: tuple[int, ...] = ()
    """Those that keep the model's higher level, since that may be on another of these failures."""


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
        self._twins = twins
        self.statements = Statements(answers.statements, links, twins)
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

    @property
    def made_independent(self) -> list[int]:
        """The events whose new HEP is before dependence, while the model's value includes some."""
        return [code for code in self.events if code in self._independent]

    def _give_own_value(self, code: int, own: Conditional) -> None:
        """A plain new value is the event's as it stands, unless it is too low for that."""
        event = self.events[code]
        as_it_stands = own.bases or can_include(event.mean)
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

    def share_in_model(self, code: int) -> float:
        """The a by which an event's value in the PSA exceeds the independent one that is here."""
        usual = None if code in self.events else self._usual.get(code)
        return usual.share if usual else 0.0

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
            typed, spared, unsettled = dict(stated.typed), list[int](), list[int]()
            for code in events:
                self._count_once(code, events, typed, spared)
            links = [self._link(code, typed, events, spared, unsettled) for code in stated.order]
            self._assessed[events] = Assessment(
                links, stated.basis, tuple(spared), stated.overruled, tuple(unsettled)
            )
        return self._assessed[events]

    def _causes(self, code: int, events: Sequence[int]) -> list[int]:
        """The failures here on which the model may have made a conditional event depend."""
        named = {self._twins.get(each, each) for each in self.conditional[code].after}
        others = (each for each in events if each != code)
        return [each for each in others if not named or self._twins.get(each, each) in named]

    def _count_once(
        self, code: int, events: Sequence[int], typed: dict[int, Typed], spared: list[int]
    ) -> None:
        """The analyst may put a conditional event first, and so turn its dependence round.

        The model's direction stands if its value covers the level, and otherwise the analyst's.
        """
        if code not in self.conditional or code in typed:
            return
        own, causes = self.conditional[code], self._causes(code, events)
        if not causes or any(code not in before(each, typed) for each in causes):
            return
        direct = next((each for each in causes if typed[each].after == code), None)
        if direct is not None and can_include(self.values[code], typed[direct].dependence.level):
            if own.is_guess and own.base is None and code not in self._usual:
                raise self._perhaps_included(code, own, events)
            if self._usual.get(code, True):
                spared.append(direct)
                del typed[direct]
                return
        typed[code] = Typed(causes[0], Dependence(), ANSWERED)

    def _link(
        self,
        code: int,
        stated: Mapping[int, Typed],
        events: Sequence[int],
        spared: list[int],
        unsettled: list[int],
    ) -> Link:
        typed = stated.get(code)
        link = Link.at(code, typed.dependence) if typed else Link(code)
        if not (own := self.conditional.get(code)):
            return link
        if code in self._usual:
            usual = self._usual[code]
            if not typed:
                if not usual:
                    raise self._level_unknown(code, own, events)
                return usual
            # A level on the very failure that the model's is on takes the place of that.
            causes = [c for c in self._causes(code, events) if code not in before(c, stated)]
            named = typed.after in causes and bool(own.after or len(causes) == 1)
            if not usual or named or typed.basis in (ANSWERED, IN_PART):
                return link
            if typed.after in causes and usual.share > link.share:
                unsettled.append(code)
            return max(usual, link, key=lambda each: each.share)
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
        answer = f"answer the combination {self._label(events)}. " + _WORKBOOK
        if code in self.followers:
            message = Message(
                "{name} stands in for {base} after another failure, by {evidence}. Its level of "
                "dependence cannot be told from its {value:.3G}, so it cannot follow the new value "
                "of {base}. Give it a value of its own with {option.set}, in a table that has no "
                "column after or dependence",
                name=name,
                base=self.model.names[self.followers[code]],
                evidence=own.evidence,
                value=value,
            )
            return DataError(message + (", or " + answer if len(events) > 1 else "."))
        return DataError(
            f"The model's {value:.3G} for {name} includes dependence on an earlier failure, by "
            f"{own.evidence}. Its new HEP does not, and would drop that. Give the event `after` "
            "and `dependence`, or `dependence` zero if it has none"
            + (". Or " + answer + " " + _NO_SUCH if len(events) > 1 else ".")
        )

    def _cannot_follow(self, code: int, own: Conditional) -> DataError:
        message = Message(
            "{name} stands in for {bases:list}, by {evidence}, so it cannot follow a new value of "
            "one of them. Give it a value of its own with {option.set}.",
            name=self.model.names[code],
            bases=[self.model.names[base] for base in own.bases],
            evidence=own.evidence,
        )
        return DataError(message)

    def _perhaps_included(self, code: int, own: Conditional, events: Sequence[int]) -> DataError:
        return DataError(
            f"The model's {self.values[code]:.3G} for {self.model.names[code]} may include its "
            f"dependence already, by {own.evidence}. In the answers on {self._label(events)}, set "
            "its already_dependent to yes to keep that value, or to no to raise it by your level."
        )
