"""Design effects: how much less counts say than they seem to, as crews, runs and scenarios differ.

All figures are worked at once. An array is (rows,), (clusters,) or (figures,), as its source says.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from hurex.stats import MIN_CREWS, spread
from hurex.stats.cells import tails
from hurex.stats.spread import Excess
from hurex.stats.structure import CREW, RECORD, SCENARIO, Structure, pairs

_FEW = MIN_CREWS - 1 + 1e-9
"""Up to this effective number of clusters, their own variance is too erratic to use alone."""


@dataclass(frozen=True, eq=False)
class Counts:
    """The rows of some figures, which `figure` numbers from 0."""

    figure: np.ndarray
    errors: np.ndarray
    n: np.ndarray
    structure: Structure

    def at(self, which: np.ndarray) -> Counts:
        return Counts(
            self.figure[which], self.errors[which], self.n[which], self.structure.at(which)
        )


class DesignEffects(NamedTuple):
    """For each figure. With fewer than two clusters, its counts are taken as independent."""

    design_effect: np.ndarray
    clusters: np.ndarray
    clustered_by: np.ndarray
    unclustered: np.ndarray
    """Opportunities that have neither a crew nor a record."""
    scenarios: np.ndarray


class _Clusters:
    """The counts summed by one kind of cluster, within each figure. Unnamed rows are left out."""

    def __init__(self, counts: Counts, cluster: np.ndarray, size: int) -> None:
        self.named, self.size = cluster >= 0, size
        self.of_row, self.figure, _ = pairs(counts.figure[self.named], cluster[self.named])
        self.errors = np.bincount(self.of_row, counts.errors[self.named])
        self.n = np.bincount(self.of_row, counts.n[self.named])
        self.number, self.all_n = self.total(None), self.total(self.n)
        self.rate = self.total(self.errors) / self.all_n.clip(1)
        self.share = self.n / self.all_n.clip(1)[self.figure]
        # Unequal clusters count as fewer equal ones (Kish 1965).
        self.effective = 1 / np.where(self.all_n > 0, self.total(self.share**2), 1)

    def total(self, values: np.ndarray | None) -> np.ndarray:
        return np.bincount(self.figure, values, self.size)

    @property
    def binomial(self) -> np.ndarray:
        """N p (1 - p)."""
        return np.asarray(self.all_n * self.rate * (1 - self.rate))

    @property
    def varies(self) -> np.ndarray:
        """Whether there is any scatter to see."""
        return np.asarray((self.number > 1) & (self.binomial > 0))

    @property
    def information(self) -> np.ndarray:
        """N p (1 - p) with p = (E + 1) / (N + 2), since no errors do not mean a HEP of 0."""
        p = (self.rate * self.all_n + 1) / (self.all_n + 2)
        return np.asarray(self.all_n * p * (1 - p))

    @cached_property
    def ratio(self) -> np.ndarray:
        """The jackknife variance of the errors, over the binomial one."""
        left_out = (self.errors - self.n * self.rate[self.figure]) / (1 - self.share).clip(1e-12)
        variance = self.total(left_out**2) * (1 - 1 / self.number.clip(1))
        ratio = np.divide(variance, self.binomial, out=np.zeros(self.size), where=self.varies)
        return np.asarray(ratio)

    def capped(self, effect: np.ndarray) -> np.ndarray:
        """At worst, each cluster is worth a single opportunity."""
        most = np.maximum(self.all_n / self.effective, 1)
        return np.where(self.number > 1, effect.clip(1, most), 1)

    def own_effect(self, level: float) -> np.ndarray:
        """Korn and Graubard's (1998): the ratio times (t / z)²."""
        tail = tails(level).upper
        effect = np.ones(self.size)
        seen = self.varies
        freedom = np.clip(self.effective[seen] - 1, 1, None)
        effect[seen] = self.ratio[seen] * (stdtrit(freedom, tail) / ndtri(tail)) ** 2
        # With no errors there is no scatter to see, so the rates' spread is taken as their mean.
        return self.capped(np.where(seen, effect, 1 + 1 / self.effective))


def _excess(
    counts: Counts, cluster: np.ndarray, other: np.ndarray, size: int, prior: np.ndarray
) -> Excess:
    """What `cluster` adds to the variance of the log odds, beyond the scatter between `other`s.

    With W a cluster's share of the opportunities, its τ² adds τ² ΣW². The `other`s' scatter has
    some of that already: none if each has the same mix of clusters, and all if each has its own.
    """
    own = _Clusters(counts, cluster, size)
    counts, other = counts.at(own.named), other[own.named]
    # Rows with no `other` stay together, as one more of them.
    others = _Clusters(counts, other + 1, size)
    cell, in_own, in_other = pairs(own.of_row, others.of_row)
    errors, n = np.bincount(cell, counts.errors), np.bincount(cell, counts.n)
    figure = own.figure[in_own]

    # The scatter of those cells within clusters is what the clusters would show if they were alike.
    rate, part = (own.errors / own.n.clip(1))[in_own], n / own.n.clip(1)[in_own]
    scatter = (errors - n * rate) ** 2 / (1 - part).clip(1e-12)
    scatter = np.bincount(figure, np.where(part < 1, scatter, n * rate * (1 - rate)), size)
    base = np.divide(scatter, own.binomial, out=np.ones(size), where=own.varies).clip(1)
    freedom = np.where(own.varies, own.effective - 1, 0)
    # Unlike the jackknife's, this scatter has the mean base + gain τ² at unequal sizes too.
    rest = (1 - own.share).clip(1e-12)
    between = own.total((own.errors - own.n * own.rate[own.figure]) ** 2 / rest)
    seen = np.divide(between, own.binomial, out=np.zeros(size), where=own.varies)
    moved = own.share**2 * (1 - 2 * own.share + 1 / own.effective[own.figure]) / rest
    weights = spread.posterior(seen, freedom, base, own.information * own.total(moved), prior)

    # Σ (w - v W)² / (1 - Σv²), for the shares w of cells and v of others, with empty cells too.
    share, even = n / own.all_n.clip(1)[figure], others.share[in_other] * own.share[in_own]
    if_all_empty = 1 / (own.effective * others.effective)
    uneven = if_all_empty + np.bincount(figure, share * (share - 2 * even), size)
    contained = uneven / (1 - 1 / others.effective).clip(1e-9)
    load = (1 / own.effective - np.where(others.number > 1, contained, 0)).clip(0)
    return Excess(weights, np.where((own.number > 1) & (load > 1e-12), load, 0), _skew(own))


