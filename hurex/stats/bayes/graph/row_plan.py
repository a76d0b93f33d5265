"""The rows of a design, arranged so that their likelihood takes the fewest look-ups.

A row's log odds are a sum of terms, each of which is looked up in one vector of effects. If many
rows have the same pair of effects, their sum is appended to that vector, and one look-up replaces
two.
"""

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
    """For each of the original effects, the total errors of the rows that have it."""
    pairs: np.ndarray
    """Appended effects by 2: the indices of the two effects whose sum each one is."""
    places: np.ndarray
    """Terms by rows: the effects that add up to each row's log odds."""
    n: np.ndarray
    """Each row's opportunities, in ascending order."""


def row_plan(places: np.ndarray, errors: np.ndarray, n: np.ndarray, size: int) -> RowPlan:
    """Merges the two terms with the fewest distinct pairs of effects, for as long as that pays.

    `places` is (terms, rows): row r has the effects at `places[:, r]`, in a vector of length
    `size`. `errors` and `n` (the opportunities) have an entry for each row. Rows with no
    opportunities are dropped. A merge appends each distinct pair's sum to the vector, and puts one
    term that points at those sums in place of the two.
    """
    errors_by_effect = np.bincount(places.ravel(), np.tile(errors, len(places)), size)
    # Sorted by n, so that rows can share a logarithm, and then by blocks of the first term's
    # effects. Ties are shuffled: a processor waits when a row adds to the same effect as the last.
    order = np.lexsort([np.random.default_rng(0).random(len(n)), places[0] // 64, n])
    order = order[n[order] > 0]
    terms, pairs = dict(enumerate(places[:, order])), [np.zeros((0, 2), int)]

    def keys(first: int, second: int) -> np.ndarray:
        """For each row, one number that stands for its pair of effects in these two terms."""
        return np.asarray(terms[first] * size + terms[second])

    count_pairs = functools.cache(lambda two: len(pd.unique(keys(*two))))
    while len(terms) > 1 and len(order):
        two_terms = min(itertools.combinations(terms, 2), key=count_pairs)
        if count_pairs(two_terms) * _LEAST_SHARING > len(order):
            break
        pair_of_row, new_pairs = pd.factorize(keys(*two_terms))
        pairs.append(np.column_stack(np.divmod(new_pairs, size)))
        terms[max(terms) + 1] = size + pair_of_row
        del terms[two_terms[0]], terms[two_terms[1]]
        size += len(new_pairs)
    return RowPlan(
        errors_by_effect, np.vstack(pairs), np.array(list(terms.values())), n[order] * 1.0
    )
