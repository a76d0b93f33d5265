"""Known values are from Kelly and Smith (2011), chapter 8, and R's survreg on the same times."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hurex import DataError, UsageError
from tests.notices import codes, notice
from tests.stats.helpers import only

HOURS = np.array(
    [0.1, 0.133, 0.183, 0.25, 0.3, 0.333, 0.333, 0.55, 0.667, 0.917, 1.5, 1.517, 2.083, 6.467]
)


def load(store, times, outcome="success", column="elapsed", **more):
    rows = {
        "record": range(len(times)),
        "task_type": "Diagnosing",
        "outcome": outcome,
        column: times,
    }
    store.load(pd.DataFrame(rows | more))
    return store


def test_the_books_times(store):
    row = only(
        load(store, HOURS, column="hours").timing(available=8, of="hours", model="lognormal")
    )
    assert (np.log(row.median), row.sigma) == pytest.approx((-0.6053, 1.1278), abs=1e-4)
    assert row.p_late_fitted == pytest.approx(8.64e-3, rel=1e-3)
    assert (row.p_late, row.lower, row.upper) == (
        pytest.approx(0.0226, abs=1e-4),
        pytest.approx(9e-4, abs=5e-5),
        pytest.approx(0.079, abs=1e-3),
    )


@pytest.mark.parametrize("size", [3, 5, 14])
def test_p_late_is_students_prediction(store, size):
    logs = np.log(HOURS[:size])
    exact = stats.t(size - 1, logs.mean(), logs.std(ddof=1) * np.sqrt(1 + 1 / size)).sf(np.log(2))
    result = load(store, 3600 * HOURS[:size]).timing(available="2h", model="lognormal")
    assert only(result).p_late == pytest.approx(exact, rel=2e-3)


def test_censoring_agrees_with_survreg(store):
    load(store, 3600 * HOURS.clip(max=1), np.where(HOURS > 1, "EOO", "success"))
    row = only(store.timing(available="8h"))
    assert (row.n, row.unfinished) == (14, 4)
    # survreg(Surv(pmin(t, 1), t < 1) ~ 1, dist = "lognormal")
    assert (np.log(row.median / 3600), row.sigma) == pytest.approx(
        (-0.6731887, 1.0278839), rel=1e-6
    )


def test_repeating_a_crews_time_adds_no_certainty(store):
    crews = np.repeat(list("ABCDE"), 10)
    load(store, np.repeat([300, 420, 380, 510, 460], 10) + np.arange(50) % 10, crew=crews)
    logs = np.log([304.5, 424.5, 384.5, 514.5, 464.5])
    five = stats.t(4, logs.mean(), logs.std(ddof=1) * np.sqrt(1.2)).sf(np.log(700))
    assert only(store.timing(available=700, model="lognormal")).p_late == pytest.approx(
        five, rel=0.05
    )
    # Two of five crews are late, and Jeffreys' limits for that are 0.13 and 0.74.
    row = only(store.timing(available=440))
    assert row.lower < 0.14 and row.upper > 0.74


def test_a_run_that_stopped_before_the_step_is_censored(runs):
    result = runs.timing(where="step=7.2", available="40min")
    times = result.tables["times"]
    assert len(times) == 30
    assert {"R08", "R20"} <= set(times.record[~times.finished])
    assert notice(result, "runs_ended_before_step").values["records"][0] == "R08"
    assert only(runs.timing(where=["step=7.2", "crew=A"], available="40min")).n == 4


def test_an_error_finishes_a_step_only_when_it_is_put_right(store):
    outcomes, recovered = ["success"] * 3 + ["EOC", "EOC"], ["", "", "", "yes", "no"]
    load(store, [50, 60, 70, 90, 40], outcomes, recovered=recovered)
    times = store.timing(available=100).tables["times"]
    assert times.time[~times.finished].tolist() == [40]


def test_doubts(store):
    load(store, [*range(100, 110), *range(900, 910)], kind=["quick"] * 10 + ["slow"] * 10)
    assert codes(store.timing(available=950, model="lognormal").doubts) == ["lognormal_poor_fit"]
    quick = store.timing(available=200, where="kind=quick", model="lognormal")
    assert codes(quick.doubts) == ["lognormal_far_tail"]
    assert codes(store.timing(available=200, where="kind=quick").doubts) == ["time_extrapolated"]
    assert not store.timing(available=108, where="kind=quick").doubts


def test_what_cannot_be_timed(store, runs, opera):
    with pytest.raises(UsageError, match='Choose one with `where="step'):
        runs.timing(available="10min")
    with pytest.raises(UsageError, match="above 0"):
        runs.timing(available=0, where="step=4.2")
    with pytest.raises(DataError, match="no elapsed times"):
        opera.timing(available=1)
    with pytest.raises(DataError, match="2 finished times"):
        load(store, [5, 6]).timing(available=9)


def test_blank_times_are_counted(store, run):
    load(store, [5, 6, 8, None, None], ["success"] * 4 + ["EOO"])
    result = store.timing(available="9s")
    assert notice(result, "times_missing").values["performances"] == 2
    assert notice(result.doubts, "unfinished_without_time").values["performances"] == 1
    printed = run("timing --available 9s --plot t.png").output
    assert "2 performances" in printed
    assert "never finished" in printed


def test_a_step_of_several_tasks_ends_with_its_last(store):
    ends = [610, 580, 650, 700, 560]
    outcomes = ["success"] * 9 + ["EOO"]
    load(store, [100] * 5 + ends, outcomes, record=list("abcde") * 2, step="4", task_id=range(10))
    times = store.timing(where="step=4", available=500).tables["times"]
    assert times.time.tolist() == sorted(ends)
    assert times.finished.tolist() == [False, True, True, True, True]


def test_a_filter_on_rows_stops_no_run(store):
    rows = {
        "record": list("abcdef") * 2,
        "step": ["1"] * 6 + ["2"] * 6,
        "operator": ["RO"] * 9 + ["TO"] * 3,
    }
    load(store, [50, 51, 53, 55, 58, 60, 200, 220, 260, 210, 230, 250], **rows)
    row = only(store.timing(where=["step=2", "operator=RO"], available=400))
    assert (row.n, row.unfinished) == (3, 0)


def test_seconds_are_not_taken_for_frequencies(store):
    rows = pd.DataFrame({"task_type": "Diagnosing", "outcome": "success", "elapsed": [50, 70, 65]})
    assert "COUNTS ONCE" not in " ".join(store.load(rows).notices)


def test_a_filter_on_rows_hides_no_stopped_run(store):
    rows = {
        "record": list("abcdzyabcd"),
        "step": ["3"] * 6 + ["4"] * 4,
        "operator": ["SS"] * 6 + ["RO"] * 4,
        "shift": ["day"] * 5 + ["night"] + ["day"] * 4,
    }
    load(store, [100] * 4 + [2000, 2000, 300, 340, 380, 420], **rows)
    times = store.timing(where=["step=4", "operator=RO", "shift=day"], available=600).tables[
        "times"
    ]
    assert times.record[~times.finished].tolist() == ["z"]


def test_rows_with_no_step_are_not_the_named_one(store):
    load(store, [300, 340, 380, 1500], record=list("abca"), step=["4", "4", "4", ""])
    result = store.timing(available=600)
    assert result.tables["times"].time.tolist() == [300, 340, 380]
    assert notice(result, "times_without_step").values["performances"] == 1


def test_crews_that_differ_in_whether_they_finish(store):
    crew, run = np.divmod(np.arange(60), 10)
    load(
        store,
        300 + 20 * ((7 * run + 3 * crew) % 10),
        np.where(crew < 2, "EOO", "success"),
        crew=crew,
    )
    row = only(store.timing(available=500, model="lognormal"))
    # A jackknife over the six crews gives 0.025 to 0.33; independent times, 0.063 to 0.21.
    assert row.lower < 0.04 and row.upper > 0.3


def test_within_the_data_it_is_rs_survfit(store):
    times = [9, 13, 13, 18, 23, 28, 31, 34, 45, 48, 161]
    load(store, times, np.where([1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 0], "success", "EOO"))
    # survfit(Surv(time, status) ~ 1, aml, subset = x == "Maintained"), at 20, 40 and 100
    curve = store.timing(available=20).curve([20, 40, 100])
    assert list(curve.p_late) == pytest.approx([0.7159091, 0.3681818, 0.1840909])
    row = only(store.timing(available=40))
    assert row.method == "Kaplan-Meier"
    assert row.p_late * (1 - row.p_late) / 11 * row.design_effect == pytest.approx(0.1626689**2)


def test_without_censoring_it_is_the_hep_of_late_runs(store):
    row = only(load(store, np.arange(1, 41) ** 2).timing(available=1000))
    limits = stats.beta(9.5, 31.5).ppf([0.05, 0.95])
    assert [row.p_late, row.lower, row.upper] == pytest.approx([9 / 40, *limits])


@pytest.mark.parametrize("last", ["success", "EOO"])
def test_the_tails_join_the_curve_without_a_jump(store, last):
    result = load(store, 3600 * HOURS, ["success"] * 13 + [last]).timing(available="7h")
    assert only(result).method == "extrapolated"
    end = 3600 * HOURS[-1]
    before, after = result.curve([end - 0.01, end + 0.01]).drop(columns="available").to_numpy()
    assert after == pytest.approx(before, abs=1e-5)
    curve = result.curve(end * np.geomspace(1, 20, 30))
    assert curve.p_late.is_monotonic_decreasing and curve["upper"].is_monotonic_decreasing
    assert ((curve["lower"] <= curve.p_late) & (curve.p_late <= curve["upper"])).all()


@pytest.mark.parametrize("family", [stats.pareto(2), stats.expon(1), stats.uniform(1, 1)])
def test_an_extrapolation_holds_light_and_heavy_tails(store, family):
    times = family.ppf((np.arange(30) + 0.5) / 30)
    row = only(load(store, times).timing(available=2 * times.max()))
    assert row.lower <= family.sf(2 * times.max()) <= row.upper < 0.1


def test_an_uncertain_time_available(store):
    times = stats.lognorm(0.4, scale=900).ppf((np.arange(2000) + 0.5) / 2000)
    row = only(load(store, times).timing(available="15min..25min"))
    # The ratio of two lognormals is one.
    sigma = np.hypot(0.4, np.log(25 / 15) / (2 * stats.norm.ppf(0.95)))
    assert row.p_late == pytest.approx(stats.norm.sf(np.log(1500 / 900) / 2 / sigma), rel=0.01)
    assert [row.lower, row.upper] == pytest.approx([(times > 1500).mean(), 0.5], abs=0.02)
    for wrong, said in (("25min..15min", "shorter time"), ("15..25min", "both ends")):
        with pytest.raises(UsageError, match=said):
            store.timing(available=wrong)


def late(store):
    return store.timing(where="step=2", available="10min")


def test_scenarios_that_differ_in_their_times_are_named(fault, write):
    store = fault("timing_two_scenarios.csv")
    result = late(store)
    worst = notice(result.doubts, "times_differ_by_scenario").values["late"][0]
    assert worst == "3 of 4 in the scenario Slow"
    assert only(result).upper > 0.5
    step = "{name: a, hfe: X, errors: A8}"
    event = "- {hfe: X, action: nominal, last_step: 2, available_time: 10min}"
    judged = store.hfe(write(f"steps:\n  - {step}\nevents:\n  {event}\n", "a.yaml"))
    assert judged.table.p_late[0] == only(result).p_late
    assert notice(judged.doubts, "times_differ_by_scenario").values["late"][0] == worst


@pytest.mark.parametrize("name", ["omitted", "wrong_blank", "wrong_no"])
def test_a_step_that_was_never_done_right_is_late(fault, name):
    result = late(fault(f"timing_{name}.csv"))
    row = only(result)
    assert (row.seen_late, row.n, row.p_late) == (2, 10, pytest.approx(0.2))
    assert row.upper > 0.42
    blank = [n.values["actions"] for n in result.notices if n.code == "wrong_action_recovery_blank"]
    assert blank == ([2] if name == "wrong_blank" else [])


def test_runs_with_no_row_for_the_step_are_named(fault):
    left_out = notice(late(fault("timing_norow.csv")), "runs_without_timed_step")
    assert left_out.values["records"] == ["R9", "R10"]


def test_elapsed_as_a_clock_shows_it(store):
    result = load(store, ["0:07:00", "0:06:30", "1:00:05"]).timing(available="10min")
    assert list(result.tables["times"].time) == [390, 420, 3605]


def test_those_cut_off_in_numbers_may_still_finish_soon(store):
    law = stats.gamma(4, scale=100)
    times = law.ppf((np.arange(40) + 0.5) / 40)
    load(store, times.clip(max=400), np.where(times < 400, "success", "EOO"))
    row = only(store.timing(available=700))
    assert row.lower < law.sf(700) and law.sf(400) < row.upper


def test_several_times_of_a_run_with_no_step_are_pooled_with_a_word(store):
    load(store, [30, 400, 35, 380, 45], record=list("aabbc"))
    assert notice(store.timing(available=300), "times_pooled_over_steps").values["runs"] == 2
    assert "times_pooled_over_steps" not in codes(store.timing(available=38, where="elapsed<100"))
