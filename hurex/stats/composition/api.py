"""Draws of an event's HEP, for steps that nobody has watched."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from hurex.stats import spread
from hurex.stats.cells import cell_rows
from hurex.stats.composition import runs, steps
from hurex.stats.intervals import percentile
from hurex.stats.structure import PROCEDURE, RECORD, codes_of, pairs
from hurex.taxonomy import TaskType
from hurex.taxonomy.outcomes import ANY

DRAWS = 10_000
_MARKS = np.linspace(-4.5, 4.5, 181)
"""Percentiles are worked out at these normal scores, and interpolated between them."""


def _nothing() -> np.ndarray:
    return np.asarray(spread.SPREADS == 0, float)


@dataclass(frozen=True, eq=False)
class Pattern:
    """How one taxonomy's errors fall over runs and steps. By default they fall independently."""

    of_runs: np.ndarray = field(default_factory=_nothing)
    of_steps: np.ndarray = field(default_factory=_nothing)
    loads: dict[str, float] = field(default_factory=dict)
    """For each task type whose steps are named."""

    @classmethod
    def of(cls, counts: pd.DataFrame, tasks: Sequence[TaskType]) -> Pattern:
        """`counts` are split by record, procedure and step."""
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
        )


class Rate(NamedTuple):
    """A task type's."""

    taxonomy: str
    task: str
    errors: int
    n: int
    design_effect: float
    pattern: Pattern


class Part(NamedTuple):
    """A step."""

    rate: Rate
    standing: float
    """The share of those errors that are not put right."""


class Composed(NamedTuple):
    """Each is (DRAWS,)."""

    plain: np.ndarray
    """As if the counts were independent. Differences widen an interval, and leave its figure."""
    low: np.ndarray
    """For the lower limit."""
    high: np.ndarray


def _at(score: np.ndarray, errors: float, n: float, effect: float = 1) -> np.ndarray:
    marks = percentile(ndtr(_MARKS), errors, n, effect).clip(1e-100, 1 - 1e-15)
    return np.asarray(expit(np.interp(score, _MARKS, logit(marks))))


def _evenly(values: np.ndarray) -> np.ndarray:
    """Shares in the order of `values`, without the noise of a sample."""
    return np.asarray((values.argsort().argsort() + 0.5) / len(values))


def composed(parts: Sequence[Part], seed: int) -> Composed:
    """Steps of one task type share its rate, with the uncertainty that `hep` gives it.

    Each rate's Jeffreys prior adds half an error. Over many types those halves would raise the
    lower limit above the truth, so for that limit the types share one half between them.
    """
    random = np.random.default_rng(seed)
    shared, of_runs, of_steps = random.standard_normal(DRAWS), *random.random((2, DRAWS))
    types = sorted({(part.rate.taxonomy, part.rate.task) for part in parts})
    own = {name: random.standard_normal(DRAWS) for name in types}
    draws: dict[Rate, Composed] = {}
    rows, sigmas = [], []
    for rate, _ in parts:
        pattern, score = rate.pattern, own[rate.taxonomy, rate.task]
        variance = _drawn(spread.SPREADS, pattern.of_steps, of_steps) ** 2
        if rate not in draws:
            # The same crews did all task types, so the part of the variance due to them is shared.
            both = ndtri(_evenly(score + np.sqrt(rate.design_effect - 1) * shared))
            fewer = rate.errors - rate.design_effect * (1 - 1 / len(types)) / 2
            of_type = variance * pattern.loads.get(rate.task, 0)
            low, high = (
                steps.scattered(_at(both, errors, rate.n, rate.design_effect), of_type, random)
                for errors in (fewer, rate.errors)
            )
            draws[rate] = Composed(_at(ndtri(_evenly(score)), rate.errors, rate.n), low, high)
        plain, *ends = draws[rate]
        rows.append([plain, *(steps.scattered(end, variance, random) for end in ends)])
        sigmas.append(_drawn(runs.SIGMAS, pattern.of_runs, of_runs))
    standing = np.array([part.standing for part in parts])
    by_kind = np.array(rows).swapaxes(0, 1)
    return Composed(*(runs.any_fails(p, np.array(sigmas), standing) for p in by_kind))


def _drawn(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.asarray(values[np.searchsorted(weights.cumsum()[:-1], shares)])
