"""A review that `capture` wrote and a person filled in, as the log of what they decided.

No proposal counts until a person stands behind it.

A review has three sheets (the *templates*): an overview of each run, a response for each step, and
an act for each deviation. Here they are joined already, with a row for each response. A row is
*open* until the reviewer has decided it. It *counts* if it is decided and is to be stored, which a
step that was not reached or not observed is not. Of a row's `status`, `proposed` is the outcome
that the capture proposed, and `outcome` is the one that the reviewer gave or let stand.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from hurex.errors import UsageError
from hurex.ingest.attributes import read_flags
from hurex.ingest.checks import Checks
from hurex.ingest.mapping import Mapping
from hurex.names import key
from hurex.notices import note
from hurex.review.decisions import RowStatus, statuses
from hurex.review.rows import Act, Overview, Response, Row, is_error
from hurex.review.times import is_elapsed_captured, stored_times
from hurex.tables.numbers import is_missing
from hurex.tables.table import Column, Table, cell_text
from hurex.tables.times import hours_for_minutes, read_duration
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
    PUT_RIGHT_AT,
    SINCE_CUE,
    STEP_INSTRUCTION,
    STOPPED_AFTER,
    UNOBSERVED,
    WATCHED_FOR,
    WITHIN,
)

KEPT = {"proposed": CATEGORY, "evidence": CATEGORY, "reviewer": CATEGORY, "elapsed": NUMBER}
KEPT |= dict.fromkeys((SINCE_CUE, DUE_BY, WATCHED_FOR, PUT_RIGHT_AT), NUMBER)
KEPT |= dict.fromkeys((STEP_INSTRUCTION, AGREED_CAUSE, AGREED_ACTION), CATEGORY)
"""The columns that are stored, though they are no PSFs."""
_NOT_STORED = (
    *("instruction", "action", "changed", "watched"),
    *(CUE_TIME, ON_CUE, WITHIN, LOG_DOUBTS, STOPPED_AFTER, CAPTURED),
)
_STORED_IF_GIVEN = {
    SINCE_CUE: CUE_TIME,
    DUE_BY: WITHIN,
    WATCHED_FOR: WATCHED_FOR,
    PUT_RIGHT_AT: PUT_RIGHT_AT,
}
"""Each time besides `elapsed`, with the review's column without which it is not stored."""
_BY_REVIEWER = ""
"""The reason for leaving out a row where no proposal is the reason."""
_WHY_LEFT_OUT = {
    NOT_REACHED: "not reached",
    UNOBSERVED: "not observed",
    _BY_REVIEWER: "left out by the reviewer",
}
_Row = TypeVar("_Row", bound=Row)


class _JoinedRow(NamedTuple):
    """One row of the joined templates, as the three rows of the review that it came from."""

    number: int
    """Its row in the sheet of responses."""
    overview: Overview
    response: Response
    act: Act
    status: RowStatus


def without(table: Table, names: Collection[str]) -> Table:
    """Returns the table without these columns, however they are spelt."""
    keys = set(map(key, names))
    return replace(table, columns=[c for c in table.columns if key(c.name) not in keys])


def decided(table: Table, mapping: Mapping, checks: Checks) -> Table | None:
    """Turns a review's joined templates into a log of the rows that count, with their outcomes.

    Returns None while any row is open, or if none counts. `checks` then says why. The column
    `watched` has the observer's yes or no to whether the steps left blank went well.
    """
    problems_before, rows = len(checks.problems), _joined_rows(table)
    watched, outcome = table.column("watched"), table.column("outcome")
    checks.values(watched, read_flags(watched).faults)
    for row in (row for row in rows if row.status.open):
        checks.problems.append(outcome.place.problem(row.number, row.status.why_open))
    if len(checks.problems) > problems_before:
        return None
    _note_rows_left_out(table, rows, checks)
    _note_loose_ends(table, rows, checks)
    counted = np.flatnonzero([row.status.counts for row in rows])
    if not len(counted):
        message = (
            "no row is an opportunity yet. Give each step its outcome, or set watched to yes in "
            "the overview."
        )
        checks.problems.append(table.problem(message))
        return None
    table = _with_texts(table, "outcome", [row.status.outcome for row in rows])
    _check_times(table, rows, checks)
    table = _with_stored_times(table, rows)
    # The cause and the action that were agreed are stored only for errors.
    for name in filter(table.get, (AGREED_CAUSE, AGREED_ACTION)):
        cells = zip(rows, table.column(name).cells(), strict=True)
        texts = [text if is_error(row.status.outcome) else "" for row, text in cells]
        table = _with_texts(table, name, texts)
    if not table.column("instruction").blank.all():
        table = _with_column(table, replace(table.column("instruction"), name=STEP_INSTRUCTION))
    counted_rows = without(table, _NOT_STORED).take_joined(counted)
    table = _with_timing_errors(counted_rows, mapping, checks)
    if not table.get("modes_apart"):  # by default, a review tells omissions from commissions
        table = _with_column(table, table.constant("modes_apart", "true"))
    return table


