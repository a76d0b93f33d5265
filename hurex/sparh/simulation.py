"""The distribution of the HEP over contexts, for a task and for events built of subtasks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hurex.errors import UsageError
from hurex.files import PathLike
from hurex.names import pick
from hurex.result import Result
from hurex.sparh import formula
from hurex.sparh.population import Population, level_shares
from hurex.sparh.profile import Profile
from hurex.sparh.profile_file import ProfileLike, load_profile, parse_profile
from hurex.stats import DEFAULT_LEVEL, DEFAULT_SEED
from hurex.stats.cells import coverage, tails

AGGREGATES: dict[str, Callable[..., np.ndarray]] = {
    "max": np.max,
    "median": np.median,
    "mean": np.mean,
    "product": np.prod,
}
REFERENCE = "probabilistic"
DEFAULT_TASKS = 100_000
COMPARED = 5_000
"""Draws a task in the Kruskal-Wallis tests, as in the paper; the statistic grows with them."""
_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Distribution:
    """HEPs with their probabilities, or else a Monte Carlo sample."""

    values: np.ndarray
    weights: np.ndarray | None = None

    def quantiles(self, shares: list[float]) -> np.ndarray:
        return np.quantile(self.values, shares, weights=self.weights, method="inverted_cdf")

    def summary(self, level: float) -> dict[str, Any]:
        lower, upper, median = self.quantiles([*tails(level), 0.5])
        exact = self.weights is not None
        return {
            "mean": np.average(self.values, weights=self.weights),
            "median": median,
            "lower": lower,
            "upper": upper,
            "p_certain_failure": np.average(self.values == 1, weights=self.weights),
            "method": "exact" if exact else "monte-carlo",
            "mc_error": 0.0 if exact else self.values.std(ddof=1) / np.sqrt(len(self.values)),
        }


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

    One task is enumerated exactly where that is possible, unless `draws` or `method` says not to.
    """
    profile, level = load_profile(profile), coverage(level)
    notices = profile.notices("subtask" if subtasks else None)
    population = _population(profile, worksheet, frequencies, contexts, continuous, notices)
    method = pick(method, ("auto", "exact", "monte-carlo"), "method")
    exact = method == "exact" or (method == "auto" and draws is None)
    size, rule = (
        DEFAULT_TASKS if draws is None else draws,
        profile.adjustment(adjust, population.sheet),
    )
    if size < 2 or seed < 0 or not 1 <= (1 if subtasks is None else subtasks) <= 1_000:
        raise UsageError("Give at least 2 draws, 1 to 1,000 subtasks, and a seed from 0 up.")
    random = np.random.default_rng(seed)
    task, drivers = _task(population, rule, size, exact, level, random)
    if method == "exact" and task.weights is None:
        raise UsageError(
            "This profile is continuous, calibrated or too large to enumerate. Omit --method."
        )
    found, tables = {"task": task}, {"drivers": drivers}
    if subtasks:
        events, tables["comparisons"] = _events(population, rule, size, subtasks, random)
        found |= events
        if rule == "auto" and task.summary(level)["p_certain_failure"]:
            notices.append(
                "As in the paper, certain failure becomes a multiplier before subtasks are "
                "combined, so the shortcuts can put such an event below 1."
            )
    if population.sheet.draws is not None and not continuous:
        tables["variation"] = _variation(population, level, random)
    if compare:
        if "published" not in profile.provenance:
            raise UsageError("--compare needs a calibrated --profile.")
        base = parse_profile(str(profile.provenance["published"]), "the published profile")
        same = population.under(base.worksheet(population.sheet.name))
        found["published"] = _task(
            same, base.adjustment(adjust, same.sheet), size, True, level, random
        )[0]
    drawn = "observed contexts" if contexts else f"frequencies from {frequencies or 'the profile'}"
    return SimulationResult(
        table=pd.DataFrame([{"unit": name, **d.summary(level)} for name, d in found.items()]),
        tables=tables,
        notices=tuple(notices),
        distributions=found,
        description=f"{profile.name}, {population.sheet.name}, {drawn}"
        + ", continuous" * continuous,
        level=level,
    ).marked(profile.synthetic)


