"""Calibration without priors or sampling: Firth's regression, with task types as fixed effects."""

from __future__ import annotations

from dataclasses import dataclass, replace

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
    """Two masks: the columns, and the worksheets, that keep their published values.

    Without a prior, no errors in a few tries would read as a high HEP. So a level or worksheet
    with no error keeps its published value, unless that predicts an error. For a level, the
    prediction starts from how the same task types fared without it.
    """
    x, sheet = matrix.x[matrix.context_of_row], matrix.sheet_of[matrix.context_of_row]
    published = x @ matrix.published
    exposure, sparse = design.n * np.exp(published), np.zeros(len(matrix.free_levels), bool)
    for column in np.flatnonzero(design.errors @ x == 0):
        with_level, without_level = (
            design.cell_sums(exposure * each) for each in (x[:, column], 1 - x[:, column])
        )
        rate = design.cell_sums(design.errors) / np.where(without_level > 0, without_level, np.inf)
        sparse[column] = with_level @ rate < 1
    nominal = logit([each.nominal for each in matrix.sheets])[sheet]
    errors, expected = (
        np.bincount(sheet, each, len(matrix.sheets))
        for each in (design.errors, design.n * expit(nominal + published))
    )
    return sparse, (errors == 0) & (expected < 1)


def clustered_by(design: Design) -> str | None:
    """The group by which intervals are clustered: crews, or records where crews are too few."""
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
        """One estimate's profile-likelihood interval, stretched about it by `widening`."""
        ends = self.problem.profile_limits(self.estimate, np.eye(len(self.kept))[index], level)
        return [self.estimate[index] + (end - self.estimate[index]) * widening for end in ends]

    def widening(self, matrix: DesignMatrix, design: Design, level: float) -> np.ndarray:
        """The factor, at least 1, by which clustering stretches each estimate's interval.

        It is (clustered standard error × t quantile) / (plain standard error × normal quantile).
        """
        rows = np.flatnonzero(design.n > 0)
        pairs = np.column_stack([design.cell[rows], matrix.context_of_row[rows]])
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
                structure=replace(_structure(design), scenario=design.groups[name]).at(rows),
                errors=design.errors[rows],
                n=design.n[rows],
            )

        name, plain_variance, steps = (
            clustered_by(design),
            self.covariance.diagonal(),
            spread_between(STEP),
        )
        allowances = Allowances(
            main=clustered(name),
            by_crew=clustered(CREW) if name != CREW else None,
            by_scenario=spread_between(SCENARIO),
            by_step=steps and steps.of_wholes(),
        )
        tail, standard_errors = tails(level).upper, []
        for index, contrast in enumerate(np.eye(len(self.kept))):
            is_level = self.kept[index] >= len(design.cells)
            spread = allowances.spread(contrast, plain_variance[index], is_level, level)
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

    Clustering widens them by the root of the design effect, and leaves their median alone. The
    two `beta` are the log multipliers' draws without and with clustering.
    """
    sheet, size, rows = design.cell_mode[design.cell], len(design.modes), design.n > 0
    errors, n = (np.bincount(sheet, each, size) for each in (design.errors, design.n))
    rates = random.beta(errors + 0.5, n - errors + 0.5, (SAVED_DRAWS, size)).clip(1e-15, 1 - 1e-12)
    plain = nominal_logits(matrix, design.n, unclustered_beta, rates)
    if not design.groups:
        return plain
    counts = Counts(sheet, design.errors, design.n, _structure(design)).at(rows)
    stretch = np.sqrt(design_effects(counts, size, DEFAULT_LEVEL).design_effect)
    centre = np.median(logit(rates), axis=0)
    rates = expit(centre + stretch * (logit(rates) - centre)).clip(1e-15, 1 - 1e-12)
    widened = nominal_logits(matrix, design.n, beta, rates)
    return np.asarray(widened - np.median(widened, axis=0) + np.median(plain, axis=0))


def _refit_nominal(
    matrix: DesignMatrix, n: np.ndarray, nominal: np.ndarray, old: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """Draws of the nominal log odds for `new` log multipliers, with the error rates of the `old`.

    The profile's stated values are the draws' medians, so those keep their error rate too.
    """
    opportunities = (
        matrix.sheet_of[:, None] == np.arange(len(matrix.sheets))
    ) * matrix.context_sums(n)[:, None]

    def solved(nominal: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The nominal log odds that give, with `new`, the error rates that `old` gives."""
        heps = expit(nominal[:, matrix.sheet_of] + old @ matrix.x.T)
        rates = (heps @ opportunities / opportunities.sum(axis=0).clip(1)).clip(1e-15, 1 - 1e-12)
        return nominal_logits(matrix, n, new, rates)

    draws = solved(nominal, old, new)
    centre = solved(*(np.median(each, axis=0, keepdims=True) for each in (nominal, old, new)))
    return np.asarray(draws - np.median(draws, axis=0) + centre)


