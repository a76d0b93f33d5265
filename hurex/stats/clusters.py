"""Design effects: how much less counts say than they seem to, because crews and runs differ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtri, stdtrit

from hurex.stats import MIN_CREWS
from hurex.stats.cells import tails

CREW, RECORD = "crew", "record"
_UNLIKE = 0.1
"""The significance at which two or three crews are taken to differ by more than their records."""


@dataclass(frozen=True, eq=False)
class Counts:
    """Parts of some figures. `figure` numbers those from 0; a crew or record of -1 is unnamed."""

    figure: np.ndarray
    errors: np.ndarray
    n: np.ndarray
    crew: np.ndarray
    record: np.ndarray

    def by_crew(self) -> np.ndarray:
        """Clusters, in which a record without a crew stands for a crew of its own."""
        return either(self.crew, self.record)

    def by_record(self) -> np.ndarray:
        return either(self.record, self.crew)


class DesignEffects(NamedTuple):
    """For each figure. With fewer than two clusters, its counts are taken as independent."""

    design_effect: np.ndarray
    clusters: np.ndarray
    clustered_by: np.ndarray
    unclustered: np.ndarray
    """Opportunities that have neither a crew nor a record."""


class _Scatter(NamedTuple):
    clusters: np.ndarray
    n: np.ndarray
    ratio: np.ndarray
    """The variance between clusters over the binomial one."""
    effect: np.ndarray


def either(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The first code, or else the second, numbered apart; -1 where both are missing."""
    return np.where((first < 0) & (second >= 0), first.max(initial=0) + 1 + second, first)


class Pairs(NamedTuple):
    of_row: np.ndarray
    first: np.ndarray
    """For each pair, its first code."""


def pairs(first: np.ndarray, second: np.ndarray) -> Pairs:
    """Numbers the distinct pairs of two codes from 0 up."""
    size = int(second.max(initial=0)) + 1
    codes, found = pd.factorize(first.astype(np.int64) * size + second)
    return Pairs(codes, found // size)


def _scatter(counts: Counts, cluster: np.ndarray, size: int, level: float) -> _Scatter:
    """Korn and Graubard's (1998) design effect, with a jackknife variance."""
    named = cluster >= 0
    member, figure = pairs(counts.figure[named], cluster[named])
    errors, n = (np.bincount(member, each[named]) for each in (counts.errors, counts.n))

    def total(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(figure, values, size)

    clusters, whole = total(None), total(n)
    with np.errstate(divide="ignore", invalid="ignore"):
        p, share = total(errors) / whole, n / whole[figure]
        variance = total(((errors - n * p[figure]) / (1 - share)) ** 2) * (1 - 1 / clusters)
        ratio = variance / (whole * p * (1 - p))
        # Unequal clusters count as fewer equal ones (Kish 1965).
        effective, tail = 1 / total(share**2), tails(level).upper
        freedom = np.clip(effective - 1, 1, None)
        several = clusters > 1
        effect = np.ones(size)
        effect[several] = ratio[several] * (stdtrit(freedom[several], tail) / ndtri(tail)) ** 2
        # With no errors there is no scatter to see, so the rates' spread is taken as their mean.
        effect = np.where((p == 0) | (p == 1), 1 + 1 / effective, effect)
        # At worst, each cluster is worth a single opportunity.
        effect = np.where(several, effect.clip(1, whole / effective), 1)
    return _Scatter(clusters, whole, np.nan_to_num(ratio), effect)


def design_effects(counts: Counts, size: int, level: float) -> DesignEffects:
    """By crew; or by record where crews are too few, unless those few plainly differ."""
    whole = np.bincount(counts.figure, counts.n, size)
    if (counts.crew < 0).all() and (counts.record < 0).all():
        return DesignEffects(np.ones(size), np.zeros(size, int), np.full(size, ""), whole)
    chosen = _scatter(counts, counts.by_crew(), size, level)
    named = counts.crew >= 0
    crews = np.bincount(pairs(counts.figure[named], counts.crew[named]).first, minlength=size)
    by_crew = crews >= MIN_CREWS
    if not by_crew[counts.figure].all():
        few = np.where(by_crew[counts.figure], -1, counts.by_record())
        records, freedom = _scatter(counts, few, size, level), np.clip(chosen.clusters - 1, 1, None)
        unlike = chosen.ratio * freedom > records.ratio.clip(1) * chdtri(freedom, _UNLIKE)
        unlike &= chosen.effect > records.effect
        by_crew |= (crews > 1) & (unlike | (records.clusters == crews))
        chosen = _Scatter(*(np.where(by_crew, a, b) for a, b in zip(chosen, records, strict=True)))
    # Unnamed counts came from crews too, but a few named ones cannot speak for many more.
    reach = np.minimum(1, 2 * chosen.n / whole.clip(1))
    unit = np.select([chosen.clusters < 2, by_crew], ["", CREW], RECORD)
    return DesignEffects(1 + (chosen.effect - 1) * reach, chosen.clusters, unit, whole - chosen.n)
