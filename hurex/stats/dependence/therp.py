"""THERP's levels of dependence (Swain and Guttmann 1983, table 20-17)."""

from __future__ import annotations

import math

DIVISORS = {"zero": 0, "low": 20, "moderate": 7, "high": 2, "complete": 1}
"""Each level's k: after a failure, a HEP p becomes (1 + (k - 1) p) / k; at "zero" it stays p."""


def nearest_level(after_failure: float, p: float) -> str | None:
    """The level whose conditional HEP is nearest, by ratio, to the observed `after_failure`.

    `p` is the HEP without dependence. The result is None if either figure is NaN.
    """
    if math.isnan(after_failure) or math.isnan(p):
        return None
    if after_failure <= p:
        return "zero"
    conditional = {name: (1 + (k - 1) * p) / k if k else p for name, k in DIVISORS.items()}
    distance = {
        name: abs(math.log(max(chance, 1e-300) / after_failure))
        for name, chance in conditional.items()
    }
    return min(distance, key=distance.__getitem__)
