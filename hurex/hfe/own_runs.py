"""The runs that included an event's own steps."""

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

    @property
    def counted(self) -> pd.DataFrame:
        """The runs that count towards the HEP, having failed or succeeded."""
        table = self.table[self.table.verdict.isin(verdicts.COUNTED)]
        return table.drop(columns=SETTING) if self.scenarios_fixed else table

    @property
    def failed(self) -> pd.Series:
        """For each counted run, whether it had an unrecovered error or was late."""
        return self.counted.verdict != verdicts.SUCCEEDED

    @property
    def parts(self) -> Parts:
        """The counted runs as counts of one opportunity each, with their crews and scenarios."""
        failed = self.failed.to_numpy(float)
        return Parts(failed, np.ones(len(failed)), 1 - failed, Structure.of(self.counted))

    @property
    def scope(self) -> str:
        """The crews and scenarios that the counted runs are about, in words."""
        rows = self.table.loc[self.counted.index]
        line = structure.scope(rows, scenarios_fixed=self.scenarios_fixed)
        return line.removeprefix("Scope: ")


def keyed(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with `step_key` and `procedure_key`, which ignore spelling. A blank's key is ""."""

    def keys(texts: pd.Series) -> pd.Series:
        codes, names = pd.factorize(texts)
        return pd.Series(np.array([*map(level_key, names), ""], object)[codes], texts.index)

    return rows.assign(step_key=keys(rows.step), procedure_key=keys(rows.procedure))


def find_runs(
    event: Event, rows: pd.DataFrame, observations: Observations, notices: list[Notice]
) -> OwnRuns | None:
    """Finds an event's own runs among the `keyed` rows of whole runs, and judges each.

    If no run counts, it returns None, and `notices` gains the reason.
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
    step_id = rows.groupby(["procedure_key", "step_key"]).ngroup().mask(rows.step_key == "", -1)
    rows = rows.assign(step_id=step_id, due_at=np.inf)
    if last_step in in_store:
        rows["due_at"] = _due_at(event, rows)
    table = verdicts.judge(rows)
    if not table.verdict.isin(verdicts.COUNTED).any():
        no_runs = note("no_run_got_through", "no run that matches got through its steps.")
        notices.append(no_runs.about(event.name))
        return None
    flags = [*verdicts.flags(rows, table), *left_out]
    if absent:
        flags.append(
            doubt(
                "observed_as_absent",
                "No run has its step {steps:list:6}. Check observed_as.",
                steps=absent,
            )
        )
    if last_step and last_step not in in_store:
        flags.append(
            doubt("last_step_absent", "No run has its last_step, so none can count as late.")
        )
    steps = [s for s in event.steps if any(level_key(name) in in_store for name in s.observed_as)]
    return OwnRuns(table.assign(hfe=event.name), steps, flags, observations.scenarios_fixed)


def _due_at(event: Event, rows: pd.DataFrame) -> pd.Series:
    """For each row, the seconds from its run's start at which the event's time is up."""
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
        names = listed(map(quote, at_step.procedure.astype(object).fillna("").unique()), 4)
        raise UsageError(f"Several procedures have the step {step}: {names}. Name the procedure.")
    cued = at_step.since_cue.notna().any()
    times = (
        (at_step.elapsed - at_step.since_cue if cued else at_step.happened_at)
        .groupby(at_step.run)
        .min()
    )
    if times.isna().all():
        raise UsageError(
            f"No run has a time for the step {quote(step)}, from which the time available is to "
            "count. For an alarm, name the step that has it as its on_cue."
        )
    return times.dropna()


def _rows_of_event(event: Event, rows: pd.DataFrame, step_keys: set[str | None]) -> pd.Series:
    """For each row, whether it is at one of the event's steps.

    An event that names no procedure may span several, if no step's id is in two of them.
    """
    at_steps = rows.step_key.isin(step_keys)
    if name := event.entry["procedure"]:
        return at_steps & (rows.procedure_key == level_key(name))
    if (rows[at_steps].groupby("step_key").procedure_key.nunique() > 1).any():
        names = listed(map(quote, rows.procedure[at_steps].astype(object).fillna("").unique()), 4)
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
    """Notes on the rows at the event's steps that give no run a verdict, for each reason."""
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
