import hashlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import hurex
from hurex import DataError, UsageError, sparh
from tests.files import DATA, unpack
from tests.notices import codes, notice
from tests.output.exported import exported
from tests.sparh.calibration.simulated import NOMINAL, TRUTH, rated_log

RULES = """[worksheets]
action = ["Action", "Predicting"]
diagnosis = ["Situation interpreting"]
[[rules]]
psf = "stress"
level = "extreme"
when = { alarms = ">=10" }
[[rules]]
psf = "stress"
level = "high"
when = { alarms = ">=3" }
"""


def indexed(result):
    return result.table.set_index(["worksheet", "psf", "level"]).sort_index()


@pytest.fixture(scope="module")
def rated(tmp_path_factory):
    store = hurex.open(tmp_path_factory.mktemp("rated") / "s.duckdb")
    store.load(rated_log(200_000, np.random.default_rng(7)), synthetic=True)
    return store


@pytest.mark.parametrize("method", ["bayes", "firth"])
@pytest.mark.slow
def test_known_multipliers_come_back(rated, method):
    result = rated.calibrate(method=method)
    table = indexed(result).loc["action"]
    assert table.converged.all()
    for named, truth in TRUTH.items():
        assert table.errors[named] >= 200
        assert table.unconstrained[named] == pytest.approx(truth, rel=0.25)
        ordered = 1 if named == ("ergonomics", "poor") else truth
        assert table.multiplier[named] == pytest.approx(ordered, rel=0.25)
    # A third of the contexts have poor ergonomics, which now counts as nominal.
    pooled = NOMINAL * (2 + TRUTH["ergonomics", "poor"]) / 3
    assert table.multiplier["nominal_hep", "nominal"] == pytest.approx(pooled, rel=0.1)
    assert table.note["ergonomics", "poor"] == "out of order"
    assert table.multiplier["available_time", "inadequate"] == np.inf
    untouched = indexed(result).query("note in ('no data', 'fixed')")
    assert len(untouched) == len(result.table) - 6
    # Poor procedures are published as 5, and must not pass incomplete ones.
    (moved,) = untouched.index[untouched.multiplier != untouched.published]
    assert moved == ("action", "procedures", "poor")
    assert untouched.multiplier[moved] == pytest.approx(TRUTH["procedures", "incomplete"], rel=0.1)
    assert table["upper"]["stress", "extreme"] == pytest.approx(5 * np.exp(1.6449), rel=1e-4)
    assert "model_labelled_crosswalk" not in codes(result)


@pytest.mark.slow
def test_the_synthetic_log_is_matched_by_its_profile(synthetic, run, run_csv):
    result = synthetic.calibrate(fixed="scenario")
    assert result.table.converged.all()
    result.profile.save("p.toml")
    for sheet, rate in (("diagnosis", 126 / 9434), ("action", 22 / 1370)):
        table = run_csv(f"sparh simulate --profile p.toml --contexts --compare --worksheet {sheet}")
        assert table["mean"][0] == pytest.approx(rate, rel=0.05)
        assert table["mean"][1] > 2 * rate
        assert table.synthetic.all()
    assert result.plot().axes[0].get_xscale() == "log"
    assert "model_labelled_crosswalk" in codes(result.doubts)


def test_a_saved_profile_carries_its_posterior_and_origin(synthetic, samples):
    result = synthetic.calibrate(method="firth", where="crew!=C01", seed=5)
    result.profile.save("p.toml")
    profile = sparh.load_profile("p.toml")
    digest = hashlib.sha256((samples / "synthetic_log.csv").read_bytes()).hexdigest()
    assert profile.provenance["sources"][0]["sha256"] == digest
    assert (profile.provenance["filters"]["where"], profile.provenance["seed"]) == (
        ["crew!=C01"],
        5,
    )
    table = indexed(result).loc["action"].multiplier
    odds = (
        table["nominal_hep", "nominal"]
        / (1 - table["nominal_hep", "nominal"])
        * table["procedures", "poor"]
    )
    saved, fresh = (
        sparh.calc(action="procedures=poor", profile=p) for p in (profile, result.profile)
    )
    assert saved.hep == pytest.approx(odds / (1 + odds))
    assert list(saved.table["upper"]) == pytest.approx(list(fresh.table["upper"]), rel=1e-5)
    assert notice(saved, "profile_of_subset").values["filters"] == "crew!=C01"
    assert "subtask_profile_for_event" in codes(saved.doubts)
    with pytest.raises(UsageError, match="odds ratios"):
        sparh.calc("nominal", profile=profile, adjust="never")
    text = Path("p.toml").read_text("utf-8")
    Path("p.toml").write_text(text.replace(str(table["procedures", "poor"]), "9.0"), "utf-8")
    with pytest.raises(DataError, match="procedures=poor for action was edited"):
        sparh.load_profile("p.toml")


