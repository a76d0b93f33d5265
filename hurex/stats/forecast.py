"""From a trend to the chance of a rise, and the HEP a year after the last date.

A fit's last coefficient is the change in a year, and its time is 0 at the last date.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri, stdtr

from hurex.stats import spread
from hurex.stats.cells import tails
from hurex.stats.clusters import Counts, scenario_component
from hurex.stats.regression.coefficients import Estimates
from hurex.stats.structure import Structure


def next_year(plain: Estimates, fit: Estimates, level: float) -> dict[str, float]:
    """The chance of a rise, and next year's HEP with its limits, for a fit with one stratum.

    They come from the posterior of the intercept and the slope on a grid, under flat priors.
    `plain` takes the counts as independent. Its likelihood is flattened until it is as wide as the
    intervals of `fit`, which are clustered.
    """
    contrasts = np.array([[0.0, 1.0], [1.0, 1.0]])
    design_effect = max(
        (np.ptp(fit.limits(contrast, level)) / np.ptp(plain.limits(contrast, level))) ** 2
        for contrast in contrasts
    )
    # In these coordinates the slope goes first, so that the grid has an edge where it is 0.
    root = np.linalg.cholesky(design_effect * plain.covariance[::-1, ::-1])
    edge = -plain.beta[1] / root[0, 0]
    slope_axis = np.arange(-7, 7, 0.1) + edge % 0.1 + 0.05
    z = np.stack(np.meshgrid(slope_axis, np.arange(-7, 7, 0.2), indexing="ij")).reshape(2, -1)
    slope, intercept = plain.beta[::-1, None] + root @ z
    problem, log_likelihood = plain.problem, np.zeros(len(slope))
    for time, errors, n in zip(problem.x[:, 1], problem.errors, problem.n, strict=True):
        eta = intercept + slope * time
        log_likelihood += errors * eta - n * np.logaddexp(0, eta)
    weights = np.exp((log_likelihood - log_likelihood.max()) / design_effect)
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
    fit: Estimates, rows: pd.DataFrame, all_rows: pd.DataFrame, level: float
) -> dict[str, float]:
    """The chance of a rise, and next year's HEP with its limits, for a stratum in each scenario.

    The HEP is that of the observed mix of scenarios, and its interval is widened for new ones.
    `rows` were fitted. The rest of `all_rows` keep the errors that they had.
    """
    x = fit.patterns.design()[:, fit.kept].copy()
    x[:, -1] = 1  # a year after the last date
    n, p = fit.patterns.sum(rows.opportunities.to_numpy(float)), expit(x @ fit.beta)
    other_errors, all_n = all_rows.errors.sum() - rows.errors.sum(), all_rows.opportunities.sum()
    hep = (n @ p + other_errors) / all_n
    # The delta method: the gradient of logit(hep) in the coefficients, at constant errors.
    contrast = (n * p * (1 - p)) @ x / (n @ (p * (1 - p)))
    z = ndtri(tails(level).upper)
    variance = (np.ptp(fit.limits(contrast, level)) / (2 * z)) ** 2
    errors, sizes = (all_rows[name].to_numpy() for name in ("errors", "opportunities"))
    counts = Counts(np.zeros(len(sizes), int), errors, sizes, Structure.of(all_rows))
    (variance,) = spread.widened(np.array([variance]), scenario_component(counts, 1), level)
    lower, upper = expit(logit(hep) + z * np.sqrt(variance) * np.array([-1, 1]))
    slope = fit.spread(np.eye(len(fit.beta))[-1], level)
    return {
        "p_rise": stdtr(slope.df, fit.beta[-1] / np.sqrt(slope.variance)),
        "next_year": hep,
        "next_lower": lower,
        "next_upper": upper,
    }
