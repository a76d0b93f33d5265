"""A store's rows for a dump to share. Only what is known to be safe is kept.

A heading is as much a person's text as a value is, so none that hurex does not know goes out.

The *catalogue* (`CATALOGUE`) has the attributes and levels that hurex publishes, which are safe;
`catalog` is the open store. An attribute of scope `TRACE`, such as a review's times, is no PSF.
"""

from __future__ import annotations

import datetime as dt
import hashlib
import re
import secrets
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from hurex.ingest import flat_table
from hurex.ingest.fingerprint import fingerprint
from hurex.ingest.review import KEPT as REVIEW_COLUMNS
from hurex.names import key, level_key, listed, pick, plain
from hurex.notices import doubt
from hurex.store.catalog import SET_APART, Catalog, StoredAttribute
from hurex.store.queries import sources_with_modes_apart
from hurex.store.writer import utc_now
from hurex.tables.dates import read_dates
from hurex.tables.table import cell_text
from hurex.taxonomy import CATALOGUE, HUREX
from hurex.taxonomy.attributes import CATEGORY, DATE, FLAG, NUMBER, TRACE
from hurex.taxonomy.proposals import PROPOSALS

KEPT, YEAR, REPLACED, DROPPED = "kept", "cut to the year", "replaced", "dropped"
IN_PART, RENAMED = "kept, but for unknown levels", "kept under another name"
_TREATMENTS = (KEPT, IN_PART, RENAMED, YEAR, REPLACED, DROPPED)
MAY_IDENTIFY = doubt(
    "may_identify_crew",
    "Someone who knows your plant may still tell a crew by its runs, its years or a rare error.",
)
_PSEUDONYM_PREFIXES = {
    "record": "run",
    "crew": "crew",
    "operator": "person",
    "act_operator": "person",
    "scenario": "scenario",
    "procedure": "procedure",
    "step": "step",
}
_TEXTS = ("task_id", "time", "note", "description", "act_time", "act_sheet", "source_sheet")
_REVIEW_TIMES = {key(name) for name, kind in REVIEW_COLUMNS.items() if kind == NUMBER}
_SOURCE_NAME = re.compile(r"shared-[0-9a-f]{6}-\d+")
_MOST_SHOWN, _EXAMPLES, _TAG_LENGTH = 50, 3, 5


def is_anonymous(source_name: str) -> bool:
    """Whether a source has a name that an anonymous dump gives."""
    return bool(_SOURCE_NAME.fullmatch(source_name))


def origin_tag(source_name: str, sha256: str, loaded_at: dt.datetime) -> str:
    """A few characters that a source shares with its anonymous copies.

    They are too few to confirm a guess at the source.

    For an original, they are a hash of its file's digest and its time of loading. An anonymous copy
    carries them at the start of its own `sha256`.
    """
    if not is_anonymous(source_name):
        sha256 = hashlib.sha256(f"{sha256} {loaded_at:%Y%m%d%H%M%S}".encode()).hexdigest()
    return sha256[:_TAG_LENGTH]


class _ColumnReport(NamedTuple):
    """What became of one column."""

    column: str
    treatment: str
    values: str
    optional: bool = False
    """It is kept as it is only on request."""


