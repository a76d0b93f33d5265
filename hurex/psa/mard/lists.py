"""Lists of cut sets: .ESC for end states, .SQC for sequences and .FTC for fault trees.

* Version = 2
PROJECT, NAME,RANDOM/CD
=
A * /B +
C .
^EOS

The words of a list are names of events, with / for a success, and marks. The mark * joins the
events of a cut set, + ends a cut set, and a point ends the last one. A term is the number that
stands for an event's failure or success.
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
from hurex.psa.model import END_STATE, FAULT_TREE, SEQUENCE, Outcome, parse_terms

KIND_OF = {".esc": END_STATE, ".sqc": SEQUENCE, ".ftc": FAULT_TREE}
_END = "^EOS"
_COMMENTS = re.compile(r"\s*(?:\*[^\n]*\n\s*)*")
_VERSION = re.compile(r"Version\s*=\s*(\S+)")
_AND, _OR, _LAST = 1, 2, 3
_MARKS = {"*": _AND, "+": _OR, ".": _LAST}


class _Section(NamedTuple):
    """One outcome's list, up to ^EOS: the cells of its heading, and the text of its cut sets."""

    heading: list[str]
    body: str
    line: int
    """The line of the file on which the body starts."""


def _sections(file: File, heading_cells: int) -> Iterator[_Section]:
    """Splits a file into its lists, each of whose headings must have so many cells."""
    line = 1
    for part in file.text.split(_END):
        comments = _COMMENTS.match(part)
        assert comments
        if comments.end() < len(part):
            heading_line = line + comments[0].count("\n")
            if (version := _VERSION.search(comments[0])) and version[1] != "2":
                raise file.layout_error(heading_line - 1, "version 2")
            heading, equals, body = part[comments.end() :].partition("=")
            named = [cell.strip() for cell in heading.split(",")]
            if not equals or len(named) != heading_cells or not all(named):
                raise file.layout_error(
                    heading_line, "the project, a name and an analysis type, and then ="
                )
            yield _Section(named, body, heading_line + heading.count("\n"))
        line += part.count("\n")


def _spaced(body: str) -> str:
    """The text of a list with a space around each mark. Only a last point is a mark."""
    body = body.rstrip()
    # A long list is not copied if each mark has a space before it already.
    if body.count("*") != body.count(" *") or body.count("+") != body.count(" +"):
        body = body.replace("*", " * ").replace("+", " + ")
    return f"{body[:-1]} ." if body.endswith(".") else body


def _line_of(section: _Section, token: int) -> int:
    """The line in the file that has a list's word number `token`, from 0, or else its last word."""
    words_so_far = np.cumsum([len(line.split()) for line in _spaced(section.body).split("\n")])
    last_word = words_so_far[-1] - 1
    return section.line + int(np.searchsorted(words_so_far, min(token, last_word), "right"))


def read_lists(file: File, kind: str, names: dict[str, int]) -> Iterator[Outcome]:
    """Reads each list of a file as an outcome of this `kind`: end state, sequence or fault tree.

    `names` has the events' codes in the model by their names, and gains any new event.
    """
    sections = list(_sections(file, heading_cells=4 if kind == SEQUENCE else 3))
    # A list may have millions of words, so each distinct one is looked at only once.
    bodies = pa.array([_spaced(each.body).strip() for each in sections], pa.large_string())
    words = pc.ascii_split_whitespace(bodies)
    tokens = words.flatten().dictionary_encode()
    # `texts` are the distinct words, and `codes` has the index among them of each word in the file.
    texts, codes = tokens.dictionary.to_pylist(), tokens.indices.to_numpy()
    mark_of_text = np.array([_MARKS.get(text, 0) for text in texts], np.int8)
    term_of_text = np.zeros(len(texts), np.int32)
    is_name = [text not in ("", *_MARKS) for text in texts]
    term_of_text[is_name] = parse_terms(
        [t for t, name in zip(texts, is_name, strict=True) if name], names
    )

    offsets = words.offsets.to_numpy()  # where each list's words start, and the last one's end
    for section, start, end in zip(sections, offsets[:-1], offsets[1:], strict=True):
        has_cut_sets = bool(section.body.strip(" \t\r\n."))
        of_section = codes[start:end] if has_cut_sets else codes[:0]
        marks = mark_of_text[of_section]
        _check_syntax(file, section, marks)
        # Every second word is a mark, and any but * ends a cut set.
        last_events = np.flatnonzero(marks[1::2] != _AND)
        sizes = np.diff(last_events, prepend=-1)
        # Only a sequence's heading has its event tree, between the project and the name.
        *_, tree, name, analysis = section.heading
        yield Outcome(
            kind=kind,
            name=f"{tree}:{name}" if kind == SEQUENCE else name,
            tree=tree if kind == SEQUENCE else "",
            analysis=analysis_of(*analysis.split("/")[:2]),
            cut_sets=CutSets(term_of_text[of_section[::2]], sizes),
            file=file.name,
        )


def _check_syntax(file: File, section: _Section, marks: np.ndarray) -> None:
    """Refuses a list unless names and marks take turns, and the one point comes last.

    `marks` has the kind of mark that each word is, and 0 for a name.
    """
    if not len(marks):
        return
    should_be_mark = np.arange(len(marks)) % 2 == 1
    wrong = (marks > 0) != should_be_mark
    wrong[1:] |= marks[:-1] == _LAST  # No word may follow the point.
    if wrong.any():
        token = int(wrong.argmax())
        if should_be_mark[token]:
            expected = "*, + or ."
        elif token and marks[token - 1] == _LAST:
            expected = _END
        else:
            expected = "an event"
        raise file.layout_error(_line_of(section, token), expected)
    if marks[-1] != _LAST:
        message = "the cut sets end without a point, so the file may be cut short. Export it again."
        raise file.fault(_line_of(section, len(marks)), message)
