"""Whether a checked source may join what the store already holds."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from hurex.errors import Problem
from hurex.ingest import stored
from hurex.ingest.fingerprint import RULE, fingerprint, size_of
from hurex.ingest.inputs import FRAME
from hurex.ingest.mapping import parse_mapping
from hurex.names import file_key, key, listed, plain, quote
from hurex.store.catalog import BIT, BLANK, LETTER, SET_APART, Catalog, merged_kind
from hurex.store.connection import Connection
from hurex.store.writer import Staged
from hurex.tables.table import cell_text
from hurex.taxonomy import TaskType
from hurex.taxonomy.attributes import DATE, TRACE
from hurex.taxonomy.proposals import REVIEW

_NUMBER = re.compile(r"\d+(\.\d+)?", re.ASCII)


@dataclass
class Admission:
    problems: list[Problem] = field(default_factory=list)
    same_as: str | None = None
    notices: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Held:
    """What is needed of a source to judge a newcomer. One that is yet to be written has no id."""

    id: int | None
    name: str
    file: str
    sha256: str
    fingerprint: str
    taxonomy: str
    mapping: str | None
    synthetic: bool
    sheet: str | None
    records: set[str | None]
    kinds: dict[str, str]
    psfs: set[str]
    """Those of `kinds` that are ordinary attributes."""
    restored: bool = False
    current: str | None = None
    """The fingerprint by today's rule, once it is known."""

    @property
    def old(self) -> bool:
        """Release 0.1 read it."""
        return not self.fingerprint.startswith(RULE)

    def records_in(self, new: Held) -> dict[str, str]:
        """Those of its records that `new` has too, with their names there."""
        names = {name: name for name in new.records if name}
        if self.old and self.sheet:
            # That release read a cell that shows 007 as 7, and 1.10 as 1.1.
            names = {cell_text(float(n)): n for n in names if _NUMBER.fullmatch(n)} | names
        return {name: there for name, there in names.items() if name in self.records}

    @classmethod
    def of(cls, staged: Staged) -> Held:
        source, rows = staged.source, staged.rows
        return cls(
            id=None,
            **source.model_dump(include=set(_FIELDS[1:])),
            sheet=rows["source_sheet"][0].as_py() if len(rows) else None,
            records=set(staged.records) or {None},
            kinds={key(each.name): each.kind for each in staged.attributes},
            psfs={key(each.name) for each in staged.attributes if each.scope != TRACE},
            restored=staged.restored,
            current=source.fingerprint
            if source.fingerprint.startswith(RULE)
            else fingerprint(staged),
        )


_FIELDS = ("id", "name", "file", "sha256", "fingerprint", "taxonomy", "mapping", "synthetic")


