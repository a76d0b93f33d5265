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
"""The chance that an error is never noticed. Others are recovered, unless the run ends first."""
MEDIAN_DELAY, UNKNOWN = 60.0, 0.05
"""The median seconds until an error is noticed, and the chance that its recovery is left blank."""
_MEAN_GAP = 40
"""The mean seconds between steps."""


def planted(log: pd.DataFrame, random: np.random.RandomState) -> pd.DataFrame:
    """Draws when each step of the log was done, and whether and when each error was recovered.

    `log` has a row for each step, with its `record` (the run) and `outcome`. The result has the
    same rows, and three columns of text: `elapsed`, `recovered` and the time of recovery. Times are
    in seconds from the start of the run.
    """
    error, elapsed = (log.outcome != SUCCESS).to_numpy(), np.zeros(len(log), int)
    for rows in log.groupby("record").indices.values():
        times = random.geometric(1 / _MEAN_GAP, len(rows)).cumsum()
        rows_in_time_order = rows[_order(error[rows], random)]
        elapsed[rows_in_time_order] = times
    run_ends_at = pd.Series(elapsed).groupby(log.record).transform("max").to_numpy()
    p_never_noticed = np.where(log.outcome == EOO, NEVER_NOTICED[EOO], NEVER_NOTICED[EOC])
    noticed_at = elapsed + np.ceil(random.lognormal(np.log(MEDIAN_DELAY), 0.8, len(log)))
    recovered = (random.rand(len(log)) >= p_never_noticed) & (noticed_at <= run_ends_at)
    is_recorded = error & (random.rand(len(log)) >= UNKNOWN)
    columns = {
        "elapsed": elapsed.astype(str),
        "recovered": np.where(is_recorded, np.where(recovered, "yes", "no"), ""),
        PUT_RIGHT_AT: np.where(is_recorded & recovered, noticed_at.astype(int).astype(str), ""),
    }
    return pd.DataFrame(columns)


def _order(error: np.ndarray, random: np.random.RandomState) -> np.ndarray:
    """Draws the time order of a run's rows, as their indices. `error` marks the rows that failed.

    An order's probability is proportional to DEPENDENCE^m, where m counts the errors that directly
    follow an error. E errors in k unbroken chains have m = E - k. They can be cut into k chains in
    C(E - 1, k - 1) ways, and the chains put in the S + 1 gaps around S successes in C(S + 1, k)
    ways. So k is drawn first, and then the cuts and the gaps uniformly.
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
    chain_lengths = np.diff([0, *cuts, count])
    gap_of_chain = np.sort(random.permutation(gaps)[:chains])
    gap_of_error = gap_of_chain.repeat(chain_lengths)
    return np.insert(successes, gap_of_error, errors)
