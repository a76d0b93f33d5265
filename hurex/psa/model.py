"""A PSA as any tool gives it: events, and the cut sets of some outcomes.

An analysis type, such as fire, is a variant of the model with its own values for some events. In a
cut set, a term is 2 * code for an event's failure, and 2 * code + 1 for its success.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.errors import DataError, Problem
from hurex.names import file_key
from hurex.notices import Notice, note
from hurex.psa.cut_sets import CutSets, term_of

KINDS = END_STATE, SEQUENCE, FAULT_TREE = "end state", "sequence", "fault tree"
METHODS = BOUND, SUM, EXACT = "bound", "sum", "exact"
USUAL = ""
"""The analysis type whose values hold where another has none of its own."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """An end state, a sequence or a fault tree."""

    kind: str
    name: str
    cut_sets: CutSets
    file: str
    tree: str = ""
    """The event tree that a sequence belongs to. It is empty for other outcomes."""
    analysis: str = USUAL
    stated: float = math.nan
    """The total that the tool itself gave."""


class Rating(NamedTuple):
    """A line of a SPAR-H worksheet, in the tool's own words."""

    factor: str
    level: str
    share: float
    multiplier: float


@dataclass
class Worksheet:
    """An event's SPAR-H worksheet in the model, with the HEP that the tool `stated` for it."""

    stated: float
    nominal: dict[str, float] = field(default_factory=dict)
    ratings: dict[str, list[Rating]] = field(default_factory=dict)
    """Both are by part: diagnosis or action."""
    dependence: str = "zero"


