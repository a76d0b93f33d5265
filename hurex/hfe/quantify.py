"""Boring's step 7: each event's HEP by SPAR-H, and what decomposition would do to it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hurex.distributions import Distribution
from hurex.errors import UsageError
from hurex.events import Events
from hurex.files import PathLike
from hurex.hfe import evidence, exporting, lateness, measured, review
from hurex.hfe.analysis import Analysis, Event, read_analysis
from hurex.hfe.observations import Observations
from hurex.hfe.vocabulary import worksheet_for
from hurex.names import as_list, listed, pick
from hurex.result import Exportable
from hurex.sparh.dependence import Dependence, check_floor
from hurex.sparh.formula import any_failure
from hurex.sparh.profile import NOMINAL, Profile
from hurex.sparh.profile_reader import ProfileLike, load_profile
from hurex.sparh.worksheet import Calculation, Estimate, calculate
from hurex.stats import DEFAULT_LEVEL, DEFAULT_SEED
from hurex.stats.cells import coverage
from hurex.stats.rates import HepResult

_SCOPE = "Scope of measured figures:"
_COLUMNS = "hfe hep lower upper mean diagnosis action independent after dependence steps outcome"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HfeResult(Exportable):
    view: ClassVar[str] = "hfe"
    title: str
    profile: Profile
    estimates: dict[str, Estimate]
    level: float
    use: str
    exports: Events
    data: str = ""
    """The sources behind the exported events, unless those are the judged ones."""
    joint_floor: float | None = None
    worth: Mapping[str, float] = field(default_factory=dict)
    """With data: how many runs would tell as much as is known of each event."""

    def _newer_columns(self) -> Sequence[str]:
        counts = ["measured_errors", "measured_opportunities", "measured_basis"]
        return [*counts, *lateness.COLUMNS, *evidence.NEWER, "observed_as"]

    def origin(self) -> dict[str, str]:
        """The judged events owe nothing to the store."""
        if self.use == exporting.JUDGED:
            return {}
        scope = self.scope.removeprefix(_SCOPE).strip()
        return {"computed_with": self.asked.strip(), "scope": scope, "data": self.data}

    def basic_events(self) -> Events:
        return self.exports


def analyse(
    path: PathLike,
    profile: ProfileLike = None,
    *,
    rates: HepResult | None = None,
    timer: lateness.Timer | None = None,
    psa: PathLike | None = None,
    joint_floor: float | None = None,
    adjust: str = "auto",
    floor: bool = True,
    seed: int = DEFAULT_SEED,
    level: float = DEFAULT_LEVEL,
    observations: Observations | None = None,
    use: str = exporting.JUDGED,
    human: Iterable[str] | None = None,
) -> HfeResult:
    """Quantifies a task analysis by SPAR-H.

    Args:
        path: The task analysis: YAML, a workbook, a table of steps, or a folder of tables.
        profile: A SPAR-H profile, or its file; by default the published one.
        rates: The result of `hep(mode="ANY")`, to add measured HEPs that take steps as
            independent.
        timer: Gives a step's timing from its filters and the seconds available, to add the chance
            of being late. `Warehouse.hfe` passes one.
        psa: The PSA's own events: a model as `hurex psa` takes it, or a table with a column `hfe`.
        joint_floor: The least joint HEP of a sequence; by default the file's own.
        adjust: When the adjustment formula applies: "auto" (at three or more multipliers above 1),
            "always" or "never".
        floor: Raise a total to the profile's floor.
        seed: Of the random numbers. The same seed gives the same result.
        level: Coverage of the intervals.
        observations: A store's runs, steps and recoveries, in place of `rates`. `Warehouse.hfe`
            passes them.
        use: What an export holds: "judged", "measured" or "updated".
        human: Shell patterns for the human events of the model in `psa`; by default a guess.

    Returns:
        A row for each event. Other tables: steps, drivers, arithmetic, decomposition, sequences,
        flags, comparison; with data, runs and dependence.

    Raises:
        DataError: The task analysis or the profile is faulty, or no event has what `use` names.
        UsageError: A name is unknown, or a value is out of range.
    """
    check_floor(joint_floor)
    if psa is None and as_list(human):
        raise UsageError("--human chooses among a model's events. Name the model with --psa.")
    if rates is not None and observations is None:
        observations = Observations.of_rates(rates)
    use = pick(use, exporting.USES, "value of --use")
    if use != exporting.JUDGED and observations is None:
        raise UsageError(f"--use {use} needs data. Name a store with --db.")
    profile, level = load_profile(profile), coverage(level)
    analysis = read_analysis(Path(path), profile)
    events = [event for event in analysis.events if event.steps]
    notices = analysis.notices + profile.notices("hfe")
    found = {
        e.name: calculate(profile, _ratings(e, profile), e.dependence, adjust=adjust, floor=floor)
        for e in events
    }
    notices += [f"{name}: {text}" for name, each in found.items() for text in each.notices]
    table = pd.DataFrame([_row(e, found[e.name], level) for e in events], columns=_COLUMNS.split())
    flags = list(review.flags(analysis, profile))
    assumptions, seen, of_data = [], {}, {}
    rates = observations.standing.result if observations else None
    if observations and rates and events:
        priors = {e.name: _prior(e, found[e.name]) for e in events}
        seen = evidence.gather(events, observations, priors, level, seed, notices)
        table = table.join(pd.DataFrame([each.columns(level) for each in seen.values()]))
        of_data = {
            "runs": evidence.run_table(seen),
            "dependence": evidence.dependence_table(seen, level),
        }
        flags += [(name, text) for name, each in seen.items() for text in each.flags()]
        flags += evidence.used_twice(seen, observations, profile)
        flags += evidence.dependence_flags(of_data["dependence"])
        assumptions = measured.assumptions([each.measured for each in seen.values()])
        if any(each.measured.parts for each in seen.values()):
            notices += rates.notices
            assumptions += observations.errors.result.remarks
    timings = lateness.measure(events, timer, notices) if timer else {}
    if timings:
        table = table.join(pd.DataFrame([lateness.columns(timings.get(e.name)) for e in events]))
        for event, row in zip(events, table.itertuples(), strict=True):
            if timing := timings.get(event.name):
                said = [*lateness.flags(_ratings(event, profile), row, profile), *timing.warnings]
                flags += [(event.name, text) for text in said]
                notices += [f"{event.name}: {text}" for text in timing.notices]
    totals = {name: each.parts["total"] for name, each in found.items()}
    least = analysis.joint_floor if joint_floor is None else joint_floor
    tables = {
        "steps": _step_table(analysis),
        "drivers": review.driver_table(events),
        "arithmetic": _arithmetic(found),
        "decomposition": pd.DataFrame(
            [_decomposed(e, profile, adjust) for e in events], columns=_Decomposed._fields
        ),
        "sequences": _sequences(events, totals, least or 0),
        "flags": pd.DataFrame(flags, columns=["hfe", "flag"]),
        **of_data,
    }
    if tables["sequences"].floored.any():
        notices.append(
            "The joint floor is not part of any single event. Apply it in the PSA tool too."
        )
    if psa is not None:
        from hurex.psa.choosing import listed_events

        analysis.psa_events += listed_events(psa, as_list(human), notices)
    if analysis.psa_events:
        tables["comparison"] = review.comparison(events, analysis.psa_events)
    exports = exporting.judged_events(events, totals, profile.name)
    if observations and use != exporting.JUDGED:
        request = exporting.Request(use, profile.name, observations, level, seed)
        exports = exporting.from_data(exports, seen, request)
    inputs = (analysis, profile, rates, *timings.values())
    result = HfeResult(
        table=table,
        tables=tables,
        notices=tuple(dict.fromkeys(notices)),
        remarks=(*(f"{name}: {text}" for name, text in flags), *assumptions),
        title=analysis.title,
        profile=profile,
        estimates=totals,
        scope=_scope(rates, seen),
        use=use,
        exports=exports,
        joint_floor=least,
        worth={name: each.worth for name, each in seen.items()},
        data=observations.sources if observations else "",
        asked="" if use == exporting.JUDGED else _asked(rates, use),
        level=level,
    ).cautioning(rates.cautions if rates and events else ())
    return result.marked(any(each.synthetic for each in inputs if each))


def _asked(rates: HepResult | None, use: str) -> str:
    chosen = rates.asked.replace(" --unrecovered", "") if rates else ""
    return f"{chosen} --use {use}"


def _prior(event: Event, found: Calculation) -> Distribution | None:
    """Runs show an event before its dependence, so the prior is from before that too."""
    estimate = found.parts.get("independent", found.parts["total"])
    return exporting.judged(event, estimate, profile="").distribution


def _scope(rates: HepResult | None, seen: dict[str, evidence.Evidence]) -> str:
    by_scope: dict[str, list[str]] = {}
    for name, each in seen.items():
        if each.own:
            by_scope.setdefault(each.own.scope, []).append(name)
    lines = [f"{listed(names)} {scope}" for scope, names in by_scope.items()]
    if rates and rates.scope and (not lines or any(e.measured.parts for e in seen.values())):
        lines.append(rates.scope.replace("Scope: ", "Task types " if lines else ""))
    return " ".join([_SCOPE, *lines]) if lines else ""


def _ratings(event: Event, profile: Profile) -> dict[str, str]:
    called_for = [name for name in profile.worksheets if name in event.worksheets]
    return event.ratings or dict.fromkeys(called_for or profile.worksheets, NOMINAL)


def _dependence(event: Event) -> str | None:
    if not event.after:
        return None
    return event.dependence.level if event.entry["dependence"] else "not assessed"


def _row(event: Event, found: Calculation, level: float) -> dict[str, object]:
    parts = {"independent": found.parts["total"]} | found.parts
    return {name: part.hep for name, part in parts.items()} | {
        "hfe": event.name,
        **parts["total"].summary(level),
        "after": event.after.name if event.after else None,
        "dependence": _dependence(event),
        "steps": len(event.steps),
        "outcome": event.entry["outcome"],
    }


def _arithmetic(found: dict[str, Calculation]) -> pd.DataFrame:
    rows = [(name, part, line) for name, each in found.items() for part, line in each.lines]
    return pd.DataFrame(rows, columns=["hfe", "part", "line"])


class _Decomposed(NamedTuple):
    hfe: str
    steps: int
    one_event: float
    steps_or: float
    steps_and: float


def _decomposed(event: Event, profile: Profile, adjust: str) -> _Decomposed:
    """Each step as an event of its own, on the worksheets that its errors call for."""
    ratings = _ratings(event, profile)

    def hep(names: set[str]) -> float:
        own = {name: rating for name, rating in ratings.items() if name in names} or ratings
        return calculate(profile, own, Dependence(), adjust=adjust, floor=False).parts["total"].hep

    steps = [hep(set(map(worksheet_for, step.errors))) for step in event.steps]
    return _Decomposed(
        hfe=event.name,
        steps=len(steps),
        one_event=hep(set(ratings)),
        steps_or=float(any_failure(steps)),
        steps_and=float(np.prod(steps)),
    )


def _sequences(events: list[Event], totals: dict[str, Estimate], floor: float) -> pd.DataFrame:
    rows = []
    for event in (event for event in events if event.after):
        members = [totals[each.name] for each in event.chain]
        # All of the events together cannot be likelier than one of them.
        product, least = math.prod(m.hep for m in members), min(floor, *(m.hep for m in members))
        name = " > ".join(each.name for each in event.chain)
        rows.append((name, product, max(product, least), product < least))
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
    return pd.DataFrame(rows)