class Holdings:
    """The store's sources, read once, and then kept up to date as a load goes on."""

    def __init__(self, connection: Connection, folder: Path) -> None:
        """`folder` is the store's."""
        self.catalog, self.folder = Catalog(connection), folder
        rows = connection.execute(
            f"""SELECT {", ".join(_FIELDS)}, sheet, records, kinds FROM source
            LEFT JOIN (SELECT source_id AS id, min(source_sheet) AS sheet FROM performance
                GROUP BY ALL) USING (id)
            LEFT JOIN (SELECT source_id AS id, list(name) AS records FROM record
                GROUP BY ALL) USING (id)
            LEFT JOIN (SELECT source_id AS id, list([name, kind, scope]) AS kinds FROM attribute
                GROUP BY ALL) USING (id)
            ORDER BY id"""
        ).fetchall()
        self.sources = [
            Held(
                **dict(zip((*_FIELDS, "sheet"), values, strict=True)),
                records={name and plain(name) for name in records or [None]},
                kinds={key(name): kind for name, kind, _ in kinds or []},
                psfs={key(name) for name, _, scope in kinds or [] if scope != TRACE},
            )
            for *values, records, kinds in rows
        ]
        self.tasks: dict[str, dict[str, TaskType]] = {
            name: {key(task.name): task for task in tasks}
            for name, tasks in self.catalog.task_ids.items()
        }

    def named_as_stored(self, staged: Staged, keep_name: bool) -> Staged:
        """A file is one source however its name is typed, and whether or not --sheet or --name
        was given the first time. A taxonomy has one spelling."""
        source, new = staged.source, Held.of(staged)
        known = [] if staged.restored else self.sources
        namesakes = [held for held in known if _same_name(held, new)]
        if not (namesakes or keep_name):
            namesakes = [held for held in known if held.id and self._same_file(held, new)]
        if namesakes and all(held.name != source.name for held in namesakes):
            source.name = namesakes[-1].name
        for name in self.tasks:
            if key(name) == key(staged.taxonomy.name):
                source.taxonomy = name
        if source.taxonomy == staged.taxonomy.name:
            return staged
        return replace(staged, taxonomy=replace(staged.taxonomy, name=source.taxonomy))

    def set_apart(self, staged: Staged, notices: list[str]) -> Staged:
        """A store's own `elapsed` may be minutes, and its `date` a number. Those stay apart."""
        attributes = list(staged.attributes)
        for place, each in enumerate([] if staged.restored else attributes):
            name = key(each.name)
            kinds = [held.kinds[name] for held in self.sources if name in held.kinds]
            if each.kind == DATE:
                clash = not merged_kind([*kinds, DATE])
            else:
                ours = each.scope == TRACE and staged.source.layout == REVIEW
                clash = ours and any(name in held.psfs for held in self.sources)
                clash |= ours and not merged_kind([*kinds, each.kind])
            if clash:
                attributes[place] = replace(each, name=each.name + SET_APART)
                notices.append(
                    f"{staged.source.name}: the store has its own {each.name}, so this one is "
                    f"stored as {attributes[place].name}."
                )
        return staged if attributes == staged.attributes else replace(staged, attributes=attributes)

    def _same_file(self, held: Held, new: Held) -> bool:
        """A stored path may be relative, to this folder or to the store's."""
        if not (_same_sheet(held, new) and _ends_alike(held.file, new.file)):
            return False
        places = (os.path.abspath(Path(folder, held.file)) for folder in (".", self.folder))
        return file_key(os.path.abspath(new.file)) in map(file_key, places)

    def replaced_by(self, staged: Staged) -> list[Held]:
        """What `--replace` swaps out: the namesake, and any source whose records all return."""
        new = Held.of(staged)
        return [
            held
            for held in self.sources
            if held.name == new.name
            or (held.taxonomy == new.taxonomy and len(held.records_in(new)) == len(held.records))
        ]

    def _has_rows_of(self, held: Held, new: Held) -> bool:
        if size_of(held.fingerprint) != size_of(new.fingerprint):
            return False
        if held.id and held.old and not held.current:
            held.current = stored.fingerprint_of(self.catalog, held.id, held.taxonomy)
        return (held.current or held.fingerprint) == new.current

    def _twin(self, new: Held, others: list[Held], result: Admission) -> Held | None:
        for held in others:
            same_bytes = held.sha256 == new.sha256 and held.synthetic >= new.synthetic
            # Under its own name, a change to a description or the synthetic mark is still a change.
            if not same_bytes and held.name == new.name:
                continue
            if self._has_rows_of(held, new):
                return held
            alike = (held.sheet, held.mapping) == (new.sheet, new.mapping)
            if same_bytes and alike and held.old:
                result.notices.append(read_differently(held.name))
                return held
        return None

    def admit(self, staged: Staged, replacing: bool) -> Admission:
        """A source that is admitted counts as held from then on."""
        new, result = Held.of(staged), Admission()
        # The sources of a dump stood together in a store, whatever today's rules would say.
        others = [held for held in self.sources if not (held.restored and new.restored)]

        def fault(message: str) -> None:
            result.problems.append(Problem.of_file(new.name, message))

        if twin := self._twin(new, others, result):
            result.same_as = twin.name
            return result
        if any(held.name == new.name for held in self.sources):
            fault(
                "a different source of this name, or from this file, is already loaded or given. "
                "If this is a corrected version, use --replace; if it is other data, give it its "
                "own name with --name."
            )
            return result
        for held in others:
            if held.sha256 == new.sha256 and held.sheet == new.sheet:
                if held.mapping == new.mapping and parse_mapping(new.mapping or "", "").from_name:
                    continue  # two runs with the same results, which their files' names tell apart
                fault(
                    f"this very file is loaded as {quote(held.name)}, read in another way. To read "
                    f"it this way instead, use --replace --name {quote(held.name)}."
                )
            elif held.id and _same_sheet(held, new) and _ends_alike(held.file, new.file):
                result.notices.append(
                    f"{new.name} may come from the same file as {quote(held.name)}. If it holds "
                    "those rows again, they now count twice: remove one with `hurex unload`."
                )
            if held.taxonomy == new.taxonomy and (shared := set(held.records_in(new).values())):
                result.problems.append(_known_records(staged, held.name, shared, replacing))
        for text in self._other_definitions(staged):
            fault(text)
        result.problems += _other_kinds(staged, others)
        if not result.problems:
            self.sources.append(new)
            own = {key(task.name): task for task in staged.taxonomy.task_types}
            self.tasks[new.taxonomy] = own | self.tasks.get(new.taxonomy, {})
        return result

    def _other_definitions(self, staged: Staged) -> list[str]:
        def definition(task: TaskType) -> tuple[object, ...]:
            return task.activity, task.error_modes, task.rated

        known = self.tasks.get(staged.taxonomy.name, {})
        return [
            f"the store's taxonomy {quote(staged.taxonomy.name)} defines {quote(task.name)} "
            "differently. Use the same definition, or give the taxonomy a new name."
            for task in staged.taxonomy.task_types
            if definition(known.get(key(task.name), task)) != definition(task)
        ]


