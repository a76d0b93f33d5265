"""Do HEPs change with time? A logistic regression on the date, within tasks and scenarios.

The finer rules, which the manual leaves out:

- If under a tenth of the dates' variation lies within scenarios, a change cannot be told from them.

A cell is a task type, or several pooled, with an error mode. Time is the column `YEARS`, a decimal
year; or, if `request.split` gives a date, the flag `AFTER` for being on or after it. `SETTING` has
each row's scenario, or else its procedure. A scenario recurs if it was run at more than one time.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hurex.errors import DataError, UsageError
from hurex.messages import Message
from hurex.notices import Notice, doubt, note, routine
from hurex.requests.rates import TrendRequest
from hurex.result import Result
from hurex.stats import MIN_CREWS, MIN_ERRORS, forecast
from hurex.stats.cells import Counted, cell_rows, tallied
from hurex.stats.hep_rows import lines_for
from hurex.stats.intervals import AUTO
from hurex.stats.rates import hep_table
from hurex.stats.regression.clustering import clustered_fit
from hurex.stats.regression.coefficients import Estimates, estimate
from hurex.stats.regression.terms import make_term
from hurex.stats.structure import SCENARIO, SETTING, Structure, distinct, setting_noun
from hurex.taxonomy import Taxonomy

YEARS, AFTER = "years", "after"
RISES, FALLS, UNCLEAR, TOO_LITTLE = "rises", "falls", "no clear change", "too little to tell"
CONFOUNDED = "cannot tell from scenarios"
FEWEST_DATES, LEAST_YEARS = 3, 0.25
_RECURRING = 0.1
"""The share of the dates' variation that must lie within scenarios for a change to be seen."""
TOO_FEW_ERRORS = f"under {MIN_ERRORS} errors to compare"
TOO_FEW_DATES = f"under {FEWEST_DATES} dates"
_STRATUM = "\0stratum"
_BY_SCENARIO = ["task_type", "error_mode", "scenario", "period", "hep"]
_COLUMNS = (
    "task_type error_mode odds_ratio lower upper verdict errors opportunities coefficient "
    "std_error clusters p_rise next_year next_lower next_upper reason"
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TrendResult(Result):
    """`table` has each cell's odds ratio, and `tables["periods"]` its HEPs."""

    view: ClassVar[str] = "trend"
    taxonomy: Taxonomy
    request: TrendRequest
    """With `split` as a date, or None."""
    by_scenario: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_BY_SCENARIO))
    """For the plot. The change is within scenarios, while a period's HEP follows their mix."""

    @property
    def period_column(self) -> str:
        """The column of `tables["periods"]` that names the periods."""
        return _period_column(self.request)


def _period_column(request: TrendRequest) -> str:
    return "period" if request.split else request.by


def trend(data: Counted, request: TrendRequest, *, day: str, period: str) -> TrendResult:
    """Each cell's odds ratio for a year, or across `request.split`, and its HEP in each period.

    `day` and `period` name the columns of the counts that have their dates and their periods, such
    as quarters. `request.split` is a date at which to compare before with after, or None.
    """
    dated = data.counts[day].notna()
    if not dated.any():
        raise DataError("No performance that matches has a date. Widen the filters.")
    counts, by = data.counts[dated].reset_index(drop=True), _period_column(request)
    _add_time_columns(counts, request, day=day, period=period)
    notices = list(_on_data(counts, undated=data.counts["count"][~dated].sum()))
    trends, by_scenario = [], []
    # A line is one cell of the table: its task types, which `label` names, and its mode.
    for line in lines_for(counts, data.tasks, data.mode, pool=request.pool):
        rows = tallied(counts, [cell_rows(counts, task, line.mode) for task in line.tasks])
        if line.has_opportunities and len(rows):
            labels = {"task_type": line.label, "error_mode": line.mode}
            trends.append(labels | _cell_trend(rows, request, notices))
            by_scenario += [(line.label, line.mode, *each) for each in _scenario_heps(rows, by)]
    heps, hep_notices = hep_table(
        counts,
        data.tasks,
        mode=data.mode,
        by=[by],
        pool=request.pool,
        interval=AUTO,
        level=request.level,
    )
    return TrendResult(
        table=pd.DataFrame(trends).reindex(columns=_COLUMNS.split()),
        tables={"periods": heps[heps.opportunities > 0].reset_index(drop=True)},
        notices=(*notices, *hep_notices),
        taxonomy=data.taxonomy,
        request=request,
        by_scenario=pd.DataFrame(by_scenario, columns=_BY_SCENARIO),
    )


def _add_time_columns(
    counts: pd.DataFrame, request: TrendRequest, *, day: str, period: str
) -> None:
    """Adds `YEARS`, the result's column of periods, and with `request.split` also `AFTER`.

    They are made from the existing columns `day` and `period`.
    """
    by = _period_column(request)
    dates, date_of_row = pd.to_datetime(counts[day].cat.categories), counts[day].cat.codes
    years = dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year)
    counts[YEARS] = np.asarray(years, float)[date_of_row]
    if request.split:
        after = np.asarray(dates >= pd.Timestamp(request.split))[date_of_row]
        if after.all() or not after.any():
            raise UsageError(
                Message(
                    "All the data lies on one side of {date}. Change {option.split}.",
                    date=request.split,
                )
            )
        counts[AFTER] = pd.Categorical.from_codes(after.astype(int), ["false", "true"])
        counts[by] = pd.Categorical.from_codes(after.astype(int), ["before", "after"])
    else:
        counts[by] = counts[period]


