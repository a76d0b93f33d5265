"""Do HEPs change with time? A logistic regression on the date, within task types."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import expit

from hurex.errors import DataError, UsageError
from hurex.names import plural
from hurex.result import Result
from hurex.stats import MIN_CREWS, MIN_ERRORS
from hurex.stats.cells import Counted, tails, tally
from hurex.stats.intervals import AUTO
from hurex.stats.lines import lines_for
from hurex.stats.rates import hep_table
from hurex.stats.regression.clustering import with_clusters
from hurex.stats.regression.coefficients import Estimates, estimate
from hurex.stats.regression.terms import make_term
from hurex.taxonomy import Taxonomy

YEARS, AFTER = "years", "after"
RISES, FALLS, UNCLEAR, TOO_LITTLE = "rises", "falls", "no clear change", "too little to tell"
FEWEST_DATES, LEAST_YEARS = 3, 0.25
_COLUMNS = (
    "task_type error_mode odds_ratio lower upper verdict errors opportunities coefficient "
    "std_error clusters p_rise next_year next_lower next_upper"
)


@dataclass(frozen=True, kw_only=True)
class Request:
    day: str
    """The column of the counts that has their dates."""
    period: str
    """The column that has their periods, and under `by` its name in the result."""
    by: str
    pool: bool
    split: dt.date | None
    level: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TrendResult(Result):
    """`table` has each cell's odds ratio, and `tables["periods"]` its HEPs."""

    view: ClassVar[str] = "trend"
    taxonomy: Taxonomy
    request: Request


def trend(data: Counted, request: Request) -> TrendResult:
    dated = data.counts[request.day].notna()
    if not dated.any():
        raise DataError("No performance that matches has a date. Widen the filters.")
    notices, counts = [], data.counts[dated].reset_index(drop=True)
    if undated := data.counts["count"][~dated].sum():
        notices.append(f"Left out, having no date: {plural(undated, 'performance')}.")
    days = pd.to_datetime(counts[request.day].cat.categories)
    years = days.year + (days.day_of_year - 1) / (365 + days.is_leap_year)
    counts[YEARS] = np.asarray(years, float)[counts[request.day].cat.codes]
    periods = counts[request.period]
    if request.split:
        after = np.asarray(days >= pd.Timestamp(request.split))[counts[request.day].cat.codes]
        if after.all() or not after.any():
            raise UsageError(f"All the data lies on one side of {request.split}. Change --split.")
        counts[AFTER] = pd.Categorical.from_codes(after.astype(int), ["false", "true"])
        periods = pd.Categorical.from_codes(after.astype(int), ["before", "after"])
    counts[request.by] = periods
    rows = []
    remarks: list[str] = []
    for line in lines_for(counts, data.tasks, data.mode, pool=request.pool):
        own = pd.concat([tally(counts, task, line.mode) for task in line.tasks], ignore_index=True)
        if line.rated and len(own):
            labels = {"task_type": line.label, "error_mode": line.mode}
            rows.append(labels | _change(own, request, remarks))
    table, said = hep_table(
        counts,
        data.tasks,
        mode=data.mode,
        by=[request.by],
        pool=request.pool,
        interval=AUTO,
        level=request.level,
    )
    return TrendResult(
        table=pd.DataFrame(rows).reindex(columns=_COLUMNS.split()),
        tables={"periods": table[table.opportunities > 0].reset_index(drop=True)},
        notices=(*notices, *said),
        remarks=tuple(dict.fromkeys(remarks)),
        taxonomy=data.taxonomy,
        request=request,
    )


def _change(rows: pd.DataFrame, request: Request, remarks: list[str]) -> dict[str, object]:
    """Each task type has its own level, so that a harder syllabus is no decline."""
    totals = {name: int(rows[name].sum()) for name in ("errors", "opportunities")}
    too_little = {"verdict": TOO_LITTLE, **totals}
    name, by_task = AFTER if request.split else YEARS, rows.groupby("task_type", observed=True)
    alone = by_task.ngroups == 1
    # A task type says nothing of time if it never failed, always did, or was seen at one time only.
    errors, n = (by_task[each].transform("sum") for each in totals)
    rows = rows[(errors > 0) & (errors < n) & (by_task[name].transform("nunique") > 1)]
    if rows.errors.sum() < MIN_ERRORS or rows[YEARS].nunique() < (
        2 if request.split else FEWEST_DATES
    ):
        return too_little
    # From a few weeks, a year's change would be all extrapolation.
    if not request.split and np.ptp(rows[YEARS]) < LEAST_YEARS:
        return too_little
    rows = rows.assign(**{YEARS: rows[YEARS] - rows[YEARS].max()}).reset_index(drop=True)
    terms = [term for each in ("task_type", name) if (term := make_term(rows, [each])).size > 1]
    plain = estimate(terms, rows.errors.to_numpy(float), rows.opportunities.to_numpy(float))
    fit, contrast = with_clusters(plain, rows, AUTO, []), np.eye(len(plain.beta))[-1]
    if not np.isfinite(std_error := fit.std_error(contrast)):
        return too_little
    if fit.clusters:
        remarks.append("Intervals allow for crews, or for records where there are too few.")
        if rows[["crew", "record"]].isna().all(axis=1).any():
            remarks.append("Counts with no crew or record are taken as independent.")
        if rows.crew.nunique() < MIN_CREWS:
            remarks.append(f"With under {MIN_CREWS} crews, an interval may not hold for others.")
    else:
        remarks.append("Without several crews or records, opportunities are taken as independent.")
    lower, upper = np.exp(np.clip(fit.limits(contrast, request.level), -700, 700))
    found = {
        "odds_ratio": np.exp(min(fit.beta[-1], 700)),
        "lower": lower,
        "upper": upper,
        "verdict": RISES if lower > 1 else FALLS if upper < 1 else UNCLEAR,
        "coefficient": fit.beta[-1],
        "std_error": std_error,
        "clusters": fit.clusters,
    }
    if alone and not (request.split or plain.separation):
        found |= _forecast(plain, fit, request.level)
    return found | totals


def _forecast(plain: Estimates, fit: Estimates, level: float) -> dict[str, float]:
    """The chance of a rise, and the HEP a year after the last date, under flat priors.

    The likelihood is flattened until it is as wide as the clustered intervals.
    """
    contrasts = np.array([[0.0, 1.0], [1.0, 1.0]])
    effect = max(
        (np.ptp(fit.limits(c, level)) / np.ptp(plain.limits(c, level))) ** 2 for c in contrasts
    )
    # In these coordinates the slope goes first, so that the grid has an edge where it is 0.
    root = np.linalg.cholesky(effect * plain.covariance[::-1, ::-1])
    edge = -plain.beta[1] / root[0, 0]
    first = np.arange(-7, 7, 0.1) + edge % 0.1 + 0.05
    z = np.stack(np.meshgrid(first, np.arange(-7, 7, 0.2), indexing="ij")).reshape(2, -1)
    slope, intercept = plain.beta[::-1, None] + root @ z
    problem, logs = plain.problem, np.zeros(len(slope))
    for time, errors, n in zip(problem.x[:, 1], problem.errors, problem.n, strict=True):
        eta = intercept + slope * time
        logs += errors * eta - n * np.logaddexp(0, eta)
    weights = np.exp((logs - logs.max()) / effect)
    weights /= weights.sum()
    heps = expit(intercept + slope)
    lower, upper = np.quantile(heps, tails(level), weights=weights, method="inverted_cdf")
    return {
        "p_rise": weights[slope > 0].sum(),
        "next_year": weights @ heps,
        "next_lower": lower,
        "next_upper": upper,
    }
