"""What an analyst has stated on dependence, and which of it holds in one cut set.

Events are known by their codes in the model. A combination is a set of human failures. A statement
is either an answer, which the analyst gave on one combination in a workbook, or a link, by which a
task analysis makes one event depend on another. A level is one of THERP's levels of dependence. Its
`share` grows with it, from 0 for the level zero to 1 for complete. A twin is a model's dependent
event that stands in for a base event, as HFE-B-DEP does for HFE-B.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

from hurex.sparh.dependence import Dependence

ANSWERED, IN_PART, FROM_PARTS = "answered", "answered in part", "from its parts"
FROM_ANALYSIS, NOT_ASSESSED = "from the task analysis", "not assessed"
"""The values of a `basis`. The first two mean the combination's own answer, complete or not.
`FROM_PARTS` means answers on smaller combinations within it."""


class Statement(NamedTuple):
    """An answer on a combination, or a task analysis's `after` and `dependence`."""

    order: tuple[int, ...]
    """The events, as they happen."""
    levels: Mapping[int, Dependence]
    """By event: its level of dependence on the event before it, if it has one."""
    is_complete: bool
    """Each event but the first has a level."""


class StatedLevel(NamedTuple):
    """One event's stated dependence on the event `after`. `basis` says where it was stated."""

    after: int
    dependence: Dependence
    basis: str


class StatedDependence(NamedTuple):
    """What is stated of the human failures of one cut set."""

    order: list[int]
    levels: dict[int, StatedLevel]
    basis: str
    overruled: bool
    """An answer gives an event another level than the task analysis does."""


class Statements:
    """A statement holds in each cut set that has all its events, or their twins.

    The more particular one wins: a combination's own answer, then the answers on smaller ones
    within it, then the task analysis.

    `_twins` has the base of each twin. `_answers` and `_links` index the statements by their sets
    of events, with bases in place of twins, and `_sizes` are the sizes of those sets. `_answer_on`
    has each answer by its exact set of events.
    """

    def __init__(
        self, answers: Iterable[Statement], links: Iterable[Statement], twins: Mapping[int, int]
    ) -> None:
        self.answers, self.links = list(answers), list(links)
        self._twins = twins
        self._answers, self._links = (
            self._index_by_bases(self.answers),
            self._index_by_bases(self.links),
        )
        self._answer_on = {frozenset(each.order): each for each in self.answers}
        self._sizes = sorted({len(key) for key in (*self._answers, *self._links)})
        self.used: set[tuple[int, ...]] = set()
        """The `order` of each statement that has held in some cut set so far."""

    def __bool__(self) -> bool:
        return bool(self.answers or self.links)

    def dependent_pairs(self) -> list[tuple[int, int]]:
        """Each earlier and later event between which some level above zero is stated."""
        return [
            (earlier, later)
            for statement in (*self.answers, *self.links)
            for earlier, later in pairwise(statement.order)
            if later in statement.levels and statement.levels[later].share
        ]

    def _bases(self, events: Iterable[int]) -> frozenset[int]:
        """The events, with each twin replaced by its base."""
        return frozenset(self._twins.get(code, code) for code in events)

    def _index_by_bases(self, statements: list[Statement]) -> dict[frozenset[int], list[Statement]]:
        """The statements by the set of their events, with each twin replaced by its base."""
        index: dict[frozenset[int], list[Statement]] = {}
        for statement in statements:
            index.setdefault(self._bases(statement.order), []).append(statement)
        return index

    def _holding_in(
        self, index: Mapping[frozenset[int], list[Statement]], events: Sequence[int]
    ) -> Iterator[Statement]:
        """Yields the statements in `index` that hold for a cut set's `events`, and marks them used.

        `index` is from `_index_by_bases`. A statement holds if each of its events is in the cut
        set, or has a twin there. It is yielded with that twin in the event's place.
        """
        bases = self._bases(events)
        # For each code that a statement may name, the event of this cut set that it then means.
        present = {self._twins.get(code, code): code for code in events} | {c: c for c in events}
        keys: Iterable[frozenset[int]]
        # Whichever are fewer are gone through: the subsets of these events, or the statements.
        if 2 ** len(bases) < len(index):
            keys = (frozenset(part) for n in self._sizes for part in combinations(bases, n))
        else:
            keys = (key for key in index if key <= bases)
        candidates = (statement for key in keys for statement in index.get(key, ()))
        for statement in candidates:
            if all(code in present for code in statement.order):
                self.used.add(statement.order)
                order = tuple(present[code] for code in statement.order)
                levels = {present[code]: level for code, level in statement.levels.items()}
                yield Statement(order, levels, statement.is_complete)

    def for_cut_set(self, events: Sequence[int]) -> StatedDependence:
        """The order and the levels of dependence that hold for one cut set's human failures."""
        own_answer = self._answer_on.get(frozenset(events))
        answers_within = sorted(self._holding_in(self._answers, events), key=_by_strength)
        links = list(self._holding_in(self._links, events))
        if own_answer and own_answer.is_complete:
            applying = [(own_answer, ANSWERED)]
        else:
            applying = [(own_answer, IN_PART)] if own_answer else []
            applying += [
                (statement, FROM_PARTS) for statement in answers_within if statement != own_answer
            ]
        # A link applies only where no answer settles the same dependence.
        answered_links = [
            link for link in links if any(_covers(statement, link) for statement, _ in applying)
        ]
        applying += [(link, FROM_ANALYSIS) for link in links if link not in answered_links]
        levels = _merge_levels(applying)
        # Events that depend on no other go first, and each other event after its predecessor.
        order = sorted(events, key=lambda code: _depth(code, levels))
        answer_replaces_link = any(_is_overruled(link, levels) for link in answered_links)
        most_particular_basis = next((basis for _, basis in applying), NOT_ASSESSED)
        return StatedDependence(
            order, levels, most_particular_basis, overruled=answer_replaces_link
        )


