"""Many cut sets in two flat arrays.

An event is known by its code, which is its index among the model's events. A term is an event's
failure or its success within a cut set: 2 * code for the failure, and 2 * code + 1 for the success.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd


def term_of(code: int, *, success: bool) -> int:
    """The term for an event's failure, or for its success."""
    return 2 * code + (1 if success else 0)


@dataclass(frozen=True, eq=False)
class CutSets:
    """A list of cut sets, each of which is a product of terms."""

    terms: np.ndarray
    """(terms,): one cut set after another."""
    sizes: np.ndarray
    """(cut sets,): how many terms each one has."""

    @classmethod
    def joined(cls, parts: Sequence[CutSets]) -> CutSets:
        """Several lists as one, in their order."""
        return cls(np.hstack([p.terms for p in parts]), np.hstack([p.sizes for p in parts]))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> np.ndarray:
        """(cut sets,): the index of each one's first term."""
        return np.asarray(self.sizes.cumsum() - self.sizes)

    @cached_property
    def cut_set_of_term(self) -> np.ndarray:
        """(terms,): the index of the cut set that each term is in."""
        return np.arange(len(self)).repeat(self.sizes)

    @property
    def events(self) -> np.ndarray:
        """(terms,): the code of each term's event."""
        return np.asarray(self.terms // 2)

    @property
    def successes(self) -> np.ndarray:
        """(terms,): whether each term is its event's success."""
        return np.asarray(self.terms % 2, bool)

    def tuples(self) -> list[tuple[int, ...]]:
        """The terms of each cut set, as a tuple."""
        terms, ends = self.terms.tolist(), (self.starts + self.sizes).tolist()
        return [tuple(terms[a:b]) for a, b in zip(self.starts.tolist(), ends, strict=True)]

    def select(self, keep: np.ndarray) -> CutSets:
        """The cut sets for which `keep`, (cut sets,), is true."""
        return CutSets(self.terms[keep[self.cut_set_of_term]], self.sizes[keep])

    def keep_terms(self, keep: np.ndarray) -> CutSets:
        """Each cut set with only the terms for which `keep`, (terms,), is true. It may be empty."""
        return CutSets(
            self.terms[keep], np.bincount(self.cut_set_of_term[keep], minlength=len(self))
        )

    def with_term(self, term: int) -> CutSets:
        """The cut sets with this term added to each one that lacks it."""
        rest = self.keep_terms(self.terms != term)
        return CutSets(np.insert(rest.terms, rest.starts, term), rest.sizes + 1)

    def reduced(self, operation: np.ufunc, values: np.ndarray, empty: int) -> np.ndarray:
        """Reduces the terms' `values`, (terms, ...), to one for each cut set, (cut sets, ...).

        A cut set with no terms gets the value `empty`.
        """
        reduced = np.full((len(self), *values.shape[1:]), empty, values.dtype)
        if (filled := self.sizes > 0).any():
            reduced[filled] = operation.reduceat(values, self.starts[filled])
        return reduced

    def products(self, p: np.ndarray) -> np.ndarray:
        """The value of each cut set, (cut sets, ...), from those of the events, (events, ...).

        It is the product of p for each failure, and 1 - p for each success.
        """
        of_terms = p[self.events]
        of_terms[self.successes] = 1 - of_terms[self.successes]
        return self.reduced(np.multiply, of_terms, 1)

    def fingerprints(self) -> np.ndarray:
        """(cut sets,): a hash of each one's terms, in any order. A collision's chance is 2^-64."""
        return self.reduced(np.add, pd.util.hash_array(self.terms.astype(np.int64) + 1), 0)

    def distinct(self) -> tuple[np.ndarray, CutSets]:
        """Each cut set's index among the distinct ones, and those distinct cut sets."""
        fingerprints = pd.Series(self.fingerprints())
        return pd.factorize(fingerprints)[0], self.select(~fingerprints.duplicated().to_numpy())
