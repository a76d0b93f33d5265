"""The order in which each run's steps were done, where that is known.

In the rows, `elapsed` is the recorded time from the run's start, `happened_at` the time of the act
itself, and `position` the number that a run is sorted by. `rated` marks steps, as against unsafe
acts that answer no instruction. A row with a `count` above 1 stands for several performances. A
review is a source that lists a run's steps in the procedure's order.

`order` is the user's choice: "rows" for the file's order, a numeric column, or None for the times.
What is left out or assumed is added to `notices`.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.messages import Message
from hurex.names import key
from hurex.notices import Notice, note
from hurex.store import runs
from hurex.store.selection import Selection
from hurex.taxonomy.attributes import NUMBER
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import REVIEW
from hurex.warehouse import step_times

ROWS = "rows"
_DAY = 86_400
_OUT_OF_ORDER = 0.25
"""A file counts as in order if at most this share of its times are below the one above. In a
shuffled file, half are."""
_CURE = Message(
    "Give each step its time from the start of its run, in a column elapsed. If the file lists "
    "each run's steps in the order they were done, use {option.order:rows}."
)


def in_order(selection: Selection, order: str | None, notices: list[Notice]) -> pd.DataFrame:
    """A row for each step of the runs that the selection touches, sorted by run and position.

    Runs whose order is unknown are left out. `happened_at` is in seconds, or NaN if unknown.
    """
    column = _order_column(selection, order)
    rows = _timed_by_clock(runs.steps(selection, time=step_times.numeric_elapsed(selection)))
    if rows.empty:
        raise DataError(
            "No run matches. Dependence needs a row for each step, with its run in a column "
            "record, and the order of the steps."
        )
    if column:
        # `runs.steps` returns the values of the column it is given under the name `elapsed`.
        position = runs.steps(selection, time=column).elapsed
    elif order:  # the order of the file's rows
        position = pd.Series(np.arange(len(rows), dtype=float))
    else:
        position = rows.happened_at
    if acts := rows["count"][~rows.rated & (rows.outcome != SUCCESS)].sum():
        notices.append(
            note(
                "acts_not_paired",
                "Left out, as they answer no instruction: {acts:plural:unsafe act}.",
                acts=int(acts),
            )
        )
    rows = rows.assign(position=position)[rows.rated]
    if order is None:
        rows = rows.assign(position=_times_filled_in(rows))
    rows = _runs_of_known_order(rows, notices, order)
    return rows.sort_values(["run", "position"], kind="stable", ignore_index=True)


def _order_column(selection: Selection, order: str | None) -> str | None:
    """The numeric attribute that `order` names; None if the order is by time or by the rows."""
    if order is None or key(order) == ROWS:
        return None
    name = selection.field(order)
    if name not in selection.attributes or selection.attributes[name].kind != NUMBER:
        raise UsageError(
            Message(
                "{name} holds no numbers. Give {option.order} a numeric column, or rows.", name=name
            )
        )
    return name


def _timed_by_clock(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with `happened_at`. In a run with no `elapsed`, it is the time of day in seconds.

    That comes from `typed_time`, the text of the source's column `time`. A time over half a day
    before its run's latest is taken as after midnight.
    """
    rows = step_times.timed(rows)  # adds `happened_at`, where the recorded times give it
    run_lacks_elapsed = rows.elapsed.isna().groupby(rows.run).transform("all")
    needs_time_of_day = run_lacks_elapsed & (rows.layout != REVIEW)
    texts = rows.typed_time.where(needs_time_of_day).astype("str")
    # A time of day such as 14:05 gets its seconds, so that it is read as hours and minutes.
    clock = step_times.seconds(texts.str.replace(r"^(\d\d?:\d\d)$", r"\1:00", regex=True))
    next_day = clock.groupby(rows.run).transform("max") - clock > _DAY / 2
    return rows.assign(happened_at=rows.happened_at.fillna(clock + _DAY * next_day))