def test_spread_is_split_between_contexts_and_multipliers(rated):
    result = sparh.simulate(rated.calibrate(method="firth").profile)
    variation = result.tables["variation"].set_index("source")
    assert variation.share_of_variance["contexts"] > 0.99
    observed = rated.hep(mode="ANY", pool=True).table.iloc[0]
    limits = variation.loc["multipliers"][["lower", "upper"]]
    assert list(limits) == pytest.approx([observed["lower"], observed["upper"]], rel=0.02)


def test_validation_scores_both_profiles_and_the_plain_rate(rated):
    result = rated.calibrate(method="firth", validate=True, folds=4)
    loss = result.tables["validation"].set_index("predictor").log_loss
    assert loss["calibrated profile"] < min(
        loss["plain rate of each task type"], loss["published profile"]
    )


def test_without_ratings_the_published_multipliers_come_back(opera):
    table = opera.calibrate(method="firth").table.query("psf != 'nominal_hep'")
    assert list(table.multiplier) == list(table.published)


def test_precedence_of_ratings_and_rules(store, write):
    rows = pd.DataFrame({"alarms": [1, 5, 12, 12, 12], "sparh_stress": ["", "", "", "Nominal", ""]})
    rows = rows.assign(task_type="Predicting", opportunities=[1, 10, 100, 1000, 7], errors=1)
    store.load(rows.assign(sparh_fitness=["", "", "", "", "unfit"]))
    result = store.calibrate(crosswalk=write(RULES, "c.toml"), method="firth")
    seen = indexed(result).loc["action", "stress"].opportunities
    assert dict(seen) == {
        "extreme": 107,
        "high": 10,
        "nominal": 1000,
        "insufficient_information": 1,
    }
    assert result.tables["coverage"].set_index("psf").unrated["stress"] == 1
    unfitted = notice(result, "certain_failure_not_fitted")
    assert unfitted.subjects == ("action",)
    assert (unfitted.values["opportunities"], unfitted.values["errors"]) == (7, 1)


def test_levels_that_go_together_are_flagged(store):
    rows = pd.DataFrame(
        {"sparh_stress": ["high", "nominal"], "sparh_complexity": ["high", "nominal"]}
    )
    store.load(rows.assign(task_type="Diagnosing", opportunities=1000, errors=[90, 10]))
    result = store.calibrate(method="firth")
    heps = [
        sparh.calc(r, profile=result.profile).hep
        for r in ("nominal", "stress=high,complexity=high")
    ]
    assert heps == pytest.approx([0.01, 0.09], rel=0.06)
    notes = indexed(result).loc["diagnosis"].note
    assert "cannot be told from complexity=high" in notes["stress", "high"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"extreme"', '"severe"', "rule 1: .* not a known level of stress"),
        ('"Action"', '"Acton"', r"\[worksheets\]: .* is unknown"),
        ('">=3"', '"many"', "rule 2: alarms is a number"),
    ],
)
def test_faulty_crosswalks(store, write, old, new, message):
    store.load(write("task_type,outcome,alarms\nPredicting,EOO,4\n"))
    with pytest.raises(DataError, match=message):
        store.calibrate(crosswalk=write(RULES.replace(old, new), "c.toml"), method="firth")


def test_firth_keeps_what_a_few_tries_cannot_move(store):
    rows = [
        ("Diagnosing", "nominal", 5000, 5),
        ("Diagnosing", "expansive", 20, 0),
        ("Dynamic manipulation", "", 5, 0),
    ]
    store.load(
        pd.DataFrame(rows, columns=["task_type", "sparh_available_time", "opportunities", "errors"])
    )
    result = store.calibrate(method="firth")
    thin = result.table.query("note == 'too little data'")
    assert list(thin.multiplier) == list(thin.published) == [0.01, 0.001]
    event = sparh.calc("available_time=expansive", profile=result.profile, floor=False)
    assert notice(event, "calibration_note").values == {
        "value": "diagnosis available_time=expansive",
        "notes": "too little data",
    }


