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
    """Draws of τ, the spread of the task types' log odds about their worksheets' means.

        intercepts ~ N(mean of the worksheet, covariance + τ² I),   τ ~ half-normal(scale)

    The means have flat priors and are integrated out, and τ's posterior is found on a grid.
    `intercepts` and `sheet` have an entry for each task type.
    """
    grid = (np.arange(300) + 0.5) * scale / 50
    members = (sheet[:, None] == np.unique(sheet)).astype(float)
    log_density = -((grid / scale) ** 2) / 2
    for index, sd in enumerate(grid):
        precision = np.linalg.inv(covariance + sd**2 * np.eye(len(sheet)))
        information = members.T @ precision @ members
        gaps = intercepts - members @ np.linalg.solve(
            information, members.T @ precision @ intercepts
        )
        log_determinants = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(information)[1]
        log_density[index] += (log_determinants - gaps @ precision @ gaps) / 2
    shares = np.cumsum(np.exp(log_density - log_density.max()))
    return np.asarray(grid[np.searchsorted(shares / shares[-1], stratified_uniform(size, 0))])


def for_one_task(heps: np.ndarray, spread: np.ndarray, seed: int) -> np.ndarray:
    """Turns draws of an average HEP into draws for a single task type, with the same mean.

    For each draw, bisection finds the centre c with E[expit(c + spread Z)] = HEP. The result has
    expit(c + spread z) at 20 values of z for each draw.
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
    # What is left is sampling noise, of about 1%.
    shift = brentq(lambda s: expit(eta + s).mean() - heps.mean(), -20, 20, xtol=1e-14)
    return np.asarray(expit(eta + shift))
