"""THERP's levels of dependence (Swain and Guttmann 1983, table 20-17)."""

from __future__ import annotations

import math

DIVISORS = {"zero": 0, "low": 20, "moderate": 7, "high": 2, "complete": 1}
"""After a failure, a HEP of p becomes (1 + (k - 1) p) / k. At the level zero it stays p."""


def nearest_level(after_failure: float, p: float) -> str | None:
    """The level that takes p nearest to `after_failure`, by ratio. None if either is unknown."""
    if math.isnan(after_failure) or math.isnan(p):
        return None
    if after_failure <= p:
        return "zero"
    conditional = {name: (1 + (k - 1) * p) / k if k else p for name, k in DIVISORS.items()}
    return min(
        conditional, key=lambda name: abs(math.log(max(conditional[name], 1e-300) / after_failure))
    )
