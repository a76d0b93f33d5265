"""The measured data with which the human failure events of a task analysis are quantified.

`selections` has the chosen data of each taxonomy, and `level` is the confidence level.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from hurex.hfe.lateness import Timer
from hurex.hfe.observations import Observations, Rates
from hurex.names import listed
from hurex.requests.rates import HepRequest, TimingRequest
from hurex.stats.composition.rates import Pattern
from hurex.stats.structure import PROCEDURE, RECORD
from hurex.stats.timing import TimingResult
from hurex.store.conditions import conditions
from hurex.store.queries import RECOVERED
from hurex.store.selection import Selection, one_taxonomy
from hurex.taxonomy.outcomes import ANY
from hurex.warehouse import counting, hep_estimates, lateness

_MOST_SOURCES, _DIGEST_LENGTH = 10, 12


def observations(selections: Sequence[Selection], level: float) -> Observations:
    """The task types' error rates, the runs and the sources of the selected data.

    The result's `rows` is a function that reads the runs on demand, so the store must still be open
    when it is called. Its `without_runs` has the counts that name no run.
    """
    # For each taxonomy, the errors of any mode, split by these further columns.
    counted = {
        part.taxonomy.name: counting.count(part, ANY, [PROCEDURE, "step", "source", RECOVERED])
        for part in selections
    }

    def rates(unrecovered: bool) -> Rates:
        """The task types' rates of all errors, or of the unrecovered ones.

        With them goes each taxonomy's `Pattern`: how far its runs differ, and its steps.
        """
        request = HepRequest(mode=ANY, level=level, unrecovered=unrecovered)
        patterns = {
            name: Pattern.of(
                (counting.unrecovered(data) if unrecovered else data).counts, data.tasks
            )
            for name, data in counted.items()
        }
        return Rates(hep_estimates.estimate(selections, request), patterns)

    errors = rates(unrecovered=False)
    recovery_recorded = any(data.counts[RECOVERED].notna().any() for data in counted.values())
    sources = selections[0].catalog.sources
    used = {name for data in counted.values() for name in data.counts.source.unique()}
    digests = dict(sources.loc[sources.name.isin(used), ["name", "sha256"]].to_numpy())
    without_runs = [data.counts[data.counts[RECORD].isna()] for data in counted.values()]
    return Observations(
        errors=errors,
        unrecovered=rates(unrecovered=True) if recovery_recorded else errors,
        rows=lambda: lateness.whole_runs(selections),
        without_runs=pd.concat(
            [part[[PROCEDURE, "step", "outcome", "count"]] for part in without_runs]
        ),
        digests=digests,
        scenarios_fixed=selections[0].scenarios_fixed,
        sources=_describe_sources(digests, sources),
    )


def _describe_sources(digests: Mapping[str, str], sources: pd.DataFrame) -> str:
    """Names each source with the start of its SHA-256, and of its mapping file's if it has one.

    `digests` has the SHA-256 of the sources to name, and `sources` is the store's table of them
    all.
    """
    mappings = sources.set_index("name").mapping_sha256.dropna()
    read_by = {name: f", mapping {digest[:_DIGEST_LENGTH]}" for name, digest in mappings.items()}
    described = (
        f"{name} (SHA-256 {digest[:_DIGEST_LENGTH]}{read_by.get(name, '')})"
        for name, digest in digests.items()
    )
    return listed(described, _MOST_SOURCES)


def timer(selections: Sequence[Selection], level: float) -> Timer:
    """A function that estimates a step's chance of being late from the selected data."""

    def timing(step: list[str], available: float, cue_step: str | None) -> TimingResult:
        """The chance that a step takes over `available` seconds, from any `cue_step`.

        `step` has the filters that pick the step's rows, such as "step=4".
        """
        first, *others = selections
        if others:
            one_taxonomy(first.catalog, task=None, taxonomy=None)  # raises: choose one taxonomy
        at_step = first.with_filters(named_tasks=[], filters=[*first.filters, *conditions(step)])
        fixed = "scenario" if first.scenarios_fixed else None
        request = TimingRequest(available=available, cue_step=cue_step, level=level, fixed=fixed)
        return lateness.chance_of_being_late(at_step, request)

    return timing
