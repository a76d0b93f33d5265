"""What a store holds: its sources, their quality, and the unsafe acts in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import pandas as pd

from hurex.names import listed, pick
from hurex.result import Result
from hurex.stats import quality
from hurex.store import connection, queries, view
from hurex.store.app_folder import FILES, REVIEWS, root_of
from hurex.store.catalog import Catalog
from hurex.store.levels import Levels, levels
from hurex.store.selection import Selection
from hurex.taxonomy import Taxonomy, outcomes

if TYPE_CHECKING:
    from hurex.stats.rates import HepResult


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SourcesResult(Result):
    view: ClassVar[str] = "sources"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ActsResult(Result):
    view: ClassVar[str] = "acts"
    taxonomies: dict[str, Taxonomy]


class Reading(NamedTuple):
    mapping: str | None
    """Its full text."""
    sheet: str | None


def sources(catalog: Catalog) -> SourcesResult:
    table = queries.source_totals(catalog)
    return SourcesResult(table=table, synthetic=bool(table.synthetic.any()))


def unload(path: Path, source: str) -> SourcesResult:
    from hurex.ingest.app_copies import forget
    from hurex.store import writer

    connection.require(path)
    with connection.writing(path) as database:
        catalog = Catalog(database)
        totals = queries.source_totals(catalog)
        by_file = totals.source[totals.file == source]
        name = pick(by_file.iloc[0] if len(by_file) == 1 else source, totals.source, "source")
        writer.remove_sources(database, [int(catalog.sources.set_index("name").id[name])])
        view.refresh(database)
    own = totals[totals.source == name]
    own.insert(own.columns.get_loc("mapping_sha256"), "status", "unloaded")
    notices = forget(path, set(own.sha256))
    if notices and (others := sorted(p.name for p in (root_of(path) / FILES).glob("[!.]*"))):
        notices.append(
            f"These other dropped files stay: {listed(others, 6)}. If one is another version of "
            f"that source, delete it from {root_of(path).name}/{FILES}."
        )
    if Path(own.file.iloc[0]).parent.parts[-2:] == (root_of(path).name, REVIEWS):
        notices.append("Its review stays in the app until you delete it there.")
    return SourcesResult(table=own, notices=tuple(notices))


def readings(catalog: Catalog) -> dict[str, Reading]:
    rows = catalog.connection.execute(
        """SELECT name, mapping, CASE WHEN layout IN ('log', 'counts') THEN (
            SELECT min(source_sheet) FROM performance WHERE source_id = s.id) END FROM source s"""
    )
    return {name: Reading(mapping, sheet) for name, mapping, sheet in rows.fetchall()}


def status(selections: Sequence[Selection], rates: HepResult) -> quality.StatusResult:
    attributes = [
        queries.attribute_coverage(each).assign(taxonomy=each.taxonomy.name) for each in selections
    ]
    result = quality.StatusResult(
        table=quality.coverage(rates.table),
        tables={"attributes": pd.concat(attributes, ignore_index=True)},
        taxonomies=rates.taxonomies,
        notices=tuple(text for each in selections for text in queries.left_out_notice(each)),
    ).marked(rates.synthetic)
    # Each source keeps its own synthetic mark.
    totals = queries.source_totals(selections[0].catalog)
    own = totals[totals.taxonomy.isin(rates.taxonomies)]
    return replace(result, tables={"sources": own, **result.tables})


def acts(selections: Sequence[Selection], mode: str | None) -> ActsResult:
    errors = outcomes.rule(mode or outcomes.ANY).errors
    table = pd.concat([queries.unsafe_acts(each, errors) for each in selections], ignore_index=True)
    result = ActsResult(
        table=table,
        notices=tuple(text for each in selections for text in queries.selection_notices(each)),
        taxonomies={each.taxonomy.name: each.taxonomy for each in selections},
    )
    # Each act keeps its own synthetic mark.
    return replace(result.marked(bool(table.synthetic.any())), table=table)


class Choices(NamedTuple):
    taxonomies: list[str]
    taxonomy: Taxonomy
    """The one that `levels` are of."""
    levels: list[Levels]


def choices(selection: Selection, most: int) -> Choices:
    return Choices(list(selection.catalog.taxonomies), selection.taxonomy, levels(selection, most))