def _by_strength(statement: Statement) -> tuple[float, tuple[int, ...]]:
    """A sort key that puts the answers with the strongest dependence first.

    If answers make events depend on each other in a circle, the last, and so weakest, is left out.
    """
    return -sum(level.share for level in statement.levels.values()), statement.order


def _covers(answer: Statement, link: Statement) -> bool:
    """Whether an answer settles the dependence that a task analysis's link is about."""
    _, later = link.order
    return set(link.order) <= set(answer.order) and (answer.is_complete or later in answer.levels)


def _is_overruled(link: Statement, levels: Mapping[int, StatedLevel]) -> bool:
    """Whether a link's level differs from the one in `levels`, which are those that hold.

    An event that `levels` lacks has the level zero.
    """
    _, later = link.order
    if later in levels:
        return levels[later].dependence.level != link.levels[later].level
    return link.levels[later].share > 0


def _merge_levels(statements: Iterable[tuple[Statement, str]]) -> dict[int, StatedLevel]:
    """Each event's level, from statements that come with their basis, the most particular first.

    An event gets the level of the combination's own answer, or else its highest. A level is skipped
    if it would make the event depend on itself through other events.
    """
    levels: dict[int, StatedLevel] = {}
    for statement, basis in statements:
        for code, level in statement.levels.items():
            # A level on the first event says that it does not depend on the second.
            position = statement.order.index(code)
            after = statement.order[position - 1] if position > 0 else statement.order[1]
            is_circular = level.share > 0 and code in (after, *predecessors(after, levels))
            current = levels.get(code)
            # No other answer comes with a complete one, so only a partial one needs protecting.
            takes_over = current is None or (
                current.basis != IN_PART and level.share > current.dependence.share
            )
            if takes_over and not is_circular:
                levels[code] = StatedLevel(after, level, basis)
    return levels


def predecessors(code: int, levels: Mapping[int, StatedLevel]) -> Iterator[int]:
    """The events on which an event depends, directly or through others, the nearest first."""
    while code in levels and levels[code].dependence.share:
        code = levels[code].after
        yield code


def _depth(code: int, levels: Mapping[int, StatedLevel]) -> int:
    """The number of events on which an event depends, directly or through others."""
    return len(list(predecessors(code, levels)))
