"""Cluster-robust variances that hold for few clusters: Bell and McCaffrey's (2002) CR2.

A cluster is a crew, run, scenario or step. A contrast is a vector of weights on the coefficients
`beta` of a logistic regression. Everything is worked in "whitened" coordinates, in which the
covariance for independent counts is the identity. A weight is the binomial information n p (1 - p).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hurex.stats.structure import pairs

_TINY = 1e-8
MAINLY = 0.75
"""With this share of its variation between crews or scenarios, an attribute is one of theirs."""


class ContrastVariance(NamedTuple):
    """The variance of contrast @ beta, and the degrees of freedom of its t interval."""

    variance: float
    df: float


class BetweenClusters(NamedTuple):
    """How far one contrast of the coefficients rests on comparing clusters."""

    plain: float
    """Its variance if the counts were independent."""
    gain: float
    """What that would gain if the clusters' log odds had a variance of 1."""
    share: float
    """The part of its information that comes from comparing clusters."""


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The parts of a cluster-robust covariance, from which any contrast's variance follows.

    The singular value decomposition of each cluster's weighted design gives a few `directions` in
    which it informs the coefficients, with shape (directions, coefficients). `cluster`, `leverage`,
    `score` and `shift` have an entry for each direction.
    """

    clusters: int
    root: np.ndarray
    """Takes a contrast into these coordinates."""
    directions: np.ndarray
    cluster: np.ndarray
    """The cluster to which each direction belongs."""
    leverage: np.ndarray
    """That cluster's share of all the information in the direction, from 0 to 1."""
    score: np.ndarray
    """That cluster's score, design.T @ residuals, along the direction."""
    shift: np.ndarray
    """How far the estimate moves if the whole cluster's log odds rise by 1."""
    independent: np.ndarray
    """The rows in no cluster, each times the root of its weight."""
    between: float
    """The variance of the clusters' log odds; infinite if the model leaves nothing to see it."""
    weight: np.ndarray
    """The information in each cluster."""

    def between_clusters(self, contrast: np.ndarray) -> BetweenClusters:
        """How far contrast @ beta rests on comparing clusters."""
        whitened = contrast @ self.root
        plain, along = whitened @ whitened, self.directions @ whitened
        # (clusters,): the squared change in the contrast if that cluster's log odds rise by 1.
        moved = np.bincount(self.cluster, along * self.shift) ** 2
        return BetweenClusters(plain, gain=moved.sum(), share=(moved / self.weight).sum() / plain)

    def added_to(
        self, finer: ContrastVariance, contrast: np.ndarray, effect: bool
    ) -> ContrastVariance:
        """`finer`, a contrast's variance clustered by runs, widened for this sandwich's few crews.

        The crews add τ² gain, with τ² the variance of their log odds, and the degrees of freedom
        are combined by Welch and Satterthwaite's formula. `effect` is true if the contrast is a log
        odds ratio, and not a HEP's log odds. An effect that rests mainly on comparing crews instead
        gets the largest of the variances by runs, by crews and with τ², and the fewer df.
        """
        plain, gain, share = self.between_clusters(contrast)
        is_effect_of_crews = effect and share > MAINLY
        if is_effect_of_crews:
            by_crew = self.spread(contrast)  # the CR2 variance by crews
            finer = ContrastVariance(
                max(by_crew.variance, finer.variance), min(by_crew.df, finer.df)
            )
        between_crews = self.between * gain if share > _TINY else 0.0
        if not 0 < between_crews < np.inf:  # nothing to add, or τ² is unknown and so infinite
            return finer._replace(variance=finer.variance + between_crews)
        if is_effect_of_crews:
            return finer._replace(variance=max(finer.variance, plain + between_crews))
        total = finer.variance + between_crews
        df = total**2 / (finer.variance**2 / finer.df + between_crews**2 / (self.clusters - 1))
        return ContrastVariance(total, min(df, finer.df))

    def spread(self, contrast: np.ndarray) -> ContrastVariance:
        """The CR2 variance of contrast @ beta, and Satterthwaite's degrees of freedom.

            variance = Σ over clusters (Σ over its directions a s / √(1 - h))²

        Here a is the contrast along a direction, s the score and h the leverage.
        """
        whitened = contrast @ self.root
        along, fitted_exactly = self.directions @ whitened, self.leverage > 1 - _TINY
        adjusted = np.where(fitted_exactly, 0, along / np.sqrt((1 - self.leverage).clip(_TINY)))
        variance = (np.bincount(self.cluster, adjusted * self.score) ** 2).sum()
        df = self._satterthwaite_df(adjusted)
        # A level seen in one cluster fits it exactly, so its scatter must come from the others.
        # It gets the binomial variance, and the clusters' variance times the square of how far the
        # contrast moves with that cluster's log odds.
        variance += (along[fitted_exactly] ** 2).sum()
        moved = (np.bincount(self.cluster, along * self.shift * fitted_exactly) ** 2).sum()
        if moved > _TINY * (whitened @ whitened):
            variance += self.between * moved
        # Rows in no cluster add a variance that is taken as known, which raises the df.
        unclustered = ((self.independent @ whitened) ** 2).sum()
        if unclustered > 0 and np.isfinite(variance):
            df *= ((variance + unclustered) / max(variance, _TINY * unclustered)) ** 2
        return ContrastVariance(float(variance + unclustered), float(df))

    def _satterthwaite_df(self, adjusted: np.ndarray) -> float:
        """Satterthwaite's degrees of freedom for the CR2 variance: (tr G)² / tr G².

        G is the covariance of the clusters' adjusted scores if the model holds. It is
        diag(diagonal) - cross crossᵀ, of shape (clusters, clusters), and is never formed.
        `adjusted` is the contrast along each direction, over √(1 - leverage). If G vanishes, the
        result is clusters less coefficients, or 1.
        """
        diagonal = np.bincount(self.cluster, self.leverage * adjusted**2)
        cross = np.zeros((len(diagonal), self.directions.shape[1]))
        np.add.at(cross, self.cluster, self.directions * (self.leverage * adjusted)[:, None])
        lengths = (cross**2).sum(axis=1)
        trace_of_square = (
            diagonal @ diagonal - 2 * diagonal @ lengths + ((cross.T @ cross) ** 2).sum()
        )
        trace = (diagonal - lengths).sum()
        if trace_of_square <= 0 or trace <= _TINY * diagonal.sum():
            return max(self.clusters - self.directions.shape[1], 1)
        return float(np.clip(trace**2 / trace_of_square, 1, self.clusters - 1))


