"""One worksheet of a profile: its nominal HEP, and its factors' levels and multipliers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Factor:
    """One factor on one worksheet."""

    name: str
    levels: tuple[str, ...]
    multipliers: np.ndarray
    frequencies: np.ndarray
    draws: np.ndarray | None = None
    """Posterior draws by levels, joint with the worksheet's other draws."""
    spreads: np.ndarray | None = None
    """For each level, the standard deviation of its log multiplier between task types."""

    def at(self, level: np.ndarray | int, draw: np.ndarray | None = None) -> np.ndarray:
        if draw is None:
            return np.asarray(self.multipliers.take(level))
        if self.draws is None:
            return np.asarray(self.multipliers.take(level) + np.zeros(draw.shape))
        return np.asarray(self.draws[draw, level])


@dataclass(frozen=True, eq=False)
class Worksheet:
    name: str
    nominal: float
    factors: dict[str, Factor]
    draws: np.ndarray | None = None
    """Posterior draws of the nominal HEP."""
    contexts: np.ndarray | None = None
    """Observed contexts: a level's place for each factor, then the opportunities."""
    task_spread: np.ndarray | None = None
    """Draws of the standard deviation of the nominal log odds between task types."""
    as_published: bool = False
    """A calibration left it alone, so it keeps SPAR-H's own formula."""

    def spread_at(self, levels: list[int]) -> np.ndarray | None:
        """Draws of the spread between task types at these levels."""
        if self.task_spread is None:
            return None
        pairs = zip(self.factors.values(), levels, strict=True)
        more = sum(f.spreads[level] ** 2 for f, level in pairs if f.spreads is not None)
        return np.asarray(np.sqrt(self.task_spread**2 + more))

    def nominal_at(self, draw: np.ndarray | None) -> np.ndarray:
        if draw is None or self.draws is None:
            return np.asarray(self.nominal)
        return np.asarray(self.draws[draw])

    def multipliers(
        self, levels: Iterable[np.ndarray | int], draw: np.ndarray | None = None
    ) -> np.ndarray:
        """`levels` has a place, or an array of them, for each factor."""
        pairs = zip(self.factors.values(), levels, strict=True)
        return np.array([factor.at(level, draw) for factor, level in pairs])
