"""A review that `capture` wrote and a person filled in, as the log of what they decided.

No proposal counts until a person stands behind it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from hurex.ingest.attributes import read_flags
from hurex.ingest.checks import Checks
from hurex.ingest.decisions import LEFT_OUT, ReviewRow, Standing, decide, is_error, standings
from hurex.ingest.mapping import Mapping
from hurex.ingest.marks import TIME_OF_MISTAKE, TIME_WATCHED, cell_mark
from hurex.ingest.review_times import times_to_store
from hurex.names import key, listed, quote
from hurex.tables.table import Column, Table
from hurex.taxonomy.attributes import CATEGORY, NUMBER
from hurex.taxonomy.outcomes import SUCCESS, TIMING, find_outcome
from hurex.taxonomy.proposals import (
    AGREED_ACTION,
    AGREED_CAUSE,
    CAPTURED,
    CUE_TIME,
    DUE_BY,
    LOG_DOUBTS,
    NOT_REACHED,
    OF_ACTS,
    ON_CUE,
    PROPOSALS,
    PUT_RIGHT_AT,
    SINCE_CUE,
    STEP_INSTRUCTION,
    STOPPED_AFTER,
    UNOBSERVED,
    WATCHED_FOR,
    WITHIN,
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
KEPT |= dict.fromkeys((SINCE_CUE, DUE_BY, WATCHED_FOR, PUT_RIGHT_AT), NUMBER)
KEPT |= dict.fromkeys((STEP_INSTRUCTION, AGREED_CAUSE, AGREED_ACTION), CATEGORY)
"""The columns that are stored, though they are no PSFs."""
_FOR_THE_READER = (
    "instruction",
    "action",
    "changed",
    "watched",
    CUE_TIME,
    ON_CUE,
    WITHIN,
    LOG_DOUBTS,
    STOPPED_AFTER,
    CAPTURED,
)


def is_review(table: Table) -> bool:
    proposed = table.get("proposed")
    return bool(proposed and table.get("evidence") and set(proposed.texts) & set(PROPOSALS))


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
    for name, texts in times_to_store(table, rows, checks).items():
        table = _with_texts(table, name, texts)
    for name in filter(table.get, (AGREED_CAUSE, AGREED_ACTION)):
        cells = zip(rows, table.column(name).cells(), strict=True)
        table = _with_texts(table, name, [text if is_error(r.outcome) else "" for r, text in cells])
    if not table.column("instruction").blank.all():
        table = _with(table, replace(table.column("instruction"), name=STEP_INSTRUCTION))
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
        f"{table.label}: a row marked timing counts as a step done, and as a {quote(kind.name)} "
        f"besides: {listed(map(str, table.rows[timed]), 8)}."
    )
    for place in timed:
        outcomes[place] = SUCCESS
    times = {name: table.column(name).cells() for name in ("elapsed", SINCE_CUE) if table.get(name)}
    table = table.take_joined(np.concatenate([np.arange(len(table)), timed]))
    table = _with_texts(table, "task_type", tasks + [kind.name] * len(timed))
    # The step has one time, which must not be counted twice.
    for name, cells in times.items():
        table = _with_texts(table, name, cells + [""] * len(timed))
    for name in filter(table.get, OF_ACTS):
        cells = table.column(name).cells()
        table = _with_texts(table, name, ["" if n in timed else c for n, c in enumerate(cells)])
    return _with_texts(table, "outcome", outcomes + [TIMING] * len(timed))
