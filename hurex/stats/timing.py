"""How long crews take, and their chance of being late.

`times` has a row for each performance, with its `time` and whether it `finished`. If it did not,
the time is when watching stopped (right-censored). It also has the crew, the record (run) and
`SETTING`, which is the scenario, or else the procedure. To be late is to exceed the time available.
An `Available` is one such time, or a lognormal with the 5% and 95% points `least` and `most`. Its
`times()` are the values over which a chance is averaged.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from hurex.errors import DataError
from hurex.names import plural
from hurex.notices import Notice, doubt, note, routine
from hurex.requests.rates import TimingRequest
from hurex.requests.shared import DEFAULT_LEVEL
from hurex.result import Result
from hurex.stats import structure
from hurex.stats.durations.chance import Available, Chance, averaged
from hurex.stats.durations.kaplan_meier import KaplanMeier
from hurex.stats.durations.lognormal import FEWEST_FINISHED, Lognormal
from hurex.stats.structure import SETTING, Structure, distinct

SECONDS = "seconds"
AUTO, LOGNORMAL = "auto", "lognormal"
KAPLAN_MEIER, EXTRAPOLATED = "Kaplan-Meier", "extrapolated"

_SCENARIO_ALPHA = 0.1
"""The significance at which scenarios are named as differing in their times."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TimingResult(Result):
    """`table` has one row, `tables["times"]` the data, and `tables["scenarios"]` its parts."""

    view: ClassVar[str] = "timing"
    subject: str
    unit: str
    level: float
    model: KaplanMeier | Lognormal
    standard: Chance
    """The chance of being late with 90% limits, for checks that must not depend on the level."""

    @property
    def median(self) -> float:
        """The observed median; or the lognormal's, if that is the model or half never finished."""
        (row,) = self.table.itertuples()
        fitted = row.method == LOGNORMAL or math.isnan(row.observed_median)
        return float(row.median if fitted else row.observed_median)

    def curve(self, times: Sequence[float]) -> pd.DataFrame:
        """The chance of being late at other times available.

        Args:
            times: In the unit of the data.

        Returns:
            A row for each, with `p_late` and its limits.
        """
        chances = [self.model.chance(time, self.level) for time in times]
        rows = [
            (time, chance.value, chance.lower, chance.upper)
            for time, chance in zip(times, chances, strict=True)
        ]
        return pd.DataFrame(rows, columns=["available", "p_late", "lower", "upper"])


def estimate_lateness(
    times: pd.DataFrame, available: Available, request: TimingRequest, *, subject: str, unit: str
) -> TimingResult:
    """The chance of needing longer than the time `available`, by Kaplan-Meier or a lognormal.

    `request` gives the model and the confidence level, and in `fixed` whether the result is only
    for the observed scenarios. `subject` says what was timed, and `unit` is the unit of the times.
    """
    time, finished = times.time.to_numpy(float), times.finished.to_numpy(bool)
    if finished.sum() < FEWEST_FINISHED or np.ptp(time[finished]) == 0:
        raise DataError(
            f"{subject} has {plural(finished.sum(), 'finished time')}. An estimate needs "
            f"{FEWEST_FINISHED} that are not all the same."
        )
    scenarios_fixed = bool(request.fixed) or request.model == LOGNORMAL
    # Without their column, the interval makes no allowance for differences between scenarios.
    clusters = Structure.of(times.drop(columns=SETTING) if scenarios_fixed else times)
    lognormal, kaplan_meier = (
        Lognormal(time, finished, clusters),
        KaplanMeier(time, finished, clusters),
    )
    model = lognormal if request.model == LOGNORMAL else kaplan_meier
    chance_by_level = {
        level: averaged([model.chance(each, level) for each in available.times()], level)
        for level in {request.level, DEFAULT_LEVEL}
    }
    row = _summary_row(
        chance_by_level[request.level], available, lognormal, kaplan_meier, request.model
    )
    notices = [_on_clusters(clusters)]
    if model is lognormal:
        notices += lognormal.doubts(available.median)
    elif row["method"] == EXTRAPOLATED:
        notices.append(_on_extrapolation())
    scenarios = _by_scenario(times, available.median)
    notices += _on_unfinished(times, available.median)
    notices += _on_scenarios(times, scenarios)
    notices += _on_sources(times)
    notices += _on_uncertain_deadline(available)
    shown = times.sort_values("time", ignore_index=True).drop(columns=SETTING)
    return TimingResult(
        table=pd.DataFrame([row]),
        tables={"times": shown, "scenarios": scenarios},
        notices=tuple(notices),
        scope=structure.scope(times, scenarios_fixed=scenarios_fixed),
        subject=subject,
        unit=unit,
        level=request.level,
        model=model,
        standard=chance_by_level[DEFAULT_LEVEL],
    )


