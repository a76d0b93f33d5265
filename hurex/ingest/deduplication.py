"""Whether a checked source may join what the store already holds, and what it replaces.

A *source* is one loaded file, sheet or data frame. Its `id` is None until it is written to the
store. `records` are its run ids, `sha256` is its file's digest, `content` has its rows and
attributes, and `kinds` has each attribute's type. `dump` names the backup from which it is being
restored, and is None for any other source. A *namesake* is a source with the new one's name, and a
*twin* one with the same rows. `replacing` says that the user asked to replace earlier versions.

`overlaps.between` gives None if two sources share nothing. Otherwise `covers_stored` says that the
new source has all of the stored one, `same_runs` is false if only their ids coincide, and
`may_be_chance` says that the only evidence is equal rows, which different runs can have too.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from hurex.errors import Problem
from hurex.ingest import migration, overlaps
from hurex.ingest.inputs import FRAME
from hurex.ingest.mapping import parse_mapping
from hurex.ingest.overlaps import GIVE_IDS, Overlap, replace_by_name
from hurex.ingest.stored_source import StoredSource, stored_sources
from hurex.messages import Message
from hurex.names import file_key, key, plain, quote
from hurex.notices import Notice, doubt, note
from hurex.store.catalog import BIT, BLANK, LETTER, SET_APART, Catalog, merged_kind
from hurex.store.connection import Connection
from hurex.store.writer import Staged, StagedAttribute
from hurex.taxonomy import TaskType
from hurex.taxonomy.attributes import DATE, TRACE
from hurex.taxonomy.proposals import REVIEW

_CODE_PAGES = (*(f"cp125{n}" for n in range(8)), "cp932", "cp936", "cp949", "cp950")


@dataclass
class Verdict:
    """Whether a new source may be written: it may, if it has no problems and no `same_as`."""

    problems: list[Problem] = field(default_factory=list)
    same_as: str | None = None
    """The name of a source that has the new one's rows already."""
    notices: list[Notice] = field(default_factory=list)


class _Spelling(NamedTuple):
    """A crew's or a scenario's name, and the source that has it."""

    name: str
    source: str


