"""The graph's arrays that change from run to run: priors and guides. `layout` has the others.

A guide for an effect θ is the pair (P, h) in log L(θ) ≈ h θ - P θ² / 2, named `precision` and
`weighted`. `pilot` has the draws of a short earlier run, or is None before that run. A row's weight
is n p (1 - p). A matrix `a_b` has a row for each a and a column for each b. docs/sampler.md has the
derivation.

    cell      a task type with an error mode
    unit      a set of rows of counts that share a cell and a crew
    level     a node of the tree of modes, activities, cells and crews in cells
    slopes    the shared coefficients, and then the task types' own
    spread    a standard deviation that the model estimates
    crossed   the groups of scenarios, steps and records; the sampler works out (places) their
              effects after the slopes, in the order of `CROSSED`
    pooled    the rows whose crew, record, scenario or step is unknown, and is averaged over

`selection_matrix(indices, size, weights)` has `size` columns. Its row r has `weights[r]`, or 1, in
the column `indices[r]`, and is all 0 where that is -1. `NONE` is an empty vector.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hurex.stats.bayes.design import Draws
from hurex.stats.bayes.graph.layout import (
    CROSSED,
    NONE,
    Arrays,
    Layout,
    count,
    selection_matrix,
    steps_with_records,
)
from hurex.stats.bayes.guides import guides
from hurex.stats.bayes.priors import CELL_FACTOR_SD, EFFECT_DF, Priors

_KNEE = 0.25
"""A spread is sampled in logs below this share of its likely value."""
_LEAST_INFORMATION = 0.2
"""A guide's dependence on an earlier effect is dropped below this weight, in expected errors."""


def arrays(layout: Layout, priors: Priors, pilot: Draws | None = None) -> Arrays:
    """All the graph's data by name. Without a pilot's draws, guides come from the counts alone."""
    inputs = layout.fixed | _priors(layout, priors) | _guides(layout, pilot)
    likely_spreads = inputs["sd_prior"]
    if pilot:
        names = [name for name, places in layout.spreads.items() if len(places)]
        likely_spreads = np.hstack([pilot[f"sd_{name}"].mean(axis=0) for name in names])
    return inputs | {"sd_knee": _KNEE * likely_spreads, "slope_slack": _slack(layout, pilot)}


def _priors(layout: Layout, priors: Priors) -> Arrays:
    """The priors' means and scales, in the order of the graph's vectors.

    Only the roots have a mean and a fixed standard deviation: the modes, and in calibration the
    shared coefficients, whose `prior_mean` is the published log multiplier. All others get 0.
    """
    x, modes, shared = layout.design.covariates, layout.levels["mode"], layout.slopes["coefficient"]
    level_mean, level_sd = np.zeros((2, count(layout.levels)))
    level_mean[modes], level_sd[modes] = layout.design.prior_logits(priors), priors.centre_sd
    slope_mean, slope_sd = np.zeros((2, count(layout.slopes)))
    if x and x.prior_mean is not None:
        slope_mean[shared], slope_sd[shared] = x.prior_mean, priors.multiplier_sd
    scales = [
        np.full(len(indices), getattr(priors, f"{name}_sd"))
        for name, indices in layout.spreads.items()
    ]
    return {
        "factor_sd": np.array([CELL_FACTOR_SD]),
        "effect_df": np.array([EFFECT_DF]),
        "sd_prior": np.concatenate(scales),
        "level_mean": level_mean,
        "level_fixed_sd": level_sd,
        "slope_mean": slope_mean,
        "slope_fixed_sd": slope_sd,
    }


def _guides(layout: Layout, pilot: Draws | None) -> Arrays:
    """P and h of units, nodes, slopes and crossed groups, and how other effects move a unit's h.

    unit_location   the log odds of each unit's cell
    unit_within     times the slopes and crossed effects, what each unit's h loses to them
    unit_unseen     the same for the lifts, by which averaging raises pooled rows' log odds
    pooled_bend     each pooled row's b, in its lift (½ - p) × 2V / (1 + √(1 + bV))
    """
    design, guide_arrays = layout.design, guides(layout.design, layout.units, pilot)
    row_unit = selection_matrix(
        layout.units.of_row, len(layout.unit_cell), guide_arrays["row_weight"]
    )
    of_crossed = [row_unit.T @ layout.members(name) for name in CROSSED]
    of_slopes = selection_matrix(np.full(len(layout.unit_cell), -1), 0)  # units by no slopes
    if design.covariates:
        of_slopes = layout.by_cell(layout.unit_cell, guide_arrays["column_weight"])
    shift = guide_arrays["unseen_shift"][design.cell[layout.pooled]]  # each pooled row's ½ - p
    arrays = {
        "unit_location": guide_arrays["cell_location"][layout.unit_cell],
        "unit_within": sparse.hstack([of_slopes, *of_crossed]),
        "unit_unseen": (selection_matrix(layout.pooled, len(design.n), shift) @ row_unit).T,
        "pooled_bend": guide_arrays["unseen_bend"][design.cell[layout.pooled]],
        "level_precision": layout.fixed["level_units"] @ guide_arrays["precision_unit"],
    }
    for part in ("precision", "weighted"):
        # A value for each cell and covariate column, which `column_slope` sums into the slopes.
        of_columns = guide_arrays.get(f"{part}_slope", NONE).ravel()
        arrays[f"unit_{part}"] = guide_arrays[f"{part}_unit"]
        arrays[f"slope_{part}"] = layout.column_slope.T @ of_columns
    return arrays | _crossed_guides(layout, guide_arrays, pilot)


