"""All that is changed in a model: new HEPs, dependence and a floor. None depends on the outcome.

An event's value here is its independent HEP p wherever that is known. In a cut set it then counts
as a + (1 - a) p, which is THERP's formula with the `share` a of its level.

Events are known by their codes in the model. A conditional event is one whose value in the model
includes dependence already, and a twin is one of those that stands in for a base event.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hurex.errors import DataError
from hurex.events import BasicEvent
from hurex.messages import Message
from hurex.names import quote
from hurex.psa.answers import JOIN, Answers
from hurex.psa.conditional import ANSWER, Conditional, can_include, find_conditional
from hurex.psa.model import Model
from hurex.psa.statements import ANSWERED, IN_PART, StatedLevel, Statement, Statements, predecessors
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
    """The a of a + (1 - a) p. For a twin's own value, it may be off its level's by rounding."""

    @classmethod
    def of_level(cls, event: int, dependence: Dependence) -> Link:
        """The link with THERP's share for this level of dependence."""
        return cls(event, dependence, dependence.share)

    def hep(self, independent: float) -> float:
        """The conditional HEP, a + (1 - a) p. An event whose p is 0 never fails."""
        return self.share + (1 - self.share) * independent if independent else 0.0


class Assessment(NamedTuple):
    """The dependence that holds in one combination of human failures."""

    chain: list[Link]
    """Its events in the order in which they happen."""
    basis: str
    """Where its levels come from, such as "answered"."""
    spared: tuple[int, ...] = ()
    """The events that were given a level, but whose values include dependence already."""
    overruled: bool = False
    """An answer takes the place of another level in the task analysis."""
    unsettled: tuple[int, ...] = ()
    """The events that keep the model's higher level, as that may be on another of the failures."""


def _task_analysis_links(model: Model, events: Mapping[int, BasicEvent]) -> Iterator[Statement]:
    """A statement for each new event that gives its `after` and its level of dependence."""
    for code, event in events.items():
        link = event.dependence
        if link and link.level and link.after and (after := model.code(link.after)) is not None:
            yield Statement((after, code), {code: Dependence(link.level)}, is_complete=True)


