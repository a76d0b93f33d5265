import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hurex
from hurex.stats.intervals import bounds
from hurex.taxonomy import CATALOGUE, HUREX
from tests.notices import codes


@pytest.mark.parametrize("sample", ["opera", "synthetic"])
def test_all_37_published_heps(sample, samples, request):
    published = pd.read_csv(samples / "opera_published_heps.csv", dtype={"published_hep": str})
    table = request.getfixturevalue(sample).hep().table.dropna(subset="hep")
    assert len(table) == 37
    for name in ("task_type", "error_mode", "errors", "opportunities", "zero_rule"):
        assert list(table[name]) == list(published[name])
    assert [f"{hep:.3E}" for hep in table.hep] == list(published.published_hep)
    assert set(table.synthetic) == {sample == "synthetic"}


def test_taxonomy_is_whole():
    assert (len(HUREX.task_types), len(CATALOGUE)) == (24, 27)
    assert HUREX.task("evaluating TREND").name == "Measuring parameter - Evaluating trend"
    assert HUREX.task("Entering step").modes == ("EOO",)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("third", 1 / 93), ("third-successes", 1 / 69), ("jeffreys", 0.5 / 32), ("none", 0)],
)
def test_zero_rules(opera, rule, expected):
    row = opera.hep("Diagnosing", "EOO", zero_rule=rule).table.iloc[0]
    assert row.hep == pytest.approx(expected)
    assert row.zero_rule == (rule != "none")


def test_intervals_equal_r():
    # binom.test(52, 845, conf.level = 0.9)$conf.int; qbeta(c(0.05, 0.95), 52.5, 793.5)
    e, n = np.array([52]), np.array([845])
    assert np.ravel(bounds(e, n, 0.9, "exact")) == pytest.approx(
        [0.0485046948, 0.0769073668], rel=1e-7
    )
    assert np.ravel(bounds(e, n, 0.9)) == pytest.approx([0.049033925, 0.0762564944], rel=1e-7)


def test_intervals_at_the_ends():
    lower, upper = bounds(np.array([0, 20]), np.array([20, 20]), 0.9, "exact")
    assert list(lower) == pytest.approx([0, 0.05 ** (1 / 20)])
    assert list(upper) == pytest.approx([1 - 0.05 ** (1 / 20), 1])
    lower, upper = bounds(np.array([0, 20]), np.array([20, 20]), 0.9)
    assert (lower[0], upper[1]) == (0, 1)
    assert upper[0] == pytest.approx(1 - lower[1])


def test_no_data_is_not_zero_and_other_acts_have_no_hep(store, write):
    rows = "Diagnosing,EOO\nUnguided manipulation,EOC\nTiming error,timing\n"
    store.load(write("task_type,outcome\n" + rows))
    table = store.hep().table.set_index(["task_type", "error_mode"])
    assert table.loc["Diagnosing", "EOO"].hep == 1
    assert table.loc["Diagnosing", "EOC"].method == "no data"
    other = table[table.cognitive_activity == "Other"]
    assert list(other.errors) == [1, 1]
    assert table.hep.notna().sum() == 1
    assert other.opportunities.isna().all()


def test_kinds_of_commission_add_up(store, write):
    rows = {"success": 90, "EOO": 10, "WDEV": 4, "WDIR": 3, "EOC": 3}
    lines = [["Dynamic manipulation", *row] for row in rows.items()]
    store.load(write([["task_type", "outcome", "count"], *lines]))
    whole = store.hep("Dynamic manipulation", "EOC").table.iloc[0]
    parts = store.hep("Dynamic manipulation", "EOC", detail=True).table
    assert list(parts.error_mode) == ["WDEV", "WDIR", "WQTY", "unspecified"]
    assert list(parts.errors) == [4, 3, 0, 3]
    assert set(parts.opportunities) == {whole.opportunities} == {100}
    assert parts.hep.sum() == pytest.approx(whole.hep)
    assert list(store.hep(mode="wdir").table.dropna(subset="hep").hep) == [0.03]


