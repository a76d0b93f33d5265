"""Signs that the runs were not collected, or not judged, as the intervals assume.

`counts` has the number of performances (`count`) by task type and outcome. A record is one run. A
`Structure` has each row's crew, record and scenario as integer codes, with -1 for not recorded. A
doubt is a warning that a result may be biased.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from hurex.notices import Notice, doubt
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.stats import MIN_CREWS
from hurex.stats.hep_rows import lines_for
from hurex.stats.homogeneity import compare_groups
from hurex.stats.structure import CREW, Structure, distinct, pairs
from hurex.taxonomy import TaskType
from hurex.taxonomy.outcomes import ANY, SUCCESS

_SHORT_SHARE = 0.6
"""A run is short if it has less than this share of its scenario's median opportunities."""
_FEWEST_SHORT = 3
_SHORT_RUN_ALPHA = 0.001
_OBSERVER_ALPHA = 0.01
_ERROR_KIND = "\0kind of error"


def on_runs(counts: pd.DataFrame, rated: np.ndarray) -> Iterator[Notice]:
    """Doubts about runs that were stopped early, and about one scenario going by many names.

    `rated` marks the rows of `counts` that are opportunities. Only those with a record are used.
    """
    structure = Structure.of(counts, rated)
    has_record = structure.record >= 0
    n = counts["count"].to_numpy()[rated][has_record]
    is_error = (counts.outcome != SUCCESS).to_numpy()[rated][has_record]
    structure = structure.at(has_record)
    # A run is a distinct record and scenario. Adding 1 makes 0 the code for no scenario.
    run_of_row, _record_of_run, scenario_of_run = pairs(structure.record, structure.scenario + 1)
    errors_of_run = np.bincount(run_of_row, np.where(is_error, n, 0))
    yield from _stopped_for_errors(scenario_of_run, errors_of_run, np.bincount(run_of_row, n))
    yield from _unshared_names(structure)


def _stopped_for_errors(
    scenario: np.ndarray, errors: np.ndarray, n: np.ndarray
) -> Iterator[Notice]:
    """A doubt, if the short runs of a scenario have far more than their share of its errors.

    A run that is stopped for going badly loses the errors that would have followed. Each argument
    has shape (runs,), and `n` is the opportunities. Runs with the scenario code 0 name no scenario,
    and are left out.
    """
    runs = pd.DataFrame({"errors": errors, "n": n})[scenario > 0]
    by_scenario = runs.groupby(scenario[scenario > 0])
    short = runs.n < _SHORT_SHARE * by_scenario.n.transform("median")
    if short.sum() < _FEWEST_SHORT:
        return
    expected_by_run = runs.n * by_scenario.errors.transform("sum") / by_scenario.n.transform("sum")
    expected = expected_by_run[short].sum()
    observed, opportunities = runs[short].sum().astype(int)
    p_value = bdtrc(observed - 1, opportunities, expected / opportunities)  # P(X >= observed)
    if observed > 2 * expected and p_value < _SHORT_RUN_ALPHA:
        yield doubt(
            "runs_stopped_early",
            "{runs:plural:run} are much shorter than others of their scenario, and have {errors:,} "
            "errors where {expected:.2g} were expected. If they were stopped for going badly, the "
            "HEPs are too low.",
            runs=int(short.sum()),
            errors=observed,
            expected=expected,
        )


def _unshared_names(structure: Structure) -> Iterator[Notice]:
    """A doubt, if no two crews share a scenario although they average two or more each.

    That suggests that each run was given its own scenario name, so that one looks like many.
    """
    has_both = (structure.crew >= 0) & (structure.scenario >= 0)
    # The distinct pairs of a crew and a scenario that occur.
    _, crew_of_pair, scenario_of_pair = pairs(
        structure.crew[has_both], structure.scenario[has_both]
    )
    crews, scenarios = distinct(crew_of_pair), distinct(scenario_of_pair)
    each_scenario_has_one_crew = len(scenario_of_pair) == scenarios
    if crews > 1 and each_scenario_has_one_crew and scenarios >= 2 * crews:
        yield doubt(
            "scenario_names_unshared",
            "No two crews have a scenario of the same name. If they ran the same ones, give those "
            "the same names, or the intervals are too narrow.",
        )


