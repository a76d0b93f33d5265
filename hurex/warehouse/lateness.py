"""`hurex timing`: which times a request means, and which of them are unfinished.

`name` is the attribute that holds the times: `elapsed`, from the run's start; `since_cue`, from the
step's cue, such as an alarm; or a column of the user's. An unfinished time is censored: the crew
would have needed longer. In the rows, `record` names the run, `weight` is the number of
performances that a row stands for, and `put_right_at` is when an error was recovered. What is
assumed or left out is added to `notices`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.messages import Message
from hurex.names import key
from hurex.notices import Notice, doubt, note
from hurex.requests.rates import TimingRequest
from hurex.stats.durations.chance import Available
from hurex.stats.timing import SECONDS, TimingResult, estimate_lateness
from hurex.store import queries, runs
from hurex.store.catalog import SET_APART
from hurex.store.selection import Selection
from hurex.store.selection_notices import selection_notices
from hurex.tables.times import read_duration
from hurex.taxonomy.attributes import NUMBER, TRACE
from hurex.taxonomy.outcomes import EOO, SUCCESS
from hurex.taxonomy.proposals import PUT_RIGHT_AT, REVIEW, SINCE_CUE
from hurex.warehouse import counting, step_times
from hurex.warehouse.step_times import ELAPSED

_MOST_TIMES = 5_000_000


def chance_of_being_late(selection: Selection, request: TimingRequest) -> TimingResult:
    """Gathers the times that the request means, and estimates the chance of running out of time."""
    name, notices = _time_column(selection, request.of), selection_notices(selection)
    available = _read_available(request.available)
    from_start, from_cue = _is_named(name, ELAPSED), _is_named(name, SINCE_CUE)
    # hurex's own columns of times, whose scope is `TRACE`, are known to be in seconds.
    in_seconds = (from_start or from_cue) and selection.attributes[name].scope == TRACE
    if not in_seconds and isinstance(request.available, str) and _has_unit(request.available):
        notices.append(
            note(
                "times_taken_as_seconds",
                "{name} is taken as seconds. If it is not, give {option.available} as a bare "
                "number.",
                name=name,
            )
        )

    rows = _recorded_times(selection, name, in_seconds)
    step = _only_step(rows)
    if step and (blank := rows.weight[rows.step.isna()].sum()):
        notices.append(
            note(
                "times_without_step",
                "Left out, having no step: {performances:plural:performance}.",
                performances=int(blank),
            )
        )
        rows = rows.dropna(subset="step")
    times = _censored_times(rows, name, notices)
    times = _adjusted_for_runs(times, step, selection, name, notices)

    subject = f"Step {step}" if step else name
    if request.cue_step:
        if not (step and from_start):
            raise UsageError(
                Message(
                    "{option.cue_step} needs the elapsed times of one step. Choose it with "
                    "{option.where:step=ID}, and leave out {option.of}."
                )
            )
        times = _counted_from_cue(request.cue_step, step.procedure, times, selection, notices)
        subject += f" from the cue {request.cue_step}"
    # A setting is a row's scenario, or else its procedure.
    times = counting.with_settings(times).drop(columns="procedure")
    unit = SECONDS if in_seconds else name
    result = estimate_lateness(times, available, request, subject=subject, unit=unit)
    is_synthetic = bool(rows.synthetic.any())
    return result.noting(notices).marked(is_synthetic)


def _recorded_times(selection: Selection, name: str, in_seconds: bool) -> pd.DataFrame:
    """The selected rows, with the attribute `name` as `time`, and `watched` on the same clock.

    `watched` is when the row's run ended, or NaN if that cannot be known. `in_seconds` says that
    `name` is one of hurex's own columns of times, and not a column of the user's.
    """
    from_start, from_cue = _is_named(name, ELAPSED), _is_named(name, SINCE_CUE)
    rows = queries.times(selection, name)
    if from_start:
        rows["time"] = step_times.finished_at(rows, rows.time)
    elif from_cue and in_seconds:
        # The run went on for as long after the step, whether times count from the cue or the start.
        elapsed = queries.times(selection, _time_column(selection, of=None))
        rows["watched"] = rows.time + elapsed.watched - elapsed.time
    else:
        # The longest of a run's durations does not say how long it was watched.
        rows["watched"] = math.nan
    if not (from_start or from_cue):
        rows[PUT_RIGHT_AT] = math.nan  # the time of recovery says nothing of the user's own times
    return rows


def _adjusted_for_runs(
    times: pd.DataFrame, step: _Step | None, selection: Selection, name: str, notices: list[Notice]
) -> pd.DataFrame:
    """The times, allowing for runs that have several rows for the `step`, or none.

    If they are one step's times from the start, each run keeps its last, and a run that ended
    before the step gets an unfinished one. Other times are returned as they are, with notices.
    `step` is None if the data names no step.
    """
    from_start = _is_named(name, ELAPSED)
    if step and from_start:
        times = _one_time_per_run(times, notices)
        absent = queries.runs_without_step(selection.of_whole_runs(), name, *step)
        times = _add_runs_without_step(times, absent, notices)
    elif step and (elapsed_column := step_times.numeric_elapsed(selection)):
        absent = queries.runs_without_step(selection.of_whole_runs(), elapsed_column, *step)
        notices += _on_runs_left_out(absent, having="no row for this step")
    elif from_start and (several := times.record[times.duplicated("record")].nunique()):
        notices.append(
            note(
                "times_pooled_over_steps",
                "No step is named, and there are several times in {runs:plural:run}. They are "
                "pooled, as if of one action. If they are not, choose one with {option.where}.",
                runs=several,
            )
        )
    return times


def _is_named(attribute: str, name: str) -> bool:
    """Whether `attribute` is hurex's column `name`, perhaps with the suffix `SET_APART`.

    The store adds that suffix if the user's data already has a column of the same name.
    """
    return key(attribute) in (key(name), key(name + SET_APART))


def _has_unit(time: str) -> bool:
    """Whether a time is like "10min" or "0:10:00", and not a bare number."""
    return bool(re.search("[a-zA-Z:]", time))


def whole_runs(selections: Sequence[Selection]) -> pd.DataFrame:
    """Every row of each run that has a selected row, with its times in seconds.

    `reviewed` marks the rows from reviews, and `put_right` the recovered errors. `done_at` is when
    the step was at last done right, or NaN if it never was.
    """
    # `opportunities` is a selection without its filters on the outcome.
    parts = [
        runs.steps(each.opportunities, step_times.numeric_elapsed(each)) for each in selections
    ]
    rows = step_times.timed(pd.concat(parts, ignore_index=True))
    return counting.with_settings(rows).assign(
        reviewed=rows.layout == REVIEW,
        put_right=step_times.put_right(rows),
        done_at=step_times.finished_at(rows, rows.elapsed).mask(step_times.unfinished(rows)),
    )


def _counted_from_cue(
    cue_step: str,
    procedure: str | None,
    times: pd.DataFrame,
    selection: Selection,
    notices: list[Notice],
) -> pd.DataFrame:
    """The `times`, counted from each run's cue and no longer from its start.

    The cue is when the step `cue_step` first happened, or the cue on which that step was due. If
    several procedures have that step, `procedure` decides. A time is left out if its run has no cue
    before it.
    """
    from hurex.hfe.own_runs import cue_times, keyed

    # All steps of the selected runs, with keys for their names that ignore spelling.
    rows = keyed(whole_runs([selection.of_whole_runs()]))
    cue_of_run = cue_times(rows, cue_step, procedure)
    record_of_run = rows.groupby("run").record.first()
    cue_of_record = cue_of_run.groupby(record_of_run).min()
    times = times.assign(time=times.time - times.record.map(cue_of_record).astype(float))
    if len(without_cue := times[~(times.time > 0)]):
        notices.append(
            note(
                "times_without_cue",
                "Left out, having no time for the cue {cue} before this step: {runs:plural:run} "
                "({records:list:5}).",
                cue=cue_step,
                runs=len(without_cue),
                records=without_cue.record.dropna().tolist(),
            )
        )
    return times[times.time > 0]


def _read_available(available: float | str) -> Available:
    """Reads one time, or the two ends of an uncertain one with ".." between them."""
    if isinstance(available, str):
        ends = [read_duration(text.strip()) for text in available.split("..", 1)]
        if len({_has_unit(text) for text in available.split("..", 1)}) > 1:
            raise UsageError(
                Message("Give both ends of {option.available} their unit, as in 15min..25min.")
            )
    else:
        ends = [float(available)]
    if not all(0 < each < math.inf for each in ends):
        raise UsageError(Message("{option.available} must be a time above 0, such as 10min."))
    if ends[0] > ends[-1]:
        raise UsageError(
            Message("Give the shorter time of {option.available} first, as in 15min..25min.")
        )
    return Available(ends[0], ends[-1])


def _on_runs_left_out(absent: pd.DataFrame, having: str) -> Iterator[Notice]:
    """A warning that the `absent` runs, which have no row for the step, may have omitted it.

    `having` completes the message's phrase "Left out, having ...".
    """
    if len(absent):
        yield doubt(
            "runs_without_timed_step",
            "Left out, having {having}: {records:list:5}. If it was due there, the chance of being "
            "late is too low; record it as omitted.",
            having=having,
            records=absent.record.tolist(),
        )


def _add_runs_without_step(
    times: pd.DataFrame, absent: pd.DataFrame, notices: list[Notice]
) -> pd.DataFrame:
    """The times, with an unfinished one for each run that ended before the step.

    `absent` are the runs with no row for the step, with their last `time`. Its column `stopped`
    marks those that ended before the step. The others went on past it, and are left out.
    """
    stopped = absent[absent.stopped].drop(columns="stopped").reset_index(drop=True)
    notices += _on_runs_left_out(
        absent[~absent.stopped], having="other steps and no row for this one"
    )
    if stopped.empty:
        return times
    notices.append(
        note(
            "runs_ended_before_step",
            "Unfinished, having ended before this step: {records:list:5}. Leave out any in which "
            "it was not due, as with {option.where:record!={example}}.",
            records=stopped.record.tolist(),
            example=stopped.record[0],
        )
    )
    both = pd.concat([times, stopped.assign(finished=False)], ignore_index=True)
    return both.astype({"row": "Int64"})


class _Step(NamedTuple):
    """A step's id, with its procedure if that is named."""

    procedure: str | None
    step: str

    def __str__(self) -> str:
        return " ".join(filter(None, self))