def sandwich(
    x: np.ndarray,
    beta: np.ndarray,
    covariance: np.ndarray,
    *,
    pattern: np.ndarray,
    cluster: np.ndarray,
    errors: np.ndarray,
    n: np.ndarray,
) -> Sandwich:
    """The cluster-robust covariance of a fitted logistic regression.

    Args:
        x: The design, (patterns, coefficients).
        beta: The estimates.
        covariance: Their covariance for independent counts.
        pattern: Each count's row of `x`. This and the rest are (counts,).
        cluster: Each count's cluster, or -1 if it is independent.
        errors: Each count's errors.
        n: Each count's opportunities.
    """
    root = _square_root(covariance)

    # The counts are summed to one cell for each cluster and pattern. Code 0 now means no cluster.
    cell, cluster_of_cell, pattern_of_cell = pairs(cluster + 1, pattern)
    p, z = expit(x @ beta)[pattern_of_cell], (x @ root)[pattern_of_cell]
    cell_n = np.bincount(cell, n)
    weight, residual = cell_n * p * (1 - p), np.bincount(cell, errors) - cell_n * p
    weighted = z * np.sqrt(weight)[:, None]  # (cells, coefficients), as is the whitened design z

    parts, shifts, cluster_sums = [], [], []
    for number, cells in enumerate(_cells_by_cluster(cluster_of_cell)):
        _, singular, directions = np.linalg.svd(weighted[cells], full_matrices=False)
        cluster_shift, cluster_score = weight[cells] @ z[cells], residual[cells] @ z[cells]
        shifts.append(cluster_shift)
        cluster_sums.append((weight[cells].sum(), residual[cells].sum()))
        score, shift = directions @ cluster_score, directions @ cluster_shift
        parts.append((directions, np.full(len(singular), number), singular**2, score, shift))
    directions, numbers, leverage, score, shift = map(np.concatenate, zip(*parts, strict=True))
    cluster_weight, cluster_residual = np.array(cluster_sums).T
    return Sandwich(
        clusters=len(parts),
        root=root,
        directions=directions,
        cluster=numbers,
        leverage=leverage,
        score=score,
        shift=shift,
        independent=weighted[cluster_of_cell == 0],
        between=_between_variance(np.array(shifts), cluster_weight, cluster_residual),
        weight=cluster_weight,
    )


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """R with R Rᵀ = `covariance`, found by way of the correlations so that units cannot matter."""
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray(scale[:, None] * vectors * np.sqrt(values.clip(0)))


def _cells_by_cluster(cluster_of_cell: np.ndarray) -> list[np.ndarray]:
    """The indexes of each cluster's cells, in the order of the clusters, leaving out cluster 0."""
    order = np.argsort(cluster_of_cell, kind="stable")
    order = order[cluster_of_cell[order] > 0]
    starts = np.flatnonzero(np.diff(cluster_of_cell[order])) + 1
    return np.split(order, starts)


def _between_variance(shifts: np.ndarray, weight: np.ndarray, residual: np.ndarray) -> float:
    """τ², the variance of the clusters' log odds, by the method of moments.

        E[Σ residual²] = Σ (weight - explained) + gain τ²

    `residual` and `weight` are each cluster's sums, and `explained` is the part of that weight
    which the fit absorbs. `shifts` is (clusters, coefficients): how far the whitened estimates move
    if a cluster's log odds rise by 1. If the fit absorbs all, τ² is unknown, and given as infinite.
    """
    explained = (shifts**2).sum(axis=1)
    gain = weight @ weight - 2 * weight @ explained + ((shifts.T @ shifts) ** 2).sum()
    if gain < _TINY * (weight @ weight):
        return np.inf
    return float(max(0, (residual @ residual - (weight - explained).sum()) / gain))
