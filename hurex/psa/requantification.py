"""All that is changed in a PSA model: new HEPs, dependence, and a floor on joint HEPs.

An event's value here is its independent HEP p wherever that is known. In a cut set it then counts
as a + (1 - a) p, which is THERP's formula with the `share` a of its level of dependence. The share
is 0 for the level zero. `can_include` tests whether a value is high enough to include a level.

Events are known by their codes in the model. A combination is the set of human failures in a cut
set. A level is stated if it comes from the analyst: in an answer on a combination, or in a task
analysis. A `StatedLevel` has that `dependence`, the earlier event `after`, and its source, `basis`.
A `Link` is one event of a combination, with the level and the share that it has there.

A conditional event is one whose value in the model includes dependence already. It is split if that
value is taken apart into p and a level, so that either can be replaced. A twin is one that stands
in for a base event, as HFE-B-DEP does for HFE-B. A `Conditional`, called `included` below, holds
what is known of such an event:

    bases     the events that it stands in for; `base` is the only one, or else None
    after     the failures on which it depends, if a rule of the model names them
    level     the level that its value includes, or None if that cannot be told
    evidence  what shows it to be conditional; `is_guess` if only its name or description does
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


def _task_analysis_statements(
    model: Model, events: Mapping[int, BasicEvent]
) -> Iterator[Statement]:
    """Yields a statement on two events for each new HEP that has a level on an earlier event."""
    for code, event in events.items():
        given = event.dependence
        if given and given.level and given.after and (after := model.code(given.after)) is not None:
            yield Statement(
                order=(after, code), levels={code: Dependence(given.level)}, is_complete=True
            )


class Requantification:
    """Gives each event its value, and each combination its dependence, after the changes.

    Attributes:
        values: (events,): the model's values.
        events: The new HEPs, by code.
        conditional: What is known of each conditional event, by code.
        followers: The twins that take their base's new HEP, each with that base.
        human: The events that make up combinations.
        varied: The events that take other values than the model's. Those with a new HEP are first.
        statements: The analyst's answers and the task analysis's levels of dependence.
        floor: The least joint HEP of a combination, or 0.
        _base_of: Each twin's base.
        _independent: The model's independent HEP p of each conditional event that is split into p
            and a level. Any other conditional event keeps a value that includes dependence.
        _model_link: For each split event, the dependence that holds wherever none is stated. It is
            None if that cannot be told.
        _assessed: The results of `assess` so far.
    """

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
        in_statements = {code for code, event in events.items() if event.dependence}
        in_statements |= {code for each in answers.statements for code in each.order}
        self.conditional = find_conditional(
            model,
            values,
            human={*human, *likely_human, *in_statements},
            changed=events,
            answered=answers.already_dependent,
        )
        self._base_of = {code: c.base for code, c in self.conditional.items() if c.base is not None}
        from_analysis = list(_task_analysis_statements(model, events))
        self.statements = Statements(answers.statements, from_analysis, self._base_of)
        in_statements |= {code for each in from_analysis for code in each.order}

        self.followers: dict[int, int] = {}
        self._independent: dict[int, float] = {}
        self._model_link: dict[int, Link | None] = {}
        for code, included in self.conditional.items():
            if code in events:
                self._prepare_changed_event(code, included)
            elif included.base in events or {code, included.base} & in_statements:
                self._split_off_dependence(code, included)
        self.human = sorted(
            {*human, *in_statements, *self._independent, *self._outdated_substitutes()}
        )
        self.varied = list(dict.fromkeys([*events, *self._independent]))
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
        """Splits a conditional event that has a new HEP of its own, if that HEP is independent.

        A new HEP that says nothing of dependence is taken as conditional, and is left whole, if the
        event is a twin or the HEP is high enough to include dependence. Any other new HEP is
        independent. Where no level is stated, the event then keeps the model's level. But if the
        new HEP came with a level, and no rule ties the model's level to some failure, the stated
        level is the event's only dependence.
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
        # The a for which a + (1 - a) p is exactly the model's value.
        share = (self.values[code] - independent) / (1 - independent) if independent < 1 else 0.0
        dependence = Dependence(included.level or "zero", AS_IN_THE_MODEL)
        self._independent[code] = independent
        self._model_link[code] = Link(code, dependence, share)
        if included.base is not None and included.base in self.events:
            self.followers[code] = included.base
            if not math.isclose(self.events[included.base].mean, independent, rel_tol=1e-3):
                # That share fits only the old p. A new p needs THERP's share for a known level.
                self._model_link[code] = Link.of_level(code, dependence) if included.level else None

    def _independent_in_model(
        self, code: int, included: Conditional, level: str | None
    ) -> float | None:
        """A conditional event's independent HEP in the model, or None if that cannot be told.

        It is its base's value. For an event with no bases, it is p = (value - a) / (1 - a) with the
        share a of `level`. That needs a known level below complete, and a value above a.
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
        """(new events, 1): the model's value of each event that has a new HEP.

        Where the new HEP is independent, this value is without the model's dependence too.
        """
        values = [self._independent.get(code, self.values[code]) for code in self.events]
        return np.array(values).reshape(-1, 1)

    @property
    def new(self) -> np.ndarray:
        """(new events, 1): the means of the new HEPs."""
        return np.array([event.mean for event in self.events.values()]).reshape(-1, 1)

    def cases(self, values: np.ndarray | None = None) -> Cases:
        """The values of all `varied` events in some cases, a case being one set of values.

        `values`, (new events, cases), is for the events with a new HEP. By default it is one case,
        with their means. A twin that follows its base takes the base's values. Any other split
        event has its independent HEP from the model in every case.
        """
        values = self.new if values is None else values
        case_count = values.shape[1]
        rows = dict(zip(self.events, values, strict=True))
        for code in self.varied[len(self.events) :]:
            if code in self.followers:
                rows[code] = rows[self.followers[code]]
            else:
                rows[code] = np.full(case_count, self._independent[code])
        return Cases(self.varied, np.array(list(rows.values())).reshape(len(rows), case_count))

    def share_in_model(self, code: int) -> float:
        """The share a that was split off an event's value in the model.

        It is 0 if the event was not split, has a new HEP of its own, or has an unknown level.
        """
        in_model = None if code in self.events else self._model_link.get(code)
        return in_model.share if in_model else 0.0

    def hep_after(self, code: int, value: float) -> float:
        """The value that an event has in the PSA after the changes, if its value here is `value`.

        A split event with no new HEP of its own gets the model's dependence back. The result is NaN
        if the level of that dependence cannot be told.
        """
        if code in self.events or code not in self._model_link:
            return value
        in_model = self._model_link[code]
        return in_model.hep(value) if in_model else math.nan

    def assess(self, events: tuple[int, ...]) -> Assessment:
        """The dependence among `events`, the human failures of one cut set. It is cached."""
        if events not in self._assessed:
            stated = self.statements.for_cut_set(events)
            # The two helpers below change `levels` and fill these lists of events.
            levels = dict(stated.levels)
            spared: list[int] = []  # their stated level is dropped, as the model has it already
            unsettled: list[int] = []  # they keep the model's higher level, maybe on another event
            for code in events:
                self._settle_direction(code, events, levels, spared)
            links = [self._link(code, levels, events, spared, unsettled) for code in stated.order]
            self._assessed[events] = Assessment(
                chain=links,
                basis=stated.basis,
                spared=tuple(spared),
                overruled=stated.overruled,
                unsettled=tuple(unsettled),
            )
        return self._assessed[events]

    def _causes(self, code: int, events: Sequence[int]) -> list[int]:
        """Those of a cut set's `events` on which the model may make the event `code` depend.

        They are the failures that the model's rules name, a twin counting as its base. If no rule
        names any, they are all the other events.
        """
        named = {self._base_of.get(each, each) for each in self.conditional[code].after}
        others = (each for each in events if each != code)
        return [each for each in others if not named or self._base_of.get(each, each) in named]

    def _settle_direction(
        self, code: int, events: Sequence[int], levels: dict[int, StatedLevel], spared: list[int]
    ) -> None:
        """Counts a dependence once, if the analyst states it in the reverse of the model's order.

        Say the model's value of B, the event `code`, includes dependence on A, and the analyst
        makes A depend on B. If B's value is high enough to include the stated level, that level is
        dropped and A is added to `spared`. Otherwise, or if the model's level is needed and
        unknown, the stated level stands and B gets the level zero.

        `events` are the cut set's human failures. `levels` has their stated levels by code, and is
        changed in place.
        """
        if code not in self.conditional or code in levels:
            return
        included, causes = self.conditional[code], self._causes(code, events)
        is_reversed = causes and all(code in predecessors(each, levels) for each in causes)
        if not is_reversed:
            return
        # The A that is stated to depend on B itself, and not through other failures.
        direct = next((each for each in causes if levels[each].after == code), None)
        if direct is not None and can_include(self.values[code], levels[direct].dependence.level):
            if included.is_guess and included.base is None and code not in self._model_link:
                raise self._perhaps_included_error(code, included, events)
            is_level_unknown = code in self._model_link and self._model_link[code] is None
            if not is_level_unknown:
                spared.append(direct)
                del levels[direct]
                return
        levels[code] = StatedLevel(after=causes[0], dependence=Dependence(), basis=ANSWERED)

    def _link(
        self,
        code: int,
        stated: Mapping[int, StatedLevel],
        events: Sequence[int],
        spared: list[int],
        unsettled: list[int],
    ) -> Link:
        """The dependence of the event `code` among `events`, the human failures of a cut set.

        `stated` has their stated levels, by code. The event is added to `spared` if its stated
        level is dropped because its value includes dependence. It is added to `unsettled` if it
        keeps the model's higher level, which may be on another failure.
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
        if link.share == 0:
            return link
        value = self.events[code].mean if code in self.events else self.values[code]
        # A value too low to include the stated level gets that level, unless the analyst said that
        # the event is dependent already.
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
        """Chooses between a split event's stated `link` and the model's level.

        The stated level holds if it is from the answer on this very combination, or is on the same
        earlier failure as the model's level. Otherwise the higher of the two holds. If that is the
        model's, and the two may be on the same failure, the event is added to `unsettled`.

        `events` are the cut set's human failures, and `stated` has their stated levels by code.
        """
        code = link.event
        included, in_model, level = self.conditional[code], self._model_link[code], stated.get(code)
        if not level:
            if not in_model:
                raise self._unknown_level_error(code, included, events)
            return in_model
        # A failure that is stated to come after this event cannot be its cause.
        causes = [c for c in self._causes(code, events) if code not in predecessors(c, stated)]
        on_same_failure = level.after in causes and bool(included.after or len(causes) == 1)
        is_from_own_answer = level.basis in (ANSWERED, IN_PART)
        if not in_model or on_same_failure or is_from_own_answer:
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
