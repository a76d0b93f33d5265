"""Scenarios differ, and every estimator allows for that. The right values are R's."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit

import hurex
from hurex import UsageError
from tests.files import FAULTS
from tests.notices import codes, notice
from tests.stats.helpers import CELL, load, only


def test_errors_that_gather_in_one_scenario(fault):
    store = fault("hep_scenarios.csv")
    result = store.hep(**CELL)
    # A t interval between the four scenarios reaches 0.17.
    assert only(result).lower < 0.02 and 0.17 < only(result).upper < 0.3
    assert result.scope == "Scope: over 6 crews and 4 scenarios."
    fixed = store.hep(**CELL, fixed="scenario")
    assert [only(fixed).lower, only(fixed).upper] == pytest.approx([0.037, 0.066], abs=5e-4)
    assert fixed.scope == "Scope: over 6 crews, for the 4 observed scenarios only."
    assert "for the scenario S1 only" in store.hep(where="scenario=S1").scope
    assert "each scenario on its own" in store.hep(by="scenario").scope
    with pytest.raises(UsageError, match="scenario"):
        store.hep(fixed="crews")


def test_an_effect_within_many_scenarios_is_no_surer_than_its_scatter(store):
    scenario, crew, marked = np.indices((6, 8, 2)).reshape(3, -1)
    errors = np.array([[5, 6], [6, 5], [5, 7], [6, 4], [5, 7], [5, 6]])
    names = {"crew": crew, "scenario": scenario, "record": 8 * scenario + crew}
    load(
        store,
        errors[scenario, marked],
        100,
        confusing_statement=np.array(["no", "yes"])[marked],
        **names,
    )
    row = store.fit(force="confusing_statement").table.iloc[1]
    # Student's t on the six scenarios' own log odds ratios.
    each = np.diff(logit(errors / 100))[:, 0]
    lower, upper = stats.ttest_1samp(each, 0).confidence_interval(0.9)
    assert np.log(row.upper / row.lower) == pytest.approx(upper - lower, rel=0.05)


def test_the_procedure_stands_in(fault):
    rows = pd.read_csv(FAULTS / "hep_scenarios.csv").rename(columns={"scenario": "procedure"})
    other = hurex.open("other.duckdb")
    other.load(rows)
    ours, theirs = other.hep(**CELL), fault("hep_scenarios.csv").hep(**CELL)
    assert only(ours).upper == pytest.approx(only(theirs).upper)
    assert "4 procedures" in ours.scope


@pytest.mark.parametrize(
    "command", ["hep", "fit", "trend", "update", "sparh calibrate --method firth"]
)
def test_each_command_says_what_its_figures_are_about(store, run, command):
    store.load(pd.read_csv(FAULTS / "trend_scenario_mix.csv").assign(sparh_stress="high"))
    assert "and 2 scenarios." in run(command).stdout
    assert "2 observed scenarios only" in run(f"{command} --fixed scenario --format csv").stderr


def test_an_update_is_no_surer_than_its_scenarios(fault):
    store = fault("hep_scenarios.csv")
    ours, fixed = (only(store.update(**CELL, fixed=each)) for each in (None, "scenario"))
    assert ours.lower < 0.03 < fixed.lower and fixed.upper < 0.08 < 0.1 < ours.upper


def test_a_trend_is_within_scenarios(fault):
    store = fault("trend_scenario_mix.csv")
    row = only(store.trend(**CELL))
    # glm(cbind(eoo, n - eoo) ~ scenario + years, binomial): 0.82 (0.74 to 0.91)
    assert (row.verdict, row.odds_ratio) == ("falls", pytest.approx(0.82, abs=0.005))
    assert row.lower <= 0.74 and row.upper >= 0.91
    assert only(store.trend(**CELL, split="2023-01-01")).verdict == "falls"


def test_the_plot_of_a_trend_shows_each_scenario_fall(fault):
    (axes,) = fault("trend_scenario_mix.csv").trend(**CELL).plot().axes
    *scenarios, together = (line.get_ydata() for line in axes.lines)
    assert [each[-1] < each[0] for each in (*scenarios, together)] == [True, True, False]


def test_scenarios_that_never_recur_hide_a_trend(store):
    year, crew = np.divmod(np.arange(24), 6)
    dates = [f"{2020 + each}-06-01" for each in year]
    load(store, 2 + 5 * year, crew=crew, scenario=year, date=dates, record=range(24))
    assert only(store.trend()).verdict == "cannot tell from scenarios"
    assert only(store.trend(fixed="scenario")).verdict == "rises"


def test_a_trend_gives_the_true_reason_for_no_figure(store):
    result = load(store, [30, 44], 500, date=["2022-01-01", "2024-01-01"]).trend()
    assert "under 3 dates" in only(result).reason
    assert "8 errors" not in repr(result)


def test_one_hard_scenario_is_no_psf(fault):
    store = fault("fit_scenario_psf.csv")
    (model,) = store.fit(**CELL, validate=True).models
    assert model.findings().empty
    assert notice(model, "held_out_groups").values["unit"] == "scenario"
    (row,) = model.tables["main"].iloc[1:].itertuples()
    # glmer, on 2 degrees of freedom: 0.37 to 39
    assert row.lower < 0.37 and row.upper > 39
    table = store.calibrate(method="firth").table
    (row,) = table[
        (table.errors > 0) & (table.psf == "complexity") & (table.level != "nominal")
    ].itertuples()
    assert row.unconstrained_lower < row.lower == 1 < row.upper


def test_a_true_effect_of_tasks_carries_no_hard_scenario_with_it(store):
    rows = pd.MultiIndex.from_product(
        [range(6), range(8), [0, 1]], names=["scenario", "crew", "confusing"]
    ).to_frame(False)
    errors = np.array([1, 1, 2, 1, 2, 3])[rows.scenario] * (1 + 7 * rows.confusing)
    load(store, errors, 200, **rows, record=rows.index // 2, night=rows.scenario >= 4)
    (model,) = store.fit(validate=True).models
    assert "night" in model.terms
    assert set(model.findings().term) == {"confusing"}


def test_a_crew_that_alone_ran_a_scenario_is_not_named(fault):
    result = fault("crews_nested.csv").hep(**CELL, by="crew")
    assert not result.tables["differences"].differ.any()
    assert "More errors than expected" not in repr(result)
    assert "groups_confounded" in codes(result)


def test_the_upper_limit_allows_for_hard_scenarios_that_were_not_run(store):
    studies, scenarios, n, median, sd = 1500, 6, 20_000, 0.005, 0.7
    random = np.random.default_rng(1)
    errors = random.binomial(n, random.lognormal(np.log(median), sd, studies * scenarios))
    study, scenario = np.divmod(np.arange(len(errors)), scenarios)
    table = (
        load(store, errors, n, study=study, scenario=scenario).hep("Diagnosing", by="study").table
    )
    # Without the term for skew, 9% of the limits are too low.
    assert (table["upper"] < median * np.exp(sd**2 / 2)).mean() < 0.07
