"""The procedure steps that a simulated study of an odds ratio has.

The odds ratio compares opportunities at level 1, which have some condition, with those at level 0,
which do not. If the condition belongs to certain steps and steps differ anyway, the number of steps
limits what can be shown, since more runs only repeat the same steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hurex.stats.composition.steps import load_of, posterior
from hurex.stats.regression.clustering import between_scenarios, between_steps
from hurex.stats.regression.terms import make_term
from hurex.stats.spread import SPREADS
from hurex.stats.structure import SETTING, codes_of, repeated_steps

_MOST_STEPS = 10
"""The most steps that are simulated at each level."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps that a simulated study has. All arrays are (steps,)."""

    level: np.ndarray
    """1 for those with the condition, which come last."""
    share: np.ndarray
    """Each step's share of the opportunities at its level."""
    spread: np.ndarray
    """The standard deviation of their log odds."""
    named: bool = True
    """False if steps are not told apart, and one stand-in has all of a level's opportunities."""

    def split(self, n: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Deals the opportunities `n`, which is (levels, rows), at random to (steps, rows)."""
        if not self.named:
            return n
        by_level = [random.multinomial(n[k], self.share[self.level == k]).T for k in (0, 1)]
        return np.vstack(by_level)

    def factors(self, plants: int, random: np.random.Generator) -> np.ndarray:
        """(plants, steps): what each step multiplies the odds by."""
        if not self.spread.any():
            return np.ones((plants, len(self.level)))
        return np.asarray(random.lognormal(0, self.spread, (plants, len(self.level))))


UNNAMED = Steps(np.arange(2), np.ones(2), np.zeros(2), named=False)
"""The stand-in for a study whose steps are ignored: one step at each level, with no spread."""


def of(rows: pd.DataFrame, exposed: np.ndarray | None) -> Steps:
    """The steps to simulate for one task type and mode, whose counts are `rows`.

    `exposed` marks the rows with the condition. If it is None, the condition is hypothetical, and
    every second step is given it. The result is `UNNAMED` if steps would not limit the odds ratio:
    under two steps are repeated, those hold under half of the opportunities, or the condition does
    not vary between steps.
    """
    # Codes from 0 up; -1 for a row with no step, or whose step has had only one opportunity.
    step = repeated_steps(rows)
    under_two_steps = step.max() < 1
    if under_two_steps or 2 * rows.opportunities[step >= 0].sum() < rows.opportunities.sum():
        return UNNAMED
    if exposed is not None and not _varies_between_steps(rows, exposed):
        return UNNAMED
    # A row for each step, with the `level` that most of its opportunities are at.
    table = _counts_by_step(rows, step, exposed=step % 2 if exposed is None else exposed)
    if table.level.nunique() < 2:
        return UNNAMED
    # A real condition's effect must not be taken for a spread between steps.
    strata = ["scenario"] if exposed is None else ["scenario", "level"]
    return _simulated_steps(table, _spread_between_steps(table, strata))


def _counts_by_step(rows: pd.DataFrame, step: np.ndarray, exposed: np.ndarray) -> pd.DataFrame:
    """A row for each step, with its `errors`, `opportunities`, `scenario` and `level`.

    `step` has each row's code, or -1 to leave it out, and `exposed` marks the rows with the
    condition. A step is at level 1 if most of its opportunities have the condition.
    """
    counts = rows[["errors", "opportunities"]].assign(scenario=codes_of(rows, SETTING))
    counts["exposed"] = counts.opportunities * exposed
    grouped = counts[step >= 0].groupby(step[step >= 0])
    table = grouped.sum().assign(scenario=grouped.scenario.min())
    # Steps are compared within their scenario. Those that occur in several form the stratum -1.
    table["scenario"] = table.scenario.where(grouped.scenario.nunique() == 1, -1)
    table["level"] = (2 * table.exposed > table.opportunities).astype(int)
    return table


def _simulated_steps(table: pd.DataFrame, spread: float) -> Steps:
    """The steps to simulate, from a `table` with each observed step's `level` and `opportunities`.

    `spread` is the sd of their log odds. Too many at one level are replaced by `_MOST_STEPS` equal
    ones, with a spread scaled so that their mean keeps its variance. That is spread² ΣW², for the
    steps' shares W of the opportunities, and `load_of` gives ΣW².
    """
    parts = []
    for level, sizes in table.groupby("level").opportunities:
        n, scale = sizes.to_numpy(float), 1.0
        if len(n) > _MOST_STEPS:
            n, scale = np.ones(_MOST_STEPS), np.sqrt(_MOST_STEPS * load_of(n))
        parts.append([np.full(len(n), level), n / n.sum(), np.full(len(n), spread * scale)])
    level, share, spreads = np.hstack(parts)
    return Steps(level.astype(int), share, spreads)


def _varies_between_steps(rows: pd.DataFrame, exposed: np.ndarray) -> bool:
    """Whether the condition varies mainly between steps, and not between whole scenarios."""
    terms = [make_term(rows.assign(exposed=pd.Categorical(exposed.astype(str))), ["exposed"])]
    return bool(between_steps(terms, rows)) and not between_scenarios(terms, rows)


def _spread_between_steps(table: pd.DataFrame, strata: list[str]) -> float:
    """The posterior median of the sd of the steps' log odds; 0 until the counts show a spread.

    `table` has a row for each step. Steps are compared only with those that agree in the columns
    `strata`.
    """
    counts = [
        (stratum.errors.to_numpy(float), stratum.opportunities.to_numpy(float))
        for _, stratum in table.groupby(strata)
    ]
    # The prior gives a spread of 0 exactly half its weight; 1e-9 keeps rounding from passing it.
    median_index = np.searchsorted(posterior(counts).cumsum(), 0.5 - 1e-9)
    return float(SPREADS[median_index])
