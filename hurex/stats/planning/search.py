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
"""Gives the chance of reaching the goal with these further runs, or with none."""


def rounded(size: float) -> int:
    """`size` rounded up to two significant digits, which is all that a simulation supports."""
    digits = len(str(math.ceil(size)))
    unit = 10 ** max(digits - 2, 0)
    return int(math.ceil(size / unit) * unit)


@dataclass
class Growth:
    """One way of adding data, and a search for how much of it reaches a goal.

    A size is a number of further runs, scenarios or crews. `more` gives the further runs for a
    size, and `chance_of` their chance of reaching the goal. After 0, sizes are tried from `first`
    up to `most`. `tried` keeps the chance of each size, so that none is simulated twice.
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
        """The smallest size whose chance is at least `wanted`, or None if the search finds none.

        `within` is the relative precision. Sizes are multiplied up from 0 before they are bisected,
        since the chance need not keep rising: more data may also show that crews or scenarios
        differ.
        """
        # `low` is the largest size known to fall short, and `high` is the candidate.
        low, high = -1, 0
        while self.chance(high) < wanted:
            if high >= self.most:
                return None
            low, high = high, min(rounded(max(high * _GROWTH_FACTOR, self.first)), self.most)
        while high - low > max(1, within * high):
            geometric_mean = math.sqrt(max(low, high / _GROWTH_FACTOR) * high)
            # `rounded` goes up, so less 0.5 a small size goes to the nearest whole number.
            middle = max(rounded(geometric_mean - 0.5), low + 1)
            if middle >= high:
                break
            low, high = (middle, high) if self.chance(middle) < wanted else (low, middle)
        return high


def by_more_runs(runs: Runs, chance: Chance) -> Growth:
    """The search over more runs of the same crews and scenarios."""
    return Growth(
        runs.more_runs,
        chance,
        first=math.ceil(runs.number / 2),
        most=rounded(MOST_TIMES * runs.number),
    )


def better_ways(
    runs: Runs, chance: Chance, wanted: float, needed: int | None
) -> tuple[str, Runs | None]:
    """Whether new scenarios, new crews or both are a better way to the goal than more runs.

    `runs` are those so far. `needed` further runs of the same crews and scenarios reach the goal
    with the chance `wanted`; it is None if no number does, and then any way that reaches the goal
    is better. Otherwise a way must at most double the scenarios or crews, and take at most half of
    `needed` runs.

    Returns what limits the result (`RUNS`, `SCENARIOS`, `CREWS` or `BOTH`), and the further runs of
    the best way, or None if no way is better.
    """
    # `runs.number` counts the runs, and `distinct` the different scenarios or crews among them.
    scenarios, crews = distinct(runs.structure.scenario), distinct(runs.structure.crew)
    # For each way: what gives its further runs, and how many scenarios or crews there are now.
    ways: dict[str, tuple[Callable[[int], Runs], int]] = {}
    if scenarios > 1:
        ways[SCENARIOS] = runs.more_scenarios, scenarios
    if crews > 1:
        ways[CREWS] = runs.more_crews, crews
    if scenarios > 1 and crews > 1:
        ways[BOTH] = runs.more_of_both, scenarios
    # If no way turns out to reach the goal, the limit is named after the broadest that was tried.
    broadest_way = [RUNS, *ways][-1]
    limit = broadest_way if needed is None else RUNS
    best = None
    budget = math.inf if needed is None else needed / 2  # the most runs that a way may take
    for name, (more, present) in ways.items():
        # New crews as well as scenarios are much to ask, so they must halve the runs again.
        allowed_runs = budget / 2 if name == BOTH and best else budget
        affordable = allowed_runs * present / runs.number  # in scenarios or crews
        most = MOST_NEW if needed is None else present
        growth = Growth(more, chance, first=math.ceil(present / 2), most=int(min(most, affordable)))
        if growth.most and growth.chance(growth.most) >= wanted:
            limit, best = name, more(growth.fewest(wanted) or growth.most)
            budget = best.number - 1  # a later way must take fewer runs
    return limit, best