def _summary_row(
    late: Chance, available: Available, lognormal: Lognormal, kaplan_meier: KaplanMeier, model: str
) -> dict[str, object]:
    """The result's one row: the chance of being `late` by the chosen `model`, and both fits.

    Whatever the model, `median`, `sigma` and `p_late_fitted` are the lognormal's.
    """
    time, finished = kaplan_meier.time, kaplan_meier.finished
    beyond_longest_time = available.most > kaplan_meier.last
    nonparametric_method = EXTRAPOLATED if beyond_longest_time else KAPLAN_MEIER
    return {
        "n": len(time),
        "unfinished": int((~finished).sum()),
        "median": math.exp(lognormal.mu),
        "sigma": lognormal.sigma,
        "p_late": late.value,
        "lower": late.lower,
        "upper": late.upper,
        "available": available.median,
        "p_late_fitted": float(lognormal.fitted(available.times()).mean()),
        "seen_late": int((time > available.median).sum()),
        "design_effect": late.design_effect,
        "method": LOGNORMAL if model == LOGNORMAL else nonparametric_method,
        "observed_median": kaplan_meier.median,
        "available_least": available.least,
        "available_most": available.most,
    }


def _on_extrapolation() -> Notice:
    return doubt(
        "time_extrapolated",
        "EXTRAPOLATED: the time available reaches beyond the longest time seen. The figure "
        "rests on three kinds of tail, and its interval holds their disagreement.",
    )


def _on_uncertain_deadline(available: Available) -> Iterator[Notice]:
    """A notice, if the time available is a range and not one time."""
    if available.uncertain:
        yield routine(
            "available_uncertain",
            "The time available is lognormal, and the interval holds its uncertainty too.",
        )


def _on_clusters(origin: Structure) -> Notice:
    """Says whether the interval allows for differences between crews, between runs, or neither.

    `origin` has each time's crew and record as codes, with -1 for not recorded.
    """
    crews, records = distinct(origin.crew), distinct(origin.record)
    some_record_has_several_times = records < (origin.record >= 0).sum()
    if crews > 1:
        clusters, kind = crews, "crews"
    elif records > 1 and some_record_has_several_times:
        clusters, kind = records, "records"
    else:
        return note(
            "times_independent", "No crews are compared, so the times are taken as independent."
        )
    return routine(
        "times_clustered",
        "The times come from {clusters:,} {kind}, whose differences are allowed for.",
        clusters=clusters,
        kind=kind,
    )


def _on_unfinished(times: pd.DataFrame, available: float) -> Iterator[Notice]:
    """A doubt, if some times are censored before the time available, so may or may not be late."""
    if censored := int((~times.finished & (times.time <= available)).sum()):
        yield doubt(
            "censored_before_deadline",
            "{censored:,} of {times:,} were still unfinished when watching stopped, before the "
            "time was up. They are taken to go on like the others. If they never finished, the "
            "share that was late is {worst_share:.2g}.",
            censored=censored,
            times=len(times),
            worst_share=(censored + (times.time > available).sum()) / len(times),
        )


def _by_scenario(times: pd.DataFrame, available: float) -> pd.DataFrame:
    """For each scenario: its number of times, how many exceed `available`, and the longest."""
    grouped = times.assign(late=times.time > available).groupby(SETTING, observed=True)
    table = grouped.agg(n=("time", "size"), seen_late=("late", "sum"), longest=("time", "max"))
    return table.rename_axis("setting").reset_index()


def _kruskal_wallis_p(times: pd.DataFrame, name: str) -> float:
    """The p-value for the times being alike at all levels of the column `name`."""
    from scipy.stats import kruskal

    parts = [group.to_numpy() for _, group in times.groupby(name, observed=True).time]
    return float(kruskal(*parts).pvalue) if np.ptp(np.concatenate(parts)) else 1.0


def _on_sources(times: pd.DataFrame) -> Iterator[Notice]:
    """A doubt, if the times differ between files, as they do when units or clocks differ."""
    if (
        "source" in times
        and times.source.nunique() > 1
        and _kruskal_wallis_p(times, "source") < 0.01
    ):
        medians = times.groupby("source").time.median().sort_values()
        yield doubt(
            "times_differ_by_source",
            "The times differ between files: the median is {shortest:g} in {fastest}, and "
            "{longest:g} in {slowest}. Check their units, and when their clocks start.",
            shortest=medians.iloc[0],
            fastest=medians.index[0],
            longest=medians.iloc[-1],
            slowest=medians.index[-1],
        )


def _on_scenarios(times: pd.DataFrame, scenarios: pd.DataFrame) -> Iterator[Notice]:
    """A doubt, if the times differ between scenarios, so that one figure fits none of them.

    `scenarios` has a row for each, with its name `setting`, its `n` times and the number
    `seen_late`.
    """
    if len(scenarios) < 2 or scenarios.n.max() < 2:
        return
    if _kruskal_wallis_p(times, SETTING) < _SCENARIO_ALPHA:
        worst_first = scenarios.iloc[np.argsort(-scenarios.seen_late / scenarios.n, kind="stable")]
        yield doubt(
            "times_differ_by_scenario",
            "The times differ between {noun}s. Late: {late:list:4}. For one of them, add "
            "{option.where:{noun}=NAME}.",
            noun=structure.setting_noun(times),
            late=[
                f"{row.seen_late:,} of {row.n:,} in the {row.setting}"
                for row in worst_first.itertuples()
            ],
        )
