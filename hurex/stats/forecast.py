"""From a trend to the chance of a rise, and the HEP a year after the last date.

A fit's last coefficient is the change in a year, and its time is 0 at the last date.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri, stdtr

from hurex.stats import spread
from hurex.stats.cells import tails
from hurex.stats.clusters import Counts, scenario_excess
from hurex.stats.regression.coefficients import Estimates
from hurex.stats.structure import Structure


def next_year(plain: Estimates, fit: Estimates, level: float) -> dict[str, float]:
    """For one level and a slope, under flat priors.

    The likelihood is flattened until it is as wide as the clustered intervals.
    """
    contrasts = np.array([[0.0, 1.0], [1.0, 1.0]])
    effect = max(
        (np.ptp(fit.limits(c, level)) / np.ptp(plain.limits(c, level))) ** 2 for c in contrasts
    )
    # In these coordinates the slope goes first, so that the grid has an edge where it is 0.
    root = np.linalg.cholesky(effect * plain.covariance[::-1, ::-1])
    edge = -plain.beta[1] / root[0, 0]
    first = np.arange(-7, 7, 0.1) + edge % 0.1 + 0.05
    z = np.stack(np.meshgrid(first, np.arange(-7, 7, 0.2), indexing="ij")).reshape(2, -1)
    slope, intercept = plain.beta[::-1, None] + root @ z
    problem, logs = plain.problem, np.zeros(len(slope))
    for time, errors, n in zip(problem.x[:, 1], problem.errors, problem.n, strict=True):
        eta = intercept + slope * time
        logs += errors * eta - n * np.logaddexp(0, eta)
    weights = np.exp((logs - logs.max()) / effect)
    weights /= weights.sum()
    heps = expit(intercept + slope)
    lower, upper = np.quantile(heps, tails(level), weights=weights, method="inverted_cdf")
    return {
        "p_rise": weights[slope > 0].sum(),
        "next_year": weights @ heps,
        "next_lower": lower,
        "next_upper": upper,
    }


def over_scenarios(
    fit: Estimates, rows: pd.DataFrame, everything: pd.DataFrame, level: float
) -> dict[str, float]:
    """For a level in each scenario: the HEP of the observed mix, widened for new scenarios.

    `rows` were fitted. The other rows of `everything` keep the errors that they had.
    """
    x = fit.patterns.design()[:, fit.kept].copy()
    x[:, -1] = 1
    n, p = fit.patterns.sum(rows.opportunities.to_numpy(float)), expit(x @ fit.beta)
    others, all_n = everything.errors.sum() - rows.errors.sum(), everything.opportunities.sum()
    hep = (n @ p + others) / all_n
    # The delta method: the gradient of logit(hep) in the coefficients, at constant errors.
    contrast = (n * p * (1 - p)) @ x / (n @ (p * (1 - p)))
    z = ndtri(tails(level).upper)
    variance = (np.ptp(fit.limits(contrast, level)) / (2 * z)) ** 2
    errors, sizes = (everything[name].to_numpy() for name in ("errors", "opportunities"))
    counts = Counts(np.zeros(len(sizes), int), errors, sizes, Structure.of(everything))
    (variance,) = spread.widened(np.array([variance]), scenario_excess(counts, 1), level)
    lower, upper = expit(logit(hep) + z * np.sqrt(variance) * np.array([-1, 1]))
    slope = fit.spread(np.eye(len(fit.beta))[-1], level)
    return {
        "p_rise": stdtr(slope.df, fit.beta[-1] / np.sqrt(slope.variance)),
        "next_year": hep,
        "next_lower": lower,
        "next_upper": upper,
    }
