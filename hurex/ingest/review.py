"""A review that `capture` wrote and a person filled in, as the log of what they decided.

No proposal counts until a person stands behind it.
"""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from hurex.errors import UsageError
from hurex.ingest.attributes import read_flags
from hurex.ingest.checks import Checks
from hurex.ingest.decisions import LEFT_OUT, ReviewRow, Standing, decide, is_error, standings
from hurex.ingest.mapping import Mapping
from hurex.names import key, listed, plain, printable, quote
from hurex.tables.numbers import is_missing
from hurex.tables.table import Column, Table, cell_text
from hurex.tables.times import hours_for_minutes, read_duration
from hurex.taxonomy.attributes import CATEGORY, NUMBER
from hurex.taxonomy.outcomes import EOO, SUCCESS, TIMING, find_outcome
from hurex.taxonomy.proposals import (
    CAPTURED,
    CUE_TIME,
    LOG_DOUBTS,
    NOT_REACHED,
    PROPOSALS,
    SINCE_CUE,
    STOPPED_AFTER,
    UNOBSERVED,
)

__all__ = [
    "KEPT",
    "TIME_OF_MISTAKE",
    "TIME_WATCHED",
    "Standing",
    "cell_mark",
    "decided",
    "is_review",
    "standings",
    "without",
]

KEPT = {"proposed": CATEGORY, "evidence": CATEGORY, "reviewer": CATEGORY, "elapsed": NUMBER}
KEPT |= {SINCE_CUE: NUMBER}
"""The columns that are stored, though they are no PSFs."""
_FOR_THE_READER = (
    "instruction",
    "action",
    "changed",
    "watched",
    CUE_TIME,
    LOG_DOUBTS,
    STOPPED_AFTER,
    CAPTURED,
)
TIME_WATCHED, TIME_OF_MISTAKE = "watched", "mistake"
"""Marks in `CAPTURED` for an `elapsed` at which the step was not finished."""


def is_review(table: Table) -> bool:
    proposed = table.get("proposed")
    return bool(proposed and table.get("evidence") and set(proposed.texts) & set(PROPOSALS))


def cell_mark(name: str, text: str) -> str:
    """`CAPTURED` has one for each cell as it was written, by which a person's changes show."""
    return f"c{zlib.crc32(f'{key(name)}={plain(printable(text))}'.encode()):08x}"


def without(table: Table, names: Collection[str]) -> Table:
    keys = set(map(key, names))
    return replace(table, columns=[c for c in table.columns if key(c.name) not in keys])


def decided(table: Table, mapping: Mapping, checks: Checks) -> Table | None:
    """The rows that are opportunities, with their outcomes. None while any is open."""
    before, column = len(checks.problems), table.column("outcome")
    rows = _rows(table, checks)
    for row, message in zip(rows, decide(rows), strict=True):
        if message:
            checks.problems.append(column.place.problem(row.number, message))
    if len(checks.problems) > before:
        return None
    _note(table, rows, checks)
    kept = np.flatnonzero([key(row.outcome) not in LEFT_OUT for row in rows])
    if not len(kept):
        message = (
            "no row is an opportunity yet. Give each step its outcome, or set watched to yes in "
            "the overview."
        )
        checks.problems.append(table.problem(message))
        return None
    table = _with_texts(table, "outcome", [row.outcome for row in rows])
    table = _with_texts(table, "elapsed", _elapsed(table, rows, checks))
    if table.get(CUE_TIME):
        table = _with_texts(table, SINCE_CUE, _since_cue(table, checks))
    table = _with_timing_errors(without(table, _FOR_THE_READER).take_joined(kept), mapping, checks)
    if not table.get("modes_apart"):
        table = _with(table, table.constant("modes_apart", "true"))
    return table


def _rows(table: Table, checks: Checks) -> list[ReviewRow]:
    watched = table.column("watched")
    flags = read_flags(watched)
    checks.values(watched, flags.faults)
    names = ("record", "task_id", "proposed", "outcome")
    columns = [*map(table.column, names), watched.recoded(flags.texts), table.column("changed")]
    columns += map(table.column, (CAPTURED, CUE_TIME, "step", STOPPED_AFTER))
    cells = zip(table.rows.tolist(), *(column.cells() for column in columns), strict=True)
    return [ReviewRow(*row) for row in cells]


