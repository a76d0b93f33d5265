"""The hierarchical model behind Bayesian HEPs, effects and calibration, stated once.

This is `result.model`. The sampler runs `graph`, a change of variables with the same density.
"""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from hurex.stats.bayes.design import NODES, WEIGHTS, Design
from hurex.stats.bayes.priors import CELL_FACTOR_SD, EFFECT_DF, Priors


def build(design: Design, priors: Priors) -> pm.Model:
    """The hierarchical binomial model of these counts, as a PyMC model.

    Each effect is its spread `sd_*` times a standard variable `z_*`, on the logit scale.
    """
    with pm.Model(coords=design.coords()) as model:

        def spread(name: str, dims: str | None = None) -> TensorVariable:
            return pm.HalfNormal(f"sd_{name}", getattr(priors, f"{name}_sd"), dims=dims)

        mode = pm.Normal("mode_logit", design.prior_logits(priors), priors.centre_sd, dims="mode")
        base = mode[design.cell_mode] + spread("task") * pm.Normal("z_task", dims="cell")
        if design.activities:
            activity = spread("activity") * pm.Normal("z_activity", dims="activity")
            base += take_or_zero(activity, design.cell_activity)
        eta = pm.Deterministic("cell_logit", base, dims="cell")[design.cell]

        unnamed_variance = pt.zeros(
            len(design.n)
        )  # the variance of effects that a row does not name
        factor = cell_factors(design)[design.cell] if design.crew_groups else None
        for name, codes in design.groups.items():  # crews, records, scenarios and steps
            sd, z = spread(name), pm.Normal(f"z_{name}", dims=name)
            effect = pm.Deterministic(f"{name}_effect", sd * z, dims=name)
            weight = factor if name in design.crew_groups else 1
            eta += weight * take_or_zero(effect, codes)
            unnamed_variance += pt.where(codes < 0, (weight * sd) ** 2, 0)

        if x := design.covariates:
            if x.prior_mean is None:
                beta = spread("effect") * pm.StudentT("z_effect", nu=EFFECT_DF, dims="coefficient")
            else:
                z = pm.Normal("z_effect", dims="coefficient")
                beta = x.prior_mean + (priors.multiplier_sd + spread("misfit") * x.misfit_scale) * z
            slopes = take_or_zero(pm.Deterministic("beta", beta, dims="coefficient"), x.coefficient)
            if x.differs.any():
                sd = spread("effect_task", "coefficient")[x.coefficient[x.differs]]
                deviation = sd * pm.Normal("z_deviation", dims="task_coefficient")
                deviation = pm.Deterministic("deviation", deviation, dims="task_coefficient")
                slopes += take_or_zero(deviation, x.deviation)
            eta += (design.centred_covariates(np.arange(len(design.n))) * slopes[design.cell]).sum(
                axis=1
            )

        p = pt.sigmoid(eta)
        if len(rows := design.unnamed_rows()):
            p = pt.set_subtensor(p[rows], logit_normal_mean(eta[rows], unnamed_variance[rows]))
        pm.Binomial("errors", n=design.n, p=p, observed=design.errors, dims="row")
    return model


def cell_factors(design: Design) -> TensorVariable:
    """Each cell's factor on the crews' effects, since crews differ more in some cells than others.

    The factors are lognormal, and those of the observed cells multiply to 1.
    """
    z = pm.Normal("z_factor", dims="cell")
    factor = pt.exp(CELL_FACTOR_SD * (z - z[np.unique(design.cell)].mean()))
    return pm.Deterministic("cell_factor", factor, dims="cell")


def take_or_zero(values: TensorVariable, indices: np.ndarray) -> TensorVariable:
    """`values[indices]`, with 0 where the index is -1."""
    if (indices >= 0).all():
        return values[indices]
    return pt.concatenate([pt.zeros(1), values])[indices + 1]


def logit_normal_mean(eta: TensorVariable, variance: TensorVariable) -> TensorVariable:
    """The HEP of rows that pool crews: `design.logit_normal_mean`, as a PyTensor graph."""
    return (pt.sigmoid(eta[:, None] + pt.sqrt(variance)[:, None] * NODES) * WEIGHTS).sum(axis=1)
