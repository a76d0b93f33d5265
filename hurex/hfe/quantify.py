"""Boring's step 7: each event as judged, as its runs show it, and as the PSA takes it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Annotated, ClassVar

import pandas as pd

from hurex.errors import UsageError
from hurex.events import Events
from hurex.hfe import adoption, evidence, lateness, measured, review
from hurex.hfe.analysis import Analysis, Event, read_analysis
from hurex.hfe.judged import Decomposed, Judged, decomposed, judge
from hurex.hfe.observations import Observations
from hurex.names import as_list, listed
from hurex.options import PythonOnly, takes
from hurex.requests.events import JUDGED, MEASURED, UPDATED, JudgedHfeRequest
from hurex.requests.shared import declaration
from hurex.result import Exportable
from hurex.sparh.dependence import floored
from hurex.sparh.profile import Profile
from hurex.sparh.profile_reader import load_profile
from hurex.sparh.worksheet import Estimate
from hurex.stats.rates import HepResult

_SCOPE = "Scope of measured figures:"
_COLUMNS = "hfe hep lower upper mean diagnosis action independent after dependence steps outcome"
_ADOPTED = ("adopted", "adopted_basis", "adopted_method", "caution")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HfeResult(Exportable):
    view: ClassVar[str] = "hfe"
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
    """With data: how many runs would tell as much as is known of each event."""

    @property
    def joint_floor(self) -> float | None:
        return self.adopted.joint_floor

    @property
    def rests_on_data(self) -> bool:
        """Whether some adopted HEP does."""
        return any(event.basis != JUDGED for event in self.adopted.events)

    def origin(self) -> dict[str, str]:
        if not self.rests_on_data:
            return {}
        scope = self.scope.removeprefix(_SCOPE).strip()
        return {"computed_with": self.computed_with, "scope": scope, "data": self.data}

    def basic_events(self) -> Events:
        return self.adopted


@declaration
class AnalyseRequest(JudgedHfeRequest):
    """With the evidence that `Warehouse.hfe` takes from its store."""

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
        A row for each event. Other tables: steps, drivers, arithmetic, decomposition, sequences,
        flags, comparison; with data, runs and dependence.

    Raises:
        DataError: The task analysis or the profile is faulty, or no event has what `use` names.
        UsageError: A name is unknown, or a value is out of range.
    """
    rates, observations, use, seed = request.rates, request.observations, request.use, request.seed
    if request.psa is None and as_list(request.human):
        raise UsageError("--human chooses among a model's events. Name the model with --psa.")
    if rates is not None and observations is None:
        observations = Observations.of_rates(rates)
    if use in (MEASURED, UPDATED) and observations is None:
        raise UsageError(f"--use {use} needs data. Name a store with --db.")
    profile, level = load_profile(request.profile), request.level
    analysis = read_analysis(Path(request.path), profile)
    events = [event for event in analysis.events if event.is_quantified]
    judged = [judge(event, profile, request.adjust, request.floor) for event in events]
    notices = analysis.notices + profile.notices(None)
    notices += [f"{e.event.name}: {text}" for e in judged for text in e.calculation.notices]
    table = pd.DataFrame([_row(each, level) for each in judged], columns=_COLUMNS.split())
    flags = list(review.flags(analysis, profile))
    assumptions, seen, of_data = [], {}, {}
    rates = observations.standing.result if observations else None
    if observations and rates and events:
        # Runs show an event before its dependence, so the prior is from before that too.
        priors = {each.event.name: each.independent.distribution for each in judged}
        seen = evidence.gather(events, observations, priors, profile, level, seed, notices)
        table = table.join(pd.DataFrame([each.columns(level) for each in seen.values()]))
        of_data = {
            "runs": evidence.run_table(seen),
            "dependence": evidence.dependence_table(seen, level),
        }
        flags += [(name, text) for name, each in seen.items() for text in each.flags()]
        flags += evidence.dependence_flags(of_data["dependence"])
        assumptions = measured.assumptions([each.measured for each in seen.values()])
        if any(each.measured.parts for each in seen.values()):
            notices += rates.notices
            assumptions += observations.errors.result.remarks
    timings = lateness.measure(events, request.timer, notices) if request.timer else {}
    if timings:
        table = table.join(pd.DataFrame([lateness.columns(timings.get(e.name)) for e in events]))
        for event, row in zip(events, table.itertuples(), strict=True):
            if timing := timings.get(event.name):
                said = [*lateness.flags(event.ratings, row, profile), *timing.warnings]
                flags += [(event.name, text) for text in said]
                notices += [f"{event.name}: {text}" for text in timing.notices]
    least = analysis.joint_floor if request.joint_floor is None else request.joint_floor
    adopted = adoption.adopt(judged, seen, adoption.Request(use, observations, level, seed, least))
    notices += [text for text in adopted.notices if text != measured.TRAINING]
    rows = [(event.mean, event.basis, event.method, event.caution) for event in adopted.events]
    tables = {
        "steps": _step_table(analysis),
        "drivers": review.driver_table(events),
        "arithmetic": _arithmetic(judged),
        "decomposition": pd.DataFrame(
            [decomposed(e, profile, request.adjust) for e in events if e.ratings],
            columns=Decomposed._fields,
        ),
        "sequences": _sequences(events, adopted),
        "flags": pd.DataFrame(flags, columns=["hfe", "flag"]),
        **of_data,
    }
    if request.psa is not None:
        from hurex.psa.choosing import listed_events

        analysis.psa_events += listed_events(request.psa, as_list(request.human), notices)
    if analysis.psa_events:
        tables["comparison"] = review.comparison(events, analysis.psa_events)
    inputs = (analysis, profile, rates, *timings.values())
    result = HfeResult(
        table=table.join(pd.DataFrame(rows, columns=_ADOPTED)),
        tables=tables,
        notices=tuple(dict.fromkeys(notices)),
        remarks=(*(f"{name}: {text}" for name, text in flags), *assumptions),
        title=analysis.title,
        profile=profile,
        estimates={each.event.name: each.calculation.total for each in judged},
        scope=_scope(rates, seen),
        use=use,
        adopted=adopted,
        worth={name: each.worth for name, each in seen.items()},
        data=observations.sources if observations else "",
        options={**rates.options, "unrecovered": False, "use": use} if rates else {},
        level=level,
    ).cautioning(rates.cautions if rates and events else ())
    return result.marked(any(each.synthetic for each in inputs if each))


