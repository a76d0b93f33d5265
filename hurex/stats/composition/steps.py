"""How far steps of one task type differ: each one's rate is beta about its type's p.

The variance of its log odds is about τ², which is the same for all types.
"""

from __future__ import annotations

import numpy as np
from scipy.special import betaln, softmax

from hurex.stats import spread

_LEAST = 1e-6
"""For τ², since the beta has no variance of 0."""


def _shapes(p: np.ndarray | float, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    variance = variance.clip(_LEAST)
    return 1 / (variance * (1 - p)), 1 / (variance * p)


def _log_likelihood(errors: np.ndarray, n: np.ndarray, p: float, load: float) -> np.ndarray:
    """(SPREADS,): of beta-binomial counts whose variance is `load` τ²."""
    a, b = _shapes(p, load * spread.SPREADS[:, None] ** 2)
    alike, numbers = np.unique(np.column_stack([errors, n - errors]), axis=0, return_counts=True)
    return np.asarray((betaln(a + alike[:, 0], b + alike[:, 1]) - betaln(a, b)) @ numbers)


def load_of(n: np.ndarray) -> float:
    """ΣW², for the steps' shares W of the opportunities. Their pooled rate varies by that τ²."""
    return float(n @ n / n.sum() ** 2)


def posterior(types: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The weights of `SPREADS`, from each task type's errors and opportunities by step.

    Each type's likelihood is divided by that of its total. Otherwise a type with one step, whose
    rate is of course its type's, would speak for τ = 0.
    """
    total = spread.OF_SCENARIOS.copy()
    for errors, n in types:
        if 0 < (p := errors.sum() / n.sum()) < 1:
            total += _log_likelihood(errors, n, p, 1)
            total -= _log_likelihood(errors.sum()[None], n.sum()[None], p, load_of(n))
    return np.asarray(softmax(total))


def scattered(p: np.ndarray, variance: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A draw about each of `p`, with that mean."""
    if not variance.any():
        return p
    return np.asarray(random.beta(*_shapes(p.clip(1e-100, 1 - 1e-12), variance)))
