"""`hurex dependence`: which pairs of steps a request means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.names import as_list, pick, plural
from hurex.requests.shared import Names
from hurex.stats import structure
from hurex.stats.dependence.api import DependenceResult, dependence
from hurex.store import queries, runs
from hurex.store.selection import Selection
from hurex.tables.times import clock_text
from hurex.taxonomy.outcomes import SUCCESS
from hurex.taxonomy.proposals import REVIEW
from hurex.warehouse import counting
from hurex.warehouse.ordering import in_order

GAP, OPERATOR = "gap", "operator"
_SPLITS = {name: name for name in (GAP, OPERATOR, "crew", "scenario", "procedure", "source")}
_SPLITS["time"] = GAP


@dataclass(frozen=True, kw_only=True)
class Request:
    by: Names
    gaps: Sequence[float]
    order: str | None
    level: float


def estimate(selection: Selection, request: Request) -> DependenceResult:
    names = [part.strip() for text in as_list(request.by) for part in text.split(",")]
    by = [_SPLITS[pick(name, _SPLITS, "way to split pairs")] for name in names]
    by = list(dict.fromkeys([*by, GAP] if request.gaps else by))
    for name, reason in selection.outcome_filters.items():
        raise UsageError(
            f"{name} is {reason}, so a filter on it would choose pairs by their outcome. "
            "Leave it out."
        )
    notices = queries.selection_notices(selection)
    rows = _without_corrections(in_order(selection, request.order, notices), notices)
    follows = rows.run == rows.run.shift()
    rows = rows.assign(
        error=rows.outcome != SUCCESS,
        paired=follows & rows.chosen,
        step_id=rows.groupby([rows.procedure.fillna(""), "step"]).ngroup(),
    )
    if not rows.paired.any():
        raise DataError("No step that matches follows another in its run, so there are no pairs.")
    if unnamed := runs.unnamed(selection):
        notices.append(f"Left out, naming no run: {plural(unnamed, 'performance')}.")
    if GAP in by:
        rows[GAP] = _gaps(rows, request.gaps, notices)
    if OPERATOR in by:
        rows[OPERATOR] = _operators(rows)
    rows, fixed = counting.with_settings(rows), selection.scenarios_fixed
    scope = structure.scope(rows[rows.paired], by, scenarios_fixed=fixed)
    rows = rows.drop(columns=structure.SETTING) if fixed else rows
    result = replace(dependence(rows, by, request.level), scope=scope)
    result = result.noting(notices).noting(counting.on_observers(selection))
    return result.marked(bool(rows.synthetic.any()))


def _without_corrections(rows: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """A log may record the putting right of an error as a success of the same step. As the next
    step, that would hide each error that follows. A review has no such rows."""
    step = rows[["run", "procedure", "step", "task_type"]].fillna({"procedure": ""})
    again = (step == step.shift()).all(axis=1) & (rows.layout != REVIEW)
    stood = rows.recovered.eq(False).fillna(False).astype(bool)
    after_error = ((rows.outcome != SUCCESS) & ~stood).shift(fill_value=False)
    if (correction := again & after_error & (rows.outcome == SUCCESS)).any():
        notices.append(
            "A success straight after an error at the same step is taken as its correction, and "
            f"not as the next step: {plural(correction.sum(), 'row')}."
        )
    return rows[~correction].reset_index(drop=True)


def _gaps(rows: pd.DataFrame, cuts: Sequence[float], notices: list[str]) -> pd.Categorical:
    """Errors lack a time more often than successes do. To leave those pairs out would bias the
    figures, so such a step is put evenly between its neighbours."""
    time, place = rows.happened_at, pd.Series(rows.index, dtype=float)
    known = pd.DataFrame({"time": time, "place": place.where(time.notna())}).groupby(rows.run)
    before, after = known.ffill(), known.bfill()
    share = (place - before.place) / (after.place - before.place)
    filled = time.fillna(before.time + share * (after.time - before.time)).fillna(rows.elapsed)
    gap = filled.diff().abs().where(rows.paired)
    if gap.isna().all():
        raise DataError("The steps have no times, so there are no gaps. Load a column elapsed.")
    if guessed := (share.notna() & time.isna()).sum():
        notices.append(
            f"Taken as midway between its neighbours: the time of {plural(guessed, 'step')}."
        )
    cuts = list(cuts) or [float(gap.median())]
    texts = [clock_text(cut) if cut >= 10 else f"{cut:.3g} s" for cut in cuts]
    labels = [f"{low} to {high}" for low, high in pairwise(texts)]
    labels = [f"up to {texts[0]}", *labels, f"over {texts[-1]}"]
    if len(set(labels)) < len(labels):
        raise UsageError("The times of --gap are too close together.")
    codes = np.where(gap.isna(), -1, np.searchsorted(cuts, gap.fillna(0)))
    return pd.Categorical.from_codes(codes, pd.Index(labels))


def _operators(rows: pd.DataFrame) -> pd.Categorical:
    known = rows.operator.notna() & rows.operator.shift().notna()
    if not (known & rows.paired).any():
        raise DataError("No pair of steps names both its operators. Load a column operator.")
    codes = np.where(known, rows.operator != rows.operator.shift(), -1)
    return pd.Categorical.from_codes(codes, pd.Index(["same", "other"]))