def _scope(rates: HepResult | None, seen: dict[str, evidence.Evidence]) -> str:
    by_scope: dict[str, list[str]] = {}
    for name, each in seen.items():
        if each.own:
            by_scope.setdefault(each.own.scope, []).append(name)
    lines = [f"{listed(names)} {scope}" for scope, names in by_scope.items()]
    if rates and rates.scope and (not lines or any(e.measured.parts for e in seen.values())):
        lines.append(rates.scope.replace("Scope: ", "Task types " if lines else ""))
    return " ".join([_SCOPE, *lines]) if lines else ""


def _dependence(event: Event) -> str | None:
    if not event.after:
        return None
    return event.dependence.level if event.entry["dependence"] else "not assessed"


def _row(judged: Judged, level: float) -> dict[str, object]:
    event = judged.event
    return {name: part.hep for name, part in judged.calculation.parts.items()} | {
        "hfe": event.name,
        **judged.summary(level),
        "independent": judged.independent.mean,
        "after": event.after.name if event.after else None,
        "dependence": _dependence(event),
        "steps": len(event.steps),
        "outcome": event.entry["outcome"],
    }


def _arithmetic(judged: list[Judged]) -> pd.DataFrame:
    rows = [(e.event.name, part, line) for e in judged for part, line in e.calculation.lines]
    return pd.DataFrame(rows, columns=["hfe", "part", "line"])


def _sequences(events: list[Event], adopted: Events) -> pd.DataFrame:
    """Each one's joint HEP, as a cut set with just these failures has it."""
    rows, heps = [], {event.name: event.mean for event in adopted.events}
    for chain in (event.chain for event in events if event.after):
        product = math.prod(float(each.dependence.apply(heps[each.name])) for each in chain)
        rarest = min(heps[each.name] for each in chain)
        joint = float(floored(product, rarest, adopted.joint_floor or 0))
        rows.append((" > ".join(each.name for each in chain), product, joint, joint > product))
    return pd.DataFrame(rows, columns=["sequence", "product", "joint_hep", "floored"])


def _step_table(analysis: Analysis) -> pd.DataFrame:
    rows = [
        {
            "id": ".".join(map(str, step.number)),
            **{name: step.entry[name] for name in ("name", "plan")},
            "is_goal": step.is_goal,
            "errors": " ".join(step.errors),
            "hfe": "" if step.screened or step.is_goal else step.hfe,
            "screened": step.screened,
            **{name: step.entry[name] for name in ("recovery", "task_type", "note")},
            "recovery_failure": step.recovery_failure,
            "observed_as": ", ".join(step.observed_as),
        }
        for step in analysis.steps
    ]
    columns = "id name plan is_goal errors hfe screened recovery task_type note recovery_failure"
    return pd.DataFrame(rows, columns=[*columns.split(), "observed_as"])