def _only_step(rows: pd.DataFrame) -> _Step | None:
    """The one step that the rows name, or None if they name none. Several are refused."""
    named = rows[["procedure", "step"]].dropna(subset="step").drop_duplicates()
    steps = [
        _Step(None if pd.isna(procedure) else procedure, step)
        for procedure, step in named.to_numpy()
    ]
    if len(steps) > 1:
        raise UsageError(
            Message(
                "These are the times of {count:,} steps ({steps:list:4}). Choose one with "
                "{option.where:step=ID}, and if need be {option.where:procedure=NAME}.",
                count=len(steps),
                steps=list(map(str, steps)),
            )
        )
    return steps[0] if steps else None


def _time_column(selection: Selection, of: str | None) -> str:
    """The numeric attribute that `of` names; by default the elapsed time."""
    name = selection.field(of) if of else step_times.elapsed_column(selection)
    if name is None:
        raise DataError(
            Message("The data has no elapsed times. Name another column of times with {option.of}.")
        )
    if name not in selection.attributes or selection.attributes[name].kind != NUMBER:
        raise UsageError(
            Message(
                "{name} holds no numbers, so it gives no times. Name a column with {option.of}, or "
                "write the times as 420 or 0:07:00 and load them with {option.replace}.",
                name=name,
            )
        )
    return name


