"""The task types' rates behind an event, and how uncertain they are together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.stats import spread
from hurex.stats.cells import cell_rows
from hurex.stats.clusters import Counts, design_effects
from hurex.stats.composition import runs, steps
from hurex.stats.structure import PROCEDURE, RECORD, Structure, codes_of, pairs
from hurex.taxonomy import TaskType
from hurex.taxonomy.outcomes import ANY


def _no_spread() -> np.ndarray:
    """The weights that put all probability on a spread of 0."""
    return np.asarray(spread.SPREADS == 0, float)


@dataclass(frozen=True, eq=False)
class Pattern:
    """How one taxonomy's errors fall over runs and steps. By default they fall independently."""

    of_runs: np.ndarray = field(default_factory=_no_spread)
    """The posterior probability of each of `runs.SIGMAS`, the spread between runs."""
    of_steps: np.ndarray = field(default_factory=_no_spread)
    """The posterior probability of each of `spread.SPREADS`, the spread between steps."""
    loads: dict[str, float] = field(default_factory=dict)
    """ΣW² by task type, for its steps' shares W of its opportunities; only if steps are named."""
    counts: Counts | None = None
    """The rows of the data. The `figure` of each is the index of its task type in `tasks`."""
    tasks: Sequence[str] = ()

    @classmethod
    def of(cls, counts: pd.DataFrame, tasks: Sequence[TaskType]) -> Pattern:
        """Estimates the spreads between runs and between steps, from errors of any mode.

        `counts` must be split by procedure, step, crew, run and scenario. Only the `tasks` that
        have opportunities are used.
        """
        cells = cell_rows(counts, [task for task in tasks if task.has_opportunities], ANY)
        task, run, procedure, step = (
            codes_of(counts, name, cells.rows) for name in ("task_type", RECORD, PROCEDURE, "step")
        )
        names = counts.task_type.cat.categories
        # (1 + runs, task types). The first row takes the counts that name no run, whose code is -1.
        errors, n = np.zeros((2, run.max(initial=0) + 2, len(names)))
        np.add.at(errors, (run + 1, task), cells.errors)
        np.add.at(n, (run + 1, task), cells.opportunities)
        # For each task type, its errors and its opportunities at each of its steps.
        by_step = {}
        has_step = step >= 0
        procedure_and_step = pairs(procedure + 1, step + 1).of_row  # a code for each distinct pair
        for code in np.unique(task[has_step]):
            rows = (task == code) & has_step
            step_of_row = pd.factorize(procedure_and_step[rows])[0]
            by_step[names[code]] = (
                np.bincount(step_of_row, cells.errors[rows]),
                np.bincount(step_of_row, cells.opportunities[rows]),
            )
        return cls(
            of_runs=runs.posterior(errors[1:], n[1:]),
            of_steps=steps.posterior(list(by_step.values())) if by_step else _no_spread(),
            loads={name: steps.load_of(n) for name, (_, n) in by_step.items()},
            counts=Counts(
                figure=task,
                errors=cells.errors,
                n=cells.opportunities,
                structure=Structure.of(counts, cells.rows),
            ),
            tasks=list(names),
        )


class Rate(NamedTuple):
    """One task type's `errors` in `n` opportunities, with its taxonomy's pattern."""

    taxonomy: str
    task: str
    errors: int
    n: int
    design_effect: float
    pattern: Pattern

    @property
    def mean(self) -> float:
        """The posterior mean under Jeffreys' prior, (E + 0.5) / (N + 1)."""
        return (self.errors + 0.5) / (self.n + 1)


def joint_design_effect(weights: Mapping[Rate, float], level: float) -> float:
    """The design effect of Σ weight × errors over these rates, at the confidence `level`.

    The same crews did all task types, so the rates' sampling errors are correlated. If the rates
    come from one taxonomy's rows of data, the effect is estimated from those rows. Otherwise the
    extra variance in each rate's own design effect D is taken as fully correlated:

        1 + (Σ sd √(D - 1))² / Σ sd²,   with sd = weight √(expected errors)
    """
    taxonomies = {rate.taxonomy for rate in weights}
    have_rows = all(rate.pattern.counts for rate in weights)
    if len(taxonomies) == 1 and have_rows:
        return float(
            design_effects(_weighted_counts(weights), size=1, level=level).design_effect[0]
        )
    sd = np.array([weight * np.sqrt(rate.n * rate.mean) for rate, weight in weights.items()])
    added = np.sqrt([rate.design_effect - 1 for rate in weights])
    return float(1 + (sd @ added) ** 2 / (sd @ sd))


def _weighted_counts(weights: Mapping[Rate, float]) -> Counts:
    """The rows of all these task types, weighted and stacked as the counts of a single rate.

    The weights w are scaled so that Σ w² E = Σ w E, for each type's expected errors E = n p: the
    weighted sum then has the variance of a Poisson count. Opportunities are also scaled by their
    type's rate over the typical rate, so that a run with many hard steps does not look like a bad
    run.
    """
    w, n, p = np.array([(weight, rate.n, rate.mean) for rate, weight in weights.items()]).T
    w = w * (w @ (n * p)) / (w**2 @ (n * p))
    typical_rate = (w * n) @ p**2 / ((w * n) @ p)
    errors, opportunities, structures = [], [], []
    for rate, weight in zip(weights, w, strict=True):
        counts = rate.pattern.counts
        assert counts
        of_task = counts.at(counts.figure == rate.pattern.tasks.index(rate.task))
        errors.append(weight * of_task.errors)
        opportunities.append(weight * of_task.n * rate.mean / typical_rate)
        structures.append(
            [of_task.structure.crew, of_task.structure.record, of_task.structure.scenario]
        )
    structure = Structure(*np.hstack(structures))
    figure = np.zeros(len(structure.crew), int)  # all rows belong to one rate, number 0
    return Counts(figure, np.hstack(errors), np.hstack(opportunities), structure)
