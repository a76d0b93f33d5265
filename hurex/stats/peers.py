"""One step of one run, beside the other crews that met it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

_FEWEST_CREWS, _LEAST_SHARE, _ALPHA = 2, 0.2, 0.01
"""For `many_err`. A procedure has dozens of steps, so the chance must be small."""
FEWEST_TIMES = 3


def many_err(
    errors: np.ndarray, tries: np.ndarray, other_errors: float, other_tries: float
) -> bool:
    """Whether so many crews err at a step that the step is the likely cause.

    If the step were like the procedure's others, a crew with n tries would err at least once with

        q = 1 - (1 - p)^n,   p = (other_errors + 1/2) / (other_tries + 1)

    and the number of crews that err would be the sum of those draws. Crews are counted, and not
    errors, since one crew may repeat its habit. The answer is yes if so many would err with a
    chance below `_ALPHA`, and they are at least `_FEWEST_CREWS` and `_LEAST_SHARE` of all crews.

    `errors` and `tries` are each crew's at this step, (crews,). `other_errors` and `other_tries`
    are the totals at the procedure's other steps.
    """
    erred = int((errors > 0).sum())
    if erred < max(_FEWEST_CREWS, _LEAST_SHARE * len(errors)):
        return False
    rate = (other_errors + 0.5) / (other_tries + 1)
    chances = np.ones(1)  # chances[k] is the chance that exactly k crews err
    for q in 1 - (1 - rate) ** tries:
        chances = np.convolve(chances, [1 - q, q])
    return bool(chances[erred:].sum() < _ALPHA)


class TimeRange(NamedTuple):
    """The other crews' times for a step."""

    fastest: float
    median: float
    slowest: float


def time_range(finished: np.ndarray, unfinished: int) -> TimeRange:
    """The fastest, median and slowest time for a step; all NaN if there are too few times.

    `finished` has the times of those who finished, and `unfinished` is the number who did not. They
    count only in the median, as slower than all who finished, so it is infinite if they are half.
    """
    if len(finished) + unfinished < FEWEST_TIMES or not len(finished):
        return TimeRange(math.nan, math.nan, math.nan)
    median = np.median(np.concatenate([finished, np.full(unfinished, math.inf)]))
    return TimeRange(float(finished.min()), float(median), float(finished.max()))
