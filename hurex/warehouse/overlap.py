"""Evidence that is also in the generic data, and so would count twice in an update."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from hurex.errors import DataError
from hurex.messages import Message
from hurex.names import key, listed
from hurex.notices import Notice, doubt, note
from hurex.stats.cells import level_text
from hurex.store import queries
from hurex.store.selection import Condition, Selection, select
from hurex.taxonomy.outcomes import SUCCESS

Totals = dict[str, tuple[int, int]]
"""Opportunities and errors by task type."""


def refuse_opera(plant: Selection, opera: Totals) -> list[Notice]:
    """Refuses a source that has OPERA's own totals. A synthetic one passes, with a doubt."""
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
    selection: Selection, by: str = "source", whole: Selection | None = None
) -> dict[str, Totals]:
    """For each source, or plant, with a selected row: all its counts, by task type.

    They are taken from `whole`, by default the whole store.
    """
    used = set(queries.outcome_counts(selection, [by])[by].dropna())
    counts = queries.outcome_counts(whole or selection.with_filters([], []), [by])
    counts["errors"] = counts["count"].where(counts.outcome != SUCCESS, 0)
    sums = counts.groupby([by, "task_type"], observed=True)[["count", "errors"]].sum()
    totals: dict[str, Totals] = {name: {} for name in used}
    for (name, task), n, errors in sums.itertuples():
        if name in used:
            totals[name][task] = (n, errors)
    return totals


def _run_signatures(selection: Selection) -> dict[tuple[object, ...], str]:
    """Each selected run's record, by a key of its identifiers and all its counts.

    Two plants may both have a run R01, but hardly with the same crew, scenario and outcomes.
    """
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
) -> tuple[Selection, list[Notice]]:
    """`other` without the plants that this store's evidence names, and a notice of that."""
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
    return list(queries.outcome_counts(selection, [name])[name].dropna().unique())


def refuse_shared(plant: Selection, other: Selection, name: str, by: list[str]) -> list[Notice]:
    """Refuses evidence that is also in `other`, and returns doubts about any that may be.

    `other` is the generic store called `name`, and `by` tells its plants apart.
    """
    our_totals = _totals(plant)
    totals_by_unit = {unit: _totals(other, unit, other) for unit in ("source", *by)}
    their_totals = [each for totals in totals_by_unit.values() for each in totals.values()]
    ours, theirs = plant.catalog.sources, other.catalog.sources
    theirs = theirs[theirs.name.isin(totals_by_unit["source"])]
    for source in ours[ours.name.isin(our_totals)].itertuples():
        same = source.sha256 in set(theirs.sha256) or source.fingerprint in set(theirs.fingerprint)
        # The same totals in several cells are the same data, such as a log and its summary.
        summary = our_totals[source.name] in their_totals and len(our_totals[source.name]) > 2
        if same or summary:
            raise _counted_twice(source.name, name)
    whole_store = _summed(our_totals.values())
    if len(whole_store) > 2 and whole_store in their_totals:
        raise _counted_twice("This store's data", name)
    our_runs = _run_signatures(plant)
    if shared := sorted(our_runs[each] for each in our_runs.keys() & _run_signatures(other).keys()):
        raise _counted_twice(f"Record {listed(shared, 3)}", name)
    # Two cells with errors hardly agree by chance, but that is no proof.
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
    summed: Totals = {}
    for part in parts:
        for task, (n, errors) in part.items():
            n_so_far, errors_so_far = summed.get(task, (0, 0))
            summed[task] = (n + n_so_far, errors + errors_so_far)
    return summed


def _counted_twice(what: str, generic: str) -> DataError:
    return DataError(
        Message(
            "{what} is also in {generic}, and would count twice: as evidence and in the prior. "
            "Leave it out, as with {option.where:source!=NAME}, or use other generic data.",
            what=what,
            generic=generic,
        )
    )