class StoreContents:
    """The store's sources, read once, and then kept up to date as a load goes on.

    `_spellings` has their crews' and scenarios' names that are not ASCII, by their bytes in each
    code page. `_task_types` has each taxonomy's task types, by the key of their names.
    """

    def __init__(self, connection: Connection, store_folder: Path) -> None:
        self.catalog, self.store_folder = Catalog(connection), store_folder
        self.sources = stored_sources(self.catalog)
        self._spellings: dict[bytes, _Spelling] = {}
        for source in self.sources:
            self._spellings |= _spellings_by_bytes(source)
        self._task_types: dict[str, dict[str, TaskType]] = {
            taxonomy: {key(task.name): task for task in tasks}
            for taxonomy, tasks in self.catalog.task_ids.items()
        }

    def has_stored(self, name: str) -> bool:
        """Whether a source of this name was in the store before this load, and still is."""
        return any(source.id and source.name == name for source in self.sources)

    def adopt_stored_names(self, new: StoredSource, keep_name: bool) -> None:
        """Gives `new` the store's spelling of its name and of its taxonomy's.

        Unless `keep_name` is set, it also takes the name of a source that came from the same file.
        So a file is one source however its path is typed, and whether or not a sheet or a name was
        chosen the first time.
        """
        candidates = [] if new.dump else self.sources
        namesakes = [source for source in candidates if _same_name(source, new)]
        if not (namesakes or keep_name):
            namesakes = [s for s in candidates if s.id and self._is_same_file(s, new)]
        if namesakes and all(source.name != new.name for source in namesakes):
            new.rename(namesakes[-1].name)
        for taxonomy in self._task_types:
            if taxonomy != new.taxonomy and key(taxonomy) == key(new.taxonomy):
                new.respell_taxonomy(taxonomy)

    def set_clashing_attributes_apart(
        self, new: StoredSource, notices: list[Notice]
    ) -> StoredSource:
        """`new`, with a longer name for each date or review column that clashes with the store's.

        A store's own `elapsed` may be a PSF in minutes, and its `date` a number.
        """
        if new.dump:
            return new
        attributes = []
        for attribute in new.content.attributes:
            if self._clashes(attribute, new.content.source.layout):
                notice = note(
                    "attribute_set_apart",
                    "the store has its own {name}, so this one is stored as {stored_as}.",
                    name=attribute.name,
                    stored_as=attribute.name + SET_APART,
                )
                notices.append(notice.about(new.name))
                attribute = replace(attribute, name=attribute.name + SET_APART)
            attributes.append(attribute)
        if attributes == new.content.attributes:
            return new
        return StoredSource.from_staged(replace(new.content, attributes=attributes))

    def _clashes(self, attribute: StagedAttribute, layout: str) -> bool:
        """Whether the attribute is a date or a review's column whose name the store uses otherwise.

        A date clashes with a stored attribute of a type that it cannot be merged with. A review's
        own column, such as `elapsed`, also clashes with a PSF of its name. Those columns have the
        scope `TRACE`, in a source whose `layout` is `REVIEW`.
        """
        name = key(attribute.name)
        kinds = [source.kinds[name] for source in self.sources if name in source.kinds]
        kinds_conflict = not merged_kind([*kinds, attribute.kind])
        if attribute.kind == DATE:
            return kinds_conflict
        if attribute.scope == TRACE and layout == REVIEW:
            return kinds_conflict or any(name in source.psfs for source in self.sources)
        return False

    def _is_same_file(self, stored: StoredSource, new: StoredSource) -> bool:
        """Whether both sources came from one file and sheet.

        The stored path may be relative to the current folder or to the store's, so both are tried.
        """
        if not (_same_sheet(stored, new) and _paths_end_alike(stored.file, new.file)):
            return False
        paths = (os.path.abspath(Path(base, stored.file)) for base in (".", self.store_folder))
        return file_key(os.path.abspath(new.file)) in map(file_key, paths)

    def replaced_by(
        self, new: StoredSource, all_new: list[StoredSource], user_named: bool
    ) -> list[StoredSource]:
        """The sources that `new` replaces: its earlier version, and any that it wholly contains.

        Args:
            new: The corrected source.
            all_new: All the sources of this load, between which a run may have moved.
            user_named: The user chose its name, and so which source it replaces.
        """
        contained = {}
        for source in self.sources:
            overlap = overlaps.between(source, new)
            if overlap and overlap.covers_stored:
                contained[source] = overlap
        namesake = next((source for source in self.sources if source.name == new.name), None)
        if not namesake:
            return list(contained)
        surely_contained = [
            each for each, overlap in contained.items() if not overlap.may_be_chance
        ]
        # The namesake is surely the earlier version if it is this very file, or if this load has
        # some of its runs.
        in_common = (overlaps.between(namesake, each) for each in all_new)
        if namesake.sha256 == new.sha256 or any(each and each.same_runs for each in in_common):
            return list(dict.fromkeys([namesake, *surely_contained]))
        if user_named or new.dump:
            return [namesake]
        # The name is only that of the file, so runs in common are better evidence than the name.
        if surely_contained:
            return surely_contained
        if not namesake.runs.may_share_a_run(new.runs) or self._is_ambiguous(namesake, new):
            return []
        return [namesake]

    def _is_ambiguous(self, namesake: StoredSource, new: StoredSource) -> bool:
        """Whether another source than the namesake could be the one that the new file corrects.

        Each month's export may have had this file name, and been loaded under a name of its own.
        The candidates are the sources from the same path, or else those from a file of the same
        name.
        """
        if new.file == FRAME:
            return False
        file_name = _path_parts(new.file)[-1:]
        same_file_name = [
            source
            for source in self.sources
            if _same_sheet(source, new) and _path_parts(source.file)[-1:] == file_name
        ]
        same_path = [source for source in same_file_name if self._is_same_file(source, new)]
        return any(source is not namesake for source in same_path or same_file_name)

    def admit(self, new: StoredSource, replacing: bool) -> Verdict:
        """Judges a new source against the store. If it passes, later ones are judged against it.

        It must be no duplicate, and must not conflict with another source in its name, its runs,
        its encoding, its task types or its attributes' types.
        """
        # The sources of a dump stood together in a store, whatever today's rules would say.
        others = [source for source in self.sources if not new.dump or source.dump != new.dump]
        if verdict := _verdict_if_duplicate(new, others):
            return verdict
        if message := self._name_conflict(new, replacing):
            return Verdict([Problem.of_file(new.name, message)])
        verdict = _verdict_on_overlaps(new, others, replacing)
        spellings = _spellings_by_bytes(new)
        messages = [] if new.dump else self._encoding_conflicts(spellings)[:1]  # one is enough
        messages += self._task_type_conflicts(new.content)
        verdict.problems += [Problem.of_file(new.name, message) for message in messages]
        verdict.problems += _kind_conflicts(new.content, others)
        if not verdict.problems:
            self.sources.append(new)
            self._spellings |= spellings
            tasks = {key(task.name): task for task in new.content.taxonomy.task_types}
            self._task_types[new.taxonomy] = tasks | self._task_types.get(new.taxonomy, {})
        return verdict

    def _name_conflict(self, new: StoredSource, replacing: bool) -> Message | None:
        """The message for the user, if another source has the new one's name."""
        if replacing and self.has_stored(new.name):
            return Message(
                "the source of this name has other runs, or several came from a file of this name. "
                "Say which one this corrects with {option.replace} and {option.name}, or if it is "
                "other data, give it its own name with {option.name}."
            )
        if any(source.name == new.name for source in self.sources):
            return Message(
                "a different source of this name, or from this file, is already loaded or given. "
                "If this is a corrected version, use {option.replace}; if it is other data, give "
                "it its own name with {option.name}."
            )
        return None

    def _encoding_conflicts(self, spellings: dict[bytes, _Spelling]) -> list[str]:
        """A message for each name whose bytes another source has read as other letters.

        A wrong guess at an encoding would make two crews of one.

        `spellings` has the new source's crews and scenarios, by their bytes in each code page.
        """
        messages: list[str] = []
        for encoded, new in spellings.items():
            stored = self._spellings.get(encoded)
            if stored and stored.name != new.name:
                message = Message(
                    "{new.name:quote} here and {stored.name:quote} in {stored.source} are one "
                    "name, read in two encodings. Load the garbled file with {option.encoding}, "
                    "such as cp1250, or save it as UTF-8.",
                    new=new,
                    stored=stored,
                )
                messages.append(message)
        return messages

    def _task_type_conflicts(self, staged: Staged) -> list[str]:
        """A message for each task type that the store's taxonomy of that name defines otherwise."""

        def definition(task: TaskType) -> tuple[object, ...]:
            return task.activity, task.error_modes, task.has_opportunities

        stored_tasks = self._task_types.get(staged.taxonomy.name, {})
        return [
            f"the store's taxonomy {quote(staged.taxonomy.name)} defines {quote(task.name)} "
            "differently. Use the same definition, or give the taxonomy a new name."
            for task in staged.taxonomy.task_types
            if definition(stored_tasks.get(key(task.name), task)) != definition(task)
        ]


