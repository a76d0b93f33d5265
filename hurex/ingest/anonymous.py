"""A store's rows for a dump to share. Only what is known to be safe is kept.

A heading is as much a person's text as a value is, so none that hurex does not know goes out.
"""

from __future__ import annotations

import datetime as dt
import hashlib
import re
import secrets
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from hurex.ingest import stored
from hurex.ingest.fingerprint import fingerprint
from hurex.ingest.review import KEPT as OF_A_REVIEW
from hurex.ingest.staging import now
from hurex.names import key, level_key, listed, pick, plain
from hurex.store.catalog import SET_APART, Catalog, StoredAttribute
from hurex.store.queries import telling_modes_apart
from hurex.tables.dates import read_dates
from hurex.tables.table import cell_text
from hurex.taxonomy import CATALOGUE, HUREX
from hurex.taxonomy.attributes import CATEGORY, DATE, FLAG, NUMBER, TRACE
from hurex.taxonomy.proposals import PROPOSALS

KEPT, YEAR, REPLACED, DROPPED = "kept", "cut to the year", "replaced", "dropped"
IN_PART, RENAMED = "kept, but for unknown levels", "kept under another name"
LIMITS = (
    "Someone who knows your plant may still tell a crew by its runs, its years or a rare error.",
)
_IDS = {"record": "run", "crew": "crew", "operator": "person", "act_operator": "person"}
_IDS |= {name: name for name in ("scenario", "procedure", "step")}
_TEXTS = ("task_id", "time", "note", "description", "act_time", "act_sheet", "source_sheet")
_TIMES = {key(name) for name, kind in OF_A_REVIEW.items() if kind == NUMBER}
_NAME = re.compile(r"shared-[0-9a-f]{6}-\d+")
_MOST_SHOWN, _EXAMPLES, _TAG = 50, 3, 5


def is_anonymous(source: str) -> bool:
    return bool(_NAME.fullmatch(source))


def tag_of(source: str, sha256: str, loaded_at: dt.datetime) -> str:
    """The same for a source and its anonymous copies. It is too short to confirm a guess at one."""
    if not is_anonymous(source):
        sha256 = hashlib.sha256(f"{sha256} {loaded_at:%Y%m%d%H%M%S}".encode()).hexdigest()
    return sha256[:_TAG]


