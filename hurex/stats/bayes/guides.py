"""Normal approximations of what the counts say about each effect, to guide the sampler.

An effect with no data is sampled non-centred. One with much data would then lie on a narrow ridge,
and a centred one in a funnel (Papaspiliopoulos et al. 2007). The sampler therefore measures each
effect from where its guide and its prior together would put it. That is only a change of
variables: a poor guide slows the sampler, and cannot change the posterior.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from hurex.stats.bayes.design import Design, Draws, logit_normal_mean, thinned
from hurex.stats.structure import pairs

_FIRST_SD = 0.3
"""What a spread is taken to be before the pilot run."""


@dataclass(frozen=True, eq=False)
class Units:
    """The sets of rows that share a cell and a crew. The data pins each one's log odds."""

    of_row: np.ndarray
    first_row: np.ndarray

    @classmethod
    def from_design(cls, design: Design) -> Units:
        """Groups the design's rows by their cell and crew."""
        codes = [c for name, c in design.groups.items() if name in (design.leader, "crew_cell")]
        _, first, of_row = np.unique(
            np.column_stack([design.cell, *codes]), axis=0, return_index=True, return_inverse=True
        )
        return cls(of_row.ravel(), first)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """The sum over each unit's rows of a value that every row has."""
        return np.bincount(self.of_row, values)


def guides(design: Design, units: Units, pilot: Draws | None) -> dict[str, np.ndarray]:
    """The guide of each kind of effect θ, as arrays named `precision_*` (P) and `weighted_*` (h).

        P = Σ n p (1 - p)        h = P θ + Σ (errors - n p)

    The sums run over θ's rows. p and θ are the means of a pilot run, or else the cells' rates.
    docs/sampler.md defines the other arrays' words.
    """
    rates = design.cell_rates()
    pilot_mean: Draws = {}
    if pilot is None:
        p, eta = rates[design.cell], logit(rates)[design.cell]
    else:
        few = thinned(pilot, 40)
        pilot_mean = {name: values.mean(axis=0, keepdims=True) for name, values in pilot.items()}
        p = np.concatenate(
            [design.fitted_heps(few, rows).mean(axis=0) for rows in design.row_chunks()]
        )
        parts = [design.conditional_logits(pilot_mean, rows) for rows in design.row_chunks()]
        eta, unnamed_variance = (np.hstack(each)[0] for each in zip(*parts, strict=True))
        eta = np.where(unnamed_variance > 0, logit(p.clip(1e-15, 1 - 1e-15)), eta)
    weight, residual = design.n * p * (1 - p), design.errors - design.n * p
    if pilot is None and design.covariates:
        # The data pins a cell where its errors are, which for a separated level is elsewhere.
        weight = (weight + design.errors * (1 - p)) / 2
    arrays = {
        "row_weight": weight,
        "unseen_shift": 0.5 - rates,
        "unseen_bend": _bend(rates),
        "cell_location": pilot_mean["cell_logit"][0] if pilot_mean else logit(rates),
        "precision_unit": units.sum(weight),
        "weighted_unit": units.sum(weight * eta + residual),
    }
    for name in design.crossed_groups:
        codes = design.groups[name]
        precision, score = (np.bincount(codes + 1, each)[1:] for each in (weight, residual))
        location = pilot_mean[f"{name}_effect"][0] if pilot_mean else 0.0
        kept = _kept(design, name, weight, pilot_mean)
        arrays[f"kept_{name}"], arrays[f"precision_{name}"] = kept, kept * precision
        arrays[f"weighted_{name}"] = kept * (precision * location + score)
    if x := design.covariates:
        arrays["column_weight"] = np.zeros((len(units.first_row), x.table.shape[1]))
        for rows in design.row_chunks():
            np.add.at(
                arrays["column_weight"],
                units.of_row[rows],
                weight[rows, None] * design.centred_covariates(rows),
            )
        arrays |= _slope_guides(design, units, weight, residual, pilot_mean)
    return arrays


