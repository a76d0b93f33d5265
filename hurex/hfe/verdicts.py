"""The verdict on each simulator run: whether it failed at a human failure event.

`rows` has a row for each performance of a step, in whole runs. Times are in seconds from the run's
start, and NaN if unknown. Besides `run` and `outcome`, these columns are used:

    in_event, last  whether the row is at one of the event's steps, and at its last step
    step_id         a number for each step of each procedure, or -1 if the row names no step
    recovered       whether an error was recovered, or NA if that was left blank
    put_right       whether it is known to have been recovered; `PUT_RIGHT_AT` has the time
    happened_at     when the step was performed
    done_at         when it was right at last; NaN if it was left unfinished
    ended_at        when the run ended
    due_at          when the event's time is up; infinite with no limit, NaN if the run lacks the
                    cue from which the limit counts
    chosen          whether the row passes the user's filters
    reviewed        whether the row comes from a review of the run
    SETTING         the run's scenario, or its procedure if it names no scenario

A run got `through` the event if it reached the event's final step, or a step that comes after it.
"""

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
    """A table by run, with the verdict on each run in which the event was due.

    The first verdict that fits holds: an unrecovered error at one of the event's steps; late;
    stopped before getting through; got through without any of its steps; no cue; success.
    """
    runs = rows.groupby("run").first()
    erred = _any_in_run(rows, rows.in_event & (rows.outcome != SUCCESS) & ~rows.put_right)
    through = _any_in_run(rows, rows.step_id.isin(_steps_showing_completion(rows)))
    ran_out_of_time = ~through & (runs.ended_at > runs.due_at)
    late = _did_a_step_late(rows) | ran_out_of_time
    steps_seen = rows.step_id.where(rows.in_event).groupby(rows.run).nunique()
    lacks_cue = runs.due_at.isna()
    verdict = np.select(
        [erred, late, ~through, steps_seen == 0, lacks_cue],
        [ERROR, LATE, STOPPED, BYPASSED, UNCUED],
        default=SUCCEEDED,
    )
    table = runs[[RECORD, CREW, "scenario", "source", SETTING, "synthetic"]]
    table = table.assign(verdict=verdict, steps_seen=steps_seen, through=through)
    # The event was due in a run that has its steps, and in every other run of the same scenario.
    scenarios_with_event = runs[SETTING][steps_seen > 0].dropna().unique()
    due = (steps_seen > 0) | runs[SETTING].isin(scenarios_with_event)
    # The filters keep a run if they keep a row of its event, or any row if it has none of those.
    passes_filters = _any_in_run(rows, rows.chosen & rows.in_event) | (
        _any_in_run(rows, rows.chosen) & (steps_seen == 0)
    )
    return table[passes_filters & due]


def _did_a_step_late(rows: pd.DataFrame) -> pd.Series:
    """For each run, whether one of the event's steps was done after the time was up.

    A step that a run repeats is done when it is first right. But the event's last step is done only
    with its last row, as in hurex's analysis of timing.
    """
    done_in_event = rows.done_at.where(rows.in_event)
    first_right = done_in_event.groupby([rows.run, rows.step_id]).transform("min")
    last_step_is_late = rows["last"] & (rows.done_at > rows.due_at)
    return _any_in_run(rows, (first_right > rows.due_at) | last_step_is_late)


def _any_in_run(rows: pd.DataFrame, test: pd.Series) -> pd.Series:
    """For each run, whether `test` is true of any of its rows."""
    return test.groupby(rows.run).any()


def _steps_showing_completion(rows: pd.DataFrame) -> list[int]:
    """The ids of the steps that show a run got through: the event's final ones, and later steps.

    A step outside the event is later if it comes after the final steps in most of the runs that
    have both. So a step that crews do only when they never reach the final step is not later.
    """
    # A row with no time takes that of the row before it. Ties keep the order of the rows.
    time = rows.happened_at.groupby(rows.run).ffill().fillna(0)
    ordered = rows.assign(position=time.groupby(rows.run).rank(method="first"))
    firsts = ordered.groupby(["run", "step_id"], as_index=False).agg(
        position=("position", "min"), in_event=("in_event", "any"), last=("last", "any")
    )
    final = _final_steps(firsts)
    # For each row of `firsts`, where its run's latest final step stands; NaN if the run has none.
    end = firsts.position.where(firsts.step_id.isin(final)).groupby(firsts.run).transform("max")
    others = firsts.assign(later=firsts.position > end)[end.notna() & ~firsts.in_event]
    share_later = others.groupby("step_id").later.mean()
    later_steps = share_later.index[share_later > 0.5].drop(-1, errors="ignore")  # -1 is no step.
    return [*final, *later_steps]


def _final_steps(firsts: pd.DataFrame) -> list[int]:
    """The ids of the event's final steps: its last step, if it names one that some run has.

    Otherwise they are those of its steps that no other of its steps follows in most of the runs
    that have both. `firsts` has a row for each step in each run, with its first `position` there.
    """
    if firsts["last"].any():
        return list(firsts.step_id[firsts["last"]].unique())
    of_event = firsts[firsts.in_event]
    pairs = of_event.merge(of_event, on="run", suffixes=("", "_other"))
    other_is_later = pairs.position_other > pairs.position
    share_later = other_is_later.groupby([pairs.step_id, pairs.step_id_other]).mean()
    is_followed = (share_later > 0.5).groupby(level=0).any()
    return list(is_followed.index[~is_followed])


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
    """Each special way of treating a run, with the `runs` to which it applies.

    `runs` is the table of verdicts. A case is a doubt if it biases the HEP in a known direction,
    and otherwise a note.
    """
    verdict, succeeded = runs.verdict, runs.verdict == SUCCEEDED
    is_error = rows.in_event & (rows.outcome != SUCCESS)
    # Lateness cannot be told without a time for the last step, or for the recovery of an error.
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
    """Yields a doubt on the scenarios that use the same procedures, but have none of the event.

    Their runs are not in `runs`, the table of verdicts. Yet a scenario in which every crew missed
    the event looks just like one that never called for it.
    """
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
