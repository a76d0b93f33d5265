"""What a calibration is asked to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hurex.sparh.crosswalk import Crosswalk
from hurex.sparh.profile import Profile
from hurex.stats.bayes.summary import BayesSettings


@dataclass(frozen=True)
class Request:
    published: Profile
    crosswalk: Crosswalk
    mode: str | None
    method: str
    settings: BayesSettings
    contexts: Sequence[str]
    folds: int | str | None
    provenance: dict[str, Any]