def _verdict_if_duplicate(new: StoredSource, others: list[StoredSource]) -> Verdict | None:
    """The verdict on a new source if one of the `others` has the same rows; otherwise None."""
    for other in others:
        newly_synthetic = new.synthetic and not other.synthetic
        # Under its own name, a change to a description or the synthetic mark is still a change.
        if other.name == new.name and (other.sha256 != new.sha256 or newly_synthetic):
            continue
        if other.has_same_rows(new):
            return _verdict_on_twin(other, new)
        # Release 0.1 may have read this same file into slightly different rows.
        if migration.is_old_reading_of(other, new):
            verdict = _verdict_on_twin(other, new)
            verdict.notices.append(migration.reads_differently_notice(other.name))
            return verdict
    return None


def _verdict_on_twin(twin: StoredSource, new: StoredSource) -> Verdict:
    """Takes `new` for a copy of the source with the same rows, unless that could lose data."""
    if _may_be_another_run(twin, new):
        message = (
            f"it has the same rows as {quote(twin.name)}, and no ids or dates tell them "
            f"apart. If it is a copy, leave it out; if these are other runs, {GIVE_IDS}, "
            'or with from_name = "{record}.csv" in a mapping.'
        )
    elif twin.synthetic and not new.synthetic and twin.name != new.name:
        message = (
            f"it has the same rows as {quote(twin.name)}, which is marked as synthetic. If "
            "they are real, unload that one first."
        )
    else:
        return Verdict(same_as=twin.name)
    return Verdict([Problem.of_file(new.name, message)])