def _note(table: Table, rows: list[ReviewRow], checks: Checks) -> None:
    left = [row for row in rows if key(row.outcome) in LEFT_OUT]
    kinds = Counter(row.proposed if row.outcome == row.proposed else "" for row in left)
    words = {NOT_REACHED: "not reached", UNOBSERVED: "not observed", "": "left out by the reviewer"}
    if parts := [f"{kinds[kind]:,} {text}" for kind, text in words.items() if kinds[kind]]:
        checks.notices.append(f"{table.file}: rows that are no opportunities: {', '.join(parts)}.")
    if changed := [str(row.number) for row in rows if row.changed]:
        checks.notices.append(
            f"{table.label}: the evidence of row {listed(changed, 8)} has changed since it was "
            "decided, and still agrees with the outcome."
        )
    described = zip(rows, table.column("description").cells(), strict=True)
    if unused := [str(r.number) for r, text in described if text and not is_error(r.outcome)]:
        checks.notices.append(
            f"{table.label}: row {listed(unused, 8)} is no error, so its description is not stored."
        )
    reviewers = zip(rows, table.column("reviewer").cells(), strict=True)
    if unsigned := list(dict.fromkeys(row.record for row, name in reviewers if not name)):
        checks.notices.append(f"{table.file}: no reviewer is named for {listed(unsigned, 5)}.")


def _with(table: Table, column: Column) -> Table:
    others = without(table, [column.name])
    return replace(table, columns=[*others.columns, column])


def _with_texts(table: Table, name: str, texts: Sequence[str]) -> Table:
    return _with(table, replace(table.column(name), codes=np.arange(len(table))).recoded(texts))


def _with_timing_errors(table: Table, mapping: Mapping, checks: Checks) -> Table:
    """HuREX counts a mistimed act apart from its step, which was neither omitted nor wrong."""
    kind = next((t for t in mapping.taxonomy.task_types if TIMING in t.error_modes), None)
    tasks, outcomes = (table.column(name).cells() for name in ("task_type", "outcome"))
    timed = [
        place
        for place, outcome in enumerate(outcomes)
        if find_outcome(outcome) == TIMING and mapping.taxonomy.find(tasks[place]) != kind
    ]
    if not (kind and timed):
        return table
    checks.notices.append(
        f"{table.label}: row {listed(map(str, table.rows[timed]), 8)} counts as a step done, and "
        f"as a {quote(kind.name)} besides."
    )
    for place in timed:
        outcomes[place] = SUCCESS
    times = {name: table.column(name).cells() for name in ("elapsed", SINCE_CUE) if table.get(name)}
    table = table.take_joined(np.concatenate([np.arange(len(table)), timed]))
    table = _with_texts(table, "task_type", tasks + [kind.name] * len(timed))
    # The step has one time, which must not be counted twice.
    for name, cells in times.items():
        table = _with_texts(table, name, cells + [""] * len(timed))
    return _with_texts(table, "outcome", outcomes + [TIMING] * len(timed))


def _seconds(column: Column, checks: Checks) -> dict[str, float]:
    """For each text that is a duration."""
    seconds, faults = {}, {}
    for code, text in enumerate(column.texts):
        try:
            if not is_missing(text):
                seconds[text] = read_duration(text)
        except UsageError as error:
            faults[code] = str(error)
    checks.values(column, faults)
    return seconds


def _since_cue(table: Table, checks: Checks) -> list[str]:
    """From `elapsed` as it was decided, so that the two never disagree."""
    cues = _seconds(table.column(CUE_TIME), checks)
    cells = zip(table.column("elapsed").cells(), table.column(CUE_TIME).cells(), strict=True)
    return [
        cell_text(round(float(elapsed) - cues[cue], 6)) if elapsed and cue in cues else ""
        for elapsed, cue in cells
    ]


def _elapsed(table: Table, rows: list[ReviewRow], checks: Checks) -> list[str]:
    """In seconds. An omission has the time watched and any other outcome the time of its act, so
    a captured time does not hold where the reviewer has made one of the other. Nor is the time of a
    mistake that of its being put right."""
    column = table.column("elapsed")
    seconds = _seconds(column, checks)
    texts, watched = column.cells(), dict[str, float]()
    for row, text in zip(rows, texts, strict=True):
        if text in seconds:
            watched[row.record] = max(watched.get(row.record, 0), seconds[text])
    recovered = table.column("recovered")
    recovered = recovered.recoded(read_flags(recovered).texts)
    found = []
    marked = map(str.split, table.column(CAPTURED).cells())
    cells = zip(rows, texts, marked, recovered.cells(), strict=True)
    for row, text, marks, put_right in cells:
        outcome, value = find_outcome(row.outcome), seconds.get(text)
        # Without its marks, a row's time cannot be told from the captured one.
        captured = cell_mark("elapsed", text) in marks if marks else bool(row.proposed)
        was_omitted = TIME_WATCHED in marks if marks else row.proposed == EOO
        done_later = outcome == TIMING or (outcome != SUCCESS and put_right == "true")
        if captured and (outcome == EOO) != was_omitted:
            value = None if was_omitted else watched.get(row.record)
        elif captured and done_later and TIME_OF_MISTAKE in marks and outcome != EOO:
            value = None
        elif not captured and (doubt := hours_for_minutes(text)):
            checks.notices.append(column.place.problem(row.number, doubt).describe())
        found.append(cell_text(value))
    return found
