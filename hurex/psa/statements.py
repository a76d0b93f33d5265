"""What an analyst has typed on dependence, and which of it holds in one cut set."""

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
    """Of those that have one, on the event before."""
    whole: bool
    """Each event but the first has a level."""


class Typed(NamedTuple):
    after: int
    dependence: Dependence
    basis: str


class Stated(NamedTuple):
    """For the human failures of one cut set."""

    order: list[int]
    typed: dict[int, Typed]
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
        """`twins` has each one's base."""
        self.answers, self.links = list(answers), list(links)
        self._twins = twins
        self._answers, self._links = self._indexed(self.answers), self._indexed(self.links)
        self._own = {frozenset(each.order): each for each in self.answers}
        self._sizes = sorted({len(key) for key in (*self._answers, *self._links)})
        self.used: set[tuple[int, ...]] = set()
        """The orders of those that have held in some cut set."""

    def __bool__(self) -> bool:
        return bool(self.answers or self.links)

    def dependent_pairs(self) -> list[tuple[int, int]]:
        """Each earlier and later event between which some level above zero is stated."""
        return [
            (earlier, later)
            for each in (*self.answers, *self.links)
            for earlier, later in pairwise(each.order)
            if later in each.levels and each.levels[later].share
        ]

    def _bases(self, events: Iterable[int]) -> frozenset[int]:
        return frozenset(self._twins.get(code, code) for code in events)

    def _indexed(self, statements: list[Statement]) -> dict[frozenset[int], list[Statement]]:
        index: dict[frozenset[int], list[Statement]] = {}
        for each in statements:
            index.setdefault(self._bases(each.order), []).append(each)
        return index

    def _within(
        self, index: Mapping[frozenset[int], list[Statement]], events: Sequence[int]
    ) -> Iterator[Statement]:
        """Those that hold, in terms of these events."""
        bases = self._bases(events)
        present = {self._twins.get(code, code): code for code in events} | {c: c for c in events}
        keys: Iterable[frozenset[int]]
        if 2 ** len(bases) < len(index):
            keys = (frozenset(part) for n in self._sizes for part in combinations(bases, n))
        else:
            keys = (key for key in index if key <= bases)
        for each in (each for key in keys for each in index.get(key, ())):
            if all(code in present for code in each.order):
                self.used.add(each.order)
                order = tuple(present[code] for code in each.order)
                levels = {present[code]: level for code, level in each.levels.items()}
                yield Statement(order, levels, each.whole)

    def on(self, events: Sequence[int]) -> Stated:
        own = self._own.get(frozenset(events))
        parts = sorted(self._within(self._answers, events), key=_by_strength)
        links = list(self._within(self._links, events))
        if own and own.whole:
            found = [(own, ANSWERED)]
        else:
            found = [(own, IN_PART)] if own else []
            found += [(each, FROM_PARTS) for each in parts if each != own]
        covered = [link for link in links if any(_covers(each, link) for each, _ in found)]
        found += [(link, FROM_ANALYSIS) for link in links if link not in covered]
        typed = _merged(found)
        # Those that depend on nothing here go first, and then each after its own predecessor.
        order = sorted(events, key=lambda code: _depth(code, typed))
        overruled = any(
            typed[code].dependence.level != level.level if code in typed else level.share
            for link in covered
            for code, level in link.levels.items()
        )
        return Stated(order, typed, found[0][1] if found else NOT_ASSESSED, overruled)


def _by_strength(statement: Statement) -> tuple[float, tuple[int, ...]]:
    """If answers run in a circle, the weakest link is the one that is left out."""
    return -sum(level.share for level in statement.levels.values()), statement.order


def _covers(answer: Statement, link: Statement) -> bool:
    _, later = link.order
    return set(link.order) <= set(answer.order) and (answer.whole or later in answer.levels)


def _merged(statements: Iterable[tuple[Statement, str]]) -> dict[int, Typed]:
    """An event gets the level of the combination's own answer, or else its highest.

    It gets none by which it would depend on itself through others.
    """
    typed: dict[int, Typed] = {}
    for each, basis in statements:
        for code, level in each.levels.items():
            # A level on the first event says that it does not depend on the second.
            place = each.order.index(code)
            after = each.order[place - 1 if place else 1]
            circular = level.share and code in (after, *before(after, typed))
            held = typed.get(code)
            higher = not held or (held.basis != IN_PART and level.share > held.dependence.share)
            if higher and not circular:
                typed[code] = Typed(after, level, basis)
    return typed


def before(code: int, typed: Mapping[int, Typed]) -> Iterator[int]:
    """The events on which one depends, directly or not."""
    while code in typed and typed[code].dependence.share:
        code = typed[code].after
        yield code


def _depth(code: int, typed: Mapping[int, Typed]) -> int:
    return len(list(before(code, typed)))
