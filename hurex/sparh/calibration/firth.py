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
    nominal_logits,
    several_tasks,
    symmetric_normal,
)
from hurex.sparh.calibration.layout import Layout, with_task_types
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


def _structure(design: Design) -> Structure:
    nothing = np.full(len(design.n), -1)
    return Structure(*(design.groups.get(name, nothing) for name in (CREW, RECORD, SCENARIO)))


@dataclass(frozen=True, eq=False)
class _Fit:
    """`kept` has the places, among the task types and then the levels, that were estimated."""

    problem: Binomial
    kept: np.ndarray
    estimate: np.ndarray
    covariance: np.ndarray

    def noise(self, random: np.random.Generator) -> np.ndarray:
        """Draws of the estimates' errors."""
        values, vectors = np.linalg.eigh(self.covariance)
        # The symmetric root, since rounding can flip a vector, and a seed must give the same draws.
        root = vectors * values.clip(0) ** 0.5 @ vectors.T
        return np.asarray(symmetric_normal(random, SAVED_DRAWS, len(self.kept)) @ root.T)

    def limits(self, place: int, level: float, widening: float) -> list[float]:
        """One estimate's profile interval, stretched about it."""
        ends = self.problem.profile_limits(self.estimate, np.eye(len(self.kept))[place], level)
        return [self.estimate[place] + (end - self.estimate[place]) * widening for end in ends]

    def widening(self, layout: Layout, design: Design, level: float) -> np.ndarray:
        """By how much clustering stretches each estimate's interval."""
        rows = np.flatnonzero(design.n > 0)
        pairs = np.column_stack([design.cell[rows], layout.of_row[rows]])
        pattern = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()

        def clustered(name: str | None) -> Sandwich | None:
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

        def shared(name: str) -> ScenarioSpread | None:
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

        name, plain, steps = clustered_by(design), self.covariance.diagonal(), shared(STEP)
        allowances = Allowances(
            main=clustered(name),
            by_crew=clustered(CREW) if name != CREW else None,
            by_scenario=shared(SCENARIO),
            by_step=steps and steps.of_wholes(),
        )
        tail, errors = tails(level).upper, []
        for place, contrast in enumerate(np.eye(len(self.kept))):
            effect = self.kept[place] >= len(design.cells)
            found = allowances.spread(contrast, plain[place], effect, level)
            errors.append(np.sqrt(found.variance) * stdtrit(found.df, tail) / ndtri(tail))
        return np.asarray(np.maximum(np.minimum(errors, _WIDEST) / np.sqrt(plain), 1))


def _nominal(
    layout: Layout,
    design: Design,
    narrow: np.ndarray,
    wide: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Draws of the nominal log odds. Clustering widens them, and leaves their median alone.

    `narrow` and `wide` are the log multipliers' draws before and after that.
    """
    sheet, size, rows = design.cell_mode[design.cell], len(design.modes), design.n > 0
    errors, n = (np.bincount(sheet, each, size) for each in (design.errors, design.n))
    rates = random.beta(errors + 0.5, n - errors + 0.5, (SAVED_DRAWS, size)).clip(1e-15, 1 - 1e-12)
    plain = nominal_logits(layout, design.n, narrow, rates)
    if not design.groups:
        return plain
    counts = Counts(sheet, design.errors, design.n, _structure(design)).at(rows)
    stretch = np.sqrt(design_effects(counts, size, DEFAULT_LEVEL).design_effect)
    centre = np.median(logit(rates), axis=0)
    rates = expit(centre + stretch * (logit(rates) - centre)).clip(1e-15, 1 - 1e-12)
    found = nominal_logits(layout, design.n, wide, rates)
    return np.asarray(found - np.median(found, axis=0) + np.median(plain, axis=0))


def _rebased(
    layout: Layout, n: np.ndarray, nominal: np.ndarray, old: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """Draws of the nominal log odds for `new` log multipliers, with the error rates of the `old`.

    The profile's stated values are the draws' medians, so those keep their error rate too.
    """
    seen = (layout.sheet_of[:, None] == np.arange(len(layout.sheets))) * layout.sums(n)[:, None]

    def solved(nominal: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        heps = expit(nominal[:, layout.sheet_of] + old @ layout.x.T)
        rates = (heps @ seen / seen.sum(axis=0).clip(1)).clip(1e-15, 1 - 1e-12)
        return nominal_logits(layout, n, new, rates)

    draws = solved(nominal, old, new)
    centre = solved(*(np.median(each, axis=0, keepdims=True) for each in (nominal, old, new)))
    return np.asarray(draws - np.median(draws, axis=0) + centre)


def by_firth(
    layout: Layout, design: Design, priors: Priors, *, level: float | None, seed: int
) -> Coefficients:
    """What cannot be estimated keeps its published value. Without a `level`, no intervals."""
    random, tasks = np.random.default_rng(seed), len(design.cells)
    thin_slots, thin_sheets = _thin(layout, design)
    design = design.restricted_to(~thin_sheets[layout.sheet_of[layout.of_row]])
    fitted = design.restricted_to((layout.x @ thin_slots == 0)[layout.of_row])
    noise = symmetric_normal(random, SAVED_DRAWS, len(layout.slots))
    beta = layout.published + priors.multiplier_sd * noise
    narrow, limits, between = beta.copy(), {}, None
    if not level:
        design, fitted = replace(design, groups={}), replace(fitted, groups={})
    if fitted.n.any():
        x, errors, n = with_task_types(layout, fitted)
        problem, kept = full_rank(x, errors, n)
        estimate = problem.estimate(firth=True)
        fit, is_level = _Fit(problem, kept, estimate, problem.covariance(estimate)), kept >= tasks
        noise = fit.noise(random)
        # An estimate includes the effect of the levels aliased with it, which must not count twice.
        aliased = np.setdiff1d(np.arange(tasks, x.shape[1]), kept)
        overlap = np.linalg.lstsq(problem.x, x[:, aliased])[0]
        centre = estimate - beta[:, aliased - tasks] @ overlap.T
        # The saved draws must not depend on the level that is reported.
        own = centre + noise * fit.widening(layout, fitted, DEFAULT_LEVEL)
        narrow[:, kept[is_level] - tasks] = (centre + noise)[:, is_level]
        beta[:, kept[is_level] - tasks] = own[:, is_level]
        if level and len(kept) <= MAX_PROFILED:
            unaliased = is_level & (np.abs(overlap) < 1e-8).all(axis=1)
            wider = fit.widening(layout, fitted, level)
            limits = {
                int(kept[place] - tasks): fit.limits(place, level, wider[place])
                for place in np.flatnonzero(unaliased).tolist()
            }
        if level and several_tasks(fitted):
            # What a crew adds to all its task types is no doubt about how those differ.
            intercepts, sheets = (centre + noise)[:, ~is_level], design.cell_mode[kept[~is_level]]
            between = task_spread.from_intercepts(
                intercepts.mean(axis=0), np.cov(intercepts.T), sheets, priors.task_sd, SAVED_DRAWS
            )
    thin = np.flatnonzero(thin_slots).tolist()
    nominal, ordered = _nominal(layout, design, narrow, beta, random), in_order(layout, beta, thin)
    return Coefficients(
        nominal=_rebased(layout, design.n, nominal, beta, ordered),
        beta=ordered,
        unconstrained=beta,
        limits=limits,
        thin_slots=thin,
        thin_sheets=np.flatnonzero(thin_sheets).tolist(),
        task_spread=between,
    )
