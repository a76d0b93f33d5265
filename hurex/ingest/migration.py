"""Bringing what release 0.1 wrote up to date. No other module knows how that release differed.

A store is migrated within the transaction of its first change, so a failure loses nothing. A read
needs no migration and never writes: only a load uses fingerprints, and only other programs use the
view `observation`. A source from a dump is migrated as it is restored.

| release 0.1 | the migration |
| --- | --- |
| computed fingerprints by another rule | computes them again from the stored rows |
| made a view that runs out of memory on free text | replaces the view |
| left the time of loading and the synthetic mark out of a dump's manifest | fills them in |
| read some files differently, such as a cell that shows 007 as 7 | cannot undo this; see below |

What such a file showed is not in the store. So the new fingerprint begins with `1:` in place of
`2:`, which travels with the source through dumps, and the last three functions use that mark to
recognise the source's file and its runs when they are loaded again.

Dates that 0.1 stored as text or numbers, and ids that only look the same, stay as they are. Today's
loads can store both too, through a mapping's [types] and [constants], and rewriting them would
change which attributes are PSFs and what the view shows.

A source is one loaded file, and its fingerprint is a digest of its stored rows, after a prefix;
today's `PREFIX` is `2:`. `Staged` is a source's rows in memory, ready to be written.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from hurex.ingest import flat_table
from hurex.ingest.fingerprint import PREFIX, digest_part, fingerprint
from hurex.ingest.mapping import Mapping
from hurex.ingest.stored_source import StoredSource
from hurex.notices import Notice, note
from hurex.store import view
from hurex.store.catalog import Catalog
from hurex.store.connection import Connection
from hurex.store.writer import Staged, utc_now
from hurex.tables.table import cell_text

_MIGRATED_PREFIX = "1:"
"""Releases 0.2 and 0.3 take any fingerprint without `2:` for 0.1's, so they still read it right."""
_NUMBER = re.compile(r"\d+(\.\d+)?", re.ASCII)


def migrate_store(connection: Connection) -> None:
    """Migrates the sources that release 0.1 loaded, within the caller's transaction."""
    sources = connection.execute("SELECT id, taxonomy, fingerprint FROM source").fetchall()
    outdated = [(source_id, name) for source_id, name, text in sources if _is_outdated(text)]
    if not outdated:
        return
    catalog = Catalog(connection)
    for source_id, taxonomy in outdated:
        content = flat_table.read_staged(catalog, source_id, taxonomy)
        connection.execute(
            "UPDATE source SET fingerprint = ? WHERE id = ?",
            [_migrated_fingerprint(content), source_id],
        )
    view.refresh(connection)


def migrate_manifest_source(source: dict[str, Any]) -> dict[str, Any]:
    """A source's description in a dump's manifest, with the fields that release 0.1 left out.

    The dump's rows have the synthetic mark too, from which the source gets it.
    """
    return {"loaded_at": utc_now().isoformat(), "synthetic": False} | source


def migrate_restored(staged: Staged) -> None:
    """Gives a source from a dump its new fingerprint, if it still has that of release 0.1."""
    if _is_outdated(staged.source.fingerprint):
        staged.source.fingerprint = _migrated_fingerprint(staged)


def _is_outdated(stored_fingerprint: str) -> bool:
    return not stored_fingerprint.startswith((PREFIX, _MIGRATED_PREFIX))


def _migrated_fingerprint(content: Staged) -> str:
    return _MIGRATED_PREFIX + digest_part(fingerprint(content))


def _was_read_by_old_rules(stored_fingerprint: str) -> bool:
    return not stored_fingerprint.startswith(PREFIX)


def reads_differently_notice(name: str) -> Notice:
    """Tells the user that the store has this very file, but with other rows than it now gives."""
    return note(
        "reads_differently",
        "{name:quote} was loaded by an earlier release, or with other options, and reads "
        "differently now. To read it anew, use {option.replace}.",
        name=name,
    )


def files_read_by_old_rules(connection: Connection, mapping: Mapping) -> dict[str, str]:
    """The names of the sources that release 0.1 loaded with this mapping, by their files' SHA-256.

    Such a file counts as already loaded, even if today's checks would refuse it. If the mapping
    chooses a sheet, only the sources whose names include that sheet's are listed.
    """
    sources = connection.execute(
        "SELECT sha256, name, fingerprint FROM source WHERE mapping IS NOT DISTINCT FROM ?",
        [mapping.text],
    ).fetchall()
    return {
        sha256: name
        for sha256, name, stored_fingerprint in sources
        if _was_read_by_old_rules(stored_fingerprint)
        if not mapping.sheet or mapping.sheet in name
    }


def is_old_reading_of(stored: StoredSource, new: StoredSource) -> bool:
    """Whether `stored` is what release 0.1 made of the same file, sheet and mapping as `new`.

    It is not, if only `new` is marked as synthetic.
    """
    return (
        _was_read_by_old_rules(stored.fingerprint)
        and (stored.sha256, stored.sheet, stored.mapping) == (new.sha256, new.sheet, new.mapping)
        and (stored.synthetic or not new.synthetic)
    )


def ids_by_old_reading(stored: StoredSource, ids: Iterable[str]) -> dict[str, str]:
    """Maps the text that the `stored` source would have for each numeric id to the id itself.

    Release 0.1 read a workbook's cell that shows 007 as 7, and 1.10 as 1.1, so `ids` of ["007"]
    give {"7": "007"}. The result is empty unless `stored` is a sheet that 0.1 loaded.
    """
    if not (stored.sheet and _was_read_by_old_rules(stored.fingerprint)):
        return {}
    return {cell_text(float(text)): text for text in ids if _NUMBER.fullmatch(text)}
