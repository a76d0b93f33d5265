"""The hierarchical model behind `bayes`, `bayes --effects` and `sparh calibrate`, stated once.

This is `result.model`. The sampler runs `graph`, a change of variables with the same density.
"""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from hurex.stats.bayes.design import NODES, WEIGHTS, Design
from hurex.stats.bayes.priors import CELL_FACTOR_SD, EFFECT_FREEDOM, Priors


def build(design: Design, priors: Priors) -> pm.Model:
    """Each effect is its spread `sd_*` times a standard variable `z_*`, on the logit scale."""
    with pm.Model(coords=design.coords()) as model:

        def spread(name: str, dims: str | None = None) -> TensorVariable:
            return pm.HalfNormal(f"sd_{name}", getattr(priors, f"{name}_sd"), dims=dims)

        mode = pm.Normal("mode_logit", design.prior_logits(priors), priors.centre_sd, dims="mode")
        base = mode[design.cell_mode] + spread("task") * pm.Normal("z_task", dims="cell")
        if design.activities:
            activity = spread("activity") * pm.Normal("z_activity", dims="activity")
            base += or_zero(activity, design.cell_activity)
        eta = pm.Deterministic("cell_logit", base, dims="cell")[design.cell]

        unseen = pt.zeros(len(design.n))  # the variance of effects that a row does not name
        factor = cell_factors(design)[design.cell] if design.personal else None
        for name, codes in design.groups.items():  # crews, records, scenarios and steps
            sd, z = spread(name), pm.Normal(f"z_{name}", dims=name)
            effect = pm.Deterministic(f"{name}_effect", sd * z, dims=name)
            weight = factor if name in design.personal else 1
            eta += weight * or_zero(effect, codes)
            unseen += pt.where(codes < 0, (weight * sd) ** 2, 0)

        if x := design.covariates:
            if x.prior_mean is None:
                beta = spread("effect") * pm.StudentT(
                    "z_effect", nu=EFFECT_FREEDOM, dims="coefficient"
                )
            else:
                z = pm.Normal("z_effect", dims="coefficient")
                beta = x.prior_mean + (priors.multiplier_sd + spread("misfit") * x.boldness) * z
            slopes = or_zero(pm.Deterministic("beta", beta, dims="coefficient"), x.coefficient)
            if x.differs.any():
                sd = spread("effect_task", "coefficient")[x.coefficient[x.differs]]
                own = sd * pm.Normal("z_deviation", dims="task_coefficient")
                own = pm.Deterministic("deviation", own, dims="task_coefficient")
                slopes += or_zero(own, x.deviation)
            eta += (design.centred(np.arange(len(design.n))) * slopes[design.cell]).sum(axis=1)

        p = pt.sigmoid(eta)
        if len(rows := design.unnamed_rows()):
            p = pt.set_subtensor(p[rows], averaged(eta[rows], unseen[rows]))
        pm.Binomial("errors", n=design.n, p=p, observed=design.errors, dims="row")
    return model


def cell_factors(design: Design) -> TensorVariable:
    """Crews differ more in some cells than in others. The observed cells' factors multiply to 1."""
    z = pm.Normal("z_factor", dims="cell")
    factor = pt.exp(CELL_FACTOR_SD * (z - z[np.unique(design.cell)].mean()))
    return pm.Deterministic("cell_factor", factor, dims="cell")


def or_zero(values: TensorVariable, places: np.ndarray) -> TensorVariable:
    """`values[places]`, with 0 where the place is -1."""
    if (places >= 0).all():
        return values[places]
    return pt.concatenate([pt.zeros(1), values])[places + 1]


def averaged(eta: TensorVariable, variance: TensorVariable) -> TensorVariable:
    """The HEP of rows that pool crews: `design.averaged`, as a graph."""
    return (pt.sigmoid(eta[:, None] + pt.sqrt(variance)[:, None] * NODES) * WEIGHTS).sum(axis=1)
