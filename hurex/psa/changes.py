"""What new HEPs do to a total: each one's part in the change, and the spread that they give."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hurex.events import BasicEvent
from hurex.psa.model import Model
from hurex.psa.total import Cases, Joint, Total
from hurex.stats.cells import tails

DRAWS = 1_000
SHARES = (np.arange(DRAWS) + 0.5) / DRAWS


def means(events: Mapping[int, BasicEvent]) -> Cases:
    return Cases(list(events), np.array([each.mean for each in events.values()]).reshape(-1, 1))


def parts(
    model: Model, total: Total, events: Mapping[int, BasicEvent], joint: Joint
) -> pd.DataFrame:
    """Events in one cut set multiply each other's effect, so `alone` does not add up.

    `part` does. It is an event's step as they are changed in turn, averaged over both directions.
    """
    codes, size = list(events), len(events)
    old, new = total.values[codes, None], means(events).values
    forward = np.arange(size)[:, None] < np.arange(size + 1)
    there, back, alone = (
        total(Cases(codes, np.where(changed, new, old)), joint)
        for changed in (forward, ~forward, np.eye(size, dtype=bool))
    )
    table = pd.DataFrame(
        {
            "event": [model.names[code] for code in codes],
            "hep": old[:, 0],
            "new_hep": new[:, 0],
            "cut_sets": np.bincount(total.cut_sets.events, minlength=len(total.values))[codes],
            "total_alone": alone,
            "part": (np.diff(there) - np.diff(back)) / 2,
            "method": [each.method for each in events.values()],
        }
    )
    return table.sort_values("part", key=lambda part: -part.abs(), kind="stable", ignore_index=True)


def percentiles(event: BasicEvent, frequency: bool = False) -> np.ndarray:
    """At `SHARES`. A frequency may pass 1, where a probability is cut."""
    if event.lognormal and frequency:
        return event.lognormal.uncut(SHARES)
    return (
        event.distribution.percentiles(SHARES) if event.distribution else np.full(DRAWS, event.mean)
    )


def spread(
    model: Model,
    total: Total,
    events: Mapping[int, BasicEvent],
    joint: Joint,
    level: float,
    seed: int,
) -> tuple[float, float]:
    """HEPs from the same crews err together, by an unknown amount. So each limit is the outer of
    two: with the HEPs independent, and with all at the same percentile."""
    together = np.array([percentiles(e, model.frequency[code]) for code, e in events.items()])
    apart = np.random.default_rng(seed).permuted(together, axis=1)
    cases = (together, apart) if len(events) > 1 else (together,)
    limits = [np.quantile(total(Cases(list(events), p), joint), tails(level)) for p in cases]
    return min(lower for lower, _ in limits), max(upper for _, upper in limits)