def _may_be_another_run(twin: StoredSource, new: StoredSource) -> bool:
    """Whether two sources with the same rows could be two runs, and not a file and its copy.

    Two runs of one checklist with hardly any errors have the same rows. So equal rows prove a copy
    only if they have run ids, or dates and crews, or enough errors. Failing that, the source is a
    copy only if it comes from the twin's file, perhaps saved in another format. `FRAME` stands for
    the file of a data frame, which has only its name to go by.
    """
    enough_errors = 1 if new.is_dated else overlaps.ERRORS_TO_IDENTIFY
    if new.records or (new.is_dated and new.crews) or new.errors >= enough_errors:
        return False
    if FRAME in (twin.file, new.file):
        return twin.name != new.name
    twin_stem, twin_suffix = os.path.splitext(twin.file.removesuffix(".gz"))
    new_stem, new_suffix = os.path.splitext(new.file.removesuffix(".gz"))
    formats_differ = twin_suffix != new_suffix or (
        twin.file.endswith(".gz") != new.file.endswith(".gz")
    )
    if formats_differ:
        return not _paths_end_alike(twin_stem, new_stem)  # one file may be saved in two formats
    return twin.name != new.name or not _paths_end_alike(twin.file, new.file)


def _verdict_on_overlaps(new: StoredSource, others: list[StoredSource], replacing: bool) -> Verdict:
    """A problem for each other source that has the new one's file content or some of its runs.

    A stored source whose path only may lead to the same file gets a notice. A mapping with
    `from_name` takes columns, such as the run's id, from the file's name.
    """
    verdict = Verdict()
    for other in others:
        if other.sha256 == new.sha256 and other.sheet == new.sheet:
            if other.mapping == new.mapping and parse_mapping(new.mapping or "", "").from_name:
                continue  # two runs with the same results, which their files' names tell apart
            message = Message(
                "this very file is loaded as {name:quote}, read in another way. To read it this "
                "way instead, use {options}.",
                name=other.name,
                options=replace_by_name(other.name),
            )
            verdict.problems.append(Problem.of_file(new.name, message))
        elif other.id and _same_sheet(other, new) and _paths_end_alike(other.file, new.file):
            notice = doubt(
                "possibly_loaded_twice",
                "{name} may come from the same file as {other:quote}. If it holds those rows "
                "again, they now count twice: remove one with `hurex unload`.",
                name=new.name,
                other=other.name,
            )
            verdict.notices.append(notice)
        if overlap := overlaps.between(other, new):
            verdict.problems.append(_overlap_problem(new.content, other.name, overlap, replacing))
    return verdict


