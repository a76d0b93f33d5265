"""The distribution of the HEP over contexts, for a task and for events built of subtasks.

A context is one combination of the factors' levels. A population is the contexts of one worksheet,
with how often each occurs. The `rule` says when SPAR-H's adjustment formula applies. "The paper" is
Herberger and Boring (2016), whose shortcuts merge subtasks' multipliers into one event's.
"""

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
        A row for a task, and one for each kind of event. `tables` also has "drivers",
        "comparisons", "variation".

    Raises:
        UsageError: A name is unknown, or the options do not fit each other or the profile.
        DataError: The profile or the file of frequencies is faulty.
    """
    profile, level = load_profile(request.profile), request.level
    notices = profile.notices(unit="subtask" if request.subtasks else None)
    population = _population(profile, request, notices)
    exact = request.method == "exact" or (request.method == "auto" and request.draws is None)
    sample_size = DEFAULT_TASKS if request.draws is None else request.draws
    rule = profile.adjustment(request.adjust, population.sheet)
    random = np.random.default_rng(request.seed)
    task_heps, drivers = simulate_task(
        population, rule, sample_size, random, exact=exact, level=level
    )
    was_sampled = task_heps.weights is None  # only enumerated contexts have weights
    if request.method == "exact" and was_sampled:
        raise UsageError(
            Message(
                "This profile is continuous, calibrated or too large to enumerate. Leave out "
                "{option.method}."
            )
        )
    distributions, tables = {"task": task_heps}, {"drivers": drivers}
    if request.subtasks:
        events, tables["comparisons"] = simulate_events(
            population, rule, sample_size, random, subtasks=request.subtasks
        )
        distributions |= events
        if rule == "auto" and task_heps.summary(level)["p_certain_failure"]:
            notices.append(_certain_failure_notice())
    is_calibrated = population.sheet.draws is not None
    if is_calibrated and not request.continuous:
        tables["variation"] = variation(population, level, random)
    if request.compare:
        distributions["published"] = _as_published(
            profile, population, request, sample_size, random
        )
    return SimulationResult(
        table=pd.DataFrame(
            [{"unit": name, **d.summary(level)} for name, d in distributions.items()]
        ),
        tables=tables,
        notices=tuple(notices),
        distributions=distributions,
        description=f"{profile.name}, {population.sheet.name}, {_drawn_from(request)}",
        level=level,
    ).marked(profile.synthetic)


def _certain_failure_notice() -> Notice:
    """Says why an event with a subtask that is certain to fail can have a HEP below 1."""
    return routine(
        "certain_failure_as_multiplier",
        "As in the paper, certain failure becomes a multiplier before subtasks are "
        "combined, so the shortcuts can put such an event below 1.",
    )


def _as_published(
    profile: Profile,
    population: Population,
    request: SimulateRequest,
    size: int,
    random: np.random.Generator,
) -> Distribution:
    """One task's HEPs in the same contexts, by the profile from which `profile` was calibrated.

    `size` contexts are drawn if they cannot be enumerated.
    """
    if "published" not in profile.provenance:
        raise UsageError(Message("{option.compare} needs a calibrated {option.profile}."))
    published = parse_profile(str(profile.provenance["published"]), "the published profile")
    same_contexts = population.with_multipliers_of(published.worksheet(population.sheet.name))
    rule = published.adjustment(request.adjust, same_contexts.sheet)
    task, _ = simulate_task(same_contexts, rule, size, random, exact=True, level=request.level)
    return task


def _drawn_from(request: SimulateRequest) -> str:
    """Where the contexts come from, in words for the result's description."""
    source = request.frequencies or "the profile"
    drawn = "observed contexts" if request.contexts else f"frequencies from {source}"
    return f"{drawn}, continuous" if request.continuous else drawn


def _population(profile: Profile, request: SimulateRequest, notices: list[Notice]) -> Population:
    """The contexts to draw from, on the worksheet that the request names.

    By default it is the last worksheet with contexts observed in a calibration, or else the last of
    all. Action comes after diagnosis.
    """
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
        sheet,
        shares,
        contexts=sheet.contexts if request.contexts else None,
        continuous=request.continuous,
    )