def _skew(own: _Clusters) -> np.ndarray:
    """(figures, SPREADS): 1 - 2 p at the rate where most errors occur, which is p (1 + τ²)."""
    rate = np.minimum(own.rate, 1 - own.rate)[:, None] * (1 + spread.SPREADS**2)
    # The term is an expansion in 1 / clusters. With two or three, the prior has to do.
    enough = np.clip((own.effective - _FEW) / 2, 0, 1)
    return np.asarray((1 - 2 * rate).clip(0) * enough[:, None])


def _with(
    effect: np.ndarray,
    counts: Counts,
    cluster: np.ndarray,
    other: np.ndarray,
    level: float,
    prior: np.ndarray = spread.OF_CREWS,
) -> np.ndarray:
    """`effect`, which allows for the `other`s, widened for `cluster` where there are several."""
    if (cluster < 0).all():
        return effect
    own = _Clusters(counts, cluster, len(effect))
    several = own.number > 1
    if not several.any():
        return effect
    rows = several[counts.figure]
    chosen = counts.at(rows)
    renumbered = (several.cumsum() - 1)[chosen.figure]
    chosen = Counts(renumbered, chosen.errors, chosen.n, chosen.structure)
    excess = _excess(chosen, cluster[rows], other[rows], int(several.sum()), prior)
    wider = effect.copy()
    information = own.information[several]
    wider[several] = information * spread.widened(effect[several] / information, excess, level)
    return np.asarray(np.maximum(effect, own.capped(wider)))


def _reached(effect: np.ndarray, less: np.ndarray | float, named: np.ndarray) -> np.ndarray:
    """Unnamed counts came from clusters too, but a few named ones cannot speak for many more."""
    return np.asarray(less + (effect - less) * np.minimum(1, 2 * named))


def _finer(counts: Counts, by_crew: np.ndarray) -> np.ndarray:
    """Each row's crew in the figures that are `by_crew`, and elsewhere its record."""
    structure = counts.structure
    return np.where(by_crew[counts.figure], structure.by_crew(), structure.by_record())


def scenario_excess(counts: Counts, size: int) -> Excess:
    """What scenarios add to the variance of each figure's log odds, beyond its crews' scatter."""
    crews = _Clusters(counts, counts.structure.crew, size)
    finer = _finer(counts, crews.effective > _FEW)
    return _excess(counts, counts.structure.scenario, finer, size, spread.OF_SCENARIOS)


def unshared_by_crews(counts: Counts, size: int) -> np.ndarray:
    """The share of the scenarios' variance that the crews' scatter does not hold already."""
    scenarios = _Clusters(counts, counts.structure.scenario, size)
    return np.asarray(scenario_excess(counts, size).load * scenarios.effective)


def design_effects(counts: Counts, size: int, level: float) -> DesignEffects:
    """From the scatter of crews; or of records, widened for a few crews. Then for scenarios."""
    structure, nothing = counts.structure, np.full(len(counts.n), -1)
    all_n = np.bincount(counts.figure, counts.n, size)
    if (structure.by_crew() < 0).all() and (structure.scenario < 0).all():
        none = np.zeros(size, int)
        return DesignEffects(np.ones(size), none, np.full(size, ""), all_n, none)
    crews = _Clusters(counts, structure.crew, size)
    by_crew = crews.effective > _FEW
    finer = _finer(counts, by_crew)
    units = _Clusters(counts, finer, size)
    enough = units.effective > _FEW
    effect = np.where(enough, units.own_effect(level), 1)
    effect = _with(effect, counts, np.where(enough[counts.figure], -1, finer), nothing, level)
    few_crews = np.where(by_crew[counts.figure], -1, structure.crew)
    effect = _with(effect, counts, few_crews, finer, level)
    effect = _reached(effect, 1, units.all_n / all_n.clip(1))

    scenarios = _Clusters(counts, structure.scenario, size)
    wider = _with(effect, counts, structure.scenario, finer, level, spread.OF_SCENARIOS)
    by_crew |= (crews.number > 1) & (units.number == crews.number)
    alone = (units.number < 2) & (scenarios.number > 1)
    return DesignEffects(
        design_effect=_reached(wider, effect, scenarios.all_n / all_n.clip(1)),
        clusters=np.where(alone, scenarios.number, units.number),
        clustered_by=np.select([alone, units.number < 2, by_crew], [SCENARIO, "", CREW], RECORD),
        unclustered=all_n - np.where(alone, scenarios.all_n, units.all_n),
        scenarios=scenarios.number,
    )
