"""All that widens a regression's intervals, put together.

A cluster is a crew, record (run), scenario or step whose counts are not independent. A contrast is
a vector of weights on the coefficients `beta`. Each kind of cluster gives contrast @ beta a
variance, with the degrees of freedom for a t interval.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hurex.stats.regression.sandwich import ContrastVariance, Sandwich
from hurex.stats.regression.scenarios import ScenarioSpread, widest


@dataclass(frozen=True, eq=False)
class Allowances:
    """The clusters that widen a regression's intervals. Each is None where it does not apply."""

    main: Sandwich | None = None
    """By crew, by record, or by what the user chose."""
    by_crew: Sandwich | None = None
    """Where there are too few crews to cluster by."""
    by_scenario: ScenarioSpread | None = None
    by_step: ScenarioSpread | None = None

    @property
    def clusters(self) -> int:
        """The number of clusters of the main kind, or else of scenarios or steps; 0 with none."""
        if self.main:
            return self.main.clusters
        fallback = self.by_scenario or self.by_step
        return fallback.sandwich.clusters if fallback else 0

    def spread(
        self, contrast: np.ndarray, plain: float, effect: bool, level: float
    ) -> ContrastVariance:
        """The variance of contrast @ beta and its degrees of freedom, with all the clusters.

        `plain` is its variance for independent counts, `effect` is true if it is a log odds ratio
        and not a HEP's log odds, and `level` is the confidence level. The result is never below
        `plain`, since a few clusters can agree by chance. A scenario consists of steps, so the
        allowances for those two overlap, and only the wider is used.
        """
        clustered = self.main.spread(contrast) if self.main else ContrastVariance(0.0, np.inf)
        clustered = clustered._replace(variance=max(clustered.variance, plain))
        if self.by_crew:
            clustered = self.by_crew.added_to(clustered, contrast, effect)
        overlapping = [each for each in (self.by_scenario, self.by_step) if each]
        widened_by_each = [
            each.added_to(clustered, contrast, effect, level) for each in overlapping
        ]
        return widest(*widened_by_each, level=level) if widened_by_each else clustered
