"""Quantifying the human failure events of a task analysis, which is step 7 of Boring (2014).

An event has up to three HEPs. The judged one is the analyst's. The measured one comes from a store:
from the event's own runs, which include its steps, or from the rates of its steps' task types. The
updated one is the judged HEP updated by its own runs. An `Evidence` holds the last two, and the
adopted HEP is the one that goes into the PSA.

A flag is a notice about one event, which is its subject. A doubt is a notice that puts a figure in
question. `level` is a confidence level. Evidence and timings are by event name.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Annotated, ClassVar

from hurex.errors import UsageError
from hurex.events import Events, flag_table
from hurex.hfe import adoption, lateness, measured, review
from hurex.hfe.analysis import Analysis, read_analysis
from hurex.hfe.evidence import Evidence, dependence_flags, dependence_table, gather
from hurex.hfe.judged import Judged, judge
from hurex.hfe.observations import Observations
from hurex.hfe.result_tables import analysis_tables, event_table, tables_of_data
from hurex.hfe.updated import CONFLICT_CODE
from hurex.messages import Message
from hurex.names import as_list, listed
from hurex.notices import SYNTHETIC, Notice, Severity, without_subjects
from hurex.options import PythonOnly, takes
from hurex.requests.events import JUDGED, MEASURED, UPDATED, JudgedHfeRequest
from hurex.requests.shared import DEFAULT_LEVEL, declaration
from hurex.result import Exportable
from hurex.sparh.profile import Profile
from hurex.sparh.profile_reader import load_profile
from hurex.sparh.worksheet import Estimate
from hurex.stats.rates import HepResult
from hurex.stats.timing import TimingResult

_SCOPE = "Scope of measured figures:"
_DOUBTS_ABOUT_DEPENDENCE = ("dependence_not_assessed", "dependence_contradicted")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HfeResult(Exportable):
    """`table` has a row for each event: as judged, as measured, and as adopted for the PSA."""

    view: ClassVar[str] = "hfe"
    subject_column: ClassVar[str] = "hfe"
    title: str
    profile: Profile
    estimates: dict[str, Estimate]
    level: float
    use: str
    adopted: Events
    """Each event as it goes into the PSA."""
    data: str = ""
    """The store's sources."""
    worth: Mapping[str, float] = field(default_factory=dict)
    """With data: for each event, how many runs would tell as much as is known of it."""
    on_lateness: Sequence[Notice] = ()
    """The notices about the chance of being late, which is not exported."""

    @property
    def joint_floor(self) -> float | None:
        """The least joint HEP of failures in one cut set, if there is one."""
        return self.adopted.joint_floor

    @property
    def rests_on_data(self) -> bool:
        """Whether some adopted HEP is measured or updated."""
        return any(event.basis != JUDGED for event in self.adopted.events)

    def origin(self) -> dict[str, str]:
        """What an export says of the options and the data, if any adopted HEP rests on data."""
        if not self.rests_on_data:
            return {}
        scope = self.scope.removeprefix(_SCOPE).strip()
        return {"computed_with": self.computed_with, "scope": scope, "data": self.data}

    def exported_doubts(self) -> Sequence[Notice]:
        """The doubts for an export: all but those on the chance of being late."""
        on_lateness = {each.message for each in self.on_lateness}
        return [each for each in self.doubts if each.message not in on_lateness]

    def basic_events(self) -> Events:
        """The adopted HEPs, before dependence."""
        return self.adopted


@declaration
class AnalyseRequest(JudgedHfeRequest):
    """The arguments of `analyse`, with the evidence that `Warehouse.hfe` takes from its store."""

    _: KW_ONLY
    rates: Annotated[
        HepResult | None,
        PythonOnly(
            "",
            "The result of `hep` for mode ANY, to add measured HEPs. Steps count as independent.",
        ),
    ] = None
    observations: Annotated[
        Observations | None,
        PythonOnly("", "A store's runs, steps and recoveries, in place of `rates`."),
    ] = None
    timer: Annotated[
        lateness.Timer | None,
        PythonOnly(
            "",
            "Gives a step's timing from its filters, the seconds available and the cue step, to "
            "add the chance of being late.",
        ),
    ] = None


