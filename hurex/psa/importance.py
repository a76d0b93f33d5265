"""How much each event matters. With T the total, and T(0) and T(1) that with the event at 0 and 1:

Fussell-Vesely = 1 - T(0) / T      risk achievement worth = T(1) / T      Birnbaum = T(1) - T(0)

The total is the frequency or probability of some cut sets. The changes are the new HEPs, the
dependence and the floor on joint HEPs. An event's code is its index in the model.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hurex.psa.combinations import Combinations
from hurex.psa.total import NO_CHANGE, Cases, Joint, Total

FUSSELL_VESELY, RAW = 0.005, 2.0
"""Above either, an event is customarily called significant."""


def _measures(
    total: Total, events: Sequence[int], cases: Cases = NO_CHANGE, joint: Joint | None = None
) -> pd.DataFrame:
    """The three importance measures, with a row for each of the codes in `events`.

    `cases` holds one set of values to use in place of the model's. `joint` gives the joint HEP of a
    cut set's human failures, which are otherwise independent. A total of 0 gives NaN ratios.
    """
    (baseline,) = total(cases, joint)
    never, always = (total.with_each_event_at(p, events, cases, joint) for p in (0, 1))
    baseline = baseline or np.nan
    return pd.DataFrame(
        {
            "fussell_vesely": 1 - never / baseline,
            "raw": always / baseline,
            "birnbaum": always - never,
        },
        index=events,
    )


def ranked(combinations: Combinations) -> pd.DataFrame:
    """The importance of each human event, at the model's values and after every change.

    The events are in the order of their Fussell-Vesely importance after the changes.
    `total.occurrences` counts each event's cut sets. `changes.events` has the new HEPs by code, and
    `combinations.after` is (events, 1), with all values once those are in place.
    `changes.hep_after` puts back any dependence that the model's own value included.
    """
    model, total, changes = combinations.model, combinations.total, combinations.changes
    # A derived event is the total of a fault tree, and cannot be set to 0 or 1 by itself.
    events = [c for c in changes.human if total.occurrences[c] and c not in total.derived_events]
    before = after = _measures(total, events)
    if changes.changes_anything:
        after = _measures(total, events, cases=changes.cases(), joint=combinations.joint)
    for measures in (before, after):
        # An initiator's value is a frequency, for which 1 is no certain failure. So it has no RAW.
        measures["raw"] = measures.raw.mask(model.frequency[events])
        measures["significant"] = (measures.fussell_vesely > FUSSELL_VESELY) | (measures.raw > RAW)
    table = model.events.iloc[events][["event", "description"]]
    table = table.assign(
        hep=total.values[events],
        **before[["fussell_vesely", "raw", "birnbaum"]],
        cut_sets=total.occurrences[events],
        significant=before.significant,
        has_worksheet=pd.NA if model.worksheets is None else table.event.isin(model.worksheets),
        has_uncertainty=model.events.uncertain.iloc[events],
        hep_after=[changes.hep_after(code, combinations.after[code, 0]) for code in events],
        **after[["fussell_vesely", "raw", "significant"]].add_suffix("_after"),
        caution=[changes.events[c].caution if c in changes.events else "" for c in events],
    )
    table = table.astype({"has_worksheet": "boolean", "has_uncertainty": "boolean"})
    return table.sort_values(
        ["fussell_vesely_after", "event"], ascending=[False, True], ignore_index=True
    )


def share_with_failures(combinations: Combinations, failures: int) -> float:
    """The share of the changed total that is in cut sets with at least so many human failures.

    It is 1 - T' / T, with T' the total without those cut sets.
    """
    has_fewer = (combinations.total.combinations.sizes < failures)[:, None]

    def joint_of_the_rest(heps: np.ndarray) -> np.ndarray:
        """The joint HEPs, set to 0 in the cut sets that have `failures` human failures or more."""
        return np.where(has_fewer, combinations.joint(heps), 0)

    total_after = combinations.total_after()
    (rest,) = combinations.total(combinations.changes.cases(), joint_of_the_rest)
    return float(1 - rest / total_after) if total_after else np.nan
