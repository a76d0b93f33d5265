"""What new HEPs do to a total: each one's part in the change, and the spread that they give."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hurex.events import BasicEvent
from hurex.psa.combinations import Combinations
from hurex.stats.cells import tails

DRAWS = 1_000
SHARES = (np.arange(DRAWS) + 0.5) / DRAWS


def parts(found: Combinations) -> pd.DataFrame:
    """Events in one cut set multiply each other's effect, so `alone` does not add up.

    `part` does. It is an event's step as they are changed in turn, averaged over both directions.
    """
    total, changes = found.total, found.changes
    codes, events = list(changes.events), changes.events.values()
    forward = np.arange(len(codes))[:, None] < np.arange(len(codes) + 1)
    there, back, alone = (
        total(changes.cases(np.where(changed, changes.new, changes.old)), found.joint)
        for changed in (forward, ~forward, np.eye(len(codes), dtype=bool))
    )
    cut_sets = total.occurrences.copy()
    np.add.at(cut_sets, list(changes.followers.values()), cut_sets[list(changes.followers)])
    table = pd.DataFrame(
        {
            "event": [found.model.names[code] for code in codes],
            "hep": total.values[codes],
            "new_hep": changes.new[:, 0],
            "cut_sets": cut_sets[codes],
            "total_alone": alone,
            "part": (np.diff(there) - np.diff(back)) / 2,
            **{name: [getattr(e, name) for e in events] for name in ("method", "basis", "caution")},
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


def spread(found: Combinations, level: float, seed: int) -> tuple[float, float]:
    """HEPs from the same crews err together, by an unknown amount. So each limit is the outer of
    two: with the HEPs independent, and with all at the same percentile."""
    events, frequency = found.changes.events, found.model.frequency
    together = np.array([percentiles(event, frequency[code]) for code, event in events.items()])
    apart = np.random.default_rng(seed).permuted(together, axis=1)
    limits = [
        np.quantile(found.total(found.changes.cases(p), found.joint), tails(level))
        for p in ((together, apart) if len(events) > 1 else (together,))
    ]
    return min(lower for lower, _ in limits), max(upper for _, upper in limits)
