"""Putting multipliers in the published order, so that a worse level is never the safer one.

Each draw b of a worksheet's log multipliers goes to the nearest point that keeps the order:

    minimise (x - b)' S⁻¹ (x - b)  subject to  C x >= 0

S is the covariance of the draws. C has a row for each pair of levels of one factor, the nominal
one included, with +1 for the worse and -1 for the better. This is the isotonic regression of
Dunson and Neelon (2003, Biometrics 59:286).
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from hurex.sparh.calibration.layout import Layout

_RIDGE = 1e-9
"""Keeps S invertible where draws are tied together."""


def in_order(layout: Layout, beta: np.ndarray, left_out: Collection[int] = ()) -> np.ndarray:
    """`beta` has draws of the log multipliers, (draws, slots). The slots `left_out` stay."""
    found = beta.copy()
    for sheet in layout.sheets:
        slots = [
            slot
            for slot, named in enumerate(layout.slots)
            if named.worksheet == sheet.name and slot not in left_out
        ]
        if slots:
            factors = np.array([layout.slots[slot].psf for slot in slots])
            found[:, slots] = projected(beta[:, slots], layout.published[slots], factors)
    return found


def projected(draws: np.ndarray, published: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """`draws` is (draws, levels). The others are (levels,): the published logs, and the factor.

    With S = L L', the solution is b + S C' λ, where λ >= 0 minimises |L' C' λ + L⁻¹ b|.
    """
    from scipy.optimize import nnls

    unit = np.eye(len(published))
    worse, better = np.nonzero((factors[:, None] == factors) & (published[:, None] > published))
    constraints = np.vstack([unit[worse] - unit[better], np.sign(published)[:, None] * unit])
    covariance = np.atleast_2d(np.cov(draws.T)) + _RIDGE * unit
    root = np.linalg.cholesky(covariance)
    design, targets = (constraints @ root).T, -np.linalg.solve(root, draws.T).T
    found = draws.copy()
    for draw in np.flatnonzero((draws @ constraints.T < 0).any(axis=1)):
        found[draw] += covariance @ constraints.T @ nnls(design, targets[draw])[0]
    # Rounding must not leave a level a hair out of order.
    found[np.abs(found) < _RIDGE] = 0
    for high, low in sorted(zip(worse, better, strict=True), key=lambda pair: published[pair[0]]):
        found[:, high] = np.maximum(found[:, high], found[:, low])
    return found


def between_others(
    prior: np.ndarray, place: int, published: np.ndarray, draws: np.ndarray, unseen: Collection[int]
) -> np.ndarray:
    """The `prior` draws of a level with no data, held between the levels on either side of it.

    `published` is (levels,) and `draws` (draws, levels), both as multipliers.
    """
    known = ~np.isin(np.arange(len(published)), list(unseen))
    least = draws[:, known & (published < published[place])].max(axis=1, initial=0)
    most = draws[:, known & (published > published[place])].min(axis=1, initial=np.inf)
    return np.asarray(prior.clip(least, most))
