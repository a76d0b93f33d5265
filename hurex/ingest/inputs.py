"""From the paths that a user names to the sources that they hold.

A *source* is one table, or a set of *templates*: HuREX's overview, response and unsafe-act tables,
known by the names of their files or sheets. `part_of(name)` splits such a name into the study's
`prefix` and its `template`, and gives None for any other name.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from hurex.errors import DataError, refuse
from hurex.files import digest
from hurex.ingest import fields
from hurex.ingest.mapping import Mapping
from hurex.ingest.templates import AIDS, part_of
from hurex.messages import Message
from hurex.names import key
from hurex.notices import note
from hurex.result import Progress
from hurex.review.runs import Review
from hurex.review.workbook import tables_of
from hurex.tables import structured
from hurex.tables.decompress import inner_name
from hurex.tables.reader import read_tables
from hurex.tables.table import Table
from hurex.tables.workbook import HIDDEN
from hurex.taxonomy import CATALOGUE

UNNAMED, FRAME = "dataframe-", "data frame"


@dataclass(frozen=True)
class Input:
    """One source as read: a lone table under the key "", or the templates under their names."""

    name: str
    file: str
    sha256: str
    parts: dict[str, Table]
    mapping: Mapping
    scopes: dict[str, str] = field(default_factory=dict)
    """For a source from a dump: what each attribute describes, such as "record" or "task"."""


def grouped(files: list[Path]) -> list[list[Path]]:
    """Groups files by source. The templates of one study go together; others stand alone."""
    groups: dict[object, list[Path]] = {}
    for path in files:
        part = part_of(_stem(path))
        groups.setdefault((path.parent, key(part.prefix)) if part else path, []).append(path)
    sources = []
    for group in groups.values():
        if _is_template_set(list(map(_stem, group))):
            sources.append(group)
        else:
            sources += [[path] for path in group]
    return sources


def _stem(path: Path) -> str:
    """A file's name without its suffix, or that of the file inside it if it is compressed."""
    return inner_name(path).stem


def _is_template_set(names: list[str]) -> bool:
    """Whether these name a response template and at least one other, none of them twice."""
    parts = [part.template for name in names if (part := part_of(name))]
    return "response" in parts and 1 < len(parts) == len(set(parts))


def _by_part(named: dict[str, Table]) -> dict[str, Table]:
    """The tables whose file or sheet is named like a template, by which template each is."""
    return {part.template: table for name, table in named.items() if (part := part_of(name))}


def from_frame(frame: pd.DataFrame, mapping: Mapping) -> Input:
    """Reads a data frame as a source, which is named after the digest of its cells."""
    if mapping.from_name:
        raise refuse(FRAME, "it has no file name, which the mapping's from_name needs.")
    table = structured.read_frame(frame, FRAME)
    if table is None:
        raise refuse(FRAME, "it has no columns.")
    sha256 = hashlib.sha256()
    for column in table.columns:
        sha256.update(repr((column.name, column.texts)).encode() + column.codes.tobytes())
    name = f"{UNNAMED}{sha256.hexdigest()[:8]}"
    return Input(name, file=FRAME, sha256=sha256.hexdigest(), parts={"": table}, mapping=mapping)


def from_review(review: Review, path: Path, mapping: Mapping) -> Input:
    """Takes a review's rows as a source, as if they stood in a workbook at `path`."""
    return Input(path.name, str(path), review.digest(), tables_of(review, path.name), mapping)


