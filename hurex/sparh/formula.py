"""The SPAR-H formula and its uncertainty, for one worksheet or millions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, i0e, i1e

from hurex.stats.cells import tails

FAIL = np.inf
"""The multiplier of a level that means certain failure."""
NEGATIVE_FACTORS = 3
"""SPAR-H applies its adjustment formula from so many multipliers above 1."""


def is_adjusted(multipliers: np.ndarray, adjust: str) -> np.ndarray:
    """Whether the adjustment formula applies. Factors run along the first axis of `multipliers`.

    `adjust` is "always", "never", or "auto" for SPAR-H's own rule.
    """
    if adjust == "auto":
        return np.asarray((multipliers > 1).sum(axis=0, dtype=np.int16) >= NEGATIVE_FACTORS)
    return np.asarray(adjust == "always")


def hep(nominal: ArrayLike, multipliers: ArrayLike, adjust: str = "auto") -> np.ndarray:
    """SPAR-H's HEP (NUREG/CR-6883), capped at 1 and with no floor.

        plain:     NHEP × M
        adjusted:  NHEP × M / (NHEP × (M - 1) + 1)

    M is the product along the first axis of `multipliers`. `adjust` is "auto", "always" or "never".
    """
    values, base = np.asarray(multipliers, float), np.asarray(nominal)
    with np.errstate(over="ignore", invalid="ignore"):
        plain = base * values.prod(axis=0)
        result = np.where(is_adjusted(values, adjust), plain / (plain + (1 - base)), plain)
    # Certain failure arrives as inf or NaN, and a product of 1 must not fall a rounding short.
    return np.where(result < 1 - 1e-13, result, 1.0)


def without_certain_failure(nominal: ArrayLike, multipliers: np.ndarray) -> np.ndarray:
    """The multipliers with finite ones in place of certain failure (Herberger and Boring, Table 2).

    The failing factors share equally the product that brings the plain HEP to 1.

    `nominal` is the nominal HEP. Factors run along the first axis, and certain failure is `FAIL`.
    """
    failing = np.isinf(multipliers)
    needed = 1 / (nominal * np.where(failing, 1, multipliers).prod(axis=0))
    return np.where(failing, needed ** (1 / np.maximum(failing.sum(axis=0), 1)), multipliers)


def any_failure(heps: ArrayLike) -> np.ndarray:
    """The chance that any of some independent events occurs: 1 - Π(1 - p) along the first axis."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(np.log1p(-np.asarray(heps, float)).sum(axis=0)))


def noninformative_beta(mean: float) -> tuple[float, float]:
    """The a and b of the beta that stands for SPAR-H's constrained noninformative distribution.

    The beta has the same mean and variance as the density ∝ exp(-2 x p) / √(p (1 - p)). With the
    modified Bessel functions I₀ and I₁, and r = I₁(x) / I₀(x), that density has

        mean m = (1 - r) / 2,    variance v = (1 - r / x - r²) / 4

    The first equation is solved for x. Then a = m (m (1 - m) / v - 1) and b = a (1 - m) / m. By
    symmetry, a mean above ½ is solved as 1 - mean, with a and b swapped.
    """
    m = min(mean, 1 - mean)
    if m < 1e-4:
        alpha = 0.5 - 1.5 * m  # the series; the closed form cancels badly here
    elif m > 0.5 - 1e-7:
        alpha = 0.5
    else:
        from scipy.optimize import brentq

        x = brentq(lambda x: (1 - i1e(x) / i0e(x)) / 2 - m, 1e-9, 1 / m, rtol=1e-14)
        ratio = i1e(x) / i0e(x)
        alpha = m * (4 * m * (1 - m) / (1 - ratio / x - ratio**2) - 1)
    beta = alpha * (1 - m) / m
    return (alpha, beta) if mean <= 0.5 else (beta, alpha)


def noninformative_limits(mean: float, level: float) -> list[float]:
    """The central interval, with coverage `level`, of the constrained noninformative beta."""
    if mean in (0, 1):
        return [mean, mean]
    return [float(betaincinv(*noninformative_beta(mean), tail)) for tail in tails(level)]
