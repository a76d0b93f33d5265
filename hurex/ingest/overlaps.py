"""Whether two sources share runs: by their ids or dates, and otherwise by their rows.

A *source* is one loaded file, sheet or data frame. `records`, `crews` and `scenarios` are the sets
of its run ids and names, and are empty if it has no such column. `size` is its number of
performances, `errors` its number of errors, and `content` has its rows and attributes.

`run in source.runs` says that the source has a run with that id (or, where either has no ids, on
that day) and that crew, scenario and date agree as far as both state them. An *anonymous* source
comes from a dump for sharing, in which all ids are pseudonyms. Each `_by_` function returns None if
it finds no overlap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hurex.ingest import migration
from hurex.ingest.anonymous import is_anonymous, origin_tag
from hurex.ingest.identity import Runs
from hurex.ingest.stored_source import StoredSource
from hurex.messages import Message
from hurex.names import key, listed, plain, quote
from hurex.taxonomy import CATALOGUE

ERRORS_TO_IDENTIFY = 3
"""Different runs of one checklist often have the same rows, if they have fewer errors than this."""
_ROWS_TO_IDENTIFY = 10
GIVE_IDS = "give them their own ids, in a column record"


class Overlap(NamedTuple):
    """What a stored source and a new one have in common."""

    description: str
    covers_stored: bool
    """All of the stored source is in the new one."""
    records: frozenset[str] = frozenset()
    """The ids in common, as the new one spells them."""
    same_runs: bool = True
    """If false, they only have the same ids."""
    may_be_chance: bool = False
    """Two runs of one checklist could have the same rows."""
    advice: str = ""
    """What the user can do, if it is not the usual."""


def between(stored: StoredSource, new: StoredSource) -> Overlap | None:
    """The overlap of two sources by the surest evidence that both have, if they overlap."""
    if stored.taxonomy != new.taxonomy:
        return None
    if is_anonymous(stored.name) or is_anonymous(new.name):
        return _by_run_outlines(stored, new) or _by_id(stored, new)
    if stored.synthetic != new.synthetic:
        # They are never the same runs, but an id stands for one run in the whole store.
        overlap = _by_id(stored, new)
        advice = "One is synthetic, and the other is not. Unload that one, or give these other ids."
        return overlap._replace(covers_stored=False, advice=advice) if overlap else None
    if stored.records and new.records:
        return _by_id(stored, new)
    if stored.is_dated and new.is_dated and bool(stored.crews) == bool(new.crews):
        return _by_day(stored, new)
    return _by_ids_in_an_attribute(stored, new) or _by_rows(stored, new)


def replace_by_name(name: str) -> Message:
    """The options that put a file in the place of the source with this name."""
    return Message("{option.replace} with {option.name:{name}}", name=name)


def _by_id(stored: StoredSource, new: StoredSource) -> Overlap | None:
    """The overlap of two sources that have run ids in common.

    If crew, scenario or date differs for every such id, they are other runs under the same ids, and
    the overlap has `same_runs=False`.
    """
    # The new source's ids, by their spelling in the store. Release 0.1 stored 007 as 7.
    new_id_by_stored_id = migration.ids_by_old_reading(stored, new.records)
    new_id_by_stored_id |= {name: name for name in sorted(new.records & stored.records)}
    if stored.records.isdisjoint(new_id_by_stored_id):
        return None
    shared = Runs(
        stored.runs.by_id[stored_id]._replace(record=new_id)
        for stored_id, new_id in new_id_by_stored_id.items()
        if stored_id in stored.records
    )
    if same := sorted(run.record for run in shared.all if run in new.runs):
        description = f"{listed(map(quote, same), most=5)} already loaded from {stored.name}."
        covers_stored = len(same) == len(stored.records)
        return Overlap(description, covers_stored, records=frozenset(same))
    return Overlap(
        f"{stored.name} has other runs under these ids: {shared.clashes(new.runs)}.",
        covers_stored=False,
        records=frozenset(shared.by_id),
        same_runs=False,
        advice=Message(
            "Give these their own ids. To correct those, use {options}.",
            options=replace_by_name(stored.name),
        ),
    )


def _by_day(stored: StoredSource, new: StoredSource) -> Overlap | None:
    """The runs of the same day, crew and scenario, where a source has no record ids."""
    if stored.runs.by_day.keys().isdisjoint(new.runs.by_day):
        return None
    if not (same := [run for run in stored.runs.all if run in new.runs]):
        return None
    runs = listed((f"({run.facts})" for run in same), most=3)  # crew, scenario and date
    # Without crews, the same days are too little evidence to let the new source replace the stored.
    covers_stored = len(same) == len(stored.runs.all) and bool(stored.crews)
    advice = Message(
        "If this file supersedes that one, use {options}. If these are other runs, tell them apart "
        "by a crew, a time or a column record in both files, and load that one again with "
        "{option.replace}.",
        options=Message("{option.replace}") if covers_stored else replace_by_name(stored.name),
    )
    return Overlap(f"{stored.name} has these runs too: {runs}.", covers_stored, advice=advice)


def _by_ids_in_an_attribute(stored: StoredSource, new: StoredSource) -> Overlap | None:
    """The runs in common where one source has run ids, and the other has them as an attribute.

    This happens if only one of the two was loaded with a mapping that names the column of ids. Two
    runs are the same if they have the same id and the same *tally*: the count of performances for
    each task type and outcome. An attribute of the catalogue is never taken for ids.
    """
    with_ids, without_ids = (stored, new) if stored.records else (new, stored)
    # `levels` has the values of all of a source's attributes.
    if not with_ids.records or with_ids.records.isdisjoint(without_ids.levels):
        return None
    record = with_ids.content.rows["record"].combine_chunks()
    ids = [plain(text) for text in record.dictionary.to_pylist()]
    tallies = with_ids.tallies(record.indices.to_numpy())
    named_runs = {(ids[code], tally) for code, tally in tallies.items()}
    for index, attribute in enumerate(without_ids.content.attributes):
        if key(attribute.name) in CATALOGUE or with_ids.records.isdisjoint(attribute.values):
            continue
        # Take each of the attribute's values as a run's id. A blank cell gets the code -1.
        codes = without_ids.content.attribute_codes(index).fill_null(-1).to_numpy()
        tallies = without_ids.tallies(codes)
        other_runs = {(attribute.values[c], tally) for c, tally in tallies.items() if c >= 0}
        if same := sorted(name for name, _ in named_runs & other_runs):
            description = (
                f"{stored.name} has the runs {listed(map(quote, same), most=5)} too. In "
                f"{without_ids.name}, their ids are in the column {quote(attribute.name)}, which "
                "is not read as the record."
            )
            stored_runs = named_runs if with_ids is stored else other_runs
            return Overlap(description, covers_stored=len(same) == len(stored_runs))
    return None


def _by_rows(stored: StoredSource, new: StoredSource) -> Overlap | None:
    """Finds a cumulative export: one source that is the other with rows added.

    For each crew and scenario, the longer source must begin or end with all the rows of the
    shorter. The shorter needs `_ROWS_TO_IDENTIFY` performances and an error, since short or
    error-free runs of one checklist are often alike.
    """
    short, long = (stored, new) if stored.size < new.size else (new, stored)
    if not (_ROWS_TO_IDENTIFY <= short.size < long.size and 0 < short.errors <= long.errors):
        return None
    if long.crews and not short.crews <= long.crews:
        return None
    if long.scenarios and not short.scenarios <= long.scenarios:
        return None
    common = short.filled_columns & long.filled_columns
    # For each crew and scenario, a digest of each of its rows in order, over the common columns.
    long_sequences = long.row_sequences(common)
    for group, short_rows in short.row_sequences(common).items():
        no_rows = short_rows[:0]
        long_rows = long_sequences.get(group, no_rows)
        start, end = long_rows[: len(short_rows)], long_rows[-len(short_rows) :]
        if not (np.array_equal(start, short_rows) or np.array_equal(end, short_rows)):
            return None
    description = f"every row of {short.name} is in {long.name} too, in order."
    return Overlap(description, covers_stored=short is stored, may_be_chance=True)


def _by_run_outlines(stored: StoredSource, new: StoredSource) -> Overlap | None:
    """Finds that one source is an anonymous copy of the other.

    A run's *outline* is its sequence of task types and outcomes, which such a copy keeps;
    `run_outlines` counts the runs that have each. The *origin tag* is a few characters of a digest
    that a source shares with its anonymous copies. A source is a copy if the tags are equal and it
    has all the stored outlines, or if the shared outlines hold enough of the errors.
    """
    stored_tag, new_tag = (origin_tag(s.name, s.sha256, s.loaded_at) for s in (stored, new))
    fewest_errors = min(stored.errors, new.errors)
    if stored_tag != new_tag and fewest_errors < ERRORS_TO_IDENTIFY:
        return None
    shared = stored.run_outlines & new.run_outlines
    is_tagged_copy = stored_tag == new_tag and shared == stored.run_outlines
    # Two plants with one checklist have a few runs alike, but hardly most of their errors.
    shared_errors = sum(outline.errors for outline in shared.elements())
    if not (is_tagged_copy or shared_errors >= max(ERRORS_TO_IDENTIFY, fewest_errors / 2)):
        return None
    return Overlap(
        f"{stored.name} has the same runs under other names, as an anonymous dump gives them.",
        covers_stored=False,
        advice="Leave one out. If they are two plants' after all, load the dump's tables by "
        "themselves.",
    )