def _population(
    profile: Profile,
    worksheet: str | None,
    frequencies: PathLike | None,
    contexts: bool,
    continuous: bool,
    notices: list[str],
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


def _task(
    population: Population,
    rule: str,
    size: int,
    exact: bool,
    level: float,
    random: np.random.Generator,
) -> tuple[Distribution, pd.DataFrame]:
    sheet, weights = population.sheet, None
    discrete = exact and sheet.draws is None and not population.continuous
    if discrete and (everything := population.enumerated()):
        nominal, values, weights = (
            sheet.nominal_at(None),
            sheet.multipliers(everything[0]),
            everything[1],
        )
        heps = formula.hep(nominal, values, rule)
    else:
        heps = np.empty(size)
        # Backwards, so that the chunk left over for the drivers is a full one.
        for start in range(0, size, _CHUNK)[::-1]:
            count = min(_CHUNK, size - start)
            draw = population.posterior(count, random)
            nominal, values = sheet.nominal_at(draw), population.multipliers(count, random, draw)
            heps[start : start + count] = formula.hep(nominal, values, rule)
    own = heps[: values.shape[1]]
    threshold = Distribution(own, weights).quantiles([tails(level)[1]])[0] * (1 - 1e-12)

    def mean_and_tail(sample: np.ndarray) -> np.ndarray:
        return np.asarray(np.average([sample, sample >= threshold], axis=1, weights=weights))

    rows = []
    for place, name in enumerate(sheet.factors):
        kept, values[place] = values[place].copy(), np.minimum(values[place], 1)
        rows.append(
            (name, *(1 - mean_and_tail(formula.hep(nominal, values, rule)) / mean_and_tail(own)))
        )
        values[place] = kept
    drivers = pd.DataFrame(rows, columns=["psf", "share_of_mean", "share_of_tail"])
    drivers = drivers.sort_values(
        "share_of_mean", ascending=False, kind="stable", ignore_index=True
    )
    return Distribution(heps, weights), drivers


def aggregate(nominal: Any, multipliers: np.ndarray, rule: str) -> dict[str, np.ndarray]:
    """An event's HEP by each shortcut, from multipliers of shape (factors, subtasks, ...)."""
    # The paper's substitute never reaches 1 under the odds formula, so there failure stays certain.
    finite = (
        multipliers if rule == "always" else formula.without_certain_failure(nominal, multipliers)
    )
    with np.errstate(over="ignore"):
        return {n: formula.hep(nominal, f(finite, axis=1), rule) for n, f in AGGREGATES.items()}


def _events(
    population: Population, rule: str, size: int, subtasks: int, random: np.random.Generator
) -> tuple[dict[str, Distribution], pd.DataFrame]:
    from scipy.stats import kruskal

    found = {name: np.empty(size) for name in (*AGGREGATES, REFERENCE)}
    step, compared = max(2 * _CHUNK // subtasks, 1), []
    for start in range(0, size, step):
        count = min(step, size - start)
        # One event's subtasks share a posterior draw: the multipliers are unknown, not random.
        draw = population.posterior(count, random)
        nominal = population.sheet.nominal_at(draw)
        values = np.stack(
            [population.multipliers(count, random, draw) for _ in range(subtasks)], axis=1
        )
        tasks = formula.hep(nominal, values, rule)
        for name, heps in (
            aggregate(nominal, values, rule) | {REFERENCE: formula.any_failure(tasks)}
        ).items():
            found[name][start : start + count] = heps
        compared += [tasks] * (start < COMPARED)
    # Rounding keeps HEPs tied that differ only in the order of their multiplication.
    tasks = np.log(np.hstack(compared)[:, :COMPARED]).round(10)
    with np.errstate(divide="ignore"):
        groups = {n: [*tasks, np.log(heps[:COMPARED]).round(10)] for n, heps in found.items()}
    rows = [
        (name, len(each) - 1, *(kruskal(*each) if np.ptp(each) else (0.0, 1.0)))
        for name, each in ({"subtasks alone": list(tasks)} | groups).items()
        if len(each) > 1
    ]
    table = pd.DataFrame(rows, columns=["unit", "df", "chi_square", "p_value"])
    return {name: Distribution(heps) for name, heps in found.items()}, table


def _variation(population: Population, level: float, random: np.random.Generator) -> pd.DataFrame:
    """Splits the spread by the law of total variance, on a grid of contexts by posterior draws."""
    sheet = population.sheet
    everything = population.enumerated()
    if everything and len(everything[1]) <= 5_000:
        levels, weights = everything
    else:
        levels, weights = population.levels(5_000, random), np.full(5_000, 1 / 5_000)
    nominal = np.asarray(sheet.draws)
    grid = np.array(
        [
            formula.hep(nominal[d], sheet.multipliers(levels, np.array(d)), "always")
            for d in range(0, len(nominal), max(1, len(nominal) // 1_000))
        ]
    )
    by_context, by_draw = grid.mean(axis=0), grid @ weights
    between = weights @ (by_context - by_draw.mean()) ** 2
    share = between / total if (total := between + weights @ grid.var(axis=0)) else np.nan
    rows = [
        ("contexts", *Distribution(by_context, weights).quantiles([*tails(level)]), share),
        ("multipliers", *np.quantile(by_draw, tails(level)), 1 - share),
    ]
    return pd.DataFrame(rows, columns=["source", "lower", "upper", "share_of_variance"])
