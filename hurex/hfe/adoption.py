"""Each event as a PSA takes it: judged, measured or updated, and after its judged dependence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hurex.errors import DataError
from hurex.events import BasicEvent, Events
from hurex.hfe.analysis import Event
from hurex.hfe.evidence import Evidence
from hurex.hfe.measured import PRIOR, TRAINING, Measured, measure
from hurex.hfe.observations import Observations
from hurex.names import listed
from hurex.sparh.formula import noninformative_beta
from hurex.sparh.worksheet import Estimate
from hurex.stats import DEFAULT_LEVEL
from hurex.stats.cells import tails

USES = JUDGED, MEASURED, UPDATED = "judged", "measured", "updated"
_SHARES = (*tails(DEFAULT_LEVEL), 0.5)


class NoFigureError(DataError):
    """No event has the kind of HEP that was asked for."""


class Request(NamedTuple):
    use: str
    profile: str
    observed: Observations
    level: float
    seed: int


def judged_events(events: list[Event], totals: Mapping[str, Estimate], profile: str) -> Events:
    found, notices = [judged(event, totals[event.name], profile) for event in events], []
    if any(each.mean != totals[each.name].hep for each in found):
        notices.append("The export has each event's posterior mean, which differs from its `hep`.")
    return Events(found, notices, named_by_user=True)


def from_data(fallback: Events, seen: Mapping[str, Evidence], request: Request) -> Events:
    """An event for which the store has no such figure keeps its judged one."""
    found = {name: _chosen(each, request) for name, each in seen.items()}
    if not any(found.values()):
        cure = "observed_as" if request.use == UPDATED else "a task_type or observed_as"
        raise NoFigureError(
            f"No event has a figure for --use {request.use}. Give its steps {cure} that the "
            "store has, or widen the filters."
        )
    events = [
        found[each.name] or replace(each, method=f"{each.method}, judged for lack of data")
        for each in fallback.events
    ]
    notices = [TRAINING]
    if kept := [name for name, each in found.items() if not each]:
        notices.append(f"Left as judged, having no {request.use} HEP: {listed(kept)}.")
    if any(each.event.dependence.level != "zero" for each in seen.values()):
        notices.append(
            "These HEPs include each event's judged dependence. In hfe's table, they do not."
        )
    return Events(events, notices, named_by_user=True)


def _chosen(found: Evidence, request: Request) -> BasicEvent | None:
    if request.use == UPDATED:
        return _updated(found, request.profile)
    standard = found.measured
    if request.level != DEFAULT_LEVEL:
        standard = measure(found.event, found.own, request.observed, DEFAULT_LEVEL, request.seed)
    return _measured(found.event, standard)


def _label(event: Event) -> str:
    given = f" (given that {event.after.name} failed)" if event.after else ""
    return f"{event.entry['outcome'] or event.name}{given}"


def judged(event: Event, estimate: Estimate, profile: str) -> BasicEvent:
    mean, draws = estimate.summary(DEFAULT_LEVEL)["mean"], estimate.draws
    found = BasicEvent(event.name, _label(event), mean, beta=None, method=profile)
    if mean >= 1:
        return found
    if draws is None or draws.min() == draws.max():
        return replace(found, beta=noninformative_beta(mean), noninformative=True)
    return found.fitted(_SHARES, np.quantile(draws, _SHARES).tolist())


def _from_data(
    event: Event, mean: float, points: Sequence[float], method: str, remark: str
) -> BasicEvent:
    """THERP's formula is linear, so it carries the mean and each percentile over."""
    if event.dependence.level != "zero":
        method += f", then judged {event.dependence.level} dependence"
    mean, *after = event.dependence.apply([mean, *points]).tolist()
    found = BasicEvent(event.name, _label(event), mean, beta=None, method=method, remark=remark)
    return found if mean >= 1 else found.fitted(_SHARES[: len(after)], after)


def _measured(event: Event, found: Measured) -> BasicEvent | None:
    """`found` has 90% limits."""
    if not found.method:
        return None
    mean, remark = found.value, ""
    if found.steps < len(event.steps):
        remark = "Only some of the steps have data, so the measured HEP is low"
    elif not found.runs and event.available:
        remark = "A HEP from task types leaves out the chance of being late"
    elif found.basis == PRIOR:
        remark = "With so few errors, the measured HEP is mostly the Jeffreys prior"
    if mean >= 1 and found.runs:
        # Counts never show certainty.
        mean = (found.runs + 0.5) / (found.runs + 1)
        remark = "A HEP of 1 from counts is exported with the Jeffreys mean, (E+0.5)/(N+1)"
    method = f"measured from {found.method}: {found.data()}"
    return _from_data(event, mean, [found.lower, found.upper], method, remark)


def _updated(found: Evidence, profile: str) -> BasicEvent | None:
    if not found.updated:
        return None
    law, runs = found.updated.law, found.measured
    method = (
        f"{profile} updated with {runs.failed_runs} failed of {runs.runs} own runs, "
        f"{found.updated.judgement_share:.0%} judgement"
    )
    remark = "The runs conflict with the judged HEP" if found.updated.conflict else ""
    return _from_data(found.event, law.mean, law.percentiles(_SHARES).tolist(), method, remark)