def test_certain_failure_stays_certain_under_the_odds_formula(rated, write):
    path = write("psf,level,frequency\navailable_time,inadequate,1\n")
    table = sparh.simulate(
        rated.calibrate(method="firth").profile, frequencies=path, subtasks=3
    ).table
    assert set(table.p_certain_failure) == {1}


def test_the_sacada_crosswalk(store, write):
    store.load(
        write(
            "ActionType,MultipleDemands,TimeCriticality,UNSAT#,Opportunity#\n1,0,3,4,9\n1,0,2,1,90\n"
        ),
        mapping="sacada",
    )
    assert (
        indexed(store.calibrate(method="firth")).errors[
            "action", "available_time", "barely_adequate"
        ]
        == 4
    )


def test_a_format_1_profile_opens_whole(run_csv):
    """Never regenerate these files: they stand for the profiles that users already have."""
    unpack("format-1-profile.toml", "p.toml")
    expected = pd.read_csv(DATA / "format-1-calc.csv")
    found = run_csv("sparh calc --profile p.toml --diagnosis stress=high --action procedures=poor")
    pd.testing.assert_frame_equal(found[expected.columns], expected)
    assert sparh.load_profile("p.toml").worksheets["action"].contexts[:, -1].sum() == 1370


@pytest.mark.slow
def test_two_contexts_keep_their_multiplier(fault):
    result = fault("two_contexts_calibrate_small.csv").calibrate(check=True)
    row = indexed(result).loc["action", "stress", "high"]
    # On a grid: a flat intercept, and a normal prior about the published 2, of uncertain width.
    base, effect = np.linspace(-8, -3, 500)[:, None], np.linspace(0.5, 5.5, 1000)
    weight = stats.binom.pmf(10, 2000, expit(base)) * stats.binom.pmf(
        183, 2000, expit(base + effect)
    )
    misfit = stats.halfnorm.ppf(np.linspace(0.001, 0.999, 500), scale=0.7)[:, None]
    weight = weight.sum(axis=0) * stats.norm.pdf(effect, np.log(2), 1 + misfit).mean(axis=0)
    exact = np.exp(np.interp([0.5, 0.05, 0.95], weight.cumsum() / weight.sum(), effect))
    assert list(row[["multiplier", "lower", "upper"]]) == pytest.approx(exact, rel=0.1)
    assert "mostly prior" not in row.note
    assert not result.tables["check"].surprising.any()
    assert [rv.name for rv in result.model.observed_RVs] == ["errors"]


def in_scenarios(store, errors, **rating):
    """Six scenarios of 2,000 opportunities. The last three have the rating."""
    rows = pd.DataFrame({"scenario": list("abcdef"), "errors": errors, "opportunities": 2000})
    ratings = {f"sparh_{psf}": ["nominal"] * 3 + [level] * 3 for psf, level in rating.items()}
    store.load(rows.assign(task_type="Dynamic manipulation", **ratings))
    return store.calibrate()


@pytest.mark.slow
def test_a_high_error_rate_is_not_put_down_to_the_multipliers(store):
    """The rated scenarios have exactly twice the odds, as published, at 250 times the HEP."""
    result = in_scenarios(store, [182, 400, 769, 333, 667, 1111], stress="high")
    assert indexed(result).multiplier["action", "stress", "high"] == pytest.approx(2, rel=0.06)
    assert "far_from_published" not in codes(result)


@pytest.mark.slow
def test_a_published_multiplier_that_is_far_off_gives_way(store):
    result = in_scenarios(store, [10, 20, 40, 10, 20, 40], ergonomics="missing")
    row = indexed(result).loc["action", "ergonomics", "missing"]
    assert row.unconstrained_lower < 1 == row["lower"] < row.multiplier < 1.6
    assert "far_from_published" in codes(result.doubts)


def test_firth_lets_many_clean_tries_move_a_level(fault):
    result = fault("firth_zero_level_keeps_published.csv").calibrate(method="firth")
    row = indexed(result).loc["action", "stress", "high"]
    assert row.unconstrained == pytest.approx((0.5 / 450.5) / (200.5 / 3800.5))
    assert (row.multiplier, row.note) == (1, "out of order")


def test_firth_does_not_read_a_high_multiplier_from_no_errors(store):
    rows = pd.DataFrame({"sparh_stress": ["nominal", "high"], "opportunities": [10**6, 1000]})
    store.load(rows.assign(task_type="Diagnosing", errors=[10, 0]))
    row = indexed(store.calibrate(method="firth")).loc["diagnosis", "stress", "high"]
    assert (row.multiplier, row.note) == (2, "too little data")


