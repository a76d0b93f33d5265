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
from hurex.stats.spread import VarianceComponent
from hurex.stats.structure import CREW, RECORD, SCENARIO, Structure, pairs

_FEW_CLUSTERS = MIN_CREWS - 1 + 1e-9
"""Up to this effective number of clusters, their own variance is too erratic to use alone."""


@dataclass(frozen=True, eq=False)
class Counts:
    """The rows of counts behind several figures. Each array is (rows,).

    A figure is one rate to be estimated, and `figure` is each row's, from 0 up.
    """

    figure: np.ndarray
    errors: np.ndarray
    n: np.ndarray
    structure: Structure

    def at(self, which: np.ndarray) -> Counts:
        """The rows that `which` selects."""
        return Counts(
            self.figure[which], self.errors[which], self.n[which], self.structure.at(which)
        )


class DesignEffects(NamedTuple):
    """Each figure's design effect, and the clusters behind it. Each array is (figures,).

    With fewer than two clusters, a figure's counts are taken as independent.
    """

    design_effect: np.ndarray
    clusters: np.ndarray
    clustered_by: np.ndarray
    unclustered: np.ndarray
    """Opportunities that have neither a crew nor a record."""
    scenarios: np.ndarray


class _Clusters:
    """The counts summed by one kind of cluster, within each of `size` figures.

    Rows whose cluster is -1 are left out. `figure`, `errors`, `n` and `share` are (clusters,).
    `number`, `all_n`, `rate`, `effective` and the properties are (figures,).
    """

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
        """Sums a value for each cluster to one for each figure. None counts the clusters."""
        return np.bincount(self.figure, values, self.size)

    @property
    def binomial(self) -> np.ndarray:
        """N p (1 - p), the variance of the errors if they were independent."""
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
    def jackknife_ratio(self) -> np.ndarray:
        """The jackknife variance of the errors, over the binomial one."""
        left_out = (self.errors - self.n * self.rate[self.figure]) / (1 - self.share).clip(1e-12)
        variance = self.total(left_out**2) * (1 - 1 / self.number.clip(1))
        jackknife_ratio = np.divide(
            variance, self.binomial, out=np.zeros(self.size), where=self.varies
        )
        return np.asarray(jackknife_ratio)

    def capped(self, effect: np.ndarray) -> np.ndarray:
        """The design effect, from 1 up to that which leaves each cluster one opportunity."""
        most = np.maximum(self.all_n / self.effective, 1)
        return np.where(self.number > 1, effect.clip(1, most), 1)

    def korn_graubard_effect(self, level: float) -> np.ndarray:
        """The design effect of Korn and Graubard (1998): the jackknife ratio times (t / z)²."""
        tail = tails(level).upper
        effect = np.ones(self.size)
        varies = self.varies
        df = np.clip(self.effective[varies] - 1, 1, None)
        effect[varies] = self.jackknife_ratio[varies] * (stdtrit(df, tail) / ndtri(tail)) ** 2
        # With no errors there is no scatter to see, so the rates' spread is taken as their mean.
        return self.capped(np.where(varies, effect, 1 + 1 / self.effective))


def _variance_component(
    counts: Counts, cluster: np.ndarray, other: np.ndarray, size: int, prior: np.ndarray
) -> VarianceComponent:
    """What `cluster` adds to the variance of the log odds, beyond the scatter between `other`s.

    Both are each row's code, such as its scenario and its crew. `prior` is that of τ, the sd of the
    clusters' log odds. With W a cluster's share of the opportunities, they add τ² ΣW². The
    `other`s' scatter has some of that already: none if each has the same mix of clusters, and all
    if each has its own.
    """
    clusters = _Clusters(counts, cluster, size)
    counts, other = counts.at(clusters.named), other[clusters.named]
    # Rows with no `other` stay together, as one more of them.
    others = _Clusters(counts, other + 1, size)
    cell, in_cluster, in_other = pairs(clusters.of_row, others.of_row)
    errors, n = np.bincount(cell, counts.errors), np.bincount(cell, counts.n)
    figure = clusters.figure[in_cluster]

    # The scatter of those cells within clusters is what the clusters would show if they were alike.
    rate, part = (
        (clusters.errors / clusters.n.clip(1))[in_cluster],
        n / clusters.n.clip(1)[in_cluster],
    )
    scatter = (errors - n * rate) ** 2 / (1 - part).clip(1e-12)
    scatter = np.bincount(figure, np.where(part < 1, scatter, n * rate * (1 - rate)), size)
    base = np.divide(scatter, clusters.binomial, out=np.ones(size), where=clusters.varies).clip(1)
    df = np.where(clusters.varies, clusters.effective - 1, 0)
    # Unlike the jackknife's, this scatter has the mean base + gain τ² at unequal sizes too.
    share_of_others = (1 - clusters.share).clip(1e-12)
    between = clusters.total(
        (clusters.errors - clusters.n * clusters.rate[clusters.figure]) ** 2 / share_of_others
    )
    observed = np.divide(between, clusters.binomial, out=np.zeros(size), where=clusters.varies)
    moved = (
        clusters.share**2
        * (1 - 2 * clusters.share + 1 / clusters.effective[clusters.figure])
        / share_of_others
    )
    weights = spread.posterior(
        observed, df, base, clusters.information * clusters.total(moved), prior
    )

    # Σ (w - v W)² / (1 - Σv²), for the shares w of cells and v of others, with empty cells too.
    share, even = (
        n / clusters.all_n.clip(1)[figure],
        others.share[in_other] * clusters.share[in_cluster],
    )
    if_all_empty = 1 / (clusters.effective * others.effective)
    uneven = if_all_empty + np.bincount(figure, share * (share - 2 * even), size)
    contained = uneven / (1 - 1 / others.effective).clip(1e-9)
    load = (1 / clusters.effective - np.where(others.number > 1, contained, 0)).clip(0)
    return VarianceComponent(
        weights, np.where((clusters.number > 1) & (load > 1e-12), load, 0), _skew(clusters)
    )


