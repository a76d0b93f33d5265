"""What a stepwise analysis is asked to do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from hurex.names import pick
from hurex.options import coverage
from hurex.requests.shared import DEFAULT_LEVEL, DEFAULT_SEED
from hurex.stats.regression.candidates import Variables


@dataclass(frozen=True, kw_only=True)
class FitSettings(Variables):
    """As `Warehouse.fit` explains them."""

    criterion: str = "bic"
    missing: str = "level"
    estimator: str = "auto"
    cluster: str | None = None
    level: float = DEFAULT_LEVEL
    trace: bool = False
    validate: bool = False
    resamples: int = 50
    seed: int = DEFAULT_SEED
    predict: Mapping[str, object] | None = None
    attributes: Sequence[str] = ()
    """All that the store has; a context for a prediction may name any of them."""

    def checked(self) -> FitSettings:
        """With each choice in its standard spelling."""
        return replace(
            self,
            criterion=pick(self.criterion, ("bic", "aic"), "criterion"),
            missing=pick(self.missing, ("level", "drop"), "rule for blanks"),
            estimator=pick(self.estimator, ("auto", "ml", "firth"), "estimator"),
            level=coverage(self.level),
        )

    @property
    def columns(self) -> list[str]:
        """What the counts must be split by. Each further column makes more rows to fit."""
        names = self.in_terms
        if self.validate:
            names += self.grouping
        if self.cluster and self.cluster != "auto":
            names.append(self.cluster)
        return names
