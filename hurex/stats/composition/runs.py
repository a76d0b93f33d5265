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
"""The grid of σ, the spread between runs, in probits. A probit is about 1.7 log odds."""
_Z_GRID = np.linspace(-5, 5, 61)
"""The values of z over which a likelihood is summed. Even steps catch a long run's peak."""
_NODES, _WEIGHTS = hermegauss(24)
"""Gauss-Hermite quadrature, for an expectation over z."""
_RUNS_AT_ONCE = 500


def _probits(p: np.ndarray, sigma: np.ndarray, z: np.ndarray | float) -> np.ndarray:
    """Φ⁻¹(p) √(1 + σ²) + σ z: the probit of a step's chance of failing in a run of difficulty z."""
    return np.asarray(ndtri(p) * np.sqrt(1 + sigma**2) + sigma * z)


def posterior(errors: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The posterior probability of each of `SIGMAS`. `errors` and `n` are (runs, task types).

        L(σ) = Π over runs of ∫ φ(z) Π over task types of P(z)^errors (1 - P(z))^(n - errors) dz

    Each task type's p is fixed at its observed rate. With too few errors or runs to show that
    errors gather, σ is taken as 0, which can only overstate the chance of any failure.
    """
    p = errors.sum(axis=0) / n.sum(axis=0).clip(1)
    varying = (p > 0) & (p < 1)
    errors, n, p = errors[:, varying], n[:, varying], p[varying]
    runs_of_several_steps = (n.sum(axis=1) > 1).sum()
    if errors.sum() < 2 or runs_of_several_steps < 2:
        return np.asarray(SIGMAS == 0, float)
    probits = _probits(p[:, None, None], SIGMAS[:, None], _Z_GRID).reshape(len(p), -1)
    # (each task type's log P(z), then each one's log(1 - P(z)); every combination of σ and z)
    log_chances = np.concatenate([log_ndtr(probits), log_ndtr(-probits)])
    # A run is its errors and then its successes by task type. Equal runs are computed once.
    distinct_runs, repeats = np.unique(np.hstack([errors, n - errors]), axis=0, return_counts=True)
    log_posterior = spread.OF_CREWS.copy()  # starts as the log prior, a half-t over the grid
    for start in range(0, len(distinct_runs), _RUNS_AT_ONCE):
        batch = slice(start, start + _RUNS_AT_ONCE)
        given_z = (distinct_runs[batch] @ log_chances).reshape(-1, len(SIGMAS), len(_Z_GRID))
        log_posterior += repeats[batch] @ logsumexp(given_z - _Z_GRID**2 / 2, axis=2)
    return np.asarray(softmax(log_posterior))


def any_fails(p: np.ndarray, sigma: np.ndarray, unrecovered: np.ndarray) -> np.ndarray:
    """(draws,): the chance that any step fails in a run, 1 - E[Π (1 - unrecovered P(z))].

    `p` and `sigma` are (steps, draws). `unrecovered`, (steps,), is the share of each step's errors
    that is not recovered.
    """
    # With one step, or with σ = 0, the mean over z is known without quadrature.
    z_matters = len(p) > 1 and sigma.any()
    probit_at_zero = _probits(p, sigma, 0)
    chances = (ndtr(probit_at_zero + sigma * z) for z in _NODES) if z_matters else [p]
    with np.errstate(divide="ignore"):
        given_z = [
            -np.expm1(np.log1p(-unrecovered[:, None] * chance).sum(axis=0)) for chance in chances
        ]
    return np.asarray(np.average(given_z, axis=0, weights=_WEIGHTS if z_matters else None))
