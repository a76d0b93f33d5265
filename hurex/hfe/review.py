"""What a reviewer would query in a task analysis.

An event is rated on a profile's SPAR-H worksheets, or has a `hep` from another method. A rating
gives each performance shaping factor (PSF) a level, which has a multiplier. A driver is the
analyst's account of one factor: its effect, which is positive, negative or not applicable, and the
reason. `event.entry` has an event's fields as typed.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from hurex.hfe.analysis import Analysis, Event
from hurex.hfe.vocabulary import DRIVERS, driver_for
from hurex.names import key
from hurex.notices import Notice, doubt, note
from hurex.requests.events import JUDGED
from hurex.sparh.profile import NOMINAL, UNRATED, Profile


def flags(analysis: Analysis, profile: Profile) -> Iterator[Notice]:
    """Each point that the analysis by itself leaves open, as a notice about its event."""
    for event in analysis.events:
        if not event.is_quantified:
            yield note(
                "event_not_quantified",
                "It has no step with a credible error, so it is not quantified.",
            ).about(event.name)
            continue
        if event.hep:
            queries = list(_check_stated_hep(event))
        else:
            queries = [*_check_worksheets(event, profile), *_check_drivers(event, profile)]
        queries += _check_use_and_dependence(event)
        yield from (query.about(event.name) for query in queries)
        if event.recovers:
            yield from _check_recovery(recovered=event.recovers, recovery=event)


def _check_use_and_dependence(event: Event) -> Iterator[Notice]:
    """Yields notices if the event is held at its judged HEP with no reason, or lacks a dependence.

    An event that comes `after` another needs a level of dependence. Its `chain` is the sequence of
    failures that ends with it.
    """
    if event.use == JUDGED and not event.entry["use_reason"]:
        yield note("use_without_reason", "It is held at its judged HEP. Say why under use_reason.")
    if event.after and not event.entry["dependence"]:
        is_third = len(event.chain) > 2
        yield doubt(
            "dependence_not_assessed",
            "Dependence is not assessed, so it is taken as independent.{rule}",
            rule=" SPAR-H asks at least moderate of a third failure." if is_third else "",
        )


def _check_recovery(recovered: Event, recovery: Event) -> Iterator[Notice]:
    """Yields doubts if credit for recovering from an event is taken twice.

    `recovery` is an event of its own for the failure to recover from `recovered`. So `recovered`
    should not credit recovery too: in its PSFs, in a positive driver, or in its steps.
    """
    reasons = [reason for effect, reason in recovered.drivers.values() if effect == "positive"]
    if recovered.recovery_in_psf or any("recover" in reason.casefold() for reason in reasons):
        yield doubt(
            "recovery_also_in_psf",
            "Recovery is credited in a PSF and again as the event {recovery}. Keep one.",
            recovery=recovery.name,
        ).about(recovered.name)
    if any(step.recovery_failure < 1 for step in recovered.steps):
        yield doubt(
            "recovery_also_in_steps",
            "Recovery is credited in its steps' measured HEP and again as {recovery}.",
            recovery=recovery.name,
        ).about(recovered.name)


def _check_stated_hep(event: Event) -> Iterator[Notice]:
    """What a HEP from another method lacks."""
    if lacking := [name for name in ("method", "source") if not event.entry[name]]:
        yield note(
            "hep_undocumented", "Its HEP has no {lacking}.", lacking=" and no ".join(lacking)
        )
    if not event.error_factor and event.hep != 1:
        yield note(
            "hep_without_error_factor",
            "Its HEP has no error_factor, so it gets the constrained noninformative distribution.",
        )


def _check_worksheets(event: Event, profile: Profile) -> Iterator[Notice]:
    """Yields a notice for each worksheet that the event's errors call for, but that is not rated.

    `event.worksheets` names those called for, and `event.ratings` has the ratings in use, by
    worksheet. It lacks a worksheet for which the analyst typed "none".
    """
    for name in sorted(event.worksheets):
        if name not in profile.worksheets:
            yield note(
                "profile_lacks_worksheet",
                "Its steps have {worksheet} errors, but {profile} has no such worksheet.",
                worksheet=name,
                profile=profile.name,
            )
        elif name not in event.ratings:
            yield doubt(
                "worksheet_left_out",
                "Its steps have {worksheet} errors, and `{worksheet}: none` leaves that part out.",
                worksheet=name,
            )
        elif key(event.entry[name]) != key(NOMINAL) and event.ratings[name] == NOMINAL:
            # It is nominal by default, and not because the analyst typed that.
            yield note(
                "worksheet_taken_as_nominal",
                "Its steps have {worksheet} errors, but it has no {worksheet} rating, so that part "
                "is taken as nominal.",
                worksheet=name,
            )


def _check_drivers(event: Event, profile: Profile) -> Iterator[Notice]:
    """Yields notes where an event's ratings and its drivers disagree, or lack a reason.

    Each level other than nominal needs a driver with a reason. That driver must be negative for a
    multiplier above 1, and positive for one below 1. Any other driver should be not applicable.
    """
    rated_drivers = set()
    for sheet_name, rating in event.ratings.items():
        sheet = profile.worksheet(sheet_name)
        for factor, index in zip(sheet.factors.values(), profile.rate(sheet, rating), strict=True):
            level, multiplier = factor.levels[index], factor.multipliers[index]
            if level in (NOMINAL, UNRATED):
                continue
            driver = driver_for(sheet_name, factor.name)
            rating_text = f"{sheet_name} {factor.name}={level}"
            rated_drivers.add(driver)
            effect, reason = event.drivers.get(driver, ("", ""))  # Empty if it was not assessed.
            if not reason:
                yield note(
                    "rating_without_reason",
                    "{rating} has no reason. Give one under the driver {driver}.",
                    rating=rating_text,
                    driver=driver,
                )
            implied_effect = "negative" if multiplier > 1 else "positive"
            if effect and multiplier != 1 and effect != implied_effect:
                yield note(
                    "rating_contradicts_driver",
                    "{rating} (×{multiplier:.3g}) contradicts its driver, which is {effect}.",
                    rating=rating_text,
                    multiplier=multiplier,
                    effect=effect,
                )
    for driver, (effect, reason) in event.drivers.items():
        if driver in rated_drivers:
            continue
        if effect != "not applicable":
            yield note(
                "driver_rated_nominal",
                "The driver {driver} is {effect}, but its factor is rated nominal.",
                driver=driver,
                effect=effect,
            )
        if not reason:
            yield note("driver_without_reason", "The driver {driver} has no reason.", driver=driver)


def driver_table(events: list[Event]) -> pd.DataFrame:
    """The table `drivers`: every driver of every event, including those that were not assessed."""
    rows = [
        (event.name, driver, *event.drivers.get(driver, ("not assessed", "")))
        for event in events
        for driver in dict.fromkeys([*DRIVERS, *event.drivers])
    ]
    return pd.DataFrame(rows, columns=["hfe", "driver", "effect", "reason"])


def comparison(events: list[Event], psa_events: list[str]) -> pd.DataFrame:
    """The events found from the steps (bottom-up) beside the PSA's own (top-down)."""
    unmatched = {key(name): name for name in psa_events}
    rows = []
    for event in events:
        name_in_psa = unmatched.pop(key(event.name), None)
        rows.append((event.name, "both" if name_in_psa else "bottom-up only"))
    rows += [(name, "top-down only") for name in unmatched.values()]
    return pd.DataFrame(rows, columns=["hfe", "found"])
