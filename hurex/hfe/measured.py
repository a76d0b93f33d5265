"""An event's HEP as measured: from its own runs, and from the task types of any other steps.

An event's own runs are the simulator runs that include its steps. A step that those do not show
takes the error rate of its task type across the store. A `StepRate` pairs that `rate`, with its
`errors` in `n` opportunities, and the share of those errors that goes `unrecovered`. `level` is
always a confidence level.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hurex.hfe.analysis import Event, Step
from hurex.hfe.observations import Observations
from hurex.hfe.own_runs import OwnRuns
from hurex.names import plural
from hurex.notices import Notice, doubt, note, routine
from hurex.sparh.formula import any_failure
from hurex.stats.cells import tails
from hurex.stats.clusters import Counts, design_effects
from hurex.stats.composition.api import DRAWS, StepRate, draw_any_failure
from hurex.stats.intervals import bounds, percentile

MEASURED, PRIOR = "measured", "prior"
OWN_RUNS, TASK_TYPES, BOTH = "own runs", "task types", "own runs and task types"
TRAINING = routine(
    "training_is_no_accident",
    "Training is not an accident: a measured HEP holds for the store's contexts.",
)


@dataclass(frozen=True, kw_only=True)
class Measured:
    """An event's measured HEP with its limits and its counts. By default there is none."""

    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    steps: int = 0
    """How many of the event's steps have data."""
    errors: int = 0
    opportunities: int = 0
    """Both count each own run once, and each task type's performances once."""
    basis: str | None = None
    """`PRIOR` if over half of `value` comes from Jeffreys' prior, and otherwise `MEASURED`."""
    method: str | None = None
    """`OWN_RUNS`, `TASK_TYPES` or `BOTH`. It is None if there is no data."""
    runs: int = 0
    failed_runs: int = 0
    step_rates: tuple[StepRate, ...] = ()
    """The steps that are measured by their task type."""

    def columns(self) -> dict[str, object]:
        """The figures as cells of the result's table."""
        return {
            "measured": self.value,
            "measured_lower": self.lower,
            "measured_upper": self.upper,
            "steps_measured": self.steps,
            "measured_errors": self.errors,
            "measured_opportunities": self.opportunities,
            "measured_basis": self.basis,
            "measured_method": self.method,
            "runs": self.runs,
            "failed_runs": self.failed_runs,
        }

    def counts_in_words(self) -> str:
        """Such as "3 of 30 runs failed, and 8 errors in 912 for its task types"."""
        errors, n = self.errors - self.failed_runs, self.opportunities - self.runs
        counts = [f"{self.failed_runs:,} of {plural(self.runs, 'run')} failed"] if self.runs else []
        if n:
            counts.append(f"{plural(errors, 'error')} in {n:,} for its task types")
        return ", and ".join(counts)


class _Estimate(NamedTuple):
    """A HEP with its confidence limits."""

    value: float
    without_prior: float
    """What the counts alone give, with no half error added by Jeffreys' prior."""
    lower: float
    upper: float


def _by_task_type(step: Step, observations: Observations, level: float) -> StepRate | None:
    """A step's rate of errors by its task type, or None if it has no type that was observed.

    If the analyst gave the step a `recovery_failure`, the chance that an error is not recovered,
    that multiplies the rate of all errors. Otherwise the rate is that of unrecovered errors.
    """
    if not step.entry["task_type"]:  # `entry` is the step as the analyst typed it
        return None
    rates = observations.errors if step.entry["recovery_failure"] else observations.unrecovered
    rate = rates.for_step(step, level)
    return StepRate(rate, step.recovery_failure) if rate else None


def measure(
    event: Event, own_runs: OwnRuns | None, observations: Observations, level: float, seed: int
) -> Measured:
    """Measures an event from its own runs, and from the task types of the steps that those lack."""
    steps_in_own_runs = own_runs.steps if own_runs else []
    # A misspelt task type is refused even where the step's own runs stand in for it.
    rated_steps = [(step, _by_task_type(step, observations, level)) for step in event.steps]
    step_rates = [
        step_rate
        for step, step_rate in rated_steps
        if step_rate and not any(step is s for s in steps_in_own_runs)
    ]
    if own_runs:
        failed, runs = int(own_runs.failed.sum()), len(own_runs.failed)
        method = BOTH if step_rates else OWN_RUNS
    elif step_rates:
        failed, runs, method = 0, 0, TASK_TYPES
    else:
        return Measured()
    estimate = _estimate(own_runs, step_rates, level, seed)
    distinct_rates = {(rate.taxonomy, rate.task): rate for rate, _ in step_rates}.values()
    return Measured(
        value=estimate.value,
        lower=estimate.lower,
        upper=estimate.upper,
        steps=len(steps_in_own_runs) + len(step_rates),
        errors=failed + sum(rate.errors for rate in distinct_rates),
        opportunities=runs + sum(rate.n for rate in distinct_rates),
        basis=PRIOR if estimate.without_prior < estimate.value / 2 else MEASURED,
        method=method,
        runs=runs,
        failed_runs=failed,
        step_rates=tuple(step_rates),
    )


