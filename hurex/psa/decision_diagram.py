"""The exact chance that any of some cut sets occurs, by a binary decision diagram (Bryant 1986).

Each node decides on one event, and leads to one node if that event fails and to another if it
succeeds. A node is known by its index in the diagram's list. Its level is its event's position in
the order in which events are decided.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from hurex.psa.cut_sets import CutSets

_NEVER, _ALWAYS = 0, 1
"""The indices of the two terminal nodes."""
_MOST_EVENTS, _MOST_STEPS = 500, 300_000


class TooLargeError(Exception):
    """The diagram would take too long to build."""


class _Node(NamedTuple):
    """A decision on one event, with the indices of the nodes that follow each of its outcomes."""

    level: int
    """The event's position in the diagram's order."""
    success: int
    failure: int


class Diagram:
    """The reduced, ordered diagram of the union of some cut sets.

    The most frequent events are decided first. A node always has a higher index than its children.
    `events` has the event at each level. `_index_of` finds a node by its fields, `_unions` keeps
    the unions already made, and `_reachable` lists the decisions that the root leads to.
    """

    def __init__(self, cut_sets: CutSets) -> None:
        """Builds a diagram for each cut set, and joins those in pairs until one is left."""
        self.events = [event for event, _ in Counter(cut_sets.events.tolist()).most_common()]
        if len(self.events) > _MOST_EVENTS or len(cut_sets.terms) > _MOST_STEPS:
            raise TooLargeError
        bottom = len(self.events)
        self._nodes = [_Node(bottom, _NEVER, _NEVER), _Node(bottom, _ALWAYS, _ALWAYS)]
        self._index_of: dict[tuple[int, int, int], int] = {}
        self._unions: dict[tuple[int, int], int] = {}
        roots = self._cut_set_roots(cut_sets)
        while len(roots) > 1:
            roots = [self._union(*roots[n : n + 2]) for n in range(0, len(roots), 2)]
        self._root = roots[0] if roots else _NEVER
        self._reachable = self._reachable_nodes()

    def _reachable_nodes(self) -> list[int]:
        """The indices of the root and the decisions below it, with children before parents."""
        reachable = {self._root}
        for index in range(self._root, _ALWAYS, -1):
            if index in reachable:
                reachable.update((self._nodes[index].success, self._nodes[index].failure))
        return sorted(reachable - {_NEVER, _ALWAYS})

    def __len__(self) -> int:
        return len(self._reachable)

    def _cut_set_roots(self, cut_sets: CutSets) -> list[int]:
        """Builds each cut set's own diagram, and returns their roots, with similar ones adjacent.

        That diagram is one path to `_ALWAYS`, with a pair (level, is_success) for each term. A term
        is 2 * event for a failure, and 2 * event + 1 for a success.
        """
        level_of = {event: level for level, event in enumerate(self.events)}
        paths = [
            sorted((level_of[term // 2], term % 2) for term in terms) for terms in cut_sets.tuples()
        ]
        roots = []
        for path in sorted(paths):
            node = _ALWAYS
            for level, is_success in reversed(path):
                if is_success:
                    node = self._node(level, success=node, failure=_NEVER)
                else:
                    node = self._node(level, success=_NEVER, failure=node)
            roots.append(node)
        return roots

    def _node(self, level: int, success: int, failure: int) -> int:
        """The index of this decision, which is added unless it exists or makes no difference."""
        if success == failure:
            return success
        if (level, success, failure) not in self._index_of:
            self._index_of[level, success, failure] = len(self._nodes)
            self._nodes.append(_Node(level, success, failure))
        return self._index_of[level, success, failure]

    def _union(self, a: int, b: int = _NEVER) -> int:
        """The node for "a or b", by Shannon's expansion on the first event of either."""
        a, b = sorted((a, b))
        if a in (_NEVER, b):
            return b
        if a == _ALWAYS:
            return a
        if (a, b) not in self._unions:
            if len(self._unions) > _MOST_STEPS:
                raise TooLargeError
            node_a, node_b = self._nodes[a], self._nodes[b]
            level = min(node_a.level, node_b.level)
            # A node that does not decide on this event follows both of its outcomes.
            _, a_success, a_failure = node_a if node_a.level == level else (level, a, a)
            _, b_success, b_failure = node_b if node_b.level == level else (level, b, b)
            self._unions[a, b] = self._node(
                level, self._union(a_success, b_success), self._union(a_failure, b_failure)
            )
        return self._unions[a, b]

    def probability(self, p: np.ndarray) -> np.ndarray:
        """The probability of any cut set, (cases,), from those of the events, (events, cases).

        P(node) = p P(node after failure) + (1 - p) P(node after success)
        """
        of_node = {_NEVER: np.zeros(p.shape[1]), _ALWAYS: np.ones(p.shape[1])}
        for index in self._reachable:
            level, success, failure = self._nodes[index]
            p_event = p[self.events[level]]
            of_node[index] = p_event * of_node[failure] + (1 - p_event) * of_node[success]
        return of_node[self._root]
