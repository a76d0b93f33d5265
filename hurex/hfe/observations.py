"""What a store has that bears on a task analysis."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.hfe.analysis import Step
from hurex.messages import Message
from hurex.stats.composition.rates import Pattern, Rate
from hurex.stats.rates import HepResult, figure_column
from hurex.taxonomy.outcomes import ANY


@dataclass(frozen=True, eq=False)
class Rates:
    """The error rates of the task types, with how their errors fall over runs and steps."""

    result: HepResult
    patterns: Mapping[str, Pattern] = field(default_factory=dict)
    """By taxonomy."""

    def __post_init__(self) -> None:
        if set(self.result.table.error_mode) != {ANY}:
            raise UsageError('Measured HEPs need the rates of any error: hep(mode="ANY").')

    def for_step(self, step: Step, level: float) -> Rate | None:
        """The error rate of a step's task type, or None if that type was never observed.

        The type must be in exactly one of the store's taxonomies. The rate's design effect depends
        on the confidence `level`. That is either `result.level`, as in `result.table`, or 90%, as
        in the table `result.exported`. If the table splits the type into several rows, their counts
        are summed and the largest design effect is taken.
        """
        text, result = step.entry["task_type"], self.result
        tasks = [
            (name, task) for name, each in result.taxonomies.items() if (task := each.find(text))
        ]
        if len(tasks) != 1:
            first = next(iter(result.taxonomies.values()))
            ambiguous = Message("several taxonomies have it. Choose one with {option.taxonomy}.")
            message = ambiguous if tasks else first.explain(text)
            problem = step.entry.problem("task_type", message)
            raise DataError("The task analysis does not fit the store.", [problem])
        ((taxonomy, task),) = tasks
        table = result.table if level == result.level else result.exported
        rows = table[(table.taxonomy == taxonomy) & (table.task_type == task.name)]
        if not (n := int(rows.opportunities.sum())):
            return None
        return Rate(
            taxonomy=taxonomy,
            task=task.name,
            errors=int(rows.errors.sum()),
            n=n,
            design_effect=rows[figure_column("design_effect", result.by)].max(),
            pattern=self.patterns.get(taxonomy, _INDEPENDENT),
        )


_INDEPENDENT = Pattern()


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame(columns=["run", "procedure", "step", "outcome", "count"])


@dataclass(frozen=True, kw_only=True, eq=False)
class Observations:
    """The rates and the runs from which events are measured."""

    errors: Rates
    unrecovered: Rates
    """The rates of only those errors that were not recovered."""
    rows: Callable[[], pd.DataFrame] = _no_rows
    """Gives the rows of whole runs, with their times."""
    without_runs: pd.DataFrame = field(default_factory=_no_rows)
    """The counts that name no run, by procedure, step and outcome."""
    scenarios_fixed: bool = False
    """Whether the figures are for the observed scenarios only, and not for others like them."""
    sources: str = ""
    """The names and digests of the data's files, for an export."""
    digests: Mapping[str, str] = field(default_factory=dict)
    """Each source's SHA-256."""

    @classmethod
    def of_rates(cls, result: HepResult) -> Observations:
        """The observations when there are only rates, with no runs and no recoveries."""
        rates = Rates(result)
        return cls(errors=rates, unrecovered=rates)
