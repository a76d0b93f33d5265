"""An event's own runs: the simulator runs in which its steps were due.

An event's step is `observed_as` one or more steps in the store. `event.entry` has the event's
fields as typed, such as `procedure`, `last_step` and `cue_step`. A run's verdict says whether it
failed at the event, succeeded, or does not count.

`rows` are the store's rows of whole runs, each a performance of a step, or `count` performances.
Their times are in seconds: `elapsed` and `happened_at`, the time of the act, from the run's start,
and `since_cue` from the step's cue. Steps and procedures are compared by their `level_key`, which
ignores spelling; `keyed` adds those keys to the rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.hfe import verdicts
from hurex.hfe.analysis import Event, Step
from hurex.hfe.observations import Observations
from hurex.names import level_key, listed, quote
from hurex.notices import Notice, doubt, note
from hurex.stats import structure
from hurex.stats.hep_rows import Parts
from hurex.stats.structure import CREW, RECORD, SETTING, Structure
from hurex.taxonomy.outcomes import SUCCESS

COLUMNS = ("hfe", RECORD, CREW, "scenario", "source", "verdict", "steps_seen")


@dataclass(frozen=True, eq=False)
class OwnRuns:
    """The runs in which an event was due, each with its verdict."""

    table: pd.DataFrame
    """A row for each run, by its key, with `COLUMNS` and those of `structure`."""
    steps: list[Step]
    """The event's steps that they show."""
    flags: list[Notice]
    """Which runs and rows were left out, or counted on an assumption."""
    scenarios_fixed: bool
    """Whether the HEP is for these scenarios only, so that their differences add no uncertainty."""

    @property
    def counted(self) -> pd.DataFrame:
        """The runs that count towards the HEP, having failed or succeeded."""
        table = self.table[self.table.verdict.isin(verdicts.COUNTED)]
        # Without `SETTING`, the scenario's column, the runs are not clustered by scenario.
        return table.drop(columns=SETTING) if self.scenarios_fixed else table

    @property
    def failed(self) -> pd.Series:
        """For each counted run, whether it had an unrecovered error or was late."""
        return self.counted.verdict != verdicts.SUCCEEDED

    @property
    def parts(self) -> Parts:
        """The counted runs as counts of one opportunity each, with their crews and scenarios."""
        failed = self.failed.to_numpy(float)
        return Parts(
            errors=failed,
            n=np.ones(len(failed)),
            successes=1 - failed,
            structure=Structure.of(self.counted),
        )

    @property
    def scope(self) -> str:
        """The crews and scenarios that the counted runs are about, in words."""
        rows = self.table.loc[self.counted.index]
        sentence = structure.scope(rows, scenarios_fixed=self.scenarios_fixed)
        return sentence.removeprefix("Scope: ")