def _pilot_sd(pilot_mean: Draws, name: str) -> float:
    """A group's spread as the pilot run found it, or a first guess before that run."""
    return float(pilot_mean[f"sd_{name}"][0]) if pilot_mean else _FIRST_SD


def _kept(design: Design, name: str, weight: np.ndarray, pilot_mean: Draws) -> np.ndarray:
    """The share of each effect's precision P that the finer groups inside it leave.

    It is 1 / (1 + Σ sd² ΣP_f² / P), over those groups and the precisions P_f of their effects.
    """
    codes = design.groups[name] + 1
    precision = np.bincount(codes, weight)
    blur = np.zeros(len(precision))
    for finer in design.crossed_groups[design.crossed_groups.index(name) + 1 :]:
        inside = pairs(codes, design.groups[finer] + 1)
        squares = np.bincount(inside.of_row, weight) ** 2
        blur += _pilot_sd(pilot_mean, finer) ** 2 * np.bincount(inside.first, squares, len(blur))
    return np.asarray(1 / (1 + blur / precision.clip(1e-12)))[1:]


def _bend(rates: np.ndarray) -> np.ndarray:
    """Averaging over crews of variance v moves the log odds of p by about
    (½ - p) × 2v / (1 + √(1 + bv)). This b makes that exact at a variance of 4."""
    p, variance = np.minimum(rates, 1 - rates).clip(max=0.49), 4
    share, step = np.full(len(p), 0.5), 0.25
    for _ in range(20):  # bisection
        typical = logit(p) - share * (0.5 - p) * variance
        share += np.where(logit_normal_mean(typical, np.sqrt(variance)) > p, step, -step)
        step /= 2
    return np.asarray(((2 / share - 1) ** 2 - 1) / variance)


def _slope_guides(
    design: Design, units: Units, weight: np.ndarray, residual: np.ndarray, pilot_mean: Draws
) -> dict[str, np.ndarray]:
    """The guides (P and h) of the log odds ratios, each of shape cells by columns.

    P is the weighted sum of squares of the centred covariate. A contrast between crews, scenarios
    or steps counts for less: a cluster of weight W and variance v takes (Σ w x)² v / (1 + v W).
    """
    x = design.covariates
    assert x
    between = np.full(len(design.cells), 0.1 if design.leader else 0.0)
    if pilot_mean and design.leader:
        shared = [name for name in (design.leader, "crew_cell") if name in design.groups]
        between = design.combined_sd(pilot_mean, shared)[0] ** 2
    precision, score, location = np.zeros((3, *x.coefficient.shape))
    for cell in np.unique(design.cell[weight > 0]):
        rows = np.flatnonzero((design.cell == cell) & (weight > 0))
        row_weight, values = weight[rows], x.rows(rows)
        values = values - row_weight @ values / row_weight.sum()
        unit = np.unique(units.of_row[rows], return_inverse=True)[1]
        unit_weight, sums = (
            np.bincount(unit, row_weight),
            np.zeros((unit.max() + 1, values.shape[1])),
        )
        np.add.at(sums, unit, row_weight[:, None] * values)
        lost = between[cell] / (1 + between[cell] * unit_weight)
        precision[cell] = (row_weight @ values**2 - lost @ sums**2).clip(0)
        score[cell] = residual[rows] @ values
        steps = [name for name in design.work_groups if name not in design.scenario_groups]
        for names in filter(None, (design.scenario_groups, steps)):
            cluster = design.groups[names[0]][rows] + 1
            variance = sum(_pilot_sd(pilot_mean, name) ** 2 for name in names)
            sums = np.zeros((cluster.max() + 1, values.shape[1]))
            np.add.at(sums, cluster, row_weight[:, None] * values)
            lost = variance / (1 + variance * np.bincount(cluster, row_weight))
            kept = 1 - lost @ sums**2 / (row_weight @ values**2).clip(1e-12)
            precision[cell], score[cell] = kept * precision[cell], kept * score[cell]
        if pilot_mean:
            location[cell] = x.slopes(pilot_mean, cell)[0]
    return {"precision_slope": precision, "weighted_slope": precision * location + score}
