"""A store's rows without what names people, crews, runs and files, for a dump to share."""

from __future__ import annotations

import re
import secrets
from collections.abc import Callable
from typing import Any

import pandas as pd
import pyarrow as pa

from hurex.ingest import stored
from hurex.ingest.fingerprint import fingerprint
from hurex.ingest.staging import now
from hurex.names import key, level_key, listed, plain
from hurex.store.catalog import SET_APART, Catalog, StoredAttribute
from hurex.store.queries import telling_modes_apart
from hurex.tables.dates import read_dates
from hurex.taxonomy import CATALOGUE
from hurex.taxonomy.attributes import CATEGORY, FLAG, NUMBER, TRACE, names_observer

KEPT, REPLACED, DROPPED, YEAR = "kept", "replaced", "dropped", "cut to the year"
LIMITS = (
    "Read the kept values before you share them: a scenario, step or attribute may name a person.",
    "Someone who knows your plant may still tell a crew by its runs, its years or a rare error.",
    "Each dump has new names, so a store that loads two of them counts their runs twice.",
)
_IDS = {"record": "run", "crew": "crew", "operator": "person", "act_operator": "person"}
_TEXTS = ("task_id", "time", "note", "description", "act_time", "act_sheet", "source_sheet")
_SHOWN = ("scenario", "procedure", "step")
_OF_PEOPLE = re.compile(
    "name|person|operator|observer|instructor|reviewer|evaluator|examiner|supervisor|trainer"
    "|trainee|subject|user|employee|staff|crew|team|shift|file|record|이름|성명|평가자|교관"
)
_OF_IDS = re.compile(r"badge|(^|[\W_])(id|no|nr)$", re.IGNORECASE)
_WHEN = re.compile("(?<![A-Za-z])(date|DATE|timestamp)|Date|Timestamp|일자|날짜")
_MOST_SHOWN = 50


class Disguise:
    """One dump's new names. They are drawn at random and not kept, so they cannot be traced."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog, self._mark = catalog, secrets.token_hex(3)
        self._names: dict[str, dict[str, str]] = {}
        self._apart = set(telling_modes_apart(catalog))
        self._shown: dict[str, dict[str, None]] = {name: {} for name in _SHOWN}
        attributes = catalog.attributes()
        notes, people = catalog.notes(attributes.values()), self._people()
        self._attributes = {
            key(name): (name, DROPPED if name in notes else self._treatment(each, people))
            for name, each in attributes.items()
        }

    def _people(self) -> set[str]:
        """The ids that are long enough to be no ordinary level, such as A or 1."""
        found = self._catalog.connection.execute(
            "SELECT crew FROM record UNION SELECT name FROM record UNION "
            "SELECT operator FROM performance UNION SELECT operator FROM unsafe_act"
        ).fetchall()
        return {level_key(name) for (name,) in found if name and len(name) > 3}

    def _treatment(self, attribute: StoredAttribute, people: set[str]) -> str:
        name = key(attribute.name.removesuffix(SET_APART))
        if name in CATALOGUE or attribute.kind == FLAG:
            return KEPT
        if attribute.kind == NUMBER:
            return (
                DROPPED if _WHEN.search(attribute.name) or _OF_IDS.search(attribute.name) else KEPT
            )
        texts = list(self._catalog.values(attribute).cat.categories)
        dates = read_dates(texts)
        if _WHEN.search(attribute.name) or 2 * len(dates.values | dates.unclear) > len(texts):
            return YEAR
        if attribute.scope == TRACE and name not in ("proposed", "reviewer"):
            return DROPPED
        names_people = (
            _OF_PEOPLE.search(name) or _OF_IDS.search(attribute.name) or names_observer(name)
        )
        return REPLACED if names_people or people & set(map(level_key, texts)) else KEPT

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
        given, batches = stored.flat(self._catalog, source["id"])
        table = batches.read_all()
        columns = dict(zip(stored.COLUMNS, table.columns, strict=False))
        for name, kind in _IDS.items():
            columns[name] = _recoded(columns[name], self._renaming(kind, plain))
        for name in _SHOWN:
            self._shown[name] |= dict.fromkeys(columns[name].drop_null().unique().to_pylist())
        columns |= {name: pa.nulls(len(table), pa.string()) for name in _TEXTS}
        # Whether a log without errors tells modes apart is judged by its name, which is now gone.
        apart = source["id"] in self._apart
        columns["modes_apart"] = pa.repeat(apart, len(table))
        attributes, arrays = [], list(columns.values())
        for each, column in zip(given, table.columns[len(stored.COLUMNS) :], strict=True):
            _, treatment = self._attributes[key(each.name)]
            if treatment == REPLACED:
                column = _recoded(column, self._renaming(key(each.name), level_key))
                each = each._replace(kind=CATEGORY)
            elif treatment == YEAR:
                column = _recoded(column, _years)
            if treatment != DROPPED:
                attributes.append(each)
                arrays.append(column)
        table = pa.table(arrays, [*stored.COLUMNS, *(each.name for each in attributes)])
        taxonomy, name = (
            self._catalog.taxonomies[source["taxonomy"]],
            f"shared-{self._mark}-{number}",
        )
        described = source | {
            "name": name,
            "file": name,
            "sha256": secrets.token_hex(32),
            "fingerprint": fingerprint(stored.staged(table, {}, taxonomy, attributes)),
            "mapping": None,
            "modes_apart": apart,
            "loaded_at": now(),
        }
        return described, attributes, table

    def _renaming(
        self, kind: str, same: Callable[[str], str]
    ) -> Callable[[list[str]], list[str | None]]:
        return lambda texts: [self._new_name(kind, same(text)) for text in texts]

    def listing(self) -> pd.DataFrame:
        """What became of each column, with the texts that are kept."""
        rows = [(name, KEPT, listed(texts, _MOST_SHOWN)) for name, texts in self._shown.items()]
        rows += [(name, KEPT, "") for name in ("task_type", "outcome", "count", "recovered")]
        stored_as = self._catalog.attributes()
        for name, treatment in self._attributes.values():
            texts = []
            if treatment == KEPT and stored_as[name].kind == CATEGORY:
                texts = list(self._catalog.values(stored_as[name]).cat.categories)
            rows.append((name, treatment, listed(texts, _MOST_SHOWN)))
        rows += [(name, REPLACED, "") for name in ("source", *_IDS)]
        rows += [(name, DROPPED, "") for name in _TEXTS]
        order = [KEPT, YEAR, REPLACED, DROPPED]
        rows.sort(key=lambda row: order.index(row[1]))
        return pd.DataFrame(rows, columns=["column", "treatment", "values"])


def _recoded(column: pa.ChunkedArray, change: Callable[[list[str]], list[str | None]]) -> pa.Array:
    """`change` is given the distinct texts."""
    encoded = column.cast(pa.string()).dictionary_encode().combine_chunks()
    return pa.array(change(encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)


def _years(texts: list[str]) -> list[str | None]:
    """As each year's first day. A text that is no clear date becomes blank."""
    dates = read_dates(texts).values
    return [f"{dates[place].year}-01-01" if place in dates else None for place in range(len(texts))]
