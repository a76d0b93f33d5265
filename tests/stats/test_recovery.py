import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

from hurex import DataError, UsageError
from hurex.samples import sequels
from tests.notices import codes, notice
from tests.stats.helpers import only


def errors(store, recovered, **columns):
    rows = pd.DataFrame({"recovered": recovered, "outcome": "EOC", "task_type": "Diagnosing"})
    store.load(rows.assign(**columns))
    return store


def test_blanks_are_unknown_and_their_range_is_shown(store):
    result = errors(store, ["no"] * 3 + ["yes"] * 9 + [""] * 8).recovery()
    row = only(result)
    assert (row.errors, row.recovered, row.unrecovered, row.unknown) == (20, 9, 3, 8)
    assert (row.p_fail, row.p_fail_least, row.p_fail_most) == (0.25, 0.15, 0.55)
    assert [row.lower, row.upper] == pytest.approx(stats.beta(3.5, 9.5).ppf([0.05, 0.95]))
    assert "0.15-0.55" in repr(result)


def test_nothing_recorded_gives_no_figure(store):
    result = errors(store, [""] * 4).recovery()
    assert result.table[["p_fail", "lower", "upper"]].isna().all(axis=None)
    assert "recovery_never_recorded" in codes(result)


def test_only_yes_or_blank_is_doubted(store):
    assert "recovered_never_no" in codes(errors(store, ["yes", "", "", "yes"]).recovery())


def test_crews_that_differ_widen_it(store):
    crew = np.repeat(list("ABCDEFGH"), 10)
    row = only(errors(store, np.repeat(["yes", "no"] * 4, 10), crew=crew).recovery())
    assert row.p_fail == 0.5
    assert row.upper > stats.beta(4.5, 4.5).ppf(0.95) - 0.01


def test_the_time_to_recover_is_censored_at_the_end_of_the_run(store):
    random, size = np.random.default_rng(1), 60
    at, delay = random.integers(1, 600, size), random.integers(1, 400, size)
    done = at + delay <= 600
    rows = pd.DataFrame({"record": range(size), "task_type": "Diagnosing"})
    wrong = rows.assign(
        outcome="EOC",
        elapsed=at,
        recovered=np.where(done, "yes", "no"),
        put_right_at=np.where(done, at + delay, np.nan),
    )
    store.load(pd.concat([wrong, rows.assign(outcome="success", elapsed=600)]))
    result = store.recovery(within=["2min", "5min", "1h"])
    curve = SurvfuncRight(np.where(done, delay, 600 - at), done)
    expected = curve.surv_prob[np.searchsorted(curve.surv_times, [120, 300], "right") - 1]
    assert list(result.tables["times"].p_not_yet) == pytest.approx([*expected, np.nan], nan_ok=True)
    assert only(result).p_fail == (~done).mean()


def test_errors_that_nobody_watched_make_the_times_doubtful(store):
    at = [None] * 16 + [110, 120, 130, 140]
    errors(store, ["no"] * 16 + ["yes"] * 4, record=range(20), elapsed=100, put_right_at=at)
    result = store.recovery(within=[30, 40])
    assert list(result.tables["times"].p_not_yet) == pytest.approx([0.25, 0])
    values = notice(result.doubts, "errors_briefly_watched").values
    assert (values["briefly_watched"], values["unrecovered"]) == (16, 16)


def test_times_that_are_missing_or_wrong(store):
    errors(store, ["yes", "no", "yes"], record=list("abc"), elapsed=90, put_right_at=[30, 99, 99])
    result = store.recovery()
    assert notice(result, "recovery_before_error").values["records"] == ["a"]
    assert notice(result, "recovery_time_unused").values["records"] == ["b"]
    with pytest.raises(DataError, match="Too few errors have times"):
        store.recovery(within="1min")
    with pytest.raises(UsageError, match="above 0"):
        store.recovery(within=0)


def test_what_the_sample_has_planted_comes_back(synthetic):
    for row in synthetic.recovery(pool=True).table.itertuples():
        assert row.lower < sequels.NEVER_NOTICED[row.error_mode] < row.upper


def test_splits_add_up(synthetic, run_csv):
    counts = ["errors", "recovered", "unrecovered", "unknown"]
    split = run_csv("recovery --by crew --db", synthetic.path)[counts].sum()
    assert list(split) == list(synthetic.recovery().overall[counts].sum())
    assert split.errors == 148


def test_unrecovered_heps_keep_their_opportunities(store):
    outcome = ["EOO"] * 3 + ["EOC"] * 3 + ["success"] * 14
    errors(store, ["yes", "no", ""] * 2 + [""] * 14, outcome=outcome)
    every, stood = (store.hep("Diagnosing", unrecovered=each) for each in (False, True))
    assert list(stood.table.errors) == [2, 2]
    assert list(stood.table.opportunities) == list(every.table.opportunities) == [20, 17]
    assert notice(stood, "blank_counted_as_unrecovered").values == {"blank": 2, "errors": 6}
    assert {e.name for e in every.basic_events().events}.isdisjoint(
        e.name for e in stood.basic_events().events
    )
