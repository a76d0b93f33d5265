"""An event's judged HEP: by a profile's worksheets, or as another method gave it.

A profile has the nominal HEPs and multipliers of SPAR-H or of a calibration of it, on worksheets
such as diagnosis and action. `event.ratings` has the event's rating on each. `event.hep` is set
only if another method gave the HEP. A `Calculation` holds an `Estimate` for each worksheet in
`parts`, their `total`, and the arithmetic in words. An estimate is a HEP, with posterior `draws` if
the profile is calibrated.
"""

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
"""The cumulative probabilities at which an event's distribution is fitted: 5%, 95% and 50%."""


@dataclass(frozen=True, eq=False)
class Judged:
    """An event's judged HEP: its `calculation` with dependence, and the event before that."""

    event: Event
    calculation: Calculation
    independent: BasicEvent

    def summary(self, level: float) -> dict[str, float]:
        """The HEP with its dependence, its mean and its limits, as cells of the result's table.

        `level` is the limits' confidence level. A HEP from another method with an error factor
        takes its limits from that lognormal.
        """
        figures = self.calculation.total.summary(level)
        if self.event.hep and (lognormal := self.independent.lognormal):
            limits = self.event.dependence.apply(lognormal.percentiles(np.array(tails(level))))
            figures["lower"], figures["upper"] = limits
        return figures


def judge(event: Event, profile: Profile, adjust: str, floor: bool) -> Judged:
    """Works out an event's judged HEP, both before and with its dependence.

    `adjust` says when SPAR-H's adjustment formula applies: auto, always or never. `floor` says
    whether a total from worksheets is raised to the profile's least HEP.
    """
    if event.hep:
        source = event.entry["source"]
        method = (event.entry["method"] or "judged") + (f" ({source})" if source else "")
        calculation = Calculation()
        calculation.set_total(Estimate(event.hep), f"mean by {method} = {event.hep:.5g}")
    else:
        method, calculation = profile.name, _by_worksheets(event, profile, adjust, floor)
    notices = (*calculation.notices, *(() if event.hep else profile.notices(unit=None)))
    independent = replace(_basic_event(event, calculation.total, method), notices=notices)
    calculation.finish(event.dependence)  # from here on, its total includes the dependence
    return Judged(event, calculation, independent)


def _by_worksheets(event: Event, profile: Profile, adjust: str, floor: bool) -> Calculation:
    """The calculation of an event's HEP from its ratings, before dependence.

    `adjust` says when SPAR-H's adjustment formula applies, and `floor` whether the total is raised
    to the profile's least HEP.
    """
    calculation = rate_worksheets(profile, event.ratings, adjust)
    if any(rates_subtasks(profile, name) for name in event.ratings):
        _total_over_steps(calculation, event, profile)
    else:
        calculation.add_worksheets()
    if floor:
        calculation.raise_to(profile.floor)
    if calculation.total.draws is not None:
        # The arithmetic takes each multiplier's median, and a PSA needs the mean. So each part,
        # of which the total is one, takes the mean of its draws.
        for name, part in calculation.parts.items():
            if part.draws is not None:
                calculation.parts[name] = Estimate(float(part.draws.mean()), part.draws)
        calculation.set_total(
            calculation.total, f"mean over the profile's draws = {calculation.total.hep:.5g}"
        )
    return calculation


def rates_subtasks(profile: Profile, worksheet: str) -> bool:
    """Whether a worksheet gives the HEP of one step, and not that of a whole event.

    A worksheet that a calibration left as published still rates a whole event.
    """
    return profile.unit == "subtask" and not profile.worksheets[worksheet].as_published


