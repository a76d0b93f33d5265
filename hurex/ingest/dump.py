"""A dump: one log for each source, and a manifest that lets the folder load back as it was."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hurex.errors import DataError, HurexError
from hurex.files import FORMULA_START, read_text, replacing, write_text
from hurex.ingest import fields
from hurex.ingest.inputs import Input, digest
from hurex.ingest.mapping import Mapping, parse_taxonomy
from hurex.ingest.reader import read_tables
from hurex.names import listed
from hurex.result import Progress
from hurex.store import view
from hurex.store.catalog import Catalog
from hurex.store.connection import identifier
from hurex.taxonomy import HUREX, Taxonomy

MANIFEST = "hurex-dump.json"
_KEPT = ("name", "file", "sha256", "fingerprint", "layout", "mapping", "modes_apart", "row_count")
_COLUMNS = [name for name in view.COLUMNS if name not in ("source", *fields.DERIVED)]
# The apostrophe that shields a formula is itself shielded, so that loading can undo it.
_SHIELDED = f"^({FORMULA_START}|')"


def write(catalog: Catalog, folder: Path, file_format: str, progress: Progress) -> pd.DataFrame:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise HurexError(f"{folder} exists and is not an empty folder. Dump to a new one.")
    entries: list[dict[str, Any]] = []
    for number, source in enumerate(catalog.sources.to_dict("records"), 1):
        progress(f"Writing {source['name']}", (number - 1) / len(catalog.sources))
        own = catalog.connection.execute(
            "SELECT id FROM attribute WHERE source_id = ?", [source["id"]]
        ).fetchall()
        attributes = [a for a in catalog.attributes().values() if any(i in a.ids for (i,) in own)]
        columns = ", ".join(map(identifier, _COLUMNS + [a.name for a in attributes]))
        batches = catalog.connection.sql(
            f"SELECT {columns} FROM observation WHERE source = ? ORDER BY source_row, outcome",
            params=[source["name"]],
        ).to_arrow_reader(100_000)
        stem = re.sub(r"[^\w-]+", "_", source["name"])[:60]
        path = folder / f"{number:03}-{stem}.{file_format}"
        _write_table(batches, path)
        entries.append(
            {
                "table": path.name,
                "table_sha256": digest(path),
                "source": {n: None if pd.isna(source[n]) else source[n] for n in _KEPT},
                "taxonomy": _described(catalog.taxonomies[source["taxonomy"]]),
                "types": {a.name: a.kind for a in attributes},
                "scopes": {a.name: a.scope for a in attributes},
            }
        )
    write_text(folder / MANIFEST, json.dumps({"format": 1, "sources": entries}, indent=1))
    rows = [(entry["source"]["name"], str(folder / entry["table"])) for entry in entries]
    return pd.DataFrame(rows, columns=["source", "file"])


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


def readers(
    folder: Path, synthetic: bool, notices: list[str], progress: Progress
) -> Iterator[tuple[str, Callable[[], Input]]]:
    manifest = folder / MANIFEST
    try:
        content = json.loads(read_text(manifest))
        if content["format"] != 1:
            raise DataError(f"{manifest} was written by a newer hurex. Upgrade to load it.")
        own = {MANIFEST, *(entry["table"] for entry in content["sources"])}
        if others := sorted(path.name for path in folder.iterdir() if path.name not in own):
            notices.append(f"{folder}: not read, being no part of the dump: {listed(others)}.")
        for entry in content["sources"]:
            described = entry["taxonomy"]
            mapping = Mapping(
                delimiter=",",
                decimal=".",
                synthetic=synthetic,
                types=dict(entry["types"]),
                taxonomy=parse_taxonomy(described, str(manifest)) if described else HUREX,
            )
            path = folder / Path(entry["table"]).name
            restored = {name: entry["source"][name] for name in _KEPT}
            blank = Input(restored["name"], str(path), entry["table_sha256"], {}, mapping, restored)
            yield path.name, partial(_read, replace(blank, scopes=dict(entry["scopes"])), progress)
    except (ValueError, KeyError, TypeError) as error:
        raise DataError(f"{manifest} is damaged. Make the dump again.") from error


def _read(source: Input, progress: Progress) -> Input:
    path = Path(source.file)
    intact = path.is_file() and digest(path) == source.sha256
    table = read_tables(path, replace(source.mapping.read_options, trusted=intact), progress)[0]
    if path.suffix == ".csv":
        columns = [
            replace(c, name=c.name.removeprefix("'")).recoded(
                pc.replace_substring_regex(c.values, "^'", "")
            )
            for c in table.columns
        ]
        table = replace(table, columns=columns)
    if not intact:
        table.notices.append(f"{path.name} was edited after the dump, so it is its own source.")
        source = replace(source, sha256=digest(path), restored=None)
    return replace(source, parts={"": table})
