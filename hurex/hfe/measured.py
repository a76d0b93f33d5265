"""An event's HEP from its steps' observed error rates."""

from __future__ import annotations

from typing import Any

import numpy as np

from hurex.errors import DataError, UsageError
from hurex.hfe.analysis import Event, Step
from hurex.sparh.formula import any_failure
from hurex.stats.cells import tails
from hurex.stats.rates import HepResult
from hurex.taxonomy.outcomes import ANY

_DRAWS = 50_000
ASSUMPTIONS = (
    "A measured HEP is the chance that any step fails. It assumes independent steps, the store's "
    "contexts, no dependence on earlier events, and no recovery unless a step gives one."
)


def _counts(step: Step, rates: HepResult) -> tuple[str, int, int] | None:
    text = step.entry["task_type"]
    tasks = [(name, task) for name, each in rates.taxonomies.items() if (task := each.find(text))]
    if len(tasks) != 1:
        first = next(iter(rates.taxonomies.values()))
        message = "several taxonomies have it. Use --taxonomy." if tasks else first.explain(text)
        raise DataError(
            "The task analysis does not fit the store.", [step.entry.problem("task_type", message)]
        )
    ((taxonomy, task),), table = tasks, rates.table
    own = table[(table.taxonomy == taxonomy) & (table.task_type == task.name)]
    n = int(own.opportunities.sum())
    return (f"{taxonomy}: {task.name}", int(own.errors.sum()), n) if n else None


def measure(events: list[Event], rates: HepResult, level: float, seed: int) -> list[dict[str, Any]]:
    """Each task type's rate has a Jeffreys posterior, which all its steps share."""
    if set(rates.table.error_mode) != {ANY}:
        raise UsageError('Measured HEPs need the rates of any error: hep(mode="ANY").')
    counted = {id(s): _counts(s, rates) for e in events for s in e.steps if s.entry["task_type"]}
    random, rows = np.random.default_rng(seed), []
    draws = {
        name: random.beta(errors + 0.5, n - errors + 0.5, _DRAWS)
        for name, errors, n in sorted(set(filter(None, counted.values())))
    }
    for event in events:
        steps = [draws[c[0]] * s.recovery_failure for s in event.steps if (c := counted.get(id(s)))]
        heps = any_failure(steps) if steps else np.array([np.nan])
        lower, upper = np.quantile(heps, tails(level))
        rows.append(
            {
                "measured": heps.mean(),
                "measured_lower": lower,
                "measured_upper": upper,
                "steps_measured": len(steps),
            }
        )
    return rows
