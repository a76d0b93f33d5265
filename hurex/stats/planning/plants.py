"""Plants that could have given a cell's counts, to try further runs on.

    errors ~ Poisson(opportunities * rate * crew * scenario * run)

Each factor is gamma with mean 1 and a spread τ of its own, under the priors of `spread`. The rate
has Jeffreys' prior. Each plant is the end of a short Gibbs chain.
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
_PRIORS = {"scenario": spread.OF_SCENARIOS, "crew": spread.OF_CREWS, "record": spread.OF_CREWS}


def _factor_of_rows(factors: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """(plants, rows): each row's entry of `factors`, which is (plants, units); 1 for -1."""
    return np.asarray(np.where(codes < 0, 1, factors[:, codes]))


@dataclass(frozen=True, eq=False)
class Plants:
    """Draws from the posterior of the module's model, one for each simulated plant."""

    rate: np.ndarray
    """(plants, 1)"""
    shapes: dict[str, np.ndarray]
    """(plants, 1): 1 / τ², for each kind of which there are several."""
    factors: dict[str, np.ndarray]
    """(plants, units): those of the observed crews, scenarios and runs."""

    def relative(self, runs: Runs, random: np.random.Generator, afresh: bool = False) -> np.ndarray:
        """(plants, rows): each row's rate over its plant's, which is the product of its factors.

        Factors are drawn for new crews, scenarios and runs. `afresh` redraws the observed ones too.
        """
        product = np.ones((PLANTS, len(runs.n)))
        for kind, shape in self.shapes.items():
            codes = getattr(runs.structure, kind)
            if kind == "record":
                # The mean of so many runs' factors.
                shape = shape * runs.repeats.clip(1)
                product *= np.where(codes < 0, 1, random.gamma(shape) / shape)
                continue
            known = np.empty((PLANTS, 0)) if afresh else self.factors[kind]
            new = max(codes.max() + 1 - known.shape[1], 1)
            product *= _factor_of_rows(
                np.hstack([known, random.gamma(shape, 1 / shape, (PLANTS, new))]), codes
            )
        return product


def _draw_shapes(
    errors: np.ndarray, expected: np.ndarray, prior: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """(plants, 1): a draw of 1 / τ² for one kind of unit, from its posterior on a grid.

    With their factors integrated out, the units' errors are negative binomial. `errors` is
    (units,), and `expected` is (plants, units). Many units are thinned to save time.
    """
    some = slice(None, None, math.ceil(len(errors) / _MOST_UNITS))
    errors, expected, k = errors[some], expected[:, None, some], _SHAPES[:, None]
    logs = prior + (gammaln(k + errors) - gammaln(k) - errors * np.log(k)).sum(axis=1)
    logs = logs - np.einsum("pgu,gu->pg", np.log1p(expected / k), k + errors)
    # The largest log weight plus Gumbel noise is a draw by those weights.
    return np.asarray(_SHAPES[(logs + random.gumbel(size=logs.shape)).argmax(axis=1), None])


def draw(runs: Runs, random: np.random.Generator, exposed_errors: float | None = None) -> Plants:
    """Plants that could have given these runs, by Gibbs sampling.

    With `exposed_errors`, the opportunities under the condition have a rate of their own, so that
    its effect is not taken for a spread.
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

    # (groups, rows) and (groups,)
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
    for _ in range(_SWEEPS if codes else 0):
        for kind, unit in codes.items():
            observed = np.bincount(unit + 1, runs.errors * scale)[1:]
            expected = np.array(
                [np.bincount(unit + 1, row)[1:] for row in rates @ n * product(kind)]
            )
            shape = shapes[kind] = _draw_shapes(observed, expected, _PRIORS[kind], random)
            factors[kind] = random.gamma(shape + observed) / (shape + expected)
        rates = draw_rates()
    return Plants(rates[:, :1], shapes, factors)
