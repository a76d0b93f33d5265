"""Reading a dump back. One with a missing or truncated part is refused.

A dump is a folder with a table for each source, and a JSON *manifest* that describes them.
"""

from __future__ import annotations

import datetime as dt
import json
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from hurex.errors import DataError, refuse
from hurex.files import digest, read_text
from hurex.ingest import flat_table, migration
from hurex.ingest.app_work import ARCHIVE
from hurex.ingest.archives import MANIFEST
from hurex.ingest.attributes import counts_by_row
from hurex.ingest.dump import FORMAT_VERSION, SOURCE_FIELDS
from hurex.ingest.fingerprint import performance_count
from hurex.ingest.inputs import Input
from hurex.ingest.mapping import Mapping, parse_taxonomy
from hurex.notices import Notice, note
from hurex.result import Progress
from hurex.store.writer import Staged
from hurex.tables.reader import read_tables
from hurex.taxonomy import HUREX, Taxonomy
from hurex.taxonomy.attributes import KINDS

_LONGEST_ROW = 1 << 26
_NOT_WHOLE = "The dump is not whole: copy it or make it again."


@dataclass(frozen=True)
class ManifestEntry:
    """One source of a dump, as its manifest describes it."""

    path: Path
    """Of its table."""
    sha256: str
    """Of its table as it was written."""
    source: dict[str, Any]
    """Its row of the store's table `source`."""
    taxonomy: Taxonomy
    attributes: list[flat_table.Attribute]


def is_dump(folder: Path) -> bool:
    """Whether a folder is a dump. One that was never finished is known by its first table.

    Raises:
        DataError: It is such an unfinished dump.
    """
    if (folder / MANIFEST).is_file():
        return True
    for path in folder.glob("001-*") if folder.is_dir() else ():
        with suppress(OSError, ValueError):
            if _header(path)[: len(flat_table.COLUMNS)] == flat_table.COLUMNS:
                message = f"it is a dump that was not finished, and has no {MANIFEST}."
                raise refuse(str(folder), f"{message} Make the dump again.")
    return False


def _header(path: Path) -> list[str]:
    """The column names of a dump's Parquet or CSV table."""
    with path.open("rb") as file:
        if path.suffix == ".parquet":
            from pyarrow import parquet

            return list(parquet.read_schema(file).names)
        first_line = file.readline(10_000).decode("utf-8-sig", "replace")
        return first_line.strip().replace('"', "").split(",")


def read_manifest(folder: Path, notices: list[Notice]) -> tuple[list[ManifestEntry], Path | None]:
    """A dump's sources, and the archive of the app's work if it has one.

    Any other files in the folder are named in a notice, which is added to `notices`.
    """
    manifest, app_archive = folder / MANIFEST, None
    try:
        content = json.loads(read_text(manifest))
        if content["format"] > FORMAT_VERSION:
            raise DataError(f"{manifest} was written by a newer hurex. Upgrade to load it.")
        entries = [_parse_entry(each, manifest) for each in content["sources"]]
        if content["format"] > 1:  # such a dump includes the app's work
            app_archive = folder / ARCHIVE
            if not app_archive.is_file() or digest(app_archive) != content["app_sha256"]:
                raise refuse(ARCHIVE, f"it is missing or damaged. {_NOT_WHOLE}")
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DataError(f"{manifest} is damaged. Make the dump again.") from error
    parts = {manifest, app_archive, *(entry.path for entry in entries)}
    if others := sorted(path.name for path in folder.iterdir() if path not in parts):
        notice = note(
            "not_part_of_dump", "not read, being no part of the dump: {files:list}.", files=others
        )
        notices.append(notice.about(str(folder)))
    return entries, app_archive


def _parse_entry(entry: dict[str, Any], manifest: Path) -> ManifestEntry:
    """Reads one source's entry in the manifest, whose table lies in the manifest's folder."""
    taxonomy = parse_taxonomy(entry["taxonomy"], str(manifest)) if entry["taxonomy"] else HUREX
    described = migration.migrate_manifest_source(entry["source"])
    source = {name: described[name] for name in SOURCE_FIELDS} | {
        "taxonomy": taxonomy.name,
        "synthetic": described["synthetic"],
        "loaded_at": dt.datetime.fromisoformat(described["loaded_at"]),
    }
    attributes = [
        flat_table.Attribute(name, kind, entry["scopes"][name])
        for name, kind in entry["types"].items()
    ]
    path = manifest.with_name(Path(entry["table"]).name)
    return ManifestEntry(path, entry["table_sha256"], source, taxonomy, attributes)


