"""Normal approximations of what the counts say about each effect, to guide the sampler.

An effect with no data is sampled non-centred. One with much data would then lie on a narrow ridge,
and a centred one in a funnel (Papaspiliopoulos et al. 2007). The sampler therefore measures each
effect from where its guide and its prior together would put it. That is only a change of
variables: a poor guide slows the sampler, and cannot change the posterior.

A guide for an effect θ is the pair (P, h) in log L(θ) ≈ h θ - P θ² / 2, named `precision` and
`weighted`. It comes from a pilot run: `pilot` has that run's draws, and `pilot_mean` their means as
one draw. Before that run they are None and empty. A row's `weight` is n p (1 - p), and its
`residual` is errors - n p.

A cell is a task type with an error mode. The design's `leader` is the group that stands for people:
crews, or else records. The group "crew_cell" is a crew within one cell. The `crossed_groups` are
scenarios, steps and other records, from coarse to fine. A row's code in a group is -1 if unknown,
so codes are shifted by 1 for counting. docs/sampler.md has the derivations.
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
    """Each row's unit."""
    first_row: np.ndarray
    """Each unit's first row."""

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
    The other arrays are:

        row_weight      each row's n p (1 - p)
        cell_location   each cell's log odds
        unseen_shift    each cell's ½ - p, and
        unseen_bend     its b, for the lift that averaging over unknown effects gives; see `_bend`
        kept_*          the share of P and h that is left after allowing for finer groups
        column_weight   units by columns of the design matrix: Σ weight × centred covariate
    """
    rates = design.cell_rates()
    pilot_mean: Draws = {}
    if pilot is None:
        p, eta = rates[design.cell], logit(rates)[design.cell]
    else:
        pilot_mean = {name: values.mean(axis=0, keepdims=True) for name, values in pilot.items()}
        p, eta = _pilot_fit(design, pilot, pilot_mean)
    weight, residual = design.n * p * (1 - p), design.errors - design.n * p
    if pilot is None and design.covariates:
        # If one level has all of a cell's errors, the information lies in that level's rows,
        # which the cell's overall rate does not show. So half the weight follows the errors.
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
        arrays |= _group_guides(design, name, weight, residual, pilot_mean)
    if design.covariates:
        arrays["column_weight"] = _weighted_covariate_sums(design, units, weight)
        arrays |= _slope_guides(design, units, weight, residual, pilot_mean)
    return arrays


def _pilot_fit(design: Design, pilot: Draws, pilot_mean: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Each row's mean HEP in the pilot run, and its log odds at the pilot's mean effects.

    A row that is averaged over an unknown crew or other effect gets the logit of its HEP instead.
    """
    few = thinned(pilot, 40)
    p = np.concatenate([design.fitted_heps(few, rows).mean(axis=0) for rows in design.row_chunks()])
    chunks = [design.conditional_logits(pilot_mean, rows) for rows in design.row_chunks()]
    eta = np.concatenate([logits[0] for logits, _ in chunks])
    unknown_variance = np.concatenate([variance[0] for _, variance in chunks])
    return p, np.where(unknown_variance > 0, logit(p.clip(1e-15, 1 - 1e-15)), eta)


def _group_guides(
    design: Design, name: str, weight: np.ndarray, residual: np.ndarray, pilot_mean: Draws
) -> dict[str, np.ndarray]:
    """P and h for each effect of one crossed group, times the share that finer groups leave."""
    codes = design.groups[name]
    precision = np.bincount(codes + 1, weight)[1:]
    score = np.bincount(codes + 1, residual)[1:]
    location = pilot_mean[f"{name}_effect"][0] if pilot_mean else 0.0
    kept = _kept(design, name, weight, pilot_mean)
    return {
        f"kept_{name}": kept,
        f"precision_{name}": kept * precision,
        f"weighted_{name}": kept * (precision * location + score),
    }


def _weighted_covariate_sums(design: Design, units: Units, weight: np.ndarray) -> np.ndarray:
    """Units by columns of the design matrix: Σ weight × centred covariate over the unit's rows."""
    assert design.covariates
    sums = np.zeros((len(units.first_row), design.covariates.table.shape[1]))
    for rows in design.row_chunks():
        np.add.at(sums, units.of_row[rows], weight[rows, None] * design.centred_covariates(rows))
    return sums


def _pilot_sd(pilot_mean: Draws, name: str) -> float:
    """A group's spread as the pilot run found it, or a first guess before that run."""
    return float(pilot_mean[f"sd_{name}"][0]) if pilot_mean else _FIRST_SD


