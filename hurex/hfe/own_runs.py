"""The runs that included an event's own steps, and whether each failed at it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.hfe.analysis import Event, Step
from hurex.names import level_key, listed, plural, quote
from hurex.stats import structure
from hurex.stats.lines import Parts
from hurex.stats.structure import CREW, RECORD, SETTING, Structure
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import PUT_RIGHT_AT

ERROR, LATE, WELL, STOPPED = "error", "late", "success", "stopped before"
COLUMNS = ("hfe", RECORD, CREW, "scenario", "source", "verdict", "steps_seen")


@dataclass(frozen=True, eq=False)
class OwnRuns:
    table: pd.DataFrame
    """A row for each run, by its key, with `COLUMNS` and those of `structure`."""
    steps: list[Step]
    """The event's steps that they show."""
    flags: list[str]
    scenarios_fixed: bool

    @property
    def counted(self) -> pd.DataFrame:
        table = self.table[self.table.verdict != STOPPED]
        return table.drop(columns=SETTING) if self.scenarios_fixed else table

    @property
    def failed(self) -> pd.Series:
        return self.counted.verdict != WELL

    @property
    def parts(self) -> Parts:
        failed = self.failed.to_numpy(float)
        return Parts(failed, np.ones(len(failed)), 1 - failed, Structure.of(self.counted))

    @property
    def scope(self) -> str:
        rows = self.table[self.table.verdict != STOPPED]
        line = structure.scope(rows, scenarios_fixed=self.scenarios_fixed)
        return line.removeprefix("Scope: ")


def find(event: Event, rows: pd.DataFrame, fixed: bool, notices: list[str]) -> OwnRuns | None:
    """`rows` are those of whole runs. None if no run counts, and a notice says why."""
    named = [name for step in event.steps for name in step.observed_as]
    rows = _of_its_procedure(event, rows, named)
    known = set(rows.step.dropna())
    absent = [name for name in dict.fromkeys(named) if level_key(name) not in known]
    if len(absent) == len(set(named)):
        where = f" of {event.entry['procedure']}" if event.entry["procedure"] else ""
        notices.append(
            f"{event.name}: no run has its step {listed(absent, 4)}{where}, so it has no runs of "
            "its own."
        )
        return None
    last = level_key(event.entry["last_step"])
    wanted = {*map(level_key, named), last} & known
    if (rows["count"][rows.step.isin(wanted)] > 1).any():
        notices.append(f"{event.name}: its steps are stored as counts, which show no single runs.")
        return None
    rows = rows.assign(own=rows.step.isin(wanted), last=rows.step == last)
    table = _verdicts(rows, event.available if last in known else None)
    if (table.verdict == STOPPED).all():
        notices.append(f"{event.name}: no run that matches got through its steps.")
        return None
    flags = list(_flags(rows[rows.run.isin(table.index)], table, len(wanted)))
    if absent:
        flags.append(f"No run has its step {listed(absent, 6)}. Check observed_as.")
    if last and last not in known:
        flags.append("No run has its last_step, so none can count as late.")
    seen = [s for s in event.steps if any(level_key(name) in known for name in s.observed_as)]
    return OwnRuns(table.assign(hfe=event.name), seen, flags, fixed)


def _of_its_procedure(event: Event, rows: pd.DataFrame, named: list[str]) -> pd.DataFrame:
    """With ids that compare as `level_key` does."""
    if rows.empty:
        return pd.DataFrame({"step": []})

    def keys(texts: pd.Series) -> pd.Series:
        return texts.map({text: level_key(text) for text in texts.dropna().unique()}).astype(object)

    rows, procedure = rows.assign(step=keys(rows.step)), keys(rows.procedure).fillna("")
    if name := event.entry["procedure"]:
        return rows[procedure == level_key(name)]
    having = rows.step.isin([level_key(name) for name in named])
    if procedure[having].nunique() > 1:
        names = listed(map(quote, rows.procedure[having].fillna("").unique()), 4)
        message = f"the store has its steps in several procedures: {names}. Name one."
        problem = event.entry.problem("procedure", message)
        raise DataError("The task analysis does not fit the store.", [problem])
    return rows[procedure.isin(procedure[having].unique())]


def _verdicts(rows: pd.DataFrame, available: float | None) -> pd.DataFrame:
    """A run that lacks the event's final step has stopped before it, unless it has a later one."""

    def any_row(test: pd.Series) -> pd.Series:
        return test.groupby(rows.run).any()

    limit = np.inf if available is None else available
    error = rows.own & (rows.outcome != SUCCESS)
    erred = any_row(error & ~rows.put_right)
    late = any_row(error & (rows[PUT_RIGHT_AT] > limit) | rows["last"] & (rows.done_at > limit))

    # Each step's usual place in a run.
    time = rows.happened_at.groupby(rows.run).ffill().fillna(0)
    usual = time.groupby(rows.run).rank(method="first").groupby(rows.step).transform("median")
    final = usual[rows["last"] if available else rows.own].max()
    through = any_row(usual >= final)

    runs = rows.groupby("run").first()
    seen = rows.step.where(rows.own).groupby(rows.run).nunique()
    # In a scenario that calls for the event, a crew that was not there in time is late.
    called_for = runs[SETTING].isin(runs[SETTING][seen > 0].unique())
    late |= ~through & called_for & (runs.ended_at > limit)
    matches = any_row(rows.chosen & rows.own) | (any_row(rows.chosen) & (seen == 0))
    verdict = np.select([erred, late, through], [ERROR, LATE, WELL], STOPPED)
    table = runs[[RECORD, CREW, "scenario", "source", SETTING, "synthetic"]]
    table = table.assign(verdict=verdict, steps_seen=seen, through=through)
    return table[matches & called_for & ((seen > 0) | ~through)]


def _flags(rows: pd.DataFrame, runs: pd.DataFrame, steps: int) -> Iterator[str]:
    def named(which: pd.Series) -> str:
        return f"{plural(which.sum(), 'run')} ({listed(runs[RECORD][which], 4)})"

    def any_row(test: pd.Series) -> pd.Series:
        return test.groupby(rows.run).any()

    well, error = runs.verdict == WELL, rows.own & (rows.outcome != SUCCESS)
    if (stopped := runs.verdict == STOPPED).any():
        yield f"Not counted, having stopped before it was due: {named(stopped)}."
    if (never := (runs.verdict == LATE) & ~runs.through).any():
        yield f"Counted as late, having gone past its time without getting there: {named(never)}."
    if (cut := (runs.verdict == ERROR) & ~runs.through).any():
        yield f"Counted as failed, though they stopped early; measured may be high: {named(cut)}."
    if (partly := well & (runs.steps_seen < steps)).any():
        yield f"Counted on only some of its steps; measured may be low: {named(partly)}."
    certain = any_row(error & rows.recovered.eq(False).fillna(False).astype(bool))
    if (blank := (runs.verdict == ERROR) & ~certain).any():
        yield f"Counted as failed, since recovered is blank: {named(blank)}."
    if rows["last"].any():
        untimed = well & ~any_row(rows["last"] & rows.done_at.notna())
        if untimed.any():
            yield f"Taken as in time, having no time for its last step: {named(untimed)}."
