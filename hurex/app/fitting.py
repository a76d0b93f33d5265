"""Which saved mapping is for a file, and the one with which a source was loaded.

A mapping is a TOML file that says how to read a user's file. Its `columns` has the file's heading
for each standard name, `codes` translates the texts in a column, `ignore` lists headings to leave
out, `from_name` is a pattern for the file's name, and `unpivot` turns columns into rows.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hurex.app import excerpts
from hurex.app.state import state
from hurex.errors import HurexError
from hurex.files import read_text
from hurex.ingest.fields import IDS, field_of
from hurex.ingest.mapping import Mapping, load_mapping
from hurex.names import code_key, key
from hurex.store.app_folder import MAPPINGS
from hurex.tables.table import ReadOptions, Table


def _match_score(mapping: Mapping, tables: list[Table]) -> int:
    """How many of a mapping's headings, codes and name patterns occur in these tables.

    It is 0 if a heading that the mapping renames is missing.
    """
    matches = int(bool(mapping.from_name))
    if unpivot := mapping.unpivot:
        # Unpivoting adds problems and notices to a table, so it is tried on copies.
        copies = [replace(table, problems=[], notices=[]) for table in tables]
        tables = [
            unpivot.apply(t) for t in copies if unpivot.matching_columns(t) and not t.problems
        ]
        matches += len(unpivot.columns)
    columns = {key(column.name): column for table in tables for column in table.columns}
    if not tables or not all(key(heading) in columns for heading in mapping.columns.values()):
        return 0
    columns |= {
        key(standard_name): columns[key(heading)]
        for standard_name, heading in mapping.columns.items()
    }
    matches += sum(key(name) in columns for name in mapping.ignore)
    for name, codes in mapping.codes.items():
        if field_of(name) in IDS:  # any file may have a crew A
            continue
        texts = columns[key(name)].texts[:5_000] if key(name) in columns else []
        matches += not set(map(code_key, codes)).isdisjoint(map(code_key, texts))
    return matches + len(mapping.columns)


def fitting(
    paths: list[Path], options: Callable[[Mapping], ReadOptions] = lambda m: m.read_options
) -> list[str]:
    """The names of the saved mappings that fit these files best. Identical ones count once.

    `options` gives the settings for reading the files under a mapping. A mapping is never chosen
    if it states what no file can confirm: constant columns, a `header` for a file that has none, or
    that the data is synthetic.
    """
    folder, scores, tables = state().folder, dict[str, int](), dict[ReadOptions, list[Table]]()
    for name in folder.names(MAPPINGS):
        with suppress(HurexError):
            mapping = load_mapping(folder.find(MAPPINGS, name))
            if mapping.constants or mapping.header or mapping.synthetic:
                continue
            for path in paths:
                mapping.named_cells(path)  # raises if the file's name does not fit `from_name`
            if (read_options := options(mapping)) not in tables:
                tables[read_options] = excerpts.tables_in(paths, read_options)
            scores[name] = _match_score(mapping, tables[read_options])
    best = max([1, *scores.values()])  # at least 1, since a score of 0 is no fit
    by_text = {
        read_text(folder.find(MAPPINGS, n)): n for n, score in scores.items() if score == best
    }
    return list(by_text.values())


def saved_as(text: str, source: str) -> str:
    """Returns the name of the saved mapping that has this TOML text.

    If there is none, the text is first saved under a name made from `source`, a loaded file's name.
    """
    folder = state().folder
    for name in (names := folder.names(MAPPINGS)):
        with suppress(HurexError):
            if read_text(folder.find(MAPPINGS, name)) == text:
                return name
    for number in itertools.count(1):
        ending = f" ({number})" if number > 1 else ""
        name = folder.chosen_name(Path(source).stem + ending, ".toml", names)
        if name not in names:
            break
    folder.write(MAPPINGS, name, text)
    return name
