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
    cure: str = ""
    """Where --replace is none."""


def between(held: Held, new: Held) -> Overlap | None:
    if held.taxonomy != new.taxonomy:
        return None
    if is_anonymous(held.name) or is_anonymous(new.name):
        return _by_id(held, new) or _disguised(held, new)
    if held.records and new.records:
        return _by_id(held, new)
    if held.is_dated and new.is_dated and held.runs.can_be_compared(new.runs):
        return _by_day(held, new)
    return _by_other_column(held, new) if held.records or new.records else _by_rows(held, new)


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
    return Overlap(f"{held.name} has these runs too: {runs}.", len(same) == len(held.runs.all))


def _by_other_column(held: Held, new: Held) -> Overlap | None:
    """One was loaded with a mapping that names its column of ids, and the other without."""
    named, other = (held, new) if held.records else (new, held)
    if named.records.isdisjoint(other.levels):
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
    if not (telling and short.crews <= long.crews and short.scenarios <= long.scenarios):
        return None
    theirs = long.sequences
    for group, own in short.sequences.items():
        other = theirs.get(group, own[:0])
        if not (np.array_equal(other[: len(own)], own) or np.array_equal(other[-len(own) :], own)):
            return None
    return Overlap(f"every row of {short.name} is in {long.name} too, in order.", short is held)


def _disguised(held: Held, new: Held) -> Overlap | None:
    tagged = len({tag_of(each.name, each.sha256, each.loaded_at) for each in (held, new)}) == 1
    short, long = (held, new) if held.size <= new.size else (new, held)
    if short.errors > long.errors or not (tagged or short.errors >= TELLING_ERRORS):
        return None
    if not short.outline <= long.outline:
        return None
    said = f"{held.name} has the same runs under other names, as an anonymous dump gives them."
    return Overlap(said, short is held, cure="Leave this dump out, or unload that source first.")
