"""What a store has that bears on a task analysis."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.hfe.analysis import Step
from hurex.messages import Message
from hurex.stats.composition.rates import Pattern, Rate
from hurex.stats.rates import HepResult, own_name
from hurex.taxonomy.outcomes import ANY


@dataclass(frozen=True, eq=False)
class Rates:
    """Of the task types, with how their errors fall over runs and steps."""

    result: HepResult
    patterns: Mapping[str, Pattern] = field(default_factory=dict)
    """By taxonomy."""

    def __post_init__(self) -> None:
        if set(self.result.table.error_mode) != {ANY}:
            raise UsageError('Measured HEPs need the rates of any error: hep(mode="ANY").')

    def of(self, step: Step, level: float) -> Rate | None:
        """None if its task type was never observed."""
        text, result = step.entry["task_type"], self.result
        tasks = [(n, task) for n, each in result.taxonomies.items() if (task := each.find(text))]
        if len(tasks) != 1:
            first = next(iter(result.taxonomies.values()))
            ambiguous = Message("several taxonomies have it. Choose one with {option.taxonomy}.")
            message = ambiguous if tasks else first.explain(text)
            problem = step.entry.problem("task_type", message)
            raise DataError("The task analysis does not fit the store.", [problem])
        ((taxonomy, task),) = tasks
        table = result.table if level == result.level else result.exported
        own = table[(table.taxonomy == taxonomy) & (table.task_type == task.name)]
        if not (n := int(own.opportunities.sum())):
            return None
        return Rate(
            taxonomy=taxonomy,
            task=task.name,
            errors=int(own.errors.sum()),
            n=n,
            design_effect=own[own_name("design_effect", result.by)].max(),
            pattern=self.patterns.get(taxonomy, _INDEPENDENT),
        )


_INDEPENDENT = Pattern()


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame(columns=["run", "procedure", "step", "outcome", "count"])


@dataclass(frozen=True, kw_only=True, eq=False)
class Observations:
    errors: Rates
    unrecovered: Rates
    """Of the errors that were not put right."""
    rows: Callable[[], pd.DataFrame] = _no_rows
    """Gives the rows of whole runs, with their times."""
    without_runs: pd.DataFrame = field(default_factory=_no_rows)
    """Counts by procedure, step and outcome."""
    scenarios_fixed: bool = False
    sources: str = ""
    """Names them, for an export."""
    digests: Mapping[str, str] = field(default_factory=dict)
    """Each source's SHA-256."""

    @classmethod
    def of_rates(cls, result: HepResult) -> Observations:
        rates = Rates(result)
        return cls(errors=rates, unrecovered=rates)
