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

_MOST = 10
"""At each level. More are lumped into so many, whose mean varies as much."""


@dataclass(frozen=True, eq=False)
class Steps:
    """All arrays are (steps,)."""

    level: np.ndarray
    """1 for those with the condition, which come last."""
    share: np.ndarray
    """Of their level's opportunities."""
    spread: np.ndarray
    """The standard deviation of their log odds."""
    named: bool = True

    def split(self, n: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """From opportunities by (level, row) to those by (step, row)."""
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
    """`exposed` marks the rows with the condition. Without it, every second step has that."""
    step = repeated_steps(rows)
    if step.max() < 1 or 2 * rows.opportunities[step >= 0].sum() < rows.opportunities.sum():
        return UNNAMED
    if exposed is not None and not _of_steps(rows, exposed):
        return UNNAMED
    own = rows[["errors", "opportunities"]].assign(scenario=codes_of(rows, SETTING))
    own["exposed"] = own.opportunities * (step % 2 if exposed is None else exposed)
    grouped = own[step >= 0].groupby(step[step >= 0])
    table = grouped.sum().assign(scenario=grouped.scenario.min())
    # Steps are compared within their scenario, unless several share them.
    table["scenario"] = table.scenario.where(grouped.scenario.nunique() == 1, -1)
    table["level"] = (2 * table.exposed > table.opportunities).astype(int)
    if table.level.nunique() < 2:
        return UNNAMED
    spread = _spread(table, ["scenario"] if exposed is None else ["scenario", "level"])
    parts = []
    for level, sizes in table.groupby("level").opportunities:
        n, scale = sizes.to_numpy(float), 1.0
        if len(n) > _MOST:
            n, scale = np.ones(_MOST), np.sqrt(_MOST * load_of(n))
        parts.append([np.full(len(n), level), n / n.sum(), np.full(len(n), spread * scale)])
    level, share, spreads = np.hstack(parts)
    return Steps(level.astype(int), share, spreads)


def _of_steps(rows: pd.DataFrame, exposed: np.ndarray) -> bool:
    terms = [make_term(rows.assign(exposed=pd.Categorical(exposed.astype(str))), ["exposed"])]
    return bool(between_steps(terms, rows)) and not between_scenarios(terms, rows)


def _spread(table: pd.DataFrame, strata: list[str]) -> float:
    """The posterior's median, which is 0 until the counts show that steps differ."""
    counts = [
        (own.errors.to_numpy(float), own.opportunities.to_numpy(float))
        for _, own in table.groupby(strata)
    ]
    return float(SPREADS[np.searchsorted(posterior(counts).cumsum(), 0.5 - 1e-9)])
