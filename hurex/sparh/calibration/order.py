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

from hurex.sparh.calibration.design_matrix import DesignMatrix

_RIDGE = 1e-9
"""Keeps S invertible where draws are tied together."""


def in_order(matrix: DesignMatrix, beta: np.ndarray, left_out: Collection[int] = ()) -> np.ndarray:
    """The log multipliers `beta`, draws by columns of `matrix`, put in order on each worksheet.

    Each column stands for one of `matrix.free_levels`, the levels whose multipliers are estimated,
    and `matrix.published` has their published logs. The columns `left_out` are not changed.
    """
    ordered = beta.copy()
    for sheet in matrix.sheets:
        columns = [
            column
            for column, level in enumerate(matrix.free_levels)
            if level.worksheet == sheet.name and column not in left_out
        ]
        if columns:
            factors = np.array([matrix.free_levels[column].psf for column in columns])
            ordered[:, columns] = projected(beta[:, columns], matrix.published[columns], factors)
    return ordered


def projected(draws: np.ndarray, published: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Moves each draw of one worksheet's log multipliers to the nearest point that is in order.

    `draws` is (draws, levels). `published` has each level's published log multiplier, and `factors`
    the name of its factor. With S = L L', the solution is b + S C' λ, where λ >= 0 minimises
    |L' C' λ + L⁻¹ b|.
    """
    from scipy.optimize import nnls

    unit = np.eye(len(published))
    worse, better = np.nonzero((factors[:, None] == factors) & (published[:, None] > published))
    between_levels = unit[worse] - unit[better]
    against_nominal = np.sign(published)[:, None] * unit  # its log multiplier is 0
    constraints = np.vstack([between_levels, against_nominal])  # C
    covariance = np.atleast_2d(np.cov(draws.T)) + _RIDGE * unit
    root = np.linalg.cholesky(covariance)
    design, targets = (constraints @ root).T, -np.linalg.solve(root, draws.T).T
    ordered = draws.copy()
    is_out_of_order = (draws @ constraints.T < 0).any(axis=1)
    for draw in np.flatnonzero(is_out_of_order):
        lagrange, _ = nnls(design, targets[draw])  # λ
        ordered[draw] += covariance @ constraints.T @ lagrange
    # Rounding must not leave a level a hair out of order.
    ordered[np.abs(ordered) < _RIDGE] = 0
    for high, low in sorted(zip(worse, better, strict=True), key=lambda pair: published[pair[0]]):
        ordered[:, high] = np.maximum(ordered[:, high], ordered[:, low])
    return ordered


def clip_to_order(
    prior: np.ndarray,
    level: int,
    published: np.ndarray,
    draws: np.ndarray,
    without_data: Collection[int],
) -> np.ndarray:
    """The `prior` draws of a level with no data, held between its better and its worse levels.

    `published` (levels,) and `draws` (draws, levels) are one factor's multipliers, and `level` is
    an index into them. The levels whose indices are in `without_data` set no bound.
    """
    known = ~np.isin(np.arange(len(published)), list(without_data))
    least = draws[:, known & (published < published[level])].max(axis=1, initial=0)
    most = draws[:, known & (published > published[level])].min(axis=1, initial=np.inf)
    return np.asarray(prior.clip(least, most))
