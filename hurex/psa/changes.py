"""What new HEPs do to a total: each one's part in the change, and the spread that they give."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hurex.events import BasicEvent
from hurex.psa.combinations import Combinations
from hurex.stats.cells import tails

DRAWS = 1_000
SHARES = (np.arange(DRAWS) + 0.5) / DRAWS
"""Evenly spaced cumulative probabilities, at which percentiles stand in for random draws."""


def contributions(combinations: Combinations) -> pd.DataFrame:
    """The table `changes`: each new HEP, with what it does to the total.

    `total_alone` is the total with only that HEP changed. Events in one cut set multiply each
    other's effect, so those changes do not add up, but `part` does. It is the step that an event
    makes as the HEPs are changed one after another, averaged over that order and its reverse.
    Where `hep_is_conditional`, the model's `hep` includes dependence and `new_hep` does not.
    """
    total, changes = combinations.total, combinations.changes
    codes, events = list(changes.events), changes.events.values()

    def totals(is_new: np.ndarray) -> np.ndarray:
        """(cases,) from (events, cases), which says where an event has its new HEP."""
        return total(changes.cases(np.where(is_new, changes.new, changes.old)), combinations.joint)

    # In case k, the first k events.
    first = np.arange(len(codes))[:, None] < np.arange(len(codes) + 1)
    changing_in_order, restoring_in_order = totals(first), totals(~first)
    alone = totals(np.eye(len(codes), dtype=bool))
    # A twin's cut sets count as its base event's too.
    cut_sets = total.occurrences.copy()
    np.add.at(cut_sets, list(changes.followers.values()), cut_sets[list(changes.followers)])
    table = pd.DataFrame(
        {
            "event": [combinations.model.names[code] for code in codes],
            "hep": total.values[codes],
            "new_hep": changes.new[:, 0],
            "cut_sets": cut_sets[codes],
            "total_alone": alone,
            "part": (np.diff(changing_in_order) - np.diff(restoring_in_order)) / 2,
            **{name: [getattr(e, name) for e in events] for name in ("method", "basis", "caution")},
            "hep_is_conditional": np.isin(codes, changes.made_independent),
        }
    )
    return table.sort_values("part", key=lambda part: -part.abs(), kind="stable", ignore_index=True)


def percentiles(event: BasicEvent, frequency: bool = False) -> np.ndarray:
    """An event's values at `SHARES`. A probability is cut at 1, but a frequency may pass it."""
    if event.lognormal and frequency:
        return event.lognormal.uncut(SHARES)
    if event.distribution:
        return event.distribution.percentiles(SHARES)
    return np.full(DRAWS, event.mean)


def total_interval(combinations: Combinations, level: float, seed: int) -> tuple[float, float]:
    """The total's interval, from the uncertainty of the new HEPs alone.

    HEPs from the same crews err together, by an unknown amount. So each limit is the outer of two:
    with the HEPs independent, and with all at the same percentile.
    """
    events, frequency = combinations.changes.events, combinations.model.frequency
    correlated = np.array([percentiles(event, frequency[code]) for code, event in events.items()])
    independent = np.random.default_rng(seed).permuted(correlated, axis=1)
    limits = [
        np.quantile(
            combinations.total(combinations.changes.cases(p), combinations.joint), tails(level)
        )
        for p in ((correlated, independent) if len(events) > 1 else (correlated,))
    ]
    return min(lower for lower, _ in limits), max(upper for _, upper in limits)
