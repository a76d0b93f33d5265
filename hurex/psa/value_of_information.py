"""How much more runs of each event would narrow a total.

To first order, the total's variance is Σ B² V over the events, with B an event's Birnbaum
importance and V its variance. If what is known of one is worth m runs, n more are expected to
remove the share n / (n + m) of its V. That is exact for a beta.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hurex.psa.changes import percentiles
from hurex.psa.combinations import Combinations

MORE_RUNS = 10
_NEARLY_NEVER = 1e-300
"""At exactly 0, a dependent failure would also lose the part that its dependence gives it."""


def value_of_runs(combinations: Combinations, worth: Mapping[str, float]) -> pd.DataFrame:
    """For each event with a new HEP, how much `MORE_RUNS` of it would narrow the total's interval.

    `worth` has the m of each event, by name. An event that it lacks has an infinite m, so runs tell
    nothing more. The interval's width goes with the square root of the variance, so

        narrows_by = 1 - sqrt(1 - share_of_variance * n / (n + m))
    """
    model, changes = combinations.model, combinations.changes
    events, means = changes.events, changes.new  # the new HEPs by code, and their means (events, 1)
    codes, is_set = list(events), np.eye(len(events), dtype=bool)  # (events, cases)
    # The totals with each event in turn at 0 and at 1. Their difference is its Birnbaum importance.
    # `joint` gives the joint HEP of the human failures in a cut set, with their dependence.
    never, always = (
        combinations.total(changes.cases(np.where(is_set, p, means)), combinations.joint)
        for p in (_NEARLY_NEVER, 1)
    )
    variance = (always - never) ** 2 * [percentiles(each).var() for each in events.values()]
    share = variance / (variance.sum() or np.nan)
    runs_known = np.array([worth.get(each.name, np.inf) for each in events.values()])
    table = pd.DataFrame(
        {
            "event": [model.names[code] for code in codes],
            "narrows_by": 1 - np.sqrt(1 - share * MORE_RUNS / (MORE_RUNS + runs_known)),
            "share_of_variance": share,
            "hep": means[:, 0],
            "worth_in_runs": runs_known,
            "birnbaum": always - never,
            "method": [each.method for each in events.values()],
        }
    )
    return table.sort_values("narrows_by", ascending=False, kind="stable", ignore_index=True)
