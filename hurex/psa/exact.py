"""The exact chance that any of some cut sets occurs, by a binary decision diagram (Bryant 1986)."""

from __future__ import annotations

from collections import Counter

import numpy as np

from hurex.psa.cut_sets import CutSets

_NEVER, _ALWAYS = 0, 1
_MOST_EVENTS, _MOST_STEPS = 500, 300_000


class TooLargeError(Exception):
    """The diagram would take too long to build."""


class Diagram:
    def __init__(self, cut_sets: CutSets) -> None:
        self.events = [event for event, _ in Counter(cut_sets.events.tolist()).most_common()]
        if len(self.events) > _MOST_EVENTS or len(cut_sets.terms) > _MOST_STEPS:
            raise TooLargeError
        level = {event: place for place, event in enumerate(self.events)}
        self._nodes = [(len(level), _NEVER, _NEVER), (len(level), _ALWAYS, _ALWAYS)]
        """Each one's level, and the nodes that follow its event's success and its failure."""
        self._known: dict[tuple[int, int, int], int] = {}
        self._joined: dict[tuple[int, int], int] = {}
        roots = []
        for terms in sorted(sorted((level[t >> 1], t & 1) for t in c) for c in cut_sets.tuples()):
            node = _ALWAYS
            for place, success in reversed(terms):
                node = self._node(place, *((node, _NEVER) if success else (_NEVER, node)))
            roots.append(node)
        while len(roots) > 1:
            roots = [self._either(*roots[n : n + 2]) for n in range(0, len(roots), 2)]
        self._root = roots[0] if roots else _NEVER
        used = {self._root}
        for node in range(self._root, _ALWAYS, -1):
            if node in used:
                used.update(self._nodes[node][1:])
        self._used = sorted(used - {_NEVER, _ALWAYS})

    def __len__(self) -> int:
        return len(self._used)

    def _node(self, level: int, success: int, failure: int) -> int:
        if success == failure:
            return success
        if (level, success, failure) not in self._known:
            self._known[level, success, failure] = len(self._nodes)
            self._nodes.append((level, success, failure))
        return self._known[level, success, failure]

    def _either(self, a: int, b: int = _NEVER) -> int:
        a, b = sorted((a, b))
        if a in (_NEVER, b):
            return b
        if a == _ALWAYS:
            return a
        if (a, b) not in self._joined:
            if len(self._joined) > _MOST_STEPS:
                raise TooLargeError
            level = min(self._nodes[a][0], self._nodes[b][0])
            (a0, a1), (b0, b1) = (
                self._nodes[n][1:] if self._nodes[n][0] == level else (n, n) for n in (a, b)
            )
            self._joined[a, b] = self._node(level, self._either(a0, b0), self._either(a1, b1))
        return self._joined[a, b]

    def chance(self, p: np.ndarray) -> np.ndarray:
        """(cases,) from the events' probabilities, (events, cases)."""
        found = {_NEVER: np.zeros(p.shape[1]), _ALWAYS: np.ones(p.shape[1])}
        for node in self._used:
            level, success, failure = self._nodes[node]
            own = p[self.events[level]]
            found[node] = own * found[failure] + (1 - own) * found[success]
        return found[self._root]
