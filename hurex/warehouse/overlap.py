"""Evidence that is also in the generic data, and so would count twice in an update."""

from __future__ import annotations

from collections import Counter

from hurex.errors import DataError
from hurex.names import listed
from hurex.store import queries
from hurex.store.selection import Selection, select
from hurex.taxonomy.outcomes import SUCCESS

Totals = dict[str, tuple[int, int]]
"""Opportunities and errors by task type."""


def refuse_opera(plant: Selection, opera: Totals) -> list[str]:
    """Returns a notice for each synthetic source with those totals, which is let through."""
    notices, sources = [], plant.catalog.sources.set_index("name")
    for name, own in _totals(plant).items():
        if own == opera and sources.synthetic[name]:
            notices.append(f"{name} was generated from OPERA's counts, so it is no new evidence.")
        elif own == opera:
            raise _twice(name, "OPERA's counts")
    return notices


def _totals(selection: Selection, by: str = "source") -> dict[str, Totals]:
    """For each source, or plant, with a selected row: all its counts, by task type."""
    used = set(queries.outcome_counts(selection, [by])[by].dropna())
    counts = queries.outcome_counts(select(selection.catalog, selection.taxonomy, None, None), [by])
    counts["errors"] = counts["count"].where(counts.outcome != SUCCESS, 0)
    sums = counts.groupby([by, "task_type"], observed=True)[["count", "errors"]].sum()
    found: dict[str, Totals] = {name: {} for name in used}
    for (name, task), n, errors in sums.itertuples():
        if name in used:
            found[name][task] = (n, errors)
    return found


def _records(selection: Selection) -> dict[tuple[object, ...], str]:
    """Two plants may both have a run R01, but hardly with the same crew, scenario and outcomes."""
    whole = select(selection.catalog, selection.taxonomy, None, None)
    used = set(queries.outcome_counts(selection, ["record"]).record.dropna())
    names = ["record", "crew", "scenario"]
    counts = queries.outcome_counts(whole, names)
    runs: dict[tuple[str, ...], Counter[tuple[str, str]]] = {}
    for row in counts[counts.record.isin(used)].to_dict("records"):
        run = runs.setdefault(tuple(str(row[name]) for name in names), Counter())
        run[row["task_type"], row["outcome"]] += row["count"]
    return {(*ids, *sorted(run.items())): ids[0] for ids, run in runs.items()}


def refuse_shared(plant: Selection, other: Selection, name: str, by: list[str]) -> None:
    """`other` is the store called `name`, and `by` tells its plants apart."""
    theirs, own = other.catalog.sources, plant.catalog.sources
    totals = _totals(plant)
    their_totals = [each for unit in ("source", *by) for each in _totals(other, unit).values()]
    for source in own[own.name.isin(totals)].itertuples():
        same = source.sha256 in set(theirs.sha256) or source.fingerprint in set(theirs.fingerprint)
        # The same totals in several cells are the same data, such as a log and its summary.
        summary = totals[source.name] in their_totals and len(totals[source.name]) > 2
        if same or summary:
            raise _twice(source.name, name)
    whole: Totals = {}
    for task, (n, errors) in (each for source in totals.values() for each in source.items()):
        n_so_far, errors_so_far = whole.get(task, (0, 0))
        whole[task] = (n + n_so_far, errors + errors_so_far)
    if len(whole) > 2 and whole in their_totals:
        raise _twice("This store's data", name)
    ours = _records(plant)
    if shared := sorted(ours[each] for each in ours.keys() & _records(other).keys()):
        raise _twice(f"Record {listed(shared, 3)}", name)


def _twice(what: str, generic: str) -> DataError:
    return DataError(
        f"{what} is also in {generic}, and would count twice: as evidence and in the prior. Leave "
        'it out with --where, such as --where "source!=NAME", or use other generic data.'
    )