def _on_data(counts: pd.DataFrame, undated: int) -> Iterator[Notice]:
    """Notes on the `undated` performances that were left out, and on scenarios held fixed."""
    if undated:
        yield note(
            "undated_left_out",
            "Left out, having no date: {performances:plural:performance}.",
            performances=int(undated),
        )
    scenarios_held_fixed = SETTING not in counts
    if scenarios_held_fixed and counts[SCENARIO].nunique() > 1:
        yield note(
            "trend_follows_scenario_mix",
            "With {option.fixed:scenario}, a change in the mix of scenarios counts as a change.",
        )


def _scenario_heps(rows: pd.DataFrame, period: str) -> list[tuple[str, str, float]]:
    """(scenario, period, E/N) wherever there are opportunities. `period` names a column."""
    if SETTING not in rows:
        return []
    sums = rows.groupby([SETTING, period], observed=True)[["errors", "opportunities"]].sum()
    return [(*names, errors / n) for names, errors, n in sums.itertuples() if n]


class _Usable(NamedTuple):
    """The rows of one cell that bear on a trend, and how scenarios enter the fit."""

    rows: pd.DataFrame
    too_little: str | None
    """The reason why no trend can be fitted, or None if one can."""
    within_scenarios: bool = False
    """Each scenario has its own intercept."""
    confounded: bool = False
    """The scenarios changed with the date, so their effect cannot be told from that of time."""


def _usable_rows(all_rows: pd.DataFrame, request: TrendRequest) -> _Usable:
    """Chooses one cell's strata, and keeps the rows of those that can show a change.

    A stratum is a task type in a scenario if scenarios recur enough, so that a move to harder
    scenarios is not taken for a decline. Otherwise it is a task type.
    """
    time = AFTER if request.split else YEARS
    rows = _informative_rows(all_rows, ["task_type"], time)
    # The dates go first: without them no row is informative, whatever the errors.
    reason = _too_few_dates(all_rows, request) or _too_few_errors_or_dates(rows, request)
    if reason or distinct(Structure.of(rows).scenario) < 2:
        return _Usable(rows, reason)
    recurring = _informative_rows(rows, ["task_type", SETTING], time)
    recur_enough = _time_variation(recurring, time) >= _RECURRING * _time_variation(rows, time)
    if not recur_enough:
        return _Usable(rows, None, confounded=True)
    if lack := _too_few_errors_or_dates(recurring, request):
        reason = f"{lack} in {setting_noun(all_rows)}s that recur"
    # The strata now allow for scenarios. Without their column, they do not also widen the interval.
    return _Usable(recurring.drop(columns=SETTING), reason, within_scenarios=True)


def _cell_trend(
    all_rows: pd.DataFrame, request: TrendRequest, notices: list[Notice]
) -> dict[str, object]:
    """One cell's row of the table, from logit(HEP) = a[stratum] + b time.

    `all_rows` has the cell's errors and opportunities. A stratum is a task type, in one scenario if
    scenarios recur. Notices on the method are added to `notices`.
    """
    totals = {name: int(all_rows[name].sum()) for name in ("errors", "opportunities")}
    time, noun = AFTER if request.split else YEARS, setting_noun(all_rows)
    rows, reason, within_scenarios, confounded = _usable_rows(all_rows, request)
    if reason:
        return {"verdict": TOO_LITTLE, "reason": reason, **totals}

    years_from_last_date = rows[YEARS] - all_rows[YEARS].max()
    rows = rows.assign(**{YEARS: years_from_last_date}).reset_index(drop=True)
    terms = [make_term(rows, [_STRATUM]), make_term(rows, [time])]
    terms = [term for term in terms if term.size > 1]  # one stratum is just the intercept
    independent_fit = estimate(
        terms, rows.errors.to_numpy(float), rows.opportunities.to_numpy(float)
    )
    # The same estimates, with variances that allow for clusters such as crews, if there are any.
    fit = clustered_fit(independent_fit, rows, AUTO, notices=[])
    if confounded:
        reason = f"the {noun}s changed with the date"
        notices.append(_on_confounding(noun))
    slope_unbounded = not np.isfinite(fit.std_error(_slope_contrast(fit)))
    if slope_unbounded:
        if confounded:
            return {"verdict": CONFOUNDED, "reason": reason, **totals}
        return {"verdict": TOO_LITTLE, "reason": "the crews changed with the date", **totals}
    if within_scenarios:
        notices.append(_on_change_within(noun))
    notices += _on_clusters(rows, clustered=fit.sandwich is not None)
    figures = _slope_figures(fit, request.level) | {"reason": reason, **totals}
    if confounded:
        return figures | {"verdict": CONFOUNDED}
    # A forecast needs one task type, a slope per year, and finite maximum-likelihood estimates.
    if all_rows.task_type.nunique() > 1 or request.split or independent_fit.separation:
        return figures
    if within_scenarios:
        return figures | forecast.over_scenarios(fit, rows, all_rows, request.level)
    return figures | forecast.next_year(independent_fit, fit, request.level)


