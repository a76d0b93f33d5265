"""A task analysis and a PSA together: the total with its HEPs, and what would narrow it.

The total is the frequency or probability of the PSA's chosen outcome, such as core damage. An
`HfeResult` is a quantified task analysis, with a HEP for each human failure event.
`request.part(kind)` is the request of that kind made of the options that the two have in common.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from hurex import psa
from hurex.errors import UsageError
from hurex.hfe.quantify import HfeResult, analyse
from hurex.messages import Message
from hurex.notices import Notice, note
from hurex.options import reference, takes
from hurex.psa import value_of_information
from hurex.requests.events import JudgedHfeRequest, PsaRequest, TotalRequest


def assess(request: PsaRequest, events: HfeResult | None) -> psa.PsaResult:
    """The PSA's total, with the HEPs of the task analysis `events`, or without any if that is None.

    A note counts the points to review in the task analysis. If some HEP rests on data, the result
    takes over the scope of that data: the crews and scenarios for which it holds.
    """
    result = psa.analyse(**request.part(TotalRequest).values(), hfe=events)
    if events is None:
        return result
    if points := len(events.tables["flags"]):
        to_review = note(
            "points_to_review",
            "The task analysis has {points:plural:point} to review, in its table flags.",
            points=points,
        )
        result = result.noting([to_review])
    return replace(result, scope=events.scope) if events.rests_on_data else result


@takes(PsaRequest)
def without_data(request: PsaRequest) -> psa.PsaResult:
    """Assesses a model with no store: by itself, or with the judged HEPs of a task analysis."""
    for name in request.given().keys() & {"where", "taxonomy", "fixed"}:
        raise UsageError(reference(name) + Message(" needs data. Name a store with {option.db}."))
    if not request.hfe:
        return assess(request, None)
    task_analysis_options = request.for_events().part(JudgedHfeRequest)
    return assess(request, task_analysis_options.passed_to(analyse))


class Ranking(NamedTuple):
    """The events of one total, by the value of observing each."""

    table: pd.DataFrame
    subject: str
    synthetic: bool
    doubts: tuple[Notice, ...]
    """Those of the total, which hold for its ranking too."""


def rank_events(request: PsaRequest, events: HfeResult) -> Ranking:
    """Ranks the events by how much further runs of each would narrow the interval of the total.

    `events.worth` has, for each event, the number of runs that would tell as much as is known.
    """
    result = assess(request, events)
    if not result.combinations:
        raise UsageError(
            Message(
                "The model has several outcomes. Choose one with {option.end_state}: "
                "{names:list:8}.",
                names=[each.name for each in result.model.outcomes],
            )
        )
    table = value_of_information.value_of_runs(result.combinations, events.worth)
    return Ranking(table, result.subject, result.synthetic, result.doubts)
