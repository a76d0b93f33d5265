"""What follows an error in the synthetic log: the order of the steps, and recovery."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from hurex.taxonomy.outcomes import EOC, EOO, SUCCESS
from hurex.taxonomy.proposals import PUT_RIGHT_AT

DEPENDENCE = 8.0
"""By how much an error multiplies the odds of one at the next step."""
NEVER_NOTICED = {EOO: 0.6, EOC: 0.3}
"""The other errors are put right, unless the run ends first."""
MEDIAN_DELAY, UNKNOWN = 60.0, 0.05
_MEAN_GAP = 40


def planted(log: pd.DataFrame, random: np.random.RandomState) -> pd.DataFrame:
    """Draws `elapsed`, `recovered` and `put_right_at` for each row of `log`, in seconds."""
    error, elapsed = (log.outcome != SUCCESS).to_numpy(), np.zeros(len(log), int)
    for rows in log.groupby("record").indices.values():
        times = random.geometric(1 / _MEAN_GAP, len(rows)).cumsum()
        elapsed[rows[_order(error[rows], random)]] = times
    ended = pd.Series(elapsed).groupby(log.record).transform("max").to_numpy()
    never = np.where(log.outcome == EOO, NEVER_NOTICED[EOO], NEVER_NOTICED[EOC])
    noticed_at = elapsed + np.ceil(random.lognormal(np.log(MEDIAN_DELAY), 0.8, len(log)))
    put_right = (random.rand(len(log)) >= never) & (noticed_at <= ended)
    known = error & (random.rand(len(log)) >= UNKNOWN)
    columns = {
        "elapsed": elapsed.astype(str),
        "recovered": np.where(known, np.where(put_right, "yes", "no"), ""),
        PUT_RIGHT_AT: np.where(known & put_right, noticed_at.astype(int).astype(str), ""),
    }
    return pd.DataFrame(columns)


def _order(error: np.ndarray, random: np.random.RandomState) -> np.ndarray:
    """Draws an order of a run's rows, `DEPENDENCE` times likelier for each two errors in a row.

    E errors among S successes fall into k chains in C(E - 1, k - 1) C(S + 1, k) ways, each with
    E - k such pairs.
    """
    errors, successes = np.flatnonzero(error), np.flatnonzero(~error)
    if not (count := len(errors)):
        return successes
    gaps = len(successes) + 1
    weights = np.array(
        [
            math.comb(count - 1, k - 1) * math.comb(gaps, k) * DEPENDENCE ** (count - k)
            for k in range(1, count + 1)
        ]
    )
    chains = 1 + random.choice(count, p=weights / weights.sum())
    cuts = np.sort(1 + random.permutation(count - 1)[: chains - 1])
    starts = np.sort(random.permutation(gaps)[:chains])
    return np.insert(successes, starts.repeat(np.diff([0, *cuts, count])), errors)
