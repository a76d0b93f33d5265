from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from analyses.validity import sequels as simulated
from hurex import DataError, UsageError
from hurex.samples import sequels
from hurex.stats.dependence.adjusted import Stretches
from hurex.stats.dependence.therp import nearest_level
from tests.notices import notice
from tests.stats.helpers import only

COUNTS = ["errors_after_error", "after_error", "errors_after_success", "after_success"]


def log(*runs, **columns):
    """Each run is a text such as "..xx.", in which x is an error."""
    rows = pd.DataFrame(
        [(n, 10 * t + 10, mark) for n, run in enumerate(runs) for t, mark in enumerate(run)],
        columns=["record", "elapsed", "outcome"],
    )
    outcome = rows.outcome.map({"x": "EOC", ".": "success"})
    return rows.assign(task_type="Diagnosing", outcome=outcome, **columns)


def counts(result):
    return result.table[COUNTS].to_numpy().tolist()


def test_pairs_follow_the_times_and_stay_in_their_run(store):
    store.load(log("..xxx", "x...x", ".x...").sample(frac=1, random_state=0))
    result = store.dependence()
    assert counts(result) == [[2, 4, 3, 8]]
    assert only(result).odds_ratio == pytest.approx(5 / 3)


def test_a_filter_chooses_the_later_step_and_joins_no_others(store):
    store.load(log("x.x.x", hard=list("ynyny")))
    assert counts(store.dependence(where="hard=y")) == [[0, 0, 2, 2]]


def test_splits_by_gap_and_by_operator(store):
    store.load(log("xxx.x", elapsed=[0, 10, 200, 210, 400], operator=list("aabba")))
    by_gap = store.dependence(gap="1min")
    assert list(by_gap.table.gap) == ["up to 0:01:00", "over 0:01:00"]
    assert counts(by_gap) == counts(store.dependence(by="operator")) == [[1, 2, 0, 0], [1, 1, 1, 1]]


def test_a_gap_that_only_errors_open_does_not_hide_their_dependence(store):
    rows = log(*[".xx.."] * 8, *[".x..."] * 2, *["....."] * 30)
    hurried = (rows.record < 10) & (rows.elapsed == 30)
    store.load(rows.assign(elapsed=(10 * rows.elapsed).mask(hurried, 210)))
    soon, _ = store.dependence(gap="30s").table.itertuples()
    assert (soon.p_after_error, soon.after_success, soon.level) == (0.8, 0, "complete")


def test_an_untimed_omission_does_not_drop_a_run_that_is_out_of_order(store):
    rows = log(*["...."] * 10, ".xx.")
    store.load(rows.assign(elapsed=[*rows.elapsed[:-4], 10, None, 50, 40]))
    assert counts(store.dependence()) == [[0, 1, 2, 32]]


def test_an_unknown_order_is_refused(store, opera):
    store.load(log("xx..", "x.x.", place=[4, 3, 2, 1] * 2).drop(columns="elapsed"))
    with pytest.raises(DataError, match='No run has a known order.*order="rows"'):
        store.dependence()
    assert counts(store.dependence(order="rows")) == [[1, 4, 1, 2]]
    assert counts(store.dependence(order="place")) == [[1, 2, 3, 4]]
    with pytest.raises(UsageError, match="operator"):
        store.dependence(by="operators name")
    with pytest.raises(DataError, match="a row for each step"):
        opera.dependence()


def test_runs_of_unknown_order_are_named(store):
    store.load(log("xx.", "xx.", elapsed=[1, 2, 3, None, None, None]))
    result = store.dependence()
    assert counts(result) == [[1, 2, 0, 0]]
    assert notice(result, "runs_of_unknown_order").values["records"] == ["1"]


def test_the_clock_orders_a_run_across_midnight(store):
    store.load(log("x.x", time=["23:58", "00:03", "23:59"]).drop(columns="elapsed"))
    assert counts(store.dependence()) == [[1, 2, 0, 0]]


@pytest.mark.parametrize(
    ("after", "level"),
    # THERP's table 20-17 at a HEP of 0.01.
    [(0.01, "zero"), (0.06, "low"), (0.15, "moderate"), (0.51, "high"), (1, "complete")],
)
def test_therps_levels(after, level):
    assert nearest_level(after, 0.01) == level


def test_the_conditional_likelihood_equals_an_enumeration():
    log_odds, lag = np.array([-1.0, 0.3, -2, 0.5, -0.2, -1.5]), 0.9

    def chance(y):
        p = expit(log_odds + lag * np.append(0, y[:-1]))
        return np.where(y, p, 1 - p).prod()

    seen = np.array([0, 1, 1, 0, 0, 1], bool)
    alike = sum(chance(np.array(y)) for y in product([0, 1], repeat=6) if sum(y) == 3)
    stretches = Stretches(
        error=seen[None],
        after_error=np.append(False, seen[:-1])[None],
        log_odds=log_odds[None],
        group=np.zeros((1, 6), int),
        first=np.zeros(1, int),
    )
    found = stretches.log_likelihood(np.array([lag, 0]))
    assert found == pytest.approx([np.log(chance(seen) / alike)])


@pytest.mark.parametrize("lag", [1, 3])
def test_short_runs_that_differ_do_not_bias_the_adjusted_ratio(store, lag):
    truth = simulated.Truth(crews=200, rates=(0.1,) * 4, run_sd=1.5)
    plant = simulated.Plant(truth, steps=8, together=8, lag=lag)
    store.load(plant.log(np.random.default_rng(3), np.zeros(8)))
    row = only(store.dependence())
    assert row.odds_ratio > 2 * lag
    assert row.adjusted_odds_ratio == pytest.approx(lag, rel=0.2)
    assert row.adjusted_lower < lag < row.adjusted_upper


def test_hard_steps_side_by_side_are_no_dependence(store):
    plant = simulated.Plant(simulated.Truth(crews=30), steps=12)
    store.load(plant.log(np.random.default_rng(0), np.repeat([-1, 3, -1], 4)))
    row = only(store.dependence())
    assert row.odds_ratio > 3
    assert row.adjusted_lower < 1 < row.adjusted_upper


def test_a_crew_that_is_weak_at_one_task_type_shows_no_dependence(store):
    truth = simulated.Truth(crews=20, scenarios=20, rates=(0.1,) * 4, crew_sd=1.5, scenario_sd=0)
    store.load(simulated.Plant(truth, together=5).log(np.random.default_rng(0), np.zeros(40)))
    assert only(store.dependence()).adjusted_odds_ratio == pytest.approx(1, abs=0.15)


def test_what_the_sample_has_planted_comes_back(synthetic, run_csv):
    (row,) = run_csv("dependence --plot d.png --db", synthetic.path).itertuples()
    assert 1 < row.adjusted_lower < sequels.DEPENDENCE < row.adjusted_upper
    assert row.level == "moderate"
