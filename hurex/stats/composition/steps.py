"""How far steps of one task type differ: each one's rate is beta about its type's p.

The variance of its log odds is about τ², which is the same for all types.
"""

from __future__ import annotations

import numpy as np
from scipy.special import betaln, softmax

from hurex.stats import spread

_LEAST_VARIANCE = 1e-6
"""It stands in for a τ² of 0, which no beta has."""


def _shapes(p: np.ndarray | float, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The a and b of a beta with the mean p, whose log odds have about this variance."""
    variance = variance.clip(_LEAST_VARIANCE)
    return 1 / (variance * (1 - p)), 1 / (variance * p)


def _log_likelihood(errors: np.ndarray, n: np.ndarray, p: float, load: float) -> np.ndarray:
    """The beta-binomial log likelihood of each τ in `SPREADS`, for a variance of `load` τ²."""
    a, b = _shapes(p, load * spread.SPREADS[:, None] ** 2)
    distinct, repeats = np.unique(np.column_stack([errors, n - errors]), axis=0, return_counts=True)
    return np.asarray((betaln(a + distinct[:, 0], b + distinct[:, 1]) - betaln(a, b)) @ repeats)


def load_of(n: np.ndarray) -> float:
    """ΣW², for the steps' shares W of the opportunities `n`.

    The log odds of their pooled rate have the variance τ² times this load.
    """
    return float(n @ n / n.sum() ** 2)


def posterior(types: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The posterior of τ over `SPREADS`, from each task type's errors and opportunities by step.

    Each type's likelihood is divided by that of its total. Otherwise a type with one step, whose
    rate is of course its type's, would speak for τ = 0.
    """
    log_posterior = spread.OF_SCENARIOS.copy()
    for errors, n in types:
        if 0 < (p := errors.sum() / n.sum()) < 1:
            log_posterior += _log_likelihood(errors, n, p, 1)
            log_posterior -= _log_likelihood(errors.sum()[None], n.sum()[None], p, load_of(n))
    return np.asarray(softmax(log_posterior))


def draw_step_rates(p: np.ndarray, variance: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each of `p`, a draw of one step's rate, from the beta with that mean and `variance`."""
    if not variance.any():
        return p
    return np.asarray(random.beta(*_shapes(p.clip(1e-100, 1 - 1e-12), variance)))
