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
_FINE = np.linspace(-5, 5, 61)
"""A long run's likelihood is sharp in z, so these are even."""
_NODES, _WEIGHTS = hermegauss(24)
_AT_ONCE = 500


def _probits(p: np.ndarray, sigma: np.ndarray, z: np.ndarray | float) -> np.ndarray:
    return np.asarray(ndtri(p) * np.sqrt(1 + sigma**2) + sigma * z)


def posterior(errors: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The weights of `SIGMAS`, from counts that are (runs, task types).

    With too little to go by, σ is 0: that can only overstate the chance of any failure.
    """
    p = errors.sum(axis=0) / n.sum(axis=0).clip(1)
    varying = (p > 0) & (p < 1)
    errors, n, p = errors[:, varying], n[:, varying], p[varying]
    if errors.sum() < 2 or (n.sum(axis=1) > 1).sum() < 2:
        return np.asarray(SIGMAS == 0, float)
    probits = _probits(p[:, None, None], SIGMAS[:, None], _FINE).reshape(len(p), -1)
    logs = np.concatenate([log_ndtr(probits), log_ndtr(-probits)])
    alike, numbers = np.unique(np.hstack([errors, n - errors]), axis=0, return_counts=True)
    total = spread.OF_CREWS.copy()
    for start in range(0, len(alike), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        given_z = (alike[some] @ logs).reshape(-1, len(SIGMAS), len(_FINE))
        total += numbers[some] @ logsumexp(given_z - _FINE**2 / 2, axis=2)
    return np.asarray(softmax(total))


def any_fails(p: np.ndarray, sigma: np.ndarray, standing: np.ndarray) -> np.ndarray:
    """(draws,): 1 - E[Π (1 - standing P(z))].

    `p` and `sigma` are (steps, draws). `standing`, (steps,), is the share of errors that stand.
    """
    gathered = len(p) > 1 and sigma.any()
    centre = _probits(p, sigma, 0)
    chances = (ndtr(centre + sigma * z) for z in _NODES) if gathered else [p]
    with np.errstate(divide="ignore"):
        found = [-np.expm1(np.log1p(-standing[:, None] * each).sum(axis=0)) for each in chances]
    return np.asarray(np.average(found, axis=0, weights=_WEIGHTS if gathered else None))
