"""Cluster-robust variances that hold for few clusters: Bell and McCaffrey's (2002) CR2.

All is worked in coordinates where the model's own covariance is the identity.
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


class Spread(NamedTuple):
    variance: float
    df: float


class Between(NamedTuple):
    """Of one contrast."""

    plain: float
    """Its variance if the counts were independent."""
    gain: float
    """What that would gain if the clusters' log odds had a variance of 1."""
    share: float
    """The part of its information that comes from comparing clusters."""


@dataclass(frozen=True, eq=False)
class Sandwich:
    """Each cluster informs a few `directions`; the arrays below have an entry for each."""

    clusters: int
    root: np.ndarray
    """Takes a contrast into these coordinates."""
    directions: np.ndarray
    cluster: np.ndarray
    leverage: np.ndarray
    score: np.ndarray
    shift: np.ndarray
    """How far the estimate moves if the whole cluster's log odds rise by 1."""
    independent: np.ndarray
    """The rows in no cluster, each times the root of its weight."""
    between: float
    """The variance of the clusters' log odds; infinite if the model leaves nothing to see it."""
    weight: np.ndarray
    """The information in each cluster."""

    def between_clusters(self, contrast: np.ndarray) -> Between:
        whole = contrast @ self.root
        moved = np.bincount(self.cluster, self.directions @ whole * self.shift) ** 2
        return Between(whole @ whole, moved.sum(), (moved / self.weight).sum() / (whole @ whole))

    def added_to(self, finer: Spread, contrast: np.ndarray, effect: bool) -> Spread:
        """For two or three crews, on top of the spread between their records.

        An `effect` that rests mainly on comparing the crews is judged on their number.
        """
        plain, gain, share = self.between_clusters(contrast)
        if effect and share > MAINLY:
            own = self.spread(contrast)
            finer = Spread(max(own.variance, finer.variance), min(own.df, finer.df))
        more = self.between * gain if share > _TINY else 0.0
        if not 0 < more < np.inf:
            return finer._replace(variance=finer.variance + more)
        if effect and share > MAINLY:
            return finer._replace(variance=max(finer.variance, plain + more))
        total = finer.variance + more
        df = total**2 / (finer.variance**2 / finer.df + more**2 / (self.clusters - 1))
        return Spread(total, min(df, finer.df))

    def spread(self, contrast: np.ndarray) -> Spread:
        """The variance of contrast @ beta, and Satterthwaite's degrees of freedom."""
        whole = contrast @ self.root
        along, alone = self.directions @ whole, self.leverage > 1 - _TINY
        adjusted = np.where(alone, 0, along / np.sqrt((1 - self.leverage).clip(_TINY)))
        variance = (np.bincount(self.cluster, adjusted * self.score) ** 2).sum()
        df = self._freedom(adjusted)
        # A level seen in one cluster fits it exactly, so its scatter must come from the others.
        variance += (along[alone] ** 2).sum()
        moved = (np.bincount(self.cluster, along * self.shift * alone) ** 2).sum()
        if moved > _TINY * (whole @ whole):
            variance += self.between * moved
        known = ((self.independent @ whole) ** 2).sum()
        if known > 0 and np.isfinite(variance):
            df *= ((variance + known) / max(variance, _TINY * known)) ** 2
        return Spread(float(variance + known), float(df))

    def _freedom(self, adjusted: np.ndarray) -> float:
        own = np.bincount(self.cluster, self.leverage * adjusted**2)
        shared = np.zeros((len(own), self.directions.shape[1]))
        np.add.at(shared, self.cluster, self.directions * (self.leverage * adjusted)[:, None])
        lengths = (shared**2).sum(axis=1)
        squares = own @ own - 2 * own @ lengths + ((shared.T @ shared) ** 2).sum()
        if squares <= 0 or (own - lengths).sum() <= _TINY * own.sum():
            return max(self.clusters - self.directions.shape[1], 1)
        return float(np.clip((own - lengths).sum() ** 2 / squares, 1, self.clusters - 1))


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
    """`pattern` is each count's row of `x`. Counts with a `cluster` of -1 are independent."""
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = scale[:, None] * vectors * np.sqrt(values.clip(0))
    member, owner, _ = pairs(cluster + 1, pattern)
    row = np.zeros(len(owner), int)
    row[member] = pattern
    p, z = expit(x @ beta)[row], (x @ root)[row]
    total = np.bincount(member, n)
    weight, residual = total * p * (1 - p), np.bincount(member, errors) - total * p
    weighted = z * np.sqrt(weight)[:, None]

    order = np.argsort(owner, kind="stable")
    order = order[owner[order] > 0]
    parts, shifts, sums = [], [], []
    for number, own in enumerate(np.split(order, np.flatnonzero(np.diff(owner[order])) + 1)):
        _, singular, directions = np.linalg.svd(weighted[own], full_matrices=False)
        shifts.append(weight[own] @ z[own])
        sums.append((weight[own].sum(), residual[own].sum()))
        score, shift = directions @ (residual[own] @ z[own]), directions @ shifts[-1]
        parts.append((directions, np.full(len(singular), number), singular**2, score, shift))
    directions, numbers, leverage, score, shift = map(np.concatenate, zip(*parts, strict=True))
    return Sandwich(
        clusters=len(parts),
        root=root,
        directions=directions,
        cluster=numbers,
        leverage=leverage,
        score=score,
        shift=shift,
        independent=weighted[owner == 0],
        between=_between(np.array(shifts), *np.array(sums).T),
        weight=np.array(sums)[:, 0],
    )


def _between(shifts: np.ndarray, weight: np.ndarray, residual: np.ndarray) -> float:
    """By the method of moments, from each cluster's summed residual."""
    explained = (shifts**2).sum(axis=1)
    gain = weight @ weight - 2 * weight @ explained + ((shifts.T @ shifts) ** 2).sum()
    if gain < _TINY * (weight @ weight):
        return np.inf
    return float(max(0, (residual @ residual - (weight - explained).sum()) / gain))
