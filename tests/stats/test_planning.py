"""`plan`, against closed forms and by collecting what it asks for."""

import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.power import NormalIndPower
from statsmodels.stats.proportion import proportion_effectsize

from hurex import UsageError
from hurex.hfe import analyse
from tests.files import SAMPLES

MODEL, ANALYSIS = SAMPLES / "tube_rupture_psa.csv", SAMPLES / "tube_rupture.yaml"


def counts(store, errors, n):
    store.load(pd.DataFrame({"task_type": ["Diagnosing"], "errors": errors, "opportunities": n}))
    return store


def plant(store, by_crew, by_scenario, n=200, **attributes):
    """Each crew runs each scenario once, and has just the errors that are expected."""
    crew, scenario = np.indices((len(by_crew), len(by_scenario))).reshape(2, -1)
    p = 0.02 * np.array(by_crew)[crew] * np.array(by_scenario)[scenario]
    rows = pd.DataFrame({"crew": crew, "scenario": scenario, "record": range(len(p))})
    rows = rows.assign(task_type="Diagnosing", opportunities=n, errors=np.round(p * n))
    store.load(rows.assign(**attributes))
    return store


def test_independent_counts_follow_the_beta_binomial(store):
    (row,) = counts(store, 10, 2000).plan(error_factor=1.3, per_run=20).table.itertuples()

    def chance(runs):
        more = np.arange(20 * runs + 1)
        lower, upper = stats.beta(10.5 + more, 1990.5 + 20 * runs - more).ppf([[0.05], [0.95]])
        return stats.betabinom(20 * runs, 10.5, 1990.5).pmf(more) @ (upper <= lower * 1.3**2)

    assert 0.42 < chance(row.runs_needed) < 0.65
    assert chance(row.runs_lower) < 0.2 < 0.88 < chance(row.runs_upper)
    assert (row.runs, row.opportunities_needed, row.limited_by) == (
        100,
        20 * row.runs_needed,
        "runs",
    )


def test_counts_without_runs_get_opportunities(store, run):
    (row,) = counts(store, 10, 2000).plan(error_factor=1.3).table.itertuples()
    assert pd.isna(row.runs_needed)
    assert 5000 < row.opportunities_needed < 7000
    assert "--per-run" in run("plan --error-factor 1.3").stderr
    assert store.plan(error_factor=2).table.opportunities_needed[0] == 0


@pytest.mark.parametrize(("errors", "ratio"), [(10, 2), (10, 0.5), (990, 2)])
def test_power_is_that_of_two_proportions(store, errors, ratio):
    (row,) = counts(store, errors, 1000).plan(odds_ratio=ratio, per_run=10).table.itertuples()
    size = proportion_effectsize(0.0105 * 4 / 3, 0.0105 * 2 / 3)
    power = NormalIndPower().power(size, (1000 + row.opportunities_needed) / 2, alpha=0.1)
    assert 0.73 < power < 0.9
    assert row.runs_lower < row.runs_needed < row.runs_upper


@pytest.mark.parametrize(
    ("crews", "scenarios", "limit"),
    [([1] * 12, [0.25, 0.5, 1, 2, 4], "scenarios"), ([0.25, 0.5, 1, 2, 4], [1] * 12, "crews")],
)
def test_more_of_the_same_can_never_get_there(store, crews, scenarios, limit):
    result = plant(store, crews, scenarios).plan(error_factor=1.5)
    (row,) = result.table.itertuples()
    assert pd.isna(row.runs_needed)
    assert row.limited_by == limit
    # A spread of 0.9 times the mean, over k clusters: log 1.5 = 1.645 * 0.9 / √k gives 13 or more.
    assert 8 <= row.new_scenarios + row.new_crews <= 40
    assert f"new {limit}" in repr(result)
    assert result.plot().axes[0].get_xlabel() == "More runs"
    if limit == "scenarios":
        assert store.plan(error_factor=1.5, fixed="scenario").table.runs_needed[0] == 0