class Requantification:
    """Gives each event its value, and each combination its dependence, after the changes."""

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
        """`values` are the model's, and `events` the new HEPs by their code.

        `likely_human` is hurex's own guess at the human events. It shows which of the model's rules
        are about dependence, even where the user's `human` leaves their events out.
        """
        self.model, self.values, self.events, self.floor = model, values, events, floor
        # The events whose dependence the analyst speaks of are human, whatever their names.
        named = {code for code, event in events.items() if event.dependence}
        named |= {code for each in answers.statements for code in each.order}
        self.conditional = find_conditional(
            model, values, {*human, *likely_human, *named}, events, answers.already_dependent
        )
        self._base_of = {code: c.base for code, c in self.conditional.items() if c.base is not None}
        links = list(_task_analysis_links(model, events))
        self.statements = Statements(answers.statements, links, self._base_of)
        named |= {code for link in links for code in link.order}

        self.followers: dict[int, int] = {}
        """The twins that take their base's new value, each with that base."""
        self._independent: dict[int, float] = {}
        """The model's independent HEP of each conditional event that is worked with as one."""
        self._model_link: dict[int, Link | None] = {}
        """Those events' dependence wherever none is stated. It is None if it cannot be told."""
        for code, included in self.conditional.items():
            if code in events:
                self._prepare_changed_event(code, included)
            elif included.base in events or {code, included.base} & named:
                self._split_off_dependence(code, included)
        self.human = sorted({*human, *named, *self._independent, *self._outdated_substitutes()})
        """The events that make up combinations."""
        self.varied = list(dict.fromkeys([*events, *self._independent]))
        """The events that take other values than the model's. Those with a new HEP are first."""
        self._assessed: dict[tuple[int, ...], Assessment] = {}

    @property
    def changes_anything(self) -> bool:
        """Whether there is a new HEP, a statement on dependence or a floor."""
        return bool(self.events or self.statements or self.floor)

    @property
    def made_independent(self) -> list[int]:
        """The events whose new HEP is before dependence, while the model's value includes some."""
        return [code for code in self.events if code in self._independent]

    def _prepare_changed_event(self, code: int, included: Conditional) -> None:
        """Prepares a conditional event that has a new HEP of its own.

        A new value with no word on dependence is taken as conditional too, unless it is too low for
        that. Any other is independent, and gets the model's level where the analyst states none.
        """
        event = self.events[code]
        may_be_conditional = included.bases or can_include(event.mean)
        if not event.dependence and may_be_conditional:
            return
        stated_level = event.dependence.level if event.dependence else ""
        level = "zero" if stated_level and not included.after else included.level
        self._model_link[code] = Link.of_level(code, Dependence(level)) if level else None
        independent = self._independent_in_model(code, included, included.level or stated_level)
        self._independent[code] = event.mean if independent is None else independent

    def _split_off_dependence(self, code: int, included: Conditional) -> None:
        """Splits a conditional event's value into an independent HEP and a level, if it can be.

        Either can then be replaced: the HEP by its base's new one, and the level by a stated one.
        """
        if (independent := self._independent_in_model(code, included, included.level)) is None:
            return
        share = (self.values[code] - independent) / (1 - independent) if independent < 1 else 0.0
        self._independent[code] = independent
        self._model_link[code] = Link(
            code, Dependence(included.level or "zero", AS_IN_THE_MODEL), share
        )
        if included.base is not None and included.base in self.events:
            self.followers[code] = included.base
            if not math.isclose(self.events[included.base].mean, independent, rel_tol=1e-3):
                self._model_link[code] = None
                if included.level:
                    self._model_link[code] = Link.of_level(
                        code, Dependence(included.level, AS_IN_THE_MODEL)
                    )

    def _independent_in_model(
        self, code: int, included: Conditional, level: str | None
    ) -> float | None:
        """A conditional event's independent HEP in the model, if that can be told.

        It is its base's value, or else p = (value - a) / (1 - a) for the share a of `level`.
        """
        if included.base is not None and not math.isnan(self.values[included.base]):
            return float(self.values[included.base])
        share = Dependence(level).share if level else 1.0
        independent = (self.values[code] - share) / (1 - share) if share < 1 else 0.0
        return float(independent) if independent > 0 and not included.bases else None

    def _outdated_substitutes(self) -> list[int]:
        """The conditional events that keep their value, though one of their bases is changed."""
        return [
            code
            for code, included in self.conditional.items()
            if code not in self.events and code not in self.followers
            if any(
                not math.isclose(self.events[base].mean, self.values[base], rel_tol=1e-3)
                for base in included.bases
                if base in self.events
            )
        ]

    @property
    def old(self) -> np.ndarray:
        """(new events, 1): their values in the model, before dependence where the new ones are."""
        values = [self._independent.get(code, self.values[code]) for code in self.events]
        return np.array(values).reshape(-1, 1)

    @property
    def new(self) -> np.ndarray:
        """(new events, 1): the means of the new HEPs."""
        return np.array([event.mean for event in self.events.values()]).reshape(-1, 1)

    def cases(self, values: np.ndarray | None = None) -> Cases:
        """The values of all `varied` events, from those of the new ones, (new events, cases).

        By default there is one case, with the means of the new HEPs.
        """
        values = self.new if values is None else values
        rows = dict(zip(self.events, values, strict=True))
        for code in self.varied[len(rows) :]:
            constant = np.full(values.shape[1], self._independent[code])
            rows[code] = rows[self.followers[code]] if code in self.followers else constant
        return Cases(self.varied, np.array(list(rows.values())).reshape(len(rows), values.shape[1]))

    def share_in_model(self, code: int) -> float:
        """The a by which an event's value in the PSA exceeds the independent one that is here."""
        in_model = None if code in self.events else self._model_link.get(code)
        return in_model.share if in_model else 0.0

    def hep_after(self, code: int, value: float) -> float:
        """The value that an event has in the PSA after the changes, if its value here is `value`.

        For a twin, that includes its usual dependence again. It is NaN if that cannot be told.
        """
        if code in self.events or code not in self._model_link:
            return value
        in_model = self._model_link[code]
        return in_model.hep(value) if in_model else math.nan

    def assess(self, events: tuple[int, ...]) -> Assessment:
        """The dependence among the human failures of one cut set."""
        if events not in self._assessed:
            stated = self.statements.for_cut_set(events)
            levels, spared, unsettled = dict(stated.levels), list[int](), list[int]()
            for code in events:
                self._settle_direction(code, events, levels, spared)
            links = [self._link(code, levels, events, spared, unsettled) for code in stated.order]
            self._assessed[events] = Assessment(
                links, stated.basis, tuple(spared), stated.overruled, tuple(unsettled)
            )
        return self._assessed[events]

    def _causes(self, code: int, events: Sequence[int]) -> list[int]:
        """The failures here on which the model may have made a conditional event depend."""
        named = {self._base_of.get(each, each) for each in self.conditional[code].after}
        others = (each for each in events if each != code)
        return [each for each in others if not named or self._base_of.get(each, each) in named]

    def _settle_direction(
        self, code: int, events: Sequence[int], levels: dict[int, StatedLevel], spared: list[int]
    ) -> None:
        """Counts a conditional event's dependence once, if the analyst has put that event first.

        The analyst has then turned the dependence round. The model's direction stands if its value
        covers the stated level, and otherwise the analyst's does. `levels` is changed to match.
        """
        if code not in self.conditional or code in levels:
            return
        included, causes = self.conditional[code], self._causes(code, events)
        if not causes or any(code not in predecessors(each, levels) for each in causes):
            return
        direct = next((each for each in causes if levels[each].after == code), None)
        if direct is not None and can_include(self.values[code], levels[direct].dependence.level):
            if included.is_guess and included.base is None and code not in self._model_link:
                raise self._perhaps_included_error(code, included, events)
            is_level_unknown = code in self._model_link and self._model_link[code] is None
            if not is_level_unknown:
                spared.append(direct)
                del levels[direct]
                return
        levels[code] = StatedLevel(causes[0], Dependence(), ANSWERED)

    def _link(
        self,
        code: int,
        stated: Mapping[int, StatedLevel],
        events: Sequence[int],
        spared: list[int],
        unsettled: list[int],
    ) -> Link:
        """One event's dependence within a combination, from what is stated and the model includes.

        `spared` and `unsettled` gain the event where they apply, as `Assessment` defines them.
        """
        level = stated.get(code)
        link = Link.of_level(code, level.dependence) if level else Link(code)
        if code not in self.conditional:
            return link
        if code in self._model_link:
            return self._stated_or_model_link(link, stated, events, unsettled)
        # The rest keep a value that includes some dependence, which must not be added again.
        included = self.conditional[code]
        if len(included.bases) > 1 and code in self._outdated_substitutes():
            raise self._cannot_follow_error(code, included)
        if not link.share:
            return link
        value = self.events[code].mean if code in self.events else self.values[code]
        if included.evidence != ANSWER and not can_include(value, link.dependence.level):
            return link
        if included.is_guess and code not in self.events:
            raise self._perhaps_included_error(code, included, events)
        spared.append(code)
        return Link(code)

    def _stated_or_model_link(
        self,
        link: Link,
        stated: Mapping[int, StatedLevel],
        events: Sequence[int],
        unsettled: list[int],
    ) -> Link:
        """Chooses between the stated `link` and the model's level, for a conditional event.

        An answer replaces the model's level, and so does any level on the very failure that the
        model's is on. Otherwise the higher of the two holds.
        """
        code = link.event
        included, in_model, level = self.conditional[code], self._model_link[code], stated.get(code)
        if not level:
            if not in_model:
                raise self._unknown_level_error(code, included, events)
            return in_model
        causes = [c for c in self._causes(code, events) if code not in predecessors(c, stated)]
        on_same_failure = level.after in causes and bool(included.after or len(causes) == 1)
        if not in_model or on_same_failure or level.basis in (ANSWERED, IN_PART):
            return link
        if level.after in causes and in_model.share > link.share:
            unsettled.append(code)
        return max(in_model, link, key=lambda each: each.share)

    def _label(self, events: Sequence[int]) -> str:
        """A combination's name, in quotes for a message."""
        return quote(JOIN.join(sorted(self.model.names[code] for code in events)))

    def _unknown_level_error(
        self, code: int, included: Conditional, events: Sequence[int]
    ) -> DataError:
        """The error for a conditional event whose level is needed, and cannot be told."""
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
                evidence=included.evidence,
                value=value,
            )
            return DataError(message + (", or " + answer if len(events) > 1 else "."))
        return DataError(
            f"The model's {value:.3G} for {name} includes dependence on an earlier failure, by "
            f"{included.evidence}. Its new HEP does not, and would drop that. Give the event "
            "`after` and `dependence`, or `dependence` zero if it has none"
            + (". Or " + answer + " " + _NO_SUCH if len(events) > 1 else ".")
        )

    def _cannot_follow_error(self, code: int, included: Conditional) -> DataError:
        """The error for an event that stands for several failures, of which one has a new HEP."""
        message = Message(
            "{name} stands in for {bases:list}, by {evidence}, so it cannot follow a new value of "
            "one of them. Give it a value of its own with {option.set}.",
            name=self.model.names[code],
            bases=[self.model.names[base] for base in included.bases],
            evidence=included.evidence,
        )
        return DataError(message)

    def _perhaps_included_error(
        self, code: int, included: Conditional, events: Sequence[int]
    ) -> DataError:
        """The error for a stated level on an event whose value may include one already."""
        return DataError(
            f"The model's {self.values[code]:.3G} for {self.model.names[code]} may include its "
            f"dependence already, by {included.evidence}. In the answers on {self._label(events)}, "
            "set its already_dependent to yes to keep that value, or to no to raise it by your "
            "level."
        )