class _Observer(NamedTuple):
    name: str
    errors: int
    expected: float


class _Extremes(NamedTuple):
    most: _Observer
    least: _Observer


def on_observers(counts: pd.DataFrame, tasks: Sequence[TaskType], name: str) -> Iterator[Notice]:
    """A doubt, if observers mark different shares of errors, by more than chance.

    `name` is the column of `counts` that names the observer. The counts are also split by crew,
    record and scenario. Only the task types `tasks` are compared.
    """
    if extremes := _extreme_observers(counts, tasks, name):
        yield doubt(
            "observers_differ",
            "The errors differ by {attribute}, by more than chance: {most.name:quote} marked "
            "{most.errors:plural:error} where {most.expected:,.0f} were expected, and "
            "{least.name:quote} {least.errors:,} where {least.expected:,.0f} were. If they judge "
            "differently, the intervals are too narrow, and a trend or an effect may be theirs. "
            "Have both watch the same runs.",
            attribute=name,
            most=extremes.most,
            least=extremes.least,
        )


def on_observers_of_recovery(
    errors: pd.DataFrame, recovered: pd.Series, tasks: Sequence[TaskType], name: str
) -> Iterator[Notice]:
    """A doubt, if observers see different shares of errors recovered, by more than chance.

    `errors` are the rows of counts that are errors, `recovered` marks those that were recovered,
    and `name` is the column that names the observer. Recovered errors are relabelled as successes,
    so that the test for error rates compares the unrecovered shares, within each kind of error.
    """
    outcome = errors.outcome.astype(object).mask(recovered, SUCCESS).astype("category")
    counts = errors.assign(**{_ERROR_KIND: errors.outcome}, outcome=outcome)
    if extremes := _extreme_observers(counts, tasks, name, within=[_ERROR_KIND]):
        yield doubt(
            "observers_differ_on_recovery",
            "Recovery differs by {attribute}, by more than chance: {most.name:quote} saw "
            "{most.errors:plural:unrecovered error} where {most.expected:,.0f} were expected, and "
            "{least.name:quote} {least.errors:,} where {least.expected:,.0f} were. If they judge "
            "differently, the intervals are too narrow. Agree on what counts as recovered.",
            attribute=name,
            most=extremes.most,
            least=extremes.least,
        )


def _extreme_observers(
    counts: pd.DataFrame, tasks: Sequence[TaskType], name: str, within: Sequence[str] = ()
) -> _Extremes | None:
    """The observers furthest above and below their expected errors; None if chance explains them.

    `name` is the column that names the observer. Observers are compared within task types,
    scenarios and the columns `within`, against the scatter of the crews that each one watched. One
    who watched a single crew of several cannot be told from that crew, and is left out.
    """
    counts = counts.astype({name: "category"})
    if counts[CREW].nunique() > 1:
        counts = counts[counts.groupby(name, observed=True)[CREW].transform("nunique") != 1]
    if counts[name].nunique() < 2 or not any(task.has_opportunities for task in tasks):
        return None
    # Too few crews give no scatter to go by. Observers are then compared only within each crew.
    crew_strata = [CREW] if counts[CREW].nunique() < MIN_CREWS else []
    tests, groups = compare_groups(
        counts,
        lines_for(counts, tasks, ANY),
        name,
        strata=[*within, *crew_strata],
        crossing=[CREW],  # also compare within crews, if enough information remains
        level=DEFAULT_LEVEL,
    )
    if not (tests.p_value < _OBSERVER_ALPHA).any():
        return None
    # By Pearson's residuals, so that one who saw few runs is not named for a high ratio alone.
    not_confounded_with_scenarios = groups.told_apart
    groups = groups[not_confounded_with_scenarios & (groups.expected > 0)]
    residual = (groups.errors - groups.expected) / groups.expected**0.5
    columns = groups[["group", "errors", "expected"]]
    return _Extremes(
        most=_Observer(*columns.loc[residual.idxmax()]),
        least=_Observer(*columns.loc[residual.idxmin()]),
    )