def test_firth_allows_for_crews(store):
    crew = np.arange(8)
    rows = pd.DataFrame({"crew": crew, "sparh_stress": np.where(crew < 4, "nominal", "high")})
    errors = [200, 500, 300, 600, 400, 900, 300, 700]
    store.load(rows.assign(task_type="Diagnosing", opportunities=10_000, errors=errors))
    row = indexed(store.calibrate(method="firth")).loc["diagnosis", "stress", "high"]
    same = store.fit(force="sparh_stress", reference={"sparh_stress": "nominal"}).table.iloc[1]
    free = row[["unconstrained_lower", "unconstrained_upper"]]
    assert list(free) == pytest.approx(list(same[["lower", "upper"]]), rel=0.02)


def test_an_event_has_the_spread_between_task_types(fault, write):
    result = fault("calibrate_confounded_task.csv").calibrate(method="firth")
    result.profile.save("p.toml")
    event = sparh.calc(action="nominal", profile="p.toml").table.iloc[-1]
    assert event["lower"] < 1e-3 < 5e-2 < event["upper"]
    assert event["mean"] == pytest.approx(event.hep, rel=0.01)
    analysis = write("steps:\n  - {name: a, hfe: X, errors: A8}\n", "a.yaml")
    hurex.hfe.analyse(analysis, "p.toml").export("e.xml")
    law = exported("e.xml")["X"]
    assert law.mean() == pytest.approx(event["mean"])
    assert law.ppf(0.05) < 1e-3 < 5e-2 < law.ppf(0.95)
    whole = sparh.timeline(write("subtask,duration\na,1\n"), "p.toml").table.iloc[0]
    assert whole["lower"] < 1e-3 < 5e-2 < whole["upper"]


def test_task_types_that_agree_add_little(store):
    tasks = [
        "Diagnosing",
        "Predicting",
        "Evaluating trend",
        "Reading simple value",
        "Entering step",
    ]
    store.load(pd.DataFrame({"task_type": tasks, "opportunities": 50_000, "errors": 1000}))
    event = sparh.calc("nominal", profile=store.calibrate(method="firth").profile).table.iloc[0]
    assert 0.018 < event["lower"] < event["upper"] < 0.022


def test_a_worksheet_without_data_is_the_published_one(fault):
    profile = fault("two_contexts_calibrate_small.csv").calibrate(method="firth").profile
    profile.save("p.toml")
    rating = "stress=high,complexity=moderate"
    published = sparh.calc(rating).table
    for each in (profile, "p.toml"):
        pd.testing.assert_frame_equal(sparh.calc(rating, profile=each).table, published)
    both = sparh.calc(rating, "nominal", profile=profile)
    parts = both.table.set_index("part")
    assert parts["mean"]["total"] == pytest.approx(parts["mean"][:2].sum(), rel=0.01)
    assert parts["upper"]["total"] > published["upper"][0]
    assert "no_task_spread" in codes(both.doubts)


@pytest.mark.parametrize("records", [1, 4])
def test_firth_with_three_crews_is_wide_about_the_same_values(store, records):
    crew = np.arange(3 * records) % 3
    rows = pd.DataFrame({"crew": crew, "record": range(len(crew)), "task_type": "Diagnosing"})
    rows = rows.assign(sparh_stress=np.where(crew == 2, "high", "nominal"), opportunities=1000)
    store.load(rows.assign(errors=np.array([5, 80, 100])[crew]))
    result = store.calibrate(method="firth")
    table = indexed(result).loc["diagnosis"]
    assert table.multiplier["nominal_hep", "nominal"] == pytest.approx(85 / 2000, rel=0.02)
    assert table.unconstrained_lower["stress", "high"] < 1
    result.profile.save("p.toml")
    store.calibrate(method="firth", level=0.99).profile.save("q.toml")
    assert Path("p.toml").read_bytes() == Path("q.toml").read_bytes()
    assert sparh.calc("nominal", profile="p.toml").hep == pytest.approx(85 / 2000, rel=0.02)


def test_firth_says_when_there_are_too_many_crews_to_allow_for(store):
    rows = pd.DataFrame({"crew": range(2002), "sparh_stress": ["nominal", "high"] * 1001})
    store.load(rows.assign(task_type="Diagnosing", opportunities=10, errors=1))
    assert notice(store.calibrate(method="firth").doubts, "too_many_groups").values["most"] == 2000
