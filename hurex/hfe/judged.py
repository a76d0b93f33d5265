"""An event's judged HEP: by a profile's worksheets, or as another method gave it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hurex.distributions import Lognormal
from hurex.events import BasicEvent, DependsOn
from hurex.hfe.analysis import Event
from hurex.names import key, plural
from hurex.requests.events import JUDGED
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.sparh.formula import any_failure, noninformative_beta
from hurex.sparh.profile import Profile
from hurex.sparh.worksheet import Calculation, Estimate, combined, rate_worksheets, summed
from hurex.stats.cells import tails

FITTED_SHARES = (*tails(DEFAULT_LEVEL), 0.5)
"""Of the percentiles to which an event's distribution is fitted."""


@dataclass(frozen=True, eq=False)
class Judged:
    event: Event
    calculation: Calculation
    independent: BasicEvent

    def summary(self, level: float) -> dict[str, float]:
        """With its dependence."""
        found = self.calculation.total.summary(level)
        if self.event.hep and (lognormal := self.independent.lognormal):
            limits = self.event.dependence.apply(lognormal.percentiles(np.array(tails(level))))
            found["lower"], found["upper"] = limits
        return found


def judge(event: Event, profile: Profile, adjust: str, floor: bool) -> Judged:
    if event.hep:
        source = event.entry["source"]
        method = (event.entry["method"] or "judged") + (f" ({source})" if source else "")
        found = Calculation()
        found.set_total(Estimate(event.hep), f"mean by {method} = {event.hep:.5g}")
    else:
        method, found = profile.name, _by_worksheets(event, profile, adjust, floor)
    notices = (*found.notices, *(() if event.hep else profile.notices(None)))
    independent = replace(_basic_event(event, found.total, method), notices=notices)
    found.finish(event.dependence)
    return Judged(event, found, independent)


def _by_worksheets(event: Event, profile: Profile, adjust: str, floor: bool) -> Calculation:
    found = rate_worksheets(profile, event.ratings, adjust)
    if any(rates_subtasks(profile, name) for name in event.ratings):
        _compose(found, event, profile)
    else:
        found.add_worksheets()
    if floor:
        found.raise_to(profile.floor)
    if found.total.draws is not None:
        # The arithmetic takes each multiplier's median, and a PSA needs the mean.
        for name, part in found.parts.items():
            if part.draws is not None:
                found.parts[name] = Estimate(float(part.draws.mean()), part.draws)
        found.set_total(found.total, f"mean over the profile's draws = {found.total.hep:.5g}")
    return found


def rates_subtasks(profile: Profile, worksheet: str) -> bool:
    """A worksheet that a calibration left as published still rates a whole event."""
    return profile.unit == "subtask" and not profile.worksheets[worksheet].as_published


def _compose(found: Calculation, event: Event, profile: Profile) -> None:
    """HEP = 1 - prod(1 - p) over the steps, with p the sum of the worksheets that one calls for.

    A worksheet that rates whole events, or that no step calls for, is added once.
    """
    by_step = [n for n in event.ratings if rates_subtasks(profile, n) and n in event.worksheets]
    steps, task_types = [], dict[object, int]()
    for step in event.steps:
        number = task_types.setdefault(key(step.entry["task_type"]) or step.number, len(task_types))
        own = [
            _for_task_type(found.parts[name], profile, name, number)
            for name in by_step
            if name in step.worksheets
        ]
        if own:
            steps.append(summed(own))
    once = [part for name, part in found.parts.items() if name not in by_step]
    total = summed([combined(steps, any_failure), *once] if steps else once)
    terms = [f"{part.hep:.5g}" for part in once]
    if steps:
        terms.insert(0, "1 - " + " × ".join(f"(1 - {step.hep:.5g})" for step in steps))
    line = f"any of {plural(len(event.steps), 'step')} fails = {' + '.join(terms)}"
    found.set_total(total, f"{line} = {total.hep:.5g}")


def _for_task_type(part: Estimate, profile: Profile, worksheet: str, number: int) -> Estimate:
    """Steps share the draws of the multipliers, and those of one task type its own effect too.

    `part.draws` has several task types for each of the profile's draws: (task types × draws,).
    """
    of_profile = profile.worksheets[worksheet].draws
    if part.draws is None or of_profile is None:
        return part
    return Estimate(part.hep, np.roll(part.draws, number * len(of_profile)))


def _basic_event(event: Event, estimate: Estimate, method: str) -> BasicEvent:
    mean, draws = estimate.hep, estimate.draws
    found = BasicEvent(
        name=event.name,
        label=event.entry["outcome"] or event.name,
        mean=mean,
        beta=None,
        method=method,
        basis=JUDGED,
        dependence=DependsOn(
            after=event.after.name if event.after else "",
            level=event.dependence.level if event.entry["dependence"] else "",
        ),
    )
    if mean >= 1:
        return found
    if event.error_factor:
        return replace(found, lognormal=Lognormal.with_error_factor(mean, event.error_factor))
    if draws is None or draws.min() == draws.max():
        return replace(found, beta=noninformative_beta(mean), noninformative=True)
    return found.fitted(FITTED_SHARES, np.quantile(draws, FITTED_SHARES).tolist())


class Decomposed(NamedTuple):
    hfe: str
    steps: int
    one_event: float
    steps_or: float
    steps_and: float


def decomposed(event: Event, profile: Profile, adjust: str) -> Decomposed:
    """Each step as an event of its own, on the worksheets that its errors call for."""
    parts = rate_worksheets(profile, event.ratings, adjust).parts

    def hep(names: set[str]) -> float:
        own = [part for name, part in parts.items() if name in names] or parts.values()
        return min(sum(part.hep for part in own), 1)

    steps = [hep(step.worksheets) for step in event.steps]
    return Decomposed(
        hfe=event.name,
        steps=len(steps),
        one_event=hep(set(parts)),
        steps_or=float(any_failure(steps)),
        steps_and=float(np.prod(steps)),
    )
