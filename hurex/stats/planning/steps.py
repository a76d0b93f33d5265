"""The steps over which a condition's odds ratio is seen. More runs add none, so they limit it."""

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
"""At each level. More are lumped into so many, whose mean varies as much."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps that a simulated study has. All arrays are (steps,)."""

    level: np.ndarray
    """1 for those with the condition, which come last."""
    share: np.ndarray
    """Of their level's opportunities."""
    spread: np.ndarray
    """The standard deviation of their log odds."""
    named: bool = True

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


def of(rows: pd.DataFrame, exposed: np.ndarray | None) -> Steps:
    """The steps of a cell's rows, or `UNNAMED` if they would not limit the odds ratio.

    `exposed` marks the rows with the condition. Without it, every second step has that.
    """
    step = repeated_steps(rows)
    if step.max() < 1 or 2 * rows.opportunities[step >= 0].sum() < rows.opportunities.sum():
        return UNNAMED
    if exposed is not None and not _varies_between_steps(rows, exposed):
        return UNNAMED
    counts = rows[["errors", "opportunities"]].assign(scenario=codes_of(rows, SETTING))
    counts["exposed"] = counts.opportunities * (step % 2 if exposed is None else exposed)
    grouped = counts[step >= 0].groupby(step[step >= 0])
    table = grouped.sum().assign(scenario=grouped.scenario.min())
    # Steps are compared within their scenario, unless several share them.
    table["scenario"] = table.scenario.where(grouped.scenario.nunique() == 1, -1)
    table["level"] = (2 * table.exposed > table.opportunities).astype(int)
    if table.level.nunique() < 2:
        return UNNAMED
    spread = _spread_between_steps(
        table, ["scenario"] if exposed is None else ["scenario", "level"]
    )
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
    """The posterior median of the sd of the steps' log odds, within `strata`.

    It is 0 until the counts show that steps differ.
    """
    counts = [
        (stratum.errors.to_numpy(float), stratum.opportunities.to_numpy(float))
        for _, stratum in table.groupby(strata)
    ]
    return float(SPREADS[np.searchsorted(posterior(counts).cumsum(), 0.5 - 1e-9)])
