"""A task analysis and a PSA together: the total with its HEPs, and what would narrow it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from hurex import psa
from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.hfe.quantify import HfeResult, analyse
from hurex.hfe.vocabulary import HIGHER
from hurex.names import listed, plural
from hurex.psa import worth
from hurex.stats import DEFAULT_SEED


def assess(model: PathLike, hfe: HfeResult, **options: Any) -> psa.PsaResult:
    """`options` are those of `hurex.psa.analyse`."""
    result = psa.analyse(model, hfe=hfe, **options)
    if flags := len(hfe.tables["flags"]):
        result = result.noting([f"The task analysis has {plural(flags, 'point')} to review."])
    return replace(result, scope=hfe.scope) if hfe.rests_on_data else result


def without_data(
    model: PathLike,
    hfe: PathLike,
    use: str | None = None,
    profile: PathLike | None = None,
    seed: int = DEFAULT_SEED,
    **options: Any,
) -> psa.PsaResult:
    """With the judged HEPs of a task analysis."""
    return assess(model, analyse(hfe, profile, use=use or HIGHER, seed=seed), seed=seed, **options)


class Ranking(NamedTuple):
    table: pd.DataFrame
    subject: str
    synthetic: bool


def rank_events(model: PathLike, hfe: HfeResult, **options: Any) -> Ranking:
    """By what more runs would do for the total that `assess` gives."""
    result = assess(model, hfe, **options)
    if not result.combinations:
        names = listed((each.name for each in result.model.outcomes), 8)
        raise UsageError(f"The model has several outcomes. Choose one with --end-state: {names}.")
    table = worth.of_runs(result.combinations, hfe.worth)
    return Ranking(table, result.subject, result.synthetic)