def _skew(clusters: _Clusters) -> np.ndarray:
    """(figures, SPREADS): 1 - 2 p at the rate where most errors occur, which is p (1 + τ²)."""
    rate = np.minimum(clusters.rate, 1 - clusters.rate)[:, None] * (1 + spread.SPREADS**2)
    # The term is an expansion in 1 / clusters. With two or three, the prior has to do.
    enough = np.clip((clusters.effective - _FEW_CLUSTERS) / 2, 0, 1)
    return np.asarray((1 - 2 * rate).clip(0) * enough[:, None])


def _widened_for(
    effect: np.ndarray,
    counts: Counts,
    cluster: np.ndarray,
    other: np.ndarray,
    level: float,
    prior: np.ndarray = spread.OF_CREWS,
) -> np.ndarray:
    """The design `effect`, which allows for the `other`s, widened for `cluster`.

    `cluster` and `other` are each row's codes. A figure with fewer than two clusters keeps its
    effect.
    """
    if (cluster < 0).all():
        return effect
    clusters = _Clusters(counts, cluster, len(effect))
    several = clusters.number > 1
    if not several.any():
        return effect
    rows = several[counts.figure]
    selected = counts.at(rows)
    renumbered = (several.cumsum() - 1)[selected.figure]
    selected = Counts(renumbered, selected.errors, selected.n, selected.structure)
    component = _variance_component(selected, cluster[rows], other[rows], int(several.sum()), prior)
    wider = effect.copy()
    information = clusters.information[several]
    wider[several] = information * spread.widened(effect[several] / information, component, level)
    return np.asarray(np.maximum(effect, clusters.capped(wider)))


def _scaled_to_named_share(
    effect: np.ndarray, without: np.ndarray | float, named_share: np.ndarray
) -> np.ndarray:
    """`effect` where at least half of the counts name their cluster, falling to `without` at none.

    Unnamed counts came from clusters too, but a few named ones cannot speak for many more.
    """
    return np.asarray(without + (effect - without) * np.minimum(1, 2 * named_share))


def _crew_or_record(counts: Counts, by_crew: np.ndarray) -> np.ndarray:
    """Each row's crew in the figures that are `by_crew`, and elsewhere its record."""
    structure = counts.structure
    return np.where(by_crew[counts.figure], structure.by_crew(), structure.by_record())


def scenario_component(counts: Counts, size: int) -> VarianceComponent:
    """What scenarios add to the variance of each figure's log odds, beyond its crews' scatter."""
    crews = _Clusters(counts, counts.structure.crew, size)
    finer = _crew_or_record(counts, crews.effective > _FEW_CLUSTERS)
    return _variance_component(counts, counts.structure.scenario, finer, size, spread.OF_SCENARIOS)


def unshared_by_crews(counts: Counts, size: int) -> np.ndarray:
    """The share of the scenarios' variance that the crews' scatter does not hold already."""
    scenarios = _Clusters(counts, counts.structure.scenario, size)
    return np.asarray(scenario_component(counts, size).load * scenarios.effective)


def design_effects(counts: Counts, size: int, level: float) -> DesignEffects:
    """The design effects of `size` figures, for intervals of this `level`.

    The main clusters are the crews, or the records where crews are few. Enough of them give the
    effect by their own scatter, and fewer by way of a prior. It is then widened for those few
    crews, and for scenarios.
    """
    structure, unnamed = counts.structure, np.full(len(counts.n), -1)
    all_n = np.bincount(counts.figure, counts.n, size)
    if (structure.by_crew() < 0).all() and (structure.scenario < 0).all():
        zeros = np.zeros(size, int)
        return DesignEffects(np.ones(size), zeros, np.full(size, ""), all_n, zeros)
    crews = _Clusters(counts, structure.crew, size)
    by_crew = crews.effective > _FEW_CLUSTERS
    main_cluster = _crew_or_record(counts, by_crew)
    main = _Clusters(counts, main_cluster, size)
    enough = main.effective > _FEW_CLUSTERS
    effect = np.where(enough, main.korn_graubard_effect(level), 1)
    few_main = np.where(enough[counts.figure], -1, main_cluster)
    effect = _widened_for(effect, counts, few_main, unnamed, level)
    few_crews = np.where(by_crew[counts.figure], -1, structure.crew)
    effect = _widened_for(effect, counts, few_crews, main_cluster, level)
    effect = _scaled_to_named_share(effect, 1, main.all_n / all_n.clip(1))

    scenarios = _Clusters(counts, structure.scenario, size)
    wider = _widened_for(
        effect, counts, structure.scenario, main_cluster, level, spread.OF_SCENARIOS
    )
    by_crew |= (crews.number > 1) & (main.number == crews.number)
    only_scenarios = (main.number < 2) & (scenarios.number > 1)
    return DesignEffects(
        design_effect=_scaled_to_named_share(wider, effect, scenarios.all_n / all_n.clip(1)),
        clusters=np.where(only_scenarios, scenarios.number, main.number),
        clustered_by=np.select(
            [only_scenarios, main.number < 2, by_crew], [SCENARIO, "", CREW], RECORD
        ),
        unclustered=all_n - np.where(only_scenarios, scenarios.all_n, main.all_n),
        scenarios=scenarios.number,
    )
