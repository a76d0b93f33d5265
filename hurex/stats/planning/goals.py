"""The chance that some further runs reach a goal, by trying them on many plants."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hurex.requests.shared import DEFAULT_LEVEL
from hurex.stats.cells import tails
from hurex.stats.clusters import Counts, DesignEffects, design_effects
from hurex.stats.intervals import bounds
from hurex.stats.planning import plants
from hurex.stats.planning.plants import PLANTS, Plants
from hurex.stats.planning.runs import Runs
from hurex.stats.planning.steps import UNNAMED, Steps
from hurex.stats.regression.clustering import AUTO, clustered_fit
from hurex.stats.regression.coefficients import estimate
from hurex.stats.regression.terms import make_term
from hurex.stats.structure import CREW, OF_STEP, RECORD, SETTING

POWER = 0.8
_MOST_FITS = 20
_Z = ndtri(tails(DEFAULT_LEVEL).upper)


def _design_effects(runs: Runs, errors: np.ndarray) -> DesignEffects:
    """The design effect of these runs at each simulated plant. `errors` is (plants, rows)."""
    plant, row = np.nonzero(np.broadcast_to(runs.n > 0, errors.shape))
    counts = Counts(plant, errors[plant, row], runs.n[row], runs.structure.at(row))
    return design_effects(counts, len(errors), DEFAULT_LEVEL)


def limits(runs: Runs, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 90% limits that `hep` would give at each plant. `errors` is (plants, rows)."""
    effect, n = _design_effects(runs, errors).design_effect, np.full(len(errors), runs.n.sum())
    return bounds(errors.sum(axis=1), n, DEFAULT_LEVEL, design_effect=effect)


@dataclass(frozen=True, eq=False)
class Goal:
    """What further `runs` are to reach. `target` is an error factor or an odds ratio."""

    runs: Runs
    target: float
    seed: int
    exposed_errors: float | None = None
    """The errors under the condition, if it is an attribute that the runs have."""
    steps: Steps = UNNAMED

    @cached_property
    def mostly_errors(self) -> bool:
        """Whether successes are the rarer outcome.

        A Poisson count suits that, so it is the one drawn.
        """
        return bool(2 * self.runs.errors.sum() > self.runs.n.sum())

    @cached_property
    def runs_of_rarer_outcome(self) -> Runs:
        """The runs, with the count of the rarer outcome as their `errors`."""
        runs = self.runs
        return replace(runs, errors=runs.n - runs.errors) if self.mostly_errors else runs

    @cached_property
    def plants(self) -> Plants:
        """Simulated plants that could have given the present counts."""
        exposed = self.exposed_errors
        if exposed is not None and self.mostly_errors:
            exposed = self.runs.exposed.sum() - exposed
        return plants.draw(self.runs_of_rarer_outcome, np.random.default_rng(self.seed), exposed)

    def random(self) -> np.random.Generator:
        """A generator with the same numbers for each size, which keeps the chance smooth."""
        return np.random.default_rng([self.seed, 1])


class Precision(Goal):
    """An error factor, √(upper / lower), of at most the target."""

    @cached_property
    def present_runs(self) -> Runs:
        """The runs so far, lumped by crew where crews are the clusters, which saves time."""
        by_crew = _design_effects(self.runs, self.runs.errors[None]).clustered_by[0] == CREW
        return self.runs.lumped() if by_crew else self.runs

    def chance(self, more: Runs | None) -> float:
        """The share of plants that reach the error factor, after the further runs `more`."""
        runs, errors = self.present_runs, self.present_runs.errors[None]
        if more:
            if runs is not self.runs:
                more = more.lumped()
            random = self.random()
            p = (self.plants.rate * self.plants.relative(more, random)).clip(max=1)
            new = random.binomial(more.n.astype(np.int64), 1 - p if self.mostly_errors else p)
            runs, errors = runs.plus(more), np.hstack([errors.repeat(PLANTS, axis=0), new])
        lower, upper = limits(runs, errors)
        return float(np.mean(upper <= lower * self.target**2))


class Power(Goal):
    """An interval from `fit` that excludes 1, if the odds ratio is the target.

    The present runs count, but their errors are drawn anew at the estimated HEP.
    """

    def chance(self, more: Runs | None) -> float:
        """The power after the further runs `more`, for a search.

        That need not know by how much they fall short, so under `POWER` it may be only an upper
        bound.
        """
        return self.power(more, enough=POWER if more else 0)

    def power(self, more: Runs | None, enough: float = 0) -> float:
        """The share of plants whose interval excludes 1, after the further runs `more`.

        Where that is surely under `enough`, an upper bound is returned.
        """
        runs, random = self.runs.plus(more) if more else self.runs, self.random()
        exposed = np.floor(runs.exposed + random.random(len(runs.n))).clip(max=runs.n)
        n, ratio = np.array([runs.n - exposed, exposed], np.int64), self.target
        if not n.sum(axis=1).all():
            return 0.0
        if self.mostly_errors:
            ratio = 1 / ratio
        n, level = self.steps.split(n, random), self.steps.level
        # (plants, steps, rows), with the mean that was seen.
        odds = self.plants.relative(runs, random, afresh=True)[:, None]
        odds = odds * (self.steps.factors(PLANTS, random) * ratio**level)[:, :, None]
        observed = self.runs_of_rarer_outcome.errors.sum() + 0.5
        mean = (odds * n).sum(axis=(1, 2), keepdims=True).clip(1e-300) / n.sum()
        odds *= observed / (self.runs.n.sum() + 1 - observed) / mean
        errors = random.binomial(n, odds / (1 + odds))

        # Wald's z, from each plant's 2 by 2 table: (outcomes, plants, levels).
        cells = np.array([errors.sum(axis=2), (n - errors).sum(axis=2)]) @ np.eye(2)[level] + 0.5
        sd = np.sqrt((1 / cells).sum(axis=(0, 2)))
        z = np.sign(ratio - 1) * np.diff(np.log(cells[0] / cells[1]))[:, 0] / sd
        # `fit` is never narrower than Wald, so it need not be asked about too few runs.
        if (wald_power := float(np.mean(z > _Z))) == 0 or wald_power < enough:
            return wald_power
        # A fit is slow, so a few of them say how much wider than Wald's the intervals are.
        fitted = np.flatnonzero(errors.any(axis=(1, 2)))[:_MOST_FITS]
        needed = [
            _margin(runs, self.steps, n, errors[plant], ratio > 1) / sd[plant] for plant in fitted
        ]
        return float(np.mean(z[:, None] > needed))


def _margin(runs: Runs, steps: Steps, n: np.ndarray, errors: np.ndarray, rising: bool) -> float:
    """The distance from `fit`'s log odds ratio to its limit on the side of 1.

    `n` and `errors` are (steps, rows). `rising` is true if the true odds ratio is above 1.
    """
    step, row = np.nonzero(n)
    structure = runs.structure.at(row)
    named = {CREW: structure.crew, RECORD: structure.record, SETTING: structure.scenario}
    rows = pd.DataFrame(
        {name: np.where(codes < 0, np.nan, codes) for name, codes in named.items()}
    ).assign(level=steps.level[step], errors=errors[step, row], opportunities=n[step, row])
    if steps.named:
        rows[OF_STEP] = step
    term = make_term(rows, ["level"], reference="0")
    fit = estimate([term], rows.errors.to_numpy(float), rows.opportunities.to_numpy(float))
    lower, upper = clustered_fit(fit, rows, AUTO, []).limits(np.array([0.0, 1.0]), DEFAULT_LEVEL)
    return float(fit.beta[1] - lower if rising else upper - fit.beta[1])