def test_a_condition_of_scenarios_needs_scenarios(store):
    night = np.tile(["yes", "no"], 24)
    plant(store, [1] * 8, [0.5, 2, 2, 0.5, 1, 1], night=night)
    (within,), (between,) = (
        store.plan(odds_ratio=2, psf=psf).table.itertuples() for psf in (None, "night")
    )
    assert within.power > 0.5 > between.power
    assert "scenarios" in between.limited_by


def test_attributes_that_always_occur_together(store):
    night, other = np.tile(["night", "day", "day"], 4), np.tile(["a", "b"], 6)
    tired = np.where(night == "night", "high", "low")
    tired[-1] = ""
    plant(store, [1] * 4, [1] * 3, shift=night, fatigue=tired, panel=other)
    (row,) = store.plan().tables["together"].itertuples()
    assert {row.first, row.second} == {"shift", "fatigue"}
    assert set(row.to_part.split(" with ")) in (
        {"shift=night", "fatigue=low"},
        {"shift=day", "fatigue=high"},
    )


def test_ten_more_runs_narrow_a_beta_as_in_closed_form(store, write):
    events = "steps: [{name: a, hfe: A, errors: A8}, {name: b, hfe: B, errors: D2}]"
    model = write("cut_set,event,probability\n1,A,1E-3\n1,X,0.1\n2,B,0.01\n2,Y,0.01\n")
    table = counts(store, 9, 99).plan(psa=model, hfe=write(events, "a.yaml")).tables["events"]
    known = {e.name: stats.beta(*e.beta) for e in analyse("a.yaml").basic_events().events}
    weights = {"A": 0.1, "B": 0.01}
    before = sum(weights[name] ** 2 * law.var() for name, law in known.items())
    assert list(table.event) == ["B", "A"]
    for row in table.itertuples():
        (a, b), failed = known[row.event].args, np.arange(11)
        left = stats.betabinom(10, a, b).pmf(failed) @ stats.beta(a + failed, b + 10 - failed).var()
        gain = weights[row.event] ** 2 * (known[row.event].var() - left)
        assert row.narrows_by == pytest.approx(1 - np.sqrt(1 - gain / before), rel=0.02)


@pytest.mark.parametrize(
    "options",
    [
        *({"error_factor": 1}, {"odds_ratio": 1}, {"error_factor": 2, "odds_ratio": 2}),
        *({"per_run": 0}, {"psf": "crew", "odds_ratio": 2}, {"psa": MODEL}, {"end_state": "CD"}),
    ],
)
def test_a_faulty_request(store, options):
    with pytest.raises(UsageError):
        counts(store, 1, 9).plan(**options)


def test_the_report_has_the_psa_and_the_plan_and_their_commands(runs, run):
    line = (
        "report --task Diagnosing --no-validate --error-factor 2 --human HFE-* --joint-floor 1e-3"
    )
    run(line, "--db", runs.path, "--psa", MODEL, "--hfe", ANALYSIS)
    with open("study.html", encoding="utf-8") as file:
        page = html.unescape(re.sub("<.*?>", "", file.read()))
    for name in ("psa", "plan"):
        (command,) = re.findall(f"^hurex ({name} .*)", page, re.MULTILINE)
        printed = " ".join(run("", *shlex.split(command)).stdout.split("\n", 1)[1].split())
        assert printed[:110] in page


def test_the_conditions_own_effect_is_not_taken_for_spread(store):
    plant(store, [1] * 12, [1, 6] * 4, n=50, stress=np.tile(["low", "high"], 48))
    (row,) = store.plan(odds_ratio=3, psf="stress").table.itertuples()
    assert (row.runs_needed, row.power > 0.9) == (0, True)


def test_a_number_is_split_at_its_median_and_a_finer_attribute_is_tied(store):
    alarm, stress = np.tile(list("abc"), 10), np.tile(["low", "low", "high"], 10)
    plant(store, [1] * 30, [1], substep_count=range(1, 31), alarm=alarm, stress=stress)
    halved, named = (store.plan(odds_ratio=1.5, psf=psf) for psf in (None, "substep_count"))
    assert named.table.power[0] == pytest.approx(halved.table.power[0], abs=0.15)
    assert named.tables["together"][["first", "second"]].to_numpy().tolist() == [
        ["alarm", "stress"]
    ]
