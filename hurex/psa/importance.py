"""How much each event matters. With T the total, and T(0) and T(1) that with the event at 0 and 1:

Fussell-Vesely = 1 - T(0) / T      risk achievement worth = T(1) / T      Birnbaum = T(1) - T(0)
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
    """With the other events at their values in `cases`, of which there is one."""
    (base,) = total(cases, joint)
    never, always = (total.with_each_at(p, events, cases, joint) for p in (0, 1))
    base = base or np.nan
    return pd.DataFrame(
        {"fussell_vesely": 1 - never / base, "raw": always / base, "birnbaum": always - never},
        index=events,
    )


def ranked(found: Combinations) -> pd.DataFrame:
    """At the model's values, and after every change. They are in the order of the second."""
    model, total, changes = found.model, found.total, found.changes
    events = [c for c in changes.human if total.occurrences[c] and c not in total.derived_events]
    before = after = _measures(total, events)
    if changes.changes_anything:
        after = _measures(total, events, changes.cases(), found.joint)
    for each in (before, after):
        # A frequency has no certain failure.
        each["raw"] = each.raw.mask(model.frequency[events])
        each["significant"] = (each.fussell_vesely > FUSSELL_VESELY) | (each.raw > RAW)
    table = model.events.iloc[events][["event", "description"]]
    table = table.assign(
        hep=total.values[events],
        **before[["fussell_vesely", "raw", "birnbaum"]],
        cut_sets=total.occurrences[events],
        significant=before.significant,
        has_worksheet=pd.NA if model.worksheets is None else table.event.isin(model.worksheets),
        has_uncertainty=model.events.uncertain.iloc[events],
        hep_after=[changes.hep_after(code, found.after[code, 0]) for code in events],
        **after[["fussell_vesely", "raw", "significant"]].add_suffix("_after"),
        caution=[changes.events[c].caution if c in changes.events else "" for c in events],
    )
    table = table.astype({"has_worksheet": "boolean", "has_uncertainty": "boolean"})
    return table.sort_values(
        ["fussell_vesely_after", "event"], ascending=[False, True], ignore_index=True
    )


def share_with(found: Combinations, failures: int) -> float:
    """Of the total after every change, in cut sets with at least so many human failures."""
    fewer, cases = (found.total.combinations.sizes < failures)[:, None], found.changes.cases()
    base, (without,) = found.total_after(), found.total(cases, lambda p: found.joint(p) * fewer)
    return float(1 - without / base) if base else np.nan
