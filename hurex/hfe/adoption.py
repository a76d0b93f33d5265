"""Which HEP of each event goes into the PSA. Every command, page and export takes it from here.

An event has up to three HEPs. The judged one is the analyst's; `Judged.independent` is the event
with that HEP, before dependence. The measured one comes from data alone. The updated one has the
judged HEP as its prior and the event's own runs, those that include its steps, as evidence. An
`Evidence` holds the last two. The option `use` names one of the three, or is "higher": the updated
HEP if that is above the judged one. An adopted event's `basis` says which HEP it got.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from hurex.errors import DataError
from hurex.events import BasicEvent, Events
from hurex.hfe import measured
from hurex.hfe.evidence import Evidence
from hurex.hfe.judged import FITTED_SHARES, Judged
from hurex.messages import Message
from hurex.notices import Notice, note
from hurex.requests.events import HIGHER, JUDGED, MEASURED, UPDATED, JudgedHfeRequest
from hurex.requests.shared import DEFAULT_LEVEL


def adopt(
    judged_events: Sequence[Judged],
    evidence: Mapping[str, Evidence],
    request: JudgedHfeRequest,
    joint_floor: float | None,
) -> Events:
    """Each event's HEP before dependence, as its own `use` or else the request's chooses it.

    `evidence` is by event name, and is empty without data. An event with no such HEP from data
    keeps its judged one. But a request for measured or updated HEPs that no event can meet is
    refused. `joint_floor`, the least joint HEP in a cut set, is passed on with the events.
    """
    adopted = [_adopt_one(each, evidence.get(each.event.name), request) for each in judged_events]
    bases_without_own_use = {
        event.basis
        for event, judged in zip(adopted, judged_events, strict=True)
        if not judged.event.use
    }
    if request.use in (MEASURED, UPDATED) and bases_without_own_use == {JUDGED}:
        message = Message(
            "No event has a figure for {option.use:{use}}. Give its steps {cure} that the store "
            "has, or widen the filters.",
            use=request.use,
            cure="observed_as" if request.use == UPDATED else "a task_type or observed_as",
        )
        raise DataError(message)
    notices = list(_notices(judged_events, adopted, request.use))
    return Events(adopted, notices, named_by_user=True, joint_floor=joint_floor)


def _adopt_one(judged: Judged, evidence: Evidence | None, request: JudgedHfeRequest) -> BasicEvent:
    """One event with the HEP that its `use`, or else the request's, chooses.

    Training is not an accident, so the default, "higher", lets runs raise a HEP and not lower it. A
    judged HEP that stays carries a doubt if the runs contradict it.
    """
    event, independent = judged.event, judged.independent
    if evidence is None:
        return independent
    use = event.use or request.use
    is_raised = evidence.updated and evidence.updated.posterior.mean > independent.mean
    is_measured = evidence.measured.method is not None
    if use == MEASURED and is_measured:
        adopted = _measured_event(independent, evidence, request)
    elif evidence.updated and (use == UPDATED or (use == HIGHER and is_raised)):
        adopted = _updated_event(independent, evidence)
    else:
        if_contradicted = evidence.conflict()  # a doubt, or nothing
        return replace(independent, notices=(*if_contradicted, *independent.notices))
    if event.use in (MEASURED, UPDATED):  # the analyst's own choice, which comes with a reason
        return replace(adopted, method=f"{adopted.method}; reason: {event.entry['use_reason']}")
    return adopted


def _updated_event(judged: BasicEvent, evidence: Evidence) -> BasicEvent:
    """The event with its judged HEP updated by its own runs.

    Its distribution is fitted to the posterior's 5th, 95th and 50th percentiles (`FITTED_SHARES`).
    `judgement_share` is the prior's worth in runs, as a share of that plus the effective runs.
    """
    assert evidence.updated
    posterior, runs = evidence.updated.posterior, evidence.measured
    method = (
        f"{judged.method} updated with {runs.failed_runs} failed of {runs.runs} own runs, "
        f"{evidence.updated.judgement_share:.0%} judgement"
    )
    notices = [*evidence.on_runs(), *judged.notices, *evidence.store_doubts]
    event = _event_from_data(judged, UPDATED, posterior.mean, method, notices)
    return event.fitted(FITTED_SHARES, posterior.percentiles(FITTED_SHARES).tolist())


def _measured_event(
    judged: BasicEvent, evidence: Evidence, request: JudgedHfeRequest
) -> BasicEvent:
    """The event with its measured HEP, and a distribution fitted to its 90% limits.

    If the request has another confidence level, the event is measured again at 90%.
    """
    figure, own_runs = evidence.measured, evidence.own_runs
    if request.level != DEFAULT_LEVEL:
        figure = measured.measure(
            evidence.event, own_runs, evidence.observations, DEFAULT_LEVEL, request.seed
        )
    method = f"measured from {figure.method}: {figure.counts_in_words()}"
    notices = [
        *(own_runs.flags if own_runs else ()),  # "flags" are notices
        *measured.flags(evidence.event, figure),
        *evidence.store_doubts,
    ]
    event = _event_from_data(judged, MEASURED, figure.value, method, notices)
    if event.mean >= 1 and figure.runs:
        # Counts never show that failure is certain. So take Jeffreys' mean, with E = N.
        remark = "A HEP of 1 from counts is exported with the Jeffreys mean, (E+0.5)/(N+1)"
        event = replace(event, mean=(figure.runs + 0.5) / (figure.runs + 1), remark=remark)
    if event.mean >= 1:
        return event
    lower_share, upper_share, _median_share = FITTED_SHARES
    return event.fitted((lower_share, upper_share), [figure.lower, figure.upper])


def _event_from_data(
    judged: BasicEvent, basis: str, mean: float, method: str, notices: Sequence[Notice]
) -> BasicEvent:
    """The same event with a HEP from data, and with no distribution yet."""
    return BasicEvent(
        name=judged.name,
        label=judged.label,
        mean=mean,
        beta=None,
        method=method,
        basis=basis,
        dependence=judged.dependence,
        notices=tuple(notices),
    )


def _notices(
    judged_events: Sequence[Judged], adopted: Sequence[BasicEvent], use: str
) -> Iterator[Notice]:
    """Yields notices on the events that did not adopt the HEP that the request's `use` names.

    If any HEP comes from data, the first notice is the reminder that training is not an accident.
    """
    if any(event.basis != JUDGED for event in adopted):
        yield measured.TRAINING
    for basis in (MEASURED, UPDATED):
        if left := [
            event.name
            for judged, event in zip(judged_events, adopted, strict=True)
            if (judged.event.use or use) == basis and event.basis == JUDGED
        ]:
            yield note(
                "left_as_judged",
                "Left as judged, having no {basis} HEP: {events:list}.",
                basis=basis,
                events=left,
            )
    events = [judged.event for judged in judged_events]
    with_other_use = [f"{e.name} ({e.use})" for e in events if e.use not in (None, use)]
    if with_other_use and use != HIGHER:
        yield note(
            "events_keep_their_use",
            "These events keep the use that the task analysis gives them: {events:list}.",
            events=with_other_use,
        )
