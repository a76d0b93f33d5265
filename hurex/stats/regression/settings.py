"""What a stepwise analysis is asked to do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hurex.stats import DEFAULT_LEVEL, DEFAULT_SEED
from hurex.stats.regression.candidates import Spec


@dataclass(frozen=True)
class FitSettings:
    free: Sequence[Spec] = ()
    forced: Sequence[Spec] = ()
    reference: Mapping[str, str] = field(default_factory=dict)
    criterion: str = "bic"
    missing: str = "level"
    estimator: str = "auto"
    cluster: str | None = None
    level: float = DEFAULT_LEVEL
    trace: bool = False
    validate: bool = False
    contexts: Sequence[str] = ()
    """The columns whose combinations are the groups where there are no records."""
    folds: int | str | None = None
    resamples: int = 50
    seed: int = DEFAULT_SEED
