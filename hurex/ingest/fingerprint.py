"""A digest of a source's rows: the same in any file format, spelling and order.

A fingerprint is `PREFIX`, the digest, a dash and the number of performances. Stores keep them, so
any change to how they are computed needs a migration.

A `Staged` source has its checked `rows`, as an Arrow table, and its `attributes`, such as PSFs. A
row's `weight` is the number of performances that it stands for.
"""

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

PREFIX = "2:"
"""The version of the rules by which a source's file was read."""
_MOST_LEVELS = 1_000
"""With more, a column is compared as free text is, which is quicker."""
_CLOCK = re.compile(
    r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)[ T]?)?(?:(\d+):(\d\d?)(?::(\d\d?)(\.\d+)?)? ?([ap]m)?)?",
    re.IGNORECASE,
)


def fingerprint(staged: Staged) -> str:
    """The source's fingerprint. Its digest is the sum of row digest times weight, modulo 2^64."""
    weight = staged.rows["weight"].to_numpy().astype(np.uint64)
    return f"{PREFIX}{int((row_digests(staged) * weight).sum()):016x}-{int(weight.sum())}"


def digest_part(text: str) -> str:
    """A fingerprint without its prefix. Two sources have the same rows if this is equal."""
    return text.rpartition(":")[2]


def performance_count(text: str) -> int:
    """The number of performances, with which a fingerprint ends."""
    return int(text.rpartition("-")[2])


def row_digests(staged: Staged, only: Container[str] | None = None) -> np.ndarray:
    """A 64-bit digest of each row, with shape (rows,): the sum of its cells' digests, mixed.

    It always covers the task type and the outcome. It also covers the ids, texts and attributes:
    all of them, or those whose names (as `key` spells them) are in `only`.
    """
    rows = staged.rows
    sums = np.zeros(len(rows), np.uint64)
    for name in (*fields.RUN, *fields.TEXTS):
        column = rows[name].combine_chunks()
        if column.null_count < len(column) and (only is None or name in only):
            texts = [plain(text) for text in column.dictionary.to_pylist()]
            if name == "time":
                texts = [_standard_time(text) or text for text in texts]
            sums += _cell_digests(name, texts, column.indices)
    for index, attribute in enumerate(staged.attributes):
        if only is None or key(attribute.name) in only:
            levels = _standard_levels(attribute)
            sums += _cell_digests(key(attribute.name), levels, staged.attribute_codes(index))
    tasks = (key(task.name) for task in staged.taxonomy.task_types)
    sums += _cell_digests(key(staged.taxonomy.name), tasks, rows["task"])
    sums += _cell_digests("outcome", OUTCOMES, rows["outcome"].combine_chunks().indices)
    # Mixing each row's bits keeps values that swap rows from cancelling out in the total.
    sums = (sums ^ (sums >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(sums ^ (sums >> np.uint64(29)))


def _cell_digests(name: str, texts: Iterable[str], codes: pa.ChunkedArray | pa.Array) -> np.ndarray:
    """For each row, a digest of the column's name and of the text that the row's code indexes.

    A blank cell gets 0, so that an empty column changes nothing.
    """
    digests = b"".join(
        hashlib.blake2b(f"{name}\0{text}".encode(), digest_size=8).digest() for text in texts
    )
    # A blank has the code -1, which indexes the zero at the end.
    digests_then_zero = np.frombuffer(digests + bytes(8), "<u8")
    return np.asarray(digests_then_zero[codes.fill_null(-1).to_numpy()])


def _standard_levels(attribute: StagedAttribute) -> Iterable[str]:
    """An attribute's values, spelled so that those which mean the same are equal."""
    if attribute.kind in (FLAG, BIT, LETTER):  # the last two have only 0 and 1, or Y, N, T and F
        return (FLAG_WORDS[text.lower()] for text in attribute.values)
    if attribute.kind != NUMBER and key(attribute.name) == DATE:
        # A column of dates that has the type category is stored as typed.
        dates = read_dates(attribute.values)
        if len(dates.values) == len(attribute.values):
            iso_dates = dates.standard(attribute.values)
            return (_standard_time(text) or level_key(text) for text in iso_dates)
    standard = level_key if len(attribute.values) <= _MOST_LEVELS else plain
    return (_standard_time(text) or standard(text) for text in attribute.values)


def _standard_time(text: str) -> str | None:
    """One spelling for 0:10:05, 00:10:05 and 10:05, as a cell and its CSV copy may have them.

    Returns None if the text is neither a time nor a date that begins with its year.
    """
    if not text[:1].isdigit() or not (match := _CLOCK.fullmatch(text)):
        return None
    *parts, fraction, am_or_pm = match.groups()
    year, month, day, hour, minute, second = (int(part or 0) for part in parts)
    if am_or_pm:
        hour = hour % 12 + (12 if am_or_pm.lower() == "pm" else 0)
    clock = f"{hour}:{minute}:{second}{(fraction or '').rstrip('.0')}"
    if year:
        return f"{year}-{month}-{day} {clock}"
    return clock.removeprefix("0:").removesuffix(":0")
