"""Design effects: how much less counts say than they seem to, as crews, runs and scenarios differ.

A design effect is the variance of an error rate over its binomial variance. A figure is one rate to
be estimated, such as one row of a table of HEPs. All figures are worked at once, and `size` is
their number. A cluster is a crew, a record (one run) or a scenario, given as an integer code for
each row of counts; -1 means that the row names none. `n` and N are opportunities, E is errors, and
`level` is the confidence level. docs/methods/heps.md describes the method.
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
    """The kind of those clusters: `CREW`, `RECORD`, `SCENARIO`, or "" if there are none."""
    unclustered: np.ndarray
    """Opportunities that have neither a crew nor a record."""
    scenarios: np.ndarray


class _Clusters:
    """The counts summed by one kind of cluster, within each of `size` figures.

    `named` marks the rows that have a cluster, and `of_row` is the cluster of each of those rows.
    For each cluster there are its `figure`, `errors`, `n`, and `share` of its figure's
    opportunities. For each figure there are the `number` of clusters, their opportunities `all_n`,
    their error `rate`, their `effective` number 1 / Σ share², and the properties.
    """

    def __init__(self, counts: Counts, cluster: np.ndarray, size: int) -> None:
        self.named, self.size = cluster >= 0, size
        # A cluster counts apart in each figure, so each distinct (figure, cluster) gets a number.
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
        """Whether scatter can be measured: there are several clusters, and 0 < rate < 1."""
        return np.asarray((self.number > 1) & (self.binomial > 0))

    @property
    def information(self) -> np.ndarray:
        """N p (1 - p) with p = (E + 1) / (N + 2), since no errors do not mean a HEP of 0."""
        p = (self.rate * self.all_n + 1) / (self.all_n + 2)
        return np.asarray(self.all_n * p * (1 - p))

    @cached_property
    def jackknife_ratio(self) -> np.ndarray:
        """The delete-one-cluster jackknife variance of the errors, over their binomial variance.

            variance = (k - 1) / k Σ ((errors - n rate) / (1 - share))²,  over the k clusters

        The ratio is 0 for a figure whose scatter cannot be measured.
        """
        left_out = (self.errors - self.n * self.rate[self.figure]) / (1 - self.share).clip(1e-12)
        variance = self.total(left_out**2) * (1 - 1 / self.number.clip(1))
        jackknife_ratio = np.divide(
            variance, self.binomial, out=np.zeros(self.size), where=self.varies
        )
        return np.asarray(jackknife_ratio)

    def capped(self, effect: np.ndarray) -> np.ndarray:
        """`effect`, kept between 1 and the value at which a cluster counts as one opportunity."""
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
    """What one kind of cluster adds to the variance of the log odds, beyond another kind's scatter.

    `cluster` and `other` are each row's codes: for example its scenario, and its crew, whose
    scatter is allowed for already. The clusters add load τ², where τ is the sd of their log odds.
    The result has that load and τ's posterior, for which `prior` has the log prior weights.
    """
    clusters = _Clusters(counts, cluster, size)
    counts, other = counts.at(clusters.named), other[clusters.named]
    # Rows with no `other` stay together, as one more of them.
    others = _Clusters(counts, other + 1, size)
    # Each row's crossing, which is a distinct (cluster, other), and each crossing's two members.
    of_row, in_cluster, in_other = pairs(clusters.of_row, others.of_row)
    errors, n = np.bincount(of_row, counts.errors), np.bincount(of_row, counts.n)
    crossings = _Crossings(
        figure=clusters.figure[in_cluster], cluster=in_cluster, other=in_other, errors=errors, n=n
    )
    weights = _posterior_of_spread(clusters, _dispersion_within(clusters, crossings), prior)
    return VarianceComponent(weights, _load(clusters, others, crossings), _skew(clusters))


class _Crossings(NamedTuple):
    """The counts summed by two kinds of cluster at once, such as each crew in each scenario.

    Each array is (crossings,). `cluster` and `other` index the clusters of the two kinds.
    """

    figure: np.ndarray
    cluster: np.ndarray
    other: np.ndarray
    errors: np.ndarray
    n: np.ndarray


def _dispersion_within(clusters: _Clusters, crossings: _Crossings) -> np.ndarray:
    """For each figure, the crossings' scatter within clusters over the binomial one; at least 1.

    The clusters would show this much scatter even if they were alike.
    """
    errors, n = crossings.errors, crossings.n
    cluster_rate = (clusters.errors / clusters.n.clip(1))[crossings.cluster]
    share_of_cluster = n / clusters.n.clip(1)[crossings.cluster]
    squares = (errors - n * cluster_rate) ** 2 / (1 - share_of_cluster).clip(1e-12)
    # A crossing that is all of its cluster has no residual, so it gets its binomial variance.
    squares = np.where(share_of_cluster < 1, squares, n * cluster_rate * (1 - cluster_rate))
    scatter = np.bincount(crossings.figure, squares, clusters.size)
    ones = np.ones(clusters.size)
    ratio = np.divide(scatter, clusters.binomial, out=ones, where=clusters.varies)
    return np.asarray(ratio.clip(1))


def _posterior_of_spread(clusters: _Clusters, base: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Each figure's posterior weights for τ, the sd of the clusters' log odds, on a grid of τ.

    With W a cluster's share of the opportunities, the evidence is the scatter between clusters:

        observed = Σ (errors - n p)² / (1 - W) / (N p (1 - p))
        gain = N p (1 - p) Σ W² (1 - 2 W + ΣW²) / (1 - W)

    Unlike the jackknife's, this scatter has the mean `base` + gain τ² at unequal sizes too. `prior`
    has the grid's log prior weights.
    """
    share, share_of_rest = clusters.share, (1 - clusters.share).clip(1e-12)
    residual = clusters.errors - clusters.n * clusters.rate[clusters.figure]
    scatter = clusters.total(residual**2 / share_of_rest)
    zeros = np.zeros(clusters.size)
    observed = np.divide(scatter, clusters.binomial, out=zeros, where=clusters.varies)
    df = np.where(clusters.varies, clusters.effective - 1, 0)
    sum_of_squared_shares = 1 / clusters.effective[clusters.figure]
    gain_terms = share**2 * (1 - 2 * share + sum_of_squared_shares) / share_of_rest
    gain = clusters.information * clusters.total(gain_terms)
    return spread.posterior(observed, df, base, gain, prior)