def keyed(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with `step_key` and `procedure_key`, which ignore spelling. A blank's key is ""."""

    def keys(texts: pd.Series) -> pd.Series:
        """Each text's key, worked out once for each distinct text."""
        codes, names = pd.factorize(texts)
        # A blank has the code -1, which picks the "" at the end.
        key_by_code = np.array([*map(level_key, names), ""], object)
        return pd.Series(key_by_code[codes], texts.index)

    return rows.assign(step_key=keys(rows.step), procedure_key=keys(rows.procedure))


def find_runs(
    event: Event, rows: pd.DataFrame, observations: Observations, notices: list[Notice]
) -> OwnRuns | None:
    """Finds an event's own runs among the `keyed` rows of whole runs, and judges each.

    If no run counts, it returns None, and `notices` gains the reason. `observations` supplies the
    counts that name no run, and whether the HEP is for the observed scenarios only.
    """
    observed_as = list(dict.fromkeys(name for step in event.steps for name in step.observed_as))
    last_step = level_key(event.entry["last_step"]) if event.entry["last_step"] else None
    step_keys = {*map(level_key, observed_as), last_step} - {None}
    in_event = _rows_of_event(event, rows, step_keys)
    # A row that counts several performances says nothing of how its run went.
    has_counts = rows.run.isin(rows.run[in_event & (rows["count"] > 1)])
    without_runs = keyed(observations.without_runs)
    left_out = list(_left_out(event, step_keys, rows, in_event & has_counts, without_runs))
    rows = rows.assign(in_event=in_event, last=in_event & (rows.step_key == last_step))[~has_counts]

    in_store = set(rows.step_key[rows.in_event])
    absent = [name for name in observed_as if level_key(name) not in in_store]
    if len(absent) == len(observed_as):
        no_runs = note(
            "no_own_runs",
            "no run has its step {steps:list:4}{where}, so it has no runs of its own.",
            steps=absent,
            where=f" of {event.entry['procedure']}" if event.entry["procedure"] else "",
        )
        notices += [notice.about(event.name) for notice in (no_runs, *left_out)]
        return None
    # A number for each step of each procedure, and -1 for the rows that name no step.
    step_id = rows.groupby(["procedure_key", "step_key"]).ngroup().mask(rows.step_key == "", -1)
    rows = rows.assign(step_id=step_id, due_at=np.inf)  # no time limit without a last step
    if last_step in in_store:
        rows["due_at"] = _due_at(event, rows)
    table = verdicts.judge(rows)  # a row for each run, with its verdict
    if not table.verdict.isin(verdicts.COUNTED).any():
        no_runs = note("no_run_got_through", "no run that matches got through its steps.")
        notices.append(no_runs.about(event.name))
        return None
    flags = [*verdicts.flags(rows, table), *left_out]
    flags += _on_absent_steps(absent, lacks_last_step=bool(last_step) and last_step not in in_store)
    steps = [s for s in event.steps if any(level_key(name) in in_store for name in s.observed_as)]
    return OwnRuns(table.assign(hfe=event.name), steps, flags, observations.scenarios_fixed)


def _on_absent_steps(absent: list[str], *, lacks_last_step: bool) -> Iterator[Notice]:
    """Yields doubts if no run has the `absent` steps of an event, or has its last step."""
    if absent:
        yield doubt(
            "observed_as_absent",
            "No run has its step {steps:list:6}. Check observed_as.",
            steps=absent,
        )
    if lacks_last_step:
        yield doubt("last_step_absent", "No run has its last_step, so none can count as late.")


def _due_at(event: Event, rows: pd.DataFrame) -> pd.Series:
    """For each row, the seconds from its run's start at which the event's time is up.

    That is the time available, plus the time of the event's cue step if it names one. It is NaN in
    a run that lacks that cue. The column `last` marks the rows of the event's last step.
    """
    start = pd.Series(0.0, rows.index)
    if cue := event.entry["cue_step"]:
        try:
            start = rows.run.map(cue_times(rows, cue, event.entry["procedure"]))
            cue_after_last = (start - rows.happened_at)[rows["last"]].dropna()
            if len(cue_after_last) and (cue_after_last > 0).all():
                raise UsageError("it comes after last_step in every run. Name the earlier step.")
        except UsageError as error:
            problem = event.entry.problem("cue_step", error.message)
            raise DataError("The task analysis does not fit the store.", [problem]) from error
    return start + event.available


def cue_times(rows: pd.DataFrame, step: str, procedure: str | None) -> pd.Series:
    """By run, the seconds from its start to a cue. `rows` are those of whole runs, `keyed`.

    For a step that was due on a cue, such as an alarm, that is when the cue came. For any other
    it is when the step first happened. If several procedures have the step, `procedure` decides.
    """
    at_step = rows[rows.step_key == level_key(step)]
    if procedure and (at_step.procedure_key == level_key(procedure)).any():
        at_step = at_step[at_step.procedure_key == level_key(procedure)]
    if at_step.procedure_key.nunique() > 1:
        names = listed(map(quote, at_step.procedure.astype(object).fillna("").unique()), most=4)
        raise UsageError(f"Several procedures have the step {step}: {names}. Name the procedure.")
    cued = at_step.since_cue.notna().any()
    by_row = at_step.elapsed - at_step.since_cue if cued else at_step.happened_at
    times = by_row.groupby(at_step.run).min()
    if times.isna().all():
        raise UsageError(
            f"No run has a time for the step {quote(step)}, from which the time available is to "
            "count. For an alarm, name the step that has it as its on_cue."
        )
    return times.dropna()


def _rows_of_event(event: Event, rows: pd.DataFrame, step_keys: set[str | None]) -> pd.Series:
    """For each row, whether it is at one of the event's steps, whose keys are `step_keys`.

    If the event names a procedure, the row must be of that procedure. If it names none, its steps
    may lie in several, but a step that occurs in two procedures is ambiguous and is refused.
    """
    at_steps = rows.step_key.isin(step_keys)
    if name := event.entry["procedure"]:
        return at_steps & (rows.procedure_key == level_key(name))
    if (rows[at_steps].groupby("step_key").procedure_key.nunique() > 1).any():
        names = listed(
            map(quote, rows.procedure[at_steps].astype(object).fillna("").unique()), most=4
        )
        message = f"the store has its steps in several procedures: {names}. Name one."
        problem = event.entry.problem("procedure", message)
        raise DataError("The task analysis does not fit the store.", [problem])
    return at_steps


def _left_out(
    event: Event,
    step_keys: set[str | None],
    rows: pd.DataFrame,
    as_counts: pd.Series,
    without_runs: pd.DataFrame,
) -> Iterator[Notice]:
    """Yields a note for each reason why performances of the event's steps give no run a verdict.

    `as_counts` marks the event's `rows` in runs that record counts, not single performances. Rows
    that name no procedure are left out if the event names one. `without_runs` has the store's rows
    that name no run. `step_keys` are the keys of the event's steps.
    """
    by_reason = {"being counts": rows[as_counts]}
    without_run = without_runs[without_runs.step_key.isin(step_keys)]
    if name := event.entry["procedure"]:
        without_run = without_run[without_run.procedure_key.isin([level_key(name), ""])]
        by_reason["naming no procedure"] = rows[
            rows.step_key.isin(step_keys) & (rows.procedure_key == "")
        ]
    by_reason["naming no run"] = without_run
    for reason, left_out in by_reason.items():
        if len(left_out):
            yield note(
                "performances_left_out",
                "Left out, {reason}: {performances:plural:performance} of its steps, with "
                "{errors:plural:error}.",
                reason=reason,
                performances=int(left_out["count"].sum()),
                errors=int(left_out["count"][left_out.outcome != SUCCESS].sum()),
            )
