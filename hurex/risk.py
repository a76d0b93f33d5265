"""A task analysis and a PSA together: the total with its HEPs, and what would narrow it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from hurex import psa
from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.hfe.exporting import JUDGED, UPDATED, NoFigureError
from hurex.hfe.quantify import HfeResult, analyse
from hurex.names import listed, plural
from hurex.psa import choosing, new_values, worth
from hurex.stats import DEFAULT_SEED


def best_events(quantify: Callable[..., HfeResult], use: str | None) -> HfeResult:
    """By default the updated HEPs, unless no event has runs of its own."""
    if use:
        return quantify(use=use)
    try:
        return quantify(use=UPDATED)
    except NoFigureError:
        return quantify(use=JUDGED)


def assess(model: PathLike, events: HfeResult, **options: Any) -> psa.PsaResult:
    """`options` are those of `hurex.psa.analyse`."""
    notices = [f"The new HEPs are the {events.use} ones."]
    if events.use == JUDGED and "updated" in events.table:
        notices = [f"{notices[0]} They owe nothing to the store; --use measured would."]
    if flags := len(events.tables["flags"]):
        notices.append(f"The task analysis has {plural(flags, 'point')} to review.")
    if events.joint_floor and options.get("joint_floor") is None:
        notices.append(
            f"The task analysis has a joint floor of {events.joint_floor:.1E}, which is not "
            "applied here. --joint-floor applies one to all combinations."
        )
    result = psa.analyse(model, hfe=events, **options).noting(notices)
    if events.use == JUDGED:
        return result
    return replace(result, scope=events.scope).cautioning(events.cautions)


def without_data(
    model: PathLike,
    hfe: PathLike,
    use: str | None = None,
    profile: PathLike | None = None,
    seed: int = DEFAULT_SEED,
    **options: Any,
) -> psa.PsaResult:
    """With the judged HEPs of a task analysis."""
    return assess(model, analyse(hfe, profile, use=use or JUDGED, seed=seed), seed=seed, **options)


class Ranking(NamedTuple):
    table: pd.DataFrame
    subject: str
    synthetic: bool


def rank_events(path: PathLike, asked: Mapping[str, Sequence[str]], events: HfeResult) -> Ranking:
    """`asked` chooses the model's outcomes."""
    model, outcomes = choosing.chosen(path, asked)
    if not outcomes:
        names = listed((each.name for each in model.outcomes), 8)
        raise UsageError(f"The model has several outcomes. Choose one with --end-state: {names}.")
    new = new_values.gather(model, None, events)
    return Ranking(
        table=worth.of_runs(model, outcomes, new.events, events.worth),
        subject=listed((each.name for each in outcomes), 3),
        synthetic=model.synthetic or new.synthetic,
    )
