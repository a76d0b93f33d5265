"""What new HEPs do to a total: each one's part in the change, and the spread that they give.

The total is the frequency or probability of some cut sets. It is worked out for many cases at once,
a case being one set of values for the events. `combinations.changes` holds the new HEPs: `events`
by their code in the model, their means in `new`, and the model's values in `old`.
`combinations.joint` applies the dependence between human failures. `combinations.total` is called
with the cases; it also has, by code, the model's `values` and the `occurrences` in cut sets.
"""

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
        """The total in each case. `is_new`, (events, cases), is true for an event's new HEP."""
        return total(changes.cases(np.where(is_new, changes.new, changes.old)), combinations.joint)

    # (events, events + 1): column k marks the first k events.
    first_k = np.arange(len(codes))[:, None] < np.arange(len(codes) + 1)
    # Restoring the old HEPs in order is changing them in the reverse order, read backwards.
    changing_in_order, restoring_in_order = totals(first_k), totals(~first_k)
    alone = totals(np.eye(len(codes), dtype=bool))
    # A twin, such as HFE-B-DEP, follows the new HEP of its base, HFE-B. So its cut sets count too.
    twins, bases = list(changes.followers), list(changes.followers.values())
    cut_sets = total.occurrences.copy()
    np.add.at(cut_sets, bases, cut_sets[twins])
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
    """The percentiles of an event's distribution at `SHARES`, or its mean if it is a constant.

    They are cut at 1, unless `frequency` says that the event is an initiator, whose value may pass
    1.
    """
    if event.lognormal and frequency:
        return event.lognormal.uncut(SHARES)
    if event.distribution:
        return event.distribution.percentiles(SHARES)
    return np.full(DRAWS, event.mean)


def total_interval(combinations: Combinations, level: float, seed: int) -> tuple[float, float]:
    """The total's interval at the confidence `level`, from the new HEPs' uncertainty alone.

    HEPs from the same crews are correlated, by an unknown amount. So each limit is the outer of
    two: with all HEPs at the same percentile, and with the HEPs independent.
    """
    events, is_frequency = combinations.changes.events, combinations.model.frequency
    # Both are (events, DRAWS). Shuffling each row by itself makes the events independent.
    correlated = np.array([percentiles(each, is_frequency[code]) for code, each in events.items()])
    independent = np.random.default_rng(seed).permuted(correlated, axis=1)
    limits = []
    samples = (correlated, independent) if len(events) > 1 else (correlated,)
    for heps in samples:
        totals = combinations.total(combinations.changes.cases(heps), combinations.joint)
        limits.append(np.quantile(totals, tails(level)))
    return min(lower for lower, _ in limits), max(upper for _, upper in limits)
