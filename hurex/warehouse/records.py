"""What a store holds: its sources, their quality, and the unsafe acts in them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import pandas as pd

from hurex.names import pick
from hurex.notices import Notice, note
from hurex.result import Result
from hurex.stats import quality
from hurex.store import connection, queries, view
from hurex.store.app_folder import FILES, REVIEWS, app_folder_of
from hurex.store.catalog import Catalog
from hurex.store.levels import Levels, levels
from hurex.store.selection import Selection
from hurex.taxonomy import Taxonomy, outcomes

if TYPE_CHECKING:
    from hurex.stats.rates import HepResult


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SourcesResult(Result):
    """A row for each source, with its totals, file and SHA-256."""

    view: ClassVar[str] = "sources"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ActsResult(Result):
    """A row for each unsafe act, or count of acts, with its file and row."""

    view: ClassVar[str] = "acts"
    taxonomies: dict[str, Taxonomy]


class Reading(NamedTuple):
    """How a source was read."""

    mapping: str | None
    """Its full text."""
    sheet: str | None


def sources(catalog: Catalog) -> SourcesResult:
    """Lists the store's sources."""
    table = queries.source_totals(catalog)
    return SourcesResult(table=table, synthetic=bool(table.synthetic.any()))


def unload(path: Path, source: str) -> SourcesResult:
    """Removes the source that has this name or file, and the app's copies of it."""
    from hurex.ingest.app_copies import forget
    from hurex.ingest.migration import migrate_store
    from hurex.store import writer

    connection.require(path)
    with connection.writing(path) as database:
        catalog = Catalog(database)
        totals = queries.source_totals(catalog)
        by_file = totals.source[totals.file == source]
        name = pick(by_file.iloc[0] if len(by_file) == 1 else source, totals.source, "source")
        writer.remove_sources(database, [int(catalog.sources.set_index("name").id[name])])
        migrate_store(database)
        view.refresh(database)
    removed = totals[totals.source == name]
    removed.insert(removed.columns.get_loc("mapping_sha256"), "status", "unloaded")
    notices = forget(path, set(removed.sha256))
    notices += _left_in_app(
        app_folder_of(path), Path(removed.file.iloc[0]), had_copies=bool(notices)
    )
    return SourcesResult(table=removed, notices=tuple(notices))


def _left_in_app(app_folder: Path, file: Path, had_copies: bool) -> Iterator[Notice]:
    """Notices of what the app may still have of a source that came from `file`."""
    if had_copies and (others := sorted(p.name for p in (app_folder / FILES).glob("[!.]*"))):
        yield note(
            "dropped_files_stay",
            "These other dropped files stay: {files:list:6}. If one is another version of that "
            "source, delete it from {folder}.",
            files=others,
            folder=f"{app_folder.name}/{FILES}",
        )
    if file.parent.parts[-2:] == (app_folder.name, REVIEWS):
        yield note("review_stays", "Its review stays in the app until you delete it there.")


def readings(catalog: Catalog) -> dict[str, Reading]:
    """How each source was read, by its name."""
    rows = catalog.connection.execute(
        """SELECT name, mapping, CASE WHEN layout IN ('log', 'counts') THEN (
            SELECT min(source_sheet) FROM performance WHERE source_id = s.id) END FROM source s"""
    )
    return {name: Reading(mapping, sheet) for name, mapping, sheet in rows.fetchall()}


def status(selections: Sequence[Selection], rates: HepResult) -> quality.StatusResult:
    """The coverage of the cells in `rates`, with the attributes and sources of each taxonomy."""
    attributes = [
        queries.attribute_coverage(each).assign(taxonomy=each.taxonomy.name) for each in selections
    ]
    result = quality.StatusResult(
        table=quality.coverage(rates.table),
        tables={"attributes": pd.concat(attributes, ignore_index=True)},
        taxonomies=rates.taxonomies,
        notices=tuple(n for each in selections for n in queries.synthetic_left_out_notices(each)),
    ).marked(rates.synthetic)
    # Each source keeps its own synthetic mark.
    totals = queries.source_totals(selections[0].catalog)
    totals = totals[totals.taxonomy.isin(rates.taxonomies)]
    return replace(result, tables={"sources": totals, **result.tables})


def acts(selections: Sequence[Selection], mode: str | None) -> ActsResult:
    """Lists the selected unsafe acts that count as errors of this mode, or of any."""
    errors = outcomes.rule(mode or outcomes.ANY).errors
    table = pd.concat([queries.unsafe_acts(each, errors) for each in selections], ignore_index=True)
    result = ActsResult(
        table=table,
        notices=tuple(n for each in selections for n in queries.selection_notices(each)),
        taxonomies={each.taxonomy.name: each.taxonomy for each in selections},
    )
    # Each act keeps its own synthetic mark.
    return replace(result.marked(bool(table.synthetic.any())), table=table)


class Choices(NamedTuple):
    """What a request can filter on or split by."""

    taxonomies: list[str]
    taxonomy: Taxonomy
    """The one that `levels` are of."""
    levels: list[Levels]


def choices(selection: Selection, most: int) -> Choices:
    """The choices in a selection's taxonomy, with up to `most` values for each name."""
    return Choices(list(selection.catalog.taxonomies), selection.taxonomy, levels(selection, most))
