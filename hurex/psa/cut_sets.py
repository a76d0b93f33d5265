"""Many cut sets in two flat arrays. A term is 2 * event, plus 1 for that event's success."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class CutSets:
    terms: np.ndarray
    """(terms,): one cut set after another."""
    sizes: np.ndarray
    """(cut sets,)"""

    @classmethod
    def joined(cls, parts: Sequence[CutSets]) -> CutSets:
        return cls(np.hstack([p.terms for p in parts]), np.hstack([p.sizes for p in parts]))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> np.ndarray:
        return np.asarray(self.sizes.cumsum() - self.sizes)

    @cached_property
    def owner(self) -> np.ndarray:
        """(terms,): each one's cut set."""
        return np.arange(len(self)).repeat(self.sizes)

    @property
    def events(self) -> np.ndarray:
        return np.asarray(self.terms >> 1)

    @property
    def successes(self) -> np.ndarray:
        return np.asarray(self.terms & 1, bool)

    def tuples(self) -> list[tuple[int, ...]]:
        terms, ends = self.terms.tolist(), (self.starts + self.sizes).tolist()
        return [tuple(terms[a:b]) for a, b in zip(self.starts.tolist(), ends, strict=True)]

    def at(self, which: np.ndarray) -> CutSets:
        """`which` is (cut sets,) and true for those to keep."""
        return CutSets(self.terms[which[self.owner]], self.sizes[which])

    def only(self, which: np.ndarray) -> CutSets:
        """`which` is (terms,). A cut set may be left empty."""
        return CutSets(self.terms[which], np.bincount(self.owner[which], minlength=len(self)))

    def with_term(self, term: int) -> CutSets:
        """Added to each cut set that lacks it."""
        rest = self.only(self.terms != term)
        return CutSets(np.insert(rest.terms, rest.starts, term), rest.sizes + 1)

    def reduced(self, operation: np.ufunc, values: np.ndarray, empty: int) -> np.ndarray:
        """(cut sets, ...) from the terms' `values`, (terms, ...)."""
        found = np.full((len(self), *values.shape[1:]), empty, values.dtype)
        if (filled := self.sizes > 0).any():
            found[filled] = operation.reduceat(values, self.starts[filled])
        return found

    def products(self, p: np.ndarray) -> np.ndarray:
        """(cut sets, ...) from the events' values, (events, ...). A success is 1 - p."""
        own = p[self.events]
        own[self.successes] = 1 - own[self.successes]
        return self.reduced(np.multiply, own, 1)

    def fingerprints(self) -> np.ndarray:
        """Equal for cut sets with the same terms, and otherwise with a chance of 2^-64."""
        return self.reduced(np.add, pd.util.hash_array(self.terms.astype(np.int64) + 1), 0)

    def distinct(self) -> tuple[np.ndarray, CutSets]:
        """Each one's place among the distinct ones, and those."""
        prints = pd.Series(self.fingerprints())
        return pd.factorize(prints)[0], self.at(~prints.duplicated().to_numpy())
