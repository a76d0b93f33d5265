"""The total of some outcomes, as a function of a few of their events.

    total = Σ over initiators of frequency * P(any of its cut sets, given the initiator)

P is the minimal-cut upper bound 1 - Π(1 - p), the plain sum, or exact. Cut sets without an
initiator have the frequency 1, and their total is a probability.

A derived event is one whose value is the total of a fault tree. It changes in proportion to that
total. A case is one set of values for the events, so an array of (events, cases) holds several.
Events are known by their codes in the model.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.psa.cut_sets import CutSets
from hurex.psa.decision_diagram import Diagram, TooLargeError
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
    """A derived event, with the fault tree that it follows."""

    event: int
    tree: Total
    combinations: np.ndarray
    """The indices of the tree's combinations among those of the total that has the event."""
    scale: float
    """The event's value in the model, over the tree's total."""


class Total:
    """A total that can be worked out fast for many cases. Call it to get its values.

    Only the `human` events and those in `varied` may be given other values. A cut set's combination
    is the set of its human failures, which may be empty or a single one.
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
        # Each outcome checks the values that it needs. They are the same for all.
        self.values, *_ = [model.values_for(outcome) for outcome in outcomes]
        """(events,): the model's own."""
        self.cut_sets = CutSets.joined([outcome.cut_sets for outcome in outcomes])
        self.occurrences = np.bincount(self.cut_sets.events, minlength=len(self.values))
        """(events,): how many cut sets have each, with those of derived events' trees."""
        self._largest_values = np.where(model.frequency, np.inf, 1)
        is_initiator = model.frequency[self.cut_sets.events]
        self.is_frequency = bool(is_initiator.any())

        # A group is the cut sets of one outcome with one initiator. Each has a bound of its own.
        initiator, self._initiators = self.cut_sets.keep_terms(is_initiator).distinct()
        outcome = np.arange(len(outcomes)).repeat([len(each.cut_sets) for each in outcomes])
        group, groups = pd.factorize(outcome * len(self._initiators) + initiator)
        self._initiator_of_group = groups % max(len(self._initiators), 1)

        # An end state joins sequences that exclude each other, for which the bound is too low.
        joins_sequences = self.is_frequency and outcomes[0].kind == END_STATE
        self.method = method or (SUM if joins_sequences else model.method)
        self._diagrams = list[Diagram]()
        """One for each group if the method is exact, and otherwise none."""
        if self.method == EXACT:
            try:
                after_initiator = self.cut_sets.keep_terms(~is_initiator)
                self._diagrams = [
                    Diagram(after_initiator.select(group == n)) for n in range(len(groups))
                ]
            except TooLargeError:
                self.method = BOUND

        trees = dict(self._changing_trees(model, outcomes[0].analysis, human, varied, within))
        is_human, is_varied = np.zeros((2, len(self.values)), bool)
        is_human[list(human)] = is_varied[[*human, *varied]] = True
        is_human[list(trees)], is_varied[list(trees)] = False, True

        # What cannot change is worked out once: whole cut sets, and the constant part of the rest.
        term_varies = is_varied[self.cut_sets.events] & ~is_initiator
        constant = self.cut_sets.keep_terms(~term_varies & ~is_initiator).products(self.values)
        varies = self.cut_sets.keep_terms(term_varies).sizes > 0
        self._fixed = np.bincount(group[~varies], self._to_additive(constant[~varies]), len(groups))
        """(groups,): the additive sum of the cut sets that cannot change."""
        self._constant_part, self._group_of_cut_set = constant[varies], group[varies]

        # A varying cut set is its constant part, times its combination, times its other terms.
        is_human_failure = term_varies & is_human[self.cut_sets.events] & ~self.cut_sets.successes
        other_terms = self.cut_sets.keep_terms(term_varies & ~is_human_failure).select(varies)
        self._others_of_cut_set, self._others = other_terms.distinct()
        failures = self.cut_sets.keep_terms(is_human_failure).select(varies)
        parts = [failures, *(tree.combinations for tree in trees.values())]
        indices, combinations = CutSets.joined(parts).distinct()
        self.combinations: CutSets = combinations
        """The distinct combinations, with those of derived events' trees."""
        self._combination_of_cut_set, *of_trees = np.split(
            indices, np.cumsum([*map(len, parts)])[:-1]
        )
        self.cut_sets_of = np.bincount(self._combination_of_cut_set, minlength=len(combinations))
        """(combinations,): how many cut sets have each."""
        self._derived = list[_Derived]()
        for (code, tree), of_tree in zip(trees.items(), of_trees, strict=True):
            self._add_derived_event(code, tree, of_tree)

    def _add_derived_event(self, code: int, tree: Total, combinations: np.ndarray) -> None:
        """Makes an event follow its fault tree, whose combinations have these indices here."""
        (tree_total,) = tree()
        scale = self.values[code] / tree_total if tree_total else 1
        self._derived.append(_Derived(code, tree, combinations, scale))
        self.occurrences += tree.occurrences
        self.cut_sets_of[combinations] += tree.cut_sets_of

    @property
    def derived_events(self) -> list[int]:
        """The events that follow their fault trees, and so cannot be given a value."""
        return [code for each in self._derived for code in (each.event, *each.tree.derived_events)]

    def tree_boundaries(self) -> Iterator[tuple[int, set[int], set[int]]]:
        """Each derived event, the events within its tree, and those that fail together with it."""
        within = {each.event: each.tree.occurrences.nonzero()[0].tolist() for each in self._derived}
        failures = self.cut_sets.keep_terms(~self.cut_sets.successes)
        for code, tree, *_ in self._derived:
            together = np.isin(
                failures.cut_set_of_term, failures.cut_set_of_term[failures.events == code]
            )
            beside = set(failures.events[together].tolist()) - {code}
            yield code, set(within[code]), beside.union(*(within.get(c, ()) for c in beside))
            yield from tree.tree_boundaries()

    def _changing_trees(
        self,
        model: Model,
        analysis: str,
        human: Sequence[int],
        varied: Sequence[int],
        within: Sequence[int],
    ) -> Iterator[tuple[int, Total]]:
        """Each derived event whose fault tree has an event that can change, with that tree's total.

        A derived event that is given a value of its own keeps that.
        """
        movable = [*human, *varied]
        if not movable:
            return
        for code in model.derived:
            tree = model.tree_of(code, analysis)
            if not (tree and self.occurrences[code]) or code in (*varied, *within):
                continue
            if np.isin(tree.cut_sets.events, [*movable, *model.derived]).any():
                total = Total(model, [tree], None, human, varied, [*within, code])
                if total.occurrences[movable].any():
                    yield code, total

    def _to_additive(self, p: np.ndarray) -> np.ndarray:
        """Cut sets' probabilities in the form that adds up: p for the sum, or else -log(1 - p)."""
        return p if self.method == SUM else np.asarray(-np.log1p(-p.clip(max=_NEARLY_ONE)))

    def _from_additive(self, additive: np.ndarray) -> np.ndarray:
        """The probability of any of some cut sets, from the sum of their additive forms."""
        if self.method != SUM:
            return np.asarray(-np.expm1(-additive))
        return additive if self.is_frequency else additive.clip(max=1)

    def joint_heps(self, p: np.ndarray, joint: Joint | None = None) -> np.ndarray:
        """The joint HEPs, (combinations, cases), from the events' values, (events, cases).

        By default, the events of a combination are independent.
        """
        return (joint or self._independent_joint)(p[self.combinations.events])

    def _independent_joint(self, heps: np.ndarray) -> np.ndarray:
        return self.combinations.reduced(np.multiply, heps, 1)

    def _frequencies(self, p: np.ndarray) -> np.ndarray:
        """(groups, cases): the frequency of each group's initiator, or 1 if it has none."""
        return np.asarray(self._initiators.products(p)[self._initiator_of_group])

    def _additive_by_cut_set(self, p: np.ndarray, joint: np.ndarray) -> np.ndarray:
        """(varying cut sets, cases), from the events' values and the combinations' joint HEPs."""
        others = self._others.products(p)[self._others_of_cut_set]
        return self._to_additive(
            self._constant_part[:, None] * others * joint[self._combination_of_cut_set]
        )

    def _additive_by_group(self, p: np.ndarray, joint: np.ndarray) -> np.ndarray:
        """(groups, cases): the sum of the additive forms of each group's cut sets."""
        sums = [
            np.bincount(self._group_of_cut_set, c, len(self._fixed))
            for c in self._additive_by_cut_set(p, joint).T
        ]
        return np.asarray(self._fixed[:, None] + np.array(sums).T)

    def event_values(self, cases: Cases = NO_CHANGE) -> np.ndarray:
        """(events, cases): the values of all events. Those not in `cases` have the model's."""
        p = self.values[:, None].repeat(cases.values.shape[1], axis=1)
        p[list(cases.events)] = cases.values
        return p

    def __call__(self, cases: Cases = NO_CHANGE, joint: Joint | None = None) -> np.ndarray:
        """The total in each case, (cases,). By default, a combination's events are independent."""
        # The cases are taken in batches, to limit the size of the arrays.
        sizes = (len(self._constant_part), len(self._others.terms), len(self.combinations.terms))
        cells_per_case = max(*sizes, len(self.values), *map(len, self._diagrams), 1)
        batch = max(_CELLS_AT_ONCE // cells_per_case, 1)
        totals = [np.zeros(0)]
        for start in range(0, cases.values.shape[1], batch):
            p = self.event_values(Cases(cases.events, cases.values[:, start : start + batch]))
            totals.append(self._total(p, self.joint_heps(p, joint)))
        return np.hstack(totals)

    def with_each_event_at(
        self, value: float, events: Sequence[int], cases: Cases, joint: Joint | None
    ) -> np.ndarray:
        """For each of `events`, the total if it alone has `value`, with the rest as in `cases`.

        `cases` holds one case. Most events occur only as human failures, and are worked out all at
        once. One that also occurs otherwise, as a success or within a tree, needs a case of its
        own.
        """
        p = self.event_values(cases)
        heps = self.joint_heps(p, joint)
        self._set_derived_events(p, heps)
        totals = self(cases, joint)[0] + self._change_by_each_failure(value, p, heps, joint)

        elsewhere = {*self._others.events.tolist(), *self._initiators.events.tolist()}
        elsewhere |= {int(c) for each in self._derived for c in each.tree.occurrences.nonzero()[0]}
        one_by_one = [code for code in events if self._diagrams or code in elsewhere]
        codes = list(dict.fromkeys([*one_by_one, *cases.events]))
        is_set = np.eye(len(codes), len(one_by_one), dtype=bool)
        totals[one_by_one] = self(Cases(codes, np.where(is_set, value, p[codes])), joint)
        return np.asarray(totals[list(events)].clip(0))

    def _change_by_each_failure(
        self, value: float, p: np.ndarray, heps: np.ndarray, joint: Joint | None
    ) -> np.ndarray:
        """(events,): the change in the total if that event alone has `value` in its combinations.

        It changes no cut sets but its own. So the first event of every combination can be set at
        once, then the second, and so on. `p` and the joint `heps` are those of one case.
        """
        combinations = self.combinations
        before, sizes = (
            self._additive_by_cut_set(p, heps)[:, 0],
            combinations.sizes[self._combination_of_cut_set],
        )
        positions = (
            np.arange(len(combinations.terms)) - combinations.starts[combinations.cut_set_of_term]
        )
        events, groups, gains = [], [], []
        for position in range(sizes.max(initial=0)):
            changed = np.where((positions == position)[:, None], value, p[combinations.events])
            gain = (
                self._additive_by_cut_set(p, (joint or self._independent_joint)(changed))[:, 0]
                - before
            )
            long_enough = np.flatnonzero(sizes > position)
            terms = combinations.starts[self._combination_of_cut_set[long_enough]] + position
            events.append(combinations.events[terms])
            groups.append(self._group_of_cut_set[long_enough])
            gains.append(gain[long_enough])
        if not events:
            return np.zeros(len(p))
        return self._change_by_cause(
            p, heps, np.hstack(events), np.hstack(groups), np.hstack(gains), len(p)
        )

    def _change_by_cause(
        self,
        p: np.ndarray,
        joint: np.ndarray,
        cause: np.ndarray,
        group: np.ndarray,
        gain: np.ndarray,
        causes: int,
    ) -> np.ndarray:
        """(causes,): the change in the total from each cause alone: an event or a combination.

        `cause`, `group` and `gain` have an entry for each cut set that a cause changes. `gain` is
        the change in its additive form, and `causes` is their number.
        """
        groups = max(len(self._fixed), 1)
        cell, cells = pd.factorize(cause * groups + group)
        cause, group = np.divmod(cells, groups)
        before = self._additive_by_group(p, joint)[group, 0]
        change = self._from_additive(before + np.bincount(cell, gain)) - self._from_additive(before)
        scale = self._frequencies(p)
        if self._diagrams:
            scale = scale * self._exact_over_bound(p)
        return np.bincount(cause, scale[group, 0] * change, causes).astype(float)

    def plain_sum(self, cases: Cases = NO_CHANGE, joint: Joint | None = None) -> np.ndarray:
        """The total by the method "sum", without its cap: a probability may pass 1."""
        p = self.event_values(cases)
        heps = self.joint_heps(p, joint)
        self._set_derived_events(p, heps)
        initiators = self._frequencies(p)
        return np.asarray((initiators * self._additive_by_group(p, heps)).sum(axis=0))

    def _set_derived_events(self, p: np.ndarray, joint: np.ndarray) -> None:
        """Sets each derived event in `p` to its fault tree's total, scaled to the model's value."""
        for code, tree, combinations, scale in self._derived:
            p[code] = (scale * tree._total(p, joint[combinations])).clip(
                max=self._largest_values[code]
            )

    def _total(self, p: np.ndarray, joint: np.ndarray) -> np.ndarray:
        """(cases,): the total, from the events' values and the combinations' joint HEPs."""
        self._set_derived_events(p, joint)
        probability = self._from_additive(self._additive_by_group(p, joint))
        if self._diagrams:
            probability = (probability * self._exact_over_bound(p)).clip(max=1)
        return np.asarray((self._frequencies(p) * probability).sum(axis=0))

    def _exact_over_bound(self, p: np.ndarray) -> np.ndarray:
        """(groups, cases): the exact probability over the upper bound, for independent events.

        A diagram cannot take a joint HEP. So this ratio scales the bound, which can.
        """
        bound = self._from_additive(self._additive_by_group(p, self.combinations.products(p)))
        exact = np.array([diagram.probability(p) for diagram in self._diagrams])
        return np.asarray(np.divide(exact, bound, out=np.ones(bound.shape), where=bound > 0))

    def change_by_each_combination(self, joint: np.ndarray) -> np.ndarray:
        """(combinations,): what the total gains if that combination alone gets its `joint` HEP."""
        p = self.event_values()
        independent = self.combinations.products(p)
        gain = self._additive_by_cut_set(p, joint[:, None]) - self._additive_by_cut_set(
            p, independent
        )
        gains = self._change_by_cause(
            p,
            independent,
            self._combination_of_cut_set,
            self._group_of_cut_set,
            gain[:, 0],
            len(independent),
        )
        for code, tree, combinations, ratio in self._derived:
            # To first order, by the total's slope in the derived event.
            ends = self.event_values(Cases([code], np.array([[0, self.values[code] or 1]])))
            probability = self._from_additive(
                self._additive_by_group(ends, self.combinations.products(ends))
            )
            without, with_it = (self._frequencies(ends) * probability).sum(axis=0)
            slope = (with_it - without) / ends[code, 1]
            gains[combinations] += (
                slope * ratio * tree.change_by_each_combination(joint[combinations])
            )
        return gains
