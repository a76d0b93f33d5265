"""Every crew does the same steps, so one hard step must not pass for an effect of a PSF."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit
from statsmodels.stats.power import TTestIndPower

import hurex
from tests.notices import notice

TASK = "Simple (discrete) control"


def one_procedure(errors, marked, procedure="P"):
    """8 crews in 6 scenarios. Each step has so many errors in each of the 48 runs, of 50."""
    step, crew, scenario = np.indices((len(errors), 8, 6)).reshape(3, -1)
    return pd.DataFrame(
        {
            "record": [f"{c}-{s}" for c, s in zip(crew, scenario, strict=True)],
            "crew": crew,
            "scenario": scenario,
            "procedure": procedure,
            "step": step + 1,
            "task_type": TASK,
            "sparh_complexity": np.where(step < marked, "moderate", "nominal"),
            "opportunities": 50,
            "errors": np.array(errors)[step],
        }
    )


def effect(store, **options):
    result = store.fit(
        force="sparh_complexity", reference={"sparh_complexity": "nominal"}, **options
    )
    return result.table.iloc[1]


HARD_FIRST = [9, 1, 2, 1, 2, 1, 3, 1, 2, 1]


def test_one_hard_step_is_no_effect(store):
    store.load(one_procedure(HARD_FIRST, marked=3))
    fixed, row = effect(store, fixed="scenario"), effect(store)
    assert row.odds_ratio == pytest.approx(fixed.odds_ratio)
    assert row.lower < 1 < 2 < fixed.lower
    (model,) = store.fit(validate=True, resamples=0).models
    assert model.terms == ["sparh_complexity"] and not model.confirmed
    assert list(model.tables["validation"].held_out.unique()) == ["scenario", "step"]
    judged = notice(model, "judged_on_clusters").values
    assert (judged["clusters"], judged["noun"]) == (10, "step")


def test_an_effect_at_every_marked_step_is_found(store):
    errors = np.array([8, 10, 9, 11, 12, 2, 3, 2, 3, 2])
    store.load(one_procedure(errors, marked=5))
    # Student's t on the ten steps' own log odds.
    log_odds = logit(errors / 50)
    theirs = stats.ttest_ind(log_odds[:5], log_odds[5:]).confidence_interval(0.9)
    row = effect(store)
    assert [row.lower, row.upper] == pytest.approx(np.exp(theirs), rel=0.1)
    (model,) = store.fit(validate=True, resamples=0).models
    assert list(model.findings().term) == ["sparh_complexity"]


def test_two_steps_cannot_tell_the_attribute_from_the_step(store):
    store.load(one_procedure([9, 1], marked=1))
    assert (effect(store).lower, effect(store).upper) == (0, np.inf)
    assert store.plan(odds_ratio=1.1).table.best_chance[0] == 0


def test_steps_of_one_number_in_two_procedures_are_two_steps(store):
    first, second = (one_procedure(HARD_FIRST, 3, name) for name in "PQ")
    store.load(pd.concat([first, second]))
    allowed = [each.values for each in store.fit().notices if each.code == "fit_allows_for"]
    assert (20, "step") in [(each["clusters"], each["noun"]) for each in allowed]


def test_steps_that_are_each_done_once_are_no_clusters(store):
    rows = one_procedure([1, 0, 0], marked=1).assign(opportunities=1)
    rows.loc[::5, "errors"] ^= 1
    store.load(rows.assign(step=rows.index))
    other = hurex.open("other.duckdb")
    other.load(rows.drop(columns="step"))
    assert effect(store).upper == pytest.approx(effect(other).upper)


def test_no_number_of_runs_makes_up_for_few_steps_that_differ(store):
    store.load(one_procedure([9, 1, 2, 6, 1, 2], marked=3))
    (row,), (fixed,) = (
        store.plan(odds_ratio=1.5, psf="sparh_complexity", fixed=each).table.itertuples()
        for each in (None, "scenario")
    )
    assert pd.isna(row.runs_needed) and row.limited_by == "steps"
    # Student's t on 3 steps against 3, whose log odds vary by about 0.9.
    theirs = TTestIndPower().power(np.log(1.5) / 0.9, 3, 0.05, alternative="larger")
    assert row.power == pytest.approx(theirs, abs=0.1)
    assert fixed.runs_needed == 0


@pytest.mark.parametrize("method", ["firth", "bayes"])
@pytest.mark.usefixtures("few_draws")
def test_one_hard_step_is_no_multiplier(store, method):
    # The other two marked steps are easy, since the prior already leans towards the published 2.
    store.load(one_procedure([14, 1, 1, 2, 2, 1, 3, 1, 2, 2], marked=3))

    def multiplier(fixed):
        table = store.calibrate(method=method, fixed=fixed).table
        return table.query("worksheet == 'action' and level == 'moderate'").iloc[0]

    assert multiplier(None).unconstrained_lower < 1 < 2 < multiplier("scenario").lower


@pytest.mark.parametrize("command", ["calibrate", "effects"])
@pytest.mark.usefixtures("few_draws")
def test_scenarios_stand_in_for_steps_that_are_not_named(store, command):
    """The marked steps are far harder in two scenarios, and a little easier in the other four."""
    rows = one_procedure([3, 3], marked=1).drop(columns=["procedure", "step"])
    marked = rows.sparh_complexity == "moderate"
    rows.loc[marked, "errors"] = np.array([20, 2, 1, 16, 2, 1])[rows.scenario[marked]]
    store.load(rows)
    options = {"reference": {"sparh_complexity": "nominal"}} if command == "effects" else {}
    results = [getattr(store, command)(fixed=each, **options) for each in (None, "scenario")]
    lower = "unconstrained_lower" if command == "calibrate" else "lower"
    ours, fixed = (each.table.query("level == 'moderate'")[lower].iloc[-1] for each in results)
    assert ours < 1 < 1.5 < fixed
    assert ["a typical scenario's" in " ".join(each.notices) for each in results] == [True, False]
