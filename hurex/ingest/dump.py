"""A dump: one log for each source, the app's work, and a manifest that lets it load back as it was.

The manifest is written last, so a folder that lacks it was never finished.

The *app's work* is its procedures, reviews, mappings, profiles and files, which lie outside the
store.
"""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hurex.errors import HurexError
from hurex.files import FORMULA_START, digest, replacing, write_text
from hurex.ingest import app_work, flat_table
from hurex.ingest.anonymous import MAY_IDENTIFY, Anonymizer
from hurex.ingest.archives import MANIFEST
from hurex.notices import note
from hurex.result import Progress, Result
from hurex.store import connection
from hurex.store.app_folder import app_folder_of
from hurex.store.catalog import Catalog
from hurex.store.selection import require_data
from hurex.taxonomy import HUREX, Taxonomy

FORMAT_VERSION = 2
"""Format 2 adds the app's work. A dump without any has format 1, which older releases read."""
SOURCE_FIELDS = (
    "name",
    "file",
    "sha256",
    "fingerprint",
    "layout",
    "mapping",
    "modes_apart",
    "row_count",
)
# An apostrophe keeps a spreadsheet from running a formula. A text's own gets one too, so that
# loading can take off exactly one.
_NEEDS_ESCAPE = f"^({FORMULA_START}|')"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AnonymousResult(Result):
    """`tables["columns"]` says what became of each column."""

    view: ClassVar[str] = "anonymous"


def backup(db: Path, folder: Path, file_format: str, progress: Progress) -> Result:
    """Writes the store and the app's work to a new folder, as `csv` or `parquet` tables.

    The store may be missing or empty if the app has work, such as procedures and runs in progress.
    """
    _require_empty(folder)
    root = app_folder_of(db)
    app_files, manifest = app_work.members(root), dict[str, Any](format=1, sources=[])
    if db.exists() or not app_files:
        with connection.reading(db) as database:
            catalog = Catalog(database)
            if not app_files:
                require_data(catalog)
            manifest["sources"] = _write_sources(catalog, folder, file_format, progress)
    notices = []
    if app_files:
        progress("Writing the app's work", None)
        archive = folder / app_work.ARCHIVE
        app_work.pack(root, app_files, archive)
        manifest |= {"format": FORMAT_VERSION, "app_sha256": digest(archive)}
        notice = note(
            "app_work_dumped",
            "{archive} has the app's procedures, reviews, mappings, profiles and files.",
            archive=str(archive),
        )
        notices.append(notice)
    return Result(table=_write_manifest(folder, manifest), notices=tuple(notices))


def anonymous(anonymizer: Anonymizer, folder: Path, file_format: str, progress: Progress) -> Result:
    """Writes a copy of the store that is fit to share, without the app's work."""
    _require_empty(folder)
    require_data(anonymizer.catalog)
    entries = _write_sources(anonymizer.catalog, folder, file_format, progress, anonymizer)
    return AnonymousResult(
        table=_write_manifest(folder, {"format": 1, "sources": entries}),
        tables={"columns": anonymizer.column_report()},
        notices=(MAY_IDENTIFY,),
    )


def _require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise HurexError(f"{folder} exists and is not an empty folder. Dump to a new one.")


def _write_manifest(folder: Path, manifest: dict[str, Any]) -> pd.DataFrame:
    """Finishes a dump. Returns a row for each source, with the file that holds it."""
    write_text(folder / MANIFEST, json.dumps(manifest, indent=1))
    rows = [
        (entry["source"]["name"], str(folder / entry["table"]), entry["source"]["synthetic"])
        for entry in manifest["sources"]
    ]
    return pd.DataFrame(rows, columns=["source", "file", "synthetic"])


def _write_sources(
    catalog: Catalog,
    folder: Path,
    file_format: str,
    progress: Progress,
    anonymizer: Anonymizer | None = None,
) -> list[dict[str, Any]]:
    """Writes a table for each source. Returns their entries for the manifest.

    With an `anonymizer`, each source is made anonymous first.
    """
    entries: list[dict[str, Any]] = []
    for number, source in enumerate(catalog.sources.to_dict("records"), 1):
        progress(f"Writing {source['name']}", (number - 1) / len(catalog.sources))
        if anonymizer:
            source, attributes, table = anonymizer.anonymize_source(source, number)
            batches = table.to_reader()
        else:
            attributes, batches = flat_table.read(catalog, source["id"])
        stem = re.sub(r"[^\w-]+", "_", source["name"])[:60]
        path = folder / f"{number:03}-{stem}.{file_format}"
        _write_table(batches, path)
        description = {n: None if pd.isna(source[n]) else source[n] for n in SOURCE_FIELDS}
        description["synthetic"] = source["synthetic"]
        description["loaded_at"] = source["loaded_at"].isoformat()
        entries.append(
            {
                "table": path.name,
                "table_sha256": digest(path),
                "source": description,
                "taxonomy": _taxonomy_settings(catalog.taxonomies[source["taxonomy"]]),
                "types": {a.name: a.kind for a in attributes},
                "scopes": {a.name: a.scope for a in attributes},
            }
        )
    return entries


def _write_table(batches: pa.RecordBatchReader, path: Path) -> None:
    """Writes Parquet, or CSV that is safe to open in a spreadsheet, by the path's suffix."""
    from pyarrow import csv, parquet

    with replacing(path) as scratch, scratch.open("wb") as file:
        if path.suffix == ".parquet":
            with parquet.ParquetWriter(file, batches.schema) as writer:
                for batch in batches:
                    writer.write_batch(batch)
            return
        file.write("\ufeff".encode())  # without it, Excel misreads UTF-8
        names = [re.sub(_NEEDS_ESCAPE, r"'\1", name) for name in batches.schema.names]
        schema = pa.schema(zip(names, batches.schema.types, strict=True))
        with csv.CSVWriter(file, schema) as writer:
            for batch in batches:
                columns = list(map(_escape_formulas, batch.columns))
                writer.write_batch(pa.record_batch(columns, schema=schema))


def _escape_formulas(column: pa.Array) -> pa.Array:
    """Puts an apostrophe before each text that begins like a formula, or with an apostrophe."""
    if column.type != pa.string():
        return column
    return pc.replace_substring_regex(column, _NEEDS_ESCAPE, r"'\1")


def _taxonomy_settings(taxonomy: Taxonomy) -> dict[str, Any] | None:
    """The taxonomy as a mapping's `[taxonomy]` would give it. None for the built-in one."""
    if taxonomy.name == HUREX.name:
        return None
    tasks = [
        {
            "name": task.name,
            "activity": task.activity or "",
            "error_modes": task.error_modes,
            "rated": task.has_opportunities,
        }
        for task in taxonomy.task_types
    ]
    return {"name": taxonomy.name, "task_types": tasks}
