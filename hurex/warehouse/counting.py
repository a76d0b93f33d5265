"""From a selection to the counts that an estimator starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from hurex.stats.cells import Counted
from hurex.store import queries
from hurex.store.selection import Selection
from hurex.taxonomy import outcomes


def count(selection: Selection, mode: str | None, by: Sequence[str]) -> Counted:
    """Split by the attributes and identifiers in `by`."""
    return Counted(
        counts=queries.outcome_counts(selection, by),
        taxonomy=selection.taxonomy,
        tasks=selection.tasks,
        mode=outcomes.pick_mode(mode),
        notices=queries.selection_notices(selection),
    )


def count_pooled(selection: Selection, mode: str | None, by: Sequence[str]) -> Counted:
    """For a model of all task types, where the chosen ones are only those to report."""
    data = count(selection.with_all_tasks(), mode, by)
    notices = list(data.notices)
    if selection.filters:
        notices.append("--where narrows the data that the model pools; --task would not.")
    if selection.named_tasks:
        notices.append("--task narrows only the output: all task types are pooled in the model.")
    return replace(data, tasks=selection.tasks, notices=notices)


def provenance(selection: Selection, data: Counted) -> dict[str, object]:
    """The filters and sources behind counts that are split by `source`."""
    sources = selection.catalog.sources
    used = sources[sources.name.isin(data.counts.source.unique())]
    return {
        "filters": {
            "taxonomy": selection.taxonomy.name,
            "task": selection.named_tasks,
            "mode": data.mode or outcomes.ANY,
            "where": [str(each) for each in selection.filters],
        },
        "sources": used[["name", "sha256", "synthetic"]].to_dict("records"),
    }
