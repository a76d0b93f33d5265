"""The contexts that a simulation draws from: level frequencies, or whole observed contexts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hurex.errors import UsageError
from hurex.sparh import formula
from hurex.sparh.factors import Worksheet

MAX_ENUMERATED = 2_000_000


def draw_levels(shares: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    uniform, level = random.random(size), np.zeros(size, np.uint16)
    for edge in shares.cumsum()[: np.flatnonzero(shares)[-1]]:
        level += uniform >= edge
    return level


class Contexts(NamedTuple):
    levels: np.ndarray
    """Factors by contexts."""
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Population:
    sheet: Worksheet
    shares: list[np.ndarray]
    contexts: np.ndarray | None = None
    continuous: bool = False

    def levels(self, size: int, random: np.random.Generator) -> np.ndarray:
        """Factors by draws."""
        if self.contexts is None:
            return np.array([draw_levels(shares, size, random) for shares in self.shares])
        weight = self.contexts[:, -1]
        return self.contexts[random.choice(len(weight), size, p=weight / weight.sum()), :-1].T

    def posterior(self, size: int, random: np.random.Generator) -> np.ndarray | None:
        draws = self.sheet.draws
        return None if draws is None else random.integers(len(draws), size=size)

    def multipliers(
        self, size: int, random: np.random.Generator, draw: np.ndarray | None
    ) -> np.ndarray:
        values = self.sheet.multipliers(self.levels(size, random), draw)
        if self.continuous:
            for row, factor, shares in zip(
                values, self.sheet.factors.values(), self.shares, strict=True
            ):
                finite = np.isfinite(factor.multipliers) & (shares > 0)
                if finite.any():
                    table = factor.multipliers[None] if factor.draws is None else factor.draws
                    logs, weight = np.log(table[:, finite]), shares[finite] / shares[finite].sum()
                    centre = logs @ weight
                    spread = np.sqrt((logs - centre[:, None]) ** 2 @ weight)
                    at = 0 if draw is None or factor.draws is None else draw
                    fitted = random.lognormal(centre[at], spread[at], size)
                    row[:] = np.where(row == formula.FAIL, row, fitted)
        return values

    def enumerated(self) -> Contexts | None:
        """Every possible context, if there are few enough."""
        if self.contexts is not None:
            opportunities = self.contexts[:, -1]
            return Contexts(self.contexts[:, :-1].T, opportunities / opportunities.sum())
        possible = [np.flatnonzero(shares).astype(np.uint16) for shares in self.shares]
        if math.prod(map(len, possible)) > MAX_ENUMERATED:
            return None
        levels = np.zeros((0, 1), np.uint16)
        for own in possible:
            levels = np.vstack([np.repeat(levels, len(own), axis=1), np.tile(own, levels.shape[1])])
        shares = [own[row] for own, row in zip(self.shares, levels, strict=True)]
        return Contexts(levels, np.prod(shares, axis=0))

    def under(self, sheet: Worksheet) -> Population:
        """The same contexts with another profile's multipliers."""
        own, other = (
            [(f.name, set(f.levels)) for f in s.factors.values()] for s in (self.sheet, sheet)
        )
        if own != other:
            raise UsageError("The two profiles have different levels, so they cannot be compared.")
        factors = {
            name: replace(
                f,
                multipliers=np.array([o.multipliers[o.levels.index(x)] for x in f.levels]),
                draws=None,
            )
            for (name, f), o in zip(self.sheet.factors.items(), sheet.factors.values(), strict=True)
        }
        return replace(self, sheet=replace(sheet, factors=factors, draws=None))
