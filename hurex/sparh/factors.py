"""One worksheet of a profile: its nominal HEP, and its factors' levels and multipliers.

A calibrated worksheet has posterior draws of its values, and a published one has none. An argument
`draw` is an array of indices into the draws, or None for the stated values.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Factor:
    """One performance shaping factor on one worksheet. Its arrays have an entry for each level."""

    name: str
    levels: tuple[str, ...]
    multipliers: np.ndarray
    frequencies: np.ndarray
    draws: np.ndarray | None = None
    """Posterior draws by levels, joint with the worksheet's other draws."""
    spreads: np.ndarray | None = None
    """For each level, the standard deviation of its log multiplier between task types."""

    def multiplier_at(self, level: np.ndarray | int, draw: np.ndarray | None = None) -> np.ndarray:
        """The multiplier at a level's index, or at an array of them.

        With `draw`, it is that of each posterior draw. A factor without draws repeats its stated
        value.
        """
        if draw is None:
            return np.asarray(self.multipliers.take(level))
        if self.draws is None:
            return np.asarray(self.multipliers.take(level) + np.zeros(draw.shape))
        return np.asarray(self.draws[draw, level])


@dataclass(frozen=True, eq=False)
class Worksheet:
    """The diagnosis or the action part of a profile."""

    name: str
    nominal: float
    factors: dict[str, Factor]
    draws: np.ndarray | None = None
    """Posterior draws of the nominal HEP."""
    contexts: np.ndarray | None = None
    """A row for each observed context: a level's index for each factor, then its opportunities."""
    task_spread: np.ndarray | None = None
    """Draws of the standard deviation of the nominal log odds between task types."""
    as_published: bool = False
    """Whether a calibration left it alone, so that it keeps SPAR-H's own formula."""

    def task_spread_at(self, levels: list[int]) -> np.ndarray | None:
        """Draws of the standard deviation of the log odds between task types, at one rating.

            √(task_spread² + Σ spread of the factor's level²)

        `levels` has the index of each factor's level. None means that the spread was not estimated.
        """
        if self.task_spread is None:
            return None
        pairs = zip(self.factors.values(), levels, strict=True)
        level_variance = sum(f.spreads[level] ** 2 for f, level in pairs if f.spreads is not None)
        return np.asarray(np.sqrt(self.task_spread**2 + level_variance))

    def nominal_at(self, draw: np.ndarray | None) -> np.ndarray:
        """The nominal HEP in these posterior draws. Without any, it is the stated one."""
        if draw is None or self.draws is None:
            return np.asarray(self.nominal)
        return np.asarray(self.draws[draw])

    def multipliers(
        self, levels: Iterable[np.ndarray | int], draw: np.ndarray | None = None
    ) -> np.ndarray:
        """The multipliers of a rating, with factors along the first axis.

        `levels` has an index, or an array of them, for each factor. `draw` picks posterior draws.
        """
        pairs = zip(self.factors.values(), levels, strict=True)
        return np.array([factor.multiplier_at(level, draw) for factor, level in pairs])