def read_source(entry: ManifestEntry, synthetic: bool, progress: Progress) -> Input | Staged:
    """Reads one source of a dump.

    An unchanged table comes back as `Staged`, ready to be stored just as it was. An edited one
    comes back as an `Input`, which must still be checked like any user's file. The source is
    synthetic if the caller, the manifest or its rows say so.
    """
    path = entry.path
    if not path.is_file():
        raise refuse(path.name, f"it is missing. {_NOT_WHOLE}")
    if digest(path) != entry.sha256:
        return _read_edited_table(entry, synthetic, progress)
    progress(f"Reading {path.name}", None)
    try:
        table = _read_unedited_table(path, len(flat_table.COLUMNS) + len(entry.attributes))
        first_synthetic_cell = table[flat_table.COLUMNS.index("synthetic")][:1].cast(pa.string())
        synthetic = (
            synthetic or entry.source["synthetic"] or "true" in first_synthetic_cell.to_pylist()
        )
        source = entry.source | {"synthetic": bool(synthetic)}
        staged = flat_table.to_staged(table, source, entry.taxonomy, entry.attributes)
        migration.migrate_restored(staged)
        return replace(staged, dump=str(path.parent))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        message = f"{MANIFEST} does not fit it, and so is damaged. Make the dump again."
        raise refuse(path.name, message) from error


def _read_unedited_table(path: Path, width: int) -> pa.Table:
    """Reads a table of `width` columns exactly as a dump wrote it, with nothing guessed."""
    from pyarrow import csv, parquet

    with pa.OSFile(os.fsencode(path)) as file:
        if path.suffix == ".parquet":
            return parquet.read_table(file, use_threads=False)
        names = [str(position) for position in range(width)]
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
    return pa.table([_data_rows(column) for column in columns], names)


def _data_rows(column: pa.DictionaryArray) -> pa.DictionaryArray:
    """A CSV column without its first row, and with its values unescaped."""
    # Encoding the indices anew drops the header's text, unless a data row has it too.
    used = column.indices[1:].dictionary_encode()
    values = _unescape_formulas(column.dictionary.take(used.dictionary))
    return pa.DictionaryArray.from_arrays(used.indices, values)


def _unescape_formulas(values: pa.Array) -> pa.Array:
    """Removes the apostrophe that keeps a spreadsheet from taking a text for a formula."""
    return pc.replace_substring_regex(values, "^'", "")


def _read_edited_table(entry: ManifestEntry, synthetic: bool, progress: Progress) -> Input:
    """Reads a table that was changed after the dump as any user's file, unless it was cut short.

    It was cut short if it ends within a row, or has fewer performances than the manifest records.
    """
    path = entry.path
    types = {each.name: each.kind for each in entry.attributes if each.kind in KINDS}
    mapping = Mapping(decimal=".", synthetic=synthetic, types=types, taxonomy=entry.taxonomy)
    table = read_tables(path, mapping.read_options, progress)[0]
    performances = counts_by_row(table.column("count"), ".").sum()  # "." is the decimal mark
    ends_mid_row = path.suffix == ".csv" and not path.read_bytes().endswith(b"\n")
    if ends_mid_row or performances < performance_count(entry.source["fingerprint"]):
        advice = "If you lowered its counts on purpose, load this table by itself."
        raise refuse(path.name, f"it has been cut short. {_NOT_WHOLE} {advice}")
    if path.suffix == ".csv":
        columns = [
            replace(c, name=c.name.removeprefix("'")).recoded(_unescape_formulas(c.values))
            for c in table.columns
        ]
        table = replace(table, columns=columns)
    table.notices.append(
        note(
            "dump_table_edited",
            "{file} was edited after the dump, so it is its own source.",
            file=path.name,
        )
    )
    scopes = {each.name: each.scope for each in entry.attributes}
    return Input(
        name=entry.source["name"],
        file=str(path),
        sha256=digest(path),
        parts={"": table},  # a lone table has no name
        mapping=mapping,
        scopes=scopes,
    )