@takes(AnalyseRequest)
def analyse(request: AnalyseRequest) -> HfeResult:
    """Quantifies a task analysis.

    Returns:
        A row for each event. `tables` also has "steps", "drivers", "arithmetic", "decomposition",
        "sequences", "flags", "comparison"; with data, "runs" and "dependence".

    Raises:
        DataError: The task analysis or the profile is faulty, or no event has what `use` names.
        UsageError: A name is unknown, or a value is out of range.
    """
    if request.psa is None and as_list(request.human):
        raise UsageError(
            Message(
                "{option.human} chooses among a model's events. Name the model with {option.psa}."
            )
        )
    observations = _observations(request)
    profile = load_profile(request.profile)
    analysis = read_analysis(Path(request.path), profile)
    events = [event for event in analysis.events if event.is_quantified]
    notices = [*analysis.notices, *profile.notices(unit=None)]

    judged = [judge(event, profile, request.adjust, request.floor) for event in events]
    notices += [n.about(each.event.name) for each in judged for n in each.calculation.notices]
    # `gather` and `measure` add to `notices` why an event has no own runs, update or timing.
    evidence = {}
    if observations:
        evidence = gather(judged, observations, profile, request, notices)
    timings = lateness.measure(events, request.timer, notices) if request.timer else {}
    data_tables = tables_of_data(evidence, request.level)

    flags, flags_for_any_hep = _flags(analysis, judged, evidence, timings, profile)
    on_timings = list(_timing_notices(timings))
    flags += [notice for notice in on_timings if notice.severity == Severity.DOUBT]

    joint_floor = analysis.joint_floor if request.joint_floor is None else request.joint_floor
    adopted = adoption.adopt(judged, evidence, request, joint_floor)
    adopted = _attach_doubts(adopted, flags_for_any_hep)
    tables = analysis_tables(analysis, judged, adopted, profile, request.adjust)
    tables |= {"flags": flag_table(flags, "hfe"), **data_tables}
    if psa_events := [*analysis.psa_events, *_events_of_psa(request, notices)]:
        tables["comparison"] = review.comparison(events, psa_events)

    notices = [*flags, *_store_notices(evidence), *notices, *on_timings, *adopted.notices]
    # Nothing puts a HEP more in doubt than runs that contradict it, so those notices go first.
    notices.sort(key=lambda notice: notice.code != CONFLICT_CODE)
    # The HEPs of the store's task types, counting only the errors that were not recovered.
    rates = observations.unrecovered.result if observations else None
    result = HfeResult(
        table=event_table(judged, evidence, timings, adopted, request.level),
        tables=tables,
        notices=tuple(notices),
        title=analysis.title,
        profile=profile,
        estimates={each.event.name: each.calculation.total for each in judged},
        scope=_scope(rates, evidence),
        use=request.use,
        adopted=adopted,
        worth={name: each.worth for name, each in evidence.items()},
        data=observations.sources if observations else "",
        options={**rates.options, "unrecovered": False, "use": request.use} if rates else {},
        level=request.level,
        on_lateness=on_timings,
    )
    inputs = (analysis, profile, rates, *timings.values())
    return result.marked(any(each.synthetic for each in inputs if each))


def _observations(request: AnalyseRequest) -> Observations | None:
    """The data that came with the request, or None. Measured and updated HEPs need data."""
    if request.observations is not None:
        return request.observations
    if request.rates is not None:
        return Observations.of_rates(request.rates)
    if request.use in (MEASURED, UPDATED):
        raise UsageError(
            Message(
                "{option.use:{use}} needs data. Name a store with {option.db}.", use=request.use
            )
        )
    return None


def _events_of_psa(request: AnalyseRequest, notices: list[Notice]) -> list[str]:
    """The human events of the PSA that the request names for comparison, if it names one.

    If they have to be guessed, that is added to `notices`.
    """
    if request.psa is None:
        return []
    from hurex.psa.selection import listed_events

    return listed_events(request.psa, as_list(request.human), notices)


