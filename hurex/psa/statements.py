"""What an analyst has stated on dependence, and which of it holds in one cut set.

Events are known by their codes in the model. A link is the statement of a task analysis that one
event depends on another. A twin is a model's dependent event that stands in for a base event.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

from hurex.sparh.dependence import Dependence

ANSWERED, IN_PART, FROM_PARTS = "answered", "answered in part", "from its parts"
FROM_ANALYSIS, NOT_ASSESSED = "from the task analysis", "not assessed"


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
    """An answer takes the place of another level in the task analysis."""


class Statements:
    """A statement holds in each cut set that has all its events, or their twins.

    The more particular one wins: a combination's own answer, then the answers on smaller ones
    within it, then the task analysis.
    """

    def __init__(
        self, answers: Iterable[Statement], links: Iterable[Statement], twins: Mapping[int, int]
    ) -> None:
        """`answers` are the workbook's, and `links` the task analysis's. `twins` maps to bases."""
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
        index: dict[frozenset[int], list[Statement]] = {}
        for statement in statements:
            index.setdefault(self._bases(statement.order), []).append(statement)
        return index

    def _holding_in(
        self, index: Mapping[frozenset[int], list[Statement]], events: Sequence[int]
    ) -> Iterator[Statement]:
        """The statements of `index` whose events are all among `events`, which marks them as used.

        Each is restated for the twins that are there in place of its own events.
        """
        bases = self._bases(events)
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
        answer = self._answer_on.get(frozenset(events))
        of_parts = sorted(self._holding_in(self._answers, events), key=_by_strength)
        links = list(self._holding_in(self._links, events))
        if answer and answer.is_complete:
            applying = [(answer, ANSWERED)]
        else:
            applying = [(answer, IN_PART)] if answer else []
            applying += [(statement, FROM_PARTS) for statement in of_parts if statement != answer]
        covered = [
            link for link in links if any(_covers(statement, link) for statement, _ in applying)
        ]
        applying += [(link, FROM_ANALYSIS) for link in links if link not in covered]
        levels = _merge_levels(applying)
        # Those that depend on nothing here go first, and then each after its own predecessor.
        order = sorted(events, key=lambda code: _depth(code, levels))
        overruled = any(_is_overruled(link, levels) for link in covered)
        return StatedDependence(
            order, levels, applying[0][1] if applying else NOT_ASSESSED, overruled
        )


def _by_strength(statement: Statement) -> tuple[float, tuple[int, ...]]:
    """Sorts the strongest dependence first. If answers run in a circle, the weakest is left out."""
    return -sum(level.share for level in statement.levels.values()), statement.order


def _covers(answer: Statement, link: Statement) -> bool:
    """Whether an answer settles the dependence that a task analysis's link is about."""
    _, later = link.order
    return set(link.order) <= set(answer.order) and (answer.is_complete or later in answer.levels)


def _is_overruled(link: Statement, levels: Mapping[int, StatedLevel]) -> bool:
    """Whether the level of a task analysis's link differs from the one that ends up holding."""
    _, later = link.order
    if later in levels:
        return levels[later].dependence.level != link.levels[later].level
    return link.levels[later].share > 0


def _merge_levels(statements: Iterable[tuple[Statement, str]]) -> dict[int, StatedLevel]:
    """Each event's level, from statements that come with their basis, the most particular first.

    An event gets the level of the combination's own answer, or else its highest. It gets none by
    which it would depend on itself through others.
    """
    levels: dict[int, StatedLevel] = {}
    for statement, basis in statements:
        for code, level in statement.levels.items():
            # A level on the first event says that it does not depend on the second.
            position = statement.order.index(code)
            after = statement.order[position - 1] if position > 0 else statement.order[1]
            circular = level.share and code in (after, *predecessors(after, levels))
            current = levels.get(code)
            higher = not current or (
                current.basis != IN_PART and level.share > current.dependence.share
            )
            if higher and not circular:
                levels[code] = StatedLevel(after, level, basis)
    return levels


def predecessors(code: int, levels: Mapping[int, StatedLevel]) -> Iterator[int]:
    """The events on which an event depends, directly or through others, the nearest first."""
    while code in levels and levels[code].dependence.share:
        code = levels[code].after
        yield code


def _depth(code: int, levels: Mapping[int, StatedLevel]) -> int:
    return len(list(predecessors(code, levels)))
