"""How task types differ about a calibrated profile, and what that adds to one event's interval.

A profile gives the average over the task types of a worksheet. An event is one task, and a
worksheet does not ask which.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit, ndtri

from hurex.stats.bayes.design import logit_normal_mean

_TASKS_PER_DRAW = 20


def stratified_uniform(size: int, seed: int) -> np.ndarray:
    """The midpoints of `size` equal parts of 0 to 1, in a random order that the seed fixes."""
    return np.random.default_rng(seed).permutation((np.arange(size) + 0.5) / size)


def from_intercepts(
    intercepts: np.ndarray, covariance: np.ndarray, sheet: np.ndarray, scale: float, size: int
) -> np.ndarray:
    """`size` draws of τ, the standard deviation of task types' log odds within a worksheet.

    For each task type, `intercepts` has its estimated log odds y, and `sheet` its worksheet.
    `covariance` is that of the estimates. The model is that of a random-effects meta-analysis:

        y ~ N(X μ, V),   V = covariance + τ² I,   τ ~ half-normal(scale)

    X marks each task type's worksheet. The worksheets' means μ have flat priors, and integrating
    them out leaves the restricted likelihood, with r the generalised least-squares residuals:

        log L(τ) = -(log |V| + log |X' V⁻¹ X| + r' V⁻¹ r) / 2

    The draws are shuffled quantiles of τ's posterior, on a grid from 0 to 6 × `scale`.
    """
    grid = (np.arange(300) + 0.5) * scale / 50
    x = (sheet[:, None] == np.unique(sheet)).astype(float)
    log_density = -((grid / scale) ** 2) / 2  # the prior
    for index, tau in enumerate(grid):
        precision = np.linalg.inv(covariance + tau**2 * np.eye(len(sheet)))
        information = x.T @ precision @ x
        means = np.linalg.solve(information, x.T @ precision @ intercepts)
        residuals = intercepts - x @ means
        log_determinants = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(information)[1]
        log_density[index] += (log_determinants - residuals @ precision @ residuals) / 2
    cumulative = np.cumsum(np.exp(log_density - log_density.max()))
    cdf = cumulative / cumulative[-1]
    return np.asarray(grid[np.searchsorted(cdf, stratified_uniform(size, seed=0))])


def for_one_task(heps: np.ndarray, spread: np.ndarray, seed: int) -> np.ndarray:
    """Turns draws of an average HEP into draws for a single task type, with the same mean.

    `heps` and `spread`, the standard deviation of the log odds between task types, are (draws,).
    For each draw, bisection finds the centre c with E[expit(c + spread Z)] = HEP, where Z is
    standard normal. The result is expit(c + spread z) at 20 values of z for each draw: an array of
    (20, draws), flattened. Draws of certain failure come back as they are.
    """
    from scipy.optimize import brentq

    if heps.min() >= 1:
        return heps
    heps = heps.clip(1e-200, 1 - 1e-9)
    low, high = (logit(heps) + sign * (spread**2 / 2 + 1) for sign in (-1, 1))
    for _ in range(25):
        centre = (low + high) / 2
        above = logit_normal_mean(centre, spread) > heps
        low, high = np.where(above, low, centre), np.where(above, centre, high)
    z = ndtri(stratified_uniform(_TASKS_PER_DRAW * len(heps), seed)).reshape(_TASKS_PER_DRAW, -1)
    eta = (centre + spread * z).ravel()
    # The sample's mean is off by about 1%, by chance. One shift of all the log odds removes that.
    shift = brentq(lambda s: expit(eta + s).mean() - heps.mean(), -20, 20, xtol=1e-14)
    return np.asarray(expit(eta + shift))