def _typed_rows(table: Table, row_type: type[_Row], *fields: str, **renamed: str) -> list[_Row]:
    """Parses each row of the table as a `row_type`, of which only some fields are read.

    `fields` are read from the columns of the same names. `renamed` gives the column of each other
    field, as in time="act_time".
    """
    column_of = {name: name for name in fields} | renamed
    rows = zip(*(table.column(name).cells() for name in column_of.values()), strict=True)
    parsed: dict[tuple[str, ...], _Row] = {}  # most overviews and acts repeat
    typed = []
    for cells in rows:
        if cells not in parsed:
            parsed[cells] = row_type.from_cells(dict(zip(column_of, cells, strict=True)))
        typed.append(parsed[cells])
    return typed


def _joined_rows(table: Table) -> list[_JoinedRow]:
    """Reads the joined templates as typed rows, and works out how a load takes each."""
    overviews = _typed_rows(
        table, Overview, "record", "reviewer", "watched", STOPPED_AFTER, WATCHED_FOR
    )
    acts = _typed_rows(table, Act, "description", "recovered", PUT_RIGHT_AT, time="act_time")
    responses = _typed_rows(
        table,
        Response,
        *("record", "task_id", "step", "proposed", "outcome", "changed", "elapsed"),
        *(ON_CUE, CUE_TIME, WITHIN, CAPTURED),
    )
    runs: dict[tuple[str, bool | None, str], list[int]] = {}
    for index, overview in enumerate(overviews):
        # A review of a single table has no overview, so each row says for itself whether its run
        # was watched, and where the run stopped. Rows that agree on both are judged together.
        run_key = (overview.record, overview.watched.value, overview.stopped_after)
        runs.setdefault(run_key, []).append(index)
    status_at: dict[int, RowStatus] = {}
    for indices in runs.values():
        of_run = statuses(overviews[indices[0]], [responses[index] for index in indices])
        status_at.update(zip(indices, of_run, strict=True))
    return [
        _JoinedRow(number, overviews[index], responses[index], acts[index], status_at[index])
        for index, number in enumerate(table.rows.tolist())
    ]


def _note_rows_left_out(table: Table, rows: list[_JoinedRow], checks: Checks) -> None:
    """Adds a notice of how many rows do not count, for each reason."""
    left_out = [row.status for row in rows if not row.status.counts]
    # Where the proposal stands, it is the reason. Otherwise the reviewer has left the row out.
    reasons = Counter(
        status.proposed if status.outcome == status.proposed else _BY_REVIEWER
        for status in left_out
    )
    counts = [
        f"{reasons[reason]:,} {words}" for reason, words in _WHY_LEFT_OUT.items() if reasons[reason]
    ]
    if counts:
        checks.notices.append(
            note(
                "review_rows_left_out",
                "{file}: rows that are no opportunities: {counts:list}.",
                file=table.file,
                counts=counts,
            )
        )


def _note_loose_ends(table: Table, rows: list[_JoinedRow], checks: Checks) -> None:
    """Adds notices of changed evidence, of descriptions not stored, and of missing reviewers."""
    # The cell `changed` is filled in if a later capture found other evidence for a decided row.
    if changed := [str(row.number) for row in rows if row.response.changed]:
        checks.notices.append(
            note(
                "evidence_changed",
                "{table}: the evidence of row {rows:list:8} has changed since it was decided, and "
                "still agrees with the outcome.",
                table=table.label,
                rows=changed,
            )
        )
    described = [row for row in rows if row.act.description]
    if unused := [str(row.number) for row in described if not is_error(row.status.outcome)]:
        checks.notices.append(
            note(
                "description_without_error",
                "{table}: row {rows:list:8} is no error, so its description is not stored.",
                table=table.label,
                rows=unused,
            )
        )
    if unsigned := dict.fromkeys(row.overview.record for row in rows if not row.overview.reviewer):
        checks.notices.append(
            note(
                "no_reviewer",
                "{file}: no reviewer is named for {records:list:5}.",
                file=table.file,
                records=list(unsigned),
            )
        )


