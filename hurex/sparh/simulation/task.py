"""One task's HEP over contexts, what drives it, and where its spread comes from."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hurex.sparh import formula
from hurex.sparh.simulation.distribution import Distribution
from hurex.sparh.simulation.population import Population
from hurex.stats.cells import tails

_CHUNK = 100_000


def simulate_task(
    population: Population,
    rule: str,
    size: int,
    random: np.random.Generator,
    *,
    exact: bool,
    level: float,
) -> tuple[Distribution, pd.DataFrame]:
    """One task's distribution of HEPs, and the table of the factors that drive it.

    If `exact`, all contexts are enumerated where that is possible. Otherwise `size` are drawn.
    `rule` says when the adjustment formula applies.
    """
    sheet, weights = population.sheet, None
    discrete = exact and sheet.draws is None and not population.continuous
    if discrete and (everything := population.enumerated()):
        nominal, weights = sheet.nominal_at(None), everything.weights
        values = sheet.multipliers(everything.levels)
        heps = formula.hep(nominal, values, rule)
    else:
        heps = np.empty(size)
        # Backwards, so that the chunk left over for the drivers is a full one.
        for start in range(0, size, _CHUNK)[::-1]:
            count = min(_CHUNK, size - start)
            draw = population.posterior_indices(count, random)
            nominal, values = (
                sheet.nominal_at(draw),
                population.draw_multipliers(count, random, draw),
            )
            heps[start : start + count] = formula.hep(nominal, values, rule)
    shares = _drivers(nominal, values, weights, rule=rule, level=level)
    drivers = pd.DataFrame(shares, columns=["share_of_mean", "share_of_tail"])
    drivers.insert(0, "psf", list(sheet.factors))
    drivers = drivers.sort_values(
        "share_of_mean", ascending=False, kind="stable", ignore_index=True
    )
    return Distribution(heps, weights), drivers


def _drivers(
    nominal: np.ndarray, values: np.ndarray, weights: np.ndarray | None, *, rule: str, level: float
) -> list[np.ndarray]:
    """For each factor, the shares of the mean and of the tail that go if it is never above 1."""
    heps = formula.hep(nominal, values, rule)
    threshold = Distribution(heps, weights).quantiles([tails(level).upper])[0] * (1 - 1e-12)

    def mean_and_tail(sample: np.ndarray) -> np.ndarray:
        return np.asarray(np.average([sample, sample >= threshold], axis=1, weights=weights))

    whole, shares = mean_and_tail(heps), []
    for factor in range(len(values)):
        # In place, since the array may hold millions of contexts.
        original, values[factor] = values[factor].copy(), np.minimum(values[factor], 1)
        shares.append(1 - mean_and_tail(formula.hep(nominal, values, rule)) / whole)
        values[factor] = original
    return shares


def variation(population: Population, level: float, random: np.random.Generator) -> pd.DataFrame:
    """Splits a calibrated HEP's variance between contexts and uncertain multipliers.

        Var(HEP) = Var(E[HEP | context]) + E[Var(HEP | context)]

    Both terms come from a grid of posterior draws by contexts.
    """
    sheet = population.sheet
    everything = population.enumerated()
    if everything and len(everything.weights) <= 5_000:
        levels, weights = everything
    else:
        levels, weights = population.draw_contexts(5_000, random), np.full(5_000, 1 / 5_000)
    nominal = np.asarray(sheet.draws)
    grid = np.array(
        [
            formula.hep(nominal[d], sheet.multipliers(levels, np.array(d)), "always")
            for d in range(0, len(nominal), max(1, len(nominal) // 1_000))
        ]
    )
    by_context, by_draw = grid.mean(axis=0), grid @ weights
    between = weights @ (by_context - by_draw.mean()) ** 2
    total = between + weights @ grid.var(axis=0)
    share = between / total if total else np.nan
    rows = [
        ("contexts", *Distribution(by_context, weights).quantiles([*tails(level)]), share),
        ("multipliers", *np.quantile(by_draw, tails(level)), 1 - share),
    ]
    return pd.DataFrame(rows, columns=["source", "lower", "upper", "share_of_variance"])
