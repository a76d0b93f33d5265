"""The contexts that a simulation draws from: level frequencies, or whole observed contexts.

A context is one combination of the factors' levels. A calibrated worksheet has posterior `draws`,
and an argument `draw` has an index into those for each context; it is None for a published one.
Certain failure is an infinite multiplier.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hurex.errors import UsageError
from hurex.sparh import formula
from hurex.sparh.factors import Factor, Worksheet

MAX_ENUMERATED = 2_000_000


def draw_levels(shares: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    """`size` random level indices with the probabilities `shares`, by the inverse-CDF method."""
    uniform, level = random.random(size), np.zeros(size, np.uint16)
    last_possible = np.flatnonzero(shares)[-1]  # never passed, however the sums round
    for edge in shares.cumsum()[:last_possible]:
        level += uniform >= edge
    return level


class Contexts(NamedTuple):
    """Contexts, each a level index for every factor, with their probabilities."""

    levels: np.ndarray
    """Factors by contexts."""
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Population:
    """The contexts in which one worksheet's tasks occur, and how often each does."""

    sheet: Worksheet
    shares: list[np.ndarray]
    """For each factor, the probability of each level."""
    contexts: np.ndarray | None = None
    """Observed contexts to resample in place of `shares`. Each is a row, with a level's index for
    each factor and then its opportunities."""
    continuous: bool = False
    """Whether multipliers come from fitted lognormals, and not from their levels."""

    def draw_contexts(self, size: int, random: np.random.Generator) -> np.ndarray:
        """Random contexts, as level indices of shape (factors, size)."""
        if self.contexts is None:
            return np.array([draw_levels(shares, size, random) for shares in self.shares])
        levels, opportunities = self.contexts[:, :-1], self.contexts[:, -1]
        chosen = random.choice(len(levels), size, p=opportunities / opportunities.sum())
        return levels[chosen].T

    def posterior_indices(self, size: int, random: np.random.Generator) -> np.ndarray | None:
        """Random indices into the worksheet's posterior draws, or None if it is not calibrated."""
        draws = self.sheet.draws
        return None if draws is None else random.integers(len(draws), size=size)

    def draw_multipliers(
        self, size: int, random: np.random.Generator, draw: np.ndarray | None
    ) -> np.ndarray:
        """The multipliers of random contexts, (factors, size), in the posterior draws `draw`.

        Continuous multipliers replace the levels' own, but certain failure keeps its probability.
        """
        values = self.sheet.multipliers(self.draw_contexts(size, random), draw)
        if self.continuous:
            for row, factor, shares in zip(
                values, self.sheet.factors.values(), self.shares, strict=True
            ):
                if np.isfinite(factor.multipliers[shares > 0]).any():
                    lognormal = _draw_lognormal(factor, shares, size, random, draw)
                    row[:] = np.where(row == formula.FAIL, row, lognormal)
        return values

    def enumerated(self) -> Contexts | None:
        """Every possible context with its probability, or None if there are too many."""
        if self.contexts is not None:
            opportunities = self.contexts[:, -1]
            return Contexts(self.contexts[:, :-1].T, opportunities / opportunities.sum())
        possible = [np.flatnonzero(shares).astype(np.uint16) for shares in self.shares]
        if math.prod(map(len, possible)) > MAX_ENUMERATED:
            return None
        # The Cartesian product, as factors by contexts. It starts as one context with no factors.
        levels = np.zeros((0, 1), np.uint16)
        for choices in possible:
            repeated = np.repeat(levels, len(choices), axis=1)
            levels = np.vstack([repeated, np.tile(choices, levels.shape[1])])
        shares = [each[row] for each, row in zip(self.shares, levels, strict=True)]
        return Contexts(levels, np.prod(shares, axis=0))

    def with_multipliers_of(self, sheet: Worksheet) -> Population:
        """The same contexts, with another worksheet's nominal HEP and multipliers."""
        if _levels_of(self.sheet) != _levels_of(sheet):
            raise UsageError("The two profiles have different levels, so they cannot be compared.")
        factors = {}
        for name, factor in self.sheet.factors.items():
            other = sheet.factors[name]
            multipliers = other.multipliers[[other.levels.index(level) for level in factor.levels]]
            factors[name] = replace(factor, multipliers=multipliers, draws=None)
        return replace(self, sheet=replace(sheet, factors=factors, draws=None))


def _levels_of(sheet: Worksheet) -> list[tuple[str, set[str]]]:
    return [(factor.name, set(factor.levels)) for factor in sheet.factors.values()]


def _draw_lognormal(
    factor: Factor,
    shares: np.ndarray,
    size: int,
    random: np.random.Generator,
    draw: np.ndarray | None,
) -> np.ndarray:
    """Multipliers from the lognormal with the mean and variance of a factor's log multipliers.

    Certain failure is left out. A calibrated factor has a lognormal for each posterior draw.

    The mean and variance are weighted by `shares`, the probabilities of the factor's levels.
    """
    finite = np.isfinite(factor.multipliers) & (shares > 0)
    table = factor.multipliers[None] if factor.draws is None else factor.draws  # (draws, levels)
    logs, weight = np.log(table[:, finite]), shares[finite] / shares[finite].sum()
    mean = logs @ weight
    sd = np.sqrt((logs - mean[:, None]) ** 2 @ weight)
    row = 0 if draw is None or factor.draws is None else draw
    return np.asarray(random.lognormal(mean[row], sd[row], size))
