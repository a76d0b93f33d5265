"""How much more runs of each event would narrow a total.

To first order, the total's variance is Σ B² V over the events, with B an event's Birnbaum
importance and V its variance. If what is known of one is worth m runs, n more are expected to
remove the share n / (n + m) of its V. That is exact for a beta.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hurex.events import BasicEvent
from hurex.psa import changes, importance
from hurex.psa.model import Model, Outcome
from hurex.psa.total import Total

MORE_RUNS = 10


def of_runs(
    model: Model,
    outcomes: Sequence[Outcome],
    events: Mapping[int, BasicEvent],
    worth: Mapping[str, float],
) -> pd.DataFrame:
    """`worth` has each event's m."""
    codes, means = changes.means(events)
    never, always = importance.extremes(Total(model, outcomes, None, varied=codes), codes, means)
    variance = (always - never) ** 2 * [changes.percentiles(each).var() for each in events.values()]
    share = variance / (variance.sum() or np.nan)
    known = np.array([worth[each.name] for each in events.values()])
    table = pd.DataFrame(
        {
            "event": [model.names[code] for code in codes],
            "narrows_by": 1 - np.sqrt(1 - share * MORE_RUNS / (MORE_RUNS + known)),
            "share_of_variance": share,
            "hep": means[:, 0],
            "worth_in_runs": known,
            "birnbaum": always - never,
            "method": [each.method for each in events.values()],
        }
    )
    return table.sort_values("narrows_by", ascending=False, kind="stable", ignore_index=True)
