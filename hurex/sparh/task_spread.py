"""How task types differ about a calibrated profile, and what that adds to one event's interval.

A profile gives the average over the task types of a worksheet. An event is one task, and a
worksheet does not ask which.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit, ndtri

from hurex.stats.bayes.design import logit_normal_mean

_TASKS_PER_DRAW = 20


def evenly(size: int, seed: int) -> np.ndarray:
    """Shares that cover 0 to 1 evenly, in a fixed random order."""
    return np.random.default_rng(seed).permutation((np.arange(size) + 0.5) / size)


def from_intercepts(
    intercepts: np.ndarray, covariance: np.ndarray, sheet: np.ndarray, scale: float, size: int
) -> np.ndarray:
    """Draws of the spread of estimated log odds about their worksheets' means.

    This is the normal random-effects model, with a half-normal prior of this `scale`, on a grid.
    """
    grid = (np.arange(300) + 0.5) * scale / 50
    members = (sheet[:, None] == np.unique(sheet)).astype(float)
    density = -((grid / scale) ** 2) / 2
    for place, sd in enumerate(grid):
        precision = np.linalg.inv(covariance + sd**2 * np.eye(len(sheet)))
        information = members.T @ precision @ members
        gaps = intercepts - members @ np.linalg.solve(
            information, members.T @ precision @ intercepts
        )
        volume = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(information)[1]
        density[place] += (volume - gaps @ precision @ gaps) / 2
    shares = np.cumsum(np.exp(density - density.max()))
    return np.asarray(grid[np.searchsorted(shares / shares[-1], evenly(size, 0))])


def for_one_task(heps: np.ndarray, spread: np.ndarray, seed: int) -> np.ndarray:
    """From draws of an average HEP to draws for a single task type, with the same mean."""
    from scipy.optimize import brentq

    if heps.min() >= 1:
        return heps
    heps = heps.clip(1e-200, 1 - 1e-9)
    low, high = (logit(heps) + sign * (spread**2 / 2 + 1) for sign in (-1, 1))
    for _ in range(25):
        centre = (low + high) / 2
        above = logit_normal_mean(centre, spread) > heps
        low, high = np.where(above, low, centre), np.where(above, centre, high)
    z = ndtri(evenly(_TASKS_PER_DRAW * len(heps), seed)).reshape(_TASKS_PER_DRAW, -1)
    eta = (centre + spread * z).ravel()
    # What is left is sampling noise, of about 1%.
    shift = brentq(lambda s: expit(eta + s).mean() - heps.mean(), -20, 20, xtol=1e-14)
    return np.asarray(expit(eta + shift))
