"""Known values are from Kelly and Smith (2011), chapter 5, and R's glm on the same counts."""

import numpy as np
import pytest
from scipy import stats

from hurex import DataError, UsageError
from tests.notices import codes, notice
from tests.stats.helpers import load

ERRORS, DATES = [4, 2, 3, 1, 4, 3, 4, 9, 6], [f"{year}-01-01" for year in range(2001, 2010)]


def test_the_books_trend(store):
    result = load(store, ERRORS, 52, date=DATES).trend()
    (row,) = result.table.itertuples()
    # glm(cbind(x, 52 - x) ~ year, binomial)
    assert (row.coefficient, row.std_error) == pytest.approx((0.1533083, 0.0701540), rel=1e-5)
    assert [row.lower, row.upper] == pytest.approx(
        np.exp(stats.norm(0.1533083, 0.070154).ppf([0.05, 0.95])), rel=1e-5
    )
    assert (row.verdict, row.p_rise) == ("rises", pytest.approx(0.988, abs=1e-3))
    assert (row.next_year, row.next_lower, row.next_upper) == pytest.approx(
        (0.147, 0.085, 0.223), abs=1e-3
    )
    assert result.tables["periods"].errors.tolist() == ERRORS


def test_a_split_is_the_odds_ratio_of_a_two_by_two_table(store):
    result = load(store, ERRORS, 52, date=DATES).trend(split="2008-01-01")
    (row,) = result.table.itertuples()
    assert row.odds_ratio == pytest.approx((15 / 89) / (21 / 343))
    assert row.std_error == pytest.approx(np.sqrt(1 / 15 + 1 / 89 + 1 / 21 + 1 / 343), rel=1e-5)
    assert result.tables["periods"].period.tolist() == ["before", "after"]
    with pytest.raises(UsageError, match="one side"):
        store.trend(split="2030")


def test_a_harder_syllabus_is_no_decline(store):
    hard, easy = np.array([100, 400, 700, 900]), np.array([900, 600, 300, 100])
    tasks = ["Diagnosing"] * 4 + ["Reading simple value"] * 4
    load(store, [*hard // 10, *easy // 100], [*hard, *easy], task_type=tasks, date=DATES[:4] * 2)
    result = store.trend(pool=True)
    assert result.tables["periods"].hep.is_monotonic_increasing
    assert result.table.odds_ratio.tolist() == pytest.approx([1])


def test_new_crews_that_differ_are_no_sure_trend(store):
    crews = {"crew": list("AABBCCDD"), "record": range(8)}
    load(store, [9, 11, 31, 29, 14, 16, 41, 39], 300, date=DATES[:8], **crews)
    (row,) = store.trend().table.itertuples()
    assert row.coefficient > 3 * 0.033  # glm's standard error
    assert (row.verdict, row.clusters) == ("no clear change", 4)


@pytest.mark.parametrize(
    ("errors", "dates"),
    [
        ([1, 0, 2], DATES[:3]),
        ([10, 30], DATES[:2]),
        ([1, 5, 20], ["2024-01-01", "2024-01-02", "2024-01-03"]),
    ],
)
def test_too_little_to_tell(store, errors, dates):
    result = load(store, errors, date=dates).trend()
    assert result.table.odds_ratio.isna().all()
    assert "too little to tell" in repr(result)


def test_rows_without_a_date_are_counted(store, opera):
    result = load(store, ERRORS, 52, date=["", *DATES[1:]]).trend()
    assert notice(result, "undated_left_out").values["performances"] == 52
    with pytest.raises(DataError, match="no dates"):
        opera.trend()


@pytest.mark.parametrize(
    "options", ["", "--pool --by month", "--by quarter --mode ANY", "--pool --split 2024-07"]
)
def test_the_periods_add_up_to_hep(runs, run_csv, options):
    line = f"trend --db {runs.path.as_posix()} {options} --plot t.svg --table periods"
    assert run_csv(line).errors.sum() == runs.hep(pool=True, mode="ANY").table.errors.sum()


def test_one_task_types_forecast_is_not_that_of_the_pool(store):
    tasks = np.repeat(["Diagnosing", "Predicting"], 9)
    load(store, ERRORS + [0] * 9, [52] * 9 + [10_000] * 9, task_type=tasks, date=DATES * 2)
    (row,) = store.trend(pool=True).table.itertuples()
    assert row.verdict == "rises"
    assert np.isnan(row.next_year)


def test_counts_without_crews_beside_a_few_with_them(store):
    load(store, ERRORS, 52, date=DATES)
    load(store, [0, 0, 0], 10, date=DATES[:3], crew=list("ABC"))
    assert {"trend_partly_clustered", "trend_few_crews"} <= set(codes(store.trend()))
