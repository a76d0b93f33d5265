"""How far steps of one task type differ in their error rates.

Each step's rate has a beta distribution whose mean is its task type's rate p. The variance of the
step's log odds is about τ², which is the same for all types. `spread.SPREADS` is the grid of τ.
"""

from __future__ import annotations

import numpy as np
from scipy.special import betaln, softmax

from hurex.stats import spread

_LEAST_VARIANCE = 1e-6
"""It stands in for a τ² of 0, which no beta has."""


def _shapes(p: np.ndarray | float, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The a and b of a beta with the mean p, whose log odds have about this variance.

    That variance is about 1 / a + 1 / b, and the mean is a / (a + b).
    """
    variance = variance.clip(_LEAST_VARIANCE)
    return 1 / (variance * (1 - p)), 1 / (variance * p)


def _log_likelihood(errors: np.ndarray, n: np.ndarray, p: float, load: float) -> np.ndarray:
    """The beta-binomial log likelihood of each τ in `SPREADS`, summed over steps.

    `errors` and `n` are (steps,). Each step's rate has the mean p, and its log odds the variance
    `load` × τ².
    """
    a, b = _shapes(p, load * spread.SPREADS[:, None] ** 2)
    distinct, repeats = np.unique(np.column_stack([errors, n - errors]), axis=0, return_counts=True)
    failures, successes = distinct.T
    return np.asarray((betaln(a + failures, b + successes) - betaln(a, b)) @ repeats)


def load_of(n: np.ndarray) -> float:
    """ΣW², for the steps' shares W of the opportunities `n`.

    The log odds of their pooled rate have the variance τ² times this load.
    """
    return float(n @ n / n.sum() ** 2)


def posterior(types: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The posterior probability of each τ in `SPREADS`.

    `types` has, for each task type, its steps' errors and their opportunities. Each type's
    likelihood is conditional on its total, since p is estimated from that total. Otherwise a type
    with one step, whose rate is of course its type's, would count as evidence for τ = 0.
    """
    # It starts as the log prior, which is the same as for a spread between scenarios.
    log_posterior = spread.OF_SCENARIOS.copy()
    for errors, n in types:
        if 0 < (p := errors.sum() / n.sum()) < 1:
            total_errors, total_n = errors.sum()[None], n.sum()[None]
            log_posterior += _log_likelihood(errors, n, p, load=1)
            log_posterior -= _log_likelihood(total_errors, total_n, p, load=load_of(n))
    return np.asarray(softmax(log_posterior))


def draw_step_rates(p: np.ndarray, variance: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each of `p`, a draw from the beta with that mean, whose log odds have this `variance`."""
    if not variance.any():
        return p
    return np.asarray(random.beta(*_shapes(p.clip(1e-100, 1 - 1e-12), variance)))
