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


def _nothing() -> np.ndarray:
    return np.asarray(spread.SPREADS == 0, float)


@dataclass(frozen=True, eq=False)
class Pattern:
    """How one taxonomy's errors fall over runs and steps. By default they fall independently."""

    of_runs: np.ndarray = field(default_factory=_nothing)
    of_steps: np.ndarray = field(default_factory=_nothing)
    loads: dict[str, float] = field(default_factory=dict)
    """For each task type whose steps are named."""
    counts: Counts | None = None
    """Their `figure` is a place in `tasks`."""
    tasks: Sequence[str] = ()

    @classmethod
    def of(cls, counts: pd.DataFrame, tasks: Sequence[TaskType]) -> Pattern:
        """`counts` are split by procedure, step and the columns of `structure`."""
        own = cell_rows(counts, [task for task in tasks if task.rated], ANY)
        task, run, procedure, step = (
            codes_of(counts, name, own.rows) for name in ("task_type", RECORD, PROCEDURE, "step")
        )
        names = counts.task_type.cat.categories
        errors, n = by_run = np.zeros((2, run.max(initial=0) + 2, len(names)))
        for table, values in zip(by_run, (own.errors, own.opportunities), strict=True):
            np.add.at(table, (run + 1, task), values)
        by_step, step_id = {}, pairs(procedure + 1, step + 1).of_row
        for code in np.unique(task[step >= 0]):
            rows = (task == code) & (step >= 0)
            member = pd.factorize(step_id[rows])[0]
            by_step[names[code]] = (
                np.bincount(member, own.errors[rows]),
                np.bincount(member, own.opportunities[rows]),
            )
        return cls(
            of_runs=runs.posterior(errors[1:], n[1:]),
            of_steps=steps.posterior(list(by_step.values())) if by_step else _nothing(),
            loads={name: steps.load_of(n) for name, (_, n) in by_step.items()},
            counts=Counts(task, own.errors, own.opportunities, Structure.of(counts, own.rows)),
            tasks=list(names),
        )


class Rate(NamedTuple):
    """A task type's."""

    taxonomy: str
    task: str
    errors: int
    n: int
    design_effect: float
    pattern: Pattern

    @property
    def mean(self) -> float:
        """Jeffreys'."""
        return (self.errors + 0.5) / (self.n + 1)


def joint_design_effect(weights: Mapping[Rate, float], level: float) -> float:
    """Of Σ weight * errors. The same crews did all task types, so their rates err together."""
    taxonomies = {rate.taxonomy for rate in weights}
    if len(taxonomies) == 1 and all(rate.pattern.counts for rate in weights):
        return float(design_effects(_summed(weights), 1, level).design_effect[0])
    # With no rows to show otherwise, all that crews and scenarios add is taken as shared.
    sd = np.array([weight * np.sqrt(rate.n * rate.mean) for rate, weight in weights.items()])
    added = np.sqrt([rate.design_effect - 1 for rate in weights])
    return float(1 + (sd @ added) ** 2 / (sd @ sd))


def _summed(weights: Mapping[Rate, float]) -> Counts:
    """The weighted errors as those of one figure.

    The weights are scaled so that Σ w² E = Σ w E, as for a count. Opportunities are scaled by
    their type's rate, so that a run with many hard steps does not look like a bad run.
    """
    w, n, p = np.array([(weight, rate.n, rate.mean) for rate, weight in weights.items()]).T
    w = w * (w @ (n * p)) / (w**2 @ (n * p))
    typical = (w * n) @ p**2 / ((w * n) @ p)
    errors, opportunities, structures = [], [], []
    for rate, weight in zip(weights, w, strict=True):
        counts = rate.pattern.counts
        assert counts
        own = counts.at(counts.figure == rate.pattern.tasks.index(rate.task))
        errors.append(weight * own.errors)
        opportunities.append(weight * own.n * rate.mean / typical)
        structures.append([own.structure.crew, own.structure.record, own.structure.scenario])
    structure = Structure(*np.hstack(structures))
    figure = np.zeros(len(structure.crew), int)
    return Counts(figure, np.hstack(errors), np.hstack(opportunities), structure)
