"""Calibration without priors or sampling: Firth's regression, with task types as fixed effects.

    logit(HEP) = intercept of the task type + Σ log multipliers of the context's levels

The fit maximises the likelihood × √det(information) (Firth 1993), whose estimates stay finite.

- `matrix` has the distinct contexts: `x` is contexts by free levels (those with an estimated
  multiplier), `published` has each level's published log multiplier, and `sheet_of` each
  context's worksheet. `context_of_row` gives the context of each row of counts.
- `design` has the rows of counts: `errors`, opportunities `n`, and the task type in `cell`. Its
  `modes` are the worksheets, and `cell_mode` gives each task type's. `groups` numbers each row's
  crew, record (a run), scenario and step, with -1 for an unknown one.
- `beta` is draws by free levels of the log multipliers. `level` as a number is a coverage.
- A column is aliased if it is a linear combination of others, so that it cannot be estimated.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri, stdtrit

from hurex.requests.shared import DEFAULT_LEVEL
from hurex.sparh import task_spread
from hurex.sparh.calibration.coefficients import (
    SAVED_DRAWS,
    Coefficients,
    has_several_tasks,
    nominal_logits,
    symmetric_normal,
)
from hurex.sparh.calibration.design_matrix import DesignMatrix, with_task_types
from hurex.sparh.calibration.order import in_order
from hurex.stats import MIN_CREWS
from hurex.stats.bayes.design import Design
from hurex.stats.bayes.priors import Priors
from hurex.stats.cells import tails
from hurex.stats.clusters import Counts, design_effects
from hurex.stats.regression.allowances import Allowances
from hurex.stats.regression.coefficients import MAX_PROFILED
from hurex.stats.regression.logistic import Binomial, full_rank
from hurex.stats.regression.sandwich import Sandwich, sandwich
from hurex.stats.regression.scenarios import ScenarioSpread, scenario_spread
from hurex.stats.structure import CREW, RECORD, SCENARIO, STEP, Structure

_WIDEST = 5
"""A log multiplier's standard error is held to this, so that its draws stay finite."""


