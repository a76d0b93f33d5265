"""Whether a checked source may join what the store already holds."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import pyarrow as pa

from hurex.errors import Problem
from hurex.names import key, listed, quote
from hurex.store.catalog import BIT, BLANK, Catalog, merged_kind
from hurex.store.connection import Connection
from hurex.store.writer import Staged


@dataclass
class Admission:
    problems: list[Problem] = field(default_factory=list)
    same_as: str | None = None


def replaced_by(connection: Connection, staged: Staged) -> dict[int, str]:
    """The sources that `--replace` swaps out: the namesake, and any whose records all return."""
    source = staged.source
    connection.register("incoming", staged.rows.select(["record"]))
    return dict(
        connection.execute(
            """SELECT s.id, s.name FROM source s LEFT JOIN record r ON r.source_id = s.id
            GROUP BY s.id, s.name, s.taxonomy HAVING s.name = ? OR s.taxonomy = ?
                AND bool_and(coalesce(r.name IN (SELECT DISTINCT record FROM incoming), false))""",
            [source.name, source.taxonomy],
        ).fetchall()
    )


def named_as_stored(connection: Connection, staged: Staged) -> Staged:
    """A sheet is one source whether or not --sheet chose it; a taxonomy has one spelling."""
    source, sheet = staged.source, staged.rows["source_sheet"][0].as_py()
    file = source.name.removesuffix(f" [{sheet}]")
    for (name,) in connection.execute(
        """SELECT name FROM source s WHERE name IN (?, ?)
        AND EXISTS (FROM performance WHERE source_id = s.id AND source_sheet = ?)""",
        [file, f"{file} [{sheet}]", sheet],
    ).fetchall():
        source.name = name
    for name in Catalog(connection).taxonomies:
        if key(name) == key(staged.taxonomy.name):
            source.taxonomy = name
    return replace(staged, taxonomy=replace(staged.taxonomy, name=source.taxonomy))


def admit(connection: Connection, staged: Staged, replacing: bool) -> Admission:
    catalog, source, result = Catalog(connection), staged.source, Admission()
    sources = catalog.sources

    def fault(message: str, column: str | None = None) -> None:
        result.problems.append(Problem(source.name, None, None, column, message))

    same = sources[sources.fingerprint == source.fingerprint]
    # Under its own name, a change to a description or to the synthetic mark is still a change.
    unchanged = (same.sha256 == source.sha256) & (same.synthetic >= source.synthetic)
    same = same[unchanged | (same.name != source.name)]
    if len(same):
        result.same_as = same.name.iloc[0]
        return result
    if source.name in set(sources.name):
        fault(
            "a different source of this name is already loaded or given. If this is a corrected "
            "version, use --replace; if it is other data, give it its own name with --name."
        )
        return result
    for other in sources.name[sources.sha256 == source.sha256]:
        if not (source.name.endswith("]") and other.endswith("]")):
            fault(
                f"this very file is loaded as {quote(other)}, read in another way. To read it "
                f"this way instead, use --replace --name {quote(other)}."
            )
    result.problems += _known_records(connection, staged, replacing)
    stored = {key(task.name): task for task in catalog.task_ids.get(source.taxonomy, ())}
    for task in staged.taxonomy.task_types:
        old = stored.get(key(task.name), task)
        if (old.activity, old.error_modes, old.rated) != (
            task.activity,
            task.error_modes,
            task.rated,
        ):
            fault(
                f"the store's taxonomy {quote(source.taxonomy)} defines {quote(task.name)} "
                "differently. Use the same definition, or give the taxonomy a new name."
            )
    kinds = connection.execute(
        "SELECT a.name, a.kind, s.name FROM attribute a JOIN source s ON s.id = a.source_id"
    ).fetchall()
    incoming = {key(attribute.name): attribute for attribute in staged.attributes}
    for name, kind, other in kinds:
        if (new := incoming.get(key(name))) and merged_kind([kind, new.kind]) is None:
            del incoming[key(name)]
            fault(
                f"it is {_kind(new.kind)} here and {_kind(kind)} in {other}. Correct the values, "
                "rename one column, or load both with one type under [types] in a mapping.",
                new.name,
            )
    return result


def _kind(kind: str) -> str:
    return {BIT: "0 or 1", BLANK: "blank", "category": "text"}.get(kind, f"a {kind}")


def _known_records(connection: Connection, staged: Staged, replacing: bool) -> list[Problem]:
    rows: pa.Table = staged.rows.select(["record", "source_sheet", "source_row"])
    connection.register("incoming", rows)
    clashes = connection.execute(
        """SELECT s.name, list(record ORDER BY first), arg_min(sheet, first), min(first)
        FROM (SELECT record, min(source_sheet) AS sheet, min(source_row) AS first
            FROM incoming GROUP BY record)
        JOIN record r ON r.name = record JOIN source s ON s.id = r.source_id
        WHERE s.taxonomy = ? GROUP BY s.name""",
        [staged.source.taxonomy],
    ).fetchall()
    cure = (
        "--replace would lose that source's other records. Correct and replace that file itself, "
        "or remove it with `hurex unload`."
        if replacing
        else "If this file supersedes that one, use --replace; if these are other runs, "
        "give them their own ids."
    )
    return [
        Problem(
            staged.source.name,
            sheet,
            row,
            "record",
            f"{listed(map(quote, records), 5)} already loaded from {other}. {cure}",
        )
        for other, records, sheet, row in clashes
    ]
