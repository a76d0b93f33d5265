"""`hurex recovery`: each error with its recovery, and the time that this took."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from hurex.errors import DataError
from hurex.names import listed, plural, split_names
from hurex.requests.shared import Names
from hurex.stats.recovery import DELAY, OUTCOME, RecoveryResult, Request, recovery
from hurex.store import runs
from hurex.store.queries import ACT, RECOVERED
from hurex.store.selection import Selection
from hurex.taxonomy.attributes import TRACE
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import PUT_RIGHT_AT
from hurex.warehouse import counting, step_times


def estimate(selection: Selection, by: Names, request: Request) -> RecoveryResult:
    fields = list(dict.fromkeys(map(selection.field, split_names(by, selection.attributes))))
    data, notices = (
        counting.count_errors(selection, request.mode, fields, shown_by=fields),
        list[str](),
    )
    counts, time = data.counts, step_times.numeric_elapsed(selection)
    outcome = counts[RECOVERED].map({"true": 1.0, "false": 0.0}).astype(float)
    delays = pd.Series(dtype=float)
    if time and selection.attributes[time].scope == TRACE:
        delays = _delays(runs.steps(selection.opportunities, time), notices)
    counts = counts.assign(**{OUTCOME: outcome, DELAY: counts[ACT].map(delays).astype(float)})
    result = recovery(replace(data, counts=counts), replace(request, by=fields))
    if result.table.empty:
        notices.append("No error matches, so there is nothing to recover from.")
    elif result.overall.p_fail.isna().all():
        notices.append(
            "recovered is blank for every error, so nothing is known of recovery. Record it as "
            "yes or no, and load the data again with --replace."
        )
    elif request.within and result.curve is None:
        raise DataError(
            "Too few errors have times for --within. It needs elapsed for each error, and "
            f"{PUT_RIGHT_AT} for each that was put right."
        )
    return result.noting(notices)


def _delays(rows: pd.DataFrame, notices: list[str]) -> pd.Series:
    """By the key of each error: the time until it was put right, or else until its run ended."""
    rows = step_times.timed(rows)
    rows = rows[rows.chosen & (rows.outcome != SUCCESS)]
    if (unsaid := rows[PUT_RIGHT_AT].notna() & ~step_times.put_right(rows)).any():
        notices.append(
            f"{PUT_RIGHT_AT} is not used for {plural(unsaid.sum(), 'error')} whose recovered is "
            f"not yes: {listed(rows.record[unsaid].unique(), 5)}."
        )
    delay = rows[PUT_RIGHT_AT].where(step_times.put_right(rows), rows.ended_at) - rows.happened_at
    if (early := delay < 0).any():
        notices.append(
            f"The times of {plural(early.sum(), 'error')} are left out, as {PUT_RIGHT_AT} or the "
            f"run's end comes before the error: {listed(rows.record[early].unique(), 5)}. "
            "All times count from the start of the run."
        )
    return delay.mask(early).set_axis(rows.id.astype(str))
