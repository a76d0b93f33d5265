"""What a store holds: its sources, their quality, and the unsafe acts in them.

A source is one loaded file or table. A `Selection` is the part of one taxonomy's data that a
request means. The app is hurex's browser interface, which keeps files in a folder beside the store.
"""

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
from hurex.store.selection_notices import selection_notices, synthetic_left_out_notices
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
    """The full text of the mapping file that translated its columns and values, if any did."""
    sheet: str | None
    """The sheet that was read, if the source is a log or a table of counts in a workbook."""


def sources(catalog: Catalog) -> SourcesResult:
    """Lists the store's sources."""
    table = queries.source_totals(catalog)
    return SourcesResult(table=table, synthetic=bool(table.synthetic.any()))


def unload(path: Path, source: str) -> SourcesResult:
    """Removes a source from the store at `path`, with the app's copies of its file.

    `source` is the source's name or its file. The result has the removed source's row.
    """
    from hurex.ingest.app_copies import forget
    from hurex.ingest.migration import migrate_store
    from hurex.store import writer

    connection.require(path)
    with connection.writing(path) as database:
        catalog = Catalog(database)
        totals = queries.source_totals(catalog)
        by_file = totals.source[totals.file == source]
        wanted = by_file.iloc[0] if len(by_file) == 1 else source
        name = pick(wanted, totals.source, "source")
        source_id = int(catalog.sources.set_index("name").id[name])
        writer.remove_sources(database, [source_id])
        migrate_store(database)  # updates any fingerprints that an older release wrote
        view.refresh(database)
    removed = totals[totals.source == name]
    removed.insert(removed.columns.get_loc("mapping_sha256"), "status", "unloaded")
    # `forget` deletes the app's copies of the file, and gives notices only if there were any.
    notices = forget(path, set(removed.sha256))
    notices += _left_in_app(
        app_folder_of(path), Path(removed.file.iloc[0]), had_copies=bool(notices)
    )
    return SourcesResult(table=removed, notices=tuple(notices))


def _left_in_app(app_folder: Path, file: Path, had_copies: bool) -> Iterator[Notice]:
    """Notices on what may remain in `app_folder` of an unloaded source that came from `file`.

    `had_copies` says that the app held copies of the source, which are now deleted. Other files
    that were dropped into the app may then be versions of it.
    """
    if had_copies and (others := sorted(p.name for p in (app_folder / FILES).glob("[!.]*"))):
        yield note(
            "dropped_files_stay",
            "These other dropped files stay: {files:list:6}. If one is another version of that "
            "source, delete it from {folder}.",
            files=others,
            folder=f"{app_folder.name}/{FILES}",
        )
    is_review_in_app = file.parent.parts[-2:] == (app_folder.name, REVIEWS)
    if is_review_in_app:
        yield note("review_stays", "Its review stays in the app until you delete it there.")


def readings(catalog: Catalog) -> dict[str, Reading]:
    """How each source was read, by its name."""
    rows = catalog.connection.execute(
        """SELECT name, mapping, CASE WHEN layout IN ('log', 'counts') THEN (
            SELECT min(source_sheet) FROM performance WHERE source_id = s.id) END FROM source s"""
    )
    return {name: Reading(mapping, sheet) for name, mapping, sheet in rows.fetchall()}


def status(selections: Sequence[Selection], rates: HepResult) -> quality.StatusResult:
    """How much data each task type and mode has, with tables of the sources and attributes.

    `rates` is the table of HEPs for the same `selections`, one for each taxonomy.
    """
    attributes = [
        queries.attribute_coverage(each).assign(taxonomy=each.taxonomy.name) for each in selections
    ]
    result = quality.StatusResult(
        table=quality.coverage(rates.table),
        tables={"attributes": pd.concat(attributes, ignore_index=True)},
        taxonomies=rates.taxonomies,
        notices=tuple(n for each in selections for n in synthetic_left_out_notices(each)),
    ).marked(rates.synthetic)
    # The sources are added after `marked`, so that each keeps its own value of `synthetic`.
    totals = queries.source_totals(selections[0].catalog)
    totals = totals[totals.taxonomy.isin(rates.taxonomies)]
    return replace(result, tables={"sources": totals, **result.tables})


def acts(selections: Sequence[Selection], mode: str | None) -> ActsResult:
    """Lists the selected unsafe acts that count as errors of `mode`; all errors if that is None."""
    errors = outcomes.rule(mode or outcomes.ANY).errors
    table = pd.concat([queries.unsafe_acts(each, errors) for each in selections], ignore_index=True)
    result = ActsResult(
        table=table,
        notices=tuple(n for each in selections for n in selection_notices(each)),
        taxonomies={each.taxonomy.name: each.taxonomy for each in selections},
    )
    # The result is marked if any act is synthetic, but each row keeps its own `synthetic`.
    return replace(result.marked(bool(table.synthetic.any())), table=table)


class Choices(NamedTuple):
    """What a request can filter on or split by."""

    taxonomies: list[str]
    taxonomy: Taxonomy
    """The taxonomy to which `levels` belong."""
    levels: list[Levels]
    """Each attribute and identifier, with its values."""


def choices(selection: Selection, most: int) -> Choices:
    """The choices in a selection's taxonomy, with up to `most` values for each name."""
    return Choices(list(selection.catalog.taxonomies), selection.taxonomy, levels(selection, most))
