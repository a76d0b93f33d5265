"""The rows of a design, arranged so that their likelihood takes the fewest look-ups."""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

_LEAST_SHARING = 3
"""A pair of effects is worked out once if so many rows have it, on average."""


class RowPlan(NamedTuple):
    """The arrays from which `rows.value_and_gradient` works out the likelihood."""

    errors: np.ndarray
    """For each effect, in the rows that have it."""
    pairs: np.ndarray
    """Two places for each further effect, which is the sum of those."""
    places: np.ndarray
    """Terms by rows: the effects that add up to each row's log odds."""
    n: np.ndarray


def row_plan(places: np.ndarray, errors: np.ndarray, n: np.ndarray, size: int) -> RowPlan:
    """Merges the two terms with the fewest distinct pairs of effects, for as long as that pays.

    `places` is (terms, rows): row r has the effects at `places[:, r]`, of `size` in all.
    """
    of_effects = np.bincount(places.ravel(), np.tile(errors, len(places)), size)
    # Shuffled, since a processor waits when one row adds to the same effect as the last.
    order = np.lexsort([np.random.default_rng(0).random(len(n)), places[0] // 64, n])
    order = order[n[order] > 0]
    terms, pairs = dict(enumerate(places[:, order])), [np.zeros((0, 2), int)]

    def keys(first: int, second: int) -> np.ndarray:
        """For each row, one number that stands for its pair of effects in these two terms."""
        return np.asarray(terms[first] * size + terms[second])

    distinct = functools.cache(lambda two: len(pd.unique(keys(*two))))
    while len(terms) > 1 and len(order):
        best = min(itertools.combinations(terms, 2), key=distinct)
        if distinct(best) * _LEAST_SHARING > len(order):
            break
        codes, new_pairs = pd.factorize(keys(*best))
        pairs.append(np.column_stack(np.divmod(new_pairs, size)))
        terms[max(terms) + 1] = size + codes
        del terms[best[0]], terms[best[1]]
        size += len(new_pairs)
    return RowPlan(of_effects, np.vstack(pairs), np.array(list(terms.values())), n[order] * 1.0)
