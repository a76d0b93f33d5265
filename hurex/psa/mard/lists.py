"""Lists of cut sets: .ESC for end states, .SQC for sequences and .FTC for fault trees.

* Version = 2
PROJECT, NAME,RANDOM/CD
=
A * /B +
C .
^EOS
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hurex.psa.cut_sets import CutSets
from hurex.psa.mard.events import analysis_of
from hurex.psa.mard.files import File
from hurex.psa.model import END_STATE, FAULT_TREE, SEQUENCE, Outcome, coded

KIND_OF = {".esc": END_STATE, ".sqc": SEQUENCE, ".ftc": FAULT_TREE}
_END = "^EOS"
_COMMENTS = re.compile(r"\s*(?:\*[^\n]*\n\s*)*")
_VERSION = re.compile(r"Version\s*=\s*(\S+)")
_AND, _OR, _LAST = 1, 2, 3
_MARKS = {"*": _AND, "+": _OR, ".": _LAST}


class _Section(NamedTuple):
    heading: list[str]
    body: str
    line: int
    """On which the body starts."""


def _sections(file: File, cells: int) -> Iterator[_Section]:
    line = 1
    for part in file.text.split(_END):
        comments = _COMMENTS.match(part)
        assert comments
        if part[comments.end() : comments.end() + 1]:
            at = line + comments[0].count("\n")
            if (version := _VERSION.search(comments[0])) and version[1] != "2":
                raise file.unknown(at - 1, "version 2")
            heading, equals, body = part[comments.end() :].partition("=")
            named = [cell.strip() for cell in heading.split(",")]
            if not equals or len(named) != cells or not all(named):
                raise file.unknown(at, "the project, a name and an analysis type, and then =")
            yield _Section(named, body, at + heading.count("\n"))
        line += part.count("\n")


def _spaced(body: str) -> str:
    """With a space around each mark. A point may also be part of a name."""
    body = body.rstrip()
    if body.count("*") != body.count(" *") or body.count("+") != body.count(" +"):
        body = body.replace("*", " * ").replace("+", " + ")
    return f"{body[:-1]} ." if body.endswith(".") else body


def _line_of(section: _Section, token: int) -> int:
    counts = np.cumsum([len(line.split()) for line in _spaced(section.body).split("\n")])
    return section.line + int(np.searchsorted(counts, min(token, counts[-1] - 1), "right"))


def read_lists(file: File, kind: str, names: dict[str, int]) -> Iterator[Outcome]:
    """`names` gains the events that it lacks."""
    sections = list(_sections(file, 4 if kind == SEQUENCE else 3))
    bodies = pa.array([_spaced(each.body).strip() for each in sections], pa.large_string())
    words = pc.ascii_split_whitespace(bodies)
    tokens = words.flatten().dictionary_encode()
    texts, codes = tokens.dictionary.to_pylist(), tokens.indices.to_numpy()
    mark_of = np.array([_MARKS.get(text, 0) for text in texts], np.int8)
    term_of = np.zeros(len(texts), np.int32)
    is_name = [text not in ("", *_MARKS) for text in texts]
    term_of[is_name] = coded([t for t, name in zip(texts, is_name, strict=True) if name], names)

    offsets = words.offsets.to_numpy()
    for section, start, end in zip(sections, offsets[:-1], offsets[1:], strict=True):
        own = codes[start:end] if section.body.strip(" \t\r\n.") else codes[:0]
        marks = mark_of[own]
        _check(file, section, marks)
        sizes = np.diff(np.flatnonzero(marks[1::2] != _AND), prepend=-1)
        *_, tree, name, analysis = section.heading
        yield Outcome(
            kind=kind,
            name=f"{tree}:{name}" if kind == SEQUENCE else name,
            tree=tree if kind == SEQUENCE else "",
            analysis=analysis_of(*analysis.split("/")[:2]),
            cut_sets=CutSets(term_of[own[::2]], sizes),
            file=file.name,
        )


def _check(file: File, section: _Section, marks: np.ndarray) -> None:
    """Names and marks take turns, and the one point comes last."""
    if not len(marks):
        return
    wrong = (marks > 0) != (np.arange(len(marks)) % 2 == 1)
    wrong[1:] |= marks[:-1] == _LAST
    if wrong.any():
        place = int(wrong.argmax())
        wanted = _END if place and marks[place - 1] == _LAST else "an event"
        raise file.unknown(_line_of(section, place), "*, + or ." if place % 2 else wanted)
    if marks[-1] != _LAST:
        message = "the cut sets end without a point, so the file may be cut short. Export it again."
        raise file.fault(_line_of(section, len(marks)), message)
