"""The times of a review's rows, in seconds, as they hold for the outcomes that were decided."""

from __future__ import annotations

from collections.abc import Sequence

from hurex.errors import UsageError
from hurex.ingest.attributes import read_flags
from hurex.ingest.checks import Checks
from hurex.ingest.decisions import ReviewRow, is_error
from hurex.ingest.marks import TIME_OF_MISTAKE, TIME_WATCHED, cell_mark
from hurex.tables.numbers import is_missing
from hurex.tables.table import Column, Table, cell_text
from hurex.tables.times import clock_text, hours_for_minutes, read_duration
from hurex.taxonomy.outcomes import EOO, TIMING, find_outcome
from hurex.taxonomy.proposals import (
    CUE_TIME,
    DUE_BY,
    ON_CUE,
    PUT_RIGHT_AT,
    SINCE_CUE,
    WATCHED_FOR,
    WITHIN,
)

_Times = list[float | None]


def times_to_store(table: Table, rows: list[ReviewRow], checks: Checks) -> dict[str, list[str]]:
    """`elapsed`, and each other column of times that the review gives rise to."""
    recovered = table.column("recovered")
    recovered_flags = recovered.recoded(read_flags(recovered).texts).cells()
    put_right = [
        flag == "true" and is_error(row.outcome)
        for row, flag in zip(rows, recovered_flags, strict=True)
    ]
    cues, limits, lengths, put_right_at = (
        _seconds(table.column(name), checks)
        for name in (CUE_TIME, WITHIN, WATCHED_FOR, PUT_RIGHT_AT)
    )
    put_right_at = [
        time if own else None for time, own in zip(put_right_at, put_right, strict=True)
    ]
    elapsed = _elapsed(table, rows, put_right, checks)
    erred_at = table.column("act_time").cells()
    for place, row in enumerate(rows):
        omitted = find_outcome(row.outcome) == EOO
        if (time := put_right_at[place]) is not None:
            # The log's own time of recovery gives way to an `elapsed` that a person typed.
            if omitted or not _is_captured(row, cell_text(time)):
                elapsed[place] = time
        elif omitted and lengths[place] is not None:
            elapsed[place] = lengths[place]
        elif put_right[place] and not omitted and _is_at(elapsed[place], erred_at[place]):
            elapsed[place] = None  # that of the mistake, and not of its being put right
    cued = table.column(ON_CUE).cells()
    starts = [cue if has_cue else 0.0 for cue, has_cue in zip(cues, cued, strict=True)]
    found = {"elapsed": elapsed}
    for name, source, times in (
        (SINCE_CUE, CUE_TIME, _combined(elapsed, cues, -1)),
        (DUE_BY, WITHIN, _combined(starts, limits, +1)),
        (WATCHED_FOR, WATCHED_FOR, lengths),
        (PUT_RIGHT_AT, PUT_RIGHT_AT, put_right_at),
    ):
        if table.get(source):
            found[name] = times
    return {name: list(map(cell_text, times)) for name, times in found.items()}


def _is_at(seconds: float | None, time: str) -> bool:
    """`time` is as a clock shows it."""
    return seconds is not None and clock_text(seconds) == time


def _combined(first: _Times, second: _Times, sign: int) -> _Times:
    return [
        None if one is None or other is None else round(one + sign * other, 6)
        for one, other in zip(first, second, strict=True)
    ]


def _seconds(column: Column, checks: Checks) -> _Times:
    """For each row."""
    seconds, faults = {}, {}
    for code, text in enumerate(column.texts):
        try:
            if not is_missing(text):
                seconds[text] = read_duration(text)
        except UsageError as error:
            faults[code] = str(error)
    checks.values(column, faults)
    return list(map(seconds.get, column.cells()))


def _is_captured(row: ReviewRow, elapsed: str) -> bool:
    return cell_mark("elapsed", elapsed) in row.captured.split()


def _elapsed(
    table: Table, rows: list[ReviewRow], put_right: Sequence[bool], checks: Checks
) -> _Times:
    """An omission has the time watched and any other outcome the time of its act, so a captured
    time does not hold where the reviewer has made one of the other. Nor is the time of a mistake
    that of its being put right."""
    column = table.column("elapsed")
    seconds, watched = _seconds(column, checks), dict[str, float]()
    for row, value in zip(rows, seconds, strict=True):
        if value is not None:
            watched[row.record] = max(watched.get(row.record, 0), value)
    found = []
    for row, text, value, recovered in zip(rows, column.cells(), seconds, put_right, strict=True):
        outcome, marks = find_outcome(row.outcome), row.captured.split()
        # Without its marks, a row's time cannot be told from the captured one.
        captured = _is_captured(row, text) if marks else bool(row.proposed)
        was_omitted = TIME_WATCHED in marks if marks else row.proposed == EOO
        done_later = outcome == TIMING or recovered
        if captured and (outcome == EOO) != was_omitted:
            value = None if was_omitted else watched.get(row.record)
        elif captured and done_later and TIME_OF_MISTAKE in marks and outcome != EOO:
            value = None
        elif not captured and (doubt := hours_for_minutes(text)):
            checks.notices.append(column.place.problem(row.number, doubt).describe())
        found.append(value)
    return found
