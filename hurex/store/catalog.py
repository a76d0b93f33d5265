"""What a store holds, merged across its sources: taxonomies, attributes and their values."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hurex.names import key, level_key, spelling
from hurex.store.connection import Connection
from hurex.taxonomy import CATALOGUE, HUREX, TaskType, Taxonomy
from hurex.taxonomy.attributes import CATEGORY, DATE, FLAG, FLAG_WORDS, NUMBER, TRACE, is_note

BIT, LETTER, BLANK = "bit", "letter", "blank"
SET_APART = "_kept"
"""Ends the name of a review's column where the store has an attribute of that name already."""


@dataclass(frozen=True)
class StoredAttribute:
    name: str
    kind: str
    scope: str
    slot: int
    ids: tuple[int, ...]


def merged_kind(kinds: Iterable[str]) -> str | None:
    """The one kind that fits all of an attribute's sources, or None if they conflict."""
    seen = set(kinds) - {BLANK}
    if seen <= {BIT, LETTER, FLAG}:
        return FLAG if seen else CATEGORY
    if seen <= {BIT, NUMBER}:
        return NUMBER
    if seen == {DATE}:
        return DATE
    return CATEGORY if seen <= {LETTER, CATEGORY, DATE} else None


class Catalog:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._attributes: dict[str | None, dict[str, StoredAttribute]] = {}

    @cached_property
    def sources(self) -> pd.DataFrame:
        return self.connection.execute(
            "SELECT *, sha256(mapping) AS mapping_sha256 FROM source ORDER BY id"
        ).df()

    @cached_property
    def task_ids(self) -> dict[str, dict[TaskType, int]]:
        found: dict[str, dict[TaskType, int]] = {}
        built_in = {task.name: task for task in HUREX.task_types}
        for task_id, taxonomy, name, activity, modes, rated in self.connection.execute(
            "SELECT id, taxonomy, name, cognitive_activity, error_modes, rated "
            "FROM task_type ORDER BY id"
        ).fetchall():
            task = TaskType(name, activity, tuple(modes), rated)
            if taxonomy == HUREX.name:
                task = built_in.get(name, task)
            found.setdefault(taxonomy, {})[task] = task_id
        return found

    @cached_property
    def taxonomies(self) -> dict[str, Taxonomy]:
        return {name: Taxonomy(name, tuple(tasks)) for name, tasks in sorted(self.task_ids.items())}

    def attributes(self, taxonomy: str | None = None) -> dict[str, StoredAttribute]:
        """By name: the catalogue's in its order, then the others alphabetically."""
        if taxonomy not in self._attributes:
            self._attributes[taxonomy] = self._read_attributes(taxonomy)
        return dict(self._attributes[taxonomy])

    def _read_attributes(self, taxonomy: str | None) -> dict[str, StoredAttribute]:
        # Of the scopes, the last in the alphabet is also the one that promises least.
        rows = self.connection.execute(
            "SELECT slot, list(a.name), list(kind), max(scope), list(a.id) "
            "FROM attribute a JOIN source s ON s.id = a.source_id "
            "WHERE taxonomy = coalesce(?, taxonomy) GROUP BY slot",
            [taxonomy],
        ).fetchall()
        found = [
            StoredAttribute(
                spelling(names), merged_kind(kinds) or CATEGORY, scope, slot, tuple(ids)
            )
            for slot, names, kinds, scope, ids in rows
        ]
        order = {name: place for place, name in enumerate(CATALOGUE)}
        found.sort(key=lambda a: (order.get(key(a.name), len(order)), key(a.name)))
        return {attribute.name: attribute for attribute in found}

    def notes(self, attributes: Iterable[StoredAttribute]) -> dict[str, int]:
        """Those that are free text, with how many distinct texts each has."""
        found = {}
        for each in attributes:
            if each.kind != CATEGORY or each.scope == TRACE:
                continue
            if not is_note(each.name, distinct := self.distinct_texts(each), 0):
                continue
            row = "record_id" if each.scope == "record" else "(source_id, source_row)"
            ((rows,),) = self.connection.execute(
                f"SELECT count(DISTINCT {row}) FROM performance WHERE context[{each.slot}] IN "
                "(SELECT id FROM attribute_value WHERE attribute_id IN (SELECT unnest(?)))",
                [each.ids],
            ).fetchall()
            if is_note(each.name, distinct, rows):
                found[each.name] = distinct
        return found

    def distinct_texts(self, attribute: StoredAttribute) -> int:
        """As they were typed, which is quicker than telling their levels apart."""
        own = np.isin(self._values["attribute_id"], attribute.ids)
        return int(self._values["value"][own].nunique())

    def values(self, attribute: StoredAttribute) -> pd.Series:
        """By value key: floats for a number, else a categorical with one spelling per level."""
        own = self._values[np.isin(self._values["attribute_id"], attribute.ids)]
        ids, texts = own["id"].to_numpy(), own["value"].tolist()
        if attribute.kind == NUMBER:
            return pd.Series(np.array(texts, float), ids)
        if attribute.kind == FLAG:
            flags = [FLAG_WORDS[text.lower()] for text in texts]
            return pd.Series(pd.Categorical(flags, ["false", "true"]), ids)
        keys, spellings = list(map(level_key, texts)), dict[str, list[str]]()
        for each, text in zip(keys, texts, strict=True):
            spellings.setdefault(each, []).append(text)
        known = CATALOGUE.get(key(attribute.name))
        order = [k for k in map(key, known.levels if known else ()) if k in spellings]
        chosen = {k: spelling(spellings[k]) for k in dict.fromkeys(order + sorted(spellings))}
        return pd.Series(pd.Categorical([chosen[k] for k in keys], list(chosen.values())), ids)

    @cached_property
    def _values(self) -> pd.DataFrame:
        return self.connection.execute("SELECT id, attribute_id, value FROM attribute_value").df()
