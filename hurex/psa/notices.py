"""What to know when reading a total."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd

from hurex.errors import DataError
from hurex.names import listed, plural
from hurex.psa.combinations import Combinations
from hurex.psa.conditional import can_include
from hurex.psa.model import EXACT, SEQUENCE, SUM, Model
from hurex.psa.total import Total

NOTICEABLE = 0.02
_DIGITS = 2e-5
"""SCRAM states six."""
_TOLERABLE = 0.01
TRUNCATED = (
    "The cut sets were truncated at the model's own values. So some that a raised HEP would bring "
    "in may be missing, also from a risk achievement worth. Solve the model again to confirm it."
)
_PRIME_IMPLICANTS = "Run SCRAM again with --prime-implicants, which keeps them."


def lost_successes(model: Model, totals: pd.DataFrame) -> pd.DataFrame:
    """The outcomes whose minimal cut sets give more than SCRAM's exact total of their logic."""
    if model.keeps_successes is not False or model.method != EXACT:
        return totals[:0]
    return totals[(totals.method == EXACT) & (totals.total > totals.stated * (1 + _DIGITS))]


def check_successes(model: Model, totals: pd.DataFrame, changed: bool, chosen: bool) -> None:
    """A success that was dropped stays at 1, so the total would be wrong in any new case.

    `totals` has each outcome by the model's own method. They are added if they were `chosen`.
    """
    lost = lost_successes(model, totals)
    far_off = (lost.total - lost.stated).sum() > _TOLERABLE * totals.total.sum()
    impossible = (totals.kind == SEQUENCE).all() and totals.total.sum() > 1 + _DIGITS
    impossible &= model.keeps_successes is False
    if (changed and len(lost)) or (chosen and (far_off or impossible)):
        raise DataError(
            "This report has minimal cut sets, by its header, so SCRAM dropped the successes from "
            f"{listed((lost if len(lost) else totals).name, 4)}. The total would be too high. "
            f"{_PRIME_IMPLICANTS}"
        )


def of_method(total: Total, summed: Sequence[float], bound: Sequence[float]) -> Iterator[str]:
    """`summed` and `bound` have the total by that method, before and after any change."""
    cases = {"Their sum": (summed[0], bound[0])}
    if summed[1] != summed[0]:
        cases["After the change, their sum"] = (summed[1], bound[1])
    for subject, (high, low) in cases.items():
        if total.method != EXACT and high > low * (1 + NOTICEABLE):
            capped = total.method == SUM and not total.is_frequency and high > 1
            yield (
                f"Some cut sets are so likely that the method matters. {subject} is {high:.3E}, "
                f"and the minimal-cut upper bound for each initiator gives {low:.3E}. This is the "
                f"{total.method}{', capped at 1' if capped else ''}; --method chooses."
            )


def of_totals(model: Model, totals: pd.DataFrame, asked: str | None) -> Iterator[str]:
    """Why they differ from those that the model's own tool states. `asked` is the user's method."""

    def against(rows: pd.DataFrame) -> str:
        return listed((f"{r.name}, {r.total:.3E} for {r.stated:.3E}" for r in rows.itertuples()), 4)

    bounded = totals[(totals.method != EXACT) & ((asked or model.method) == EXACT)]
    if len(bounded):
        stated = bounded.dropna(subset="stated")
        yield (
            "With too many events or cut sets for an exact total, hurex gives its own minimal-cut "
            f"upper bound: {against(stated) if len(stated) else listed(bounded.name, 4)}."
        )
    if len(lost := lost_successes(model, totals)):
        yield (
            "This report has minimal cut sets, by its header, so SCRAM dropped the successes. That "
            f"makes these totals higher than its own: {against(lost)}. {_PRIME_IMPLICANTS}"
        )
    off = totals.drop([*bounded.index, *lost.index])
    off = off[(off.total - off.stated).abs() > NOTICEABLE * off.stated]
    if model.order_limit and len(low := off[off.total < off.stated]):
        off = off.drop(low.index)
        yield (
            f"SCRAM's order limit dropped the cut sets with over {model.order_limit} events. That "
            f"makes these totals lower than its own: {against(low)}. Raise its --limit-order."
        )
    if len(off):
        cause = (
            "It adds them up by another method."
            if asked not in (None, model.method)
            else "The model may have been changed since it was solved."
        )
        yield f"These totals differ from those of the model's tool: {against(off)}. {cause}"


def of_model(model: Model, total: Total) -> Iterator[str]:
    cut = total.cut_sets
    starts = cut.only(model.frequency[cut.events]).sizes
    if total.is_frequency and (starts != 1).any():
        yield (
            f"Check the initiators: {plural((starts == 0).sum(), 'cut set')} with none and "
            f"{(starts > 1).sum():,} with several are added to the frequency as they are."
        )


def of_changes(found: Combinations, parts: pd.DataFrame) -> Iterator[str]:
    changes, model, present = found.changes, found.model, found.total.occurrences
    names, events = model.names, changes.events
    if len(absent := parts.event[parts.cut_sets == 0]):
        yield f"In none of these cut sets, so their new values do nothing: {listed(absent, 6)}."
    if unknown := [names[c] for c, trees in model.derived.items() if present[c] and not trees]:
        yield (
            f"The model has no cut sets for the fault trees behind {listed(unknown, 4)}, so no HEP "
            "within those is ranked or changed. Export its .FTC file too."
        )
    if twins := [f"{names[t]} ({names[b]})" for t, b in changes.followers.items() if present[t]]:
        yield f"These dependent events follow the new HEP of their base event: {listed(twins, 6)}."
    if kept := [
        f"{rule.added} ({name})"
        for rule in model.substitutions
        for name in rule.deleted
        if model.code(name) in events
        if (code := model.code(rule.added)) is not None and present[code]
        if code not in events and code not in changes.conditional
    ]:
        yield f"A rule puts these in a changed event's place, and they stay: {listed(kept, 6)}."
    if low := [
        names[code]
        for code, event in events.items()
        if code in changes.conditional and changes.conditional[code].bases
        if not (event.dependence or can_include(event.mean))
    ]:
        yield (
            "The model has these as dependent failures, so the new values must be too: "
            f"{listed(low, 6)}."
        )
    fixed = [event.name for event in events.values() if not event.distribution and event.mean < 1]
    if fixed:
        yield f"Given with no uncertainty, so they add nothing to the spread: {listed(fixed, 6)}."
