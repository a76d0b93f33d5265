"""Do HEPs change with time? A logistic regression on the date, within tasks and scenarios.

The finer rules, which the manual leaves out:

- If under a tenth of the dates' variation lies within scenarios, a change cannot be told from them.
"""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.names import plural
from hurex.result import Result
from hurex.stats import MIN_CREWS, MIN_ERRORS, forecast
from hurex.stats.cells import Counted, cell_rows, tallied
from hurex.stats.hep_rows import lines_for
from hurex.stats.intervals import AUTO
from hurex.stats.rates import hep_table
from hurex.stats.regression.clustering import with_clusters
from hurex.stats.regression.coefficients import estimate
from hurex.stats.regression.terms import make_term
from hurex.stats.structure import SCENARIO, SETTING, Structure, distinct, setting_noun
from hurex.taxonomy import Taxonomy

YEARS, AFTER = "years", "after"
RISES, FALLS, UNCLEAR, TOO_LITTLE = "rises", "falls", "no clear change", "too little to tell"
CONFOUNDED = "cannot tell from scenarios"
FEWEST_DATES, LEAST_YEARS = 3, 0.25
_RECURRING = 0.1
"""The share of the dates' variation that must lie within scenarios for a change to be seen."""
_STRATUM = "\0stratum"
_BY_SCENARIO = ["task_type", "error_mode", "scenario", "period", "hep"]
_COLUMNS = (
    "task_type error_mode odds_ratio lower upper verdict errors opportunities coefficient "
    "std_error clusters p_rise next_year next_lower next_upper reason"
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
    by_scenario: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_BY_SCENARIO))
    """For the plot. The change is within scenarios, while a period's HEP follows their mix."""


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
    rows, by_scenario = [], []
    remarks: list[str] = []
    if SETTING not in counts and counts[SCENARIO].nunique() > 1:
        remarks.append(
            "With --fixed scenario, a change in the mix of scenarios counts as a change."
        )
    for line in lines_for(counts, data.tasks, data.mode, pool=request.pool):
        own = tallied(counts, [cell_rows(counts, task, line.mode) for task in line.tasks])
        if line.rated and len(own):
            labels = {"task_type": line.label, "error_mode": line.mode}
            rows.append(labels | _change(own, request, remarks))
            by_scenario += [(*labels.values(), *each) for each in _scenario_heps(own, request.by)]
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
        by_scenario=pd.DataFrame(by_scenario, columns=_BY_SCENARIO),
    )


def _scenario_heps(rows: pd.DataFrame, period: str) -> list[tuple[str, str, float]]:
    if SETTING not in rows:
        return []
    sums = rows.groupby([SETTING, period], observed=True)[["errors", "opportunities"]].sum()
    return [(*names, errors / n) for names, errors, n in sums.itertuples() if n]


