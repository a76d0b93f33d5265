"""An event's HEP as measured: from its own runs, and from the task types of any other steps."""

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
from hurex.stats.composition.api import DRAWS, Part, composed
from hurex.stats.intervals import bounds, percentile

MEASURED, PRIOR = "measured", "prior"
OWN_RUNS, TASK_TYPES, BOTH = "own runs", "task types", "own runs and task types"
TRAINING = routine(
    "training_is_no_accident",
    "Training is not an accident: a measured HEP holds for the store's contexts.",
)


@dataclass(frozen=True, kw_only=True)
class Measured:
    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    steps: int = 0
    errors: int = 0
    opportunities: int = 0
    basis: str | None = None
    method: str | None = None
    runs: int = 0
    failed_runs: int = 0
    parts: tuple[Part, ...] = ()

    def columns(self) -> dict[str, object]:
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
        """In words."""
        errors, n = self.errors - self.failed_runs, self.opportunities - self.runs
        said = [f"{self.failed_runs:,} of {plural(self.runs, 'run')} failed"] if self.runs else []
        if n:
            said.append(f"{plural(errors, 'error')} in {n:,} for its task types")
        return ", and ".join(said)


class _Figure(NamedTuple):
    value: float
    counted: float
    """With no prior."""
    lower: float
    upper: float


def _part(step: Step, observed: Observations, level: float) -> Part | None:
    if not step.entry["task_type"]:
        return None
    rates = observed.errors if step.entry["recovery_failure"] else observed.unrecovered
    rate = rates.of(step, level)
    return Part(rate, step.recovery_failure) if rate else None


def measure(
    event: Event, own: OwnRuns | None, observed: Observations, level: float, seed: int
) -> Measured:
    seen = own.steps if own else []
    # A misspelt task type is refused even where the step's own runs stand in for it.
    typed = [(step, _part(step, observed, level)) for step in event.steps]
    parts = [part for step, part in typed if part and not any(step is each for each in seen)]
    if not (own or parts):
        return Measured()
    failed, runs = (int(own.failed.sum()), len(own.failed)) if own else (0, 0)
    figure = _figure(own, parts, level, seed)
    rates = {(rate.taxonomy, rate.task): rate for rate, _ in parts}.values()
    return Measured(
        value=figure.value,
        lower=figure.lower,
        upper=figure.upper,
        steps=len(seen) + len(parts),
        errors=failed + sum(rate.errors for rate in rates),
        opportunities=runs + sum(rate.n for rate in rates),
        basis=PRIOR if figure.counted < figure.value / 2 else MEASURED,
        method=BOTH if own and parts else OWN_RUNS if own else TASK_TYPES,
        runs=runs,
        failed_runs=failed,
        parts=tuple(parts),
    )


def _figure(own: OwnRuns | None, parts: list[Part], level: float, seed: int) -> _Figure:
    """Runs and unseen steps are joined as independent, which can only overstate the HEP."""
    of_runs, draws = _Figure(0, 0, 0, 0), np.zeros(DRAWS)
    if own:
        runs = own.parts
        errors, n = runs.errors.sum(), runs.n.sum()
        counts = Counts(np.zeros(len(runs.n), int), runs.errors, runs.n, runs.structure)
        (effect,) = design_effects(counts, 1, level).design_effect
        lower, upper = bounds(errors, n, level, design_effect=effect)
        value = errors / n if errors else 0.5 / (n + 1)
        of_runs = _Figure(value, errors / n, float(lower), float(upper))
        if not parts:
            return of_runs
        draws = percentile((np.arange(DRAWS) + 0.5) / DRAWS, errors, n, effect)
    rest, shares = composed(parts, level, seed), tails(level)
    counted = [rate.errors / rate.n * standing for rate, standing in parts]
    value = float(any_failure([of_runs.value, rest.plain.mean()]))
    # Of the chances without gathering, so that only the prior's halves tell the two apart.
    with_prior = [rate.mean * standing for rate, standing in parts]
    share = any_failure([of_runs.counted, *counted]) / any_failure([of_runs.value, *with_prior])
    return _Figure(
        value=value,
        counted=value * float(share),
        lower=float(np.quantile(any_failure([draws, rest.low]), shares.lower)),
        upper=float(np.quantile(any_failure([draws, rest.high]), shares.upper)),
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
    """What the measured HEPs mean and assume. They are given by their event's name."""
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
        patterns = [part.rate.pattern for part in measured.parts]
        if any(pattern.of_runs[0] == 1 for pattern in patterns):
            yield note(
                "steps_taken_as_independent",
                "The data cannot show how errors gather in runs, so steps are taken as "
                "independent. That can only overstate the measured HEP.",
            ).about(name)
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
