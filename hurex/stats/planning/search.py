"""The fewest runs, scenarios or crews that give a goal some chance."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from hurex.stats.planning.runs import Runs
from hurex.stats.structure import distinct

RUNS, SCENARIOS, CREWS, BOTH = "runs", "scenarios", "crews", "scenarios and crews"
STEPS = "steps"
MOST_TIMES, MOST_NEW = 1_000, 100
"""The search ends at so many times the present runs, and at so many new scenarios or crews."""
_GROWTH_FACTOR = 4

Chance = Callable[[Runs | None], float]


def rounded(size: float) -> int:
    """`size` rounded up to two significant digits, which is all that a simulation supports."""
    unit = 10 ** max(len(str(math.ceil(size))) - 2, 0)
    return int(math.ceil(size / unit) * unit)


@dataclass
class Growth:
    """One way of adding data, and a search for how much is needed. Each size is tried only once.

    `more` gives the further runs for a size, and `chance_of` their chance of reaching the goal.
    Sizes are tried from `first` up to `most`.
    """

    more: Callable[[int], Runs]
    chance_of: Chance
    first: int
    most: int
    tried: dict[int, float] = field(default_factory=dict)

    def chance(self, size: int) -> float:
        """The chance of reaching the goal with this much more data."""
        if size not in self.tried:
            self.tried[size] = self.chance_of(self.more(size) if size else None)
        return self.tried[size]

    def fewest(self, wanted: float, within: float = 0.08) -> int | None:
        """The least size with the chance `wanted`, to `within` this share of it; None if none has.

        It goes upwards before it bisects, since more data may also show that crews or scenarios
        differ.
        """
        low, high = -1, 0
        while self.chance(high) < wanted:
            if high >= self.most:
                return None
            low, high = high, min(rounded(max(high * _GROWTH_FACTOR, self.first)), self.most)
        while high - low > max(1, within * high):
            middle = max(rounded(math.sqrt(max(low, high / _GROWTH_FACTOR) * high) - 0.5), low + 1)
            if middle >= high:
                break
            low, high = (middle, high) if self.chance(middle) < wanted else (low, middle)
        return high


def by_more_runs(runs: Runs, chance: Chance) -> Growth:
    """The search over more runs of the same crews and scenarios."""
    return Growth(
        runs.more_runs, chance, math.ceil(runs.number / 2), rounded(MOST_TIMES * runs.number)
    )


def better_ways(
    runs: Runs, chance: Chance, wanted: float, needed: int | None
) -> tuple[str, Runs | None]:
    """What limits the figure, and the new scenarios or crews that would reach the goal.

    Where the present ones would do, they are the limit if at most as many again get there in half
    the `needed` runs.
    """
    scenarios, crews = distinct(runs.structure.scenario), distinct(runs.structure.crew)
    ways: dict[str, tuple[Callable[[int], Runs], int]] = {}
    if scenarios > 1:
        ways[SCENARIOS] = runs.more_scenarios, scenarios
    if crews > 1:
        ways[CREWS] = runs.more_crews, crews
    if scenarios > 1 and crews > 1:
        ways[BOTH] = runs.more_of_both, scenarios
    limit = [RUNS, *ways][-1] if needed is None else RUNS
    best, budget = None, math.inf if needed is None else needed / 2
    for name, (more, present) in ways.items():
        # New crews as well as scenarios are much to ask, so they must halve the runs again.
        affordable = (budget / 2 if name == BOTH and best else budget) * present / runs.number
        most = MOST_NEW if needed is None else present
        growth = Growth(more, chance, math.ceil(present / 2), int(min(most, affordable)))
        if growth.most and growth.chance(growth.most) >= wanted:
            limit, best = name, more(growth.fewest(wanted) or growth.most)
            budget = best.number - 1
    return limit, best
