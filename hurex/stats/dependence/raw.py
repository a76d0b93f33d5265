"""The chance of a failure after a failure, as it is counted."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hurex.stats.clusters import Counts, design_effects
from hurex.stats.dependence.therp import nearest_level
from hurex.stats.intervals import bounds
from hurex.stats.structure import Structure


class Raw(NamedTuple):
    """The counts of some pairs of steps, their error rates, and the nearest THERP level."""

    after_error: int
    """Pairs whose first step failed."""
    errors_after_error: int
    after_success: int
    errors_after_success: int
    p_after_error: float
    lower: float
    upper: float
    p_after_success: float
    success_lower: float
    success_upper: float
    odds_ratio: float
    p_overall: float
    """The error rate of the second steps, whatever came before. THERP's formula starts from it."""
    level: str | None
    """THERP's level of dependence nearest to `p_after_error`; the next two are for its limits."""
    level_lower: str | None
    level_upper: str | None
    design_effect: float


class AllPairs(NamedTuple):
    """Figures over the pairs of all groups together."""

    share_after_error: float
    p_after_success: float


def count_pairs(
    first: np.ndarray,
    second: np.ndarray,
    structure: Structure,
    level: float,
    all_pairs: AllPairs | None = None,
) -> Raw:
    """The chance that the second step of a pair fails, after a failure and after a success.

    `first` and `second` are (pairs,), and true where that step failed. `structure` has each pair's
    crew, record and scenario, and `level` is the confidence level.

    `all_pairs` is given if these pairs are one group of several. A group, such as the pairs with a
    long time between their steps, can hold more than its share of the pairs that follow an error.
    Its own overall rate would then hide the dependence, so that rate is reweighted to the share in
    `all_pairs`.
    """
    # Two rates are estimated. Below, index 0 is after a success, and 1 after an error.
    figure = first.astype(int)
    n, errors = np.bincount(figure, minlength=2), np.bincount(figure, weights=second, minlength=2)
    counts = Counts(
        figure=figure, errors=second.astype(float), n=np.ones(len(figure)), structure=structure
    )
    effect = design_effects(counts, size=2, level=level).design_effect
    opportunities = np.where(n > 0, n, np.nan)
    p = errors / opportunities
    lower, upper = bounds(errors, opportunities, level, design_effect=effect)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = p / (1 - p)
        ratio = float(odds[1] / odds[0])
    overall = float(second.mean()) if len(second) else math.nan
    if all_pairs and first.mean() > all_pairs.share_after_error:
        share = all_pairs.share_after_error
        p_after_success = p[0] if n[0] else all_pairs.p_after_success
        overall = share * p[1] + (1 - share) * p_after_success
    # With no failure at all, every THERP level would fit as well as any other, so the levels
    # then start from the mean under Jeffreys' prior.
    base = overall if overall != 0 else 0.5 / (len(second) + 1)
    return Raw(
        after_error=int(n[1]),
        errors_after_error=int(errors[1]),
        after_success=int(n[0]),
        errors_after_success=int(errors[0]),
        p_after_error=p[1],
        lower=lower[1],
        upper=upper[1],
        p_after_success=p[0],
        success_lower=lower[0],
        success_upper=upper[0],
        odds_ratio=ratio,
        p_overall=overall,
        level=nearest_level(p[1], base),
        level_lower=nearest_level(lower[1], base),
        level_upper=nearest_level(upper[1], base),
        design_effect=effect[1] if n[1] else math.nan,
    )