def _too_little_data(matrix: DesignMatrix, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Two masks: the free levels, and the worksheets, that keep their published values.

    Without a prior, no errors in a few tries would read as a high HEP. So a level or worksheet
    with no error keeps its published value, unless that value predicts at least one error. For a
    level, the prediction starts from the error rates of the same task types without the level.
    """
    x, sheet = matrix.x[matrix.context_of_row], matrix.sheet_of[matrix.context_of_row]
    published_log_product = x @ matrix.published  # (rows,)
    exposure = design.n * np.exp(published_log_product)  # opportunities × published multipliers
    sparse_levels = np.zeros(len(matrix.free_levels), bool)
    errors_by_level = design.errors @ x
    for column in np.flatnonzero(errors_by_level == 0):
        # These three are by task type. One that always has the level gets a rate of 0.
        with_level = design.cell_sums(exposure * x[:, column])
        without_level = design.cell_sums(exposure * (1 - x[:, column]))
        rate = design.cell_sums(design.errors) / np.where(without_level > 0, without_level, np.inf)
        sparse_levels[column] = with_level @ rate < 1
    nominal = logit([each.nominal for each in matrix.sheets])[sheet]
    published_heps = expit(nominal + published_log_product)
    errors = np.bincount(sheet, design.errors, len(matrix.sheets))
    expected = np.bincount(sheet, design.n * published_heps, len(matrix.sheets))
    return sparse_levels, (errors == 0) & (expected < 1)


def clustered_by(design: Design) -> str | None:
    """The group by which intervals are clustered, or None if no crews or records are named.

    It is the records if there are too few crews. Otherwise it is `design.leader`: the crews, or the
    records if no crew is named.
    """
    few = CREW in design.groups and design.groups[CREW].max() + 1 < MIN_CREWS
    return RECORD if few and RECORD in design.groups else design.leader


def _structure(design: Design) -> Structure:
    """Each row's crew, record and scenario, with -1 for a group that the design lacks."""
    nothing = np.full(len(design.n), -1)
    return Structure(*(design.groups.get(name, nothing) for name in (CREW, RECORD, SCENARIO)))


@dataclass(frozen=True, eq=False)
class _Fit:
    """Firth's estimates for the columns that are not aliased, and their covariance."""

    problem: Binomial
    """The regression's data, with only the kept columns."""
    kept: np.ndarray
    """The indices of the columns that were estimated, among the task types and then the levels."""
    estimate: np.ndarray
    covariance: np.ndarray

    def noise(self, random: np.random.Generator) -> np.ndarray:
        """Draws by kept columns from the normal distribution with mean 0 and this covariance."""
        values, vectors = np.linalg.eigh(self.covariance)
        # The symmetric root, since rounding can flip a vector, and a seed must give the same draws.
        root = vectors * values.clip(0) ** 0.5 @ vectors.T
        return np.asarray(symmetric_normal(random, SAVED_DRAWS, len(self.kept)) @ root.T)

    def limits(self, index: int, level: float, widening: float) -> list[float]:
        """The profile-likelihood interval of `estimate[index]`, with coverage `level`.

        Each end's distance from the estimate is multiplied by `widening`.
        """
        ends = self.problem.profile_limits(self.estimate, np.eye(len(self.kept))[index], level)
        return [self.estimate[index] + (end - self.estimate[index]) * widening for end in ends]

    def widening(self, matrix: DesignMatrix, design: Design, level: float) -> np.ndarray:
        """The factor, at least 1, by which clustering stretches each estimate's interval.

        It is (clustered standard error × t quantile) / (plain standard error × normal quantile).
        """
        rows = np.flatnonzero(design.n > 0)
        pairs = np.column_stack([design.cell[rows], matrix.context_of_row[rows]])
        # For each row of counts, its row of the regression: one task type in one context.
        pattern = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()

        def clustered(name: str | None) -> Sandwich | None:
            """The sandwich variance by this group, or None if it has under two clusters."""
            if name not in design.groups or len(set(design.groups[name][rows]) - {-1}) < 2:
                return None
            return sandwich(
                self.problem.x,
                self.estimate,
                self.covariance,
                pattern=pattern,
                cluster=design.groups[name][rows],
                errors=design.errors[rows],
                n=design.n[rows],
            )

        def spread_between(name: str) -> ScenarioSpread | None:
            """The spread between scenarios or between steps, or None if the design has none."""
            if name not in design.groups:
                return None
            return scenario_spread(
                self.problem.x,
                self.estimate,
                self.covariance,
                pattern=pattern,
                # The group goes in the scenario's place, so that steps are treated the same way.
                structure=replace(_structure(design), scenario=design.groups[name]).at(rows),
                errors=design.errors[rows],
                n=design.n[rows],
            )

        main_group, plain_variance = clustered_by(design), self.covariance.diagonal()
        steps = spread_between(STEP)
        # `allowances.spread` combines these into one clustered variance and its degrees of freedom.
        allowances = Allowances(
            main=clustered(main_group),
            by_crew=clustered(CREW) if main_group != CREW else None,
            by_scenario=spread_between(SCENARIO),
            # A step's effect is taken to be the same in all its contexts.
            by_step=steps and steps.same_in_all_contexts(),
        )
        tail, standard_errors = tails(level).upper, []
        for index, contrast in enumerate(np.eye(len(self.kept))):
            is_multiplier = self.kept[index] >= len(design.cells)  # not a task type's intercept
            spread = allowances.spread(contrast, plain_variance[index], is_multiplier, level)
            standard_errors.append(
                np.sqrt(spread.variance) * stdtrit(spread.df, tail) / ndtri(tail)
            )
        return np.asarray(
            np.maximum(np.minimum(standard_errors, _WIDEST) / np.sqrt(plain_variance), 1)
        )


def _nominal_draws(
    matrix: DesignMatrix,
    design: Design,
    unclustered_beta: np.ndarray,
    beta: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Draws by worksheets of the nominal log odds, from Jeffreys' posterior of each error rate.

        error rate of a worksheet ~ Beta(errors + ½, successes + ½)

    Each draw of the rate becomes the nominal log odds that reproduce it. Clustering stretches the
    rates' log odds by the root of the design effect, and leaves the result's median alone. `beta`
    allows for clustering, and `unclustered_beta` does not.
    """
    sheet_of_row, sheets = design.cell_mode[design.cell], len(design.modes)
    errors, n = (np.bincount(sheet_of_row, each, sheets) for each in (design.errors, design.n))
    rates = random.beta(errors + 0.5, n - errors + 0.5, (SAVED_DRAWS, sheets))
    rates = rates.clip(1e-15, 1 - 1e-12)
    unclustered_nominal = nominal_logits(matrix, design.n, unclustered_beta, rates)
    if not design.groups:
        return unclustered_nominal
    counts = Counts(sheet_of_row, design.errors, design.n, _structure(design)).at(design.n > 0)
    stretch = np.sqrt(design_effects(counts, sheets, DEFAULT_LEVEL).design_effect)
    centre = np.median(logit(rates), axis=0)
    rates = expit(centre + stretch * (logit(rates) - centre)).clip(1e-15, 1 - 1e-12)
    clustered_nominal = nominal_logits(matrix, design.n, beta, rates)
    return np.asarray(
        clustered_nominal
        - np.median(clustered_nominal, axis=0)
        + np.median(unclustered_nominal, axis=0)
    )


def _refit_nominal(
    matrix: DesignMatrix, n: np.ndarray, nominal: np.ndarray, old: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """Draws by worksheets of the nominal log odds, once the log multipliers have been changed.

    `nominal` goes with the `old` draws of the log multipliers. The result gives, with the `new`
    draws, the same error rate over the rows' opportunities `n`. A profile states the draws'
    medians, so the result is shifted until the medians keep their error rate too.
    """
    on_sheet = matrix.sheet_of[:, None] == np.arange(len(matrix.sheets))
    opportunities = on_sheet * matrix.context_sums(n)[:, None]  # (contexts, worksheets)

    def solved(nominal: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The nominal log odds that give, with `new`, the error rates that `old` gives."""
        heps = expit(nominal[:, matrix.sheet_of] + old @ matrix.x.T)
        rates = (heps @ opportunities / opportunities.sum(axis=0).clip(1)).clip(1e-15, 1 - 1e-12)
        return nominal_logits(matrix, n, new, rates)

    draws = solved(nominal, old, new)
    centre = solved(*(np.median(each, axis=0, keepdims=True) for each in (nominal, old, new)))
    return np.asarray(draws - np.median(draws, axis=0) + centre)


class _Multipliers(NamedTuple):
    """What the regression gives. Both `beta` are draws by free levels of the log multipliers."""

    beta: np.ndarray
    unclustered_beta: np.ndarray
    limits: dict[int, list[float]]
    """Profile-likelihood limits, by the index of a free level."""
    task_spread: np.ndarray | None = None
    """Draws of the standard deviation of the log odds between task types, if it is estimated."""


def _profile_limits(
    fit: _Fit, matrix: DesignMatrix, design: Design, overlap: np.ndarray, level: float
) -> dict[int, list[float]]:
    """Profile-likelihood limits of the log multipliers, by the index of a free level.

    `overlap` is kept columns by aliased columns, and is not 0 where an estimate includes an aliased
    level's effect. Such an estimate gets no limits. Nor does any in a very large regression.
    """
    if len(fit.kept) > MAX_PROFILED:
        return {}
    tasks = len(design.cells)
    is_unaliased_level = (fit.kept >= tasks) & (np.abs(overlap) < 1e-8).all(axis=1)
    widening = fit.widening(matrix, design, level)
    return {
        int(fit.kept[index] - tasks): fit.limits(index, level, widening[index])
        for index in np.flatnonzero(is_unaliased_level).tolist()
    }


def _regress(
    matrix: DesignMatrix,
    design: Design,
    prior_beta: np.ndarray,
    *,
    task_sd: float,
    level: float | None,
    random: np.random.Generator,
) -> _Multipliers:
    """Fits the regression, and draws the log multipliers from its normal approximation.

    An aliased level keeps its draws in `prior_beta`. `task_sd` is the scale of the prior on the
    spread between task types. Without a `level`, neither that spread nor limits are computed.
    """
    tasks = len(design.cells)
    # The regression's columns are the task types, and then the free levels.
    x, errors, n = with_task_types(matrix, design)
    problem, kept = full_rank(x, errors, n)
    estimates = problem.estimate(firth=True)
    fit = _Fit(problem, kept, estimates, problem.covariance(estimates))

    # An estimate includes the effect of the levels aliased with it, which must not count twice.
    aliased = np.setdiff1d(np.arange(tasks, x.shape[1]), kept)
    overlap = np.linalg.lstsq(problem.x, x[:, aliased])[0]  # (kept columns, aliased columns)
    centre = estimates - prior_beta[:, aliased - tasks] @ overlap.T  # (draws, kept columns)
    noise = fit.noise(random)
    unclustered = centre + noise
    # The saved draws must not depend on the coverage that is reported.
    clustered = centre + noise * fit.widening(matrix, design, DEFAULT_LEVEL)

    is_level = kept >= tasks
    estimated_levels = kept[is_level] - tasks
    beta, unclustered_beta = prior_beta.copy(), prior_beta.copy()
    beta[:, estimated_levels] = clustered[:, is_level]
    unclustered_beta[:, estimated_levels] = unclustered[:, is_level]

    limits = _profile_limits(fit, matrix, design, overlap, level) if level else {}
    between_tasks = None
    if level and has_several_tasks(design):
        # Unclustered: what a crew adds to all its task types says nothing about how those differ.
        intercepts, sheets = unclustered[:, ~is_level], design.cell_mode[kept[~is_level]]
        between_tasks = task_spread.from_intercepts(
            intercepts.mean(axis=0), np.cov(intercepts.T), sheets, task_sd, SAVED_DRAWS
        )
    return _Multipliers(beta, unclustered_beta, limits, between_tasks)


def estimate(
    matrix: DesignMatrix, design: Design, priors: Priors, *, level: float | None, seed: int
) -> Coefficients:
    """Draws of the nominal log odds and the log multipliers, by Firth's regression.

    A level or worksheet is sparse if it has no error and too little data to expect one. What is
    sparse or aliased keeps its published value, and gets the prior's spread. Without a `level`, as
    in validation, there are no intervals and clustering is ignored.
    """
    random = np.random.default_rng(seed)
    sparse_levels, sparse_sheets = _too_little_data(matrix, design)
    sheet_of_row = matrix.sheet_of[matrix.context_of_row]
    design = design.restricted_to(~sparse_sheets[sheet_of_row])
    if not level:
        design = replace(design, groups={})
    # Rows that have a sparse level count for the nominal HEP, but not in the regression.
    context_is_usable = matrix.x @ sparse_levels == 0
    usable = design.restricted_to(context_is_usable[matrix.context_of_row])
    prior_noise = symmetric_normal(random, SAVED_DRAWS, len(matrix.free_levels))
    prior_beta = matrix.published + priors.multiplier_sd * prior_noise
    if usable.n.any():
        fitted = _regress(
            matrix, usable, prior_beta, task_sd=priors.task_sd, level=level, random=random
        )
    else:
        fitted = _Multipliers(prior_beta, prior_beta, limits={})
    sparse_columns = np.flatnonzero(sparse_levels).tolist()
    nominal = _nominal_draws(matrix, design, fitted.unclustered_beta, fitted.beta, random)
    # A worse level must not have a lower multiplier than a better one.
    ordered = in_order(matrix, fitted.beta, left_out=sparse_columns)
    return Coefficients(
        nominal=_refit_nominal(matrix, design.n, nominal, old=fitted.beta, new=ordered),
        beta=ordered,
        unconstrained=fitted.beta,
        limits=fitted.limits,
        sparse_levels=sparse_columns,
        sparse_sheets=np.flatnonzero(sparse_sheets).tolist(),
        task_spread=fitted.task_spread,
    )
