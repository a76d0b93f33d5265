"""What a store holds, merged across its sources: taxonomies, attributes and their values.

A source is one loaded file. An attribute is a recorded condition, such as a PSF. A key is a row's
integer id in a table, but the function `key` gives a name without case, spaces and punctuation.
`spelling` chooses one of several ways in which a name was typed.
"""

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
"""Kinds that one source leaves open: it has only 0 and 1, only Y, N, T and F, or no value."""
SET_APART = "_kept"
"""Ends the name of a review's column where the store has an attribute of that name already."""


@dataclass(frozen=True)
class StoredAttribute:
    """An attribute, merged across the sources that have it."""

    name: str
    kind: str
    scope: str
    """What it describes: a "record" (a run), a "phase" or a "task"; or `TRACE` if it is no PSF."""
    slot: int
    """Its position in `performance.context`, from 1."""
    ids: tuple[int, ...]
    """Its keys in the table `attribute`, one for each source."""


def merged_kind(kinds: Iterable[str]) -> str | None:
    """The one kind that fits all of an attribute's sources, or None if they conflict.

    A `BIT` can be a flag or a number, a `LETTER` a flag or a category, and a date a category.
    """
    distinct = set(kinds) - {BLANK}
    if distinct <= {BIT, LETTER, FLAG}:
        return FLAG if distinct else CATEGORY
    if distinct <= {BIT, NUMBER}:
        return NUMBER
    if distinct == {DATE}:
        return DATE
    return CATEGORY if distinct <= {LETTER, CATEGORY, DATE} else None


class Catalog:
    """An open store. It reads each list once, so after a change a new one is needed.

    Each of a store's attributes has a *slot*: its position in the column `performance.context`,
    which holds keys of the table `attribute_value`. `_values` is that table.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._attributes: dict[str | None, dict[str, StoredAttribute]] = {}

    @cached_property
    def sources(self) -> pd.DataFrame:
        """The table `source` in the order of loading, with the SHA-256 of each mapping."""
        return self.connection.execute(
            "SELECT *, sha256(mapping) AS mapping_sha256 FROM source ORDER BY id"
        ).df()

    @cached_property
    def task_ids(self) -> dict[str, dict[TaskType, int]]:
        """For each taxonomy's name, its task types in order, each with its key."""
        ids: dict[str, dict[TaskType, int]] = {}
        built_in = {task.name: task for task in HUREX.task_types}
        for task_id, taxonomy, name, activity, modes, rated in self.connection.execute(
            "SELECT id, taxonomy, name, cognitive_activity, error_modes, rated "
            "FROM task_type ORDER BY id"
        ).fetchall():
            task = TaskType(name, activity, tuple(modes), rated)
            if taxonomy == HUREX.name:  # the built-in task types have aliases, which are not stored
                task = built_in.get(name, task)
            ids.setdefault(taxonomy, {})[task] = task_id
        return ids

    @cached_property
    def taxonomies(self) -> dict[str, Taxonomy]:
        """The taxonomies in use, by name in alphabetical order."""
        return {name: Taxonomy(name, tuple(tasks)) for name, tasks in sorted(self.task_ids.items())}

    def attributes(self, taxonomy: str | None = None) -> dict[str, StoredAttribute]:
        """The attributes of one taxonomy or of all, by name.

        Those of the catalogue come first, in its order, and then the others alphabetically.
        """
        if taxonomy not in self._attributes:
            self._attributes[taxonomy] = self._read_attributes(taxonomy)
        return dict(self._attributes[taxonomy])

    def _read_attributes(self, taxonomy: str | None) -> dict[str, StoredAttribute]:
        """Reads the attributes by name. Those of different sources are one if they share a slot."""
        # Where sources disagree on the scope, the one that assumes least is taken. That is also the
        # last in the alphabet: "task" rather than "record", and "trace" rather than either.
        rows = self.connection.execute(
            "SELECT slot, list(a.name), list(kind), max(scope), list(a.id) "
            "FROM attribute a JOIN source s ON s.id = a.source_id "
            "WHERE taxonomy = coalesce(?, taxonomy) GROUP BY slot",
            [taxonomy],
        ).fetchall()
        attributes = [
            StoredAttribute(
                name=spelling(names),
                kind=merged_kind(kinds) or CATEGORY,
                scope=scope,
                slot=slot,
                ids=tuple(ids),
            )
            for slot, names, kinds, scope, ids in rows
        ]
        order = {name: position for position, name in enumerate(CATALOGUE)}
        attributes.sort(key=lambda a: (order.get(key(a.name), len(order)), key(a.name)))
        return {attribute.name: attribute for attribute in attributes}

    def free_text_attributes(self, attributes: Iterable[StoredAttribute]) -> dict[str, int]:
        """The names of those attributes that are free text, each with its number of texts."""
        free_text = {}
        for attribute in attributes:
            if attribute.kind != CATEGORY or attribute.scope == TRACE:
                continue
            text_count = self.distinct_texts(attribute)
            # Free text has many texts, which few rows share. Counting the rows takes a query, so
            # first try 0 rows: what is not free text then cannot be so with more.
            if not is_note(attribute.name, text_count, filled_rows=0):
                continue
            if is_note(attribute.name, text_count, self._filled_rows(attribute)):
                free_text[attribute.name] = text_count
        return free_text

    def _filled_rows(self, attribute: StoredAttribute) -> int:
        """In how many rows of the users' files an attribute has a value.

        For an attribute that describes whole runs, it is the number of runs.
        """
        row = "record_id" if attribute.scope == "record" else "(source_id, source_row)"
        ((rows,),) = self.connection.execute(
            f"SELECT count(DISTINCT {row}) FROM performance WHERE context[{attribute.slot}] IN "
            "(SELECT id FROM attribute_value WHERE attribute_id IN (SELECT unnest(?)))",
            [attribute.ids],
        ).fetchall()
        return int(rows)

    def distinct_texts(self, attribute: StoredAttribute) -> int:
        """How many different texts an attribute has as typed. Its levels take longer to count."""
        is_its_value = np.isin(self._values["attribute_id"], attribute.ids)
        return int(self._values["value"][is_its_value].nunique())

    def values(self, attribute: StoredAttribute) -> pd.Series:
        """An attribute's values by their keys: floats for a number, else a categorical.

        Texts such as "High" and "high" are one level, with one spelling. The levels of HuREX's
        catalogue come first, and then the others alphabetically.
        """
        rows = self._values[np.isin(self._values["attribute_id"], attribute.ids)]
        ids, texts = rows["id"].to_numpy(), rows["value"].tolist()
        if attribute.kind == NUMBER:
            return pd.Series(np.array(texts, float), ids)
        if attribute.kind == FLAG:
            flags = [FLAG_WORDS[text.lower()] for text in texts]
            return pd.Series(pd.Categorical(flags, ["false", "true"]), ids)
        level_keys, spellings = list(map(level_key, texts)), dict[str, list[str]]()
        for level, text in zip(level_keys, texts, strict=True):
            spellings.setdefault(level, []).append(text)
        catalogued = CATALOGUE.get(key(attribute.name))
        first = [k for k in map(key, catalogued.levels if catalogued else ()) if k in spellings]
        in_order = dict.fromkeys(first + sorted(spellings))
        names = {level: spelling(spellings[level]) for level in in_order}
        return pd.Series(pd.Categorical([names[k] for k in level_keys], list(names.values())), ids)

    @cached_property
    def _values(self) -> pd.DataFrame:
        """The table `attribute_value`: each source's distinct texts of each attribute."""
        return self.connection.execute("SELECT id, attribute_id, value FROM attribute_value").df()