def _overlap_problem(staged: Staged, other: str, overlap: Overlap, replacing: bool) -> Problem:
    """The problem to report when the new source, `staged`, overlaps the source named `other`.

    It points to the first row of a run id that they share, or to the whole file if they share none.
    """
    if overlap.advice:
        advice = overlap.advice
    elif replacing:
        advice = Message(
            "{option.replace} would lose that source's other records, or a second source. If this "
            "file is to take its place, use {options}.",
            options=replace_by_name(other),
        )
    else:
        advice = Message(
            "If this file supersedes that one, use {option.replace}; if these are other runs, "
            "{give_ids}.",
            give_ids=GIVE_IDS,
        )
    message = overlap.description + " " + advice
    if not overlap.records:
        return Problem.of_file(staged.source.name, message)
    record = staged.rows["record"].combine_chunks()  # Arrow: `dictionary` has the distinct ids
    shared_ids = [name for name in record.dictionary.to_pylist() if plain(name) in overlap.records]
    first_shared = record.to_pylist().index(shared_ids[0])
    sheet = staged.rows["source_sheet"][first_shared].as_py()
    row = staged.rows["source_row"][first_shared].as_py()
    return Problem(staged.source.name, sheet, row, column="record", message=message)


def _kind_conflicts(staged: Staged, others: list[StoredSource]) -> Iterator[Problem]:
    """A problem for each attribute whose type here does not fit its type in another source."""
    # Most sources have the same columns, and it is enough to ask the first of each such set.
    distinct = {tuple(source.kinds.items()): source for source in reversed(others)}.values()
    for attribute in staged.attributes:
        name = key(attribute.name)
        for other in distinct:
            common_kind = merged_kind([other.kinds.get(name, BLANK), attribute.kind])
            if not common_kind:  # no one type can hold the values of both
                message = (
                    f"it is {_kind_in_words(attribute.kind)} here and "
                    f"{_kind_in_words(other.kinds[name])} in {other.name}. Correct the values, "
                    "rename one column, or load both with one type under [types] in a mapping."
                )
                yield Problem.of_file(staged.source.name, message, attribute.name)
                break


def _kind_in_words(kind: str) -> str:
    """An attribute's type as a message names it, such as "text" or "a number"."""
    names = {BIT: "0 or 1", BLANK: "blank", LETTER: "single letters", "category": "text"}
    return names.get(kind, f"a {kind}")


def _same_name(stored: StoredSource, new: StoredSource) -> bool:
    """Whether their names are equal, but for case and for a " [sheet]" that only one ends in."""
    if file_key(stored.name) == file_key(new.name):
        return True
    stored_name = file_key(stored.name.removesuffix(f" [{stored.sheet}]"))
    new_name = file_key(new.name.removesuffix(f" [{new.sheet}]"))
    return stored_name == new_name and stored.sheet == new.sheet


def _same_sheet(stored: StoredSource, new: StoredSource) -> bool:
    """Whether both sources may come from the same sheet.

    A source's name ends in " [sheet]" if the user chose its sheet. If none was chosen, the workbook
    has only one sheet with data, so the sheets' names are not compared.
    """
    was_chosen = new.name.endswith(f" [{new.sheet}]")
    return not was_chosen or file_key(stored.sheet or "") == file_key(new.sheet or "")


@lru_cache(maxsize=10_000)
def _path_parts(file: str) -> tuple[str, ...]:
    """A path's folders and name. It may come from another system, with the other kind of slash."""
    return tuple(part for part in re.split(r"[/\\]", file_key(file)) if part not in ("", ".", ".."))


def _paths_end_alike(first: str, second: str) -> bool:
    """Whether the shorter path is the end of the longer, so that both may lead to one file."""
    if FRAME in (first, second):
        return False
    first_parts, second_parts = _path_parts(first), _path_parts(second)
    length = min(len(first_parts), len(second_parts))
    return length > 0 and first_parts[-length:] == second_parts[-length:]


def _spellings_by_bytes(source: StoredSource) -> dict[bytes, _Spelling]:
    """The source's crews and scenarios that are not ASCII, by their bytes in each code page."""
    spellings = {}
    for name in sorted(name for name in source.crews | source.scenarios if not name.isascii()):
        for encoding in _CODE_PAGES:
            with suppress(UnicodeError):
                spellings[name.encode(encoding)] = _Spelling(name, source.name)
    return spellings