def _change(rows: pd.DataFrame, request: Request, remarks: list[str]) -> dict[str, object]:
    """Each task type has its own level in each scenario, so a harder syllabus is no decline."""
    totals = {name: int(rows[name].sum()) for name in ("errors", "opportunities")}
    name, noun, everything = AFTER if request.split else YEARS, setting_noun(rows), rows
    rows = _informative(rows, ["task_type"], name)
    # The dates go first: without them no row is informative, whatever the errors.
    reason = _too_few_dates(everything, request) or _too_little(rows, request)
    within = confounded = False
    if not reason and distinct(Structure.of(rows).scenario) > 1:
        recurring = _informative(rows, ["task_type", SETTING], name)
        within = _variation(recurring, name) >= _RECURRING * _variation(rows, name)
        confounded = not within
        if within:
            rows, lack = recurring.drop(columns=SETTING), _too_little(recurring, request)
            reason = lack and f"{lack} in {noun}s that recur"
    if reason:
        return {"verdict": TOO_LITTLE, "reason": reason, **totals}
    rows = rows.assign(**{YEARS: rows[YEARS] - everything[YEARS].max()}).reset_index(drop=True)
    terms = [term for each in (_STRATUM, name) if (term := make_term(rows, [each])).size > 1]
    plain = estimate(terms, rows.errors.to_numpy(float), rows.opportunities.to_numpy(float))
    fit, contrast = with_clusters(plain, rows, AUTO, []), np.eye(len(plain.beta))[-1]
    std_error = fit.std_error(contrast)
    if confounded:
        reason = f"the {noun}s changed with the date"
        remarks.append(
            f"Where the {noun}s do not recur, a change in the crews cannot be told from a change "
            f"of {noun}. The odds ratio there holds both. Repeat an earlier {noun} to see."
        )
        if not np.isfinite(std_error):
            return {"verdict": CONFOUNDED, "reason": reason, **totals}
    elif not np.isfinite(std_error):
        return {"verdict": TOO_LITTLE, "reason": "the crews changed with the date", **totals}
    if within:
        remarks.append(
            f"The odds ratio is the change within {noun}s. Each period's HEP also follows its mix "
            f"of {noun}s, so it may move the other way."
        )
    remarks += _on_clusters(rows, clustered=fit.sandwich is not None)
    lower, upper = np.exp(np.clip(fit.limits(contrast, request.level), -700, 700))
    verdict = RISES if lower > 1 else FALLS if upper < 1 else UNCLEAR
    found = {
        "odds_ratio": np.exp(min(fit.beta[-1], 700)),
        "lower": lower,
        "upper": upper,
        "verdict": CONFOUNDED if confounded else verdict,
        "reason": reason,
        "coefficient": fit.beta[-1],
        "std_error": std_error,
        "clusters": fit.clusters,
    }
    if everything.task_type.nunique() == 1 and not (
        request.split or plain.separation or confounded
    ):
        if within:
            found |= forecast.over_scenarios(fit, rows, everything, request.level)
        else:
            found |= forecast.next_year(plain, fit, request.level)
    return found | totals


def _informative(rows: pd.DataFrame, strata: list[str], name: str) -> pd.DataFrame:
    """A stratum says nothing of time if it never failed, always did, or was seen only once."""
    grouped = rows.groupby(strata, observed=True, dropna=False)
    errors, n = (grouped[each].transform("sum") for each in ("errors", "opportunities"))
    rows = rows.assign(**{_STRATUM: grouped.ngroup().astype("str").astype("category")})
    return rows[(errors > 0) & (errors < n) & (grouped[name].transform("nunique") > 1)]


def _variation(rows: pd.DataFrame, name: str) -> float:
    """Σ (time - its stratum's mean)², with each row weighted by the errors expected of it."""
    if rows.empty:
        return 0.0
    time = (rows[name].cat.codes if name == AFTER else rows[name]).to_numpy(float)
    stratum, n = pd.factorize(rows[_STRATUM])[0], rows.opportunities.to_numpy(float)
    sizes = np.bincount(stratum, n)
    rate, mean = np.bincount(stratum, rows.errors) / sizes, np.bincount(stratum, n * time) / sizes
    return float((n * rate[stratum]) @ (time - mean[stratum]) ** 2)


def _too_few_dates(rows: pd.DataFrame, request: Request) -> str | None:
    if request.split:
        return "data on one side of the date only" if rows[AFTER].nunique() < 2 else None
    if rows[YEARS].nunique() < FEWEST_DATES:
        return f"under {FEWEST_DATES} dates (--split compares two)"
    # From a few weeks, a year's change would be all extrapolation.
    return "dates within three months" if np.ptp(rows[YEARS]) < LEAST_YEARS else None


def _too_little(rows: pd.DataFrame, request: Request) -> str | None:
    """Why these informative rows cannot show a change."""
    if rows.errors.sum() < MIN_ERRORS:
        return f"under {MIN_ERRORS} errors to compare"
    return _too_few_dates(rows, request)


def _on_clusters(rows: pd.DataFrame, *, clustered: bool) -> list[str]:
    if not clustered:
        return ["Without several crews or records, opportunities are taken as independent."]
    said = ["Intervals allow for crews, or for records where there are too few."]
    if rows[["crew", "record"]].isna().all(axis=1).any():
        said.append("Counts with no crew or record are taken as independent.")
    if rows.crew.nunique() < MIN_CREWS:
        said.append(f"With under {MIN_CREWS} crews, an interval may not hold for others.")
    return said
