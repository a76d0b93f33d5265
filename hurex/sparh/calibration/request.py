"""What a calibration is asked to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from hurex.sparh.crosswalk import Crosswalk
from hurex.sparh.profile import Profile
from hurex.stats.bayes.summary import BayesSettings


@dataclass(frozen=True, kw_only=True)
class Request:
    published: Profile
    crosswalk: Crosswalk
    method: str
    settings: BayesSettings
    contexts: Sequence[str]
    """The columns whose combinations are the groups where there are no records."""
    folds: int | str | None
    """None for no validation."""
    provenance: dict[str, object]
    """Where the counts came from."""