def test_a_source_without_modes_does_not_dilute_the_others(store, write):
    store.load(write("task_type,opportunities,eoo,eoc\nDiagnosing,100,10,9\n", "a.csv"))
    store.load(write("task_type,opportunities,errors\nDiagnosing,900,1\n", "b.csv"))
    result = store.hep("Diagnosing")
    assert list(result.table.hep) == [0.1, 0.1, 0.02]
    assert "modes_not_apart" in codes(result)


def test_by_and_where_equal_pandas(synthetic, samples):
    log = pd.read_csv(samples / "synthetic_log.csv")
    log = log[(log.task_type == "Directing manipulation") & (log.substep_count >= 2)]
    log = log[(log.outcome != "EOO") & log.crew.isin(["C01", "C02", "C03"])]
    expected = log.groupby(log.contingency_action.astype(str).str.lower().fillna("not recorded"))
    where = ["substep_count>=2", "crew=C01", "crew=C02", "Crew = c03"]
    table = synthetic.hep(
        "Directing manipulation", "EOC", by="contingency action", where=where
    ).table
    assert list(table.contingency_action) == ["false", "true", "not recorded"]
    assert dict(zip(table.contingency_action, table.opportunities, strict=True)) == dict(
        expected.size()
    )


def test_activities_pool_only_the_task_types_that_have_the_mode(opera):
    table = opera.hep(by="cognitive_activity", mode="EOC").table.set_index("cognitive_activity")
    planning = table.loc["Response planning and instruction"]
    assert (planning.errors, planning.opportunities) == (22, 254 + 67 + 2899 + 793 + 516)


def test_acts_point_at_their_rows(synthetic, samples):
    log = pd.read_csv(samples / "synthetic_log.csv")
    acts = synthetic.acts("Simple (discrete) control", "EOC").table
    assert len(acts) == 2
    assert list(log.outcome[acts.row - 2]) == list(acts.error_mode)
    assert list(log.record[acts.row - 2]) == list(acts.record)


performances = st.lists(
    st.tuples(
        st.sampled_from(["Diagnosing", "Evaluating trend", "Dynamic manipulation"]),
        st.sampled_from(["success", "success", "EOO", "EOC"]),
        st.sampled_from(["day", "Night", "night", ""]),
    ),
    min_size=2,
    max_size=40,
)


@settings(max_examples=8)
@given(performances, st.randoms(use_true_random=False))
def test_order_splitting_and_layout_change_no_result(rows, random):
    log = pd.DataFrame(rows, columns=["task_type", "outcome", "shift"])
    log["record"] = range(len(log))
    shuffled = log.iloc[random.sample(range(len(log)), len(log))]
    cut = random.randint(1, len(log) - 1)
    seen = Counter(rows)
    counts = pd.DataFrame(
        [
            (
                task,
                shift,
                sum(seen[task, o, shift] for o in ("success", "EOO", "EOC")),
                seen[task, "EOO", shift],
                seen[task, "EOC", shift],
            )
            for task, shift in sorted({(task, shift) for task, _, shift in rows})
        ],
        columns=["task_type", "shift", "opportunities", "eoo", "eoc"],
    )
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for n, frames in enumerate([[log], [shuffled], [shuffled[cut:], shuffled[:cut]], [counts]]):
            paths = [Path(folder, f"{n}-{i}.csv") for i in range(len(frames))]
            for frame, path in zip(frames, paths, strict=True):
                frame.to_csv(path, index=False)
            store = hurex.open(Path(folder, f"{n}.duckdb"))
            store.load(paths)
            table = store.hep(by="shift").table
            # The counts name no records; in the logs, each is one opportunity and so independent.
            results.append(table.drop(columns=["clusters", "clustered_by", "unclustered"]))
    for result in results[1:]:
        pd.testing.assert_frame_equal(result, results[0])


@pytest.mark.parametrize("options", [{"pool": True}, {"by": "cognitive_activity"}])
def test_pooled_kinds_of_commission_add_up(synthetic, options):
    whole, parts = (synthetic.hep(mode="EOC", detail=d, **options).table for d in (False, True))
    summed = parts.groupby("cognitive_activity", sort=False, dropna=False).errors.sum()
    assert list(summed) == list(whole.errors)