def _other_kinds(staged: Staged, others: list[Held]) -> Iterator[Problem]:
    """The attributes whose type here does not fit their type in another source."""
    # Most sources have the same columns, and one of each such set is enough to ask.
    unlike = {tuple(held.kinds.items()): held for held in reversed(others)}.values()
    for attribute in staged.attributes:
        name = key(attribute.name)
        clashes = (h for h in unlike if not merged_kind([h.kinds.get(name, BLANK), attribute.kind]))
        if other := next(clashes, None):
            message = (
                f"it is {_kind(attribute.kind)} here and {_kind(other.kinds[name])} in "
                f"{other.name}. Correct the values, rename one column, or load both with "
                "one type under [types] in a mapping."
            )
            yield Problem.of_file(staged.source.name, message, attribute.name)


def read_differently(name: str) -> str:
    return (
        f"{quote(name)} was loaded by an earlier release, or with other options, and reads "
        "differently now. To read it anew, use --replace."
    )


def _same_name(held: Held, new: Held) -> bool:
    if file_key(held.name) == file_key(new.name):
        return True
    old_name, new_name = (
        file_key(each.name.removesuffix(f" [{each.sheet}]")) for each in (held, new)
    )
    return old_name == new_name and held.sheet == new.sheet


@lru_cache(maxsize=10_000)
def _parts(file: str) -> tuple[str, ...]:
    """A store may have been filled on another system, with the other kind of slash."""
    return tuple(part for part in re.split(r"[/\\]", file_key(file)) if part not in ("", ".", ".."))


def _same_sheet(held: Held, new: Held) -> bool:
    """Without --sheet, a workbook has one sheet of data, whatever that is called by now."""
    chosen = new.name.endswith(f" [{new.sheet}]")
    return not chosen or file_key(held.sheet or "") == file_key(new.sheet or "")


def _ends_alike(one: str, other: str) -> bool:
    if FRAME in (one, other):
        return False
    old, now = _parts(one), _parts(other)
    shared = min(len(old), len(now))
    return shared > 0 and old[-shared:] == now[-shared:]


def _kind(kind: str) -> str:
    names = {BIT: "0 or 1", BLANK: "blank", LETTER: "single letters", "category": "text"}
    return names.get(kind, f"a {kind}")


def _known_records(staged: Staged, other: str, shared: set[str], replacing: bool) -> Problem:
    rows, record = staged.rows, staged.rows["record"].combine_chunks()
    names = [name for name in record.dictionary.to_pylist() if plain(name) in shared]
    first = record.to_pylist().index(names[0])
    cure = (
        "--replace would lose that source's other records. Correct and replace that file itself, "
        "or remove it with `hurex unload`."
        if replacing
        else "If this file supersedes that one, use --replace; if these are other runs, "
        "give them their own ids."
    )
    message = f"{listed(map(quote, names), 5)} already loaded from {other}. {cure}"
    sheet, row = (rows[name][first].as_py() for name in ("source_sheet", "source_row"))
    return Problem(staged.source.name, sheet, row, "record", message)
