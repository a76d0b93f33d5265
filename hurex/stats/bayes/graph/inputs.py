"""The graph's arrays that change from run to run: priors and guides. `layout` has the others.

docs/sampler.md has the notation. A matrix `a_b` has a row for each a and a column for each b.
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
"""In expected errors."""


def arrays(layout: Layout, priors: Priors, pilot: Draws | None = None) -> Arrays:
    """All the graph's data by name. Without a pilot's draws, guides come from the counts alone."""
    inputs = layout.fixed | _priors(layout, priors) | _guides(layout, pilot)
    likely = inputs["sd_prior"]
    if pilot:
        names = [name for name, places in layout.spreads.items() if len(places)]
        likely = np.hstack([pilot[f"sd_{name}"].mean(axis=0) for name in names])
    return inputs | {"sd_knee": _KNEE * likely, "slope_slack": _slack(layout, pilot)}


def _priors(layout: Layout, priors: Priors) -> Arrays:
    """The priors' means and scales, in the order of the graph's vectors."""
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
    """P and h of units and slopes, and how a unit's h moves with its rows' other effects."""
    design, guide_arrays = layout.design, guides(layout.design, layout.units, pilot)
    row_unit = selection_matrix(
        layout.units.of_row, len(layout.unit_cell), guide_arrays["row_weight"]
    )
    of_crossed = [row_unit.T @ layout.members(name) for name in CROSSED]
    of_slopes = selection_matrix(np.full(len(layout.unit_cell), -1), 0)
    if design.covariates:
        of_slopes = layout.by_cell(layout.unit_cell, guide_arrays["column_weight"])
    shift = guide_arrays["unseen_shift"][design.cell[layout.pooled]]
    arrays = {
        "unit_location": guide_arrays["cell_location"][layout.unit_cell],
        "unit_within": sparse.hstack([of_slopes, *of_crossed]),
        "unit_unseen": (selection_matrix(layout.pooled, len(design.n), shift) @ row_unit).T,
        "pooled_bend": guide_arrays["unseen_bend"][design.cell[layout.pooled]],
        "level_precision": layout.fixed["level_units"] @ guide_arrays["precision_unit"],
    }
    for part in ("precision", "weighted"):
        of_columns = guide_arrays.get(f"{part}_slope", NONE).ravel()
        arrays[f"unit_{part}"] = guide_arrays[f"{part}_unit"]
        arrays[f"slope_{part}"] = layout.column_slope.T @ of_columns
    return arrays | _crossed_guides(layout, guide_arrays, pilot)


def _crossed_guides(
    layout: Layout, guide_arrays: dict[str, np.ndarray], pilot: Draws | None
) -> Arrays:
    """Each group's guide, and how it moves with the effects that are placed before it."""
    design, weight, arrays = layout.design, guide_arrays["row_weight"], Arrays()
    rows, cells = len(weight), len(design.cells)
    # (rows, the effects so far). Only scenarios and steps make up for the slopes: for records,
    # that costs more than it saves.
    earlier = no_slopes = sparse.csr_array((rows, count(layout.slopes)))
    if design.covariates and design.work_groups:
        parts = [
            layout.by_cell(design.cell[r], design.centred_covariates(r))
            for r in design.row_chunks()
        ]
        earlier = sparse.vstack(parts, format="csr")
    in_cell = selection_matrix(
        design.cell, cells, weight / design.cell_sums(weight).clip(1e-12)[design.cell]
    )
    pilot_effects = _mean_slopes(layout, pilot)
    for name in CROSSED:
        if name == "record":
            earlier = sparse.hstack([no_slopes, earlier[:, no_slopes.shape[1] :]], format="csr")
        members = layout.members(name)
        kept = sparse.diags_array(guide_arrays.get(f"kept_{name}", np.zeros(0)))
        weighted = kept @ (members.T @ sparse.diags_array(weight))
        cross_information, means = _drop_small_entries(weighted @ earlier), in_cell.T @ earlier
        by_cell = _drop_small_entries(weighted @ selection_matrix(design.cell, cells))
        if not cross_information.nnz:
            means, by_cell = means[:0], by_cell[:, :0]
        at_pilot = cross_information @ pilot_effects - by_cell @ (means @ pilot_effects)
        arrays |= {
            f"{name}_given": cross_information,
            f"{name}_cell_means": means,
            f"{name}_cells": by_cell,
            f"{name}_precision": guide_arrays.get(f"precision_{name}", NONE),
            f"{name}_weighted": guide_arrays.get(f"weighted_{name}", NONE) + at_pilot,
        }
        if name == "step":  # most runs have most steps, so records need not make up for them
            continue
        earlier = sparse.hstack([earlier, members], format="csr")
        zeros = np.zeros(layout.crossed[name])
        pilot_effects = np.append(
            pilot_effects, pilot[f"{name}_effect"].mean(axis=0) if pilot and len(zeros) else zeros
        )
    return steps_with_records(arrays)


def _mean_slopes(layout: Layout, pilot: Draws | None) -> np.ndarray:
    """The shared coefficients, and then the task types' own, as the pilot found them."""
    if not (pilot and (x := layout.design.covariates)):
        return np.zeros(count(layout.slopes))
    shared = pilot["beta"].mean(axis=0)
    if not x.differs.any():
        return np.asarray(shared)
    return np.append(shared, shared[x.coefficient[x.differs]] + pilot["deviation"].mean(axis=0))


def _slack(layout: Layout, pilot: Draws | None) -> np.ndarray:
    """What to add to each slope's spread. Student's t is a mixture of normals, and an effect
    β comes from one whose spread is about √((ν sd² + β²) / (ν + 1))."""
    slack = np.zeros(count(layout.slopes))
    if pilot and layout.student:
        sd = pilot["sd_effect"][:, None]
        more = np.sqrt((EFFECT_DF * sd**2 + pilot["beta"] ** 2) / (EFFECT_DF + 1)) - sd
        # A low percentile, since too much would shut out draws in which the effect is small.
        slack[layout.slopes["coefficient"]] = np.quantile(more, 0.05, axis=0).clip(0)
    return slack


def _drop_small_entries(information: sparse.csr_array) -> sparse.csr_array:
    """The matrix without entries that would hardly move a guide. With rare errors, that is most."""
    return sparse.csr_array(information * (abs(information) >= _LEAST_INFORMATION))
