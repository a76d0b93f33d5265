"""The total of some outcomes, as a function of a few of their events.

    total = Σ over initiators of frequency * P(any of its cut sets, given the initiator)

P is the minimal-cut upper bound 1 - Π(1 - p), the plain sum, or exact. Cut sets without an
initiator have the frequency 1, and their total is a probability.

A derived event is one whose value is the total of a fault tree. It changes in proportion to that
total. A case is one set of values for the events, so an array of (events, cases) holds several.
Events are known by their codes in the model, and `p` is always such an array of their values.

A term is an event's failure or success in a cut set. A group is the cut sets of one outcome with
one initiator, and has a P of its own. A cut set's additive form is the quantity that adds up within
a group: its probability q for the plain sum, and otherwise -log(1 - q). A cut set is varying if it
has an event that may be given another value. Its probability is then

    constant part * joint HEP of its combination * product of its other varying terms

where its combination is the set of its human failures. An argument `joint` is either a `Joint`
function, with None for independent failures, or an array of joint HEPs, (combinations, cases).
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

    Each varying cut set has a `_constant_part`, and an index in `_group_of_cut_set`, in
    `_combination_of_cut_set`, and in `_others_of_cut_set`. The last points into `_others`, the
    distinct sets of other varying terms. `_fixed` has each group's additive sum over the cut sets
    that do not vary, and `_initiator_of_group` points into the distinct `_initiators`. `_diagrams`
    is empty unless the method is exact. `keep_terms(mask)` gives cut sets with only those terms.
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
        """Prepares the total. `method` is bound, sum or exact, or None for the default.

        For the total of a derived event's fault tree, `within` has that event and the derived
        events above it. They are not followed again, in case the trees refer to each other.
        """
        # Each outcome checks the values that it needs. They are the same for all.
        self.values, *_ = [model.values_for(outcome) for outcome in outcomes]
        """(events,): the model's own values."""
        self.cut_sets = CutSets.joined([outcome.cut_sets for outcome in outcomes])
        self.occurrences = np.bincount(self.cut_sets.events, minlength=len(self.values))
        """(events,): how many cut sets have each, with those of derived events' trees."""
        self._largest_values = np.where(model.frequency, np.inf, 1)
        is_initiator = model.frequency[self.cut_sets.events]
        self.is_frequency = bool(is_initiator.any())

        group = self._form_groups(outcomes, is_initiator)

        # An end state joins sequences that exclude each other, for which the bound is too low.
        joins_sequences = self.is_frequency and outcomes[0].kind == END_STATE
        self.method = method or (SUM if joins_sequences else model.method)
        self._diagrams = list[Diagram]()
        """One for each group if the method is exact, and otherwise none."""
        if self.method == EXACT:
            try:
                after_initiator = self.cut_sets.keep_terms(~is_initiator)
                self._diagrams = [
                    Diagram(after_initiator.select(group == n))
                    for n in range(len(self._initiator_of_group))
                ]
            except TooLargeError:
                self.method = BOUND

        trees = dict(self._changing_trees(model, outcomes[0].analysis, human, varied, within))
        is_human, is_varied = np.zeros((2, len(self.values)), bool)
        is_human[list(human)] = is_varied[[*human, *varied]] = True
        # A derived event varies with its tree, but is no member of a combination.
        is_human[list(trees)], is_varied[list(trees)] = False, True

        # These masks are (terms,), but `varies` is (cut sets,).
        term_varies = is_varied[self.cut_sets.events] & ~is_initiator
        is_human_failure = term_varies & is_human[self.cut_sets.events] & ~self.cut_sets.successes
        varies = self.cut_sets.keep_terms(term_varies).sizes > 0
        self._work_out_constants(~term_varies & ~is_initiator, varies, group)
        other_terms = self.cut_sets.keep_terms(term_varies & ~is_human_failure).select(varies)
        self._others_of_cut_set, self._others = other_terms.distinct()
        self._index_combinations(self.cut_sets.keep_terms(is_human_failure).select(varies), trees)

    def _form_groups(self, outcomes: Sequence[Outcome], is_initiator: np.ndarray) -> np.ndarray:
        """Returns each cut set's group, and records each group's initiator.

        `is_initiator`, (terms,), marks the initiating events in the cut sets.
        """
        # `initiator` and `outcome` are indices, (cut sets,). One number encodes each pair of them.
        initiator, self._initiators = self.cut_sets.keep_terms(is_initiator).distinct()
        outcome = np.arange(len(outcomes)).repeat([len(each.cut_sets) for each in outcomes])
        group, distinct_pairs = pd.factorize(outcome * len(self._initiators) + initiator)
        self._initiator_of_group: np.ndarray = distinct_pairs % max(len(self._initiators), 1)
        return np.asarray(group)

    def _work_out_constants(
        self, is_constant: np.ndarray, varies: np.ndarray, group: np.ndarray
    ) -> None:
        """Works out once what cannot change: whole cut sets, and the constant part of the rest.

        `is_constant` is (terms,), and leaves out initiators. `varies` and `group` are (cut sets,).
        """
        constant = self.cut_sets.keep_terms(is_constant).products(self.values)
        groups = len(self._initiator_of_group)
        self._fixed = np.bincount(group[~varies], self._to_additive(constant[~varies]), groups)
        """(groups,): the sum of the additive forms of the cut sets that cannot change."""
        self._constant_part, self._group_of_cut_set = constant[varies], group[varies]

    def _index_combinations(self, failures: CutSets, trees: dict[int, Total]) -> None:
        """Numbers the distinct combinations, in these cut sets and in derived events' trees alike.

        `failures` has the human failures of each varying cut set. `trees` has the total of each
        derived event's fault tree, by the event's code.
        """
        parts = [failures, *(tree.combinations for tree in trees.values())]
        indices, combinations = CutSets.joined(parts).distinct()
        self.combinations: CutSets = combinations
        """The distinct combinations, with those of derived events' trees."""
        part_ends = np.cumsum([len(part) for part in parts])
        self._combination_of_cut_set, *of_trees = np.split(indices, part_ends[:-1])
        self.cut_sets_of = np.bincount(self._combination_of_cut_set, minlength=len(combinations))
        """(combinations,): how many cut sets have each."""
        self._derived = list[_Derived]()
        for (code, tree), of_tree in zip(trees.items(), of_trees, strict=True):
            self._add_derived_event(code, tree, of_tree)

    def _add_derived_event(self, code: int, tree: Total, combinations: np.ndarray) -> None:
        """Makes the event `code` change in proportion to the total of its fault `tree`.

        `combinations` has the index, in this total, of each of the tree's combinations.
        """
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
        """Yields each derived event, the events inside its fault tree, and the events beside it.

        An event is beside it if both fail in one cut set, or if it is inside another derived event
        that is beside it. The derived events within the trees are yielded too.
        """
        inside = {each.event: each.tree.occurrences.nonzero()[0].tolist() for each in self._derived}
        failures = self.cut_sets.keep_terms(~self.cut_sets.successes)
        for code, tree, *_ in self._derived:
            its_cut_sets = failures.cut_set_of_term[failures.events == code]
            in_its_cut_sets = np.isin(failures.cut_set_of_term, its_cut_sets)
            beside = set(failures.events[in_its_cut_sets].tolist()) - {code}
            yield code, set(inside[code]), beside.union(*(inside.get(c, ()) for c in beside))
            yield from tree.tree_boundaries()

    def _changing_trees(
        self,
        model: Model,
        analysis: str,
        human: Sequence[int],
        varied: Sequence[int],
        within: Sequence[int],
    ) -> Iterator[tuple[int, Total]]:
        """Yields each derived event whose fault tree can change, with that tree's total.

        A tree can change if it has a `human` or `varied` event, also through another derived event.
        A derived event is skipped if it is `varied` itself, or if this total lies `within` its
        tree. `analysis` is the analysis type, such as fire, which chooses among an event's trees.
        """
        movable = [*human, *varied]
        if not movable:
            return
        for code in model.derived:
            tree = model.tree_of(code, analysis)
            if not (tree and self.occurrences[code]) or code in (*varied, *within):
                continue
            if np.isin(tree.cut_sets.events, [*movable, *model.derived]).any():
                total = Total(
                    model, [tree], method=None, human=human, varied=varied, within=[*within, code]
                )
                if total.occurrences[movable].any():
                    yield code, total

    def _to_additive(self, p: np.ndarray) -> np.ndarray:
        """Cut sets' probabilities in the form that adds up: p for the sum, or else -log(1 - p)."""
        return p if self.method == SUM else np.asarray(-np.log1p(-p.clip(max=_NEARLY_ONE)))

    def _from_additive(self, additive: np.ndarray) -> np.ndarray:
        """The probability of any of some cut sets, from the sum s of their additive forms.

        The upper bound is 1 - exp(-s). The plain sum is s, capped at 1 unless the total is a
        frequency.
        """
        if self.method != SUM:
            return np.asarray(-np.expm1(-additive))
        return additive if self.is_frequency else additive.clip(max=1)

    def joint_heps(self, p: np.ndarray, joint: Joint | None = None) -> np.ndarray:
        """The joint HEPs, (combinations, cases), from the events' values, (events, cases).

        By default, the events of a combination are independent.
        """
        return (joint or self._independent_joint)(p[self.combinations.events])

    def _independent_joint(self, heps: np.ndarray) -> np.ndarray:
        """The `Joint` function for independent failures: the product of each combination's HEPs."""
        return self.combinations.reduced(np.multiply, heps, empty=1)

    def _frequencies(self, p: np.ndarray) -> np.ndarray:
        """(groups, cases): the frequency of each group's initiator, or 1 if it has none."""
        return np.asarray(self._initiators.products(p)[self._initiator_of_group])

    def _additive_by_cut_set(self, p: np.ndarray, joint: np.ndarray) -> np.ndarray:
        """(varying cut sets, cases): the additive form of each varying cut set's probability."""
        others = self._others.products(p)[self._others_of_cut_set]
        return self._to_additive(
            self._constant_part[:, None] * others * joint[self._combination_of_cut_set]
        )

    def _additive_by_group(self, p: np.ndarray, joint: np.ndarray) -> np.ndarray:
        """(groups, cases): the sum of the additive forms of each group's cut sets."""
        sums = [
            np.bincount(self._group_of_cut_set, weights=of_case, minlength=len(self._fixed))
            for of_case in self._additive_by_cut_set(p, joint).T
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

        `cases` holds one case. Most events occur only in combinations, and are worked out all at
        once. An event needs a case of its own if it also occurs elsewhere: as a success, as an
        initiator or within a fault tree. So does every event if the total is exact.
        """
        p = self.event_values(cases)
        heps = self.joint_heps(p, joint)
        self._set_derived_events(p, heps)
        # (all events,). The entries of those that need a case of their own are replaced below.
        totals = self(cases, joint)[0] + self._change_by_each_failure(value, p, heps, joint)

        elsewhere = {*self._others.events.tolist(), *self._initiators.events.tolist()}
        elsewhere |= {int(c) for each in self._derived for c in each.tree.occurrences.nonzero()[0]}
        one_by_one = [code for code in events if self._diagrams or code in elsewhere]
        codes = list(dict.fromkeys([*one_by_one, *cases.events]))
        # Case k sets the k-th event of `one_by_one`, with which `codes` begins.
        is_set = np.eye(len(codes), len(one_by_one), dtype=bool)
        totals[one_by_one] = self(Cases(codes, np.where(is_set, value, p[codes])), joint)
        return np.asarray(totals[list(events)].clip(0))

    def _change_by_each_failure(
        self, value: float, p: np.ndarray, heps: np.ndarray, joint: Joint | None
    ) -> np.ndarray:
        """(events,): the change in the total if that event alone has `value` in its combinations.

        An event changes only the cut sets that have it. So the first event of every combination is
        set at once, then the second, and so on, and each cut set's gain is put down to the event
        that was set in it. `p` is one case, and `heps` has the joint HEPs in that case.
        """
        combinations, joint_of = self.combinations, joint or self._independent_joint
        # Both are (varying cut sets,).
        before = self._additive_by_cut_set(p, heps)[:, 0]
        sizes = combinations.sizes[self._combination_of_cut_set]
        # (terms,): each failure's position within its combination, from 0.
        first_term = combinations.starts[combinations.cut_set_of_term]
        positions = np.arange(len(combinations.terms)) - first_term
        events, groups, gains = [], [], []
        for position in range(sizes.max(initial=0)):
            changed = np.where((positions == position)[:, None], value, p[combinations.events])
            gain = self._additive_by_cut_set(p, joint_of(changed))[:, 0] - before
            changed_cut_sets = np.flatnonzero(sizes > position)
            their_combinations = self._combination_of_cut_set[changed_cut_sets]
            changed_terms = combinations.starts[their_combinations] + position
            events.append(combinations.events[changed_terms])
            groups.append(self._group_of_cut_set[changed_cut_sets])
            gains.append(gain[changed_cut_sets])
        if not events:
            return np.zeros(len(p))
        return self._change_by_cause(
            p,
            heps,
            cause=np.hstack(events),
            group=np.hstack(groups),
            gain=np.hstack(gains),
            causes=len(p),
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

        `cause`, `group` and `gain` have an entry for each cut set that a cause changes: the cause's
        index, the cut set's group, and the change in its additive form. `causes` is the number of
        causes. `p` and `joint` are the one case from which the changes start.

            change = Σ over groups of frequency * (P(sum + the cause's gains) - P(sum))

        Here sum is that of the group's additive forms, and P is `_from_additive`.
        """
        groups = max(len(self._fixed), 1)
        # The gains are added up for each distinct pair of a cause and a group.
        pair_of_entry, pairs = pd.factorize(cause * groups + group)
        cause_of_pair, group_of_pair = np.divmod(pairs, groups)
        before = self._additive_by_group(p, joint)[group_of_pair, 0]
        after = before + np.bincount(pair_of_entry, gain)
        change = self._from_additive(after) - self._from_additive(before)
        scale = self._frequencies(p)
        if self._diagrams:  # the method is exact
            scale = scale * self._exact_over_bound(p)
        return np.bincount(cause_of_pair, scale[group_of_pair, 0] * change, causes).astype(float)

    def plain_sum(self, cases: Cases = NO_CHANGE, joint: Joint | None = None) -> np.ndarray:
        """(cases,): the sum of the cut sets, not capped at 1, if this total's method is "sum"."""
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
        if self._diagrams:  # the method is exact
            probability = (probability * self._exact_over_bound(p)).clip(max=1)
        return np.asarray((self._frequencies(p) * probability).sum(axis=0))

    def _exact_over_bound(self, p: np.ndarray) -> np.ndarray:
        """(groups, cases): the exact probability over the upper bound, for independent events.

        A binary decision diagram gives the exact probability, but only for independent events. The
        bound can take joint HEPs. So an exact total is the bound with those, times this ratio.
        """
        bound = self._from_additive(self._additive_by_group(p, self.combinations.products(p)))
        exact = np.array([diagram.probability(p) for diagram in self._diagrams])
        return np.asarray(np.divide(exact, bound, out=np.ones(bound.shape), where=bound > 0))

    def change_by_each_combination(self, joint: np.ndarray) -> np.ndarray:
        """(combinations,): the change in the total if that combination alone gets its `joint` HEP.

        `joint` is (combinations,). All else is independent and at the model's values. A change
        within a derived event's fault tree reaches this total to first order, by the chain rule.
        """
        p = self.event_values()
        independent = self.combinations.products(p)
        after = self._additive_by_cut_set(p, joint[:, None])
        gain = after - self._additive_by_cut_set(p, independent)
        gains = self._change_by_cause(
            p,
            independent,
            cause=self._combination_of_cut_set,
            group=self._group_of_cut_set,
            gain=gain[:, 0],
            causes=len(independent),
        )
        for code, tree, combinations, scale in self._derived:
            slope = self._slope_in(code)
            change_of_tree = tree.change_by_each_combination(joint[combinations])
            gains[combinations] += slope * scale * change_of_tree
        return gains

    def _slope_in(self, code: int) -> float:
        """The slope of the total in one event's value, with all events independent.

        It is taken between 0 and the event's value in the model, or 1 if that value is 0.
        """
        p = self.event_values(Cases([code], np.array([[0, self.values[code] or 1]])))
        probability = self._from_additive(self._additive_by_group(p, self.combinations.products(p)))
        at_zero, at_value = (self._frequencies(p) * probability).sum(axis=0)
        return float((at_value - at_zero) / p[code, 1])
