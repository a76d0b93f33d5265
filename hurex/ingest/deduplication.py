"""Whether a checked source may join what the store already holds."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from hurex.errors import Problem
from hurex.ingest import overlaps
from hurex.ingest.held import Held, stored_sources
from hurex.ingest.inputs import FRAME
from hurex.ingest.mapping import parse_mapping
from hurex.ingest.overlaps import OWN_IDS, Overlap
from hurex.names import file_key, key, plain, quote
from hurex.store.catalog import BIT, BLANK, LETTER, SET_APART, Catalog, merged_kind
from hurex.store.connection import Connection
from hurex.store.writer import Staged
from hurex.taxonomy import TaskType
from hurex.taxonomy.attributes import DATE, TRACE
from hurex.taxonomy.proposals import REVIEW

_CODE_PAGES = (*(f"cp125{n}" for n in range(8)), "cp932", "cp936", "cp949", "cp950")


@dataclass
class Admission:
    problems: list[Problem] = field(default_factory=list)
    same_as: str | None = None
    notices: list[str] = field(default_factory=list)


class Holdings:
    """The store's sources, read once, and then kept up to date as a load goes on."""

    def __init__(self, connection: Connection, folder: Path) -> None:
        """`folder` is the store's."""
        self.catalog, self.folder = Catalog(connection), folder
        self.sources = stored_sources(self.catalog)
        self._spellings: dict[bytes, tuple[str, str]] = {}
        for held in self.sources:
            self._spellings |= _spellings(held)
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

    def replaced_by(self, new: Held, given: list[Held], named: bool) -> list[Held]:
        """What `--replace` swaps out: its earlier version, and any source whose runs all return.

        `given` has all the sources of this load, between which a run may have moved.
        """
        found = {held: overlaps.between(held, new) for held in self.sources}
        covered = {held: overlap for held, overlap in found.items() if overlap and overlap.whole}
        if not (namesake := next((h for h in self.sources if h.name == new.name), None)):
            return list(covered)
        whole = [held for held, overlap in covered.items() if not overlap.by_chance]
        shared = (overlaps.between(namesake, each) for each in given)
        if namesake.sha256 == new.sha256 or any(each and each.same_runs for each in shared):
            return list(dict.fromkeys([namesake, *whole]))
        if named or new.restored:
            return [namesake]
        other_runs = not namesake.runs.may_be(new.runs)
        return whole if whole or other_runs or self._has_rival(namesake, new) else [namesake]

    def _has_rival(self, namesake: Held, new: Held) -> bool:
        """Each month's export may have had this file name, and the others a name of their own."""
        alike = [
            held
            for held in self.sources
            if _same_sheet(held, new) and _parts(held.file)[-1:] == _parts(new.file)[-1:]
        ]
        here = [held for held in alike if self._same_file(held, new)]
        return new.file != FRAME and bool(set(here or alike) - {namesake})

    def _may_be_another_run(self, twin: Held, new: Held) -> bool:
        """Two clean runs of one checklist have the same rows, as a file and its copy do."""
        telling = 1 if new.is_dated else overlaps.TELLING_ERRORS
        if new.records or (new.is_dated and new.crews) or new.errors >= telling:
            return False
        if FRAME in (twin.file, new.file):
            return twin.name != new.name
        old, now = (os.path.splitext(each.file.removesuffix(".gz")) for each in (twin, new))
        if old[1] != now[1] or twin.file.endswith(".gz") != new.file.endswith(".gz"):
            return not _ends_alike(old[0], now[0])  # one file may be saved in two formats
        return twin.name != new.name or not _ends_alike(twin.file, new.file)

    def _twin(self, new: Held, others: list[Held], result: Admission) -> Held | None:
        for held in others:
            same_bytes = held.sha256 == new.sha256 and held.synthetic >= new.synthetic
            # Under its own name, a change to a description or the synthetic mark is still a change.
            if not same_bytes and held.name == new.name:
                continue
            if held.size == new.size and held.current == new.current:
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
        others = [
            held for held in self.sources if not new.restored or held.restored != new.restored
        ]

        def fault(message: str) -> None:
            result.problems.append(Problem.of_file(new.name, message))

        if twin := self._twin(new, others, result):
            if self._may_be_another_run(twin, new):
                fault(
                    f"it has the same rows as {quote(twin.name)}, and no ids or dates tell them "
                    f"apart. If it is a copy, leave it out; if these are other runs, {OWN_IDS}, "
                    'or with from_name = "{record}.csv" in a mapping.'
                )
            elif twin.synthetic > new.synthetic and twin.name != new.name:
                fault(
                    f"it has the same rows as {quote(twin.name)}, which is marked as synthetic. If "
                    "they are real, unload that one first."
                )
            else:
                result.same_as = twin.name
            return result
        if replacing and any(held.id and held.name == new.name for held in self.sources):
            fault(
                "the source of this name has other runs, or several came from a file of this name. "
                "Say which one this corrects with --replace --name, or if it is other data, give "
                "it its own name with --name."
            )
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
            if overlap := overlaps.between(held, new):
                result.problems.append(_overlapping(staged, held.name, overlap, replacing))
        spellings = _spellings(new)
        for text in () if new.restored else self._garbled(spellings):
            fault(text)
        for text in self._other_definitions(staged):
            fault(text)
        result.problems += _other_kinds(staged, others)
        if not result.problems:
            self.sources.append(new)
            self._spellings |= spellings
            own = {key(task.name): task for task in staged.taxonomy.task_types}
            self.tasks[new.taxonomy] = own | self.tasks.get(new.taxonomy, {})
        return result

    def _garbled(self, spellings: dict[bytes, tuple[str, str]]) -> list[str]:
        """A guess at an encoding can make two crews of one."""
        pairs = (
            (name, *self._spellings.get(raw, (name, ""))) for raw, (name, _) in spellings.items()
        )
        return [
            f"{quote(name)} here and {quote(other)} in {source} are one name, read in two "
            "encodings. Load the garbled file with --encoding, such as cp1250, or save it as UTF-8."
            for name, other, source in pairs
            if name != other
        ][:1]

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


def _spellings(held: Held) -> dict[bytes, tuple[str, str]]:
    """Each crew's or scenario's name with the source's, by its bytes in Windows' code pages."""
    found = {}
    for name in sorted(name for name in held.crews | held.scenarios if not name.isascii()):
        for encoding in _CODE_PAGES:
            with suppress(UnicodeError):
                found[name.encode(encoding)] = name, held.name
    return found


def _overlapping(staged: Staged, other: str, overlap: Overlap, replacing: bool) -> Problem:
    cure = f"If this file supersedes that one, use --replace; if these are other runs, {OWN_IDS}."
    if replacing:
        cure = (
            "--replace would lose that source's other records, or a second source. If this file "
            f"is to take its place, use --replace --name {quote(other)}."
        )
    message = f"{overlap.said} {overlap.cure or cure}"
    if not overlap.records:
        return Problem.of_file(staged.source.name, message)
    rows, record = staged.rows, staged.rows["record"].combine_chunks()
    names = [name for name in record.dictionary.to_pylist() if plain(name) in overlap.records]
    first = record.to_pylist().index(names[0])
    sheet, row = (rows[name][first].as_py() for name in ("source_sheet", "source_row"))
    return Problem(staged.source.name, sheet, row, "record", message)
