"""Signs that the runs were not collected as the intervals assume."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from hurex.notices import Notice, doubt
from hurex.stats.structure import Structure, distinct, pairs
from hurex.taxonomy.outcomes import SUCCESS

_SHORT_SHARE = 0.6
"""A run is short if it has less than this share of its scenario's median opportunities."""
_FEWEST_SHORT = 3
_ALPHA = 0.001


def doubts(counts: pd.DataFrame, rated: np.ndarray) -> Iterator[Notice]:
    """Doubts about runs that were stopped early, and about scenarios that only seem to differ.

    `rated` marks the rows of `counts` that are opportunities.
    """
    structure = Structure.of(counts, rated)
    named = structure.record >= 0
    n = counts["count"].to_numpy()[rated][named]
    errors = np.where((counts.outcome != SUCCESS).to_numpy()[rated][named], n, 0)
    structure = structure.at(named)
    runs = pairs(structure.record, structure.scenario + 1)
    sums = (np.bincount(runs.of_row, each) for each in (errors, n))
    yield from _stopped_for_errors(runs.second, *sums)
    yield from _unshared_names(structure)


def _stopped_for_errors(
    scenario: np.ndarray, errors: np.ndarray, n: np.ndarray
) -> Iterator[Notice]:
    """A doubt, if the short runs of a scenario have far more than their share of its errors.

    A run that is stopped for going badly loses the errors that would have followed. Each argument
    has shape (runs,), and scenario 0 is unnamed.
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
    if observed > 2 * expected and p_value < _ALPHA:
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
    """A doubt, if each crew has several scenarios and shares none, as when each run has its own
    name.
    """
    both = (structure.crew >= 0) & (structure.scenario >= 0)
    crew_scenarios = pairs(structure.crew[both], structure.scenario[both])
    crews, scenarios = distinct(crew_scenarios.first), distinct(crew_scenarios.second)
    if crews > 1 and len(crew_scenarios.first) == scenarios >= 2 * crews:
        yield doubt(
            "scenario_names_unshared",
            "No two crews have a scenario of the same name. If they ran the same ones, give those "
            "the same names, or the intervals are too narrow.",
        )
