"""Evidence that is also in the generic data, and so would count twice in an update."""

from __future__ import annotations

from collections import Counter

from hurex.errors import DataError
from hurex.names import key, listed
from hurex.stats.cells import level_text
from hurex.store import queries
from hurex.store.selection import Condition, Selection, select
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


def _totals(
    selection: Selection, by: str = "source", whole: Selection | None = None
) -> dict[str, Totals]:
    """For each source, or plant, with a selected row: all its counts, by task type.

    They are taken from `whole`, by default the whole store.
    """
    used = set(queries.outcome_counts(selection, [by])[by].dropna())
    counts = queries.outcome_counts(whole or selection.narrowed([], []), [by])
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


def without_own_plant(
    plant: Selection, other: Selection, name: str, by: list[str]
) -> tuple[Selection, list[str]]:
    """`other` without the plants that this store's evidence names, and a notice of that."""
    ours = {key(each): each for each in plant.attributes}
    if not by or key(by[0]) not in ours:
        return other, []
    column, own = by[0], ours[key(by[0])]
    named = {key(level_text(each)) for each in _levels(plant, own)}
    theirs = [level_text(each) for each in _levels(other, column)]
    if not (shared := [each for each in theirs if key(each) in named]):
        return other, []
    rest = other.narrowed([], [Condition(column, "!=", each) for each in shared])
    if queries.outcome_counts(rest).empty:
        raise _twice(f"{column} {listed(shared)}", name)
    return rest, [
        f"{listed(shared)} is also in {name}. It is left out of the prior, so that it does not "
        "count twice."
    ]


def _levels(selection: Selection, name: str) -> list[object]:
    return list(queries.outcome_counts(selection, [name])[name].dropna().unique())


def refuse_shared(plant: Selection, other: Selection, name: str, by: list[str]) -> list[str]:
    """`other` is the store called `name`, and `by` tells its plants apart. Returns notices."""
    own, totals = plant.catalog.sources, _totals(plant)
    units = {unit: _totals(other, unit, other) for unit in ("source", *by)}
    their_totals = [each for found in units.values() for each in found.values()]
    theirs = other.catalog.sources[other.catalog.sources.name.isin(units["source"])]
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
    # Two cells with errors hardly agree by chance, but that is no proof.
    return [
        f"The {unit} {label} of {name} has the same counts as this store in several task types. "
        "If it is this plant, it counts twice: take it out of the generic store."
        for unit, found in units.items()
        for label, counts in found.items()
        if sum(counts.get(task) == own and own[1] > 0 for task, own in whole.items()) > 1
    ]


def _twice(what: str, generic: str) -> DataError:
    return DataError(
        f"{what} is also in {generic}, and would count twice: as evidence and in the prior. Leave "
        'it out with --where, such as --where "source!=NAME", or use other generic data.'
    )
