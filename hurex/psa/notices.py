"""What to know when reading a total."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from hurex.events import BasicEvent
from hurex.names import listed, plural
from hurex.psa.dependence import DEPENDENT, already_dependent
from hurex.psa.model import EXACT, Model
from hurex.psa.total import Total

NOTICEABLE = 0.02
TRUNCATED = (
    "The cut sets were truncated at the model's own values. So a total after a raised HEP is a "
    "lower bound, and so is a risk achievement worth. Solve the model again to confirm it."
)
_GIVEN = re.compile(r"\(given that (.+) failed\)")


def of_method(total: Total, summed: Sequence[float], bound: Sequence[float]) -> Iterator[str]:
    """`summed` and `bound` have the total by that method, before and after any change."""
    if total.method != total.asked:
        yield "With too many cut sets for an exact total, this is the minimal-cut upper bound."
    cases = {"Their sum": (summed[0], bound[0])}
    if summed[1] != summed[0]:
        cases["After the change, their sum"] = (summed[1], bound[1])
    for subject, (high, low) in cases.items():
        if total.method != EXACT and high > low * (1 + NOTICEABLE):
            yield (
                f"Some cut sets are so likely that the method matters. {subject} is {high:.3E}, "
                f"and the minimal-cut upper bound for each initiator gives {low:.3E}. This is the "
                f"{total.method}; --method chooses."
            )


def of_model(model: Model, total: Total, totals: pd.DataFrame) -> Iterator[str]:
    off = totals[(totals.total - totals.stated).abs() > NOTICEABLE * totals.stated]
    if len(off):
        each = (f"{r.name}, {r.stated:.3E} against {r.total:.3E}" for r in off.itertuples())
        yield (
            f"The model's own tool states other totals than its cut sets give: {listed(each, 4)}. "
            "It may have been changed since it was solved, or have left the successes out of its "
            "cut sets, as SCRAM does unless asked for prime implicants."
        )
    cut = total.cut_sets
    starts = cut.only(model.frequency[cut.events]).sizes
    if total.is_frequency and (starts != 1).any():
        yield (
            f"Check the initiators: {plural((starts == 0).sum(), 'cut set')} with none and "
            f"{(starts > 1).sum():,} with several are added to the frequency as they are."
        )


def misplaced(model: Model, total: Total, events: Mapping[int, BasicEvent]) -> Iterator[str]:
    """Of new HEPs that hold only after another failure, in cut sets that lack it."""
    cut = total.cut_sets
    for code, event in events.items():
        if given := _GIVEN.search(event.label):
            earlier, own = model.code(given[1]), cut.owner[cut.terms == 2 * code]
            others = [] if earlier is None else cut.owner[cut.terms == 2 * earlier]
            if lacking := int((~np.isin(own, others)).sum()):
                yield (
                    f"The new HEP of {event.name} holds after {given[1]} has failed, which "
                    f"{lacking:,} of its {plural(len(own), 'cut set')} lack. So THE NEW TOTAL MAY "
                    "BE FAR TOO HIGH. Take that dependence out of the task analysis, and answer "
                    "it for the combinations instead."
                )


def of_changes(
    model: Model, human: Sequence[int], events: Mapping[int, BasicEvent], parts: pd.DataFrame
) -> Iterator[str]:
    if len(absent := parts.event[parts.cut_sets == 0]):
        yield f"In none of these cut sets, so their new values do nothing: {listed(absent, 6)}."
    dependent = already_dependent(model, human)
    others = [model.names[code] for code in sorted(dependent - set(events))]
    for name in (model.names[code] for code in events):
        ruled = [rule.added for rule in model.substitutions if rule.deleted == name]
        if twins := [twin for twin in others if twin in ruled or twin.startswith(f"{name}-")]:
            yield (
                f"{listed(twins)} stands in for {name} after another failure, and keeps the "
                "model's value. Give it a new one too."
            )
    if lost := [
        c for c in sorted(dependent & set(events)) if not DEPENDENT.search(events[c].label)
    ]:
        names = listed((model.names[code] for code in lost), 6)
        yield f"The model has these as dependent failures, so the new values must be too: {names}."
    fixed = [event.name for event in events.values() if not event.distribution and event.mean < 1]
    if fixed:
        yield f"Given with no uncertainty, so they add nothing to the spread: {listed(fixed, 6)}."
