"""The chance that further runs reach a goal, found by simulating them at many plants.

A plant is one draw of the true HEP, and of the differences between crews, scenarios and runs.
`Runs` holds rows of counts: `errors`, opportunities `n`, and the `exposed` opportunities, which are
under the condition whose odds ratio is sought. `more` are further runs, or None for none. `hep` and
`fit` are hurex's analyses for error rates and for logistic regression.
"""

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
"""The regression is fitted at no more than so many simulated plants."""
_Z = ndtri(tails(DEFAULT_LEVEL).upper)


def _design_effects(runs: Runs, errors: np.ndarray) -> DesignEffects:
    """The design effect of these runs at each simulated plant. `errors` is (plants, rows)."""
    # Each plant is a rate of its own, with all the rows that have opportunities.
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
    """The errors so far under the condition; None if the condition is only hypothetical."""
    steps: Steps = UNNAMED
    """The steps, each with `level` 1 if it has the condition and 0 if not. By default there is
    one at each level, which stands for all its opportunities."""

    @cached_property
    def mostly_errors(self) -> bool:
        """Whether successes are the rarer outcome.

        The plants' Poisson model suits a rare outcome, so the rarer one is always the one
        simulated.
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
        """A freshly seeded generator, so that the chance changes smoothly as runs are added."""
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
            lumped_by_crew = runs is not self.runs
            if lumped_by_crew:
                more = more.lumped()
            random = self.random()
            # (plants, new rows): the chance of the rarer outcome. It is the plant's rate, times the
            # row's factors for its crew, scenario and run.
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
        """The power after the further runs `more`, as a search for the fewest runs needs it.

        A search only asks whether `POWER` is reached. So a result below `POWER` may be an upper
        bound, which is quicker to compute. With no further runs it is always the power itself.
        """
        return self.power(more, enough=POWER if more else 0)

    def power(self, more: Runs | None, enough: float = 0) -> float:
        """The share of plants whose interval excludes 1, after the further runs `more`.

        If even Wald's test has less power than `enough`, its power is returned, as an upper bound.
        """
        runs, random = self.runs.plus(more) if more else self.runs, self.random()
        # Each row's exposed opportunities are rounded up or down at random.
        exposed = np.floor(runs.exposed + random.random(len(runs.n))).clip(max=runs.n)
        n_by_level = np.array([runs.n - exposed, exposed], np.int64)
        both_levels_occur = n_by_level.sum(axis=1).all()
        if not both_levels_occur:
            return 0.0
        ratio = 1 / self.target if self.mostly_errors else self.target
        n = self.steps.split(n_by_level, random)  # dealt at random to (steps, rows)
        errors = self._draw_errors(runs, n, ratio, random)
        z, sd = _wald_test(errors, n, self.steps.level, ratio)
        # `fit` is never narrower than Wald, so it need not be asked about too few runs.
        if (wald_power := float(np.mean(z > _Z))) == 0 or wald_power < enough:
            return wald_power
        # A fit is slow, so a few of them say how much wider than Wald's the intervals are.
        fitted = np.flatnonzero(errors.any(axis=(1, 2)))[:_MOST_FITS]
        critical_z = [
            _margin(runs, self.steps, n, errors[plant], rising=ratio > 1) / sd[plant]
            for plant in fitted
        ]
        return float(np.mean(z[:, None] > critical_z))

    def _draw_errors(
        self, runs: Runs, n: np.ndarray, ratio: float, random: np.random.Generator
    ) -> np.ndarray:
        """(plants, steps, rows): simulated counts of the rarer outcome in `n`, (steps, rows).

        The odds are the product of factors for crew, scenario, run and step, times `ratio` at the
        steps with the condition. Each plant's are scaled so that their mean is the observed odds.
        """
        # `afresh` draws new factors even for the crews and scenarios that were observed.
        odds = self.plants.relative(runs, random, afresh=True)[:, None]
        step_factors = self.steps.factors(PLANTS, random) * ratio**self.steps.level
        odds = odds * step_factors[:, :, None]
        observed = self.runs_of_rarer_outcome.errors.sum() + 0.5
        observed_odds = observed / (self.runs.n.sum() + 1 - observed)
        mean_odds = (odds * n).sum(axis=(1, 2), keepdims=True).clip(1e-300) / n.sum()
        odds *= observed_odds / mean_odds
        return np.asarray(random.binomial(n, odds / (1 + odds)))


def _wald_test(
    errors: np.ndarray, n: np.ndarray, level: np.ndarray, ratio: float
) -> tuple[np.ndarray, np.ndarray]:
    """Wald's z for each plant's log odds ratio, and its standard error √Σ(1 / count).

    Both come from the plant's 2 by 2 table, with 0.5 added to each count. z is positive on the side
    of the true odds `ratio`. `errors` is (plants, steps, rows), `n` is (steps, rows), and `level`
    is 1 for the steps with the condition and 0 for the others.
    """
    by_step = np.array([errors.sum(axis=2), (n - errors).sum(axis=2)])
    step_is_at_level = np.eye(2)[level]
    # (errors and successes, plants, levels)
    table = by_step @ step_is_at_level + 0.5
    sd = np.sqrt((1 / table).sum(axis=(0, 2)))
    log_odds_ratio = np.diff(np.log(table[0] / table[1]))[:, 0]
    return np.sign(ratio - 1) * log_odds_ratio / sd, sd


def _margin(runs: Runs, steps: Steps, n: np.ndarray, errors: np.ndarray, rising: bool) -> float:
    """The distance from `fit`'s log odds ratio to its confidence limit nearer to no effect.

    The regression is fitted to one simulated plant. `n` and `errors` are (steps, rows), for these
    `steps` and the rows of `runs`. `rising` is true if the true odds ratio is above 1, so that the
    lower limit is the one that matters.
    """
    step, row = np.nonzero(n)
    structure = runs.structure.at(row)
    clusters = {CREW: structure.crew, RECORD: structure.record, SETTING: structure.scenario}
    rows = pd.DataFrame(
        {name: np.where(codes < 0, np.nan, codes) for name, codes in clusters.items()}
    ).assign(level=steps.level[step], errors=errors[step, row], opportunities=n[step, row])
    if steps.named:  # they are real steps, and not one stand-in for each level
        rows[OF_STEP] = step
    # The column `level` is 1 with the condition and 0 without, and is the only predictor.
    term = make_term(rows, ["level"], reference="0")
    fit = estimate([term], rows.errors.to_numpy(float), rows.opportunities.to_numpy(float))
    # The coefficients are the intercept and the log odds ratio; this contrast picks the second.
    contrast = np.array([0.0, 1.0])
    lower, upper = clustered_fit(fit, rows, cluster_by=AUTO, notices=[]).limits(
        contrast, DEFAULT_LEVEL
    )
    return float(fit.beta[1] - lower if rising else upper - fit.beta[1])
