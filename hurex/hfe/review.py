"""What a reviewer would query in an analysis."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from hurex.hfe.analysis import Analysis, Event
from hurex.hfe.vocabulary import DRIVERS, driver_for
from hurex.names import key
from hurex.requests.events import JUDGED
from hurex.sparh.profile import NOMINAL, UNRATED, Profile


def flags(analysis: Analysis, profile: Profile) -> Iterator[tuple[str, str]]:
    for event in analysis.events:
        if not event.is_quantified:
            yield event.name, "It has no step with a credible error, so it is not quantified."
            continue
        queries = _of_hep(event) if event.hep else _of_ratings(event, profile)
        yield from ((event.name, text) for text in queries)
        if event.use == JUDGED and not event.entry["use_reason"]:
            yield event.name, "It is held at its judged HEP. Say why under use_reason."
        if event.after and not event.entry["dependence"]:
            text = "Dependence is not assessed, so it is taken as independent."
            if len(event.chain) > 2:
                text += " SPAR-H asks at least moderate of a third failure."
            yield event.name, text
        recovered = event.recovers
        if recovered and _credits_recovery(recovered):
            yield (
                recovered.name,
                (f"Recovery is credited in a PSF and again as the event {event.name}. Keep one."),
            )
        if recovered and any(step.recovery_failure < 1 for step in recovered.steps):
            yield (
                recovered.name,
                (f"Recovery is credited in its steps' measured HEP and again as {event.name}."),
            )


def _credits_recovery(event: Event) -> bool:
    reasons = [reason for effect, reason in event.drivers.values() if effect == "positive"]
    return event.recovery_in_psf or any("recover" in reason.casefold() for reason in reasons)


def _of_hep(event: Event) -> Iterator[str]:
    if lacking := [name for name in ("method", "source") if not event.entry[name]]:
        yield f"Its HEP has no {' and no '.join(lacking)}."
    if not event.error_factor and event.hep != 1:
        yield "Its HEP has no error_factor, so it gets the constrained noninformative distribution."


def _of_ratings(event: Event, profile: Profile) -> Iterator[str]:
    for name in sorted(event.worksheets):
        errors = f"Its steps have {name} errors"
        if name not in profile.worksheets:
            yield f"{errors}, but {profile.name} has no such worksheet."
        elif name not in event.ratings:
            yield f"{errors}, and `{name}: none` leaves that part out."
        elif key(event.entry[name]) != key(NOMINAL) and event.ratings[name] == NOMINAL:
            yield f"{errors}, but it has no {name} rating, so that part is taken as nominal."
    moved = set()
    for name, rating in event.ratings.items():
        sheet = profile.worksheet(name)
        for factor, place in zip(sheet.factors.values(), profile.rate(sheet, rating), strict=True):
            level, driver = factor.levels[place], driver_for(name, factor.name)
            if level in (NOMINAL, UNRATED):
                continue
            moved.add(driver)
            effect, reason = event.drivers.get(driver, ("", ""))
            rated, multiplier = f"{name} {factor.name}={level}", factor.multipliers[place]
            if not reason:
                yield f"{rated} has no reason. Give one under the driver {driver}."
            if (
                effect
                and multiplier != 1
                and effect != ("negative" if multiplier > 1 else "positive")
            ):
                yield f"{rated} (×{multiplier:.3g}) contradicts its driver, which is {effect}."
    for driver, (effect, reason) in event.drivers.items():
        if driver not in moved and effect != "not applicable":
            yield f"The driver {driver} is {effect}, but its factor is rated nominal."
        if driver not in moved and not reason:
            yield f"The driver {driver} has no reason."


def driver_table(events: list[Event]) -> pd.DataFrame:
    rows = [
        (event.name, driver, *event.drivers.get(driver, ("not assessed", "")))
        for event in events
        for driver in dict.fromkeys([*DRIVERS, *event.drivers])
    ]
    return pd.DataFrame(rows, columns=["hfe", "driver", "effect", "reason"])


def comparison(events: list[Event], psa_events: list[str]) -> pd.DataFrame:
    """The events found from the steps (bottom-up) beside the PSA's own (top-down)."""
    top_down = {key(name): name for name in psa_events}
    rows = [
        (e.name, "both" if top_down.pop(key(e.name), None) else "bottom-up only") for e in events
    ]
    rows += [(name, "top-down only") for name in top_down.values()]
    return pd.DataFrame(rows, columns=["hfe", "found"])