class Disguise:
    """One dump's new names. They are drawn at random and not kept, so they cannot be traced."""

    def __init__(
        self, catalog: Catalog, keep: Iterable[str], ratings: Mapping[str, Collection[str]]
    ) -> None:
        """`ratings` has the levels of each column that rates one of SPAR-H's PSFs."""
        self.catalog, self._mark = catalog, secrets.token_hex(3)
        self._names: dict[str, dict[str, str]] = {}
        self._apart = set(telling_modes_apart(catalog))
        self._examples: dict[str, dict[str, None]] = {name: {} for name in (*_IDS, *_TEXTS)}
        self._attributes = {key(name): each for name, each in catalog.attributes().items()}
        choices = [*self._examples, *catalog.attributes()]
        self._keep = {key(pick(name, choices, "column")) for name in keep}
        known = {name: each.levels for name, each in CATALOGUE.items()}
        self._levels = {
            key(name): {level_key(level): level for level in levels}
            for name, levels in {**known, **ratings, "proposed": PROPOSALS}.items()
        }
        self._treatments = {name: self._treatment(each) for name, each in self._attributes.items()}

    def _treatment(self, attribute: StoredAttribute) -> str:
        name, traced = key(attribute.name.removesuffix(SET_APART)), attribute.scope == TRACE
        if key(attribute.name) in self._keep:
            return KEPT
        if attribute.kind == NUMBER and (name in CATALOGUE or (traced and name in _TIMES)):
            return KEPT
        if attribute.kind == FLAG:
            return KEPT if name in CATALOGUE else RENAMED
        if name in self._levels and attribute.kind == CATEGORY:
            unknown = set(map(level_key, self._values(attribute))) - set(self._levels[name])
            return IN_PART if unknown else KEPT
        if name == DATE and attribute.kind != NUMBER:
            return YEAR
        return REPLACED if traced and name == "reviewer" else DROPPED

    def _values(self, attribute: StoredAttribute) -> list[str]:
        return list(map(cell_text, self.catalog.values(attribute).unique()))

    def _new_name(self, kind: str, old: str) -> str:
        """Its number is random too, since an order would give the alphabet or the calendar away."""
        own = self._names.setdefault(kind, {})
        if old not in own:
            own[old] = f"{kind}-{self._mark}-{secrets.token_hex(6)}"
        return own[old]

    def source(
        self, source: dict[str, Any], number: int
    ) -> tuple[dict[str, Any], list[stored.Attribute], pa.Table]:
        """A source's description, its attributes and its rows."""
        given, batches = stored.flat(self.catalog, source["id"])
        table = batches.read_all()
        columns = dict(zip(stored.COLUMNS, table.columns, strict=False))
        for name, examples in self._examples.items():
            examples |= dict.fromkeys(columns[name].drop_null().unique()[:_MOST_SHOWN].to_pylist())
            if key(name) in self._keep:
                continue
            if name in _IDS:
                columns[name] = _recoded(columns[name], self._renaming(_IDS[name], plain, {}))
            else:
                columns[name] = pa.nulls(len(table), pa.string())
        # Whether a log without errors tells modes apart is judged by its name, which is now gone.
        apart = source["id"] in self._apart
        columns["modes_apart"] = pa.repeat(apart, len(table))
        own = zip(given, table.columns[len(stored.COLUMNS) :], strict=True)
        kept = [self._attribute(a, c) for a, c in own if self._treatments[key(a.name)] != DROPPED]
        attributes, arrays = [each for each, _ in kept], [*columns.values(), *(c for _, c in kept)]
        table = pa.table(arrays, [*stored.COLUMNS, *(each.name for each in attributes)])
        taxonomy = self.catalog.taxonomies[source["taxonomy"]]
        name = f"shared-{self._mark}-{number}"
        tag = tag_of(source["name"], source["sha256"], source["loaded_at"])
        described = source | {
            "name": name,
            "file": name,
            "sha256": tag + secrets.token_hex(32)[_TAG:],
            "fingerprint": fingerprint(stored.staged(table, {}, taxonomy, attributes)),
            "mapping": None,
            "modes_apart": apart,
            "loaded_at": now(),
        }
        return described, attributes, table

    def _attribute(
        self, each: stored.Attribute, column: pa.ChunkedArray
    ) -> tuple[stored.Attribute, pa.Array]:
        treatment = self._treatments[key(each.name)]
        if treatment == RENAMED:
            return each._replace(name=self._new_name("flag", key(each.name))), column
        if treatment == YEAR:
            return each, _recoded(column, _years)
        if treatment == KEPT:
            return each, column
        known = self._levels.get(key(each.name.removesuffix(SET_APART)), {})
        change = self._renaming("level" if known else "reviewer", level_key, known)
        return each._replace(kind=CATEGORY), _recoded(column, change)

    def _renaming(
        self, kind: str, same: Callable[[str], str], known: Mapping[str, str]
    ) -> Callable[[list[str]], list[str | None]]:
        return lambda texts: [known.get(k) or self._new_name(kind, k) for k in map(same, texts)]

    def listing(self) -> pd.DataFrame:
        """What became of each column that has values. `optional` ones can be kept on request."""
        own = [t for t in self.catalog.taxonomies.values() if t.name != HUREX.name]
        texts = [name for each in own for name in (each.name, *(t.name for t in each.task_types))]
        texts += dict.fromkeys(t.activity for each in own for t in each.task_types if t.activity)
        rows = [("task_type", KEPT, listed(texts, len(texts)), False)]
        rows += [(name, KEPT, "", False) for name in ("outcome", "count", "recovered")]
        rows.append(("source", REPLACED, listed(self.catalog.sources.name, _EXAMPLES), False))
        for name, examples in self._examples.items():
            usual = REPLACED if name in _IDS else DROPPED
            if examples:
                rows.append(self._row(name, KEPT if key(name) in self._keep else usual, examples))
        for name, each in self._attributes.items():
            rows.append(self._row(each.name, self._treatments[name], self._values(each)))
        order = [KEPT, IN_PART, RENAMED, YEAR, REPLACED, DROPPED]
        rows.sort(key=lambda row: order.index(row[1]))
        return pd.DataFrame(rows, columns=["column", "treatment", "values", "optional"])

    def _row(self, name: str, treatment: str, values: Iterable[str]) -> tuple[str, str, str, bool]:
        asked = key(name) in self._keep
        shown = listed(values, _MOST_SHOWN if asked else _EXAMPLES)
        return name, treatment, shown, asked or treatment != KEPT


def _recoded(column: pa.ChunkedArray, change: Callable[[list[str]], list[str | None]]) -> pa.Array:
    """`change` is given the distinct texts."""
    encoded = column.cast(pa.string()).dictionary_encode().combine_chunks()
    return pa.array(change(encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)


def _years(texts: list[str]) -> list[str | None]:
    """As each year's first day. A text that is no clear date becomes blank."""
    dates = read_dates(texts).values
    return [f"{dates[place].year}-01-01" if place in dates else None for place in range(len(texts))]
