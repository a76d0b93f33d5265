"""The binomial log likelihood of many rows, which is most of the work of sampling.

A row's log odds are a sum of a few effects, so its odds are a product of theirs. `RowPlan` has the
arrays.
"""

from __future__ import annotations

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from hurex.stats.bayes.graph.kernel import Kernel, Variables


def value_and_gradient(
    effects: np.ndarray, errors: np.ndarray, pairs: np.ndarray, places: np.ndarray, n: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log likelihood Σ errors η - n log(1 + exp η), and its gradient by the `effects`.

    A row's log odds η are a sum of one effect for each term. The other arguments are flat vectors:

        errors   for each effect, the total errors of the rows that have it
        pairs    two indices for each further effect, which is the sum of two earlier ones
        places   terms by rows: the index of the effect, given or further, that each row has
        n        each row's opportunities

    An effect's gradient is its errors less the expected errors n p of its rows.
    """
    given, further, rows = len(effects), len(pairs) // 2, len(n)
    terms = len(places) // max(rows, 1)
    odds, gradient, total = np.empty(given + further), np.zeros(given + further), 0.0
    for effect in range(given):
        odds[effect] = math.exp(effects[effect])
        total += errors[effect] * effects[effect]
        gradient[effect] = errors[effect]
    for pair in range(further):
        odds[given + pair] = odds[pairs[2 * pair]] * odds[pairs[2 * pair + 1]]
    row_odds, expected = np.ones(rows), np.empty(rows)
    for term in range(terms):
        of_term = places[term * rows :]
        for row in range(rows):
            row_odds[row] *= odds[of_term[row]]
    # One logarithm serves many rows with the same number of opportunities.
    product = 1.0
    for row in range(rows):
        product *= 1 + row_odds[row]
        expected[row] = n[row] * row_odds[row] / (1 + row_odds[row])
        if product > 1e100 or row == rows - 1 or n[row + 1] != n[row]:
            total -= n[row] * math.log(product)
            product = 1.0
    for term in range(terms):
        of_term = places[term * rows :]
        for row in range(rows):
            gradient[of_term[row]] -= expected[row]
    for pair in range(further - 1, -1, -1):
        of_pair = gradient[given + pair]
        gradient[pairs[2 * pair]] += of_pair
        gradient[pairs[2 * pair + 1]] += of_pair
    return np.array(total), gradient[:given]


class _Rows(Kernel):
    """The operation that gives the rows' log likelihood together with its gradient."""

    loops, results = value_and_gradient, (pt.dscalar, pt.dvector)

    def backward(self, inputs: Variables, outputs: Variables, grads: Variables) -> Variables:
        """Scales the gradient that the loops gave with the value."""
        return [grads[0] * outputs[1]]


def log_likelihood(effects: TensorVariable, *plan: TensorVariable) -> TensorVariable:
    """`value_and_gradient` as a node of the graph. `plan` has the arrays of a `RowPlan`."""
    value, _ = _Rows()(effects, *plan)
    return value
