"""The distribution of the HEP over contexts, for a task and for events built of subtasks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.names import pick
from hurex.result import Result
from hurex.sparh.profile import Profile
from hurex.sparh.profile_reader import ProfileLike, load_profile, parse_profile
from hurex.sparh.simulation.distribution import Distribution
from hurex.sparh.simulation.frequencies import level_shares
from hurex.sparh.simulation.population import Population
from hurex.sparh.simulation.subtasks import simulate_events
from hurex.sparh.simulation.task import simulate_task, variation
from hurex.stats import DEFAULT_LEVEL, DEFAULT_SEED
from hurex.stats.cells import coverage

DEFAULT_TASKS = 100_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SimulationResult(Result):
    view: ClassVar[str] = "simulation"
    distributions: dict[str, Distribution]
    description: str
    level: float


def simulate(
    profile: ProfileLike = None,
    *,
    worksheet: str | None = None,
    frequencies: PathLike | None = None,
    contexts: bool = False,
    continuous: bool = False,
    subtasks: int | None = None,
    compare: bool = False,
    method: str = "auto",
    draws: int | None = None,
    adjust: str = "auto",
    seed: int = DEFAULT_SEED,
    level: float = DEFAULT_LEVEL,
) -> SimulationResult:
    """The HEP's distribution when PSF levels occur at given frequencies. No floor applies.

    Args:
        profile: A SPAR-H profile, or its file; by default the published one.
        worksheet: "diagnosis" or "action"; by default action.
        frequencies: How often the levels occur: "hera", "uniform" or a file; by default the
            profile's own.
        contexts: Resample a calibrated profile's whole contexts, not each factor alone.
        continuous: Draw multipliers from fitted lognormals.
        subtasks: Also build events of this many.
        compare: Set the published multipliers beside the calibrated ones.
        method: "exact", "monte-carlo", or "auto" for exact where that is possible.
        draws: Use Monte Carlo with this many.
        adjust: When the adjustment formula applies: "auto" (at three or more multipliers above 1),
            "always" or "never".
        seed: Of the random numbers. The same seed gives the same result.
        level: Coverage of the intervals.

    Returns:
        A row for a task, and one for each kind of event. Other tables: drivers, comparisons,
        variation.

    Raises:
        UsageError: A name is unknown, or the options do not fit each other or the profile.
        DataError: The profile or the file of frequencies is faulty.
    """
    profile, level = load_profile(profile), coverage(level)
    notices = profile.notices("subtask" if subtasks else None)
    population = _population(
        profile,
        notices,
        worksheet=worksheet,
        frequencies=frequencies,
        contexts=contexts,
        continuous=continuous,
    )
    method = pick(method, ("auto", "exact", "monte-carlo"), "method")
    exact = method == "exact" or (method == "auto" and draws is None)
    size = DEFAULT_TASKS if draws is None else draws
    rule = profile.adjustment(adjust, population.sheet)
    if size < 2 or seed < 0 or not 1 <= (1 if subtasks is None else subtasks) <= 1_000:
        raise UsageError("Give at least 2 draws, 1 to 1,000 subtasks, and a seed from 0 up.")
    random = np.random.default_rng(seed)
    task, drivers = simulate_task(population, rule, size, random, exact=exact, level=level)
    if method == "exact" and task.weights is None:
        raise UsageError(
            "This profile is continuous, calibrated or too large to enumerate. Omit --method."
        )
    found, tables = {"task": task}, {"drivers": drivers}
    if subtasks:
        events, tables["comparisons"] = simulate_events(
            population, rule, size, random, subtasks=subtasks
        )
        found |= events
        if rule == "auto" and task.summary(level)["p_certain_failure"]:
            notices.append(
                "As in the paper, certain failure becomes a multiplier before subtasks are "
                "combined, so the shortcuts can put such an event below 1."
            )
    if population.sheet.draws is not None and not continuous:
        tables["variation"] = variation(population, level, random)
    if compare:
        if "published" not in profile.provenance:
            raise UsageError("--compare needs a calibrated --profile.")
        base = parse_profile(str(profile.provenance["published"]), "the published profile")
        same = population.under(base.worksheet(population.sheet.name))
        rule = base.adjustment(adjust, same.sheet)
        found["published"], _ = simulate_task(same, rule, size, random, exact=True, level=level)
    drawn = "observed contexts" if contexts else f"frequencies from {frequencies or 'the profile'}"
    if continuous:
        drawn += ", continuous"
    return SimulationResult(
        table=pd.DataFrame([{"unit": name, **d.summary(level)} for name, d in found.items()]),
        tables=tables,
        notices=tuple(notices),
        distributions=found,
        description=f"{profile.name}, {population.sheet.name}, {drawn}",
        level=level,
    ).marked(profile.synthetic)


def _population(
    profile: Profile,
    notices: list[str],
    *,
    worksheet: str | None,
    frequencies: PathLike | None,
    contexts: bool,
    continuous: bool,
) -> Population:
    sheets = list(profile.worksheets.values())
    observed = [sheet for sheet in sheets if sheet.contexts is not None]
    sheet = profile.worksheet(worksheet) if worksheet else (observed or sheets)[-1]
    if not worksheet and len(observed) > 1:
        notices.append("This is the action worksheet. --worksheet diagnosis gives the other.")
    if contexts and (frequencies or continuous):
        raise UsageError("--contexts cannot be combined with --frequencies or --continuous.")
    if contexts and sheet.contexts is None:
        raise UsageError(f"{profile.name} has no observed {sheet.name} contexts. Calibrate first.")
    shares = level_shares(profile, sheet, frequencies, notices)
    return Population(sheet, shares, sheet.contexts if contexts else None, continuous)