def estimate(
    matrix: DesignMatrix, design: Design, priors: Priors, *, level: float | None, seed: int
) -> Coefficients:
    """Fits Firth's regression, and draws from the normal approximation of its estimates.

    What cannot be estimated keeps its published value, and gets the prior's spread. Without a
    `level`, as in validation, there are no intervals and clustering is ignored.
    """
    random, tasks = np.random.default_rng(seed), len(design.cells)
    sparse_levels, sparse_sheets = _too_little_data(matrix, design)
    design = design.restricted_to(~sparse_sheets[matrix.sheet_of[matrix.context_of_row]])
    usable = design.restricted_to((matrix.x @ sparse_levels == 0)[matrix.context_of_row])
    prior_noise = symmetric_normal(random, SAVED_DRAWS, len(matrix.free_levels))
    beta = matrix.published + priors.multiplier_sd * prior_noise
    unclustered_beta, limits, between_tasks = beta.copy(), {}, None
    if not level:
        design, usable = replace(design, groups={}), replace(usable, groups={})
    if usable.n.any():
        # The regression's columns are the task types, and then the free levels.
        x, errors, n = with_task_types(matrix, usable)
        problem, kept = full_rank(x, errors, n)
        estimates = problem.estimate(firth=True)
        fit = _Fit(problem, kept, estimates, problem.covariance(estimates))
        is_level = kept >= tasks
        # An estimate includes the effect of the levels aliased with it, which must not count twice.
        aliased = np.setdiff1d(np.arange(tasks, x.shape[1]), kept)
        overlap = np.linalg.lstsq(problem.x, x[:, aliased])[0]
        centre, noise = estimates - beta[:, aliased - tasks] @ overlap.T, fit.noise(random)
        unclustered = centre + noise
        # The saved draws must not depend on the level that is reported.
        clustered = centre + noise * fit.widening(matrix, usable, DEFAULT_LEVEL)
        unclustered_beta[:, kept[is_level] - tasks] = unclustered[:, is_level]
        beta[:, kept[is_level] - tasks] = clustered[:, is_level]
        if level and len(kept) <= MAX_PROFILED:
            unaliased = is_level & (np.abs(overlap) < 1e-8).all(axis=1)
            widening = fit.widening(matrix, usable, level)
            limits = {
                int(kept[index] - tasks): fit.limits(index, level, widening[index])
                for index in np.flatnonzero(unaliased).tolist()
            }
        if level and has_several_tasks(usable):
            # What a crew adds to all its task types says nothing about how those differ.
            intercepts, sheets = unclustered[:, ~is_level], design.cell_mode[kept[~is_level]]
            between_tasks = task_spread.from_intercepts(
                intercepts.mean(axis=0), np.cov(intercepts.T), sheets, priors.task_sd, SAVED_DRAWS
            )
    sparse_columns = np.flatnonzero(sparse_levels).tolist()
    nominal = _nominal_draws(matrix, design, unclustered_beta, beta, random)
    ordered = in_order(matrix, beta, sparse_columns)
    return Coefficients(
        nominal=_refit_nominal(matrix, design.n, nominal, beta, ordered),
        beta=ordered,
        unconstrained=beta,
        limits=limits,
        sparse_levels=sparse_columns,
        sparse_sheets=np.flatnonzero(sparse_sheets).tolist(),
        task_spread=between_tasks,
    )