def _crossed_guides(
    layout: Layout, guide_arrays: dict[str, np.ndarray], pilot: Draws | None
) -> Arrays:
    """Each crossed group's guide, and how it moves with the effects e that are placed before it.

    The graph uses h = `weighted` - (`given` @ e - `cells` @ `cell_means` @ e). The first product
    is what e explains of each effect's rows. The second is the part of that which the cells' log
    odds will absorb. `weighted` is offset so that h is the pilot's own when e is the pilot's mean.
    """
    design, weight, arrays = layout.design, guide_arrays["row_weight"], Arrays()
    cells, slopes = len(design.cells), count(layout.slopes)
    earlier = _slope_matrix(layout)  # rows by e: `earlier @ e` is e's part of each row's log odds
    share_of_cell = weight / design.cell_sums(weight).clip(1e-12)[design.cell]
    in_cell = selection_matrix(design.cell, cells, share_of_cell)
    pilot_effects = _mean_slopes(layout, pilot)
    for name in CROSSED:
        if name == "record":  # for records, allowing for the slopes costs more than it saves
            no_slopes = sparse.csr_array((len(weight), slopes))
            earlier = sparse.hstack([no_slopes, earlier[:, slopes:]], format="csr")
        members = layout.members(name)  # rows by this group's effects, 0 or 1
        # The share of each effect's precision that is left after allowing for finer groups.
        kept = sparse.diags_array(guide_arrays.get(f"kept_{name}", np.zeros(0)))
        row_weights = kept @ (members.T @ sparse.diags_array(weight))  # effects by rows
        given, means = _drop_small_entries(row_weights @ earlier), in_cell.T @ earlier
        by_cell = _drop_small_entries(row_weights @ selection_matrix(design.cell, cells))
        if not given.nnz:  # e explains nothing, so the cells have nothing to absorb
            means, by_cell = means[:0], by_cell[:, :0]
        at_pilot = given @ pilot_effects - by_cell @ (means @ pilot_effects)
        arrays |= {
            f"{name}_given": given,
            f"{name}_cell_means": means,
            f"{name}_cells": by_cell,
            f"{name}_precision": guide_arrays.get(f"precision_{name}", NONE),
            f"{name}_weighted": guide_arrays.get(f"weighted_{name}", NONE) + at_pilot,
        }
        if name == "step":  # most runs have most steps, so records need not make up for them
            continue
        earlier = sparse.hstack([earlier, members], format="csr")
        zeros = np.zeros(layout.crossed[name])
        group_means = pilot[f"{name}_effect"].mean(axis=0) if pilot and len(zeros) else zeros
        pilot_effects = np.append(pilot_effects, group_means)
    return steps_with_records(arrays)  # the graph has one vector for steps and records


def _slope_matrix(layout: Layout) -> sparse.csr_array:
    """Rows by slopes: the centred covariate by which each slope enters each row's log odds.

    Only the guides of scenarios and steps (`work_groups`) use it, so without those it is all 0.
    """
    design = layout.design
    if not (design.covariates and design.work_groups):
        return sparse.csr_array((len(design.n), count(layout.slopes)))
    parts = [
        layout.by_cell(design.cell[rows], design.centred_covariates(rows))
        for rows in design.row_chunks()
    ]
    return sparse.vstack(parts, format="csr")


def _mean_slopes(layout: Layout, pilot: Draws | None) -> np.ndarray:
    """The shared coefficients, and then the task types' own, as the pilot found them."""
    if not (pilot and (x := layout.design.covariates)):
        return np.zeros(count(layout.slopes))
    shared = pilot["beta"].mean(axis=0)
    if not x.differs.any():  # no task type deviates from the shared coefficients
        return np.asarray(shared)
    # By cell and column, `coefficient` indexes `shared`, and `differs` marks those that deviate.
    coefficient_of_deviation = x.coefficient[x.differs]
    own = shared[coefficient_of_deviation] + pilot["deviation"].mean(axis=0)
    return np.append(shared, own)


def _slack(layout: Layout, pilot: Draws | None) -> np.ndarray:
    """What to add to each slope's spread when the sampler changes variables.

    Student's t hardly shrinks a large effect, while a normal of the same spread would. It is a
    mixture of normals, and an effect β comes from one whose spread is about √((ν sd² + β²) / (ν +
    1)), with ν degrees of freedom. The slack is the excess of that over sd. It is 0 for slopes with
    a normal prior, and before the pilot run.
    """
    slack = np.zeros(count(layout.slopes))
    if pilot and layout.student:
        sd = pilot["sd_effect"][:, None]
        excess = np.sqrt((EFFECT_DF * sd**2 + pilot["beta"] ** 2) / (EFFECT_DF + 1)) - sd
        # A low percentile, since too much would shut out draws in which the effect is small.
        slack[layout.slopes["coefficient"]] = np.quantile(excess, 0.05, axis=0).clip(0)
    return slack


def _drop_small_entries(information: sparse.csr_array) -> sparse.csr_array:
    """The matrix without entries that would hardly move a guide. With rare errors, that is most."""
    return sparse.csr_array(information * (abs(information) >= _LEAST_INFORMATION))
