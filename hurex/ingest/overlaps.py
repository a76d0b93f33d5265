"""Whether two sources share runs: by what `identity` says, and otherwise by their rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hurex.ingest.anonymous import is_anonymous, tag_of
from hurex.ingest.held import Held
from hurex.ingest.identity import Runs
from hurex.names import key, listed, plain, quote
from hurex.taxonomy import CATALOGUE

TELLING_ERRORS = 3
"""Runs of one checklist are often alike, if they have fewer errors than this."""
_TELLING_ROWS = 10
OWN_IDS = "give them their own ids, in a column record"


class Overlap(NamedTuple):
    said: str
    whole: bool
    """All of the held source is in the new one."""
    records: frozenset[str] = frozenset()
    """Their ids in the new one."""
    same_runs: bool = True
    """If not, they only have the same ids."""
    by_chance: bool = False
    """Two runs of one checklist could have the same rows."""
    cure: str = ""
    """If it is not the usual one."""


def between(held: Held, new: Held) -> Overlap | None:
    if held.taxonomy != new.taxonomy:
        return None
    if is_anonymous(held.name) or is_anonymous(new.name):
        return _disguised(held, new) or _by_id(held, new)
    if held.synthetic != new.synthetic:
        # They are never the same runs, but an id stands for one run in the whole store.
        cure = "One is synthetic, and the other is not. Unload that one, or give these other ids."
        return (found := _by_id(held, new)) and found._replace(whole=False, cure=cure)
    if held.records and new.records:
        return _by_id(held, new)
    if held.is_dated and new.is_dated and bool(held.crews) == bool(new.crews):
        return _by_day(held, new)
    return _by_other_column(held, new) or _by_rows(held, new)


def _by_id(held: Held, new: Held) -> Overlap | None:
    if not (names := held.records_in(new)):
        return None
    own = Runs(held.runs.by_id[name]._replace(record=there) for name, there in names.items())
    same = sorted(run.record for run in own.all if run in new.runs)
    if same:
        said = f"{listed(map(quote, same), 5)} already loaded from {held.name}."
        return Overlap(said, len(same) == len(held.records), frozenset(same))
    said = f"{held.name} has other runs under these ids: {own.clashes(new.runs)}."
    cure = f"Give these their own ids. To correct those, use --replace --name {quote(held.name)}."
    return Overlap(said, False, frozenset(own.by_id), same_runs=False, cure=cure)


def _by_day(held: Held, new: Held) -> Overlap | None:
    if held.runs.by_day.keys().isdisjoint(new.runs.by_day):
        return None
    if not (same := [run for run in held.runs.all if run in new.runs]):
        return None
    runs = listed((f"({run.facts})" for run in same), 3)
    # Without crews, the day is too little for --replace to go by.
    whole = len(same) == len(held.runs.all) and bool(held.crews)
    how = "--replace" if whole else f"--replace --name {quote(held.name)}"
    cure = (
        f"If this file supersedes that one, use {how}. If these are other runs, tell them apart by "
        "a crew, a time or a column record in both files, and load that one again with --replace."
    )
    return Overlap(f"{held.name} has these runs too: {runs}.", whole, cure=cure)


def _by_other_column(held: Held, new: Held) -> Overlap | None:
    """One was loaded with a mapping that names its column of ids, and the other without."""
    named, other = (held, new) if held.records else (new, held)
    if not named.records or named.records.isdisjoint(other.levels):
        return None
    record = named.content.rows["record"].combine_chunks()
    ids = [plain(text) for text in record.dictionary.to_pylist()]
    own = {(ids[n], run) for n, run in named.tallies(record.indices.to_numpy()).items()}
    for place, each in enumerate(other.content.attributes):
        if key(each.name) in CATALOGUE or named.records.isdisjoint(each.values):
            continue
        codes = other.content.rows[f"a{place}"].fill_null(-1).to_numpy()
        theirs = {(each.values[n], run) for n, run in other.tallies(codes).items() if n >= 0}
        if same := sorted(name for name, _ in own & theirs):
            said = (
                f"{held.name} has the runs {listed(map(quote, same), 5)} too. In {other.name}, "
                f"their ids are in the column {quote(each.name)}, which is not read as the record."
            )
            return Overlap(said, len(same) == len(own if named is held else theirs))
    return None


def _by_rows(held: Held, new: Held) -> Overlap | None:
    """A cumulative export begins or ends with the earlier one's rows, crew by crew."""
    short, long = (held, new) if held.size < new.size else (new, held)
    telling = _TELLING_ROWS <= short.size < long.size and 0 < short.errors <= long.errors
    names = ((short.crews, long.crews), (short.scenarios, long.scenarios))
    if not (telling and all(own <= theirs for own, theirs in names if theirs)):
        return None
    common = short.columns & long.columns
    theirs = long.sequences(common)
    for group, own in short.sequences(common).items():
        other = theirs.get(group, own[:0])
        if not (np.array_equal(other[: len(own)], own) or np.array_equal(other[-len(own) :], own)):
            return None
    said = f"every row of {short.name} is in {long.name} too, in order."
    return Overlap(said, short is held, by_chance=True)


def _disguised(held: Held, new: Held) -> Overlap | None:
    tagged = len({tag_of(each.name, each.sha256, each.loaded_at) for each in (held, new)}) == 1
    fewest = min(held.errors, new.errors)
    if not (tagged or fewest >= TELLING_ERRORS):
        return None
    shared = held.outline & new.outline
    # Two plants with one checklist have a few runs alike, but hardly most of their errors.
    errors = sum(errors for _, errors in shared.elements())
    if not ((tagged and shared == held.outline) or errors >= max(TELLING_ERRORS, fewest / 2)):
        return None
    said = f"{held.name} has the same runs under other names, as an anonymous dump gives them."
    cure = "Leave one out. If they are two plants' after all, load the dump's tables by themselves."
    return Overlap(said, whole=False, cure=cure)
