"""The hierarchical model behind Bayesian HEPs, effects and calibration, stated once.

This is `result.model`. The sampler runs `graph`, a change of variables with the same density.

A cell is a task type with an error mode. The groups are crews, records (runs), scenarios and steps,
and also a crew within one cell and a scenario within one cell. Each effect is on the logit scale,
and is its spread (standard deviation) `sd_*` times a standardised variable `z_*`.
"""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from hurex.stats.bayes.design import NODES, WEIGHTS, Covariates, Design
from hurex.stats.bayes.priors import CELL_FACTOR_SD, EFFECT_DF, Priors


def build(design: Design, priors: Priors) -> pm.Model:
    """The hierarchical binomial model of the design's rows of counts (docs/methods/pooling.md).

        errors ~ Binomial(n, p)
        logit p = the cell's log odds + the groups' effects + Σ slope × centred covariate

    Where a row does not say which crew, record, scenario or step it is from, its p is averaged
    over the normal distribution of that group's effects.
    """
    with pm.Model(coords=design.coords()) as model:
        eta = _cell_logits(design, priors)[design.cell]
        eta, unknown_variance = _add_group_effects(eta, design, priors)
        if design.covariates:
            slopes = _slopes(design.covariates, priors)
            covariates = design.centred_covariates(np.arange(len(design.n)))
            eta += (covariates * slopes[design.cell]).sum(axis=1)

        p = pt.sigmoid(eta)
        if len(rows := design.rows_missing_a_group()):
            p = pt.set_subtensor(p[rows], logit_normal_mean(eta[rows], unknown_variance[rows]))
        pm.Binomial("errors", n=design.n, p=p, observed=design.errors, dims="row")
    return model


def _spread(name: str, priors: Priors, dims: str | None = None) -> TensorVariable:
    """Adds the half-normal variable `sd_<name>`, whose scale is the prior `<name>_sd`."""
    return pm.HalfNormal(f"sd_{name}", getattr(priors, f"{name}_sd"), dims=dims)


def _cell_logits(design: Design, priors: Priors) -> TensorVariable:
    """Each cell's log odds: its error mode's, plus the effects of its task type and activity."""
    mode = pm.Normal("mode_logit", design.prior_logits(priors), priors.centre_sd, dims="mode")
    logits = mode[design.cell_mode] + _spread("task", priors) * pm.Normal("z_task", dims="cell")
    if design.activities:
        activity = _spread("activity", priors) * pm.Normal("z_activity", dims="activity")
        logits += take_or_zero(activity, design.cell_activity)
    return pm.Deterministic("cell_logit", logits, dims="cell")


def _add_group_effects(
    eta: TensorVariable, design: Design, priors: Priors
) -> tuple[TensorVariable, TensorVariable]:
    """Adds to each row's log odds `eta` the effects of its crew, record, scenario and step.

    A row's code in a group is -1 if its crew, say, is unknown. It then gets no effect, and the
    group's variance is added to the second result: each row's variance of its unknown effects.
    """
    unknown_variance = pt.zeros(len(design.n))
    # Crews differ more in some cells, so the effects of `crew_groups` take the factor of the cell.
    factor = cell_factors(design)[design.cell] if design.crew_groups else None
    for name, codes in design.groups.items():
        sd, z = _spread(name, priors), pm.Normal(f"z_{name}", dims=name)
        effect = pm.Deterministic(f"{name}_effect", sd * z, dims=name)
        weight = factor if name in design.crew_groups else 1
        eta += weight * take_or_zero(effect, codes)
        unknown_variance += pt.where(codes < 0, (weight * sd) ** 2, 0)
    return eta, unknown_variance


def _slopes(x: Covariates, priors: Priors) -> TensorVariable:
    """The log odds ratio for each cell and each column of the design matrix.

    It is a coefficient `beta` that cells share, plus the cell's own normal deviation where the
    mask `x.differs` gives it one. That mask, `x.coefficient` and `x.deviation` are cells by
    columns. The last two hold an index into `beta` and into the deviations, or -1 for none.
    """
    estimating_psf_effects = x.prior_mean is None
    if estimating_psf_effects:
        # Student's t shrinks most coefficients towards 0, and lets a few be large.
        sd = _spread("effect", priors)
        beta = sd * pm.StudentT("z_effect", nu=EFFECT_DF, dims="coefficient")
    else:
        # Calibration: normal about the published log multipliers. `sd_misfit` estimates how much
        # further off those are than `multiplier_sd` allows, times max(1, |log multiplier|).
        z = pm.Normal("z_effect", dims="coefficient")
        sd = priors.multiplier_sd + _spread("misfit", priors) * x.misfit_scale
        beta = x.prior_mean + sd * z
    slopes = take_or_zero(pm.Deterministic("beta", beta, dims="coefficient"), x.coefficient)
    if x.differs.any():
        coefficient_of_deviation = x.coefficient[x.differs]
        sd = _spread("effect_task", priors, "coefficient")[coefficient_of_deviation]
        deviation = sd * pm.Normal("z_deviation", dims="task_coefficient")
        deviation = pm.Deterministic("deviation", deviation, dims="task_coefficient")
        slopes += take_or_zero(deviation, x.deviation)
    return slopes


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
    """Each row's E[expit(eta + √variance Z)] for a standard normal Z, by Gauss-Hermite quadrature.

    This is the HEP averaged over normal effects of that variance, such as those of unknown crews.
    """
    return (pt.sigmoid(eta[:, None] + pt.sqrt(variance)[:, None] * NODES) * WEIGHTS).sum(axis=1)