class Substitution(NamedTuple):
    """A rule that puts an event in the place of another, or of several together."""

    added: str
    deleted: tuple[str, ...]
    condition: list[str]
    """The other events of its condition."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """The events of a PSA and the cut sets of its outcomes. An event's code is its index here."""

    name: str
    events: pd.DataFrame
    """Rows of event, description, frequency (true for one) and uncertain (NA if unknown)."""
    values: dict[str, np.ndarray]
    """(events,) for each analysis type. NaN is missing."""
    values_file: str
    outcomes: list[Outcome]
    method: str = BOUND
    """How its tool adds cut sets up."""
    worksheets: dict[str, Worksheet] | None = None
    """None if its format has none."""
    substitutions: Sequence[Substitution] = ()
    templates: Collection[str] = ()
    """Events that only lend their data to others."""
    members: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The names of the members of each common-cause event, by its name."""
    derived: Mapping[int, Sequence[Outcome]] = field(default_factory=dict)
    """Events that are the total of a fault tree, with that tree for each analysis type."""
    keeps_successes: bool | None = None
    """Whether its cut sets have every success of its logic. None if its format does not say."""
    order_limit: int | None = None
    """Its tool dropped the cut sets with more events."""
    notices: Sequence[Notice] = ()
    synthetic: bool = False

    @cached_property
    def names(self) -> list[str]:
        """The name of each event, by its code."""
        return list(self.events.event)

    @cached_property
    def frequency(self) -> np.ndarray:
        """(events,): whether each is an initiator, whose value is a frequency."""
        return np.asarray(self.events.frequency, bool)

    @cached_property
    def _codes(self) -> dict[str, int]:
        """Each event's code, by its exact name and by its name without case."""
        folded = {file_key(name): code for code, name in enumerate(self.names)}
        return folded | {name: code for code, name in enumerate(self.names)}

    def code(self, name: str) -> int | None:
        """The code of the event with this name, if any. Case is ignored, as in SAPHIRE."""
        return self._codes.get(name, self._codes.get(file_key(name)))

    def tree_of(self, code: int, analysis: str) -> Outcome | None:
        """The fault tree whose total is the event `code`, for this analysis type or `USUAL`."""
        trees = {each.analysis: each for each in self.derived.get(code, ())}
        return trees.get(analysis, trees.get(USUAL))

    def values_for(self, outcome: Outcome) -> np.ndarray:
        """(events,): each one's value for the outcome's analysis type, or else its usual value.

        A missing or impossible value is refused, if its event is in the outcome's cut sets.
        """
        values = self.values[USUAL]
        if (of_analysis := self.values.get(outcome.analysis)) is not None:
            values = np.where(np.isnan(of_analysis), values, of_analysis)
        # A model may hold other numbers as events, such as repair times, so only those used count.
        used = np.bincount(outcome.cut_sets.events, minlength=len(values)) > 0
        faults = {
            "has no probability": np.isnan(values),
            "is no initiator, and its value is no probability": (values > 1) & ~self.frequency,
            "is below 0, which is no probability": values < 0,
        }
        if problems := [
            Problem.of_file(
                self.values_file, f"it {text}. {outcome.name} needs one.", self.names[code]
            )
            for text, applies in faults.items()
            for code in np.flatnonzero(applies & used)
        ]:
            raise DataError("The model cannot be used.", problems)
        return values

    def checked(self) -> Model:
        """The model with each outcome, each cut set and each event in a cut set counted once.

        Outcomes that have the same name get their analysis type after it.
        """
        notices, unique = list(self.notices), dict[tuple[str, str, str], Outcome]()
        for outcome in self.outcomes:
            outcome = replace(outcome, cut_sets=self._without_repeats(outcome, notices))
            first = unique.setdefault((outcome.kind, outcome.name, outcome.analysis), outcome)
            if first is outcome:
                continue
            if set(first.cut_sets.fingerprints()) != set(outcome.cut_sets.fingerprints()):
                message = f"{first.file} has other cut sets for {first.name}. Keep one of the two."
                raise DataError(
                    "The model cannot be used.", [Problem.of_file(outcome.file, message)]
                )
            notices.append(
                note(
                    "outcome_repeated",
                    "{outcome} is in {file} and {other_file}, and counts once.",
                    outcome=first.name,
                    file=first.file,
                    other_file=outcome.file,
                )
            )
        names = [(kind, name) for kind, name, _ in unique]
        shares_name = pd.Series(names, dtype=object).duplicated(keep=False)
        # The usual analysis type has an empty name, so it adds nothing.
        outcomes = [
            replace(kept, name=f"{kept.name} ({kept.analysis})")
            if shared and kept.analysis
            else kept
            for kept, shared in zip(unique.values(), shares_name, strict=True)
        ]
        return replace(self, outcomes=outcomes, notices=notices)

    def _without_repeats(self, outcome: Outcome, notices: list[Notice]) -> CutSets:
        """An outcome's cut sets with no repeated event or cut set. Impossible ones are refused.

        `notices` gains a note if a cut set is repeated. Equal cut sets have equal fingerprints.
        """
        cut_sets = outcome.cut_sets
        # One number for each pair of a cut set and a term. Halved, it ignores success or failure.
        possible_terms = 2 * len(self.names)
        pairs = np.sort(cut_sets.cut_set_of_term * possible_terms + cut_sets.terms)
        repeats_an_event = (np.diff(pairs // 2) == 0).any()
        if repeats_an_event:
            cut_set_of_term, terms = np.divmod(np.unique(pairs), possible_terms)
            cut_sets = CutSets(terms, np.bincount(cut_set_of_term))
            # An event that is still twice in a cut set is there as a failure and as a success.
            if (both := (np.diff(cut_set_of_term) == 0) & (np.diff(cut_sets.events) == 0)).any():
                name = self.names[cut_sets.events[both.argmax()]]
                raise self._impossible(outcome, f"both {name} and its success")
        if (bad := cut_sets.successes & self.frequency[cut_sets.events]).any():
            name = self.names[cut_sets.events[bad.argmax()]]
            raise self._impossible(outcome, f"the success of {name}, which is a frequency")
        fingerprints = cut_sets.fingerprints()
        if repeated := len(fingerprints) - len(pd.unique(fingerprints)):
            notices.append(
                note(
                    "cut_sets_repeated",
                    "{outcome} repeats {cut_sets:plural:cut set}. Each counts once.",
                    outcome=outcome.name,
                    cut_sets=repeated,
                )
            )
            _, cut_sets = cut_sets.distinct()
        return cut_sets

    @staticmethod
    def _impossible(outcome: Outcome, what: str) -> DataError:
        """The error for a cut set that cannot occur, because it has `what`."""
        message = f"a cut set of {outcome.name} has {what}. Correct it."
        return DataError("The model cannot be used.", [Problem.of_file(outcome.file, message)])


def parse_terms(tokens: Sequence[str], names: dict[str, int]) -> np.ndarray:
    """The term of each token: "A" is the failure of the event A, and "/A" its success.

    `names` has the events' codes by their names. A new event is added to it, with the next code.
    """
    terms = [
        term_of(
            names.setdefault(token.removeprefix("/"), len(names)), success=token.startswith("/")
        )
        for token in tokens
    ]
    return np.array(terms, np.int64)
