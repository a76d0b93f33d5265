"""Intervals of HEPs, and differences between groups, where crews and records differ."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from hurex import hfe
from tests.notices import codes, notice
from tests.stats.helpers import CELL, R, load


def one(store, **options):
    return store.hep("Diagnosing", **options).table.iloc[0]


def test_the_design_effect_equals_rs_jackknife(synthetic, samples):
    row, plain = (
        synthetic.hep(**CELL, interval=i, fixed="scenario").table.iloc[0]
        for i in ("auto", "jeffreys")
    )
    sizes = pd.read_csv(samples / "synthetic_log.csv").query("task_type == @CELL['task']").crew
    freedom = 1 / (sizes.value_counts(normalize=True) ** 2).sum() - 1
    ratio = R["jackknife_se"] ** 2 / (row.hep * (1 - row.hep) / 845)
    d = ratio * (stats.t.ppf(0.95, freedom) / stats.norm.ppf(0.95)) ** 2
    assert (row.design_effect, row.clusters, row.clustered_by) == (pytest.approx(d), 16, "crew")
    assert row["lower"] == pytest.approx(stats.beta.ppf(0.05, 52 / d + 0.5, 793 / d + 0.5))
    assert row["upper"] == pytest.approx(stats.beta.ppf(0.95, 51.5 / d + 1, 793.5 / d))
    assert row.hep == plain.hep
    assert [plain["lower"], plain["upper"]] == pytest.approx([0.049033925, 0.0762564944], rel=1e-7)


@pytest.mark.parametrize(("unequal", "spread"), [(0, "normal"), (0, "two kinds"), (1, "normal")])
def test_coverage_of_crews_that_differ(store, unequal, spread):
    random, size = np.random.default_rng(1), 800 * 12

    def rates(size):
        if spread == "normal":
            return expit(logit(0.06) + random.normal(0, 0.7, size))
        return np.where(random.random(size) < 0.3, 0.15, 0.02)

    n = np.ceil(50 * random.lognormal(0, unequal, size)).astype(int)
    load(
        store,
        random.binomial(n, rates(size)),
        n,
        crew=np.arange(size) % 12,
        study=np.arange(size) // 12,
    )
    table, truth = store.hep("Diagnosing", by="study").table, rates(10**6).mean()
    assert 0.86 < ((table["lower"] < truth) & (truth < table["upper"])).mean() < 0.94


def test_crews_that_are_alike_cost_little(store):
    number = np.arange(400 * 12)
    load(
        store,
        np.random.default_rng(1).binomial(50, 0.06, len(number)),
        50,
        crew=number % 12,
        study=number // 12,
    )
    ours, plain = (
        store.hep("Diagnosing", by="study", interval=i).table for i in ("auto", "jeffreys")
    )
    growth = (ours["upper"] - ours["lower"]) / (plain["upper"] - plain["lower"])
    assert growth.min() >= 1
    assert growth.mean() < 1.2


def test_counts_without_crews_are_as_they_were_and_say_so(opera, run):
    pd.testing.assert_frame_equal(opera.hep().table, opera.hep(interval="jeffreys").table)
    assert "taken as independent" in run("hep --format csv --db", opera.path).stderr
    assert "nothing can be" in run("hep --interval clustered --db", opera.path, status=1).stderr


def test_few_crews_give_way_to_records(store):
    load(store, [2, 14, 3, 12] * 3, crew=list("AABB") * 3, record=range(12))
    assert tuple(one(store)[["clustered_by", "clusters"]]) == ("record", 12)
    assert one(store).design_effect > 4
    assert tuple(one(store, by="crew")[["clustered_by", "clusters"]]) == ("record", 6)
    assert one(store, by="record").design_effect == 1


def test_two_crews_that_plainly_differ(store):
    load(store, [1, 20] * 6, crew=list("AB") * 6, record=range(12))
    row = one(store)
    # Their twelve records alone would give 0.06 to 0.17.
    assert row["lower"] < 0.03 and 0.3 < row["upper"] < 1


def test_no_errors_in_a_few_crews_say_less(store):
    load(store, [0] * 5, crew=range(5))
    # Exponential rates: no error in five crews has the chance that 1.92 expected errors give.
    expected = 5 * np.expm1(1.92 / 5) / 500
    assert expected < one(store)["upper"] < 1.15 * expected


@pytest.mark.parametrize(("unnamed", "share"), [(600, 1), (59_400, 0.02)])
def test_rows_with_no_crew_are_not_one_crew(store, unnamed, share):
    load(store, [1, 2, 3, 15, 9, 0, unnamed // 20], [100] * 6 + [unnamed], crew=[*"ABCDEF", ""])
    named, whole = one(store, where="crew!="), one(store)
    assert (whole.clusters, whole.unclustered) == (6, unnamed)
    assert whole.design_effect - 1 == pytest.approx((named.design_effect - 1) * share)
    assert "rows_partly_clustered" in codes(store.hep())


def test_an_attribute_keeps_a_new_columns_name(store):
    table = load(store, [1, 9], clusters=["a", "b"]).hep("Diagnosing", by="clusters").table
    assert (list(table.clusters), list(table.clusters_)) == (["a", "b"], [0, 0])


def test_a_measured_hep_has_the_same_interval(store, write):
    load(store, [1, 2, 3, 15, 9, 0], crew=range(6))
    path = write("steps:\n  - {name: a, hfe: X, errors: A8, task_type: Diagnosing}\n", "a.yaml")
    event, rate = store.hfe(path, level=0.8).table.iloc[0], one(store, level=0.8)
    assert [event.measured_lower, event.measured_upper] == pytest.approx(
        [rate["lower"], rate["upper"]], rel=1e-3
    )
    plain = hfe.analyse(path, rates=store.hep(mode="ANY", interval="jeffreys")).table.iloc[0]
    assert event.measured == plain.measured == pytest.approx(30.5 / 601, rel=1e-3)


def test_the_mix_of_tasks_is_no_difference_between_crews(store, run):
    tasks = ["Diagnosing", "Predicting"] * 2
    load(store, [180, 1, 20, 9], [900, 100, 100, 900], crew=list("AABB"), task_type=tasks)
    result = store.hep(by="crew", pool=True)
    assert list(result.table.errors) == [181, 29]
    assert list(result.tables["groups"].expected) == pytest.approx([181, 29])
    assert "Do not read their order as a ranking" in run("hep --by crew --funnel f.png").stdout
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert "--by crew" in run("hep --funnel f.png", status=2).stderr


def test_differences_equal_pearsons_test_on_one_task(store):
    errors = np.array([480, 530, 455, 560, 500])
    test = load(store, errors, 5000, crew=range(5)).hep(by="crew").tables["differences"].iloc[0]
    pearson = stats.chi2_contingency([errors, 5000 - errors])
    assert test.chi_square * 4 / 5 == pytest.approx(pearson.statistic, rel=1e-3)
    assert test.p_value == pytest.approx(pearson.pvalue, rel=0.02)


def test_runs_that_vary_are_not_crews_that_differ(store):
    random, record = np.random.default_rng(2), np.arange(120)
    eta = logit(0.05) + random.normal(0, 0.8, 120)
    shifted = eta + 2 * (record % 12 == 3)
    rows = pd.DataFrame({"record": record, "crew": record % 12, "opportunities": 100})
    for task, logits in (("Diagnosing", eta), ("Predicting", shifted)):
        rows["record"] = [f"{task}{n}" for n in record]
        store.load(rows.assign(task_type=task, errors=random.binomial(100, expit(logits))))
    alike = store.hep("Diagnosing", by="crew").tables["differences"].iloc[0]
    assert alike.chi_square > stats.chi2.ppf(0.999, 12)
    assert not alike.differ
    result = store.hep("Predicting", by="crew")
    assert notice(result, "groups_differ").values["more"] == ["3"]
    assert [text.get_text() for text in result.funnel().axes[0].texts].count("3") == 1


def test_crews_are_compared_within_scenarios_and_by_the_kind_asked_for(store):
    rows = pd.MultiIndex.from_product([range(5), range(3)], names=["crew", "scenario"]).to_frame(
        False
    )
    errors = np.array([2, 12, 40])[rows.scenario] * np.where(rows.crew == 3, 3, 1)
    rows = rows.assign(task_type="Dynamic manipulation", record=range(15))
    counts = {"WDIR": errors, "WDEV": 10, "success": 500 - errors}
    store.load(pd.concat(rows.assign(outcome=name, count=n) for name, n in counts.items()))
    assert notice(store.hep(mode="WDIR", by="crew"), "groups_differ").values["mode"] == "WDIR"
    assert notice(store.hep(mode="WDEV", by="crew"), "groups_alike").values["mode"] == "WDEV"


def test_task_types_share_their_crews_in_a_measured_hep(store, write):
    tasks = np.repeat(["Diagnosing", "Predicting"], 12)
    load(store, [5, 10, 20, 40] * 6, 10_000, crew=np.arange(24) % 12, task_type=tasks)
    steps = "".join(f"  - {{name: {t}, hfe: X, errors: A8, task_type: {t}}}\n" for t in set(tasks))
    event = store.hfe(write(f"steps:\n{steps}", "a.yaml")).table.iloc[0]
    assert event.measured_upper == pytest.approx(2 * one(store)["upper"], rel=0.02)


def upper_limits(store, errors, n, **names):
    """`errors` is (studies, clusters)."""
    studies, size = errors.shape
    columns = {name: np.tile(values, studies) for name, values in names.items()}
    load(
        store, errors.ravel(), np.tile(n, studies), study=np.arange(studies).repeat(size), **columns
    )
    table = store.hep("Diagnosing", by="study").table
    return table.sort_values("study", key=lambda s: s.astype(int))["upper"].to_numpy()


@pytest.mark.parametrize("unit", ["crew", "record", "scenario"])
@pytest.mark.parametrize("n", [(500, 500), (5000, 20), (30, 30), (40, 200, 1000), (300, 300, 300)])
def test_one_more_error_never_cuts_the_upper_limit_by_a_fifth(store, unit, n):
    shape = (20,) * 2 if len(n) == 2 else (12,) * 3
    errors = np.indices(shape).reshape(len(n), -1).T
    upper = upper_limits(store, errors, n, **{unit: range(len(n))}).reshape(shape)
    for axis in range(len(n)):
        assert np.exp(np.diff(np.log(upper), axis=axis)).min() > 0.8


def test_small_crews_that_are_as_expected_do_not_swamp_a_large_one(fault, store):
    none = fault("hep_large_0.csv").hep(**CELL).table["upper"][0]
    store.unload("hep_large_0.csv")
    one_more = fault("hep_large_1.csv").hep(**CELL).table["upper"][0]
    assert 0.8 * none < one_more < 0.06 and none < 0.06
