"""Reading a dump back. It is whole, or it is refused."""

from __future__ import annotations

import datetime as dt
import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hurex.errors import DataError, refuse
from hurex.files import digest, read_text
from hurex.ingest import stored
from hurex.ingest.app_work import ARCHIVE
from hurex.ingest.archives import MANIFEST
from hurex.ingest.dump import FORMAT_VERSION, OF_A_SOURCE
from hurex.ingest.fingerprint import size_of
from hurex.ingest.inputs import Input
from hurex.ingest.mapping import Mapping, parse_taxonomy
from hurex.ingest.staging import now
from hurex.names import listed
from hurex.result import Progress
from hurex.store.writer import Staged
from hurex.tables.numbers import read_counts
from hurex.tables.reader import read_tables
from hurex.taxonomy import HUREX, Taxonomy
from hurex.taxonomy.attributes import KINDS

_LONGEST_ROW = 1 << 26
_NOT_WHOLE = "The dump is not whole: copy it or make it again."


@dataclass(frozen=True)
class _Entry:
    """One source of a manifest."""

    path: Path
    sha256: str
    source: dict[str, Any]
    taxonomy: Taxonomy
    attributes: list[stored.Attribute]


class Dump(NamedTuple):
    readers: list[tuple[str, Callable[[], Input | Staged]]]
    """For each source, with its table's name."""
    app: Path | None
    """The archive of the app's work."""


def is_dump(folder: Path) -> bool:
    """One that was cut short has no manifest, and is known by its first table."""
    if (folder / MANIFEST).is_file():
        return True
    for path in folder.glob("001-*") if folder.is_dir() else ():
        with suppress(OSError, ValueError):
            if _header(path)[: len(stored.COLUMNS)] == stored.COLUMNS:
                message = f"it is a dump that was not finished, and has no {MANIFEST}."
                raise refuse(str(folder), f"{message} Make the dump again.")
    return False


def _header(path: Path) -> list[str]:
    with path.open("rb") as file:
        if path.suffix == ".parquet":
            from pyarrow import parquet

            return list(parquet.read_schema(file).names)
        return (
            file.readline(10_000).decode("utf-8-sig", "replace").strip().replace('"', "").split(",")
        )


def read(folder: Path, synthetic: bool, notices: list[str], progress: Progress) -> Dump:
    manifest, app = folder / MANIFEST, None
    try:
        content = json.loads(read_text(manifest))
        if content["format"] > FORMAT_VERSION:
            raise DataError(f"{manifest} was written by a newer hurex. Upgrade to load it.")
        entries = [_entry(each, manifest) for each in content["sources"]]
        if content["format"] > 1:
            app = folder / ARCHIVE
            if not app.is_file() or digest(app) != content["app_sha256"]:
                raise refuse(ARCHIVE, f"it is missing or damaged. {_NOT_WHOLE}")
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DataError(f"{manifest} is damaged. Make the dump again.") from error
    own = {manifest, app, *(entry.path for entry in entries)}
    if others := sorted(path.name for path in folder.iterdir() if path not in own):
        notices.append(f"{folder}: not read, being no part of the dump: {listed(others)}.")
    return Dump([(e.path.name, partial(_read, e, synthetic, progress)) for e in entries], app)


def _entry(entry: dict[str, Any], manifest: Path) -> _Entry:
    described, source = entry["taxonomy"], entry["source"]
    taxonomy = parse_taxonomy(described, str(manifest)) if described else HUREX
    # Release 0.1 did not keep the time of loading, and has the synthetic mark only in the rows.
    loaded = dt.datetime.fromisoformat(source["loaded_at"]) if "loaded_at" in source else now()
    kept = {name: source[name] for name in OF_A_SOURCE}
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
    if not path.is_file():
        raise refuse(path.name, f"it is missing. {_NOT_WHOLE}")
    if digest(path) != entry.sha256:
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
        staged = stored.staged(table, source, entry.taxonomy, entry.attributes)
        return replace(staged, restored=str(path.parent))
    except (ValueError, KeyError, TypeError) as error:
        message = f"{MANIFEST} does not fit it, and so is damaged. Make the dump again."
        raise refuse(path.name, message) from error


def _edited(entry: _Entry, synthetic: bool, progress: Progress) -> Input:
    """Read as any person's file is."""
    path = entry.path
    types = {each.name: each.kind for each in entry.attributes if each.kind in KINDS}
    mapping = Mapping(decimal=".", synthetic=synthetic, types=types, taxonomy=entry.taxonomy)
    table = read_tables(path, mapping.read_options, progress)[0]
    counts = table.column("count")
    values = read_counts(counts, ".").values
    size = np.take([values.get(code, 0) for code in range(len(counts.values))], counts.codes).sum()
    cut_off = path.suffix == ".csv" and not path.read_bytes().endswith(b"\n")
    if cut_off or size < int(size_of(entry.source["fingerprint"])):
        cure = "If you lowered its counts on purpose, load this table by itself."
        raise refuse(path.name, f"it has been cut short. {_NOT_WHOLE} {cure}")
    if path.suffix == ".csv":
        columns = [
            replace(c, name=c.name.removeprefix("'")).recoded(_unshielded(c.values))
            for c in table.columns
        ]
        table = replace(table, columns=columns)
    table.notices.append(f"{path.name} was edited after the dump, so it is its own source.")
    scopes = {each.name: each.scope for each in entry.attributes}
    return Input(entry.source["name"], str(path), digest(path), {"": table}, mapping, scopes)
