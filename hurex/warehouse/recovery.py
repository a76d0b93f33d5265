"""`hurex recovery`: each error with its recovery, and the time that this took."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from hurex.errors import DataError
from hurex.messages import Message
from hurex.notices import Notice, note
from hurex.options import reference
from hurex.requests.rates import RecoveryRequest
from hurex.stats.recovery import DELAY, OUTCOME, RecoveryResult, recovery
from hurex.store import runs
from hurex.store.queries import ACT, RECOVERED
from hurex.store.selection import Selection
from hurex.taxonomy.attributes import TRACE
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import PUT_RIGHT_AT
from hurex.warehouse import counting, step_times


def estimate(selection: Selection, request: RecoveryRequest) -> RecoveryResult:
    """How often, and how soon, errors are recovered. `request.mode` is in its standard spelling."""
    # The seconds after an error at which to give the chance that it is still unrecovered.
    within = step_times.durations(request.within, reference("within"))
    by = counting.split_fields(selection, request.by)
    data = counting.count_errors(selection, request.mode, by, shown_by=by)
    notices: list[Notice] = []
    counts, elapsed_column = data.counts, step_times.numeric_elapsed(selection)
    # 1 for a recovered error, 0 for an unrecovered one, and NaN for all other rows.
    outcome = counts[RECOVERED].map({"true": 1.0, "false": 0.0}).astype(float)
    delays = pd.Series(dtype=float)
    # The scope `TRACE` marks hurex's own column of times, as against a user's PSF of that name.
    if elapsed_column and selection.attributes[elapsed_column].scope == TRACE:
        delays = _delays(runs.steps(selection.opportunities, elapsed_column), notices)
    # The column `ACT` has each error's id, by which `delays` is indexed.
    counts = counts.assign(**{OUTCOME: outcome, DELAY: counts[ACT].map(delays).astype(float)})
    result = recovery(replace(data, counts=counts), request, by, within)
    if result.table.empty:
        notices.append(
            note("no_error_to_recover", "No error matches, so there is nothing to recover from.")
        )
    elif result.overall.p_fail.isna().all():  # no error's recovery is known
        notices.append(
            note(
                "recovery_never_recorded",
                "recovered is blank for every error, so nothing is known of recovery. Record it as "
                "yes or no, and load the data again with {option.replace}.",
            )
        )
    elif within and result.curve is None:  # too few times for a curve of recovery over time
        raise DataError(
            Message(
                "Too few errors have times for {option.within}. It needs elapsed for each error, "
                "and put_right_at for each that was put right."
            )
        )
    return result.noting(notices)


def _delays(rows: pd.DataFrame, notices: list[Notice]) -> pd.Series:
    """The seconds from each error until it was recovered, or else until its run ended.

    `rows` has every step of the runs, and `chosen` marks the selected ones. The result is indexed
    by the error's id as text, and is NaN where the time is unknown or negative. Notes on times that
    cannot be used are added to `notices`.
    """
    rows = step_times.timed(rows)
    rows = rows[rows.chosen & (rows.outcome != SUCCESS)]
    if (not_recovered := rows[PUT_RIGHT_AT].notna() & ~step_times.put_right(rows)).any():
        notices.append(
            note(
                "recovery_time_unused",
                "put_right_at is not used for {errors:plural:error} whose recovered is not yes: "
                "{records:list:5}.",
                errors=int(not_recovered.sum()),
                records=list(rows.record[not_recovered].unique()),
            )
        )
    recovery_or_end = rows[PUT_RIGHT_AT].where(step_times.put_right(rows), rows.ended_at)
    delay = recovery_or_end - rows.happened_at
    if (early := delay < 0).any():
        notices.append(
            note(
                "recovery_before_error",
                "The times of {errors:plural:error} are left out, as put_right_at or the run's end "
                "comes before the error: {records:list:5}. All times count from the start of the "
                "run.",
                errors=int(early.sum()),
                records=list(rows.record[early].unique()),
            )
        )
    return delay.mask(early).set_axis(rows.id.astype(str))
