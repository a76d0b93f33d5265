"""A dump: one log for each source, and a manifest that lets the folder load back as it was."""

from __future__ import annotations

import datetime as dt
import json
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hurex.errors import DataError, HurexError, refuse
from hurex.files import FORMULA_START, digest, read_text, replacing, write_text
from hurex.ingest import stored
from hurex.ingest.anonymous import LIMITS, Disguise
from hurex.ingest.inputs import Input
from hurex.ingest.mapping import Mapping, parse_taxonomy
from hurex.ingest.staging import now
from hurex.names import listed, pick
from hurex.result import Progress, Result
from hurex.store.catalog import Catalog
from hurex.store.selection import taxonomies_for
from hurex.store.writer import Staged
from hurex.tables.reader import read_tables
from hurex.taxonomy import HUREX, Taxonomy
from hurex.taxonomy.attributes import KINDS

MANIFEST = "hurex-dump.json"
_KEPT = ("name", "file", "sha256", "fingerprint", "layout", "mapping", "modes_apart", "row_count")
# The apostrophe that shields a formula is itself shielded, so that loading can undo it.
_SHIELDED = f"^({FORMULA_START}|')"
_LONGEST_ROW = 1 << 26


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AnonymousResult(Result):
    """`tables["columns"]` says what became of each column."""

    view: ClassVar[str] = "anonymous"


def write(
    catalog: Catalog, folder: Path, file_format: str, progress: Progress, anonymous: bool = False
) -> Result:
    taxonomies_for(catalog, None, None)  # refuses an empty store
    file_format = pick(file_format, ("csv", "parquet"), "dump format")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise HurexError(f"{folder} exists and is not an empty folder. Dump to a new one.")
    entries: list[dict[str, Any]] = []
    disguise = Disguise(catalog) if anonymous else None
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
        kept = {name: None if pd.isna(source[name]) else source[name] for name in _KEPT}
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
    write_text(folder / MANIFEST, json.dumps({"format": 1, "sources": entries}, indent=1))
    rows = [(entry["source"]["name"], str(folder / entry["table"])) for entry in entries]
    table = pd.DataFrame(rows, columns=["source", "file"])
    table = table.assign(synthetic=catalog.sources.synthetic)
    if disguise:
        return AnonymousResult(table=table, tables={"columns": disguise.listing()}, notices=LIMITS)
    return Result(table=table)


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


@dataclass(frozen=True)
class _Entry:
    """One source of a manifest."""

    path: Path
    sha256: str
    source: dict[str, Any]
    taxonomy: Taxonomy
    attributes: list[stored.Attribute]


def readers(
    folder: Path, synthetic: bool, notices: list[str], progress: Progress
) -> Iterator[tuple[str, Callable[[], Input | Staged]]]:
    manifest = folder / MANIFEST
    try:
        content = json.loads(read_text(manifest))
        if content["format"] != 1:
            raise DataError(f"{manifest} was written by a newer hurex. Upgrade to load it.")
        entries = [_entry(each, manifest) for each in content["sources"]]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DataError(f"{manifest} is damaged. Make the dump again.") from error
    own = {MANIFEST, *(entry.path.name for entry in entries)}
    if others := sorted(path.name for path in folder.iterdir() if path.name not in own):
        notices.append(f"{folder}: not read, being no part of the dump: {listed(others)}.")
    for entry in entries:
        yield entry.path.name, partial(_read, entry, synthetic, progress)


def _entry(entry: dict[str, Any], manifest: Path) -> _Entry:
    described, source = entry["taxonomy"], entry["source"]
    taxonomy = parse_taxonomy(described, str(manifest)) if described else HUREX
    # Release 0.1 did not keep the time of loading, and has the synthetic mark only in the rows.
    loaded = dt.datetime.fromisoformat(source["loaded_at"]) if "loaded_at" in source else now()
    kept = {name: source[name] for name in _KEPT}
    kept |= {"taxonomy": taxonomy.name, "synthetic": source.get("synthetic"), "loaded_at": loaded}
    attributes = [
        stored.Attribute(n, kind, entry["scopes"][n]) for n, kind in entry["types"].items()
    ]
    path = manifest.with_name(Path(entry["table"]).name)
    return _Entry(path, entry["table_sha256"], kept, taxonomy, attributes)


def _unshielded(values: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(values, "^'", "")


def _exactly(path: Path, width: int) -> pa.Table:
    """What `_write_table` wrote."""
    from pyarrow import csv, parquet

    with pa.OSFile(os.fsencode(path)) as file:
        if path.suffix == ".parquet":
            return parquet.read_table(file, use_threads=False)
        names = [str(place) for place in range(width)]
        reader = csv.open_csv(
            file,
            csv.ReadOptions(column_names=names, block_size=_LONGEST_ROW, use_threads=False),
            csv.ParseOptions(newlines_in_values=True),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string())),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
        columns = [column.combine_chunks() for column in reader.read_all().columns]
    # The header was read as the first row, since a name may hold a line break.
    return pa.table([_without_header(column) for column in columns], names)


def _without_header(column: pa.DictionaryArray) -> pa.DictionaryArray:
    used = column.indices[1:].dictionary_encode()
    values = _unshielded(column.dictionary.take(used.dictionary))
    return pa.DictionaryArray.from_arrays(used.indices, values)


def _read(entry: _Entry, synthetic: bool, progress: Progress) -> Input | Staged:
    path = entry.path
    if not (path.is_file() and digest(path) == entry.sha256):
        return _edited(entry, synthetic, progress)
    progress(f"Reading {path.name}", None)
    try:
        table = _exactly(path, len(stored.COLUMNS) + len(entry.attributes))
        marked = (
            "true" in table[stored.COLUMNS.index("synthetic")][:1].cast(pa.string()).to_pylist()
        )
        source = entry.source | {
            "synthetic": bool(synthetic or marked or entry.source["synthetic"])
        }
        return stored.staged(table, source, entry.taxonomy, entry.attributes)
    except (ValueError, KeyError, TypeError) as error:
        message = f"{MANIFEST} does not fit it, and so is damaged. Make the dump again."
        raise refuse(path.name, message) from error


def _edited(entry: _Entry, synthetic: bool, progress: Progress) -> Input:
    """Read as any person's file is."""
    path = entry.path
    types = {each.name: each.kind for each in entry.attributes if each.kind in KINDS}
    mapping = Mapping(decimal=".", synthetic=synthetic, types=types, taxonomy=entry.taxonomy)
    table = read_tables(path, mapping.read_options, progress)[0]
    if path.suffix == ".csv":
        columns = [
            replace(c, name=c.name.removeprefix("'")).recoded(_unshielded(c.values))
            for c in table.columns
        ]
        table = replace(table, columns=columns)
    table.notices.append(f"{path.name} was edited after the dump, so it is its own source.")
    scopes = {each.name: each.scope for each in entry.attributes}
    return Input(entry.source["name"], str(path), digest(path), {"": table}, mapping, scopes)
