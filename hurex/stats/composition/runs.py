"""Errors gather in the same runs, so several steps fail less often than independent ones would.

A run has a difficulty z, which is standard normal. A step whose rate over all runs is p fails in it
with the chance

    P(z) = Φ(Φ⁻¹(p) √(1 + σ²) + σ z)

whose mean is p whatever σ. The run's crew and its scenario are part of z.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, softmax

from hurex.stats import spread

SIGMAS = spread.SPREADS / 1.7
"""A probit is about 1.7 log odds."""
_Z_GRID = np.linspace(-5, 5, 61)
"""The values of z over which a likelihood is summed. A long run's is sharp, so they are even."""
_NODES, _WEIGHTS = hermegauss(24)
"""Gauss-Hermite quadrature, for an expectation over z."""
_RUNS_AT_ONCE = 500


def _probits(p: np.ndarray, sigma: np.ndarray, z: np.ndarray | float) -> np.ndarray:
    """Φ⁻¹(p) √(1 + σ²) + σ z: the probit of a step's chance of failing in a run of difficulty z."""
    return np.asarray(ndtri(p) * np.sqrt(1 + sigma**2) + sigma * z)


def posterior(errors: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The posterior probability of each of `SIGMAS`, from counts that are (runs, task types).

    With too little to go by, σ is 0: that can only overstate the chance of any failure.
    """
    p = errors.sum(axis=0) / n.sum(axis=0).clip(1)
    varying = (p > 0) & (p < 1)
    errors, n, p = errors[:, varying], n[:, varying], p[varying]
    if errors.sum() < 2 or (n.sum(axis=1) > 1).sum() < 2:
        return np.asarray(SIGMAS == 0, float)
    probits = _probits(p[:, None, None], SIGMAS[:, None], _Z_GRID).reshape(len(p), -1)
    logs = np.concatenate([log_ndtr(probits), log_ndtr(-probits)])
    distinct_runs, repeats = np.unique(np.hstack([errors, n - errors]), axis=0, return_counts=True)
    log_posterior = spread.OF_CREWS.copy()
    for start in range(0, len(distinct_runs), _RUNS_AT_ONCE):
        batch = slice(start, start + _RUNS_AT_ONCE)
        given_z = (distinct_runs[batch] @ logs).reshape(-1, len(SIGMAS), len(_Z_GRID))
        log_posterior += repeats[batch] @ logsumexp(given_z - _Z_GRID**2 / 2, axis=2)
    return np.asarray(softmax(log_posterior))


def any_fails(p: np.ndarray, sigma: np.ndarray, unrecovered: np.ndarray) -> np.ndarray:
    """(draws,): the chance that any step fails in a run, 1 - E[Π (1 - unrecovered P(z))].

    `p` and `sigma` are (steps, draws). `unrecovered`, (steps,), is the share of each step's errors
    that is not recovered.
    """
    gathered = len(p) > 1 and sigma.any()
    centre = _probits(p, sigma, 0)
    chances = (ndtr(centre + sigma * z) for z in _NODES) if gathered else [p]
    with np.errstate(divide="ignore"):
        given_z = [
            -np.expm1(np.log1p(-unrecovered[:, None] * chance).sum(axis=0)) for chance in chances
        ]
    return np.asarray(np.average(given_z, axis=0, weights=_WEIGHTS if gathered else None))
