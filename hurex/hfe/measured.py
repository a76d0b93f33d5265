"""An event's HEP from its steps' observed error rates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hurex.errors import DataError, UsageError
from hurex.hfe.analysis import Event, Step
from hurex.names import plural
from hurex.result import TableRow
from hurex.sparh.formula import any_failure
from hurex.stats.cells import tails
from hurex.stats.intervals import percentile
from hurex.stats.rates import HepResult
from hurex.taxonomy.outcomes import ANY

_DRAWS = 20_000
MEASURED, PRIOR = "measured", "prior"
ASSUMPTIONS = (
    "A measured HEP is the chance that any step fails. It assumes independent steps, the store's "
    "contexts, no dependence on earlier events, and no recovery unless a step gives one."
)


class _Rate(NamedTuple):
    name: str
    errors: int
    n: int
    design_effect: float


def _rate(step: Step, rates: HepResult) -> _Rate | None:
    text = step.entry["task_type"]
    tasks = [(name, task) for name, each in rates.taxonomies.items() if (task := each.find(text))]
    if len(tasks) != 1:
        first = next(iter(rates.taxonomies.values()))
        message = "several taxonomies have it. Use --taxonomy." if tasks else first.explain(text)
        raise DataError(
            "The task analysis does not fit the store.", [step.entry.problem("task_type", message)]
        )
    ((taxonomy, task),), table = tasks, rates.table
    own = (table.taxonomy == taxonomy) & (table.task_type == task.name)
    if not (n := int(table.opportunities[own].sum())):
        return None
    effect = rates.column("design_effect")[own].max()
    return _Rate(f"{taxonomy}: {task.name}", int(table.errors[own].sum()), n, effect)


def measure(
    events: list[Event], rates: HepResult, level: float, seed: int
) -> list[dict[str, object]]:
    """Each task type's rate has the uncertainty that `hep` gives it, which all its steps share."""
    if set(rates.table.error_mode) != {ANY}:
        raise UsageError('Measured HEPs need the rates of any error: hep(mode="ANY").')
    known = {id(s): _rate(s, rates) for e in events for s in e.steps if s.entry["task_type"]}
    plain, clustered, random = {}, {}, np.random.default_rng(seed)
    even, shared = (np.arange(_DRAWS) + 0.5) / _DRAWS, random.standard_normal(_DRAWS)
    for rate in sorted(set(filter(None, known.values()))):
        own = random.standard_normal(_DRAWS)
        # The same crews did all task types, so the part of the variance due to them is shared.
        both = own + np.sqrt(rate.design_effect - 1) * shared
        plain[rate] = percentile(even[own.argsort().argsort()], rate.errors, rate.n)
        shares = even[both.argsort().argsort()]
        clustered[rate] = percentile(shares, rate.errors, rate.n, rate.design_effect)
    rows: list[dict[str, object]] = []
    for event in events:
        steps = [(r, s.recovery_failure) for s in event.steps if (r := known.get(id(s)))]
        used = {rate for rate, _ in steps}
        mean, lower, upper, basis = np.nan, np.nan, np.nan, None
        if steps:
            # Crews that differ widen the interval, and leave the figure itself alone.
            mean = any_failure([plain[rate] * share for rate, share in steps]).mean()
            draws = any_failure([clustered[rate] * share for rate, share in steps])
            lower, upper = np.quantile(draws, tails(level))
            observed = any_failure([rate.errors / rate.n * share for rate, share in steps])
            basis = PRIOR if observed < mean / 2 else MEASURED
        rows.append(
            {
                "measured": mean,
                "measured_lower": lower,
                "measured_upper": upper,
                "steps_measured": len(steps),
                "measured_errors": sum(rate.errors for rate in used),
                "measured_opportunities": sum(rate.n for rate in used),
                "measured_basis": basis,
            }
        )
    return rows


def flags(row: TableRow) -> list[str]:
    """What to know about one event's measured HEP."""
    said = []
    if 0 < row.steps_measured < row.steps:
        said.append(f"Only {row.steps_measured} of {row.steps} steps have data; measured is low.")
    if row.measured_basis == PRIOR:
        share = "mostly the" if row.measured_errors else "the"
        said.append(
            f"With {plural(row.measured_errors, 'error')} in {row.measured_opportunities:,}, "
            f"its figure is {share} Jeffreys prior, not a measurement. Use only the upper limit."
        )
    return said
