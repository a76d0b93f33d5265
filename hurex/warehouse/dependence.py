"""`hurex dependence`: which pairs of steps a request means.

A pair is a step and the next in its run, and its gap is the time between them. `rows` has a row for
each step, sorted by run and by order within it. `chosen` marks the steps that pass the request's
filters, and `paired` the later step of each pair to count. What is assumed or left out is added to
`notices`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.messages import Message
from hurex.names import as_list, pick
from hurex.notices import Notice, note
from hurex.options import reference
from hurex.requests.rates import DependenceRequest
from hurex.requests.shared import Names
from hurex.stats import structure
from hurex.stats.dependence.api import DependenceResult, dependence
from hurex.store import runs
from hurex.store.selection import Selection
from hurex.store.selection_notices import selection_notices
from hurex.tables.times import clock_text
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import REVIEW
from hurex.warehouse import counting, step_times
from hurex.warehouse.step_order import in_order

GAP, OPERATOR = "gap", "operator"
_SPLITS = {name: name for name in (GAP, OPERATOR, "crew", "scenario", "procedure", "source")}
_SPLITS["time"] = GAP


def estimate(selection: Selection, request: DependenceRequest) -> DependenceResult:
    """Dependence between neighbouring steps. The selection chooses the later of each pair."""
    gap_cuts = step_times.durations(request.gap, reference("gap"))
    by = _ways_to_split(request.by, has_gaps=bool(gap_cuts))
    # Any filter on a column that gives away a step's outcome is refused.
    for name, reason in selection.outcome_filters.items():
        raise UsageError(
            f"{name} is {reason}, so a filter on it would choose pairs by their outcome. "
            "Leave it out."
        )
    notices = selection_notices(selection)
    rows = _without_corrections(in_order(selection, request.order, notices), notices)
    has_previous = rows.run == rows.run.shift()
    rows = rows.assign(
        error=rows.outcome != SUCCESS,
        paired=has_previous & rows.chosen,
        step_id=rows.groupby([rows.procedure.fillna(""), "step"]).ngroup(),
    )
    if not rows.paired.any():
        raise DataError("No step that matches follows another in its run, so there are no pairs.")
    if without_run := runs.count_without_run(selection):
        notices.append(
            note(
                "performances_without_run",
                "Left out, naming no run: {performances:plural:performance}.",
                performances=int(without_run),
            )
        )
    if GAP in by:
        rows[GAP] = _gap_classes(rows, gap_cuts, notices)
    if OPERATOR in by:
        rows[OPERATOR] = _same_operator(rows)
    # `with_settings` adds the column `SETTING`: the scenario, or else the procedure. It is dropped
    # if the intervals are to hold for the observed scenarios only, and not for new ones.
    rows, only_observed_scenarios = counting.with_settings(rows), selection.scenarios_fixed
    scope = structure.scope(rows[rows.paired], by, scenarios_fixed=only_observed_scenarios)
    rows = rows.drop(columns=structure.SETTING) if only_observed_scenarios else rows
    result = replace(dependence(rows, by, request.level), scope=scope)
    notices += counting.on_observers(selection)
    return result.noting(notices).marked(bool(rows.synthetic.any()))


def _ways_to_split(asked: Names, has_gaps: bool) -> list[str]:
    """The columns to split the pairs by, from the names `asked` for, which commas may separate.

    `has_gaps` says that the request gives times at which to cut the gaps, which implies `GAP`.
    """
    names = [part.strip() for text in as_list(asked) for part in text.split(",")]
    by = [_SPLITS[pick(name, _SPLITS, "way to split pairs")] for name in names]
    return list(dict.fromkeys([*by, GAP] if has_gaps else by))


def _without_corrections(rows: pd.DataFrame, notices: list[Notice]) -> pd.DataFrame:
    """The rows without the successes that only record the recovery of the error before them.

    A log may record a recovery as a success of the same step. As the next step, that would hide
    each error that follows. A review has no such rows.
    """
    step = rows[["run", "procedure", "step", "task_type"]].fillna({"procedure": ""})
    same_step = (step == step.shift()).all(axis=1) & (rows.layout != REVIEW)
    unrecovered = rows.recovered.eq(False).fillna(False).astype(bool)
    after_error = ((rows.outcome != SUCCESS) & ~unrecovered).shift(fill_value=False)
    if (correction := same_step & after_error & (rows.outcome == SUCCESS)).any():
        notices.append(
            note(
                "corrections_not_paired",
                "A success straight after an error at the same step is taken as its correction, "
                "and not as the next step: {rows:plural:row}.",
                rows=int(correction.sum()),
            )
        )
    return rows[~correction].reset_index(drop=True)


def _gap_classes(
    rows: pd.DataFrame, cuts: Sequence[float], notices: list[Notice]
) -> pd.Categorical:
    """Each pair's gap as a class on its later step; blank on other rows.

    The classes are divided at `cuts`, in seconds, or at the median gap if there are none. Errors
    lack a time more often than successes do. To leave those pairs out would bias the figures, so
    such a step's time is interpolated between its neighbours'.
    """
    time, position = rows.happened_at, pd.Series(rows.index, dtype=float)
    known = pd.DataFrame({"time": time, "position": position.where(time.notna())}).groupby(rows.run)
    # The time and position of the nearest timed step before each step in its run, and after it.
    before, after = known.ffill(), known.bfill()
    share = (position - before.position) / (after.position - before.position)
    filled = time.fillna(before.time + share * (after.time - before.time)).fillna(rows.elapsed)
    gap = filled.diff().abs().where(rows.paired)
    if gap.isna().all():
        raise DataError("The steps have no times, so there are no gaps. Load a column elapsed.")
    interpolated = share.notna() & time.isna()
    if guessed := interpolated.sum():
        notices.append(
            note(
                "step_times_interpolated",
                "Taken as midway between its neighbours: the time of {steps:plural:step}.",
                steps=int(guessed),
            )
        )
    cuts = list(cuts) or [float(gap.median())]
    texts = [clock_text(cut) if cut >= 10 else f"{cut:.3g} s" for cut in cuts]
    labels = [f"{low} to {high}" for low, high in pairwise(texts)]
    labels = [f"up to {texts[0]}", *labels, f"over {texts[-1]}"]
    if len(set(labels)) < len(labels):
        raise UsageError(Message("The times of {option.gap} are too close together."))
    codes = np.where(gap.isna(), -1, np.searchsorted(cuts, gap.fillna(0)))
    return pd.Categorical.from_codes(codes, pd.Index(labels))


def _same_operator(rows: pd.DataFrame) -> pd.Categorical:
    """Whether each step's operator is the "same" as at the step before, or an "other"."""
    known = rows.operator.notna() & rows.operator.shift().notna()
    if not (known & rows.paired).any():
        raise DataError("No pair of steps names both its operators. Load a column operator.")
    codes = np.where(known, rows.operator != rows.operator.shift(), -1)
    return pd.Categorical.from_codes(codes, pd.Index(["same", "other"]))
