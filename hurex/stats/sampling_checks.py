"""Signs that the runs were not collected as the intervals assume."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from hurex.names import plural
from hurex.stats.structure import Structure, distinct, pairs
from hurex.taxonomy.outcomes import SUCCESS

_SHORT, _FEWEST_SHORT, _RARELY = 0.6, 3, 0.001


def doubts(counts: pd.DataFrame, rated: np.ndarray) -> Iterator[str]:
    """`rated` marks the rows that are opportunities."""
    structure = Structure.of(counts, rated)
    named = structure.record >= 0
    n = counts["count"].to_numpy()[rated][named]
    errors = n * (counts.outcome != SUCCESS).to_numpy()[rated][named]
    structure = structure.at(named)
    runs = pairs(structure.record, structure.scenario + 1)
    sums = (np.bincount(runs.of_row, each) for each in (errors, n))
    yield from _stopped_for_errors(runs.second, *sums)
    yield from _unshared_names(structure)


def _stopped_for_errors(scenario: np.ndarray, errors: np.ndarray, n: np.ndarray) -> Iterator[str]:
    """A run that is stopped for going badly adds fewer of its errors than a good one does."""
    runs = pd.DataFrame({"errors": errors, "n": n})[scenario > 0]
    own = runs.groupby(scenario[scenario > 0])
    short = runs.n < _SHORT * own.n.transform("median")
    if short.sum() < _FEWEST_SHORT:
        return
    expected = (runs.n * own.errors.transform("sum") / own.n.transform("sum"))[short].sum()
    seen, size = runs[short].sum().astype(int)
    if seen > 2 * expected and bdtrc(seen - 1, size, expected / size) < _RARELY:
        yield (
            f"{plural(short.sum(), 'run')} are much shorter than others of their scenario, and "
            f"have {seen:,} errors where {expected:.2g} were expected. If they were stopped for "
            "going badly, the HEPs are too low."
        )


def _unshared_names(structure: Structure) -> Iterator[str]:
    both = (structure.crew >= 0) & (structure.scenario >= 0)
    met = pairs(structure.crew[both], structure.scenario[both])
    crews, scenarios = distinct(met.first), distinct(met.second)
    if crews > 1 and len(met.first) == scenarios >= 2 * crews:
        yield (
            "No two crews have a scenario of the same name. If they ran the same ones, give those "
            "the same names, or the intervals are too narrow."
        )