def digest_of(paths: list[Path]) -> str:
    """Returns the SHA-256 of a source's file, or of its files' digests if it has several."""
    digests = [digest(path) for path in sorted(paths)]
    if len(digests) == 1:
        return digests[0]
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def from_files(paths: list[Path], mapping: Mapping, progress: Progress) -> Input:
    """Reads one source: a single file, or several that are the templates of one study.

    A single workbook may hold the templates as its sheets. Otherwise its one sheet of data is
    taken.
    """
    tables_by_path = {
        path: read_tables(path, mapping.read_options, progress) for path in sorted(paths)
    }
    first = paths[0]
    # Values that the mapping finds in the file's name hold for every row.
    mapping = replace(mapping, constants=mapping.constants | mapping.named_cells(first))
    if len(paths) > 1:
        parts = _by_part(
            {_stem(path): _data_sheet(tables, mapping) for path, tables in tables_by_path.items()}
        )
        part = part_of(_stem(first))
        name = part.prefix if part and part.prefix else first.absolute().parent.name
        return Input(
            name, file=str(first.parent), sha256=digest_of(paths), parts=parts, mapping=mapping
        )
    tables = tables_by_path[first]
    source = Input(first.name, file=str(first), sha256=digest(first), parts={}, mapping=mapping)
    sheets = _templates(tables, mapping)
    if _is_template_set(list(sheets)):
        parts = _by_part(sheets)
        if faults := [p for table in parts.values() if not table.readable for p in table.problems]:
            raise DataError("The file cannot be read.", faults)
        _note_unread(parts["response"], [t for t in tables if t not in parts.values()])
        return replace(source, parts=parts)
    table = _data_sheet(tables, mapping)
    name = f"{first.name} [{table.sheet}]" if mapping.sheet and table.sheet else first.name
    return replace(source, name=name, parts={"": table})


def _templates(tables: list[Table], mapping: Mapping) -> dict[str, Table]:
    """Returns the sheets that may be templates, by name.

    A sheet's name is not enough, since one called Overview may be only a title page.
    """
    known_headers = {*mapping.read_options.expected, *CATALOGUE}
    record_header = mapping.columns.get("record", "record")
    run_ids = {
        text for table in tables if (ids := table.get(record_header)) for text in ids.texts if text
    }

    def may_be_template(table: Table) -> bool:
        """Whether it has a known column or the runs' ids; or, if unreadable, is not hidden."""
        if not table.readable:
            return table.problems[0].message != HIDDEN
        return any(
            key(c.name) in known_headers or run_ids.intersection(c.texts) for c in table.columns
        )

    return {table.sheet: table for table in tables if table.sheet and may_be_template(table)}


def _data_sheet(tables: list[Table], mapping: Mapping) -> Table:
    """Chooses the sheet that has the columns of outcomes or counts, and notes the others.

    A sheet's score is its number of columns of task types, outcomes or counts. One with rows and
    two such columns fits, and several that fit are refused. If none fits, the best is taken.
    """
    data_headers = {key(mapping.columns.get(name, name)) for name in fields.MEASURED}
    readable = [table for table in tables if table.readable]
    scores = [sum(key(c.name) in data_headers for c in table.columns) for table in readable]
    fitting = [t for t, score in zip(readable, scores, strict=True) if score > 1 and len(t)]
    if len(fitting) > 1:
        message = Message(
            "several sheets hold data ({sheets:list}). Load each one that you want with "
            "{option.sheet}.",
            sheets=[f'"{table.sheet}"' for table in fitting],
        )
        raise refuse(tables[0].file, message)
    if not max(scores) and len(readable) < len(tables):
        faults = [problem for table in tables if not table.readable for problem in table.problems]
        raise DataError("The file cannot be read.", faults)
    data_sheet = fitting[0] if fitting else readable[scores.index(max(scores))]
    _note_unread(data_sheet, [table for table in tables if table is not data_sheet])
    return data_sheet


def _note_unread(data_sheet: Table, others: list[Table]) -> None:
    """Names the workbook's other sheets in the notices of the one that is loaded.

    The `AIDS`, a template's sheets of help and lists, hold no data and are not named.
    """
    others = [table for table in others if key(table.sheet or "") not in AIDS]
    if names := [f'"{table.sheet}"' for table in others if table.readable]:
        data_sheet.notices.append(
            note(
                "sheets_not_read",
                "{file}: sheet {sheets:list} not read.",
                file=data_sheet.file,
                sheets=names,
            )
        )
    data_sheet.notices.extend(
        note(
            "sheet_unreadable",
            "{file}: sheet {sheet:quote} not read: {reason}",
            file=data_sheet.file,
            sheet=str(table.sheet),
            reason=table.problems[0].message,
        )
        for table in others
        if not table.readable
    )
