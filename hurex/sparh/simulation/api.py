"""The distribution of the HEP over contexts, for a task and for events built of subtasks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.errors import UsageError
from hurex.messages import Message
from hurex.notices import Notice, note, routine
from hurex.options import takes
from hurex.requests.sparh import SimulateRequest
from hurex.result import Result
from hurex.sparh.profile import Profile
from hurex.sparh.profile_reader import load_profile, parse_profile
from hurex.sparh.simulation.distribution import Distribution
from hurex.sparh.simulation.frequencies import level_shares
from hurex.sparh.simulation.population import Population
from hurex.sparh.simulation.subtasks import simulate_events
from hurex.sparh.simulation.task import simulate_task, variation

DEFAULT_TASKS = 100_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SimulationResult(Result):
    """The HEP's distribution over contexts, for a task and for each kind of event."""

    view: ClassVar[str] = "simulation"
    distributions: dict[str, Distribution]
    description: str
    level: float


@takes(SimulateRequest)
def simulate(request: SimulateRequest) -> SimulationResult:
    """The HEP's distribution when PSF levels occur at given frequencies. No floor applies.

    Returns:
        A row for a task, and one for each kind of event. Other tables: drivers, comparisons,
        variation.

    Raises:
        UsageError: A name is unknown, or the options do not fit each other or the profile.
        DataError: The profile or the file of frequencies is faulty.
    """
    profile, level = load_profile(request.profile), request.level
    notices = profile.notices("subtask" if request.subtasks else None)
    population = _population(profile, request, notices)
    exact = request.method == "exact" or (request.method == "auto" and request.draws is None)
    size = DEFAULT_TASKS if request.draws is None else request.draws
    rule = profile.adjustment(request.adjust, population.sheet)
    random = np.random.default_rng(request.seed)
    task, drivers = simulate_task(population, rule, size, random, exact=exact, level=level)
    if request.method == "exact" and task.weights is None:
        raise UsageError(
            Message(
                "This profile is continuous, calibrated or too large to enumerate. Leave out "
                "{option.method}."
            )
        )
    distributions, tables = {"task": task}, {"drivers": drivers}
    if request.subtasks:
        events, tables["comparisons"] = simulate_events(
            population, rule, size, random, subtasks=request.subtasks
        )
        distributions |= events
        if rule == "auto" and task.summary(level)["p_certain_failure"]:
            notices.append(
                routine(
                    "certain_failure_as_multiplier",
                    "As in the paper, certain failure becomes a multiplier before subtasks are "
                    "combined, so the shortcuts can put such an event below 1.",
                )
            )
    if population.sheet.draws is not None and not request.continuous:
        tables["variation"] = variation(population, level, random)
    if request.compare:
        if "published" not in profile.provenance:
            raise UsageError(Message("{option.compare} needs a calibrated {option.profile}."))
        published = parse_profile(str(profile.provenance["published"]), "the published profile")
        same_contexts = population.with_multipliers_of(published.worksheet(population.sheet.name))
        rule = published.adjustment(request.adjust, same_contexts.sheet)
        distributions["published"], _ = simulate_task(
            same_contexts, rule, size, random, exact=True, level=level
        )
    source = request.frequencies or "the profile"
    drawn = "observed contexts" if request.contexts else f"frequencies from {source}"
    if request.continuous:
        drawn += ", continuous"
    return SimulationResult(
        table=pd.DataFrame(
            [{"unit": name, **d.summary(level)} for name, d in distributions.items()]
        ),
        tables=tables,
        notices=tuple(notices),
        distributions=distributions,
        description=f"{profile.name}, {population.sheet.name}, {drawn}",
        level=level,
    ).marked(profile.synthetic)


def _population(profile: Profile, request: SimulateRequest, notices: list[Notice]) -> Population:
    """The contexts to draw from. By default they are of the last worksheet that has data."""
    sheets = list(profile.worksheets.values())
    observed = [sheet for sheet in sheets if sheet.contexts is not None]
    sheet = profile.worksheet(request.worksheet) if request.worksheet else (observed or sheets)[-1]
    if not request.worksheet and len(observed) > 1:
        notices.append(
            note(
                "action_worksheet_chosen",
                "This is the action worksheet. {option.worksheet:diagnosis} gives the other.",
            )
        )
    if request.contexts and (request.frequencies or request.continuous):
        raise UsageError(
            Message(
                "{option.contexts} cannot be combined with {option.frequencies} or "
                "{option.continuous}."
            )
        )
    if request.contexts and sheet.contexts is None:
        raise UsageError(f"{profile.name} has no observed {sheet.name} contexts. Calibrate first.")
    shares = level_shares(profile, sheet, request.frequencies, notices)
    return Population(
        sheet, shares, sheet.contexts if request.contexts else None, request.continuous
    )