def _flags(
    analysis: Analysis,
    judged: list[Judged],
    evidence: Mapping[str, Evidence],
    timings: Mapping[str, TimingResult],
    profile: Profile,
) -> tuple[list[Notice], list[Notice]]:
    """Returns all the flags on the events, and then those that hold whichever HEP is adopted.

    The second list lacks the flags on the measured and updated HEPs.
    """
    on_judgement = list(review.flags(analysis, profile))
    on_data = [flag for each in evidence.values() for flag in each.flags()]
    # These go into exports, which must not depend on the request's confidence level.
    on_dependence = list(dependence_flags(dependence_table(evidence, DEFAULT_LEVEL)))
    on_time_ratings = list(_time_rating_flags(judged, timings, profile))
    for_any_hep = [*on_judgement, *on_dependence, *on_time_ratings]
    return [*on_judgement, *on_data, *on_dependence, *on_time_ratings], for_any_hep


def _time_rating_flags(
    judged_events: list[Judged], timings: Mapping[str, TimingResult], profile: Profile
) -> Iterator[Notice]:
    """Where an event's measured times contradict how its available time is rated."""
    for judged in judged_events:
        event = judged.event
        if timing := timings.get(event.name):
            hep_before_dependence = judged.independent.mean
            for flag in lateness.flags(event, hep_before_dependence, timing, profile):
                yield flag.about(event.name)


def _timing_notices(timings: Mapping[str, TimingResult]) -> Iterator[Notice]:
    """The notices of each event's timing. They are about its chance of being late, not its HEP."""
    for name, timing in timings.items():
        for notice in timing.notices:
            if notice != SYNTHETIC:
                yield notice.about("P(late)").about(name)


def _store_notices(evidence: Mapping[str, Evidence]) -> Iterator[Notice]:
    """What to know about the store's data, and what the measured HEPs assume."""
    for name, of_event in evidence.items():
        # A doubt with a subject, such as one taxonomy, gains the event as a subject too. A doubt
        # with none holds for all events already.
        yield from (
            doubt.about(name) if doubt.subjects else doubt for doubt in of_event.store_doubts
        )
        uses_task_type_rates = bool(of_event.measured.step_rates)
        if uses_task_type_rates:
            rates = of_event.observations.unrecovered.result
            yield from (notice for notice in rates.notices if notice.severity != Severity.DOUBT)
    if evidence:
        yield from measured.assumptions(
            {name: of_event.measured for name, of_event in evidence.items()}
        )


def _attach_doubts(adopted: Events, flags: list[Notice]) -> Events:
    """The adopted events, each with the doubts about it from `flags`, to carry into a PSA's total.

    A doubt about an event's level of dependence is kept with that dependence, so that it holds only
    where the level is applied. Any other doubt is kept with the HEP.
    """
    events = []
    for event in adopted.events:
        assert event.dependence
        doubts = [
            without_subjects(flag)
            for flag in flags
            if flag.severity == Severity.DOUBT and event.name in flag.subjects
        ]
        on_level = tuple(doubt for doubt in doubts if doubt.code in _DOUBTS_ABOUT_DEPENDENCE)
        on_hep = [doubt for doubt in doubts if doubt.code not in _DOUBTS_ABOUT_DEPENDENCE]
        dependence = replace(event.dependence, doubts=on_level)
        events.append(replace(event, dependence=dependence, notices=(*event.notices, *on_hep)))
    return replace(adopted, events=events)


def _scope(rates: HepResult | None, evidence: Mapping[str, Evidence]) -> str:
    """A text on which crews and scenarios the measured HEPs hold for. It is empty without data.

    Events whose own runs have the same scope are named together. The scope of the task types'
    `rates` follows if some event uses them, or if no event has own runs.
    """
    events_by_scope: dict[str, list[str]] = {}
    for name, of_event in evidence.items():
        if of_event.own_runs:
            events_by_scope.setdefault(of_event.own_runs.scope, []).append(name)
    sentences = [f"{listed(names)} {scope}" for scope, names in events_by_scope.items()]
    uses_task_types = any(of_event.measured.step_rates for of_event in evidence.values())
    if rates and rates.scope and (uses_task_types or not sentences):
        sentences.append(rates.scope.replace("Scope: ", "Task types " if sentences else ""))
    return " ".join([_SCOPE, *sentences]) if sentences else ""