def _kept(design: Design, name: str, weight: np.ndarray, pilot_mean: Draws) -> np.ndarray:
    """For each effect of the group `name`, the share of its precision P that finer groups leave.

    The rows of one scenario, say, also share effects of steps and records, so they say less about
    the scenario than independent rows would. The share is 1 / (1 + Σ sd² ΣP_f² / P). The outer sum
    is over the finer groups, and P_f is the weight of the rows that this effect shares with one
    finer effect.
    """
    codes = design.groups[name] + 1
    precision = np.bincount(codes, weight)
    blur = np.zeros(len(precision))
    for finer in design.crossed_groups[design.crossed_groups.index(name) + 1 :]:
        # The distinct (effect, finer effect) pairs: each row's pair, and each pair's `first` code.
        inside = pairs(codes, design.groups[finer] + 1)
        squares = np.bincount(inside.of_row, weight) ** 2
        blur += _pilot_sd(pilot_mean, finer) ** 2 * np.bincount(inside.first, squares, len(blur))
    return np.asarray(1 / (1 + blur / precision.clip(1e-12)))[1:]


def _bend(rates: np.ndarray) -> np.ndarray:
    """For each cell's error rate p, the constant b in the approximation below.

    Averaging over normal effects of variance v moves the log odds by about

        (½ - p) × 2v / (1 + √(1 + bv))

    Bisection finds the true move at v = 4, as a `share` of (½ - p) v. Solving
    share = 2 / (1 + √(1 + bv)) for b then makes the approximation exact at that variance.
    """
    p, variance = np.minimum(rates, 1 - rates).clip(max=0.49), 4
    share, step = np.full(len(p), 0.5), 0.25
    for _ in range(20):  # bisection
        typical = logit(p) - share * (0.5 - p) * variance
        share += np.where(logit_normal_mean(typical, np.sqrt(variance)) > p, step, -step)
        step /= 2
    return np.asarray(((2 / share - 1) ** 2 - 1) / variance)


def _precision_lost(
    cluster: np.ndarray, variance: float, weight: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """For each column of `x`, the precision of its slope that the clusters' random effects take.

    `cluster`, `weight` (w) and `x` have an entry for each row. With effects of variance v, each
    cluster takes (Σ w x)² v / (1 + v Σ w).
    """
    sums = np.zeros((cluster.max() + 1, x.shape[1]))
    np.add.at(sums, cluster, weight[:, None] * x)
    shrinkage = variance / (1 + variance * np.bincount(cluster, weight))
    return np.asarray(shrinkage @ sums**2)


def _slope_guides(
    design: Design, units: Units, weight: np.ndarray, residual: np.ndarray, pilot_mean: Draws
) -> dict[str, np.ndarray]:
    """The guides (P and h) of the log odds ratios, each of shape cells by columns.

    P is the weighted sum of squares of the centred covariate, less what the effects of crews,
    scenarios and steps could explain instead. h = P × the pilot's slope + Σ residual × covariate,
    where that sum shrinks with P for scenarios and steps.
    """
    covariates = design.covariates
    assert covariates
    # The variance between crews in each cell: a first guess, or else the pilot's.
    crew_variance = np.full(len(design.cells), 0.1 if design.leader else 0.0)
    if pilot_mean and design.leader:
        crew_groups = [name for name in (design.leader, "crew_cell") if name in design.groups]
        crew_variance = design.combined_sd(pilot_mean, crew_groups)[0] ** 2
    precision, score, pilot_slope = np.zeros((3, *covariates.coefficient.shape))  # cells by columns
    for cell in np.unique(design.cell[weight > 0]):
        rows = np.flatnonzero((design.cell == cell) & (weight > 0))
        row_weight, values = weight[rows], covariates.rows(rows)
        values = values - row_weight @ values / row_weight.sum()
        unit = np.unique(units.of_row[rows], return_inverse=True)[1]
        lost = _precision_lost(unit, crew_variance[cell], row_weight, values)
        precision[cell] = (row_weight @ values**2 - lost).clip(0)
        score[cell] = residual[rows] @ values
        # Scenarios, and then steps, each take a share. `scenario_groups` has the scenario and the
        # scenario within a cell, which are the same clusters here, so their variances add.
        step_groups = [name for name in design.work_groups if name not in design.scenario_groups]
        for names in filter(None, (design.scenario_groups, step_groups)):
            cluster = design.groups[names[0]][rows] + 1
            variance = sum(_pilot_sd(pilot_mean, name) ** 2 for name in names)
            lost = _precision_lost(cluster, variance, row_weight, values)
            share_left = 1 - lost / (row_weight @ values**2).clip(1e-12)
            precision[cell], score[cell] = share_left * precision[cell], share_left * score[cell]
        if pilot_mean:
            pilot_slope[cell] = covariates.slopes(pilot_mean, cell)[0]
    return {"precision_slope": precision, "weighted_slope": precision * pilot_slope + score}
