"""A dump: one log for each source, the app's work, and a manifest that lets it load back as it was.

The manifest is written last, so a folder that lacks it was never finished.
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
from hurex.ingest import app_work, stored
from hurex.ingest.anonymous import LIMITS, Disguise
from hurex.ingest.archives import MANIFEST
from hurex.names import pick
from hurex.result import Progress, Result
from hurex.store import connection
from hurex.store.app_folder import root_of
from hurex.store.catalog import Catalog
from hurex.store.selection import taxonomies_for
from hurex.taxonomy import HUREX, Taxonomy

FORMAT_VERSION = 2
"""Format 2 adds the app's work. A dump without any has format 1, which older releases read."""
OF_A_SOURCE = (
    "name",
    "file",
    "sha256",
    "fingerprint",
    "layout",
    "mapping",
    "modes_apart",
    "row_count",
)
# The apostrophe that shields a formula is itself shielded, so that loading can undo it.
_SHIELDED = f"^({FORMULA_START}|')"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AnonymousResult(Result):
    """`tables["columns"]` says what became of each column."""

    view: ClassVar[str] = "anonymous"


def backup(db: Path, folder: Path, file_format: str, progress: Progress) -> Result:
    """There may be procedures and runs in progress before there is a store."""
    file_format, root = _checked(folder, file_format), root_of(db)
    work, manifest = app_work.members(root), dict[str, Any](format=1, sources=[])
    if db.exists() or not work:
        with connection.reading(db) as database:
            catalog = Catalog(database)
            if not work:
                taxonomies_for(catalog, None, None)  # refuses an empty store
            manifest["sources"] = _write_sources(catalog, folder, file_format, progress, None)
    notices = []
    if work:
        progress("Writing the app's work", None)
        app_work.pack(root, work, path := folder / app_work.ARCHIVE)
        manifest |= {"format": FORMAT_VERSION, "app_sha256": digest(path)}
        notices.append(f"{path} has the app's procedures, reviews, mappings, profiles and files.")
    return Result(table=_finish(folder, manifest), notices=tuple(notices))


def anonymous(disguise: Disguise, folder: Path, file_format: str, progress: Progress) -> Result:
    file_format = _checked(folder, file_format)
    taxonomies_for(disguise.catalog, None, None)
    entries = _write_sources(disguise.catalog, folder, file_format, progress, disguise)
    table = _finish(folder, {"format": 1, "sources": entries})
    return AnonymousResult(table=table, tables={"columns": disguise.listing()}, notices=LIMITS)


def _checked(folder: Path, file_format: str) -> str:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise HurexError(f"{folder} exists and is not an empty folder. Dump to a new one.")
    return pick(file_format, ("csv", "parquet"), "dump format")


def _finish(folder: Path, manifest: dict[str, Any]) -> pd.DataFrame:
    write_text(folder / MANIFEST, json.dumps(manifest, indent=1))
    rows = [
        (each["source"]["name"], str(folder / each["table"]), each["source"]["synthetic"])
        for each in manifest["sources"]
    ]
    return pd.DataFrame(rows, columns=["source", "file", "synthetic"])


def _write_sources(
    catalog: Catalog, folder: Path, file_format: str, progress: Progress, disguise: Disguise | None
) -> list[dict[str, Any]]:
    entries: list[dict[str, Any]] = []
    for number, source in enumerate(catalog.sources.to_dict("records"), 1):
        progress(f"Writing {source['name']}", (number - 1) / len(catalog.sources))
        if disguise:
            source, attributes, disguised = disguise.source(source, number)
            batches = disguised.to_reader()
        else:
            attributes, batches = stored.flat(catalog, source["id"])
        stem = re.sub(r"[^\w-]+", "_", source["name"])[:60]
        path = folder / f"{number:03}-{stem}.{file_format}"
        _write_table(batches, path)
        kept = {name: None if pd.isna(source[name]) else source[name] for name in OF_A_SOURCE}
        kept |= {"synthetic": source["synthetic"], "loaded_at": source["loaded_at"].isoformat()}
        entries.append(
            {
                "table": path.name,
                "table_sha256": digest(path),
                "source": kept,
                "taxonomy": _described(catalog.taxonomies[source["taxonomy"]]),
                "types": {a.name: a.kind for a in attributes},
                "scopes": {a.name: a.scope for a in attributes},
            }
        )
    return entries


def _write_table(batches: pa.RecordBatchReader, path: Path) -> None:
    from pyarrow import csv, parquet

    with replacing(path) as scratch, scratch.open("wb") as file:
        if path.suffix == ".parquet":
            with parquet.ParquetWriter(file, batches.schema) as writer:
                for batch in batches:
                    writer.write_batch(batch)
            return
        file.write("\ufeff".encode())  # without it, Excel misreads UTF-8
        names = [re.sub(_SHIELDED, r"'\1", name) for name in batches.schema.names]
        schema = pa.schema(zip(names, batches.schema.types, strict=True))
        with csv.CSVWriter(file, schema) as writer:
            for batch in batches:
                columns = [
                    pc.replace_substring_regex(c, _SHIELDED, r"'\1") if c.type == pa.string() else c
                    for c in batch.columns
                ]
                writer.write_batch(pa.record_batch(columns, schema=schema))


def _described(taxonomy: Taxonomy) -> dict[str, Any] | None:
    if taxonomy.name == HUREX.name:
        return None
    tasks = [
        {
            "name": t.name,
            "activity": t.activity or "",
            "error_modes": t.error_modes,
            "rated": t.rated,
        }
        for t in taxonomy.task_types
    ]
    return {"name": taxonomy.name, "task_types": tasks}