def _times_filled_in(rows: pd.DataFrame) -> pd.Series:
    """Each step's time for sorting, or NaN if the step cannot be placed.

    A step with no time gets that of the row above, if the file's order can be trusted. It is
    trusted in a review, and where the times rise down the file: always within the run, or mostly
    within its source. The source is judged as a whole because runs with steps out of order have
    more errors, so dropping only those would bias the result.
    """
    time = rows.happened_at
    filled = time.groupby(rows.run).ffill()
    change = filled.groupby(rows.run).diff().where(time.notna())
    # 1 where a time is below the one above it, 0 where it is not, and NaN where either is missing.
    falls = (change < 0).astype(float).where(change.notna())
    source_mostly_rises = falls.groupby(rows.source).transform("mean") <= _OUT_OF_ORDER
    run_never_falls = falls.groupby(rows.run).transform("sum") == 0
    times_vary = time.groupby(rows.run).transform("nunique") > 1
    trusted = (rows.layout == REVIEW) | ((source_mostly_rises | run_never_falls) & times_vary)
    # Elsewhere, a run's only untimed step is placed at its `elapsed`: an omission that was watched
    # to the end may well have been the last step.
    only_untimed = time.isna().groupby(rows.run).transform("sum") == 1
    if_untrusted = time.fillna(rows.elapsed.where(only_untimed))
    return filled.fillna(0).where(trusted, if_untrusted)  # 0: before the run's first timed step


def _runs_of_known_order(
    rows: pd.DataFrame, notices: list[Notice], order: str | None
) -> pd.DataFrame:
    """The rows of the runs whose order is known. An error is raised if there is no such run.

    The order is unknown if a row has no `position` or stands for several performances, or if,
    outside a review, all the run's steps have the same position.
    """
    by_run = rows.groupby("run").position
    all_tied = (by_run.transform("nunique") == 1) & (by_run.transform("size") > 1)
    unknown = rows.position.isna() | (rows["count"] > 1) | (all_tied & (rows.layout != REVIEW))
    unknown = unknown.groupby(rows.run).transform("any")
    if unknown.all():
        if (rows["count"] > 1).groupby(rows.run).any().all():
            raise DataError("The data has counts, which have no order. Load a row for each step.")
        raise DataError("No run has a known order of its steps. " + _CURE)
    if unknown.any():
        records = rows.record[unknown].unique()
        errors = rows["count"].where(rows.outcome != SUCCESS, 0)
        notices.append(
            note(
                "runs_of_unknown_order",
                "Left out, having counts or steps of unknown order: {runs:plural:run} "
                "({records:list:5}), with {errors:,} of the {all_errors:plural:error}. {cure}",
                runs=len(records),
                records=list(records),
                errors=int(errors[unknown].sum()),
                all_errors=int(errors.sum()),
                cure=_CURE,
            )
        )
    rows = rows[~unknown]
    _note_assumed_order(rows, notices, order)
    return rows


def _note_assumed_order(rows: pd.DataFrame, notices: list[Notice], order: str | None) -> None:
    """Adds notes on the steps that only the file's order places: tied ones, and untimed ones."""
    timed = rows if order else rows.dropna(subset="happened_at")
    if tied := timed.duplicated(["run", "position"]).sum():
        notices.append(
            note(
                "steps_tied_in_time",
                "Steps with the same time keep the file's order: {steps:,} of {total:,}.",
                steps=int(tied),
                total=len(rows),
            )
        )
    # An untimed step was placed either at its own `elapsed`, or after the row above it.
    by_row = rows.happened_at.isna() & (rows.position != rows.elapsed)
    if order is None and (untimed := by_row.sum()):
        notices.append(
            note(
                "steps_placed_by_row",
                "A step with no time of its own, such as an omission, is placed by its row in the "
                "file: {steps:,} of {total:,}.",
                steps=int(untimed),
                total=len(rows),
            )
        )
