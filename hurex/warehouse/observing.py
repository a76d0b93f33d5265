"""What the store has that bears on a task analysis."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from hurex.hfe.lateness import Timer
from hurex.hfe.observations import Observations, Rates
from hurex.names import listed
from hurex.stats.composition.rates import Pattern
from hurex.stats.structure import PROCEDURE, RECORD
from hurex.stats.timing import AUTO, TimingResult
from hurex.store.queries import RECOVERED
from hurex.store.selection import Selection, conditions, one_taxonomy
from hurex.taxonomy.outcomes import ANY
from hurex.warehouse import counting, heps, times

_MOST_SOURCES, _OF_A_DIGEST = 10, 12


def observations(selections: Sequence[Selection], level: float) -> Observations:
    """Its `rows` need the store to be still open."""
    counted = {
        each.taxonomy.name: counting.count(each, ANY, [PROCEDURE, "step", "source", RECOVERED])
        for each in selections
    }

    def rates(unrecovered: bool) -> Rates:
        request = heps.Request(mode=ANY, level=level, unrecovered=unrecovered)
        patterns = {
            name: Pattern.of(
                (counting.unrecovered(data) if unrecovered else data).counts, data.tasks
            )
            for name, data in counted.items()
        }
        return Rates(heps.estimate(selections, request), patterns)

    errors = rates(unrecovered=False)
    recorded = any(data.counts[RECOVERED].notna().any() for data in counted.values())
    sources = selections[0].catalog.sources
    used = {name for data in counted.values() for name in data.counts.source.unique()}
    digests = dict(sources.loc[sources.name.isin(used), ["name", "sha256"]].to_numpy())
    mappings = sources.set_index("name").mapping_sha256.dropna()
    read_by = {name: f", mapping {each[:_OF_A_DIGEST]}" for name, each in mappings.items()}
    named = (
        f"{name} (SHA-256 {each[:_OF_A_DIGEST]}{read_by.get(name, '')})"
        for name, each in digests.items()
    )
    loose = [data.counts[data.counts[RECORD].isna()] for data in counted.values()]
    return Observations(
        errors=errors,
        unrecovered=rates(unrecovered=True) if recorded else errors,
        rows=lambda: times.whole_runs(selections),
        without_runs=pd.concat([each[[PROCEDURE, "step", "outcome", "count"]] for each in loose]),
        digests=digests,
        scenarios_fixed=selections[0].scenarios_fixed,
        sources=listed(named, _MOST_SOURCES),
    )


def timer(selections: Sequence[Selection], level: float) -> Timer:
    def timing(step: list[str], available: float, cue_step: str | None) -> TimingResult:
        first, *others = selections
        if others:
            one_taxonomy(first.catalog, None, None)  # it says which there are
        chosen = first.narrowed([], [*first.filters, *conditions(step)])
        return times.estimate(chosen, available, None, AUTO, level, cue_step)

    return timing