def _on_confounding(noun: str) -> Notice:
    """The doubt for scenarios that changed with the date. `noun` is "scenario" or "procedure"."""
    return doubt(
        "trend_confounded",
        "Where the {noun}s do not recur, a change in the crews cannot be told from a "
        "change of {noun}. The odds ratio there holds both. Repeat an earlier {noun} to see.",
        noun=noun,
    )


def _on_change_within(noun: str) -> Notice:
    """The note for a trend fitted within scenarios. `noun` is "scenario" or "procedure"."""
    return note(
        "trend_within_scenarios",
        "The odds ratio is the change within {noun}s. Each period's HEP also follows its "
        "mix of {noun}s, so it may move the other way.",
        noun=noun,
    )


def _slope_contrast(fit: Estimates) -> np.ndarray:
    """Picks the coefficient of time, which is the last."""
    return np.asarray(np.eye(len(fit.beta))[-1])


def _slope_figures(fit: Estimates, level: float) -> dict[str, object]:
    """The odds ratio for time, with its limits and its verdict."""
    contrast = _slope_contrast(fit)
    # Beyond 700, exp overflows.
    lower, upper = np.exp(np.clip(fit.limits(contrast, level), -700, 700))
    return {
        "odds_ratio": np.exp(min(fit.beta[-1], 700)),
        "lower": lower,
        "upper": upper,
        "verdict": RISES if lower > 1 else FALLS if upper < 1 else UNCLEAR,
        "coefficient": fit.beta[-1],
        "std_error": fit.std_error(contrast),
        "clusters": fit.clusters,
    }


def _informative_rows(rows: pd.DataFrame, strata: list[str], time: str) -> pd.DataFrame:
    """The rows of the strata that can show a change, with each row's stratum as `_STRATUM`.

    A stratum is a combination of the columns `strata`. It says nothing of time if it never failed,
    always failed, or has only one value in the column `time`.
    """
    grouped = rows.groupby(strata, observed=True, dropna=False)
    errors, n = (grouped[each].transform("sum") for each in ("errors", "opportunities"))
    rows = rows.assign(**{_STRATUM: grouped.ngroup().astype("str").astype("category")})
    return rows[(errors > 0) & (errors < n) & (grouped[time].transform("nunique") > 1)]


def _time_variation(rows: pd.DataFrame, name: str) -> float:
    """How much time varies within strata: Σ expected errors × (time - its stratum's mean)².

    `name` is the column of time, `YEARS` or `AFTER`. A row's expected errors are its opportunities
    times its stratum's rate.
    """
    if rows.empty:
        return 0.0
    time = (rows[name].cat.codes if name == AFTER else rows[name]).to_numpy(float)
    stratum, n = pd.factorize(rows[_STRATUM])[0], rows.opportunities.to_numpy(float)
    sizes = np.bincount(stratum, n)
    rate, mean = np.bincount(stratum, rows.errors) / sizes, np.bincount(stratum, n * time) / sizes
    return float((n * rate[stratum]) @ (time - mean[stratum]) ** 2)


def _too_few_dates(rows: pd.DataFrame, request: TrendRequest) -> str | None:
    """The reason why these rows' dates cannot show a change, or None if they can."""
    if request.split:
        return "data on one side of the date only" if rows[AFTER].nunique() < 2 else None
    if rows[YEARS].nunique() < FEWEST_DATES:
        return TOO_FEW_DATES
    # From a few weeks, a year's change would be all extrapolation.
    return "dates within three months" if np.ptp(rows[YEARS]) < LEAST_YEARS else None


def _too_few_errors_or_dates(rows: pd.DataFrame, request: TrendRequest) -> str | None:
    """The reason why these informative rows cannot show a change, or None if they can."""
    if rows.errors.sum() < MIN_ERRORS:
        return TOO_FEW_ERRORS
    return _too_few_dates(rows, request)


def _on_clusters(rows: pd.DataFrame, *, clustered: bool) -> Iterator[Notice]:
    """Notices on what a trend's interval allows for."""
    if not clustered:
        yield note(
            "trend_independent",
            "Without several crews or records, opportunities are taken as independent.",
        )
        return
    yield routine(
        "trend_clustered", "Intervals allow for crews, or for records where there are too few."
    )
    if rows[["crew", "record"]].isna().all(axis=1).any():
        yield note(
            "trend_partly_clustered", "Counts with no crew or record are taken as independent."
        )
    if rows.crew.nunique() < MIN_CREWS:
        yield note(
            "trend_few_crews",
            "With under {fewest} crews, an interval may not hold for others.",
            fewest=MIN_CREWS,
        )
