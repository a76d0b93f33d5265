"""The total of some outcomes, as a function of a few of their events.

    total = Σ over initiators of frequency * P(any of its cut sets, given the initiator)

P is the minimal-cut upper bound 1 - Π(1 - p), the plain sum, or exact. Cut sets without an
initiator have the frequency 1, and their total is a probability.

An event that is the total of a fault tree changes in proportion to that total.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.psa.cut_sets import CutSets
from hurex.psa.exact import Diagram, TooLargeError
from hurex.psa.model import BOUND, END_STATE, EXACT, SUM, Model, Outcome

Joint = Callable[[np.ndarray], np.ndarray]
"""From the values of the combinations' terms, (terms, cases), to their joint HEPs."""
_CELLS_AT_ONCE = 4_000_000
_NEARLY_ONE = 1 - 1e-15


class Cases(NamedTuple):
    """Other values for some events."""

    events: Sequence[int]
    values: np.ndarray
    """(events, cases)"""


NO_CHANGE = Cases([], np.zeros((0, 1)))


class _Derived(NamedTuple):
    event: int
    tree: Total
    places: np.ndarray
    """Of the tree's combinations, among those of the total that has the event."""
    scale: float
    """The event's value in the model, over the tree's total."""


class Total:
    """Only the `human` events and those in `varied` may be given other values.

    A cut set's combination is the set of its human failures, which may be empty or a single one.
    """

    def __init__(
        self,
        model: Model,
        outcomes: Sequence[Outcome],
        method: str | None,
        human: Sequence[int] = (),
        varied: Sequence[int] = (),
        within: Sequence[int] = (),
    ) -> None:
        """`within` has the derived events that this is a part of, lest they run in a circle."""
        self.combinations: CutSets
        self.values, *_ = [model.values_for(each) for each in outcomes]
        self.cut_sets = cut = CutSets.joined([each.cut_sets for each in outcomes])
        is_human, is_varied = np.zeros((2, len(self.values)), bool)
        is_human[list(human)] = is_varied[[*human, *varied]] = True
        self.occurrences = np.bincount(cut.events, minlength=len(self.values))
        """(events,): how many cut sets have each, with those of derived events' trees."""
        trees = dict(self._trees(model, outcomes[0].analysis, human, varied, within))
        is_human[list(trees)], is_varied[list(trees)] = False, True
        self._most = np.where(model.frequency, np.inf, 1)
        frequency = model.frequency[cut.events]
        self.is_frequency = bool(frequency.any())

        # Each sequence has a bound of its own.
        start, initiators = cut.only(frequency).distinct()
        owner = np.arange(len(outcomes)).repeat([len(each.cut_sets) for each in outcomes])
        group, groups = pd.factorize(owner * len(initiators) + start)
        self._initiators, self._start = initiators, groups % max(len(initiators), 1)
        # An end state joins sequences that exclude each other, for which the bound is too low.
        joins = self.is_frequency and outcomes[0].kind == END_STATE
        self.asked = self.method = method or (SUM if joins else model.method)
        self._diagrams = list[Diagram]()
        if self.method == EXACT:
            try:
                given = cut.only(~frequency)
                self._diagrams = [Diagram(given.at(group == n)) for n in range(len(groups))]
            except TooLargeError:
                self.method = BOUND

        moves = is_varied[cut.events] & ~frequency
        weight = cut.only(~moves & ~frequency).products(self.values)
        moving = cut.only(moves).sizes > 0
        self._fixed = np.bincount(group[~moving], self._added(weight[~moving]), len(groups))
        self._weight, self._group = weight[moving], group[moving]
        failures = moves & is_human[cut.events] & ~cut.successes
        parts = [cut.only(failures).at(moving), *(each.combinations for each in trees.values())]
        places, self.combinations = CutSets.joined(parts).distinct()
        self._combination, *of_trees = np.split(places, np.cumsum([*map(len, parts)])[:-1])
        self.cut_sets_of = np.bincount(self._combination, minlength=len(self.combinations))
        """(combinations,): how many cut sets have each."""
        self._derived = []
        for (code, tree), own in zip(trees.items(), of_trees, strict=True):
            (base,) = tree()
            self._derived.append(_Derived(code, tree, own, self.values[code] / base if base else 1))
            self.occurrences += tree.occurrences
            self.cut_sets_of[own] += tree.cut_sets_of
        self._other, self._others = cut.only(moves & ~failures).at(moving).distinct()

    @property
    def derived_events(self) -> list[int]:
        """Those that follow their fault trees, and so cannot be given a value."""
        return [code for each in self._derived for code in (each.event, *each.tree.derived_events)]

    def borders(self) -> Iterator[tuple[int, set[int], set[int]]]:
        """Each derived event, the events within its tree, and those that fail together with it."""
        within = {each.event: each.tree.occurrences.nonzero()[0].tolist() for each in self._derived}
        failures = self.cut_sets.only(~self.cut_sets.successes)
        for code, tree, *_ in self._derived:
            together = np.isin(failures.owner, failures.owner[failures.events == code])
            beside = set(failures.events[together].tolist()) - {code}
            yield code, set(within[code]), beside.union(*(within.get(c, ()) for c in beside))
            yield from tree.borders()

    def _trees(
        self,
        model: Model,
        analysis: str,
        human: Sequence[int],
        varied: Sequence[int],
        within: Sequence[int],
    ) -> Iterator[tuple[int, Total]]:
        """Of the derived events that can change. One that is given a value keeps that."""
        movable = [*human, *varied]
        for code in model.derived if movable else ():
            tree = model.tree_of(code, analysis)
            if not (tree and self.occurrences[code]) or code in (*varied, *within):
                continue
            if np.isin(tree.cut_sets.events, [*movable, *model.derived]).any():
                total = Total(model, [tree], None, human, varied, [*within, code])
                if total.occurrences[movable].any():
                    yield code, total

    def _added(self, p: np.ndarray) -> np.ndarray:
        """What adds up over cut sets: p for the sum, and -log(1 - p) for the bound."""
        return p if self.method == SUM else np.asarray(-np.log1p(-p.clip(max=_NEARLY_ONE)))

    def _chance(self, added: np.ndarray) -> np.ndarray:
        if self.method != SUM:
            return np.asarray(-np.expm1(-added))
        return added if self.is_frequency else added.clip(max=1)

    def joint_heps(self, p: np.ndarray, joint: Joint | None = None) -> np.ndarray:
        """(combinations, cases) from the events' values. By default they are independent."""
        return (joint or self._product)(p[self.combinations.events])

    def _product(self, heps: np.ndarray) -> np.ndarray:
        return self.combinations.reduced(np.multiply, heps, 1)

    def _by_cut_set(self, p: np.ndarray, joint: np.ndarray) -> np.ndarray:
        others = self._others.products(p)[self._other]
        return self._added(self._weight[:, None] * others * joint[self._combination])

    def _by_group(self, p: np.ndarray, joint: np.ndarray) -> np.ndarray:
        """(groups, cases), of what adds up."""
        sums = [np.bincount(self._group, c, len(self._fixed)) for c in self._by_cut_set(p, joint).T]
        return np.asarray(self._fixed[:, None] + np.array(sums).T)

    def matrix(self, cases: Cases = NO_CHANGE) -> np.ndarray:
        """(events, cases): the values of all events."""
        p = self.values[:, None].repeat(cases.values.shape[1], axis=1)
        p[list(cases.events)] = cases.values
        return p

    def __call__(self, cases: Cases = NO_CHANGE, joint: Joint | None = None) -> np.ndarray:
        """(cases,). By default, the events of a combination are independent."""
        sizes = (len(self._weight), len(self._others.terms), len(self.combinations.terms))
        size = max(*sizes, len(self.values), *map(len, self._diagrams), 1)
        step, number = max(_CELLS_AT_ONCE // size, 1), cases.values.shape[1]
        parts = (Cases(cases.events, cases.values[:, n : n + step]) for n in range(0, number, step))
        totals = (self._total(p, self.joint_heps(p, joint)) for p in map(self.matrix, parts))
        return np.hstack([[], *totals])

    def with_each_at(
        self, value: float, events: Sequence[int], cases: Cases, joint: Joint | None
    ) -> np.ndarray:
        """(events,): the total if that one alone has this value. The others are as in the case.

        An event that is only ever a human failure changes no cut sets but its own. So those events
        are taken all at once, a place in the combinations at a time. The rest need a case each.
        """
        p, combinations = self.matrix(cases), self.combinations
        heps, found = self.joint_heps(p, joint), np.full(len(self.values), self(cases, joint)[0])
        self._derive(p, heps)
        before, sizes = self._by_cut_set(p, heps)[:, 0], combinations.sizes[self._combination]
        places = np.arange(len(combinations.terms)) - combinations.starts[combinations.owner]
        parts = []
        for place in range(sizes.max(initial=0)):
            changed = np.where((places == place)[:, None], value, p[combinations.events])
            gain = self._by_cut_set(p, (joint or self._product)(changed))[:, 0] - before
            own = np.flatnonzero(sizes > place)
            event = combinations.events[combinations.starts[self._combination[own]] + place]
            parts.append((event, self._group[own], gain[own]))
        if parts:
            event, group, gain = (np.hstack(each) for each in zip(*parts, strict=True))
            found += self._changes(p, heps, event, group, gain, len(found))

        elsewhere = {*self._others.events.tolist(), *self._initiators.events.tolist()}
        elsewhere |= {int(c) for each in self._derived for c in each.tree.occurrences.nonzero()[0]}
        rest = [code for code in events if self._diagrams or code in elsewhere]
        codes = list(dict.fromkeys([*rest, *cases.events]))
        itself = np.eye(len(codes), len(rest), dtype=bool)
        found[rest] = self(Cases(codes, np.where(itself, value, p[codes])), joint)
        return np.asarray(found[list(events)].clip(0))

    def _changes(
        self,
        p: np.ndarray,
        joint: np.ndarray,
        cause: np.ndarray,
        group: np.ndarray,
        gain: np.ndarray,
        causes: int,
    ) -> np.ndarray:
        """(causes,): what each alone does to the total.

        `cause`, `group` and `gain` have an entry for each cut set that a cause changes.
        """
        groups = max(len(self._fixed), 1)
        cell, cells = pd.factorize(cause * groups + group)
        cause, group = np.divmod(cells, groups)
        before = self._by_group(p, joint)[group, 0]
        change = self._chance(before + np.bincount(cell, gain)) - self._chance(before)
        scale = self._initiators.products(p)[self._start]
        if self._diagrams:
            scale = scale * self._exact_over_bound(p)
        return np.bincount(cause, scale[group, 0] * change, causes).astype(float)

    def plain_sum(self, cases: Cases = NO_CHANGE, joint: Joint | None = None) -> np.ndarray:
        """For the method "sum". Unlike the total, it may take a probability past 1."""
        p = self.matrix(cases)
        heps = self.joint_heps(p, joint)
        self._derive(p, heps)
        initiators = self._initiators.products(p)[self._start]
        return np.asarray((initiators * self._by_group(p, heps)).sum(axis=0))

    def _derive(self, p: np.ndarray, joint: np.ndarray) -> None:
        """Sets the derived events in `p`."""
        for code, tree, places, scale in self._derived:
            p[code] = (scale * tree._total(p, joint[places])).clip(max=self._most[code])

    def _total(self, p: np.ndarray, joint: np.ndarray) -> np.ndarray:
        self._derive(p, joint)
        chance = self._chance(self._by_group(p, joint))
        if self._diagrams:
            chance = (chance * self._exact_over_bound(p)).clip(max=1)
        return np.asarray((self._initiators.products(p)[self._start] * chance).sum(axis=0))

    def _exact_over_bound(self, p: np.ndarray) -> np.ndarray:
        """(groups, cases). A diagram cannot take a joint HEP, so it scales the bound that does."""
        bound = self._chance(self._by_group(p, self.combinations.products(p)))
        exact = np.array([diagram.chance(p) for diagram in self._diagrams])
        return np.asarray(np.divide(exact, bound, out=np.ones(bound.shape), where=bound > 0))

    def change_by_each(self, joint: np.ndarray) -> np.ndarray:
        """(combinations,): what the total gains if that one alone gets its `joint` HEP."""
        p = self.matrix()
        plain = self.combinations.products(p)
        gain = self._by_cut_set(p, joint[:, None]) - self._by_cut_set(p, plain)
        gains = self._changes(p, plain, self._combination, self._group, gain[:, 0], len(plain))
        for code, tree, places, ratio in self._derived:
            # To first order, by the total's slope in the derived event.
            ends = self.matrix(Cases([code], np.array([[0, self.values[code] or 1]])))
            chance = self._chance(self._by_group(ends, self.combinations.products(ends)))
            without, with_it = (self._initiators.products(ends)[self._start] * chance).sum(axis=0)
            slope = (with_it - without) / ends[code, 1]
            gains[places] += slope * ratio * tree.change_by_each(joint[places])
        return gains
