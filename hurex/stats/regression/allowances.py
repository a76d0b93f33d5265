"""All that widens a regression's intervals, put together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hurex.stats.regression.sandwich import Sandwich, Spread
from hurex.stats.regression.scenarios import ScenarioSpread, widest


@dataclass(frozen=True, eq=False)
class Allowances:
    main: Sandwich | None = None
    """By crew, by record, or by what the user chose."""
    by_crew: Sandwich | None = None
    """Where there are too few crews to cluster by."""
    by_scenario: ScenarioSpread | None = None
    by_step: ScenarioSpread | None = None

    @property
    def clusters(self) -> int:
        if self.main:
            return self.main.clusters
        shared = self.by_scenario or self.by_step
        return shared.sandwich.clusters if shared else 0

    def spread(self, contrast: np.ndarray, plain: float, effect: bool, level: float) -> Spread:
        """`plain` is the variance for independent counts.

        Clusters only ever widen: few of them can agree by chance. Scenarios hold their own steps,
        so the two allowances overlap, and the wider one stands.
        """
        found = self.main.spread(contrast) if self.main else Spread(0.0, np.inf)
        found = found._replace(variance=max(found.variance, plain))
        if self.by_crew:
            found = self.by_crew.added_to(found, contrast, effect)
        shared = filter(None, [self.by_scenario, self.by_step])
        wider = [each.added_to(found, contrast, effect, level) for each in shared]
        return widest(*wider, level=level) if wider else found
