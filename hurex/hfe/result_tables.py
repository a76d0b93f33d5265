"""The tables of a quantified task analysis.

An event's judged HEP is the analyst's. Its `Evidence` holds the measured and the updated HEP, and
the adopted one goes into the PSA. `level` is a confidence level. Evidence and timings are by event
name.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from hurex.events import Events
from hurex.hfe import lateness, review
from hurex.hfe.analysis import Analysis, Event
from hurex.hfe.evidence import Evidence, dependence_table, run_table
from hurex.hfe.judged import Decomposed, Judged, decompose
from hurex.sparh.dependence import floored
from hurex.sparh.profile import Profile
from hurex.stats.timing import TimingResult

_COLUMNS = "hfe hep lower upper mean diagnosis action independent after dependence steps outcome"
_ADOPTED = ("adopted", "adopted_basis", "adopted_method", "caution")


def event_table(
    judged: list[Judged],
    evidence: Mapping[str, Evidence],
    timings: Mapping[str, TimingResult],
    adopted: Events,
    level: float,
) -> pd.DataFrame:
    """The main table: each event as judged, then as measured and timed, and then as adopted."""
    table = pd.DataFrame([_judged_row(each, level) for each in judged], columns=_COLUMNS.split())
    if evidence:
        table = table.join(pd.DataFrame([each.columns(level) for each in evidence.values()]))
    if timings:
        table = table.join(
            pd.DataFrame([lateness.columns(timings.get(name)) for name in table.hfe])
        )
    rows = [(event.mean, event.basis, event.method, event.caution) for event in adopted.events]
    return table.join(pd.DataFrame(rows, columns=_ADOPTED))


def analysis_tables(
    analysis: Analysis, judged: list[Judged], adopted: Events, profile: Profile, adjust: str
) -> dict[str, pd.DataFrame]:
    """The further tables that every result has, with or without data.

    `adjust` says when SPAR-H's adjustment formula, which keeps a HEP below 1, is applied.
    """
    events = [each.event for each in judged]
    decompositions = [decompose(event, profile, adjust) for event in events if event.ratings]
    return {
        "steps": _step_table(analysis),
        "drivers": review.driver_table(events),
        "arithmetic": _arithmetic_table(judged),
        "decomposition": pd.DataFrame(decompositions, columns=Decomposed._fields),
        "sequences": _sequence_table(events, adopted),
    }


def tables_of_data(evidence: Mapping[str, Evidence], level: float) -> dict[str, pd.DataFrame]:
    """The further tables that only a result with data has."""
    if not evidence:
        return {}
    return {"runs": run_table(evidence), "dependence": dependence_table(evidence, level)}


def _dependence_in_words(event: Event) -> str | None:
    """An event's level of dependence, or None if it comes after no other event."""
    if not event.after:
        return None
    return event.dependence.level if event.entry["dependence"] else "not assessed"


def _judged_row(judged: Judged, level: float) -> dict[str, object]:
    """The cells of the main table that need no data."""
    event = judged.event
    hep_by_worksheet = {name: part.hep for name, part in judged.calculation.parts.items()}
    return hep_by_worksheet | {
        "hfe": event.name,
        **judged.summary(level),
        "independent": judged.independent.mean,
        "after": event.after.name if event.after else None,
        "dependence": _dependence_in_words(event),
        "steps": len(event.steps),
        "outcome": event.entry["outcome"],
    }


def _arithmetic_table(judged: list[Judged]) -> pd.DataFrame:
    """The table `arithmetic`: each line of the calculation of each event's judged HEP."""
    rows = [(e.event.name, part, line) for e in judged for part, line in e.calculation.lines]
    return pd.DataFrame(rows, columns=["hfe", "part", "line"])


def _sequence_table(events: list[Event], adopted: Events) -> pd.DataFrame:
    """The table `sequences`: the joint HEP of each event with the failures that it comes `after`.

    It is the product of their adopted HEPs, each with its dependence. That product is raised to the
    joint floor, but never above the HEP of the rarest event.
    """
    rows, heps = [], {event.name: event.mean for event in adopted.events}
    for chain in (event.chain for event in events if event.after):
        product = math.prod(float(each.dependence.apply(heps[each.name])) for each in chain)
        rarest = min(heps[each.name] for each in chain)
        joint = float(floored(product, rarest, adopted.joint_floor or 0))
        rows.append((" > ".join(each.name for each in chain), product, joint, joint > product))
    return pd.DataFrame(rows, columns=["sequence", "product", "joint_hep", "floored"])


def _step_table(analysis: Analysis) -> pd.DataFrame:
    """The table `steps`: every goal and step, with its event or why it was screened out."""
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