def _from_runs(own_runs: OwnRuns, level: float) -> tuple[_Estimate, float]:
    """The share of an event's runs that failed, and the design effect that widens its limits.

    With no failure in N runs, the value is Jeffreys' mean, 0.5 / (N + 1).
    """
    runs = own_runs.parts  # its `errors` are failed runs, and its `n` are runs
    errors, n = runs.errors.sum(), runs.n.sum()
    # All runs belong to one rate, whose index is 0. `structure` has their crews and scenarios.
    counts = Counts(np.zeros(len(runs.n), int), runs.errors, runs.n, runs.structure)
    (design_effect,) = design_effects(counts, 1, level).design_effect
    lower, upper = bounds(errors, n, level, design_effect=design_effect)
    value = errors / n if errors else 0.5 / (n + 1)
    return _Estimate(value, errors / n, float(lower), float(upper)), design_effect


def _estimate(
    own_runs: OwnRuns | None, step_rates: list[StepRate], level: float, seed: int
) -> _Estimate:
    """The event's HEP and its limits, from its own runs and from the rates of its other steps.

        HEP = 1 - (1 - r)(1 - s)

    r is the share of failed runs, or 0 without any runs, and s is the chance that any other step
    fails. Taking the two as independent can only overstate the HEP. The limits are percentiles of
    the same formula over draws of r and s. Those of r are evenly spaced quantiles of its Jeffreys
    posterior.
    """
    of_runs, run_draws = _Estimate(value=0, without_prior=0, lower=0, upper=0), np.zeros(DRAWS)
    if own_runs:
        of_runs, design_effect = _from_runs(own_runs, level)
        if not step_rates:
            return of_runs
        runs, evenly_spaced = own_runs.parts, (np.arange(DRAWS) + 0.5) / DRAWS
        run_draws = percentile(evenly_spaced, runs.errors.sum(), runs.n.sum(), design_effect)
    # Three sets of draws of s: `plain` for its mean, and `low` and `high` for the two limits.
    of_steps, tail_probabilities = draw_any_failure(step_rates, level, seed), tails(level)
    value = float(any_failure([of_runs.value, of_steps.plain.mean()]))
    # The HEP from the counts alone, over that with Jeffreys' half error added to each rate. Both
    # take the steps as independent, so that only the prior tells them apart.
    counted = [rate.errors / rate.n * unrecovered for rate, unrecovered in step_rates]
    with_prior = [rate.mean * unrecovered for rate, unrecovered in step_rates]
    share_from_counts = any_failure([of_runs.without_prior, *counted]) / any_failure(
        [of_runs.value, *with_prior]
    )
    return _Estimate(
        value=value,
        without_prior=value * float(share_from_counts),
        lower=float(np.quantile(any_failure([run_draws, of_steps.low]), tail_probabilities.lower)),
        upper=float(np.quantile(any_failure([run_draws, of_steps.high]), tail_probabilities.upper)),
    )


def flags(event: Event, measured: Measured) -> Iterator[Notice]:
    """The doubts about one event's measured HEP."""
    if 0 < measured.steps < len(event.steps):
        yield doubt(
            "steps_without_data",
            "Only {measured} of {steps} steps have data; measured is low.",
            measured=measured.steps,
            steps=len(event.steps),
        )
    if measured.method == TASK_TYPES and event.available:
        yield doubt(
            "lateness_left_out", "Measured from task types, it leaves out the chance of being late."
        )
    if measured.basis == PRIOR:
        yield doubt(
            "measured_is_prior",
            "With {errors:plural:error} in {opportunities:,}, its measured figure is {extent} "
            "Jeffreys prior, not a measurement. Use only the upper limit.",
            errors=measured.errors,
            opportunities=measured.opportunities,
            extent="mostly the" if measured.errors else "the",
        )


def assumptions(heps: Mapping[str, Measured]) -> Iterator[Notice]:
    """Yields notices on what the measured HEPs mean and assume. `heps` is by event name."""
    methods = {measured.method for measured in heps.values()}
    if methods & {OWN_RUNS, BOTH}:
        yield routine(
            "measured_from_runs",
            "From its own runs, an event fails if one of its steps has an unrecovered error, or "
            "its last step is late.",
        )
    if methods & {TASK_TYPES, BOTH}:
        yield routine(
            "measured_from_task_types",
            "From task types, the measured HEP is the chance that any step has an unrecovered "
            "error. A step's recovery_failure takes the place of the recovery that was measured.",
        )
    for name, measured in heps.items():
        patterns = [step_rate.rate.pattern for step_rate in measured.step_rates]
        # `of_runs[0]` is the probability that error rates do not differ between runs.
        if any(pattern.of_runs[0] == 1 for pattern in patterns):
            yield note(
                "steps_taken_as_independent",
                "The data cannot show how errors gather in runs, so steps are taken as "
                "independent. That can only overstate the measured HEP.",
            ).about(name)
        # `loads` has an entry for each task type whose steps the data names.
        if any(not pattern.loads for pattern in patterns):
            yield doubt(
                "interval_for_typical_step",
                "The data names no steps, so the measured interval is for a typical step of each "
                "task type. For these particular steps it is too narrow.",
            ).about(name)
    yield TRAINING
    yield routine(
        "measured_before_dependence", "A measured HEP is before any dependence on earlier events."
    )
