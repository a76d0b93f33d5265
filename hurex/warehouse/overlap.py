"""Evidence that is also in the generic data, and so would count twice in an update.

An update combines a prior from generic data with one plant's evidence. `plant` is the selection of
that evidence, and `other` is that of the generic store, which messages call `name`. `by` has the
attribute that tells the generic store's plants apart, or is empty. A source is one loaded file.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from hurex.errors import DataError
from hurex.messages import Message
from hurex.names import key, listed
from hurex.notices import Notice, doubt, note
from hurex.stats.cells import level_text
from hurex.store import queries
from hurex.store.conditions import Condition
from hurex.store.selection import Selection, select
from hurex.taxonomy.outcomes import SUCCESS

Totals = dict[str, tuple[int, int]]
"""Opportunities and errors by task type."""


def refuse_opera(plant: Selection, opera: Totals) -> list[Notice]:
    """Raises an error if a source of the evidence has the totals `opera`, of the OPERA database.

    OPERA's published counts are then both prior and evidence. A synthetic source is let through,
    and the result has a warning for it.
    """
    notices, sources = [], plant.catalog.sources.set_index("name")
    for name, totals in _totals(plant).items():
        if totals != opera:
            continue
        if not sources.synthetic[name]:
            raise _counted_twice(name, "OPERA's counts")
        notices.append(
            doubt(
                "evidence_from_opera",
                "{name} was generated from OPERA's counts, so it is no new evidence.",
                name=name,
            )
        )
    return notices


def _totals(
    selection: Selection, by: str = "source", counted_in: Selection | None = None
) -> dict[str, Totals]:
    """The totals by task type for each value of the column `by`, such as each source.

    Only the values that occur in `selection` are listed. Their totals are taken from `counted_in`,
    by default the whole store, so that a filter does not hide that two sources are the same.
    """
    used = set(queries.outcome_counts(selection, [by])[by].dropna())
    counts = queries.outcome_counts(
        counted_in or selection.with_filters(named_tasks=[], filters=[]), [by]
    )
    counts["errors"] = counts["count"].where(counts.outcome != SUCCESS, 0)
    sums = counts.groupby([by, "task_type"], observed=True)[["count", "errors"]].sum()
    totals: dict[str, Totals] = {name: {} for name in used}
    for (name, task), n, errors in sums.itertuples():
        if name in used:
            totals[name][task] = (n, errors)
    return totals


def _run_signatures(selection: Selection) -> dict[tuple[object, ...], str]:
    """Maps the signature of each selected run to its record, which is the run's name.

    A signature has the run's record, crew and scenario, and all its counts by task type and
    outcome. Two plants may both have a run R01, but hardly with the same signature.
    """
    unfiltered = select(selection.catalog, selection.taxonomy, task=None, where=None)
    used = set(queries.outcome_counts(selection, ["record"]).record.dropna())
    names = ["record", "crew", "scenario"]
    counts = queries.outcome_counts(unfiltered, names)
    runs: dict[tuple[str, ...], Counter[tuple[str, str]]] = {}
    for row in counts[counts.record.isin(used)].to_dict("records"):
        run = runs.setdefault(tuple(str(row[name]) for name in names), Counter())
        run[row["task_type"], row["outcome"]] += row["count"]
    return {(record, *rest, *sorted(run.items())): record for (record, *rest), run in runs.items()}


def without_own_plant(
    plant: Selection, other: Selection, name: str, by: list[str]
) -> tuple[Selection, list[Notice]]:
    """The generic data without the plants that the evidence also names, and a notice of that.

    Nothing is left out unless both stores have the attribute in `by`. If no generic data would
    remain, an error is raised.
    """
    our_attributes = {key(each): each for each in plant.attributes}
    if not by or key(by[0]) not in our_attributes:
        return other, []
    column, our_column = by[0], our_attributes[key(by[0])]
    our_plants = {key(level_text(each)) for each in _levels(plant, our_column)}
    their_plants = [level_text(each) for each in _levels(other, column)]
    if not (shared := [each for each in their_plants if key(each) in our_plants]):
        return other, []
    rest = other.with_filters([], [Condition(column, "!=", each) for each in shared])
    if queries.outcome_counts(rest).empty:
        raise _counted_twice(f"{column} {listed(shared)}", name)
    return rest, [
        note(
            "own_plant_left_out",
            "{plants:list} is also in {name}. It is left out of the prior, so that it does not "
            "count twice.",
            plants=shared,
            name=name,
        )
    ]


def _levels(selection: Selection, name: str) -> list[object]:
    """The distinct values that the attribute `name` has in the selection."""
    return list(queries.outcome_counts(selection, [name])[name].dropna().unique())


def refuse_shared(plant: Selection, other: Selection, name: str, by: list[str]) -> list[Notice]:
    """Raises an error if evidence is also in the generic data, and returns warnings if it may be.

    It is an error if both have the same source, by its file's SHA-256 or the fingerprint of its
    content; the same totals throughout, over three or more task types; or the same run. Short of
    that, the same counts in two or more task types that have errors bring a warning.
    """
    our_totals = _totals(plant)
    # A unit is a column that groups the generic data: its sources, or its plants.
    totals_by_unit = {unit: _totals(other, by=unit, counted_in=other) for unit in ("source", *by)}
    their_totals = [each for totals in totals_by_unit.values() for each in totals.values()]
    our_sources, their_sources = plant.catalog.sources, other.catalog.sources
    their_sources = their_sources[their_sources.name.isin(totals_by_unit["source"])]
    for source in our_sources[our_sources.name.isin(our_totals)].itertuples():
        same_file = source.sha256 in set(their_sources.sha256)
        same_content = same_file or source.fingerprint in set(their_sources.fingerprint)
        # The same totals in three task types are the same data, such as a log and its summary.
        same_totals = our_totals[source.name] in their_totals and len(our_totals[source.name]) > 2
        if same_content or same_totals:
            raise _counted_twice(source.name, name)
    whole_store = _summed(our_totals.values())
    if len(whole_store) > 2 and whole_store in their_totals:
        raise _counted_twice("This store's data", name)
    our_runs = _run_signatures(plant)
    if shared := sorted(our_runs[each] for each in our_runs.keys() & _run_signatures(other).keys()):
        raise _counted_twice(f"Record {listed(shared, most=3)}", name)
    # Two task types with errors hardly agree by chance, but that is no proof.
    with_errors = {(task, (n, errors)) for task, (n, errors) in whole_store.items() if errors > 0}
    return [
        doubt(
            "evidence_may_count_twice",
            "The {unit} {label} of {name} has the same counts as this store in several task types. "
            "If it is this plant, it counts twice: take it out of the generic store.",
            unit=unit,
            label=label,
            name=name,
        )
        for unit, totals in totals_by_unit.items()
        for label, counts in totals.items()
        if len(with_errors & counts.items()) > 1
    ]


def _summed(parts: Iterable[Totals]) -> Totals:
    """The sum of several totals, task type by task type."""
    summed: Totals = {}
    for part in parts:
        for task, (n, errors) in part.items():
            n_so_far, errors_so_far = summed.get(task, (0, 0))
            summed[task] = (n + n_so_far, errors + errors_so_far)
    return summed


def _counted_twice(what: str, generic: str) -> DataError:
    """The error for evidence, described by `what`, that is also in the data called `generic`."""
    return DataError(
        Message(
            "{what} is also in {generic}, and would count twice: as evidence and in the prior. "
            "Leave it out, as with {option.where:source!=NAME}, or use other generic data.",
            what=what,
            generic=generic,
        )
    )
