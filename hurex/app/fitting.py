"""Which saved mapping is for a file, and the one with which a source was loaded."""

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


def _evidence(mapping: Mapping, tables: list[Table]) -> int:
    """How many of its headings, codes and name patterns are found; 0 if a heading is missing."""
    found = int(bool(mapping.from_name))
    if unpivot := mapping.unpivot:
        trials = [replace(table, problems=[], notices=[]) for table in tables]
        tables = [unpivot.apply(t) for t in trials if unpivot.chosen(t) and not t.problems]
        found += len(unpivot.columns)
    columns = {key(column.name): column for table in tables for column in table.columns}
    if not tables or not all(key(old) in columns for old in mapping.columns.values()):
        return 0
    columns |= {key(new): columns[key(old)] for new, old in mapping.columns.items()}
    found += sum(key(name) in columns for name in mapping.ignore)
    for name, codes in mapping.codes.items():
        if field_of(name) in IDS:  # any file may have a crew A
            continue
        texts = columns[key(name)].texts[:5_000] if key(name) in columns else []
        found += not set(map(code_key, codes)).isdisjoint(map(code_key, texts))
    return found + len(mapping.columns)


def fitting(
    paths: list[Path], options: Callable[[Mapping], ReadOptions] = lambda m: m.read_options
) -> list[str]:
    """The saved mappings that fit best. One with constants says what no file can confirm."""
    folder, scores, read = state().folder, dict[str, int](), dict[ReadOptions, list[Table]]()
    for name in folder.names(MAPPINGS):
        with suppress(HurexError):
            mapping = load_mapping(folder.find(MAPPINGS, name))
            if mapping.constants or mapping.header or mapping.synthetic:
                continue
            for path in paths:
                mapping.named_cells(path)  # refuses a name that does not fit
            if (own := options(mapping)) not in read:
                read[own] = excerpts.tables_in(paths, own)
            scores[name] = _evidence(mapping, read[own])
    best = max([1, *scores.values()])
    by_text = {
        read_text(folder.find(MAPPINGS, n)): n for n, score in scores.items() if score == best
    }
    return list(by_text.values())


def saved_as(text: str, source: str) -> str:
    """The saved mapping with this text. If there is none, it is saved under the source's name."""
    folder = state().folder
    for name in (names := folder.names(MAPPINGS)):
        with suppress(HurexError):
            if read_text(folder.find(MAPPINGS, name)) == text:
                return name
    endings = ("" if n == 1 else f" ({n})" for n in itertools.count(1))
    free = (folder.chosen_name(Path(source).stem + each, ".toml", names) for each in endings)
    folder.write(MAPPINGS, name := next(each for each in free if each not in names), text)
    return name