def _load(clusters: _Clusters, others: _Clusters, crossings: _Crossings) -> np.ndarray:
    """For each figure, the multiple of τ² that `clusters` add beyond the scatter of `others`.

    With W, v and w the shares of the opportunities in a cluster, an other and their crossing:

        load = ΣW² - Σ (w - v W)² / (1 - Σv²)

    The second term is what the others' scatter holds already. It is 0 if every crew, say, has the
    same mix of scenarios, and cancels the first if each crew has scenarios of its own.
    """
    w = crossings.n / clusters.all_n.clip(1)[crossings.figure]
    w_if_same_mix = others.share[crossings.other] * clusters.share[crossings.cluster]
    # Empty crossings count too, so Σ (w - v W)² is expanded to Σv² ΣW² + Σ w (w - 2 v W).
    if_all_empty = 1 / (clusters.effective * others.effective)
    terms = w * (w - 2 * w_if_same_mix)
    imbalance = if_all_empty + np.bincount(crossings.figure, terms, clusters.size)
    already_held = imbalance / (1 - 1 / others.effective).clip(1e-9)
    load = (1 / clusters.effective - np.where(others.number > 1, already_held, 0)).clip(0)
    return np.where((clusters.number > 1) & (load > 1e-12), load, 0)


def _skew(clusters: _Clusters) -> np.ndarray:
    """The weight, from 0 to 1, of the correction for skewed cluster rates: (figures, SPREADS).

    It is 1 - 2 p, taken at the rate where most errors occur, p (1 + τ²), for each τ in `SPREADS`.
    So the correction is full for rare errors, and vanishes at a rate of one half.
    """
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
    """Each figure's design `effect`, widened for one more kind of cluster, such as scenarios.

    `cluster` is each row's code of the new kind, and `other` its code of the kind that `effect`
    allows for already. `prior` has the log prior weights for the sd of the new clusters' log odds.
    A figure with fewer than two such clusters keeps its effect.
    """
    if (cluster < 0).all():
        return effect
    clusters = _Clusters(counts, cluster, len(effect))
    several = clusters.number > 1
    if not several.any():
        return effect
    # Only the figures with several clusters are worked, renumbered from 0 up.
    rows = several[counts.figure]
    selected = counts.at(rows)
    new_number_of_figure = several.cumsum() - 1
    renumbered = new_number_of_figure[selected.figure]
    selected = Counts(renumbered, selected.errors, selected.n, selected.structure)
    component = _variance_component(selected, cluster[rows], other[rows], int(several.sum()), prior)
    wider = effect.copy()
    information = clusters.information[several]
    log_odds_variance = effect[several] / information
    wider[several] = information * spread.widened(log_odds_variance, component, level)
    return np.asarray(np.maximum(effect, clusters.capped(wider)))


