"""One task's HEP over contexts, what drives it, and where its spread comes from.

A context is one combination of the factors' levels, and a population says how often each occurs on
one worksheet. A calibrated worksheet has posterior `draws` of its nominal HEP and multipliers.
`level` is the coverage of an interval, and `rule` says when SPAR-H's adjustment formula applies.
"""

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

    If `exact`, all contexts are enumerated, unless they are too many or the multipliers are
    calibrated or continuous. Otherwise `size` are drawn in chunks, and the drivers come from one
    chunk.
    """
    sheet, weights = population.sheet, None
    can_enumerate = exact and sheet.draws is None and not population.continuous
    if can_enumerate and (all_contexts := population.enumerated()):
        nominal, weights = sheet.nominal_at(draw=None), all_contexts.weights
        multipliers = sheet.multipliers(all_contexts.levels)
        heps = formula.hep(nominal, multipliers, rule)
    else:
        heps = np.empty(size)
        # Backwards, so that the chunk left over for the drivers is a full one.
        for start in range(0, size, _CHUNK)[::-1]:
            count = min(_CHUNK, size - start)
            draw = population.posterior_indices(count, random)
            nominal = sheet.nominal_at(draw)
            multipliers = population.draw_multipliers(count, random, draw)
            heps[start : start + count] = formula.hep(nominal, multipliers, rule)
    shares = _drivers(nominal, multipliers, weights, rule=rule, level=level)
    drivers = pd.DataFrame(shares, columns=["share_of_mean", "share_of_tail"])
    drivers.insert(0, "psf", list(sheet.factors))
    drivers = drivers.sort_values(
        "share_of_mean", ascending=False, kind="stable", ignore_index=True
    )
    return Distribution(heps, weights), drivers


def _drivers(
    nominal: np.ndarray,
    multipliers: np.ndarray,
    weights: np.ndarray | None,
    *,
    rule: str,
    level: float,
) -> list[np.ndarray]:
    """For each factor, the shares of the mean and of the tail that go if it is never above 1.

        share = 1 - (figure with the factor's multiplier capped at 1) / (figure as it is)

    The figures are the mean HEP, and the probability of a HEP at or above the interval's original
    upper limit. `multipliers` is factors by contexts. `weights` has the contexts' probabilities,
    and is None for a random sample.
    """
    heps = formula.hep(nominal, multipliers, rule)
    (upper,) = Distribution(heps, weights).quantiles([tails(level).upper])
    threshold = upper * (1 - 1e-12)  # HEPs that equal the limit but for rounding count too

    def mean_and_tail(sample: np.ndarray) -> np.ndarray:
        return np.asarray(np.average([sample, sample >= threshold], axis=1, weights=weights))

    uncapped, shares = mean_and_tail(heps), []
    for factor in range(len(multipliers)):
        # In place, since the array may hold millions of contexts.
        original = multipliers[factor].copy()
        multipliers[factor] = np.minimum(original, 1)
        shares.append(1 - mean_and_tail(formula.hep(nominal, multipliers, rule)) / uncapped)
        multipliers[factor] = original
    return shares


def variation(population: Population, level: float, random: np.random.Generator) -> pd.DataFrame:
    """Splits a calibrated HEP's variance between contexts and uncertain multipliers.

        Var(HEP) = Var(E[HEP | context]) + E[Var(HEP | context)]

    Both terms come from a grid of about 1,000 posterior draws by at most 5,000 contexts. The row
    `contexts` has the limits of the contexts' mean HEPs, and `multipliers` those of the draws'.
    """
    sheet = population.sheet
    all_contexts = population.enumerated()
    if all_contexts and len(all_contexts.weights) <= 5_000:
        levels, weights = all_contexts
    else:
        levels, weights = population.draw_contexts(5_000, random), np.full(5_000, 1 / 5_000)
    nominal = np.asarray(sheet.draws)
    # Draws by contexts. Calibrated multipliers are odds ratios, so the adjustment always applies.
    grid = np.array(
        [
            formula.hep(nominal[d], sheet.multipliers(levels, draw=np.array(d)), "always")
            for d in range(0, len(nominal), max(1, len(nominal) // 1_000))
        ]
    )
    context_means, draw_means = grid.mean(axis=0), grid @ weights
    between = weights @ (context_means - draw_means.mean()) ** 2
    total = between + weights @ grid.var(axis=0)
    share = between / total if total else np.nan
    rows = [
        ("contexts", *Distribution(context_means, weights).quantiles([*tails(level)]), share),
        ("multipliers", *np.quantile(draw_means, tails(level)), 1 - share),
    ]
    return pd.DataFrame(rows, columns=["source", "lower", "upper", "share_of_variance"])
