"""The order in which each run's steps were done, where that is known."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.names import key, listed, plural
from hurex.store import runs
from hurex.store.selection import Selection
from hurex.taxonomy.attributes import NUMBER
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import REVIEW
from hurex.warehouse import step_times

ROWS = "rows"
_DAY = 86_400
_OUT_OF_ORDER = 0.25
"""In a shuffled file, half of the times are below the one above."""
_CURE = (
    "Give each step its time from the start of its run, in a column elapsed. If the file lists "
    "each run's steps in the order they were done, use --order rows."
)


def in_order(selection: Selection, order: str | None, notices: list[str]) -> pd.DataFrame:
    """The opportunities of whole runs, with `happened_at` in seconds where that is known."""
    column = _column(selection, order)
    rows = _timed(runs.steps(selection, step_times.numeric_elapsed(selection)))
    if rows.empty:
        raise DataError(
            "No run matches. Dependence needs a row for each step, with its run in a column "
            "record, and the order of the steps."
        )
    if column:
        place = runs.steps(selection, column).elapsed
    else:
        place = pd.Series(np.arange(len(rows), dtype=float)) if order else rows.happened_at
    if acts := rows["count"][~rows.rated & (rows.outcome != SUCCESS)].sum():
        notices.append(f"Left out, as they answer no instruction: {plural(acts, 'unsafe act')}.")
    rows = rows.assign(place=place)[rows.rated]
    if order is None:
        rows = rows.assign(place=_completed(rows))
    rows = _of_known_order(rows, notices, order)
    return rows.sort_values(["run", "place"], kind="stable", ignore_index=True)


def _column(selection: Selection, order: str | None) -> str | None:
    if order is None or key(order) == ROWS:
        return None
    name = selection.field(order)
    if name not in selection.attributes or selection.attributes[name].kind != NUMBER:
        raise UsageError(f"{name} holds no numbers. Give --order a numeric column, or rows.")
    return name


def _timed(rows: pd.DataFrame) -> pd.DataFrame:
    """A run without `elapsed` may have the clock's times in `time`, and may cross midnight."""
    rows = step_times.timed(rows)
    unclocked = rows.elapsed.isna().groupby(rows.run).transform("all") & (rows.layout != REVIEW)
    texts = rows.typed_time.where(unclocked).astype("str")
    clock = step_times.seconds(texts.str.replace(r"^(\d\d?:\d\d)$", r"\1:00", regex=True))
    next_day = clock.groupby(rows.run).transform("max") - clock > _DAY / 2
    return rows.assign(happened_at=rows.happened_at.fillna(clock + _DAY * next_day))


def _completed(rows: pd.DataFrame) -> pd.Series:
    """A step with no time follows the row above it, if the file's order can be trusted: in a
    review, which has the procedure's, and where the times mostly rise down the file.

    That is judged for a whole source too, since the runs with steps out of order have more errors.
    """
    time = rows.happened_at
    filled = time.groupby(rows.run).ffill()
    change = filled.groupby(rows.run).diff().where(time.notna())
    falls = (change < 0).astype(float).where(change.notna())
    rising = falls.groupby(rows.source).transform("mean") <= _OUT_OF_ORDER
    rising |= falls.groupby(rows.run).transform("sum") == 0
    trusted = (rows.layout == REVIEW) | (rising & (time.groupby(rows.run).transform("nunique") > 1))
    # One omission that was watched to the end may well have been the last step.
    alone = time.isna().groupby(rows.run).transform("sum") == 1
    return filled.fillna(0).where(trusted, time.fillna(rows.elapsed.where(alone)))


def _of_known_order(rows: pd.DataFrame, notices: list[str], order: str | None) -> pd.DataFrame:
    by_run = rows.groupby("run").place
    alike = (by_run.transform("nunique") == 1) & (by_run.transform("size") > 1)
    unknown = rows.place.isna() | (rows["count"] > 1) | (alike & (rows.layout != REVIEW))
    unknown = unknown.groupby(rows.run).transform("any")
    if unknown.all():
        if (rows["count"] > 1).groupby(rows.run).any().all():
            raise DataError("The data has counts, which have no order. Load a row for each step.")
        raise DataError(f"No run has a known order of its steps. {_CURE}")
    if unknown.any():
        left = rows.record[unknown].unique()
        errors = rows["count"].where(rows.outcome != SUCCESS, 0)
        notices.append(
            f"Left out, having counts or steps of unknown order: {plural(len(left), 'run')} "
            f"({listed(left, 5)}), with {errors[unknown].sum():,} of the "
            f"{plural(errors.sum(), 'error')}. {_CURE}"
        )
    rows = rows[~unknown]
    own = rows if order else rows.dropna(subset="happened_at")
    if tied := own.duplicated(["run", "place"]).sum():
        notices.append(
            f"Steps with the same time keep the file's order: {tied:,} of {len(rows):,}."
        )
    by_row = rows.happened_at.isna() & (rows.place != rows.elapsed)
    if order is None and (untimed := by_row.sum()):
        notices.append(
            f"A step with no time of its own, such as an omission, is placed by its row in the "
            f"file: {untimed:,} of {len(rows):,}."
        )
    return rows
