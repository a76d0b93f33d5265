"""Whether each run failed at an event, from its rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hurex.names import listed, plural
from hurex.stats.structure import CREW, RECORD, SETTING
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import PUT_RIGHT_AT

ERROR, LATE, WELL = COUNTED = "error", "late", "success"
STOPPED, BYPASSED, UNCUED = "stopped before", "went another way", "no cue"


def judge(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each run of the scenarios that have the event.

    `rows` are whole runs. `own` marks those of the event, and `last` those of its last step.
    `step_id` tells steps apart, across procedures too. `due_at` is when the run's time is up: it is
    infinite if there is no limit, and NaN if the limit counts from a cue that the run lacks.
    """
    erred = _any(rows, rows.own & (rows.outcome != SUCCESS) & ~rows.put_right)
    # A step is done once it is first right. The last is done with its last row, as in `timing`.
    first_right = rows.done_at.where(rows.own).groupby([rows.run, rows.step_id]).transform("min")
    late = _any(rows, (first_right > rows.due_at) | rows["last"] & (rows.done_at > rows.due_at))

    runs, through = rows.groupby("run").first(), _any(rows, rows.step_id.isin(_ends(rows)))
    seen = rows.step_id.where(rows.own).groupby(rows.run).nunique()
    # Where runs name no scenario, nothing says that one without the event's steps was due to do it.
    due = (seen > 0) | runs[SETTING].isin(runs[SETTING][seen > 0].dropna().unique())
    late |= ~through & (runs.ended_at > runs.due_at)
    verdict = np.select(
        [erred, late, ~through, seen == 0, runs.due_at.isna()],
        [ERROR, LATE, STOPPED, BYPASSED, UNCUED],
        default=WELL,
    )
    table = runs[[RECORD, CREW, "scenario", "source", SETTING, "synthetic"]]
    table = table.assign(verdict=verdict, steps_seen=seen, through=through)
    chosen = _any(rows, rows.chosen & rows.own) | (_any(rows, rows.chosen) & (seen == 0))
    return table[chosen & due]


def _any(rows: pd.DataFrame, test: pd.Series) -> pd.Series:
    return test.groupby(rows.run).any()


def _ends(rows: pd.DataFrame) -> list[int]:
    """The steps that show a run to have got through: the event's final one, and those after it.

    One step is after another if it first comes later in most of the runs that have both. A step
    that only a lost crew does is in no such run.
    """
    time = rows.happened_at.groupby(rows.run).ffill().fillna(0)
    ordered = rows.assign(place=time.groupby(rows.run).rank(method="first"))
    firsts = ordered.groupby(["run", "step_id"], as_index=False).agg(
        place=("place", "min"), own=("own", "any"), last=("last", "any")
    )
    final = firsts.step_id[firsts["last"]].unique()
    if not len(final):
        own = firsts[firsts.own]
        pairs = own.merge(own, on="run", suffixes=("", "_other"))
        later = (pairs.place_other > pairs.place).groupby([pairs.step_id, pairs.step_id_other])
        followed = (later.mean() > 0.5).groupby(level=0).any()
        final = followed.index[~followed]
    end = firsts.place.where(firsts.step_id.isin(final)).groupby(firsts.run).transform("max")
    others = firsts.assign(later=firsts.place > end)[end.notna() & ~firsts.own]
    after = others.groupby("step_id").later.mean()
    return [*final, *after.index[after > 0.5].drop(-1, errors="ignore")]


def _of_other_scenarios(rows: pd.DataFrame, runs: pd.DataFrame) -> Iterator[str]:
    """A scenario in which every crew missed the event looks like one that never called for it."""
    procedures = rows.procedure[rows.run.isin(runs.index)].dropna().unique()
    lacking = ~rows[SETTING].isin(rows[SETTING][rows.own].unique()) & rows.scenario.notna()
    others = rows[lacking & rows.chosen & rows.procedure.isin(procedures)]
    if len(others):
        yield (
            f"Not counted, as no run there has its steps: {listed(others.scenario.unique(), 4)}. "
            f"If it was due in those {plural(others.run.nunique(), 'run')}, measured is too low."
        )


def doubts(rows: pd.DataFrame, runs: pd.DataFrame) -> Iterator[str]:
    """`runs` are those that `judge` gave."""
    elsewhere = list(_of_other_scenarios(rows, runs))
    rows, verdict = rows[rows.run.isin(runs.index)], runs.verdict
    well, error = verdict == WELL, rows.own & (rows.outcome != SUCCESS)
    certain = _any(rows, error & rows.recovered.eq(False).fillna(False).astype(bool))
    untimed = ~_any(rows, rows["last"] & rows.done_at.notna())
    untimed |= _any(rows, error & rows[PUT_RIGHT_AT].isna() & ~rows.reviewed)
    if (blank := (verdict == ERROR) & ~certain).any():
        failed = verdict.isin([ERROR, LATE]).sum()
        yield (
            f"Counted as failed, since recovered is blank: {blank.sum():,} of its "
            f"{plural(failed, 'failed run')} ({listed(runs[RECORD][blank], 4)})."
        )
    kinds = {
        "Not counted, having stopped before it was due": verdict == STOPPED,
        "Not counted, having gone on without any of its steps": verdict == BYPASSED,
        "Not counted, having no time for its cue_step": verdict == UNCUED,
        "Counted as late, having gone past its time without getting there": (verdict == LATE)
        & ~runs.through,
        "Counted as failed, though they stopped early; measured may be high": (verdict == ERROR)
        & ~runs.through,
        "Counted on only some of its steps; measured may be low": well
        & (runs.steps_seen < rows.step_id[rows.own].nunique()),
        "Taken as in time, having no time for its last step or for a recovery": well
        & untimed
        & rows["last"].any(),
        "The filters choose whole runs, so steps of it that they leave out still count": _any(
            rows, rows.own & ~rows.chosen
        ),
    }
    for text, which in kinds.items():
        if which.any():
            yield f"{text}: {plural(which.sum(), 'run')} ({listed(runs[RECORD][which], 4)})."
    yield from elsewhere