def _check_times(table: Table, rows: list[_JoinedRow], checks: Checks) -> None:
    """Reports each cell of a time that is no duration, and notes times that may be misread.

    A reviewer's `elapsed` that reads as hours and minutes gets a notice, since minutes and seconds
    may have been meant. One that the capture wrote needs none.
    """
    for column in map(table.column, (CUE_TIME, WITHIN, WATCHED_FOR, PUT_RIGHT_AT, "elapsed")):
        faults = {}
        for code, text in enumerate(column.texts):
            try:
                if not is_missing(text):
                    read_duration(text)
            except UsageError as error:
                faults[code] = error.message
        checks.values(column, faults)
    place = table.column("elapsed").place
    for row in rows:
        advice = hours_for_minutes(row.response.elapsed.text)
        if advice and not is_elapsed_captured(row.response):
            problem = place.problem(row.number, advice).describe()
            checks.notices.append(note("elapsed_in_hours", "{problem}", problem=problem))


def _with_stored_times(table: Table, rows: list[_JoinedRow]) -> Table:
    """Returns the table with the times to store, in seconds: `elapsed`, and `_STORED_IF_GIVEN`.

    `stored_times` works them out for one row, given the latest `elapsed` of the row's run.
    """
    last_time: dict[str, float] = {}
    for response in (row.response for row in rows):
        if response.elapsed.seconds is not None:
            last_time[response.record] = max(
                last_time.get(response.record, 0), response.elapsed.seconds
            )
    times = [
        stored_times(overview, response, act, status.outcome, last_time.get(response.record))
        for _, overview, response, act, status in rows
    ]
    further = [name for name, column in _STORED_IF_GIVEN.items() if table.get(column)]
    for name in ("elapsed", *further):
        table = _with_texts(table, name, [cell_text(getattr(each, name)) for each in times])
    return table


def _with_column(table: Table, column: Column) -> Table:
    """Returns the table with this column last, in the place of any that has its name."""
    return replace(table, columns=[*without(table, [column.name]).columns, column])


def _with_texts(table: Table, name: str, texts: Sequence[str]) -> Table:
    """Returns the table with one text for each row in the column of this name."""
    column = replace(table.column(name), codes=np.arange(len(table)))
    return _with_column(table, column.recoded(texts))


def _with_timing_errors(table: Table, mapping: Mapping, checks: Checks) -> Table:
    """Makes each mistimed step a success, and adds a row for its error of timing.

    HuREX counts a mistimed act apart from its step, which was neither omitted nor wrong. The added
    row has the `timing_type`, the taxonomy's task type for such acts.
    """
    timing_type = next((t for t in mapping.taxonomy.task_types if TIMING in t.error_modes), None)
    task_types, outcomes = (table.column(name).cells() for name in ("task_type", "outcome"))
    mistimed = [
        index
        for index, (task_type, outcome) in enumerate(zip(task_types, outcomes, strict=True))
        if find_outcome(outcome) == TIMING and mapping.taxonomy.find(task_type) != timing_type
    ]
    if not (timing_type and mistimed):
        return table
    checks.notices.append(
        note(
            "timing_counted_apart",
            "{table}: a row marked timing counts as a step done, and as a {task_type:quote} "
            "besides: {rows:list:8}.",
            table=table.label,
            task_type=timing_type.name,
            rows=list(map(str, table.rows[mistimed])),
        )
    )
    for index in mistimed:
        outcomes[index] = SUCCESS
    times = {name: table.column(name).cells() for name in ("elapsed", SINCE_CUE) if table.get(name)}
    # Append a copy of each mistimed row, to become its error of timing.
    table = table.take_joined(np.concatenate([np.arange(len(table)), mistimed]))
    table = _with_texts(table, "task_type", task_types + [timing_type.name] * len(mistimed))
    # The step has one time, which must not be counted twice.
    for name, cells in times.items():
        table = _with_texts(table, name, cells + [""] * len(mistimed))
    # What describes the unsafe act stays only in the new row, which is the error.
    for name in filter(table.get, OF_ACTS):
        cells = table.column(name).cells()
        for index in mistimed:
            cells[index] = ""
        table = _with_texts(table, name, cells)
    return _with_texts(table, "outcome", outcomes + [TIMING] * len(mistimed))
