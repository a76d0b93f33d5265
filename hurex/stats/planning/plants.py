"""Plants that could have given a cell's counts, to try further runs on.

    errors ~ Poisson(opportunities * rate * crew * scenario * run)

Each factor is gamma with mean 1 and a spread τ of its own, under the priors of `spread`. The rate
has Jeffreys' prior. Each plant is the end of a short Gibbs chain.

A cell is one task type with one error mode. A kind is "scenario", "crew" or "record" (a run), and a
unit is one scenario, crew or run. `Runs` has rows of `errors` in `n` opportunities. Its `structure`
names each row's units by codes from 0 up, with -1 for none.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from hurex.stats import spread
from hurex.stats.planning.runs import Runs
from hurex.stats.structure import distinct

PLANTS = 200
_SWEEPS, _MOST_UNITS = 10, 200
_SHAPES = 1 / spread.SPREADS.clip(1e-3) ** 2
"""The grid of gamma shapes, 1 / τ²."""
_PRIORS = {"scenario": spread.OF_SCENARIOS, "crew": spread.OF_CREWS, "record": spread.OF_CREWS}


def _factor_of_rows(factors: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """(plants, rows): the factor of each row's unit, or 1 for a row whose code is -1.

    `factors` is (plants, units), and `codes` is (rows,).
    """
    return np.asarray(np.where(codes < 0, 1, factors[:, codes]))


@dataclass(frozen=True, eq=False)
class Plants:
    """Draws from the posterior of the module's model, one for each simulated plant."""

    rate: np.ndarray
    """(plants, 1)"""
    shapes: dict[str, np.ndarray]
    """(plants, 1): the gamma's shape 1 / τ², for each kind of which the data has several units."""
    factors: dict[str, np.ndarray]
    """(plants, units), by kind: the factors of the observed crews, scenarios and runs."""

    def relative(self, runs: Runs, random: np.random.Generator, afresh: bool = False) -> np.ndarray:
        """(plants, rows): each row's rate over its plant's, which is the product of its factors.

        Observed crews and scenarios keep their factors, unless `afresh` is set. Those of new crews
        and scenarios, and those of all runs, are drawn.
        """
        product = np.ones((PLANTS, len(runs.n)))
        for kind, shape in self.shapes.items():
            codes = getattr(runs.structure, kind)
            if kind == "record":
                # A row stands for `repeats` runs. Their mean factor has that many times the shape.
                shape = shape * runs.repeats.clip(1)
                product *= np.where(codes < 0, 1, random.gamma(shape) / shape)
                continue
            known = np.empty((PLANTS, 0)) if afresh else self.factors[kind]
            new_units = max(codes.max() + 1 - known.shape[1], 1)
            new_factors = random.gamma(shape, 1 / shape, (PLANTS, new_units))
            product *= _factor_of_rows(np.hstack([known, new_factors]), codes)
        return product


def _draw_shapes(
    errors: np.ndarray, expected: np.ndarray, prior: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """(plants, 1): a draw of the shape k = 1 / τ² for one kind of unit, from its posterior.

    With its factor integrated out, a unit's errors y are negative binomial about their expectation
    m. Without the terms that are free of k, the log likelihood is

        log Γ(k + y) - log Γ(k) - y log k - (k + y) log(1 + m / k)

    `errors` is (units,), `expected` is (plants, units), and `prior` has the log weights of
    `_SHAPES`. Many units are thinned to save time.
    """
    thinned = slice(None, None, math.ceil(len(errors) / _MOST_UNITS))
    errors, expected, k = errors[thinned], expected[:, None, thinned], _SHAPES[:, None]
    logs = prior + (gammaln(k + errors) - gammaln(k) - errors * np.log(k)).sum(axis=1)
    # The indexes are p for plants, g for the grid of shapes, and u for units.
    logs = logs - np.einsum("pgu,gu->pg", np.log1p(expected / k), k + errors)
    # The largest log weight plus Gumbel noise is a draw by those weights.
    drawn = (logs + random.gumbel(size=logs.shape)).argmax(axis=1)
    return np.asarray(_SHAPES[drawn, None])


def _sum_by_unit(values: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """(units,): the sum of the rows' `values` for each code in `unit`, leaving out the code -1."""
    return np.bincount(unit + 1, values)[1:]


def draw(runs: Runs, random: np.random.Generator, exposed_errors: float | None = None) -> Plants:
    """Plants that could have given these runs, by Gibbs sampling.

    Each sweep draws, for each kind in turn, its shape and then its units' factors, and then the
    rates. A kind with one unit has no factor.

    `exposed_errors` are the errors in `runs.exposed`, the opportunities under some condition. If
    they are given, those opportunities have a rate of their own, so that the condition's effect is
    not taken for a spread. The result has the rate without the condition.
    """
    codes = {kind: getattr(runs.structure, kind) for kind in _PRIORS}
    codes = {kind: unit for kind, unit in codes.items() if distinct(unit) > 1}
    factors = {kind: np.ones((PLANTS, distinct(unit))) for kind, unit in codes.items()}
    shapes = {}

    def product(without: str = "") -> np.ndarray:
        """(plants, rows): the product of each row's factors, but for the kind `without`."""
        result = np.ones((PLANTS, len(runs.n)))
        for kind in (kind for kind in codes if kind != without):
            result *= _factor_of_rows(factors[kind], codes[kind])
        return result

    # (groups, rows) and (groups,). The groups are all opportunities, or the unexposed and exposed.
    n, errors = runs.n[None], np.array([runs.errors.sum()])
    if exposed_errors is not None:
        n = np.array([runs.n - runs.exposed, runs.exposed])
        errors = np.array([errors[0] - exposed_errors, exposed_errors])

    # A binomial count varies less than a Poisson one, by 1 - p, so it is worth a larger one.
    scale = 1 / (1 - runs.errors.sum() / (runs.n.sum() + 1))
    n, errors = n * scale, errors * scale

    def draw_rates() -> np.ndarray:
        """(plants, groups): the rates, given the factors."""
        return np.asarray(random.gamma(errors + 0.5, 1 / (product() @ n.T + 1)))

    rates = draw_rates()
    sweeps = _SWEEPS if codes else 0  # without factors, the first rates are exact draws
    for _ in range(sweeps):
        for kind, unit in codes.items():
            observed = _sum_by_unit(runs.errors * scale, unit)
            expected_by_row = rates @ n * product(without=kind)
            expected = np.array([_sum_by_unit(of_plant, unit) for of_plant in expected_by_row])
            shape = shapes[kind] = _draw_shapes(observed, expected, _PRIORS[kind], random)
            factors[kind] = random.gamma(shape + observed) / (shape + expected)
        rates = draw_rates()
    return Plants(rate=rates[:, :1], shapes=shapes, factors=factors)
