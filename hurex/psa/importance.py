"""How much each event matters. With T the total, and T(0) and T(1) that with the event at 0 and 1:

Fussell-Vesely = 1 - T(0) / T      risk achievement worth = T(1) / T      Birnbaum = T(1) - T(0)
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hurex.psa.model import Model
from hurex.psa.total import Cases, Total

FUSSELL_VESELY, RAW = 0.005, 2.0
"""Above either, an event is customarily called significant."""


def extremes(total: Total, events: Sequence[int], values: np.ndarray) -> tuple[np.ndarray, ...]:
    """T(0) and T(1), each (events,). The other events keep their `values`, (events, 1)."""
    itself = np.eye(len(events), dtype=bool)
    return tuple(total(Cases(events, np.where(itself, p, values))) for p in (0, 1))


def ranked(model: Model, total: Total, human: Sequence[int]) -> pd.DataFrame:
    cut = total.cut_sets
    number = np.bincount(cut.events, minlength=len(model.names))
    events = [code for code in human if number[code]]
    values, (base,) = total.values[events], total()
    never, always = extremes(total, events, values[:, None])
    base = base or np.nan
    table = model.events.iloc[events][["event", "description"]].assign(
        hep=values,
        fussell_vesely=1 - never / base,
        # A frequency has no certain failure.
        raw=np.where(model.frequency[events], np.nan, always / base),
        birnbaum=always - never,
        cut_sets=number[events],
    )
    table = table.assign(
        significant=(table.fussell_vesely > FUSSELL_VESELY) | (table.raw > RAW),
        has_worksheet=pd.NA if model.worksheets is None else table.event.isin(model.worksheets),
        has_uncertainty=model.events.uncertain.iloc[events],
    )
    table = table.astype({"has_worksheet": "boolean", "has_uncertainty": "boolean"})
    return table.sort_values(
        ["fussell_vesely", "event"], ascending=[False, True], ignore_index=True
    )


def share_with(total: Total, failures: int) -> float:
    """Of the total, in cut sets with at least so many human failures."""
    fewer = (total.combinations.sizes < failures)[:, None]
    (base,), (without,) = total(), total(joint=lambda p: total.combinations.products(p) * fewer)
    return float(1 - without / base) if base else np.nan
