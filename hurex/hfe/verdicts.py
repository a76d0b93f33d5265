"""Whether each run failed at an event, from its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hurex.notices import Notice, doubt, note
from hurex.stats.structure import CREW, RECORD, SETTING
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import PUT_RIGHT_AT

ERROR, LATE, SUCCEEDED = COUNTED = "error", "late", "success"
"""The verdicts of the runs that count towards a HEP. Those below do not."""
STOPPED, BYPASSED, UNCUED = "stopped before", "went another way", "no cue"


def judge(rows: pd.DataFrame) -> pd.DataFrame:
    """Gives a verdict to each run of the scenarios that have the event, in a table by run.

    `rows` are whole runs. `in_event` marks those of the event, and `last` those of its last step.
    `step_id` tells steps apart, across procedures too. `due_at` is when the run's time is up: it is
    infinite if there is no limit, and NaN if the limit counts from a cue that the run lacks.
    """
    erred = _any_in_run(rows, rows.in_event & (rows.outcome != SUCCESS) & ~rows.put_right)
    # A step is done once it is first right. The last is done with its last row, as in `timing`.
    first_right = (
        rows.done_at.where(rows.in_event).groupby([rows.run, rows.step_id]).transform("min")
    )
    late = _any_in_run(
        rows, (first_right > rows.due_at) | rows["last"] & (rows.done_at > rows.due_at)
    )

    runs, through = (
        rows.groupby("run").first(),
        _any_in_run(rows, rows.step_id.isin(_steps_showing_completion(rows))),
    )
    steps_seen = rows.step_id.where(rows.in_event).groupby(rows.run).nunique()
    # Where runs name no scenario, nothing says that one without the event's steps was due to do it.
    due = (steps_seen > 0) | runs[SETTING].isin(runs[SETTING][steps_seen > 0].dropna().unique())
    late |= ~through & (runs.ended_at > runs.due_at)
    verdict = np.select(
        [erred, late, ~through, steps_seen == 0, runs.due_at.isna()],
        [ERROR, LATE, STOPPED, BYPASSED, UNCUED],
        default=SUCCEEDED,
    )
    table = runs[[RECORD, CREW, "scenario", "source", SETTING, "synthetic"]]
    table = table.assign(verdict=verdict, steps_seen=steps_seen, through=through)
    # The filters keep a run if they keep a row of its event, or any row if it has none of those.
    passes_filters = _any_in_run(rows, rows.chosen & rows.in_event) | (
        _any_in_run(rows, rows.chosen) & (steps_seen == 0)
    )
    return table[passes_filters & due]


def _any_in_run(rows: pd.DataFrame, test: pd.Series) -> pd.Series:
    """For each run, whether `test` is true of any of its rows."""
    return test.groupby(rows.run).any()


def _steps_showing_completion(rows: pd.DataFrame) -> list[int]:
    """The steps that show a run to have got through: the event's final one, and those after it.

    One step is after another if it first comes later in most of the runs that have both. A step
    that only a lost crew does is in no such run.
    """
    time = rows.happened_at.groupby(rows.run).ffill().fillna(0)
    ordered = rows.assign(position=time.groupby(rows.run).rank(method="first"))
    firsts = ordered.groupby(["run", "step_id"], as_index=False).agg(
        position=("position", "min"), in_event=("in_event", "any"), last=("last", "any")
    )
    final = firsts.step_id[firsts["last"]].unique()
    if not len(final):
        # With no last_step, the final steps are those that no other of the event's mostly follows.
        of_event = firsts[firsts.in_event]
        pairs = of_event.merge(of_event, on="run", suffixes=("", "_other"))
        later = (pairs.position_other > pairs.position).groupby(
            [pairs.step_id, pairs.step_id_other]
        )
        followed = (later.mean() > 0.5).groupby(level=0).any()
        final = followed.index[~followed]
    end = firsts.position.where(firsts.step_id.isin(final)).groupby(firsts.run).transform("max")
    others = firsts.assign(later=firsts.position > end)[end.notna() & ~firsts.in_event]
    after = others.groupby("step_id").later.mean()
    return [*final, *after.index[after > 0.5].drop(-1, errors="ignore")]


def flags(rows: pd.DataFrame, runs: pd.DataFrame) -> Iterator[Notice]:
    """Names the runs that are not counted, or whose verdict rests on an assumption.

    `rows` are those that `judge` took, and `runs` is the table that it gave.
    """
    rows_of_runs = rows[rows.run.isin(runs.index)]
    yield from _blank_recoveries(rows_of_runs, runs)
    for make_notice, code, treatment, applies in _special_cases(rows_of_runs, runs):
        if applies.any():
            yield make_notice(
                code,
                "{treatment}: {runs:plural:run} ({records:list:4}).",
                treatment=treatment,
                runs=int(applies.sum()),
                records=list(runs[RECORD][applies]),
            )
    yield from _scenarios_without_the_event(rows, runs)


def _blank_recoveries(rows: pd.DataFrame, runs: pd.DataFrame) -> Iterator[Notice]:
    """A doubt, if some runs fail only by errors whose recovery was left blank."""
    is_error = rows.in_event & (rows.outcome != SUCCESS)
    unrecovered = rows.recovered.eq(False).fillna(False).astype(bool)
    blank = (runs.verdict == ERROR) & ~_any_in_run(rows, is_error & unrecovered)
    if blank.any():
        yield doubt(
            "blank_recovery_fails_run",
            "Counted as failed, since recovered is blank: {blank:,} of its "
            "{failed:plural:failed run} ({records:list:4}).",
            blank=int(blank.sum()),
            failed=int(runs.verdict.isin([ERROR, LATE]).sum()),
            records=list(runs[RECORD][blank]),
        )


class _SpecialCase(NamedTuple):
    """A way in which some runs are treated, which the analyst must be told of."""

    make_notice: Callable[..., Notice]
    code: str
    treatment: str
    applies: pd.Series
    """By run."""


def _special_cases(rows: pd.DataFrame, runs: pd.DataFrame) -> list[_SpecialCase]:
    """A case is a doubt if it biases the HEP in a known direction, and otherwise a note."""
    verdict, succeeded = runs.verdict, runs.verdict == SUCCEEDED
    is_error = rows.in_event & (rows.outcome != SUCCESS)
    untimed = ~_any_in_run(rows, rows["last"] & rows.done_at.notna())
    untimed |= _any_in_run(rows, is_error & rows[PUT_RIGHT_AT].isna() & ~rows.reviewed)
    return [
        _SpecialCase(
            note,
            "runs_stopped_before_event",
            "Not counted, having stopped before it was due",
            verdict == STOPPED,
        ),
        _SpecialCase(
            note,
            "runs_bypassed_event",
            "Not counted, having gone on without any of its steps",
            verdict == BYPASSED,
        ),
        _SpecialCase(
            note,
            "runs_without_cue",
            "Not counted, having no time for its cue_step",
            verdict == UNCUED,
        ),
        _SpecialCase(
            note,
            "runs_late_unfinished",
            "Counted as late, having gone past its time without getting there",
            (verdict == LATE) & ~runs.through,
        ),
        _SpecialCase(
            doubt,
            "runs_failed_unfinished",
            "Counted as failed, though they stopped early; measured may be high",
            (verdict == ERROR) & ~runs.through,
        ),
        _SpecialCase(
            doubt,
            "runs_with_some_steps",
            "Counted on only some of its steps; measured may be low",
            succeeded & (runs.steps_seen < rows.step_id[rows.in_event].nunique()),
        ),
        _SpecialCase(
            doubt,
            "runs_taken_as_in_time",
            "Taken as in time, having no time for its last step or for a recovery",
            succeeded & untimed & rows["last"].any(),
        ),
        _SpecialCase(
            note,
            "filters_choose_whole_runs",
            "The filters choose whole runs, so steps of it that they leave out still count",
            _any_in_run(rows, rows.in_event & ~rows.chosen),
        ),
    ]


def _scenarios_without_the_event(rows: pd.DataFrame, runs: pd.DataFrame) -> Iterator[Notice]:
    """A scenario in which every crew missed the event looks like one that never called for it."""
    procedures = rows.procedure[rows.run.isin(runs.index)].dropna().unique()
    lacking = ~rows[SETTING].isin(rows[SETTING][rows.in_event].unique()) & rows.scenario.notna()
    others = rows[lacking & rows.chosen & rows.procedure.isin(procedures)]
    if len(others):
        yield doubt(
            "scenarios_without_event",
            "Not counted, as no run there has its steps: {scenarios:list:4}. If it was due in "
            "those {runs:plural:run}, measured is too low.",
            scenarios=list(others.scenario.unique()),
            runs=others.run.nunique(),
        )