def _scaled_to_named_share(
    effect: np.ndarray, without: np.ndarray | float, named_share: np.ndarray
) -> np.ndarray:
    """The design effect, scaled back where few of the opportunities name their cluster.

    `named_share` is the share that do. From one half up the result is `effect`. Below that it falls
    linearly to `without`, the design effect that ignores these clusters. The other opportunities
    came from clusters too, but a few named ones cannot speak for many more.
    """
    return np.asarray(without + (effect - without) * np.minimum(1, 2 * named_share))


def _crew_or_record(counts: Counts, by_crew: np.ndarray) -> np.ndarray:
    """Each row's crew in the figures that are `by_crew`, and elsewhere its record.

    Where a row lacks the one, the other stands in for it.
    """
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
    # Scenarios add load τ² beyond the crews' scatter, out of τ² / effective in all.
    return np.asarray(scenario_component(counts, size).load * scenarios.effective)


def design_effects(counts: Counts, size: int, level: float) -> DesignEffects:
    """The design effects of `size` figures, for intervals of this `level`.

    A figure's main clusters are its crews, or its records if it has effectively three crews or
    fewer. Enough main clusters give the effect by their own scatter, and fewer by way of a prior.
    The effect is then widened for crews that were too few to be the main clusters, and for
    scenarios.
    """
    structure, no_cluster = counts.structure, np.full(len(counts.n), -1)
    all_n = np.bincount(counts.figure, counts.n, size)
    no_crew_or_record = (structure.by_crew() < 0).all()
    if no_crew_or_record and (structure.scenario < 0).all():
        zeros = np.zeros(size, int)
        return DesignEffects(
            design_effect=np.ones(size),
            clusters=zeros,
            clustered_by=np.full(size, ""),
            unclustered=all_n,
            scenarios=zeros,
        )
    crews = _Clusters(counts, structure.crew, size)
    by_crew = crews.effective > _FEW_CLUSTERS
    main_cluster = _crew_or_record(counts, by_crew)
    main = _Clusters(counts, main_cluster, size)
    enough = main.effective > _FEW_CLUSTERS
    effect = np.where(enough, main.korn_graubard_effect(level), 1)
    # Setting a figure's codes to -1 exempts it from that widening.
    main_where_few = np.where(enough[counts.figure], -1, main_cluster)
    effect = _widened_for(effect, counts, main_where_few, no_cluster, level)
    crew_where_few = np.where(by_crew[counts.figure], -1, structure.crew)
    effect = _widened_for(effect, counts, crew_where_few, main_cluster, level)
    effect = _scaled_to_named_share(effect, without=1, named_share=main.all_n / all_n.clip(1))

    scenarios = _Clusters(counts, structure.scenario, size)
    wider = _widened_for(
        effect, counts, structure.scenario, main_cluster, level, spread.OF_SCENARIOS
    )
    one_record_per_crew = (crews.number > 1) & (main.number == crews.number)
    by_crew |= one_record_per_crew  # such clusters are reported as crews
    only_scenarios = (main.number < 2) & (scenarios.number > 1)
    return DesignEffects(
        design_effect=_scaled_to_named_share(
            wider, without=effect, named_share=scenarios.all_n / all_n.clip(1)
        ),
        clusters=np.where(only_scenarios, scenarios.number, main.number),
        clustered_by=np.select(
            [only_scenarios, main.number < 2, by_crew], [SCENARIO, "", CREW], RECORD
        ),
        unclustered=all_n - np.where(only_scenarios, scenarios.all_n, main.all_n),
        scenarios=scenarios.number,
    )