def _censored_times(rows: pd.DataFrame, name: str, notices: list[Notice]) -> pd.DataFrame:
    """A row for each performance that has a time above 0, with whether it `finished`.

    An unfinished one gets the time `watched`, when its run ended, where that is known.
    """
    notices += _on_wrong_actions(rows, name)
    unfinished = step_times.unfinished(rows)
    rows = rows.assign(
        time=rows.time.mask(unfinished, rows.watched.fillna(rows.time)), finished=~unfinished
    )
    usable = rows.time > 0
    notices += _on_unusable_times(rows, usable, name)
    if rows.weight[usable].sum() > _MOST_TIMES:
        raise UsageError(
            Message(
                "There are over {most:,} times. Narrow them with {option.where}.", most=_MOST_TIMES
            )
        )
    # A row that stands for several performances is repeated for each.
    rows = rows.loc[rows.index[usable].repeat(rows.weight[usable])]
    return rows[["time", "finished", "crew", "record", "source", "row", "scenario", "procedure"]]


def _on_wrong_actions(rows: pd.DataFrame, name: str) -> Iterator[Notice]:
    """Notices on what is assumed of wrong actions whose recovery, or its time, is not recorded."""
    wrong = ~rows.outcome.isin([SUCCESS, EOO])
    if blank := rows.weight[wrong & rows.recovered.isna()].sum():
        yield note(
            "wrong_action_recovery_blank",
            "recovered is blank for {actions:plural:wrong action}, taken as not put right. "
            "If they were, fill it in: the chance of being late will fall.",
            actions=int(blank),
        )
    if untimed_recoveries := rows.weight[
        wrong & step_times.put_right(rows) & rows[PUT_RIGHT_AT].isna()
    ].sum():
        yield doubt(
            "recovery_time_assumed",
            "For {actions:plural:wrong action} put right, {name} is taken as the time when "
            "that was done. If it is the time of the error, the chance of being late is too "
            "low; add a column put_right_at.",
            actions=int(untimed_recoveries),
            name=name,
        )


def _on_unusable_times(rows: pd.DataFrame, usable: pd.Series, name: str) -> Iterator[Notice]:
    """Notices on the rows that are left out, because they are not marked as `usable`."""
    if unusable := rows.weight[~usable].sum():
        yield note(
            "times_missing",
            "Left out, having no {name} above 0: {performances:plural:performance}.",
            name=name,
            performances=int(unusable),
        )
    if lost := rows.weight[~usable & ~rows.finished].sum():
        yield doubt(
            "unfinished_without_time",
            "{performances:plural:performance} with no {name} above 0 never finished. They are "
            "left out, so the chance of being late is too low.",
            name=name,
            performances=int(lost),
        )


def _one_time_per_run(times: pd.DataFrame, notices: list[Notice]) -> pd.DataFrame:
    """The last time of each run: a step of several tasks is finished only when all of them are."""
    several = times.record.notna() & times.duplicated("record", keep=False)
    if not several.any():
        return times
    runs = times[several].sort_values("time", kind="stable", ignore_index=True)
    runs["finished"] = runs.groupby("record").finished.transform("all")
    runs = runs.drop_duplicates("record", keep="last")
    notices.append(
        note(
            "step_timed_by_last_row",
            "The step has several rows in {runs:plural:run}; the last one counts.",
            runs=len(runs),
        )
    )
    return pd.concat([times[~several], runs], ignore_index=True)