class Anonymizer:
    """Gives one dump its pseudonyms. They are drawn at random and not kept, so cannot be traced.

    Attributes:
        _dump_id: Random digits that go into all the names of this dump.
        _pseudonyms: Those given so far, by prefix and true name.
        _with_modes_apart: The ids of the sources that tell error modes apart.
        _examples: For each column of ids or of free text, some true values for the report.
        _keep: The keys of the columns that the user asked to keep. A key ignores spelling.
        _attributes: The store's attributes, by key.
        _treatments: One of `_TREATMENTS` for each attribute, by key.
        _public_levels: By an attribute's key, the levels that are safe to share, each by its key.
    """

    def __init__(
        self, catalog: Catalog, keep: Iterable[str], ratings: Mapping[str, Collection[str]]
    ) -> None:
        """Decides on each attribute's treatment.

        Args:
            catalog: The store.
            keep: The further columns to keep as they are.
            ratings: The levels of each column that rates one of SPAR-H's PSFs.
        """
        self.catalog, self._dump_id = catalog, secrets.token_hex(3)
        self._pseudonyms: dict[tuple[str, str], str] = {}
        self._with_modes_apart = set(sources_with_modes_apart(catalog))
        # Dictionaries serve as sets that keep their order.
        self._examples: dict[str, dict[str, None]] = {
            name: {} for name in (*_PSEUDONYM_PREFIXES, *_TEXTS)
        }
        self._attributes = {key(name): each for name, each in catalog.attributes().items()}
        choices = [*self._examples, *catalog.attributes()]
        self._keep = {key(pick(name, choices, "column")) for name in keep}
        catalogued = {name: each.levels for name, each in CATALOGUE.items()}
        self._public_levels = {
            key(name): {level_key(level): level for level in levels}
            for name, levels in {**catalogued, **ratings, "proposed": PROPOSALS}.items()
        }
        self._treatments = {name: self._treatment(each) for name, each in self._attributes.items()}

    def _treatment(self, attribute: StoredAttribute) -> str:
        """Which of `_TREATMENTS` is safe for an attribute.

        Numbers and levels are kept only if hurex knows the attribute. A flag's values are always
        safe, but its name may not be. A review's column may end in `SET_APART`, to differ from a
        PSF of its name.
        """
        name, is_trace = key(attribute.name.removesuffix(SET_APART)), attribute.scope == TRACE
        if key(attribute.name) in self._keep:
            return KEPT
        if attribute.kind == NUMBER and (name in CATALOGUE or (is_trace and name in _REVIEW_TIMES)):
            return KEPT
        if attribute.kind == FLAG:
            return KEPT if name in CATALOGUE else RENAMED
        if name in self._public_levels and attribute.kind == CATEGORY:
            unknown = set(map(level_key, self._values(attribute))) - set(self._public_levels[name])
            return IN_PART if unknown else KEPT
        if name == DATE and attribute.kind != NUMBER:
            return YEAR
        return REPLACED if is_trace and name == "reviewer" else DROPPED

    def _values(self, attribute: StoredAttribute) -> list[str]:
        """The attribute's distinct values in the store, as texts."""
        return list(map(cell_text, self.catalog.values(attribute).unique()))

    def _pseudonym(self, prefix: str, name: str) -> str:
        """A random name such as "crew-3fa9c1-...", the same for `name` throughout the dump.

        Numbers in order would give the names away.
        """
        if (prefix, name) not in self._pseudonyms:
            self._pseudonyms[prefix, name] = f"{prefix}-{self._dump_id}-{secrets.token_hex(6)}"
        return self._pseudonyms[prefix, name]

    def anonymize_source(
        self, source: dict[str, Any], number: int
    ) -> tuple[dict[str, Any], list[flat_table.Attribute], pa.Table]:
        """The description, attributes and flat table to share, for a row of the table `source`.

        `number` is the source's place in the dump, which goes into its new name.
        """
        stored_attributes, batches = flat_table.read(self.catalog, source["id"])
        table = batches.read_all()
        columns = dict(zip(flat_table.COLUMNS, table.columns, strict=False))
        for name in self._examples:
            columns[name] = self._anonymize_field(name, columns[name])
        # Whether a log without errors tells modes apart is judged by its name, which is now gone.
        modes_apart = source["id"] in self._with_modes_apart
        columns["modes_apart"] = pa.repeat(modes_apart, len(table))
        attributes, arrays = [], list(columns.values())
        attribute_columns = table.columns[len(flat_table.COLUMNS) :]
        for attribute, column in zip(stored_attributes, attribute_columns, strict=True):
            if self._treatments[key(attribute.name)] != DROPPED:
                attribute, column = self._anonymize_attribute(attribute, column)
                attributes.append(attribute)
                arrays.append(column)
        table = pa.table(arrays, [*flat_table.COLUMNS, *(each.name for each in attributes)])
        taxonomy = self.catalog.taxonomies[source["taxonomy"]]
        name = f"shared-{self._dump_id}-{number}"
        tag = origin_tag(source["name"], source["sha256"], source["loaded_at"])
        description = source | {
            "name": name,
            "file": name,
            "sha256": tag + secrets.token_hex(32)[_TAG_LENGTH:],
            "fingerprint": fingerprint(
                flat_table.to_staged(table, source={}, taxonomy=taxonomy, attributes=attributes)
            ),
            "mapping": None,
            "modes_apart": modes_apart,
            "loaded_at": utc_now(),
        }
        return description, attributes, table

    def _anonymize_field(self, name: str, column: pa.ChunkedArray) -> pa.Array:
        """Gives ids their pseudonyms and blanks free text, after noting some values as examples."""
        self._examples[name] |= dict.fromkeys(column.drop_null().unique()[:_MOST_SHOWN].to_pylist())
        if key(name) in self._keep:
            return column
        if prefix := _PSEUDONYM_PREFIXES.get(name):
            return _recode(column, lambda ids: [self._pseudonym(prefix, plain(i)) for i in ids])
        return pa.nulls(len(column), pa.string())

    def _anonymize_attribute(
        self, attribute: flat_table.Attribute, column: pa.ChunkedArray
    ) -> tuple[flat_table.Attribute, pa.Array]:
        """An attribute that is not dropped, and its column, after their treatment."""
        treatment = self._treatments[key(attribute.name)]
        if treatment == RENAMED:
            return attribute._replace(name=self._pseudonym("flag", key(attribute.name))), column
        if treatment == YEAR:
            return attribute, _recode(column, _first_days_of_years)
        if treatment == KEPT:
            return attribute, column
        # What is left is `IN_PART`, or the reviewer's name (`REPLACED`), which has no public level.
        public = self._public_levels.get(key(attribute.name.removesuffix(SET_APART)), {})
        prefix = "level" if public else "reviewer"

        def public_or_pseudonym(texts: list[str]) -> list[str | None]:
            return [public.get(k) or self._pseudonym(prefix, k) for k in map(level_key, texts)]

        return attribute._replace(kind=CATEGORY), _recode(column, public_or_pseudonym)

    def column_report(self) -> pd.DataFrame:
        """What became of each column that has values. Call it after anonymizing all sources."""
        # A taxonomy other than the built-in one goes out with all its names, so those are listed.
        taxonomies = [t for t in self.catalog.taxonomies.values() if t.name != HUREX.name]
        own_names: list[str] = []
        activities: list[str] = []
        for taxonomy in taxonomies:
            own_names += [taxonomy.name, *(task.name for task in taxonomy.task_types)]
            activities += [task.activity for task in taxonomy.task_types if task.activity]
        own_names += dict.fromkeys(activities)
        rows = [_ColumnReport("task_type", KEPT, listed(own_names, most=len(own_names)))]
        rows += [_ColumnReport(name, KEPT, "") for name in ("outcome", "count", "recovered")]
        rows.append(
            _ColumnReport("source", REPLACED, listed(self.catalog.sources.name, most=_EXAMPLES))
        )
        for name, examples in self._examples.items():
            if examples:
                usual = REPLACED if name in _PSEUDONYM_PREFIXES else DROPPED
                rows.append(
                    self._report(name, KEPT if key(name) in self._keep else usual, examples)
                )
        for name, attribute in self._attributes.items():
            rows.append(
                self._report(attribute.name, self._treatments[name], self._values(attribute))
            )
        return pd.DataFrame(sorted(rows, key=lambda row: _TREATMENTS.index(row.treatment)))

    def _report(self, name: str, treatment: str, values: Iterable[str]) -> _ColumnReport:
        """A column's row, with more of its values if the user asked to keep it."""
        on_request = key(name) in self._keep
        shown = listed(values, _MOST_SHOWN if on_request else _EXAMPLES)
        return _ColumnReport(name, treatment, shown, optional=on_request or treatment != KEPT)


def _recode(column: pa.ChunkedArray, change: Callable[[list[str]], list[str | None]]) -> pa.Array:
    """The column with new texts, which `change` makes from the list of its distinct texts."""
    encoded = column.cast(pa.string()).dictionary_encode().combine_chunks()
    return pa.array(change(encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)


def _first_days_of_years(texts: list[str]) -> list[str | None]:
    """Moves each date to 1 January. A text that is no clear date becomes blank."""
    dates = read_dates(texts).values
    return [f"{dates[index].year}-01-01" if index in dates else None for index in range(len(texts))]
