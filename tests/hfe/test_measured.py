"""An event's HEP from its own runs, from task types, and updated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from analyses.validity import sequels as simulated
from hurex import DataError, UsageError
from hurex.hfe import analyse
from hurex.sparh.formula import noninformative_beta
from tests.notices import codes, notice
from tests.stats.helpers import only

EVENT = """
steps:
- {name: First, errors: [A8], hfe: H, observed_as: 1}
- {name: Second, errors: [A8], hfe: H, observed_as: 2}
events:
- {hfe: H, action: nominal, last_step: 2, available_time: 10min}
"""
SEQUENCE = """
steps:
- {name: First, errors: [A8], hfe: A, observed_as: 1}
- {name: Second, errors: [A8], hfe: B, observed_as: 2}
events:
- {hfe: A, action: nominal}
- {hfe: B, action: nominal, after: A, dependence: low}
"""
WELL = [(1, "success", 60), (2, "success", 120), (3, "success", 900)]


def load(store, runs, **columns):
    """Each run lists its rows: step, outcome, elapsed, and perhaps recovered and put_right_at."""
    names = ["record", "step", "outcome", "elapsed", "recovered", "put_right_at"]
    rows = [
        dict(zip(names, (record, *row), strict=False))
        for record, own in runs.items()
        for row in own
    ]
    store.load(pd.DataFrame(rows).assign(task_type="Diagnosing", **columns))
    return store


def failing(failed, runs):
    return {n: [(1, "EOC", 60, "no"), *WELL[1:]] if n < failed else WELL for n in range(runs)}


@pytest.fixture
def event(write):
    return write(EVENT, "a.yaml")


def typed(write, steps, task="Diagnosing", **more):
    rows = pd.DataFrame({"id": range(1, steps + 1), "name": "Step", "hfe": "H", "errors": "A8"})
    return write(rows.assign(task_type=task, **more).to_csv(index=False), "steps.csv")


def test_each_run_gets_one_verdict(store, event):
    runs = {
        "well": WELL,
        "stood": [(1, "EOC", 60, "no"), *WELL[1:]],
        "blank": [(1, "EOC", 60), *WELL[1:]],
        "put right": [(1, "EOC", 60, "yes", 90), *WELL[1:]],
        "put right too late": [(1, "EOC", 60, "yes", 700), *WELL[1:]],
        "slow": [WELL[0], (2, "success", 601)],
        "wrong and slow": [(1, "EOC", 60, "no"), (2, "success", 700)],
        "wrong elsewhere": [*WELL[:2], (3, "EOC", 900, "no")],
        "stopped": WELL[:1],
    }
    result = load(store, runs).hfe(event)
    assert dict(result.tables["runs"][["record", "verdict"]].to_numpy()) == {
        **dict.fromkeys(["well", "put right", "wrong elsewhere"], "success"),
        **dict.fromkeys(["stood", "blank", "wrong and slow"], "error"),
        **dict.fromkeys(["put right too late", "slow"], "late"),
        "stopped": "stopped before",
    }
    row = only(result)
    assert (row.failed_runs, row.runs, row.measured) == (5, 8, 5 / 8)
    assert row.measured_method == "own runs"
    blank = notice(result, "blank_recovery_fails_run").values
    assert (blank["blank"], blank["failed"], blank["records"]) == (1, 5, ["blank"])
    assert notice(result, "runs_stopped_before_event").values["records"] == ["stopped"]


def done(**times):
    return [(step.lstrip("_"), "success", time) for step, time in times.items()]


@pytest.mark.parametrize(
    ("run", "verdict"),
    [
        (done(_1=800), "late"),
        (done(a=60, b=300, c=1800), "late"),
        (done(_1=60, a=300, b=1800), "late"),
        (done(_2=100, _1=1900), "late"),
        (done(a=10, b=20, c=30), "stopped before"),
        (done(a=60, _3=900), "went another way"),
        ([*WELL, (1, "EOC", 3000, "yes", 3010)], "success"),
    ],
)
def test_a_run_that_strays(store, event, run, verdict):
    result = load(store, {"a": WELL, "b": WELL, "stray": run}, scenario="S").hfe(event)
    assert list(result.tables["runs"].verdict) == ["success", "success", verdict]


def test_a_step_that_repeats_after_the_event_is_not_past_it(store, event):
    looping = [*done(a=10, _1=60, _2=120), *[("a", "success", time) for time in (200, 300, 400)]]
    runs = {"a": looping, "b": looping, "stray": [*done(a=10), *done(a=1800)]}
    assert only(load(store, runs, scenario="S").hfe(event)).failed_runs == 1


def test_a_crew_that_never_enters_the_procedure_is_late(store, write):
    runs = {"well": WELL, "lost": done(_1=60, _2=1800), "unrelated": done(_1=60, _2=1800)}
    load(store, runs, procedure=["E-3"] * 3 + ["E-0"] * 4, scenario=list("SSSSSTT"))
    row = only(store.hfe(write(EVENT.replace("last_step", "procedure: E-3, last_step"), "b.yaml")))
    assert (row.failed_runs, row.runs) == (1, 2)


def test_an_event_may_span_procedures(store, event):
    runs = {"well": done(_1=60, _2=90), "slow": done(_1=60, _2=700)}
    assert only(load(store, runs, procedure=["E-0", "E-3"] * 2).hfe(event)).failed_runs == 1


def test_rows_that_give_no_verdict_are_told(store, event, write):
    load(store, failing(0, 3))
    store.load(write("task_type,step,outcome\nDiagnosing,1,EOC\n", "loose.csv"))
    store.load(write("task_type,record,step,opportunities,errors\nDiagnosing,y,2,50,9\n", "n.csv"))
    result = store.hfe(event, where="step!=3")
    assert only(result).runs == 3
    left_out = [each.values for each in result.notes if each.code == "performances_left_out"]
    assert {each["reason"]: (each["performances"], each["errors"]) for each in left_out} == {
        "naming no run": (1, 1),
        "being counts": (50, 9),
    }
    assert "filters_choose_whole_runs" not in codes(result)
    assert "filters_choose_whole_runs" in codes(store.hfe(event, where="step!=1"))


def test_a_profile_from_the_same_runs_is_no_prior(runs, samples):
    profile = runs.calibrate(method="firth").profile
    result = runs.hfe(samples / "tube_rupture.yaml", profile)
    assert len(notice(result, "runs_counted_twice").subjects) == 3


def test_an_export_from_task_types_says_that_it_lacks_lateness(store, write):
    analysis = write(EVENT.replace("observed_as: ", "task_type: Diagnosing, note: "), "b.yaml")
    said = load(store, failing(3, 30)).hfe(analysis, use="measured").export("e.csv")
    assert notice(said, "lateness_left_out").subjects == ("H",)


def test_steps_of_one_name_in_two_procedures(store, event, write):
    load(store, failing(1, 2), procedure=["E-0"] * 3 + ["E-3"] * 3)
    with pytest.raises(DataError, match="several procedures"):
        store.hfe(event)
    row = only(store.hfe(write(EVENT.replace("last_step", "procedure: e-3, last_step"), "b.yaml")))
    assert (row.failed_runs, row.runs) == (0, 1)


def test_a_misspelt_step_or_task_type_is_not_passed_over(store, write):
    load(store, failing(1, 4))
    result = store.hfe(write(EVENT.replace("observed_as: 1", "observed_as: 1.0"), "b.yaml"))
    assert notice(result, "observed_as_absent").values["steps"] == ["1.0"]
    with pytest.raises(DataError, match="Did you mean"):
        store.hfe(write(EVENT.replace("as: 1", "as: 1, task_type: Diagnosin"), "c.yaml"))


@pytest.mark.parametrize(("failed", "conflict"), [(0, False), (3, True)])
def test_updated_equals_the_conjugate_beta(store, event, failed, conflict):
    result = load(store, failing(failed, 30)).hfe(event)
    row, (a, b) = only(result), noninformative_beta(1e-3)
    exact = stats.beta(a + failed, b + 30 - failed)
    assert [row.updated, row.updated_lower, row.updated_upper] == pytest.approx(
        [exact.mean(), *exact.ppf([0.05, 0.95])], rel=1e-3
    )
    assert row.judgement_share == pytest.approx((a + b) / (a + b + 30), rel=1e-3)
    assert row.conflict == conflict
    assert notice(result, "mostly_judgement").values["share"] == pytest.approx(0.94, abs=0.005)


def test_runs_of_few_unlike_crews_count_for_less(store, event):
    load(store, failing(10, 40), crew=np.repeat(list("ABCD"), 30))
    row = only(store.hfe(event))
    assert row.measured_upper > stats.beta(10.5, 30.5).ppf(0.999)
    assert row.judgement_share > 0.98


def test_measured_dependence_stands_beside_the_judged(store, write):
    both = [(1, "EOC", 60, "no"), (2, "EOC", 120, "no")]
    load(store, {n: both if n < 8 else WELL for n in range(40)})
    result = store.hfe(write(SEQUENCE, "a.yaml"))
    (row,) = result.tables["dependence"].itertuples()
    assert (row.errors_after_error, row.after_error, row.errors_after_success) == (8, 8, 0)
    assert (row.judged_level, row.level) == ("low", "complete")
    contradicted = notice(result, "dependence_contradicted").values
    assert (contradicted["level"], contradicted["after"]) == ("low", "A")


def test_task_types_take_measured_recovery_unless_a_step_has_its_own(store, write):
    outcomes = [(1, "EOC", 1, "yes")] * 150 + [(1, "EOC", 1, "no")] * 50 + [WELL[0]] * 800
    load(store, {n: [row] for n, row in enumerate(outcomes)})
    assert only(store.hfe(typed(write, 1))).measured == pytest.approx(0.05, rel=0.02)
    own = typed(write, 1, recovery_failure=0.1)
    assert only(store.hfe(own)).measured == pytest.approx(0.02, rel=0.02)


def test_errors_that_gather_in_runs_fail_fewer_events(store, write):
    """Half of the runs are clean, which no normal effect describes."""
    random = np.random.default_rng(0)
    error = random.random((200, 15)) < np.resize([0.02, 0.44], (200, 1))
    rows = pd.DataFrame({"record": np.arange(200).repeat(15), "task_type": "Diagnosing"})
    store.load(rows.assign(outcome=np.where(error.ravel(), "EOC", "success")))
    true, independent = 1 - (0.98**6 + 0.56**6) / 2, 1 - 0.77**6
    row = only(store.hfe(typed(write, 6)))
    assert abs(row.measured - true) < 0.07 < independent - row.measured


def test_steps_that_differ_widen_the_interval_of_an_unseen_one(store, write):
    plant, random = simulated.Plant(simulated.Truth(crews=40, scenario_sd=0)), np.random.default_rng
    rows = plant.log(random(0), random(1).normal(0, 1, plant.steps))
    store.load(rows.assign(task_type="Diagnosing", recovered=""))
    row, by_step = (
        only(store.hfe(typed(write, 1))),
        rows.outcome.eq("EOC").groupby(rows.step).mean(),
    )
    assert 0.8 <= by_step.between(row.measured_lower, row.measured_upper).mean() < 1


@pytest.mark.parametrize(
    ("use", "method"),
    [
        ("measured", "measured from own runs: 3 of 30 runs failed"),
        ("updated", "updated with 3 failed of 30 own runs, 94% judgement"),
    ],
)
def test_an_export_says_what_it_holds_and_from_what_data(store, event, run, use, method):
    load(store, failing(3, 30))
    run(f"hfe --use {use} --export e.csv --db", store.path, event)
    (row,) = pd.read_csv("e.csv").itertuples()
    assert row.mean == pytest.approx(store.hfe(event).table[use][0])
    assert method in row.method
    assert store.sources().table.sha256[0][:12] in row.data
    assert "training_is_no_accident" in codes(store.hfe(event, use=use).export("e.xml"))
    assert method in Path("e.xml").read_text()
    store.hfe(event, use=use).export("P.MARD")
    assert method.replace(",", ";") in Path("P_Subs/P.BED").read_text()


def test_an_export_has_the_judged_dependence_as_data(store, write):
    result = load(store, failing(3, 30)).hfe(write(SEQUENCE, "a.yaml"), use="updated")
    said, p = result.export("e.csv"), result.table.updated[1]
    _, row = pd.read_csv("e.csv").itertuples()
    assert (row.after, row.dependence) == ("A", "low")
    assert (row.mean, row.conditional_mean) == pytest.approx((p, (1 + 19 * p) / 20))
    assert any("Your PSA must apply the dependence of B" in text for text in said)


def test_a_use_that_the_data_cannot_serve(opera, event):
    with pytest.raises(DataError, match='No event has a figure for `use="updated"`'):
        opera.hfe(event, use="updated")
    with pytest.raises(UsageError, match="needs data"):
        analyse(event, use="measured")
