"""Calibration without priors or sampling: Firth's regression, with task types as fixed effects."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit, ndtri, stdtrit

from hurex.sparh import task_spread
from hurex.sparh.estimation import (
    SAVED_DRAWS,
    Coefficients,
    Layout,
    nominal_logits,
    several_tasks,
    symmetric_normal,
    with_task_types,
)
from hurex.stats import MIN_CREWS
from hurex.stats.bayes.design import Design
from hurex.stats.bayes.priors import Priors
from hurex.stats.cells import tails
from hurex.stats.clusters import CREW, RECORD, Counts, design_effects
from hurex.stats.estimates import MAX_PROFILED
from hurex.stats.logistic import Binomial, full_rank
from hurex.stats.sandwich import sandwich

_WIDEST = 10
"""A log multiplier's standard error is held to this, so that its draws stay finite."""


def _thin(layout: Layout, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Without a prior, no errors in a few tries would read as a high HEP.

    So a level or worksheet with no error keeps its published value, unless that predicts one. For
    a level, the prediction starts from how the same task types fared without it.
    """
    x, sheet = layout.x[layout.of_row], layout.sheet_of[layout.of_row]
    published = x @ layout.published
    exposure, slots = design.n * np.exp(published), np.zeros(len(layout.slots), bool)
    for slot in np.flatnonzero(design.errors @ x == 0):
        own, other = (design.cell_sums(exposure * each) for each in (x[:, slot], 1 - x[:, slot]))
        rate = design.cell_sums(design.errors) / np.where(other > 0, other, np.inf)
        slots[slot] = own @ rate < 1
    nominal = logit([each.nominal for each in layout.sheets])[sheet]
    errors, expected = (
        np.bincount(sheet, each, len(layout.sheets))
        for each in (design.errors, design.n * expit(nominal + published))
    )
    return slots, (errors == 0) & (expected < 1)


def clustered_by(design: Design) -> str | None:
    """Crews, or records where there are too few."""
    few = CREW in design.groups and design.groups[CREW].max() + 1 < MIN_CREWS
    return RECORD if few and RECORD in design.groups else design.leader


@dataclass(frozen=True, eq=False)
class _Fit:
    """`kept` has the places, among the task types and then the levels, that were estimated."""

    problem: Binomial
    kept: np.ndarray
    estimate: np.ndarray
    covariance: np.ndarray

    def widening(self, layout: Layout, design: Design, level: float | None) -> np.ndarray:
        """By how much clustering stretches each estimate's interval."""
        name, rows = clustered_by(design), np.flatnonzero(design.n > 0)
        if not (level and name) or len(set(design.groups[name][rows]) - {-1}) < 2:
            return np.ones(len(self.kept))
        pairs = np.column_stack([design.cell[rows], layout.of_row[rows]])
        robust = sandwich(
            self.problem.x,
            self.estimate,
            self.covariance,
            pattern=np.unique(pairs, axis=0, return_inverse=True)[1].ravel(),
            cluster=design.groups[name][rows],
            errors=design.errors[rows],
            n=design.n[rows],
        )
        variance, df = np.array([robust.spread(each) for each in np.eye(len(self.kept))]).T
        plain, tail = self.covariance.diagonal(), tails(level)[1]
        error = np.sqrt(np.maximum(variance, plain)) * stdtrit(df, tail) / ndtri(tail)
        return np.asarray(np.maximum(error.clip(max=_WIDEST) / np.sqrt(plain), 1))


def _rates(design: Design, level: float | None, random: np.random.Generator) -> np.ndarray:
    """Draws of each worksheet's overall error rate."""
    sheet, size = design.cell_mode[design.cell], len(design.modes)
    errors, n = (np.bincount(sheet, each, size) for each in (design.errors, design.n))
    if level:
        rows = design.n > 0
        crew, record = (design.groups.get(g, np.full(len(rows), -1))[rows] for g in (CREW, RECORD))
        counts = Counts(sheet[rows], design.errors[rows], design.n[rows], crew, record)
        # Only the size shrinks, so the mean stays the Jeffreys one.
        effect = design_effects(counts, size, level).design_effect
    else:
        effect = np.ones(size)
    drawn = random.beta((errors + 0.5) / effect, (n - errors + 0.5) / effect, (SAVED_DRAWS, size))
    return np.asarray(drawn.clip(1e-15, 1 - 1e-12))


def by_firth(
    layout: Layout, design: Design, priors: Priors, level: float | None, seed: int
) -> Coefficients:
    """What cannot be estimated keeps its published value. Without a `level`, no intervals."""
    random, tasks = np.random.default_rng(seed), len(design.cells)
    thin_slots, thin_sheets = _thin(layout, design)
    design = replace(design, n=design.n * ~thin_sheets[layout.sheet_of[layout.of_row]])
    fitted = replace(design, n=design.n * (layout.x @ thin_slots == 0)[layout.of_row])
    noise = symmetric_normal(random, SAVED_DRAWS, len(layout.slots))
    beta, limits, between = layout.published + priors.multiplier_sd * noise, {}, None
    if fitted.n.any():
        x, errors, n = with_task_types(layout, fitted)
        problem, kept = full_rank(x, errors, n)
        estimate = problem.estimate(firth=True)
        fit = _Fit(problem, kept, estimate, problem.covariance(estimate))
        values, vectors = np.linalg.eigh(fit.covariance)
        root, wider = vectors * values.clip(0) ** 0.5, fit.widening(layout, fitted, level)
        noise = symmetric_normal(random, SAVED_DRAWS, len(kept)) @ root.T * wider
        # An estimate includes the effect of the levels aliased with it, which must not count twice.
        aliased = np.setdiff1d(np.arange(tasks, x.shape[1]), kept)
        overlap = np.linalg.lstsq(problem.x, x[:, aliased])[0]
        own = estimate + noise - beta[:, aliased - tasks] @ overlap.T
        beta[:, kept[kept >= tasks] - tasks] = own[:, kept >= tasks]
        for place in np.flatnonzero(kept >= tasks):
            if level and len(kept) <= MAX_PROFILED and np.allclose(overlap[place], 0):
                ends = problem.profile_limits(estimate, np.eye(len(kept))[place], level)
                gaps = (np.array(ends) - estimate[place]) * wider[place]
                limits[int(kept[place] - tasks)] = (estimate[place] + gaps).tolist()
        if level and several_tasks(fitted):
            intercepts, sheets = own[:, kept < tasks], design.cell_mode[kept[kept < tasks]]
            between = task_spread.from_intercepts(
                intercepts.mean(axis=0), np.cov(intercepts.T), sheets, priors.task_sd, SAVED_DRAWS
            )
    return Coefficients(
        nominal=nominal_logits(layout, design.n, beta, _rates(design, level, random)),
        beta=beta,
        limits=limits,
        thin_slots=np.flatnonzero(thin_slots).tolist(),
        thin_sheets=np.flatnonzero(thin_sheets).tolist(),
        task_spread=between,
    )