def _total_over_steps(calculation: Calculation, event: Event, profile: Profile) -> None:
    """Sets the total to 1 - Π(1 - p) over the steps, with p the sum of a step's worksheets.

    A worksheet that rates whole events, or that no step calls for, is added once.
    """
    # `event.worksheets` and `step.worksheets` are those that the steps call for.
    by_step = [n for n in event.ratings if rates_subtasks(profile, n) and n in event.worksheets]
    steps: list[Estimate] = []
    number_by_type: dict[object, int] = {}
    for step in event.steps:
        # A step with no task type counts as a type of its own.
        task_type = key(step.entry["task_type"]) or step.number
        number = number_by_type.setdefault(task_type, len(number_by_type))
        of_worksheets = [
            _for_task_type(calculation.parts[name], profile, name, number)
            for name in by_step
            if name in step.worksheets
        ]
        if of_worksheets:
            steps.append(summed(of_worksheets))
    added_once = [part for name, part in calculation.parts.items() if name not in by_step]
    total = summed([combined(steps, any_failure), *added_once] if steps else added_once)
    terms = [f"{part.hep:.5g}" for part in added_once]
    if steps:
        terms.insert(0, "1 - " + " × ".join(f"(1 - {step.hep:.5g})" for step in steps))
    arithmetic = f"any of {plural(len(event.steps), 'step')} fails = {' + '.join(terms)}"
    calculation.set_total(total, f"{arithmetic} = {total.hep:.5g}")


def _for_task_type(part: Estimate, profile: Profile, worksheet: str, number: int) -> Estimate:
    """A worksheet's estimate, `part`, with its draws rearranged for the task type with this number.

    `part.draws` is (blocks × draws,). Each block has the profile's draws of the multipliers in the
    same order, with other draws of a task type's effect. Rolling it by `number` blocks keeps the
    multipliers in line. So all steps share the multipliers, and only steps of one task type share
    its effect. An estimate with no draws is returned as it is.
    """
    of_profile = profile.worksheets[worksheet].draws
    if part.draws is None or of_profile is None:
        return part
    return Estimate(part.hep, np.roll(part.draws, number * len(of_profile)))


def _basic_event(event: Event, estimate: Estimate, method: str) -> BasicEvent:
    """The event with its judged HEP before dependence, and a distribution for its uncertainty.

    That is the lognormal of its error factor, or the best fit to the profile's draws, or else
    SPAR-H's constrained noninformative distribution.
    """
    mean, draws = estimate.hep, estimate.draws
    basic = BasicEvent(
        name=event.name,
        label=event.entry["outcome"] or event.name,
        mean=mean,
        beta=None,
        method=method,
        basis=JUDGED,
        # An empty level says that the dependence was not assessed.
        dependence=DependsOn(
            after=event.after.name if event.after else "",
            level=event.dependence.level if event.entry["dependence"] else "",
        ),
    )
    if mean >= 1:
        return basic
    if event.error_factor:
        return replace(basic, lognormal=Lognormal.with_error_factor(mean, event.error_factor))
    if draws is None or draws.min() == draws.max():
        return replace(basic, beta=noninformative_beta(mean), noninformative=True)
    return basic.fitted(FITTED_SHARES, np.quantile(draws, FITTED_SHARES).tolist())


class Decomposed(NamedTuple):
    """An event's HEP as one event, as a failure of any of its steps, and as a failure of all."""

    hfe: str
    steps: int
    one_event: float
    steps_or: float
    steps_and: float


def decompose(event: Event, profile: Profile, adjust: str) -> Decomposed:
    """Rates each step as an event of its own, to show how much the level of detail matters."""
    parts = rate_worksheets(profile, event.ratings, adjust).parts

    def hep(names: set[str]) -> float:
        """The sum of these worksheets, or of all if the event rates none of them."""
        called_for = [part for name, part in parts.items() if name in names] or list(parts.values())
        return min(sum(part.hep for part in called_for), 1)

    steps = [hep(step.worksheets) for step in event.steps]
    return Decomposed(
        hfe=event.name,
        steps=len(steps),
        one_event=hep(set(parts)),
        steps_or=float(any_failure(steps)),
        steps_and=float(np.prod(steps)),
    )
