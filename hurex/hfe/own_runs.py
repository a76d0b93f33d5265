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
    table: pd.DataFrame
    """A row for each run, by its key, with `COLUMNS` and those of `structure`."""
    steps: list[Step]
    """The event's steps that they show."""
    flags: list[Notice]
    scenarios_fixed: bool

    @property
    def counted(self) -> pd.DataFrame:
        table = self.table[self.table.verdict.isin(verdicts.COUNTED)]
        return table.drop(columns=SETTING) if self.scenarios_fixed else table

    @property
    def failed(self) -> pd.Series:
        return self.counted.verdict != verdicts.WELL

    @property
    def parts(self) -> Parts:
        failed = self.failed.to_numpy(float)
        return Parts(failed, np.ones(len(failed)), 1 - failed, Structure.of(self.counted))

    @property
    def scope(self) -> str:
        rows = self.table.loc[self.counted.index]
        line = structure.scope(rows, scenarios_fixed=self.scenarios_fixed)
        return line.removeprefix("Scope: ")


def keyed(rows: pd.DataFrame) -> pd.DataFrame:
    """With `step_key` and `procedure_key`, which compare as `level_key` does; a blank is ""."""

    def keys(texts: pd.Series) -> pd.Series:
        codes, names = pd.factorize(texts)
        return pd.Series(np.array([*map(level_key, names), ""], object)[codes], texts.index)

    return rows.assign(step_key=keys(rows.step), procedure_key=keys(rows.procedure))


def find(
    event: Event, rows: pd.DataFrame, observed: Observations, notices: list[Notice]
) -> OwnRuns | None:
    """`rows` are those of whole runs, `keyed`. None if no run counts, and a notice says why."""
    named = list(dict.fromkeys(name for step in event.steps for name in step.observed_as))
    last = level_key(event.entry["last_step"]) if event.entry["last_step"] else None
    wanted = {*map(level_key, named), last} - {None}
    own = _of_the_event(event, rows, wanted)
    as_counts = rows.run.isin(rows.run[own & (rows["count"] > 1)])
    flags = list(_left_out(event, wanted, rows, own & as_counts, keyed(observed.without_runs)))
    rows = rows.assign(own=own, last=own & (rows.step_key == last))[~as_counts]

    known = set(rows.step_key[rows.own])
    absent = [name for name in named if level_key(name) not in known]
    if len(absent) == len(named):
        where = f" of {event.entry['procedure']}" if event.entry["procedure"] else ""
        no_runs = note(
            "no_own_runs",
            "no run has its step {steps:list:4}{where}, so it has no runs of its own.",
            steps=absent,
            where=where,
        )
        notices += [notice.about(event.name) for notice in (no_runs, *flags)]
        return None
    step_id = rows.groupby(["procedure_key", "step_key"]).ngroup().mask(rows.step_key == "", -1)
    rows = rows.assign(step_id=step_id, due_at=np.inf)
    if last in known:
        rows["due_at"] = _due_at(event, rows)
    table = verdicts.judge(rows)
    if not table.verdict.isin(verdicts.COUNTED).any():
        no_runs = note("no_run_got_through", "no run that matches got through its steps.")
        notices.append(no_runs.about(event.name))
        return None
    flags = [*verdicts.flags(rows, table), *flags]
    if absent:
        flags.append(
            doubt(
                "observed_as_absent",
                "No run has its step {steps:list:6}. Check observed_as.",
                steps=absent,
            )
        )
    if last and last not in known:
        flags.append(
            doubt("last_step_absent", "No run has its last_step, so none can count as late.")
        )
    seen = [s for s in event.steps if any(level_key(name) in known for name in s.observed_as)]
    return OwnRuns(table.assign(hfe=event.name), seen, flags, observed.scenarios_fixed)


def _due_at(event: Event, rows: pd.DataFrame) -> pd.Series:
    """For each row, when its run's time is up, from the run's start."""
    start = pd.Series(0.0, rows.index)
    if cue := event.entry["cue_step"]:
        try:
            start = rows.run.map(cue_times(rows, cue, event.entry["procedure"]))
            ahead = (start - rows.happened_at)[rows["last"]].dropna()
            if len(ahead) and (ahead > 0).all():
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
    own = rows[rows.step_key == level_key(step)]
    if procedure and (within := own.procedure_key == level_key(procedure)).any():
        own = own[within]
    if own.procedure_key.nunique() > 1:
        names = listed(map(quote, own.procedure.astype(object).fillna("").unique()), 4)
        raise UsageError(f"Several procedures have the step {step}: {names}. Name the procedure.")
    cued = own.since_cue.notna().any()
    times = (own.elapsed - own.since_cue if cued else own.happened_at).groupby(own.run).min()
    if times.isna().all():
        raise UsageError(
            f"No run has a time for the step {quote(step)}, from which the time available is to "
            "count. For an alarm, name the step that has it as its on_cue."
        )
    return times.dropna()


def _of_the_event(event: Event, rows: pd.DataFrame, wanted: set[str | None]) -> pd.Series:
    """An event that names no procedure may span several, if no id is in two of them."""
    own = rows.step_key.isin(wanted)
    if name := event.entry["procedure"]:
        return own & (rows.procedure_key == level_key(name))
    if (rows[own].groupby("step_key").procedure_key.nunique() > 1).any():
        names = listed(map(quote, rows.procedure[own].astype(object).fillna("").unique()), 4)
        message = f"the store has its steps in several procedures: {names}. Name one."
        problem = event.entry.problem("procedure", message)
        raise DataError("The task analysis does not fit the store.", [problem])
    return own


def _left_out(
    event: Event,
    wanted: set[str | None],
    rows: pd.DataFrame,
    as_counts: pd.Series,
    without_runs: pd.DataFrame,
) -> Iterator[Notice]:
    """Rows at the event's steps that give no run a verdict."""
    kinds = {"being counts": rows[as_counts]}
    loose = without_runs[without_runs.step_key.isin(wanted)]
    if name := event.entry["procedure"]:
        loose = loose[loose.procedure_key.isin([level_key(name), ""])]
        kinds["naming no procedure"] = rows[rows.step_key.isin(wanted) & (rows.procedure_key == "")]
    for reason, own in (kinds | {"naming no run": loose}).items():
        if len(own):
            yield note(
                "performances_left_out",
                "Left out, {reason}: {performances:plural:performance} of its steps, with "
                "{errors:plural:error}.",
                reason=reason,
                performances=int(own["count"].sum()),
                errors=int(own["count"][own.outcome != SUCCESS].sum()),
            )
