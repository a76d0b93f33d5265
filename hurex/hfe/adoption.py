"""Which HEP of each event goes into the PSA. Every command, page and export takes it from here."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from hurex.errors import DataError
from hurex.events import BasicEvent, Events
from hurex.hfe import measured
from hurex.hfe.evidence import Evidence
from hurex.hfe.judged import SHARES, Judged
from hurex.hfe.observations import Observations
from hurex.names import listed
from hurex.requests.events import HIGHER, JUDGED, MEASURED, UPDATED
from hurex.requests.shared import DEFAULT_LEVEL


class Request(NamedTuple):
    use: str
    """For the events that name none of their own."""
    observed: Observations | None
    level: float
    """That of the evidence's intervals."""
    seed: int
    joint_floor: float | None


def adopt(judged: Sequence[Judged], seen: Mapping[str, Evidence], request: Request) -> Events:
    """Each event's HEP before dependence. One with no figure from data keeps its judged one."""
    events = []
    for each in judged:
        use, evidence = each.event.use or request.use, seen.get(each.event.name)
        from_data = _from_data(each.independent, evidence, use, request) if evidence else None
        if from_data and each.event.use in (MEASURED, UPDATED):
            method = f"{from_data.method}; reason: {each.event.entry['use_reason']}"
            from_data = replace(from_data, method=method)
        events.append(from_data or each.independent)
    asked = [e.basis for e, each in zip(events, judged, strict=True) if not each.event.use]
    if request.use in (MEASURED, UPDATED) and set(asked) == {JUDGED}:
        cure = "observed_as" if request.use == UPDATED else "a task_type or observed_as"
        raise DataError(
            f"No event has a figure for --use {request.use}. Give its steps {cure} that the "
            "store has, or widen the filters."
        )
    notices = list(_notices(judged, events, request.use))
    return Events(events, notices, named_by_user=True, joint_floor=request.joint_floor)


def _notices(judged: Sequence[Judged], adopted: Sequence[BasicEvent], use: str) -> Iterator[str]:
    if any(event.basis != JUDGED for event in adopted):
        yield measured.TRAINING
    for kind in (MEASURED, UPDATED):
        if kept := [
            event.name
            for each, event in zip(judged, adopted, strict=True)
            if (each.event.use or use) == kind and event.basis == JUDGED
        ]:
            yield f"Left as judged, having no {kind} HEP: {listed(kept)}."
    own = [f"{e.event.name} ({e.event.use})" for e in judged if e.event.use not in (None, use)]
    if own and use != HIGHER:
        yield f"These events keep the use that the task analysis gives them: {listed(own)}."


def _from_data(
    judged: BasicEvent, found: Evidence, use: str, request: Request
) -> BasicEvent | None:
    """Training is not an accident, so by default its runs may raise a HEP and not lower it."""
    if use == MEASURED:
        return _measured(judged, found, request)
    if found.updated and (
        use == UPDATED or (use == HIGHER and found.updated.law.mean > judged.mean)
    ):
        law, runs = found.updated.law, found.measured
        method = (
            f"{judged.method} updated with {runs.failed_runs} failed of {runs.runs} own runs, "
            f"{found.updated.judgement_share:.0%} judgement"
        )
        event = _instead(judged, UPDATED, law.mean, method, list(found.doubts()), request)
        return event.fitted(SHARES, law.percentiles(SHARES).tolist())
    return None


def _measured(judged: BasicEvent, found: Evidence, request: Request) -> BasicEvent | None:
    figure = found.measured
    if not figure.method:
        return None
    if request.observed and request.level != DEFAULT_LEVEL:
        figure = measured.measure(
            found.event, found.own, request.observed, DEFAULT_LEVEL, request.seed
        )
    method = f"measured from {figure.method}: {figure.data()}"
    doubts = [*(found.own.flags if found.own else ()), *measured.flags(found.event, figure)]
    event = _instead(judged, MEASURED, figure.value, method, doubts, request)
    if event.mean >= 1 and figure.runs:
        # Counts never show certainty.
        remark = "A HEP of 1 from counts is exported with the Jeffreys mean, (E+0.5)/(N+1)"
        event = replace(event, mean=(figure.runs + 0.5) / (figure.runs + 1), remark=remark)
    return event if event.mean >= 1 else event.fitted(SHARES[:2], [figure.lower, figure.upper])


def _instead(
    judged: BasicEvent, basis: str, mean: float, method: str, doubts: list[str], request: Request
) -> BasicEvent:
    """The same event with a HEP from data, and with no distribution yet."""
    of_store = request.observed.standing.result.cautions if request.observed else ()
    return BasicEvent(
        name=judged.name,
        label=judged.label,
        mean=mean,
        beta=None,
        method=method,
        basis=basis,
        dependence=judged.dependence,
        cautions=(*doubts, *of_store),
    )
