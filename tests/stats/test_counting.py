"""What goes into a row: pools, kinds of error, sources without modes, and blanks."""

import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hurex
from hurex.taxonomy import HUREX
from tests.notices import codes, notice


def counts(table):
    rows = table[table.opportunities.fillna(0) > 0]
    return {r.error_mode: (r.errors, r.opportunities) for r in rows.itertuples()}


def test_any_error_pools_every_source(fault):
    store = fault("pool_any_*")
    assert counts(store.hep(pool=True).table)["ANY"] == (71, 2100)
    table = store.hep(by="cognitive_activity").table.query("error_mode == 'ANY'")
    assert (table.errors.sum(), table.opportunities.sum()) == (71, 2100)


def test_a_kind_pools_the_task_types_that_can_have_it(fault):
    store = fault("pool_wdev_diluted.csv")
    for options in ({"mode": "WDEV"}, {"detail": True}):
        assert counts(store.hep(pool=True, **options).table)["WDEV"] == (10, 100)


def test_kinds_never_told_apart_have_no_hep(fault):
    result = fault("export_zero_constant.csv").hep(mode="WDEV")
    row = result.table.query("opportunities > 0").iloc[0]
    assert row[["hep", "lower", "upper"]].isna().all()
    assert notice(result, "kind_not_recorded").values["errors"] == 10


NAMES = ["Diagnosing", "Entering step", "Simple (discrete) control", "Dynamic manipulation"]
cells = st.tuples(st.sampled_from(NAMES), st.integers(0, 9), st.integers(1, 9), st.booleans())
sources = st.lists(
    st.tuples(st.booleans(), st.lists(cells, min_size=1, max_size=5)), min_size=1, max_size=3
)


@settings(max_examples=10)
@given(sources)
def test_a_pooled_row_is_the_sum_of_its_parts(sources):
    with tempfile.TemporaryDirectory() as folder:
        store = hurex.open(Path(folder, "s.duckdb"))
        for number, (lumped, own) in enumerate(sources):
            rows = []
            for name, choice, n, night in own:
                outcomes = HUREX.task(name).outcomes
                outcome = outcomes[choice % len(outcomes)]
                rows.append(
                    (name, "error" if lumped and outcome != "success" else outcome, n, night)
                )
            log = pd.DataFrame(rows, columns=["task_type", "outcome", "count", "night"])
            store.load(log.assign(record=number))
        parts = pd.concat(
            store.hep(mode=mode, by="night").table
            for mode in ("EOO", "EOC", "ANY", "WDEV", "WDIR", "WQTY")
        )
        for keys, options in [
            ([], {"pool": True}),
            (["night"], {"pool": True, "by": "night", "detail": True}),
            (["cognitive_activity"], {"by": "cognitive_activity"}),
        ]:
            keys, sums = ["error_mode", *keys], ["errors", "opportunities"]
            pooled = store.hep(**options).table.query("opportunities > 0")
            pooled = pooled[pooled.error_mode != "unspecified"].set_index(keys)[sums]
            expected = parts.groupby(keys)[sums].sum().loc[pooled.index]
            assert len(pooled) or options.get("detail")
            assert pooled.to_numpy().tolist() == expected.to_numpy().tolist()


def runs(write, prefix, error, failing):
    """Twenty runs of ten tasks, a file for each."""
    return [
        write(
            [["record", "task_type", "outcome"]]
            + [
                [f"{prefix}{n}", "Diagnosing", error if n < failing and i == 0 else "success"]
                for i in range(10)
            ],
            f"{prefix}{n}.csv",
        )
        for n in range(20)
    ]


@pytest.mark.parametrize("failing", [1, 10])
def test_a_clean_run_goes_with_its_batch(fault, write, failing):
    store = fault("errorfree_runs_modes.csv")
    store.load(runs(write, "lumped", "error", failing))
    assert counts(store.hep("Diagnosing").table)["EOO"] == (5, 100)
    store.load(runs(write, "apart", "EOO", failing))
    result = store.hep("Diagnosing")
    assert counts(result.table)["EOO"] == (5 + failing, 300)
    assert counts(result.table)["ANY"] == (10 + 2 * failing, 500)
    assert codes(result) == ["modes_not_apart", "rows_partly_clustered", "intervals_clustered"]


def test_a_clean_run_of_no_clear_batch_can_be_declared(store, write):
    for name, outcome in (("a", "EOO"), ("b", "error"), ("c", "success")):
        store.load(write(f"record,task_type,outcome\n{name},Diagnosing,{outcome}\n", f"{name}.csv"))
    assert list(notice(store.hep(), "modes_apart_unclear").values["sources"]) == ["c.csv"]
    declared = "record,task_type,outcome,modes_apart\nc,Diagnosing,success,yes\n"
    store.load(write(declared, "c.csv"), replace=True)
    assert counts(store.hep("Diagnosing").table)["EOO"] == (1, 2)


def test_not_equal_says_that_it_keeps_blanks(fault):
    store, where = fault("where_not_equal_blanks.csv"), "confusing_statement!=yes"
    assert counts(store.hep(where=where).table) == {"ANY": (31, 200)}
    results = [call(where=where) for call in (store.hep, store.acts, store.fit)]
    for result in (*results, store.calibrate(where=where, method="firth")):
        kept = notice(result, "filter_keeps_blanks")
        assert (kept.values["blank"], kept.values["name"]) == (100, "confusing_statement")
        assert '`where="confusing_statement!="`' in kept
    advised = store.hep(where=[where, "confusing_statement!="])
    assert (counts(advised.table), codes(advised)) == ({"ANY": (1, 100)}, ["no_clusters"])


def test_task_types_never_observed_take_one_line(fault, run):
    store = fault("measured_no_errors.csv")
    for command in ("hep", "status"):
        (line,) = [
            x for x in run(command).stdout.splitlines() if "Verifying" in x or "Predict" in x
        ]
        assert line == "Never observed here: Verifying alarm occurrence and 19 more."
    assert len(store.hep().table) == 21
    assert "no data" in run("hep --task Predicting").stdout
