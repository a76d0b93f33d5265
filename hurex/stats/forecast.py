"""From a trend to the chance of a rise, and the HEP a year after the last date.

A fit's last coefficient is the change in a year, and its time is 0 at the last date.

A fit is a logistic regression, logit(HEP) = a[stratum] + b time, with the coefficients `beta`. A
contrast is a vector of weights on them. `fit.limits(contrast, level)` is the interval of contrast @
beta at that confidence level. "Clustered" means widened for differences between crews.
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
    `plain` takes the counts as independent, and `fit` is the same model with clustered intervals.
    The log likelihood is divided by the design effect, the squared ratio of the two widths.
    """
    slope_contrast, next_year_contrast = np.array([[0.0, 1.0], [1.0, 1.0]])
    design_effect = max(
        (np.ptp(fit.limits(contrast, level)) / np.ptp(plain.limits(contrast, level))) ** 2
        for contrast in (slope_contrast, next_year_contrast)
    )
    slope, intercept = _grid(plain.beta, design_effect * plain.covariance)
    data, log_likelihood = plain.problem, np.zeros(len(slope))
    for time, errors, n in zip(data.x[:, 1], data.errors, data.n, strict=True):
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


def _grid(beta: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The slopes and the intercepts, (2, points), of a grid 7 sd either side of the estimates.

    `beta` and `covariance` have the intercept first. They are reversed, so that the slope depends
    only on the first standardised axis. That axis is shifted to put a slope of 0 midway between two
    nodes, so that each node counts wholly as a rise or as a fall.
    """
    root = np.linalg.cholesky(covariance[::-1, ::-1])
    z_of_zero_slope = -beta[1] / root[0, 0]
    slope_axis = np.arange(-7, 7, 0.1) + z_of_zero_slope % 0.1 + 0.05
    z = np.stack(np.meshgrid(slope_axis, np.arange(-7, 7, 0.2), indexing="ij")).reshape(2, -1)
    return np.asarray(beta[::-1, None] + root @ z)


def over_scenarios(
    fit: Estimates, rows: pd.DataFrame, all_rows: pd.DataFrame, level: float
) -> dict[str, float]:
    """The chance of a rise, and next year's HEP with its limits, for a stratum in each scenario.

    The HEP is that of the observed mix of scenarios, and its interval is widened for new ones.
    `rows` are the counts that were fitted. `all_rows` also has those that say nothing of time, such
    as scenarios without errors, which are taken to keep their observed rate.
    """
    # The design matrix, with a row for each pattern (a stratum at a date) and no aliased columns.
    x = fit.patterns.design()[:, fit.kept].copy()
    x[:, -1] = 1  # the column of time: a year after the last date
    n, p = fit.patterns.sum(rows.opportunities.to_numpy(float)), expit(x @ fit.beta)
    other_errors, all_n = all_rows.errors.sum() - rows.errors.sum(), all_rows.opportunities.sum()
    hep = (n @ p + other_errors) / all_n
    # The delta method: the change in the log odds is the mean change in the patterns' log odds,
    # weighted by n p (1 - p).
    contrast = (n * p * (1 - p)) @ x / (n @ (p * (1 - p)))
    z = ndtri(tails(level).upper)
    variance = (np.ptp(fit.limits(contrast, level)) / (2 * z)) ** 2
    # That variance of the log odds is widened for the differences between scenarios.
    errors, sizes = (all_rows[name].to_numpy() for name in ("errors", "opportunities"))
    counts = Counts(
        figure=np.zeros(len(sizes), int), errors=errors, n=sizes, structure=Structure.of(all_rows)
    )
    (variance,) = spread.widened(np.array([variance]), scenario_component(counts, size=1), level)
    lower, upper = expit(logit(hep) + z * np.sqrt(variance) * np.array([-1, 1]))
    slope_contrast = np.eye(len(fit.beta))[-1]
    slope = fit.spread(slope_contrast, level)  # its clustered variance and degrees of freedom
    return {
        "p_rise": stdtr(slope.df, fit.beta[-1] / np.sqrt(slope.variance)),
        "next_year": hep,
        "next_lower": lower,
        "next_upper": upper,
    }
