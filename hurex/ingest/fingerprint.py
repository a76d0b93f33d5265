"""A digest of a source's rows: the same in any file format, spelling and order."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Container, Iterable

import numpy as np
import pyarrow as pa

from hurex.ingest import fields
from hurex.names import key, level_key, plain
from hurex.store.catalog import BIT, LETTER
from hurex.store.writer import Staged, StagedAttribute
from hurex.tables.dates import read_dates
from hurex.taxonomy.attributes import DATE, FLAG, FLAG_WORDS, NUMBER
from hurex.taxonomy.outcomes import OUTCOMES

RULE = "2:"
"""Begins each fingerprint. Release 0.1's have no such mark, and are worked out anew."""
_MOST_LEVELS = 1_000
"""With more, a column is compared as notes are, which is quicker."""
_CLOCK = re.compile(
    r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)[ T]?)?(?:(\d+):(\d\d?)(?::(\d\d?)(\.\d+)?)? ?([ap]m)?)?",
    re.IGNORECASE,
)


def _moment(text: str) -> str | None:
    """One spelling for 0:10:05, 00:10:05 and 10:05, as a cell and its CSV copy may have them."""
    if not text[:1].isdigit() or not (match := _CLOCK.fullmatch(text)):
        return None
    *parts, fraction, half = match.groups()
    year, month, day, hour, minute, second = (int(part or 0) for part in parts)
    if half:
        hour = hour % 12 + (12 if half.lower() == "pm" else 0)
    clock = f"{hour}:{minute}:{second}{(fraction or '').rstrip('.0')}"
    if year:
        return f"{year}-{month}-{day} {clock}"
    return clock.removeprefix("0:").removesuffix(":0")


def _hashed(name: str, texts: Iterable[str], codes: pa.ChunkedArray | pa.Array) -> np.ndarray:
    """A blank adds nothing, so that an empty column changes nothing."""
    digests = b"".join(
        hashlib.blake2b(f"{name}\0{text}".encode(), digest_size=8).digest() for text in texts
    )
    return np.asarray(np.frombuffer(digests + bytes(8), "<u8")[codes.fill_null(-1).to_numpy()])


def _levels(attribute: StagedAttribute) -> Iterable[str]:
    if attribute.kind in (FLAG, BIT, LETTER):
        return (FLAG_WORDS[text.lower()] for text in attribute.values)
    if attribute.kind != NUMBER and key(attribute.name) == DATE:
        # Release 0.1 kept dates as they were typed.
        dates = read_dates(attribute.values)
        if len(dates.values) == len(attribute.values):
            return (_moment(text) or level_key(text) for text in dates.standard(attribute.values))
    same = level_key if len(attribute.values) <= _MOST_LEVELS else plain
    return (_moment(text) or same(text) for text in attribute.values)


def row_digests(staged: Staged, only: Container[str] | None = None) -> np.ndarray:
    """(rows,), of their tasks and outcomes, and of all other columns or `only` those keys."""
    rows = staged.rows
    sums = np.zeros(len(rows), np.uint64)
    for name in (*fields.RUN, *fields.TEXTS):
        column = rows[name].combine_chunks()
        if column.null_count < len(column) and (only is None or name in only):
            texts = [plain(text) for text in column.dictionary.to_pylist()]
            if name == "time":
                texts = [_moment(text) or text for text in texts]
            sums += _hashed(name, texts, column.indices)
    for place, attribute in enumerate(staged.attributes):
        if only is None or key(attribute.name) in only:
            sums += _hashed(key(attribute.name), _levels(attribute), rows[f"a{place}"])
    tasks = (key(task.name) for task in staged.taxonomy.task_types)
    sums += _hashed(key(staged.taxonomy.name), tasks, rows["task"])
    sums += _hashed("outcome", OUTCOMES, rows["outcome"].combine_chunks().indices)
    # Mixing before the sum keeps values that swap rows from cancelling out.
    sums = (sums ^ (sums >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(sums ^ (sums >> np.uint64(29)))


def fingerprint(staged: Staged) -> str:
    weight = staged.rows["weight"].to_numpy().astype(np.uint64)
    return f"{RULE}{int((row_digests(staged) * weight).sum()):016x}-{int(weight.sum())}"


def size_of(text: str) -> str:
    """The number of performances, with which a fingerprint of any release ends."""
    return text.rpartition("-")[2]
