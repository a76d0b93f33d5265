"""The SPAR-H formula and its uncertainty, for one worksheet or millions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, i0e, i1e

from hurex.stats.cells import tails

FAIL = np.inf
"""The multiplier of a level that means certain failure."""
ADJUSTMENTS = ("auto", "always", "never")
NEGATIVE_FACTORS = 3


def is_adjusted(multipliers: np.ndarray, adjust: str) -> np.ndarray:
    if adjust == "auto":
        return np.asarray((multipliers > 1).sum(axis=0, dtype=np.int16) >= NEGATIVE_FACTORS)
    return np.asarray(adjust == "always")


def hep(nominal: ArrayLike, multipliers: ArrayLike, adjust: str = "auto") -> np.ndarray:
    """Factors run along the first axis of `multipliers`. Capped at 1, with no floor."""
    values, base = np.asarray(multipliers, float), np.asarray(nominal)
    with np.errstate(over="ignore", invalid="ignore"):
        plain = base * values.prod(axis=0)
        result = np.where(is_adjusted(values, adjust), plain / (plain + (1 - base)), plain)
    # Certain failure arrives as inf or NaN, and a product of 1 must not fall a rounding short.
    return np.where(result < 1 - 1e-13, result, 1.0)


def without_certain_failure(nominal: ArrayLike, multipliers: np.ndarray) -> np.ndarray:
    """Herberger and Boring's Table 2: failing factors share the product that gives a HEP of 1."""
    failing = np.isinf(multipliers)
    needed = 1 / (nominal * np.where(failing, 1, multipliers).prod(axis=0))
    return np.where(failing, needed ** (1 / np.maximum(failing.sum(axis=0), 1)), multipliers)


def any_failure(heps: ArrayLike) -> np.ndarray:
    """1 - prod(1 - p) along the first axis: at least one of independent events occurs."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(np.log1p(-np.asarray(heps, float)).sum(axis=0)))


def noninformative_beta(mean: float) -> tuple[float, float]:
    """The beta with the mean and variance of the density exp(b p) / sqrt(p (1 - p)).

    That density's normalising constant is a Bessel function, so both moments have closed forms.
    """
    small = min(mean, 1 - mean)
    if small < 1e-4:
        alpha = 0.5 - 1.5 * small  # the series; the closed form cancels badly here
    elif small > 0.5 - 1e-7:
        alpha = 0.5
    else:
        from scipy.optimize import brentq

        x = brentq(lambda x: (1 - i1e(x) / i0e(x)) / 2 - small, 1e-9, 1 / small, rtol=1e-14)
        ratio = i1e(x) / i0e(x)
        alpha = small * (4 * small * (1 - small) / (1 - ratio / x - ratio**2) - 1)
    other = alpha * (1 - small) / small
    return (alpha, other) if mean <= 0.5 else (other, alpha)


def noninformative_limits(mean: float, level: float) -> list[float]:
    if mean in (0, 1):
        return [mean, mean]
    return [float(betaincinv(*noninformative_beta(mean), tail)) for tail in tails(level)]
